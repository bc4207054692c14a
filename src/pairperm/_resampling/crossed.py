"""The crossed law: every replicate of the pairs with every replicate of the singles."""

from typing import Any

from pairperm._backends import Array, Primitives, Tiling
from pairperm._resampling.evaluation import part_by_part
from pairperm._resampling.outcomes import Outcome, Permuted
from pairperm._resampling.replicates import Counts, Replicates
from pairperm._resampling.search import bounded, sums_below
from pairperm._resampling.ties import tolerance_of


def crossed_parts(replicates: Replicates, test: Outcome) -> tuple[Array, Array]:
    """The values of the pairs and of the singles, the observed one first."""
    assert isinstance(test, Permuted)
    xp = replicates.ops.xp
    pairs, singles = xp.unstack(
        replicates.values(part_by_part(replicates.ops, replicates.data, test)), axis=-2
    )
    return (
        xp.concat((test.pairs.observed[..., None], pairs), axis=-1),
        xp.concat((test.singles.observed[..., None], singles), axis=-1),
    )


def count_by_column(
    ops: Primitives, first: Array, second: Array, statistic: Array, tolerance: Array
) -> Counts:
    """For each of `second`, how many of `first` give a sum above the statistic, and below it."""
    xp = ops.xp
    ordered, second = xp.sort(bounded(xp, first), axis=-1, stable=False), bounded(xp, second)
    not_above = sums_below(ops, ordered, second, statistic + tolerance, inclusive=True)
    below = sums_below(ops, ordered, second, statistic - tolerance, inclusive=False)
    return Counts(first.shape[-1] - not_above, below)


def count_crossed(replicates: Replicates, test: Outcome) -> Counts:
    """Over the whole table."""
    ops, xp = replicates.ops, replicates.ops.xp
    tolerance = tolerance_of(xp, replicates.data, test)

    def count_tile(arrays: Any, _: None) -> Array:
        return xp.stack([xp.sum(side, axis=-1) for side in count_by_column(ops, *arrays)], axis=-1)

    by_row = (*crossed_parts(replicates, test), test.statistic, tolerance)
    blocks, rows = test.statistic.shape
    tiling = Tiling(blocks, rows, replicates.plan.rows(replicates.total + 1))
    return Counts(*xp.unstack(ops.map_rows(count_tile, by_row, None, tiling), axis=-1))
