"""The one plain sentence that opens a result: its direction, its interval and its p-value."""

import math
from typing import Any, NamedTuple

import numpy as np

from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import Observations, on_host
from pairperm._text import printable


class Interval(NamedTuple):
    """The ends for each feature. A one-sided interval has its own level, and an infinite end."""

    low: Any
    high: Any
    level: float


class _Effect(NamedTuple):
    estimate: float
    low: float
    high: float

    def reversed(self) -> "_Effect":
        return _Effect(-self.estimate, -self.high, -self.low)

    def positive(self) -> "_Effect":
        return self.reversed() if self.estimate < 0 else self

    def shown(self, value: float) -> str:
        """Round to two digits of the interval's reach, but never to a 0 that is not there."""
        reaches = [abs(end - self.estimate) for end in (self.low, self.high) if math.isfinite(end)]
        scale = min(filter(None, reaches), default=abs(self.estimate) / 10)
        if not value or not scale or not math.isfinite(value + scale):
            return f"{value + 0.0:.3g}"
        decimals = max(1 - math.floor(math.log10(scale)), -math.floor(math.log10(abs(value))))
        if decimals > 6 or abs(value) >= 1e9:
            return f"{value:.3g}"
        return f"{value:,.{max(0, decimals)}f}"


def _pvalue(pvalue: float) -> str:
    """Give two digits, or as many as keep it on its side of 0.05."""
    texts = (f"{pvalue:.{digits}g}" for digits in range(2, 18))
    return next(text for text in texts if np.sign(float(text) - 0.05) == np.sign(pvalue - 0.05))


def _evidence(effect: _Effect, level: float, pvalue: float, result: dict[str, Any]) -> str:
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


def _by(effect: _Effect, higher: str = "higher", lower: str = "lower") -> str:
    return f"{effect.shown(abs(effect.estimate))} {lower if effect.estimate < 0 else higher}"


def _in_words(level: Any) -> str:
    text = printable(level)
    return (
        f"in group {text}" if len(text) < 2 or not any(map(str.isalpha, text)) else f"with {text}"
    )


def _of_two_groups(one: Observations, effect: _Effect, changes: list[float]) -> tuple[str, _Effect]:
    """Return the claim, and the effect in the direction in which the claim states it."""
    assert one.groups is not None
    (x, y), (group, reference) = map(printable, one.names), map(_in_words, one.groups.names)
    outcome = printable(one.outcome or "the mean")
    if one.groups.baseline is None:
        subject = f"The difference in {outcome}, {x} minus {y},"
        return f"{subject} was {_by(effect)} {group} than {reference}", effect.positive()
    if one.groups.baseline == "x":
        x, y, effect, changes = y, x, effect.reversed(), [-change for change in changes]
    if changes[0] * changes[1] <= 0:
        claim = f"the change in {outcome} was {_by(effect)}"
    elif changes[0] < 0:
        claim = f"{outcome} fell by {_by(effect, 'less', 'more')}"
    else:
        claim = f"{outcome} rose by {_by(effect, 'more', 'less')}"
    return f"From {y} to {x}, {claim} {group} than {reference}", effect.positive()


def _of_one_group(one: Observations, effect: _Effect, source: Source) -> tuple[str, _Effect]:
    estimand, (x, y) = source.analysis.options.method.estimand, map(printable, one.names)
    outcome = one.outcome and printable(one.outcome)
    if estimand.null is not None and not math.isnan(effect.estimate):
        side = "lower" if effect.estimate < estimand.null else "higher"
        claim = f"tended to be {side}" if effect.estimate != estimand.null else "was no higher"
        subject = f"{outcome} {claim} for {x} than for {y}" if outcome else f"{x} {claim} than {y}"
        measure = "a relative effect" if estimand.null else "an effect on the ranks"
        return f"By rank, {subject}, with {measure} of {effect.shown(effect.estimate)}", effect
    opening = "On average"
    if math.isnan(effect.estimate):  # the test has none, so the data give the direction
        means = [np.nanmean(own / 4) * 4 if np.any(own == own) else 0.0 for own in (one.x, one.y)]
        opening, effect = (
            "On average over the observed values",
            effect._replace(estimate=means[0] - means[1]),
        )
    if estimand.scale == "binary":
        subject = f"The proportion of {outcome}" if outcome else "The proportion"
        claim = f"{subject} was {_by(effect)} for {x} than for {y}"
    elif outcome:
        claim = f"{opening}, {outcome} was {_by(effect)} for {x} than for {y}"
    else:
        claim = f"{opening}, {x} was {_by(effect)} than {y}"
    return claim, effect.positive()


def _of_a_feature(
    result: dict[str, Any], source: Source, at: int, interval: Interval | None
) -> str:
    def own(values: Any) -> float:
        return float(on_host(values).ravel()[at])

    one = source.observations.select([at])
    ends = (own(interval.low), own(interval.high)) if interval else (math.nan, math.nan)
    effect = _Effect(own(result["estimate"]), *ends)
    if one.groups:
        details = source.details()
        changes = [own(details[f"change_{role}"]) for role in ("group", "reference")]
        claim, effect = _of_two_groups(one, effect, changes)
    else:
        claim, effect = _of_one_group(one, effect, source)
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
