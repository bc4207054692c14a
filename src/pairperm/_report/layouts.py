"""The pages of one test, of many features, of many methods, and of a study."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pairperm._backends import get_backend
from pairperm._errors import collecting_warnings, warn
from pairperm._methods import METHODS
from pairperm._methods.two_groups import ROLES
from pairperm._plots.many_tests import plot_features, plot_methods
from pairperm._plots.one_test import draw_test
from pairperm._plots.study import plot_study
from pairperm._report.page import Page
from pairperm._report.paragraph import describe_methods
from pairperm._report.records import (
    ADJUSTED,
    AnyResult,
    Record,
    extra_facts,
    groups_in_columns,
    headline_of_methods,
    headline_of_table,
)
from pairperm._simulation.table.rates import SETTINGS, design_columns
from pairperm._simulation.table.summary import summarise, with_sizes
from pairperm._text import Facts, printable
from pairperm._version import __version__

# The rest of the page has these, or they repeat one value.
_NOT_IN_TABLES = ["seed", "backend", "confidence_level", "ci_method", "x", "y", "rows_ignored"]
_FIRST = ["pvalue", "pvalue_bh", "pvalue_holm", "pvalue_max_t", "estimate", "ci_low", "ci_high"]

_AS_SIZES = ("distribution", "n_pairs", "n_x_only", "n_y_only", "n")  # which come first, joined
_MOST_LISTED = 40
_MEASURES = {
    "bias": "Bias, root mean squared error, and the empirical and model standard deviations are "
    "those of Morris, White and Crowther (2019), over the runs on which a test was defined.",
    "gain": "The gain is a test's rate minus that of the reference on the same runs.",
    "adjusted_rate": "Size-adjusted power is the rate at the nominal level at which the same cell "
    "with delta 0 rejected alpha of its runs; its error includes that of finding this level.",
}
_MORRIS = (
    "Morris TP, White IR, Crowther MJ (2019). Using simulation studies to evaluate statistical "
    "methods. Stat Med 38, 2074–2102."
)


def _page(results: Sequence[AnyResult], columns: Record, **parts: Any) -> Page:
    options = results[0]._source.analysis.options
    seeds = [("seed", str(result.seed)) for result in results if result.n_resamples]
    backend = f"{options.backend_name} {get_backend(options.backend_name).version}, {options.dtype}"
    paragraph, references = describe_methods(results, columns)
    return Page(
        heading="Result",
        paragraph=paragraph,
        references=references,
        provenance=[*seeds[:1], ("backend", backend)],
        **parts,
    )


def _arranged(table: Any, labels: list[str]) -> Any:
    front = [name for name in (*labels, *_FIRST, "effect_size") if name in table]
    return table[front + [name for name in table if name not in (*front, *_NOT_IN_TABLES)]]


def _with_names(table: Any, names: tuple[str, str]) -> Any:
    """Put the names of x and y into the headings of a table that people read."""
    forms = (
        "n_{}_only",
        *(f"{form}_{role}" for form in ("n_{}_only", "mean_{}") for role in ROLES),
    )
    headings = {
        form.format(condition): form.format(name)
        for form in forms
        for condition, name in zip("xy", names, strict=True)
    }
    renamed = table.rename(columns=headings)
    return renamed if renamed.columns.is_unique else table


def _values_seen(result: AnyResult) -> Facts:
    observations, facts = result._source.observations, []
    for name, condition in zip(observations.names, (observations.x, observations.y), strict=True):
        if len(values := condition[~np.isnan(condition)]):
            scale = np.abs(values).max() or 1  # squares could overflow
            sd = f", sd {scale * np.std(values / scale, ddof=1):.4g}" if len(values) > 1 else ""
            mean = scale * np.mean(values / scale) + np.sum(observations.offset)
            facts.append(
                ("observed", f"{printable(name)}: mean {mean:.6g}{sd}, of {len(values):,} seen")
            )
    return facts


def test_page(result: AnyResult, record: Record) -> Page:
    title, facts = result._describe()
    if result.groups:
        shown = "Each group's data and fitted means, and the difference"
    else:
        shown = "The data, and the statistic's null distribution if it has one"
        facts[2:2] = _values_seen(result)
    figures = {shown: draw_test(result, record)}
    facts += extra_facts(record)
    return _page(
        [result],
        record,
        title=title,
        headline=result._headline(record),
        facts=facts,
        figures=figures,
    )


def features_page(results: Sequence[AnyResult], table: Any) -> Page:
    title, facts = results[0]._describe()
    first = table[table.method == results[0].method]
    for name in first.filter(regex=ADJUSTED):
        facts.append(
            (
                f"{name.removeprefix('pvalue_').replace('_', '-')} ≤ 0.05",
                f"{(first[name] <= 0.05).sum():,}",
            )
        )
    if len(results) > 1:
        facts.append(("other tests", f"{len(results) - 1} more, in the table"))
    headline, names = headline_of_table(results[0], table), results[0]._source.observations.names
    if len(results) == 1:
        table = table.drop(columns=["method", "resampling"])
    table = _arranged(table.sort_values("pvalue", kind="stable"), ["feature", "method"])
    return _page(
        results,
        first.iloc[0].to_dict(),
        title=title,
        headline=headline,
        facts=facts,
        groups=groups_in_columns(first, names)
        if results[0].groups and len(first) <= _MOST_LISTED
        else "",
        figures={"Each feature's estimate and evidence": plot_features(first, results[0])},
        table=_with_names(table, names),
    )


def methods_page(results: Sequence[AnyResult], table: Any) -> Page:
    _, facts = results[0]._describe()
    facts = [fact for fact in facts if fact[0] in ("alternative", "data")]
    facts += [fact for fact in extra_facts(table.iloc[0].to_dict()) if fact[0] == "effect size"]
    facts.append(
        ("note", "Choose a test before you see the p-values; none is adjusted for the rest.")
    )
    columns = ["method", "pvalue", "estimate", "ci_low", "ci_high", "statistic", "df"]
    return _page(
        results,
        {},
        title="All tests side by side",
        headline=headline_of_methods(results, table),
        facts=facts,
        figures={"Each test's estimate and interval": plot_methods(table, results)},
        table=table.filter([*columns, "resampling", "reason"]),
    )


def _design(table: Any) -> Facts:
    cells = with_sizes(table)
    names = [
        "distribution",
        "sizes",
        *(name for name in design_columns(table) if name not in _AS_SIZES),
        "method",
        "alpha",
    ]
    levels = {name: cells[name].unique().tolist() for name in names}
    levels["runs"] = [" to ".join(map(str, dict.fromkeys((cells.runs.min(), cells.runs.max()))))]
    return [
        (name, ", ".join(printable(f"{v:g}" if isinstance(v, float) else v) for v in values))
        for name, values in levels.items()
        if values != [0] or name in ("rho", "delta")
    ]


def study_page(table: Any) -> Page:
    with collecting_warnings() as left_out:
        figures, about = plot_study(table), table.attrs
    for message in left_out:
        warn(message)
    keys = [
        (name, "the default" if about[name] is None else printable(about[name]))
        for name in (*SETTINGS[1:], "precision")
        if name in about
    ]
    keys += [
        (printable(name), base + f" with weight {weight}" * (weight is not None))
        for name, (base, weight) in about.get("renamed", {}).items()
    ]
    measures = "".join(f" {text}" for name, text in _MEASURES.items() if name in table)
    cells = len(table.drop_duplicates(design_columns(table)))
    references = [METHODS[name].reference for name in table.method.unique() if name in METHODS]
    references += [_MORRIS] * ("bias" in table)
    return Page(
        title="Simulation study",
        summary=summarise(table),
        heading="Design",
        facts=[("cells", f"{cells:,}"), *_design(table), *keys],
        figures={
            name.replace("-", " ").capitalize().replace("Rmse", "RMSE"): figure
            for name, figure in figures.items()
        },
        paragraph=(
            f"We simulated synthetic data in {cells:,} cells with pairperm {__version__}, and ran "
            "every test on the same data sets. A rate is the share of runs that rejected; a run on "
            "which a test was undefined does not reject. The Monte Carlo error of a rate, se, "
            "includes the variation between blocks of runs that shared their replicates." + measures
        ),
        references=list(dict.fromkeys(line for text in references for line in text.splitlines())),
        provenance=[(name, str(about[name])) for name in ("seed", "backend") if name in about],
        table=table[["method", "rate", "se", *table.columns.drop(["method", "rate", "se"])]],
        warnings=left_out + ["The study is not finished."] * (not about.get("complete", True)),
    )
