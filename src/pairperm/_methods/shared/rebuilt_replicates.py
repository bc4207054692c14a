"""Replicates whose data are rebuilt subject by subject, which is slow but loses no digits."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._lazy import lazy
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.replicates.ragged import Sizes
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import rounding
from pairperm._resampling.statistics.observed import Scheme


def by_replicate(data: Data) -> Data:
    """Give a tile's values an axis for the replicates, before that of the subjects."""
    return data.map_fields(lambda values: values[:, :, None, :], lambda rows: rows)


def as_operand(data: Data) -> Data:
    """Give the sizes and the noise a last axis, as the values have."""
    return data.map_fields(lambda values: values, lambda rows: rows[..., None])


class _Rebuilt(Sample):
    """Replicates with values of their own."""

    def __init__(self, ops: Primitives, data: Data, in_x: Array, observed: list[Array]) -> None:
        super().__init__(ops, data, in_x=in_x, are_replicates=True)
        self._observed = observed

    @lazy
    def decorrelation(self) -> Array:
        """Return 1 − r.

        Near 0 it has few digits, so pairs with the data's spreads get the data's value.
        """
        xp, (*spreads, observed) = self.xp, self._observed
        found = zip(_spreads_of_pairs(self), spreads, strict=True)
        same = [xp.abs(own - theirs) <= rounding(xp, self.n1) * theirs for own, theirs in found]
        return xp.where(same[0] & same[1] & same[2], observed, super().decorrelation)


def _spreads_of_pairs(sample: Sample) -> list[Array]:
    return [group.squares for group in (sample.differences, sample.x_paired, sample.y_paired)]


def rebuilding_scheme(sample: Sample) -> Scheme:
    ops, xp, products = sample.ops, sample.xp, Products(sample.ops, sample.data, sample.dtype)

    def summarise(
        data: Data,
        sizes: Sizes,
        observed: list[Array],
        flips: Array | None = None,
        groups: Any = None,
    ) -> Sample:
        data = by_replicate(data)
        is_x = products.in_x(groups, sizes, data.n2, data.n3).mT * Sample(ops, data).is_unpaired
        x, y, differences = data.x, data.y, data.differences
        if flips is not None:
            kept = flips.mT[:, None, ...] > 0
            x, y = xp.where(kept, x, y), xp.where(kept, y, x)
            differences = xp.where(kept, differences, -differences)
        shape = (*x.shape[:2], max(x.shape[2], is_x.shape[2]))
        rebuilt = data._replace(x=x, y=y, differences=differences).map_fields(
            lambda values: xp.broadcast_to(values, (*shape, values.shape[-1])), lambda rows: rows
        )
        return _Rebuilt(ops, rebuilt, is_x, observed)

    operands = {
        "data": as_operand(sample.data),
        "sizes": products.sizes,
        "observed": [one[..., None] for one in (*_spreads_of_pairs(sample), sample.decorrelation)],
    }
    return Scheme(operands, products.draw, summarise, products.width, 2 * sample.data.width)
