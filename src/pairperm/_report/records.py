"""A result as a record of plain values, or as a table with a row for each feature."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from pairperm._analysis.inference.effect_size import effect_columns
from pairperm._analysis.inputs.observations import on_host
from pairperm._analysis.results.headline import is_one_sided
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.results.printout import level_of
from pairperm._errors import InputError, warn
from pairperm._methods.two_groups import ROLES
from pairperm._resampling.null_distributions.features import MAX_HELD_RESAMPLES
from pairperm._text import in_columns

AnyResult: TypeAlias = Result | EquivalenceResult
Record: TypeAlias = dict[str, Any]
ADJUSTED = "^pvalue_(bh|holm|max_t)$"  # the columns of adjusted p-values
_TWO_ANSWERS = (
    "The interval of d and the p-value disagree about 0. The effect size weighs all values alike "
    "and has a large-sample interval, while the test weighs paired and unpaired observations in "
    "its own way. Go by the test."
)


def interval_of(result: AnyResult, level: float | None, method: str | None) -> Record:
    offered = result._source.analysis.options.method.intervals
    level = level or (0.95 if isinstance(result, Result) else 0.90)
    low, high = result.confidence_interval(level, method)
    chosen = method if method in offered else offered[0]
    return {"ci_low": low, "ci_high": high, "confidence_level": level, "ci_method": chosen}


def usual_interval(result: AnyResult) -> Record:
    """Compute the default interval if possible. Nobody asked for it, so its lack is no error."""
    offered = result._source.analysis.options.method.intervals
    if not offered or (result.n_resamples or 0) > MAX_HELD_RESAMPLES:
        return {}
    try:
        return interval_of(result, None, None)
    except InputError as error:  # a shift breaks ties, and can make an exact test too large
        warn(f"{result.method} has no interval here. {error}")
        return {}


def record_of(result: AnyResult, extras: Record) -> Record:
    fields, source = result._fields(), result._source
    if isinstance(result, EquivalenceResult):
        sides = {name: fields.pop(name) for name in ("lower", "upper")}
        fields |= {f"pvalue_{name}": side and side.pvalue for name, side in sides.items()}
    effect = effect_columns(source)
    later: Record = {name: fields.pop(name) for name in ("se", "max_resamples") if name in fields}
    later |= fields.pop("details", {}) | {name: values.item() for name, values in effect.items()}
    if groups := source.observations.groups:
        later |= dict(zip(ROLES, groups.names, strict=True)) | {"baseline": groups.baseline}
        later |= source.details()
    return fields | extras | later


def table_of(result: AnyResult, more: Record) -> Any:
    """Make a result's table with the columns of `more`.

    The details and the effect size stay last.
    """
    table = result.to_frame()
    last = list(table.columns[table.columns.get_loc("reason") + 1 :])
    columns = {name: on_host(v).ravel() if np.ndim(v) else v for name, v in more.items()}
    columns |= {"method": result.method, "resampling": result.resampling, "seed": result.seed}
    table = table.drop(columns=last).assign(**columns).assign(**table[last]).reset_index()
    if groups := result._source.observations.groups:
        for place, (role, levels) in enumerate(
            zip(ROLES, zip(*groups.levels, strict=True), strict=True), 1
        ):
            table.insert(place, role, levels)
    return table


def headline_of_table(result: AnyResult, table: Any) -> str:
    """Return the opening sentence for many features, with their table's intervals."""
    rows = table[table.method == result.method]
    rows = rows.dropna(axis=1, how="all")
    record: Record = {}
    if adjusted := list(rows.filter(regex=ADJUSTED)):
        record["adjusted"] = rows[adjusted[0]].to_numpy()
    if "ci_low" in rows:
        record |= {name: rows[name].to_numpy() for name in ("ci_low", "ci_high")}
        record["confidence_level"] = rows.confidence_level.iloc[0]
    return result._headline(record)


def headline_of_methods(results: Sequence[AnyResult], table: Any) -> str:
    """Return the opening sentence of the first of several tests of the same data."""
    [record] = table[table.method == results[0].method].dropna(axis=1).to_dict("records")
    sentence = results[0]._headline(record)
    return f"{sentence[:-1]}, by the test {results[0].method}."


def groups_in_columns(table: Any, names: tuple[str, str]) -> str:
    """Lay out each group's sizes, fitted means and change, for the rows of a table."""
    parts = ("n_pairs", "n_x_only", "n_y_only", "mean_x", "mean_y", "change")
    x, y = names
    rows: list[tuple[str, ...]] = [
        (
            "comparison",
            "group",
            "pairs",
            f"{x} only",
            f"{y} only",
            f"mean {x}",
            f"mean {y}",
            f"{x} − {y}",
        )
    ]
    for row in table.to_dict("records"):
        for role, name in zip(ROLES, (row["feature"], ""), strict=True):
            numbers = (
                f"{row.get(f'{part}_{role}', np.nan):.6g}".replace("nan", "") for part in parts
            )
            rows.append((str(name), str(row[role]), *numbers))
    return in_columns(rows)


def level_text(fields: Record, confidence_level: float) -> str:
    """Name the level of the interval of a result with these fields."""
    return f"{'one-sided ' * is_one_sided(fields)}{100 * level_of(fields, confidence_level):.10g}%"


def interval_text(record: Record, name: str = "ci") -> str:
    if f"{name}_low" not in record or np.isnan(record[f"{name}_low"]):
        return ""
    digits = 6 if name == "ci" else 3
    return " to ".join(f"{record[f'{name}_{end}']:.{digits}g}" for end in ("low", "high"))


def extra_facts(record: Record) -> list[tuple[str, str]]:
    """Return what a report says after the result itself."""
    facts = []
    if "ci_low" in record:
        level = level_text(record, record["confidence_level"])
        facts.append(("interval", f"{interval_text(record)} ({level}, {record['ci_method']})"))
    if ends := interval_text(record, "effect_size"):
        facts.append(("effect size", f"d = {record['effect_size']:.3g}, {ends} (95%)"))
        if (record.get("mu"), record.get("alternative")) == (0, "two-sided"):
            includes = record["effect_size_low"] <= 0 <= record["effect_size_high"]
            facts += [("note", _TWO_ANSWERS)] * (includes == (record["pvalue"] <= 0.05))
    if "alpha" in record:
        chance = "rejects with probability {probability:.4g} at alpha {alpha:g}"
        facts.append(("randomised", chance.format(**record)))
        for side in ("low", "high"):
            critical, gamma = record[f"critical_{side}"], record[f"gamma_{side}"]
            if gamma or np.isfinite(critical):
                facts.append(("", f"{side} critical value {critical:.5g}, γ = {gamma:.4g}"))
    return facts
