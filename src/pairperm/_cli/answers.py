"""Running what the command test asks for, and giving it out. pandas loads only for tables."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pairperm._analysis.designs.design import sizes_in_words
from pairperm._analysis.inputs.observations import sizes_of
from pairperm._analysis.results.objects import Result
from pairperm._cli.request import Request
from pairperm._cli.terminal import Invocation, complain, print_columns, print_csv, print_json
from pairperm._errors import InputError, check_margin
from pairperm._files.layouts.loaded import Loaded
from pairperm._files.writing import write_table
from pairperm._methods import DATA_METHODS
from pairperm._report.records import (
    ADJUSTED,
    AnyResult,
    Record,
    extra_facts,
    groups_in_columns,
    headline_of_methods,
    headline_of_table,
    interval_text,
    level_text,
    record_of,
    table_of,
)
from pairperm._text import line, printable

_MOST_PRINTED = 40


@dataclass(frozen=True)
class Outputs:
    out: Path | None
    as_json: bool
    plot: Path | None
    null: Path | None
    report: Path | None
    invocation: Invocation

    def draw(self, kind: str, arguments: tuple[Any, ...], loaded: Loaded, request: Request) -> None:
        """Draw the figure and write the page of that kind, if either is wanted."""
        if self.plot is None and self.report is None:
            return
        from pairperm._plots.style import save_figure
        from pairperm._report import layouts

        page = getattr(layouts, f"{kind}_page")(*arguments)
        if self.plot is not None:
            save_figure(next(iter(page.figures.values())), self.plot)
        if self.report is not None:
            page.read = list(map(printable, (_what_was_read(loaded), *loaded.notes, *loaded.hints)))
            self.invocation.save_report(page, self.report, request.keywords["rng"])


def _frame(rows: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(rows)


def _record(result: AnyResult, loaded: Loaded, request: Request) -> Record:
    x, y = loaded.observations.names
    about = {"x": x, "y": y, "rows_ignored": loaded.rows_ignored}
    return record_of(result, request.extras(result, by_default=True) | about)


def _what_was_read(loaded: Loaded) -> str:
    observations = loaded.observations
    features, subjects = observations.x.shape
    groups = observations.groups
    against = f", against the group {groups.names[1]!r}" if groups else ""
    if loaded.design:
        return f"{features:,} comparisons of up to {subjects:,} subjects{against}"
    if observations.shape:
        return f"{features:,} features of {subjects:,} subjects{against}"
    (x, y), sizes = observations.names, (int(size[0]) for size in sizes_of(observations))
    return f"x = {x!r} and y = {y!r}: {sizes_in_words(('x', 'y'), *sizes)}"


def _first_line(loaded: Loaded) -> str:
    return printable(f"Read {_what_was_read(loaded)}; {'; '.join(loaded.notes)}.")


def one_test(loaded: Loaded, request: Request, outputs: Outputs) -> None:
    result = request.run(loaded.observations, request.method)
    null = result.null_distribution() if outputs.null and isinstance(result, Result) else None
    record = _record(result, loaded, request)
    if outputs.as_json:
        print_json(record)
    else:
        facts = [line(*fact) for fact in extra_facts(record)]
        print(result._headline(record), _first_line(loaded), result._printout(), sep="\n\n")
        print(*facts, sep="\n", end="\n" * bool(facts))
    if outputs.out is not None:
        write_table(_frame([record]), outputs.out)
    outputs.draw("test", (result, record), loaded, request)
    if null is not None and outputs.null is not None:
        table = _frame({"statistic": null.values, "probability": null.probabilities})
        write_table(table.groupby("statistic", as_index=False).sum(), outputs.null)


def _row(record: Record, name: str) -> tuple[str, ...]:
    if record["pvalue"] is None:
        reason = (
            record["reason"]
            .removeprefix("Nothing usable: ")
            .removeprefix("The test is undefined: ")
        )
        return name, f"not applicable: {reason.removeprefix(f'{name} ').split(';')[0]}"
    forms = {"statistic": ".4f", "pvalue": ".4g", "estimate": ".5g"}
    numbers = (format(record.get(key, float("nan")), form) for key, form in forms.items())
    shown = ("" if text == "nan" else text for text in numbers)
    return name, *shown, interval_text(record), record["resampling"] or ""


def every_test(loaded: Loaded, request: Request, outputs: Outputs) -> None:
    results: list[AnyResult] = []
    records: list[Record] = []
    for method in DATA_METHODS:
        try:
            result = request.run(loaded.observations, method)
            records.append(_record(result, loaded, request))
            results.append(result)
        except InputError as error:
            records.append({"method": method, "pvalue": None, "reason": str(error)})
    if not results:
        raise InputError(records[0]["reason"])
    if outputs.as_json:
        print_json(records)
    else:
        print(f"{headline_of_methods(results, _frame(records))}\n\n{_first_line(loaded)}\n")
        interval = f"{level_text(results[0]._fields(), request.level)} interval"
        head = ("method", "statistic", "p-value", "estimate", interval, "resampling")
        print_columns([head, *(_row(record, record["method"]) for record in records)])
        claim = (
            f"{request.keywords['alternative']}, mu = {request.mu:g}"
            if request.margin is None
            else f"equivalence within {check_margin(request.margin)}"
        )
        x, y = map(printable, loaded.observations.names)
        print(f"\nTests of mean({x}) − mean({y}): {claim}. Seed {request.keywords['rng']}.")
        print(f"The tests of ranks are about the relative effect, P({x} > {y}) + ½·P({x} = {y}).")
    if outputs.out is not None:
        write_table(_frame(records), outputs.out)
    if outputs.plot or outputs.report:
        outputs.draw("methods", (results, _frame(records)), loaded, request)


def many_features(loaded: Loaded, request: Request, outputs: Outputs) -> None:
    import pandas as pd

    if "max-t" in request.adjustments and not loaded.same_subjects:
        raise InputError("max-t needs the same subjects in every comparison. Use holm or bh.")
    observations, results, tables = loaded.observations, [], []
    # Without a file for it the table itself is the output, so the words go beside it.
    is_few = bool(loaded.design) and len(observations.x) <= _MOST_PRINTED
    is_quick = bool(observations.groups) and request.keywords["resampling"] == "auto"
    is_read_here = is_few and request.method != "all" and sys.stdout.isatty()
    prints_table = outputs.as_json or not (outputs.out or outputs.report or is_read_here)
    say = complain if prints_table else print
    for method in DATA_METHODS if request.method == "all" else [request.method]:
        if request.method != "all" or request.suits(observations, method):
            results.append(result := request.run(observations, method))
            more = request.adjusted(result, usual="holm" if loaded.design else "bh")
            tables.append(
                table_of(result, more | request.extras(result, by_default=is_few or is_quick))
            )
    if not tables:
        raise InputError("Nothing usable: no feature has enough values for any test.")
    table = pd.concat(tables, ignore_index=True)
    say(f"{headline_of_table(results[0], table)}\n")
    for text in (
        _first_line(loaded),
        *map(printable, loaded.hints),
        *(r._printout() for r in results),
    ):
        say(text)
    for place, (name, levels) in enumerate(loaded.design.items(), 1):
        table.insert(place, f"by_{name}" if name in table else name, levels * len(tables))
    if loaded.design and not prints_table and len(table) <= _MOST_PRINTED:
        adjusted = list(table.filter(regex=ADJUSTED))
        head = ("comparison", "statistic", "p-value", "estimate", "interval", *adjusted)
        rows = table.to_dict("records")
        print(f"\n{groups_in_columns(table, observations.names)}\n" if observations.groups else "")
        print_columns(
            [
                head,
                *((*_row(r, r["feature"])[:5], *(f"{r[a]:.4g}" for a in adjusted)) for r in rows),
            ]
        )
    if outputs.out is not None:
        write_table(table, outputs.out)
        say(f"Wrote {printable(outputs.out)}")
    if outputs.as_json:
        print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
    elif prints_table:
        print_csv(table)
    outputs.draw("features", (results, table), loaded, request)
