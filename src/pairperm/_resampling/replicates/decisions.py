"""Whether a resampling test rejects, which takes less work than its p-value."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pairperm._backends import Array
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.replicates.crossed import count_crossed, is_worth_a_rough_count
from pairperm._resampling.replicates.evaluation import as_counted, in_full_precision
from pairperm._resampling.replicates.screen import can_screen, screened
from pairperm._resampling.replicates.tiles import Comparison, Counts, Replicates
from pairperm._resampling.statistics.observed import ObservedStatistic, Recomputed
from pairperm._resampling.statistics.tails import Tails, tail_level


@dataclass(frozen=True)
class Shortcuts:
    """Ways to the same decisions with less work."""

    screen: bool = True
    stop_early: bool = True
    products: bool = True  # whether to leave the fallback of a scheme to a second pass


@dataclass(frozen=True)
class Rule:
    alphas: tuple[float, ...]
    tails: Tails
    # If given, it sorts p-values into classes, higher for smaller ones, which are wanted too.
    grade: Callable[[Array], Array] | None = None


class Runs(NamedTuple):
    numbers: Array  # within their blocks
    wanted: Array  # the decisions of the others are arbitrary


class Question(NamedTuple):
    """Whether a test rejects under a rule, in some runs."""

    test: ObservedStatistic
    rule: Rule
    runs: Runs


class Decisions(NamedTuple):
    rejected: Array  # (alphas, blocks, rows)
    undecided: Array  # the rows that the shortcuts could not decide
    grades: Array | None


def _extremes(replicates: Replicates, rule: Rule, runs: Runs) -> Callable[[Counts], Array]:
    """Return a function from counts to the extreme replicates, of shape (tails, blocks, rows)."""
    ops, xp, tails = replicates.ops, replicates.ops.xp, rule.tails
    if tails.rule != "randomised":
        return lambda counts: xp.stack(tails.extremes(xp, *counts))
    coin = Stream(ops, replicates.keys, runs.numbers).uniform(Purpose.COIN, 1)[:, 0, :]

    def randomised(counts: Counts) -> Array:
        """Place T among its ties at random, which makes its rank uniform."""
        above, below = (xp.astype(side, xp.float64) for side in counts)
        rank = above + coin * (tails.size - above - below)
        return xp.stack(tails.extremes(xp, rank, tails.size - rank))

    return randomised


def _rejection_rule(replicates: Replicates, rule: Rule, runs: Runs) -> Callable[[Counts], Array]:
    """Return a function from counts to decisions of shape (tails, alphas, blocks, rows)."""
    tails, extremes = rule.tails, _extremes(replicates, rule, runs)
    limits: list[float] = [int(most) for most in tails.limits(rule.alphas)]
    if rule.tails.rule == "randomised":
        limits = [tail_level(alpha, tails.tested) * tails.size for alpha in rule.alphas]

    def rejects(counts: Counts) -> Array:
        found = extremes(counts)
        return replicates.ops.xp.stack([found <= most for most in limits], axis=1)

    return rejects


def _grades(replicates: Replicates, rule: Rule, runs: Runs, counts: Counts) -> Array | None:
    """Return the class of each tail's p-value, if the rule asks for it."""
    if rule.grade is None:
        return None
    xp, extremes = replicates.ops.xp, _extremes(replicates, rule, runs)(counts)
    step = extremes.shape[0] / rule.tails.size
    return rule.grade(xp.astype(extremes, xp.float64) * step)


def _decisions(
    replicates: Replicates, rule: Rule, runs: Runs, counts: Counts, undecided: Array
) -> Decisions:
    xp, grades = replicates.ops.xp, _grades(replicates, rule, runs, counts)
    rejected = xp.any(_rejection_rule(replicates, rule, runs)(counts), axis=0)
    return Decisions(rejected, undecided, None if grades is None else xp.max(grades, axis=0))


def pvalue_as_a_fraction(
    replicates: Replicates, test: ObservedStatistic, rule: Rule, runs: Runs
) -> tuple[Array, int]:
    """Count every replicate, and return a p-value's numerator and denominator. It may exceed 1."""
    ops, xp = replicates.ops, replicates.ops.xp
    if rule.tails.rule == "crossed":
        counts = count_crossed(replicates, test, roughly=False)
    else:
        evaluated = in_full_precision(ops, replicates.data, test)
        counts = replicates.count(as_counted(xp, evaluated, rule.tails.is_absolute))
    extremes = xp.astype(_extremes(replicates, rule, runs)(counts), xp.float64)
    return extremes.shape[0] * xp.min(extremes, axis=0), rule.tails.size


def _is_undecided(replicates: Replicates, rule: Rule, runs: Runs, counts: Counts) -> Array:
    """Return whether it matters on which side the replicates not yet counted fall."""
    xp, total = replicates.ops.xp, rule.tails.total
    rejects = _rejection_rule(replicates, rule, runs)
    ends = (Counts(counts.above, total - counts.above), Counts(total - counts.below, counts.below))
    differ = xp.any(rejects(ends[0]) != rejects(ends[1]), axis=(0, 1))
    if rule.grade is not None:
        first, second = (_grades(replicates, rule, runs, end) for end in ends)
        differ = differ | xp.any(first != second, axis=0)
    return differ & runs.wanted


def _stops_early(replicates: Replicates, rule: Rule, shortcuts: Shortcuts) -> bool:
    return shortcuts.stop_early and not rule.grade and replicates.plan.stops_early


def decide(replicates: Replicates, question: Question, shortcuts: Shortcuts) -> Decisions:
    (test, rule, runs), ops, xp = question, replicates.ops, replicates.ops.xp
    is_undecided = functools.partial(_is_undecided, replicates, rule, runs)
    if rule.tails.rule == "crossed":
        screens = shortcuts.screen and not rule.grade and is_worth_a_rough_count(replicates.total)
        counts = count_crossed(replicates, test, roughly=screens)
    else:
        screens = shortcuts.screen and can_screen(xp, replicates.data, test)
        evaluated = (screened if screens else in_full_precision)(ops, replicates.data, test)
        counts = replicates.count(
            as_counted(xp, evaluated, rule.tails.is_absolute),
            is_undecided if _stops_early(replicates, rule, shortcuts) else None,
        )
    undecided = is_undecided(counts) if screens else xp.zeros_like(runs.wanted)
    return _decisions(replicates, rule, runs, counts, undecided)


def _left_to_the_fallback(xp: Any, question: Question) -> Array:
    flags = question.test.scheme.needs_fallback if isinstance(question.test, Recomputed) else None
    return xp.zeros_like(question.runs.wanted) if flags is None else flags & question.runs.wanted


def decide_together(
    replicates: Replicates, questions: Sequence[Question], shortcuts: Shortcuts
) -> list[Decisions]:
    """Decide for tests that have one scheme, so that they share its products."""
    xp, comparisons, screens, cost = replicates.ops.xp, [], [], 1
    for test, _, _ in questions:
        assert isinstance(test, Recomputed)
        screens.append(screen := test.screen if shortcuts.screen else None)
        formula, error = screen or (test.formula, 0.0)
        comparisons.append(Comparison(test.statistic, test.tolerance + error, formula))
        scheme, dtype, cost = test.scheme, test.statistic.dtype, max(cost, test.cost)
    scheme = replace(scheme, cost=scheme.cost * cost)
    left = [_left_to_the_fallback(xp, question) for question in questions]

    def each_undecided(counts: list[Counts]) -> list[Array]:
        return [
            _is_undecided(replicates, rule, runs, own) & ~skipped
            for (_, rule, runs), own, skipped in zip(questions, counts, left, strict=True)
        ]

    def is_undecided(counts: list[Counts]) -> Array:
        return functools.reduce(operator.or_, each_undecided(counts))

    stops_early = _stops_early(replicates, questions[0].rule, shortcuts)
    counts = replicates.count_together(
        scheme, comparisons, is_undecided if stops_early else None, dtype
    )
    return [
        _decisions(replicates, rule, runs, own, skipped | still_undecided if screen else skipped)
        for (_, rule, runs), own, skipped, still_undecided, screen in zip(
            questions, counts, left, each_undecided(counts), screens, strict=True
        )
    ]


def decide_with_quantiles(
    replicates: Replicates, question: Question
) -> tuple[Decisions, list[tuple[Array, Array]]]:
    """Decide, and return for each alpha the lower and upper quantile of each row's replicates."""
    test, rule, runs = question
    ops, xp, paper = replicates.ops, replicates.ops.xp, rule.tails.rule == "paper"
    size, limits = rule.tails.size, [int(most) for most in rule.tails.limits(rule.alphas)]
    ranks = [rank for most in limits for rank in (most, size - 1 - most)]

    def summary(values: Array, own: tuple[Array, Array]) -> Array:
        statistic, tolerance = (column[..., None] for column in own)
        counts = ops.count(values > statistic + tolerance, values < statistic - tolerance)
        null = values if paper else xp.concat((statistic, values), axis=-1)
        columns = (xp.stack(counts, axis=-1), ops.order_statistics(null, ranks))
        return xp.concat([xp.astype(some, xp.float64) for some in columns], axis=-1)

    evaluated = in_full_precision(ops, replicates.data, test)
    found = replicates.summarise(evaluated, summary, (test.statistic, evaluated.tolerance))
    above, below, *ends = xp.unstack(found, axis=-1)
    decisions = _decisions(
        replicates, rule, runs, Counts(above, below), _left_to_the_fallback(xp, question)
    )
    ends, never = [xp.astype(end, test.se.dtype) for end in ends], xp.full_like(test.se, xp.inf)
    return decisions, [
        (low, high) if most or paper else (-never, never)
        for most, low, high in zip(limits, ends[::2], ends[1::2], strict=True)
    ]
