"""Mid-ranks and placements.

The placement of an x is the number of y values below it, and that of a y the number of x values
above it. A tie counts as ½, and a pair adds its two placements. Here a placement is always doubled
and centred at its mean under the null hypothesis, which makes it a whole number.
"""

from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.statistics.numerics import at_least
from pairperm._resampling.statistics.search import huge, sums_below

# Up to this many values, comparing every two is quicker than a sort.
_ALL_PAIRS = 48


class GroupPlacements(NamedTuple):
    size: Array
    total: Array
    spread: Array  # the size times the sum of squares about the mean; exactly 0 if all are equal


class Placements(NamedTuple):
    """The placements of some data sets or replicates, summed up for each kind of subject."""

    ops: Primitives
    pairs: GroupPlacements
    x_only: GroupPlacements
    y_only: GroupPlacements
    are_replicates: bool  # of which only the statistic is wanted


def balance(ops: Primitives, points: Array, values: Array, present: Array) -> Array:
    """Count, for each point, the present values below it minus those above it."""
    xp, width = ops.xp, values.shape[-1]
    absent = width - xp.sum(present, axis=-1, keepdims=True)
    values = xp.where(present > 0, values, huge(xp, values.dtype))
    if width <= _ALL_PAIRS:
        # One column at a time, so that no array is larger than the data.
        def add_column(column: Any, total: Array) -> Array:
            return total + xp.sign(points - values[..., column][..., None])

        return ops.fold_columns(width, add_column, xp.zeros_like(points)) + absent
    ordered, zero = ops.sort(values), xp.zeros_like(points[..., 0])
    both = sum(sums_below(ops, ordered, -points, zero, inclusive=side) for side in (False, True))
    return xp.astype(both, points.dtype) - width + absent


def _joined(xp: Any, sample: Sample, *masks: Array) -> Array:
    """Join masks for the pairs, and a last one for the unpaired observations."""
    likes = (*[sample.data.x] * (len(masks) - 1), sample.data.reassigned)
    return xp.concat(
        [xp.broadcast_to(m, a.shape) for m, a in zip(masks, likes, strict=True)], axis=-1
    )


def pooled_values(sample: Sample) -> tuple[Array, Array]:
    """Return the paired x, the paired y and the unpaired values in one array, with a mask."""
    xp, data = sample.xp, sample.data
    present = _joined(xp, sample, sample.is_pair, sample.is_pair, sample.is_unpaired)
    return xp.concat((data.x, data.y, data.reassigned), axis=-1), present


def centred_ranks(sample: Sample) -> Array:
    """Return 2·rank − (N + 1) for the mid-ranks of the pooled values, and 0 for padding."""
    values, present = pooled_values(sample)
    return balance(sample.ops, values, values, present) * present


def ranked(sample: Sample) -> Sample:
    """Replace the values by their pooled mid-ranks, which no replicate changes."""
    xp, pairs = sample.xp, sample.data.x.shape[-1]
    ranks = (sample.once(centred_ranks) + (sample.n + sample.n1 + 1)[..., None]) / 2
    ranks = ranks * pooled_values(sample)[1]
    x, y, unpaired = ranks[..., :pairs], ranks[..., pairs : 2 * pairs], ranks[..., 2 * pairs :]
    noise = xp.zeros_like(sample.noise) + float(xp.finfo(sample.dtype).eps) * (sample.n + sample.n1)
    data = sample.data._replace(
        x=x, y=y, differences=x - y, reassigned=unpaired, pair_noise=noise, unpaired_noise=noise
    )
    return Sample(sample.ops, data)


def observed_placements(sample: Sample) -> Placements:
    ops, xp, data, pairs = sample.ops, sample.xp, sample.data, sample.data.x.shape[-1]
    x, y = (xp.concat((condition, data.reassigned), axis=-1) for condition in (data.x, data.y))
    has_x, has_y = (
        _joined(xp, sample, sample.is_pair, own) for own in (sample.is_x_only, sample.is_y_only)
    )
    placements = balance(ops, x, y, has_y) * has_x - balance(ops, y, x, has_x) * has_y

    def group(values: Array, present: Array, size: Array) -> GroupPlacements:
        total = xp.vecdot(values, present)
        # A compiler may round the quotient, and the mean of equal values must be that value.
        mean = total / at_least(xp, size, 1.0)
        mean = xp.where(xp.round(mean) * size == total, xp.round(mean), mean)
        centred = (values - mean[..., None]) * present
        return GroupPlacements(size, total, size * xp.vecdot(centred, centred))

    return Placements(
        ops,
        group(placements[..., :pairs], sample.is_pair, sample.n1),
        group(placements[..., pairs:], sample.is_x_only, sample.n2),
        group(placements[..., pairs:], sample.is_y_only, sample.n3),
        are_replicates=False,
    )
