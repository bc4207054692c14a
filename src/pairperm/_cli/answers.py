"""Running what the command test asks for, and printing it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pairperm._analysis.observations import Observations
from pairperm._analysis.options import check_options
from pairperm._analysis.results import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence, run_test
from pairperm._analysis.source import sizes_of
from pairperm._backends import get_backend
from pairperm._cli.terminal import complain, print_columns, print_json
from pairperm._errors import InputError, check_margin, finite_number, one_of, proportion, warn
from pairperm._files.layouts import Loaded
from pairperm._files.writing import csv_text, write_table
from pairperm._frames.pairing import read_arrays
from pairperm._methods import DATA_METHODS
from pairperm._random.streams import resolve_seed
from pairperm._resampling.features import MAX_HELD_RESAMPLES
from pairperm._text import line, printable


@dataclass
class Request:
    method: str
    backend: str | None
    keywords: dict[str, Any]
    mu: float
    margin: float | tuple[float, float] | None
    interval: str | None
    confidence_level: float | None
    randomised: float | None

    def __post_init__(self) -> None:
        """Check every flag before a file is read, and give all methods one seed."""
        self.keywords["rng"] = resolve_seed(self.keywords["rng"])
        check_options(
            "permutation" if self.method == "all" else self.method,
            get_backend(self.backend),
            **self.keywords,
        )
        finite_number("--mu", self.mu)
        if self.margin is not None:
            check_margin(self.margin)
        if self.interval is not None:
            one_of("--interval", self.interval, ("quantile", "inversion", "none"))
        if self.randomised is not None:
            proportion("--randomised", self.randomised)
        usual = 0.95 if self.margin is None else 0.90
        self.level = proportion(
            "--confidence-level", usual if self.confidence_level is None else self.confidence_level
        )

    def suits(self, observations: Observations, name: str) -> bool:
        method = DATA_METHODS[name]
        two_sided = self.margin is None and self.keywords["alternative"] == "two-sided"
        return (two_sided or method.one_sided) and method.sizes.allow(*sizes_of(observations)).any()

    def run(self, observations: Observations, method: str) -> Result | EquivalenceResult:
        keywords = self.keywords
        if self.method == "all" and keywords["resampling"] not in DATA_METHODS[method].resampling:
            keywords = keywords | {"resampling": "auto"}
        options = check_options(method, get_backend(self.backend), **keywords)
        if self.margin is None:
            return run_test(observations, options, self.mu)
        return run_equivalence(observations, options, self.margin)

    def extras(self, result: Result | EquivalenceResult, by_default: bool) -> dict[str, Any]:
        """The interval and the randomised test, as far as they are asked for."""
        offered, extras = DATA_METHODS[result.method].intervals, {}
        asked = self.interval is not None or self.confidence_level is not None
        cheap = bool(offered) and (result.n_resamples or 0) <= MAX_HELD_RESAMPLES
        if self.interval != "none" and (
            (asked and (offered or self.method != "all")) or (by_default and cheap)
        ):
            method = self.interval if self.method != "all" or self.interval in offered else None
            try:
                low, high = result.confidence_interval(self.level, method)
            except InputError as error:
                if asked:
                    raise
                # A shift breaks ties, so an inverted test can pass a limit that the test kept.
                warn(f"{result.method} has no interval here. {error}")
            else:
                extras = {
                    "ci_low": low,
                    "ci_high": high,
                    "confidence_level": self.level,
                    "ci_method": method if method in offered else offered[0],
                }
        if self.randomised is not None and isinstance(result, Result):
            extras |= {
                "alpha": self.randomised,
                **result.randomised_test(self.randomised)._asdict(),
            }
        return extras


def _record(
    result: Result | EquivalenceResult, extras: dict[str, Any], loaded: Loaded
) -> dict[str, Any]:
    fields = result._fields()
    if isinstance(result, EquivalenceResult):
        sides = {name: fields.pop(name) for name in ("lower", "upper")}
        fields |= {f"pvalue_{name}": side and side.pvalue for name, side in sides.items()}
    fields |= fields.pop("details", {})
    return (
        fields
        | extras
        | {"x": loaded.x.name, "y": loaded.y.name, "rows_ignored": loaded.rows_ignored}
    )


def _what_was_read(loaded: Loaded, observations: Observations) -> str:
    if observations.shape:
        read = f"{len(observations.x):,} features of {observations.x.shape[1]:,} subjects"
    else:
        n1, n2, n3 = (int(size[0]) for size in sizes_of(observations))
        read = (
            f"x = {loaded.x.name!r} and y = {loaded.y.name!r}: {n1:,} pairs, {n2:,} x only, "
            f"{n3:,} y only"
        )
    return printable(f"Read {read}; {'; '.join(loaded.notes)}.")


def _interval_text(extras: dict[str, Any]) -> str:
    return f"{extras['ci_low']:.6g} to {extras['ci_high']:.6g}" if "ci_low" in extras else ""


def _extra_lines(extras: dict[str, Any]) -> Iterator[str]:
    if "ci_low" in extras:
        level = f"{100 * extras['confidence_level']:.10g}%"
        yield line("interval", f"{_interval_text(extras)} ({level}, {extras['ci_method']})")
    if "alpha" in extras:
        chance = "rejects with probability {probability:.4g} at alpha {alpha:g}"
        yield line("randomised", chance.format(**extras))
        for side in ("low", "high"):
            critical, gamma = extras[f"critical_{side}"], extras[f"gamma_{side}"]
            if gamma or np.isfinite(critical):
                yield line("", f"{side} critical value {critical:.5g}, γ = {gamma:.4g}")


def _write_null(result: Result, path: Path) -> None:
    law = result.null_distribution()
    table = pd.DataFrame({"statistic": law.values, "probability": law.probabilities})
    write_table(table.groupby("statistic", as_index=False).sum(), path)


def report_one(
    loaded: Loaded,
    request: Request,
    out: Path | None,
    as_json: bool,
    plot: Path | None,
    null: Path | None,
) -> None:
    observations = read_arrays(loaded.x, loaded.y)
    result = request.run(observations, request.method)
    extras = request.extras(result, by_default=True)
    if as_json:
        print_json(_record(result, extras, loaded))
    else:
        print(f"{_what_was_read(loaded, observations)}\n\n{result}")
        for text in _extra_lines(extras):
            print(text)
    if out is not None:
        write_table(pd.DataFrame([_record(result, extras, loaded)]), out)
    if plot is not None:
        from pairperm._plots.one_test import plot_test
        from pairperm._plots.style import save_figure

        save_figure(plot_test(result), plot)
    if null is not None and isinstance(result, Result):
        _write_null(result, null)


def report_all(loaded: Loaded, request: Request, out: Path | None, as_json: bool) -> None:
    observations = read_arrays(loaded.x, loaded.y)
    records: list[dict[str, Any]] = []
    rows: list[tuple[str, ...]] = [
        (
            "method",
            "statistic",
            "p-value",
            "estimate",
            f"{100 * request.level:.10g}% interval",
            "resampling",
        )
    ]
    for method in DATA_METHODS:
        try:
            result = request.run(observations, method)
            extras = request.extras(result, by_default=True)
        except InputError as error:
            records.append({"method": method, "pvalue": None, "reason": str(error)})
            reason = str(error).removeprefix(f"Nothing usable: {method} ").split(";")[0]
            rows.append((method, f"not applicable: {reason}"))
            continue
        records.append(_record(result, extras, loaded))
        statistic = f"{result.statistic:.4f}" if isinstance(result, Result) else ""
        rows.append(
            (
                method,
                statistic,
                f"{result.pvalue:.4g}",
                f"{result.estimate:.5g}",
                _interval_text(extras),
                result.resampling or "",
            )
        )
    if all(record["pvalue"] is None for record in records):
        raise InputError(records[0]["reason"])
    if as_json:
        print_json(records)
    else:
        print(f"{_what_was_read(loaded, observations)}\n")
        print_columns(rows)
        claim = (
            f"{request.keywords['alternative']}, mu = {request.mu:g}"
            if request.margin is None
            else f"equivalence within {check_margin(request.margin)}"
        )
        print(f"\nTests of mean(x) − mean(y): {claim}. Seed {request.keywords['rng']}.")
    if out is not None:
        write_table(pd.DataFrame(records), out)


def report_features(
    loaded: Loaded, request: Request, adjustments: list[str], out: Path | None, as_json: bool
) -> None:
    observations = read_arrays(loaded.x, loaded.y)
    # Without --out the table itself is the output, so the words go beside it.
    say = complain if out is None or as_json else print
    say(_what_was_read(loaded, observations))
    tables = []
    for method in DATA_METHODS if request.method == "all" else [request.method]:
        if request.method == "all" and not request.suits(observations, method):
            continue
        result = request.run(observations, method)
        adjusted = {
            f"pvalue_{name.replace('-', '_')}": result.adjusted_pvalue(name) for name in adjustments
        }
        provenance = {"method": method, "resampling": result.resampling, "seed": result.seed}
        tables.append(
            result.to_frame()
            .assign(**adjusted, **request.extras(result, by_default=False), **provenance)
            .reset_index()
        )
        say(str(result))
    if not tables:
        raise InputError("Nothing usable: no feature has enough values for any test.")
    table = pd.concat(tables, ignore_index=True)
    if out is not None:
        write_table(table, out)
        say(f"Wrote {printable(out)}")
    if as_json:
        print_json(table.astype(object).where(table.notna(), None).to_dict("records"))
    elif out is None:
        print(csv_text(table), end="")
