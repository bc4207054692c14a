"""How far a replicate's moments can be trusted when they come from matrix products.

There a sum of squares is the difference of two sums, and has a few roundoffs of the larger. Below a
floor it counts as 0. A row is sound if no replicate can have a sum of squares that is near the
floor without being 0, and if the replicates that repeat the data keep the digits to tie with them.
"""

from typing import Any, NamedTuple

from pairperm._backends import Array
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.statistics.numerics import at_least, rounding
from pairperm._resampling.statistics.search import huge

# A sum of squares that is this many floors has about six correct digits.
_CLEAR_OF_THE_FLOOR = 64
# An observed one that is this share of its larger term errs by a tenth of a tie's tolerance.
_OBSERVED_SHARE = 1e-4


class Precision(NamedTuple):
    """Of each row, in float64."""

    # The sums of squares up to which the variance of each kind of group is 0.
    differences: Array
    paired: Array
    unpaired: Array
    noises: tuple[Array, Array]  # of the paired and the unpaired values, with that of the products
    magnitude: Array  # which no group's mean exceeds


def _larger_terms(sample: Sample) -> tuple[Array, Array, Array]:
    """Return the terms that are subtracted from.

    They are those of the differences, the pairs and the unpaired values.
    """
    differences = sample.differences.squares + sample.n1 * sample.differences.mean**2
    return (
        differences,
        sample.x_paired.squares + sample.y_paired.squares + differences,
        sample.unpaired.squares,
    )


def _precision(given: Sample) -> Precision:
    xp, sample = given.xp, given.once(Sample.in_float64)
    spread = xp.sqrt(sample.everything.squares)
    own = rounding(xp, sample.n) * spread
    noises = (sample.pair_noise + own, sample.unpaired_noise + own)
    floors = (
        rounding(xp, size) * term + size * 4 * noise * noise
        for term, size, noise in zip(
            _larger_terms(sample),
            (sample.n1, sample.n1, sample.m),
            (noises[0], *noises),
            strict=True,
        )
    )
    return Precision._make((*floors, noises, xp.abs(sample.everything.mean) + spread))


def precision_of(sample: Sample) -> Precision:
    return sample.once(_precision)


class _Range(NamedTuple):
    """Values are equal up to the range `zero`, and clearly differ from the range `clear` on."""

    zero: Array
    clear: Array

    def is_unclear(self, ranges: Array) -> Array:
        return (ranges > self.zero) & (ranges < self.clear)


def _one_of_each_pair_can_be_close(
    xp: Any, sample: Sample, x: Array, y: Array, limits: _Range
) -> Array:
    """Return whether flips can gather values of an unclear range.

    Such a range holds one value of the first pair.
    """
    found = xp.zeros_like(x[..., 0], dtype=xp.bool)
    for first in (x[..., :1], y[..., :1]):
        to_x, to_y = (xp.abs(values - first) * sample.is_pair for values in (x, y))
        are_all_near = xp.all(xp.minimum(to_x, to_y) < limits.clear, axis=-1)
        found = found | (
            are_all_near & xp.any(limits.is_unclear(to_x) | limits.is_unclear(to_y), axis=-1)
        )
    return found


def _a_group_can_be_close(xp: Any, sample: Sample, limits: _Range) -> Array:
    """Return whether an unclear range holds as many unpaired values as one group has."""
    ops, unpaired = sample.ops, sample.data.reassigned
    ordered = ops.sort(xp.where(sample.is_unpaired > 0, unpaired, huge(xp, unpaired.dtype)))
    smaller, larger = xp.minimum(sample.n2, sample.n3), xp.maximum(sample.n2, sample.n3)
    steps = xp.astype(at_least(xp, xp.where(smaller < 2, larger, smaller) - 1, 0.0), xp.int64)
    last = ops.arange(unpaired.shape[-1]) + steps[..., None]
    is_whole = last < xp.astype(sample.m, xp.int64)[..., None]
    last = xp.broadcast_to(xp.where(is_whole, last, 0), ordered.shape)
    ranges = xp.take_along_axis(ordered, last, axis=-1) - ordered
    return xp.any(is_whole & limits.is_unclear(ranges), axis=-1)


def _some_replicate_is_unclear(given: Sample) -> Array:
    xp, sample, precision = given.xp, given.once(Sample.in_float64), precision_of(given)
    # The subjects' own rule for a zero variance looks at the size of their mean.
    blur = xp.astype(rounding(xp, given.n), xp.float64) * precision.magnitude

    def limits(floor: Array, size: Array, noise: Array) -> _Range:
        clear = xp.sqrt(2 * _CLEAR_OF_THE_FLOOR * floor) + 2 * xp.sqrt(size) * blur
        return _Range(2 * noise[..., None], clear[..., None])

    data, d = sample.data, sample.data.differences
    of_differences = limits(precision.differences, sample.n1, sample.pair_noise)
    of_paired = limits(precision.paired, sample.n1, sample.pair_noise)
    return (
        _one_of_each_pair_can_be_close(xp, sample, d, -d, of_differences)
        | _one_of_each_pair_can_be_close(xp, sample, data.x, data.y, of_paired)
        | _a_group_can_be_close(
            xp, sample, limits(precision.unpaired, sample.m, sample.unpaired_noise)
        )
    )


def _the_data_could_miss_their_ties(given: Sample) -> Array:
    xp, sample = given.xp, given.once(Sample.in_float64)
    of_differences, of_paired, of_unpaired = _larger_terms(sample)
    # A mean is rounded at the size of all values, and is compared with its own group's spread.
    of_means = _OBSERVED_SHARE * sample.everything.squares
    # 1 − r has a subtraction of its own. Two pairs lie on a line, and no test relies on that.
    one_minus_rho = sample.decorrelation
    x, y = xp.sqrt(sample.x_paired.squares), xp.sqrt(sample.y_paired.squares)
    term = of_differences + xp.abs(x / y - y / x) * of_paired
    found = (
        (xp.minimum(one_minus_rho, 2 - one_minus_rho) * 2 * x * y < _OBSERVED_SHARE * term)
        & (x * y > 0)
        & (sample.n1 > 2)
    )
    for group, term in (
        (sample.differences, of_differences),
        (sample.x_paired, of_paired),
        (sample.y_paired, of_paired),
        (sample.x_only, of_unpaired),
        (sample.y_only, of_unpaired),
    ):
        found = found | (
            (group.squares > 0) & (group.squares < _OBSERVED_SHARE * (term + of_means))
        )
    return found


def loses_digits(sample: Sample) -> Array:
    """Flag the rows whose replicates must be computed from the subjects."""
    return _some_replicate_is_unclear(sample) | _the_data_could_miss_their_ties(sample)
