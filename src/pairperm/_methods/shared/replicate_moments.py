"""The moments of replicates, from four matrix products instead of the subjects.

For the pairs let d = x − y and s = x + y − mean(x + y), and let S hold the signs. A replicate has
the differences S∘d, so their mean is d·S/n1. With Q for a sum of squares about the mean, Q(x) and
Q(y) are (Q(s) + Q(S∘d))/4 ± (d∘s)·S/2. For the centred unpaired values z and the group matrix G,
z·G and z²·G give the sums of one group, and the other has the rest.

A sum of squares then comes from a subtraction. `cancellation.py` finds the rows in which that
leaves too few digits, and their replicates are rebuilt from the subjects.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from pairperm._backends import Array
from pairperm._backends.interface.tree import map_arrays
from pairperm._lazy import lazy
from pairperm._methods.shared.cancellation import Precision, loses_digits, precision_of
from pairperm._methods.shared.moments import GroupMoments, SampleMoments
from pairperm._methods.shared.rebuilt_replicates import rebuilding_scheme
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.replicates.ragged import Sizes
from pairperm._resampling.statistics.numerics import at_least
from pairperm._resampling.statistics.observed import NOT_NEEDED, Scheme

_COST = 4  # for the four products in float64, and a formula's temporaries


class _Pairs(NamedTuple):
    """The terms of the pairs.

    Like those of the unpaired values, all are float64 with a last axis.
    """

    mean_terms: Array  # d/n1
    cross_terms: Array  # d∘s/2
    squares: Array  # Σd²
    sum_squares: Array  # Q(s)
    centre: Array  # of all paired values


class _Unpaired(NamedTuple):
    """The terms of the unpaired values.

    The sums over those of x are their products plus the offsets.
    """

    terms: dict[str, Array]
    offsets: dict[str, Array]
    totals: dict[str, Array]
    centre: Array


class _Rows(NamedTuple):
    """What the replicates of each row have in common."""

    pairs: _Pairs
    unpaired: _Unpaired
    counts: tuple[Array, Array, Array]
    sizes: Sizes
    precision: Precision


def _centred(xp: Any, values: Array, present: Array, size: Array) -> tuple[Array, Array]:
    """Centre twice, since a large offset leaves the first mean with few digits."""
    centre = xp.zeros_like(values[..., :1])
    for _ in range(2):
        mean = (xp.vecdot(values, present) / at_least(xp, size, 1.0))[..., None]
        values, centre = (values - mean) * present, centre + mean
    return values, centre


def _pairs(sample: Sample) -> _Pairs:
    xp, d = sample.xp, sample.data.differences
    # Halves are exact, and the mean of a pair has no more rounding than its values.
    middles, centre = _centred(xp, sample.data.y + d / 2, sample.is_pair, sample.n1)
    return _Pairs(
        mean_terms=d / at_least(xp, sample.n1, 1.0)[..., None],
        cross_terms=d * middles,
        squares=xp.vecdot(d, d)[..., None],
        sum_squares=4 * xp.vecdot(middles, middles)[..., None],
        centre=centre,
    )


def _unpaired(sample: Sample) -> _Unpaired:
    xp = sample.xp
    z, centre = _centred(xp, sample.data.reassigned, sample.is_unpaired, sample.m)
    # The matrices say nothing of unpaired values that are all in one group.
    sign = xp.where(sample.n2 * sample.n3 > 0, sample.x_is_smaller, 0.0)[..., None]
    x_is_larger = ((1 - sample.x_is_smaller) / 2)[..., None]
    powers = {"first": z, "second": z * z}
    totals = {name: xp.sum(values, axis=-1, keepdims=True) for name, values in powers.items()}
    return _Unpaired(
        terms={name: values * sign for name, values in powers.items()},
        offsets={name: total * x_is_larger for name, total in totals.items()},
        totals=totals,
        centre=centre,
    )


class _ReplicateMoments(SampleMoments):
    """Arrays have the axes (blocks, rows, replicates). A part without its matrix stays as it is."""

    def __init__(
        self, products: Products, rows: _Rows, flips: Array, groups: Any, dtype: Any
    ) -> None:
        xp = products.ops.xp
        counts, noises = map_arrays(
            lambda array: xp.astype(array, dtype, copy=False), (rows.counts, rows.precision.noises)
        )
        super().__init__(products.ops, counts, noises, are_replicates=True)
        self._products, self._rows, self._flips, self._groups = products, rows, flips, groups

    def in_float64(self) -> SampleMoments:
        if self.dtype == (wide := self.xp.float64):
            return self
        return _ReplicateMoments(self._products, self._rows, self._flips, self._groups, wide)

    def _magnitude(self, mean: Callable[[], Array]) -> Array:
        return self.xp.astype(self._rows.precision.magnitude, self.dtype, copy=False)

    def _from_sums(self, size: Array, mean: Array, squares: Array, floor: Array) -> GroupMoments:
        mean, squares = (
            self.xp.astype(one, self.dtype, copy=False)
            for one in (mean, self.ops.zeroed(squares, floor))
        )
        return GroupMoments(self.xp, size, lambda: mean, squares)

    def _for_each(self, sums: Array, matrix: Array) -> Array:
        """Repeat unchanged sums for each column of the other part's matrix."""
        return sums[..., None] + self.xp.zeros_like(matrix[:, :1, :], dtype=sums.dtype)

    def _flipped(self, terms: Array) -> Array:
        if self._flips is None:
            return self._for_each(self.xp.sum(terms, axis=-1), self._groups)
        return terms @ self.xp.astype(self._flips, terms.dtype, copy=False)

    @lazy
    def _of_differences(self) -> tuple[Array, Array]:
        mean = self._flipped(self._rows.pairs.mean_terms)
        squares = mean * mean
        squares *= -self._rows.counts[0]
        squares += self._rows.pairs.squares
        return mean, squares

    @lazy
    def differences(self) -> GroupMoments:
        return self._from_sums(self.n1, *self._of_differences, self._rows.precision.differences)

    @lazy
    def _paired(self) -> list[GroupMoments]:
        pairs, floor = self._rows.pairs, self._rows.precision.paired
        mean, squares = self._of_differences
        half = mean * 0.5
        shared = squares + pairs.sum_squares
        cross = self._flipped(pairs.cross_terms)
        shared *= 0.25
        return [
            self._from_sums(self.n1, pairs.centre + half, shared + cross, floor),
            self._from_sums(self.n1, pairs.centre - half, shared - cross, floor),
        ]

    @lazy
    def x_paired(self) -> GroupMoments:
        return self._paired[0]

    @lazy
    def y_paired(self) -> GroupMoments:
        return self._paired[1]

    def _sums_of_x_only(self) -> dict[str, Array]:
        xp, (terms, offsets, _, _), (_, n2, n3) = self.xp, self._rows.unpaired, self._rows.counts
        if self._groups is None:
            is_x = self._products.in_x(None, self._rows.sizes, n2, n3)[..., 0] > 0
            is_smaller = xp.astype(is_x == (n2 <= n3), xp.float64)
            sums = {
                name: self._for_each(xp.vecdot(values, is_smaller), self._flips)
                for name, values in terms.items()
            }
        else:
            sums = self._products.of_unpaired(terms, self._groups, self._rows.sizes)
        for name in () if self.ops.peek_all(n2 <= n3) else sums:
            sums[name] += offsets[name]
        return sums

    @lazy
    def _unpaired(self) -> list[GroupMoments]:
        xp, unpaired, of_x = self.xp, self._rows.unpaired, self._sums_of_x_only()
        of_y = {name: unpaired.totals[name] - sums for name, sums in of_x.items()}

        def group(size: Array, count: Array, first: Array, second: Array) -> GroupMoments:
            mean = first * xp.where(count > 0, 1 / count, 0.0)
            first *= mean
            second -= first
            mean += xp.where(count > 0, unpaired.centre, 0.0)
            return self._from_sums(size, mean, second, self._rows.precision.unpaired)

        _, n2, n3 = self._rows.counts
        return [group(self.n2, n2, **of_x), group(self.n3, n3, **of_y)]

    @lazy
    def x_only(self) -> GroupMoments:
        return self._unpaired[0]

    @lazy
    def y_only(self) -> GroupMoments:
        return self._unpaired[1]


def moment_scheme(sample: Sample) -> Scheme:
    xp, dtype, wide = sample.xp, sample.dtype, sample.once(Sample.in_float64)
    products, precision = Products(sample.ops, sample.data, xp.float64), precision_of(sample)
    rows = _Rows(
        _pairs(wide),
        _unpaired(wide),
        (wide.n1[..., None], wide.n2[..., None], wide.n3[..., None]),
        products.sizes,
        map_arrays(lambda array: array[..., None], precision),
    )

    def summarise(rows: _Rows, flips: Array = NOT_NEEDED, groups: Any = None) -> SampleMoments:
        return _ReplicateMoments(products, rows, flips, groups, dtype)

    return Scheme(
        {"rows": rows},
        products.draw,
        summarise,
        products.width,
        _COST,
        fallback=rebuilding_scheme(sample),
        needs_fallback=sample.once(loses_digits),
    )
