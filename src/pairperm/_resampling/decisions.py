"""Whether a resampling test rejects, which takes less work than its p-value."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pairperm._backends import Array
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.crossed import count_crossed
from pairperm._resampling.evaluation import careful, folded
from pairperm._resampling.outcomes import Outcome
from pairperm._resampling.replicates import Counts, Replicates
from pairperm._resampling.screen import can_screen, screened
from pairperm._resampling.tails import Tails, tail_level


@dataclass(frozen=True)
class Shortcuts:
    """Ways to the same decisions with less work."""

    screen: bool = True
    drop: bool = True


@dataclass(frozen=True)
class Rule:
    alphas: tuple[float, ...]
    alternative: str
    pvalue: str  # "add-one", "paper", "crossed" or "randomised"
    folds: bool = False  # whether two-sided means the upper tail of |statistic|


class Runs(NamedTuple):
    numbers: Array  # within their blocks
    wanted: Array  # the decisions of the others are arbitrary


class Decisions(NamedTuple):
    rejected: Array  # (alphas, blocks, rows)
    unsettled: Array  # the rows that the screen could not decide


def _judge(replicates: Replicates, rule: Rule, runs: Runs) -> Callable[[Counts], Array]:
    """From counts to decisions of shape (tails, alphas, blocks, rows)."""
    ops, xp, total = replicates.ops, replicates.ops.xp, replicates.total
    paper = rule.pvalue == "paper"
    if rule.pvalue == "crossed":
        tails = Tails((total + 1) ** 2, rule.alternative)
    else:
        tails = Tails(total, rule.alternative, add_one=not paper, paper=paper)

    def plain(counts: Counts) -> Array:
        extremes = xp.stack(tails.extremes(*counts))
        rejects = xp.stack([extremes <= int(most) for most in tails.limits(rule.alphas)], axis=1)
        return rejects & (counts.above + counts.below > 0) if paper else rejects

    if rule.pvalue != "randomised":
        return plain
    coin = Stream(ops, replicates.keys, runs.numbers).uniform(Purpose.COIN, 1)[:, 0, :]
    levels = [tail_level(alpha, rule.alternative) for alpha in rule.alphas]

    def randomised(counts: Counts) -> Array:
        """A coin places T among its ties, which makes its rank uniform."""
        above, below = (xp.astype(side, xp.float64) for side in counts)
        rank = above + coin * (tails.size - above - below)
        extremes = xp.stack(tails.extremes(rank, tails.size - rank))
        return xp.stack([extremes <= level * tails.size for level in levels], axis=1)

    return randomised


def decide(
    replicates: Replicates, test: Outcome, rule: Rule, runs: Runs, shortcuts: Shortcuts
) -> Decisions:
    ops, xp, total = replicates.ops, replicates.ops.xp, replicates.total
    folds = rule.folds and rule.alternative == "two-sided"
    judge = _judge(replicates, replace(rule, alternative="greater") if folds else rule, runs)
    nothing = xp.zeros_like(runs.wanted)
    if rule.pvalue == "crossed":
        return Decisions(xp.any(judge(count_crossed(replicates, test)), axis=0), nothing)

    def is_open(counts: Counts) -> Array:
        """Whether it matters on which side the replicates not yet counted fall."""
        all_below = judge(Counts(counts.above, total - counts.above))
        all_above = judge(Counts(total - counts.below, counts.below))
        return xp.any(all_below != all_above, axis=(0, 1)) & runs.wanted

    if screens := shortcuts.screen and can_screen(test):
        evaluated = screened(ops, replicates.data, test)
    else:
        evaluated = careful(ops, replicates.data, test)
    counts = replicates.count(
        folded(xp, evaluated) if folds else evaluated,
        is_open if shortcuts.drop and replicates.plan.drops else None,
    )
    return Decisions(xp.any(judge(counts), axis=0), is_open(counts) if screens else nothing)


def critical_values(replicates: Replicates, test: Outcome, rule: Rule) -> list[tuple[Any, Any]]:
    """For each alpha, the lower and the upper quantile of each row's law."""
    xp, paper = replicates.ops.xp, rule.pvalue == "paper"
    law = replicates.values(careful(replicates.ops, replicates.data, test))
    if not paper:
        law = xp.concat((test.statistic[..., None], law), axis=-1)
    limits = [int(most) for most in Tails(law.shape[-1], rule.alternative).limits(rule.alphas)]
    ranks = [rank for most in limits for rank in (most, law.shape[-1] - 1 - most)]
    ends = xp.unstack(replicates.ops.order_statistics(law, ranks), axis=-1)
    never = xp.full_like(test.se, xp.inf)
    return [
        (low, high) if most or paper else (-never, never)
        for most, low, high in zip(limits, ends[::2], ends[1::2], strict=True)
    ]
