"""The layout of the help: options in sections, and examples."""

from typing import Any

SECTIONS = {
    "test": {
        "Choosing the data": "--x --y --id --condition --value --where --by --average",
        "Comparing two groups": "--between --reference --baseline",
        "Two tables or a matrix of features": "--features-in-rows --samples --by-position",
        "Reading the file": "--na --decimal --delimiter --encoding --sheet --header-row",
        "The test": "--method --alternative --mu --margin --weight",
        "Resampling": "--resampling --n-resamples --max-resamples --pvalue-rule --seed",
        "Intervals and multiple testing": "--interval --confidence-level --randomised --adjust "
        "--alpha",
        "Output": "--report --plot --out --null --json",
        "Computing": "--backend --dtype",
    },
    "simulate": {
        "The study": "--runs --seed --dtype --dry-run",
        "Output": "--out --report --no-figures --same-code",
        "Computing": "--backend --workers --gpus --scheduler",
    },
}
EXAMPLES = {
    "test": {
        "Compare two columns": "data.csv --x after --y before",
        "Compare two visits of a long table": "long.csv --id patient --condition visit --value bp",
        "Compare the arms of a trial": "trial.csv --x week12 --baseline week0 --between arm",
        "Show equivalence within 5 units": "data.csv --x after --y before --margin 5",
        "Test each row of two matrices": "tumour.csv normal.csv --features-in-rows --out genes.csv",
    },
    "simulate": {
        "Reproduce the study of Amro and Pauly": "paper --out results",
        "Estimate the time of your own study": "study.toml --dry-run",
        "Run it on eight processes": "study.toml --workers 8 --out results",
    },
    "replay": {"Write the runs of the first cell": "study.toml --cell 0 --out runs.csv"},
    "power": {"One group": "--n 50 --difference 0.5 --rho 0.5 --missing 0.2"},
    "sample-size": {
        "One group": "--difference 0.5 --rho 0.5 --missing 0.2",
        "A trial with 20% drop-out": "--difference 0.5 --groups 2 --baseline y --missing 0.2,0",
    },
    "detectable-difference": {"One group": "--n 50 --rho 0.5 --missing 0.2"},
}


def write_options(command: Any, context: Any, formatter: Any) -> None:
    titles = SECTIONS.get(command.name, {})
    sections: dict[str, list[tuple[str, str]]] = {title: [] for title in ("Arguments", *titles)}
    for parameter in command.get_params(context):
        rest = "Other options" if titles else "Options"
        rest = "Arguments" if parameter.param_type_name == "argument" else rest
        title = next((t for t, flags in titles.items() if parameter.opts[0] in flags.split()), rest)
        sections.setdefault(title, []).append(parameter.get_help_record(context))
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)


def write_examples(command: Any, formatter: Any) -> None:
    if examples := EXAMPLES.get(command.name):
        with formatter.section("Examples"):
            for purpose, arguments in examples.items():
                # A command stays on one line, so that it can be copied.
                formatter.write(f"  {purpose}:\n    pairperm {command.name} {arguments}\n")
