"""The sums of a replicate, as products of the terms with sign and group matrices."""

from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._random.matrices import among_first, signs, sort_keys
from pairperm._random.streams import Stream
from pairperm._resampling.data import Data


class Sizes(NamedTuple):
    """Of each row, with a last axis of length 1."""

    singles: Array
    smaller: Array  # of the two groups


class Order(NamedTuple):
    """Permutations of all places: the argsort of the keys, and the place of each key in it."""

    order: Array
    places: Array


def _order(xp: Any, keys: Array, dtype: Any) -> Order:
    order = xp.argsort(keys.mT, axis=-1, stable=False)
    places = xp.argsort(order, axis=-1, stable=False)
    # Flattening lays the replicates out next to each other, as the keys were.
    return Order(
        *(
            xp.reshape(xp.reshape(xp.astype(a, dtype).mT, (-1,)), keys.shape)
            for a in (order, places)
        )
    )


def group_matrix(ops: Primitives, keys: Array, sizes: Sizes, dtype: Any) -> Array:
    """1 for the singles that the argsort of their keys puts into the smaller group."""
    return ops.xp.astype(ops.smallest(among_first(ops, keys, sizes.singles), sizes.smaller), dtype)


class Products:
    """Draws the matrices for some data sets, in one number type, and sums terms with them."""

    def __init__(self, ops: Primitives, data: Data, dtype: Any) -> None:
        xp = ops.xp
        self.ops, self.data, self.dtype = ops, data, dtype
        # Where the rows of a block differ in size, no one group matrix can serve them all.
        self.ragged = data.n2.shape[-1] > 1
        self.counter = ops.counter(data.singles.shape[-1]) if self.ragged else xp.int64
        sizes = (data.n2 + data.n3, xp.minimum(data.n2, data.n3))
        self.sizes = Sizes(*(xp.astype(size, self.counter)[..., None] for size in sizes))

    def draw(self, stream: Stream) -> dict[str, Any]:
        keys = sort_keys(stream, self.data.singles.shape[-1])
        return {
            "flips": signs(stream, self.data.x.shape[-1], self.dtype),
            "groups": _order(self.ops.xp, keys, self.counter)
            if self.ragged
            else group_matrix(self.ops, keys, self.sizes, self.dtype),
        }

    def of_pairs(self, terms: dict[str, Array], flips: Array) -> dict[str, Array]:
        return {name: values @ flips for name, values in terms.items()}

    def of_singles(self, terms: dict[str, Array], groups: Any, sizes: Sizes) -> dict[str, Array]:
        if self.ragged:
            return self._row_by_row(terms, groups, sizes)
        return {name: values @ groups for name, values in terms.items()}

    def _row_by_row(self, terms: dict[str, Array], drawn: Order, sizes: Sizes) -> dict[str, Array]:
        """Two passes over the columns stand in for a matrix of each row's own.

        That would take a sort for every row and replicate. The terms are 0 past a row's size.
        """
        ops, xp, counter = self.ops, self.ops.xp, self.counter
        width, shape = drawn.order.shape[1], (*sizes.singles.shape[:2], drawn.order.shape[-1])

        def zeros(dtype: Any) -> Array:
            return xp.zeros(shape, dtype=dtype, device=ops.device)

        def advance(place: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
            """Move the cutoff along the order until it has passed the row's smaller group."""
            cutoff, passed = state
            cutoff += xp.astype(passed < sizes.smaller, counter)
            passed += xp.astype(drawn.order[:, place, :][:, None, :] < sizes.singles, counter)
            return cutoff, passed

        cutoff, _ = ops.fold_columns(width, advance, (zeros(counter), zeros(counter)))

        def accumulate(column: Any, sums: dict[str, Array]) -> dict[str, Array]:
            chosen = xp.astype(drawn.places[:, column, :][:, None, :] < cutoff, self.dtype)
            for name, values in terms.items():
                sums[name] += values[:, :, column][..., None] * chosen
            return sums

        return ops.fold_columns(width, accumulate, {name: zeros(self.dtype) for name in terms})
