"""Crossed resampling, which adds every replicate of the pairs to each of the unpaired values."""

import math
from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._resampling.replicates.evaluation import part_by_part
from pairperm._resampling.replicates.tiles import Counts, Replicates
from pairperm._resampling.statistics.observed import ObservedStatistic, Permuted
from pairperm._resampling.statistics.search import bounded, sums_below

# A rough count cuts one of the lists into this many runs of neighbours.
_SEGMENTS = 64


def _with_observed(xp: Any, drawn: Array, observed: tuple[Array, Array]) -> list[Array]:
    parts = zip(observed, xp.unstack(drawn, axis=-2), strict=True)
    return [xp.concat((own[..., None], values), axis=-1) for own, values in parts]


def crossed_parts(replicates: Replicates, test: ObservedStatistic) -> list[Array]:
    """Return the replicates of the pairs and of the unpaired values, the observed one first."""
    assert isinstance(test, Permuted)
    drawn = replicates.values(part_by_part(replicates.ops, replicates.data, test))
    return _with_observed(replicates.ops.xp, drawn, (test.pairs.observed, test.unpaired.observed))


def count_by_column(
    ops: Primitives, first: Array, second: Array, statistic: Array, tolerance: Array
) -> Counts:
    """Count for each of `second` how many of `first` give a sum above and below the statistic."""
    xp = ops.xp
    ordered, second = ops.sort(bounded(xp, first)), bounded(xp, second)
    return _count(ops, ordered, (second, second), statistic, tolerance)


def _count(
    ops: Primitives, ordered: Array, others: tuple[Array, Array], statistic: Array, tolerance: Array
) -> Counts:
    not_above = sums_below(ops, ordered, others[0], statistic + tolerance, inclusive=True)
    below = sums_below(ops, ordered, others[1], statistic - tolerance, inclusive=False)
    return Counts(ordered.shape[-1] - not_above, below)


def _count_by_segment(
    ops: Primitives, first: Array, second: Array, statistic: Array, tolerance: Array
) -> Counts:
    """Count by segments that lie wholly above or below, which never gives too high a count."""
    xp, length = ops.xp, second.shape[-1]
    ordered, second = (ops.sort(bounded(xp, one)) for one in (first, second))
    # Short segments at the ends, where a count changes most from one value to the next.
    angles = ops.arange(_SEGMENTS + 1, xp.float64) * (math.pi / _SEGMENTS)
    edges = xp.astype(xp.round((1 - xp.cos(angles)) * (length / 2)), xp.int64)
    least, largest = (
        xp.take(second, xp.clip(places, 0, length - 1), axis=-1)
        for places in (edges[:-1], edges[1:] - 1)
    )
    counts = _count(ops, ordered, (least, largest), statistic, tolerance)
    return Counts(*(side * (edges[1:] - edges[:-1]) for side in counts))


def is_worth_a_rough_count(total: int) -> bool:
    return total > 4 * _SEGMENTS


def count_crossed(replicates: Replicates, test: ObservedStatistic, roughly: bool) -> Counts:
    """Count over the whole table of sums. A rough count leaves some of its cells out."""
    assert isinstance(test, Permuted)
    ops, xp = replicates.ops, replicates.ops.xp
    count = _count_by_segment if roughly else count_by_column

    def summary(drawn: Array, own: Any) -> Array:
        observed, statistic, tolerance = own
        pairs, unpaired = _with_observed(xp, drawn, observed)
        sides = count(ops, pairs, unpaired, statistic, tolerance)
        return xp.stack([xp.sum(side, axis=-1) for side in sides], axis=-1)

    parts = part_by_part(ops, replicates.data, test)
    by_row = ((test.pairs.observed, test.unpaired.observed), test.statistic, parts.tolerance)
    return Counts(*xp.unstack(replicates.summarise(parts, summary, by_row), axis=-1))
