"""The one plain sentence that opens a result: its direction, its interval and its p-value."""

import math
from typing import Any, NamedTuple

import numpy as np

from pairperm._analysis.designs.design import Effect
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import on_host
from pairperm._text import printable


class Interval(NamedTuple):
    """The ends for each feature. A one-sided interval has its own level, and an infinite end."""

    low: Any
    high: Any
    level: float


def _pvalue(pvalue: float) -> str:
    """Give two digits, or as many as keep it on its side of 0.05."""
    texts = (f"{pvalue:.{digits}g}" for digits in range(2, 18))
    return next(text for text in texts if np.sign(float(text) - 0.05) == np.sign(pvalue - 0.05))


def _evidence(effect: Effect, level: float, pvalue: float, result: dict[str, Any]) -> str:
    parts, percent = [], f"{100 * level:.10g}%"
    is_bounded = math.isfinite(effect.low), math.isfinite(effect.high)
    if not math.isnan(effect.low) and result["is_one_sided"] and is_bounded[0] != is_bounded[1]:
        limit, end = ("at least", effect.low) if is_bounded[0] else ("at most", effect.high)
        parts.append(f"{limit} {effect.shown(end)} with one-sided {percent} confidence")
    elif not math.isnan(effect.low):
        sides = "one-sided " * result["is_one_sided"]
        parts.append(
            f"{sides}{percent} CI {effect.shown(effect.low)} to {effect.shown(effect.high)}"
        )
    text = f"p = {_pvalue(pvalue)}"
    if "margin" in result:
        text += " for non-inferiority" if result["is_one_sided"] else " for equivalence"
    else:
        text = "one-sided " * result["is_one_sided"] + text
        text += f" against mu = {result['mu']:g}" * bool(result["mu"])
    return f"({', '.join([*parts, text])})"


def _of_a_feature(
    result: dict[str, Any], source: Source, at: int, interval: Interval | None
) -> str:
    def own(values: Any) -> float:
        return float(on_host(values).ravel()[at])

    ends = (own(interval.low), own(interval.high)) if interval else (math.nan, math.nan)
    claim, effect = source.design.claim(source, at, Effect(own(result["estimate"]), *ends))
    level = interval.level if interval else math.nan
    return f"{claim} {_evidence(effect, level, own(result['pvalue']), result)}."


def is_one_sided(result: dict[str, Any]) -> bool:
    """Return whether the fields or the record of a result are those of a one-sided test."""
    if "margin" in result:
        return not np.isfinite(result["margin"]).all()
    return result["alternative"] != "two-sided"


def headline(result: dict[str, Any], source: Source, interval: Interval | None) -> str:
    """Describe the result of one feature, or the one with the smallest p-value among many.

    `result` holds its fields, and may hold the adjusted p-values too.
    """
    observations, pvalues = source.observations, on_host(result["pvalue"]).ravel()
    if np.isnan(pvalues).all():
        return (
            "No feature has a result."
            if observations.shape
            else f"There is no result: {printable(result['reason'])}."
        )
    at = int(np.nanargmin(pvalues))
    sentence = _of_a_feature(result | {"is_one_sided": is_one_sided(result)}, source, at, interval)
    if not observations.shape:
        return sentence
    adjusted = f", or {_pvalue(result['adjusted'][at])} adjusted" if "adjusted" in result else ""
    return (
        f"The smallest of {np.sum(~np.isnan(pvalues)):,} p-values is that of "
        f"{printable(repr(observations.label(at)))}: {sentence[0].lower()}{sentence[1:-2]}"
        f"{adjusted or ' before adjustment'})."
    )
