"""The sums of a replicate, as products of the terms with sign and group matrices."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._random.matrices import among_first, signs, sort_keys
from pairperm._random.streams import Stream
from pairperm._resampling.replicates.ragged import (
    Ranking,
    Sizes,
    group_members,
    group_sums,
    rank_among_all,
    rank_in_every_prefix,
)
from pairperm._resampling.statistics.data import Data


def group_matrix(ops: Primitives, keys: Array, sizes: Sizes, dtype: Any) -> Array:
    """Return 1 for the unpaired values that their sorted keys put into the smaller group."""
    return ops.xp.astype(ops.smallest(among_first(ops, keys, sizes.unpaired), sizes.smaller), dtype)


class Products:
    """Draws the matrices for some data sets, in one number type, and sums terms with them."""

    def __init__(self, ops: Primitives, data: Data, dtype: Any) -> None:
        xp, width = ops.xp, data.reassigned.shape[-1]
        self.ops, self.data, self.dtype = ops, data, dtype
        self.ragged = data.n2.shape[-1] > 1
        self.counter = xp.int32 if self.ragged else xp.int64
        sizes = (data.n2 + data.n3, xp.minimum(data.n2, data.n3))
        self.sizes = Sizes(*(xp.astype(size, self.counter)[..., None] for size in sizes))
        # The table takes up to 2 · width² bytes for each replicate.
        self.tabulates = self.ragged and ops.looks_up and width < 256
        self.width = data.width + self.tabulates * width * width // 32

    def flips(self, stream: Stream) -> Array:
        return signs(stream, self.data.x.shape[-1], self.dtype)

    def groups(self, stream: Stream) -> Array | Ranking:
        keys = sort_keys(stream, self.data.reassigned.shape[-1])
        if self.tabulates:
            return rank_in_every_prefix(self.ops, keys)
        if self.ragged:
            return rank_among_all(self.ops, keys)
        return group_matrix(self.ops, keys, self.sizes, self.dtype)

    def draw(self, stream: Stream) -> dict[str, Any]:
        return {"flips": self.flips(stream), "groups": self.groups(stream)}

    def in_x(self, groups: Any, sizes: Sizes, n2: Array, n3: Array) -> Array:
        """Return 1 for the unpaired values that x gets.

        The axes are (blocks, rows, values, replicates).

        Without `groups`, the values stay as they are. Past a row's size, the result is arbitrary.
        """
        xp, n2, n3 = self.ops.xp, n2[..., None], n3[..., None]
        observed = self.ops.arange(self.data.reassigned.shape[-1], n2.dtype)[:, None] < n2
        if groups is None:
            return xp.astype(observed, self.dtype)
        is_smaller = (
            group_members(self.ops, groups, sizes) if self.ragged else groups[:, None, ...] > 0
        )
        # The matrices say nothing of unpaired values that are all in one group.
        return xp.astype(xp.where(n2 * n3 > 0, is_smaller == (n2 <= n3), observed), self.dtype)

    def of_pairs(self, terms: dict[str, Array], flips: Array) -> dict[str, Array]:
        return {name: values @ flips for name, values in terms.items()}

    def of_unpaired(self, terms: dict[str, Array], groups: Any, sizes: Sizes) -> dict[str, Array]:
        if self.ragged:
            return group_sums(self.ops, terms, groups, sizes)
        return {
            name: values @ self.ops.xp.astype(groups, values.dtype, copy=False)
            for name, values in terms.items()
        }
