"""What a kernel may use: the array API, and the few loops and operations that it lacks.

These versions suit any eager array API library. A backend replaces those that it does better.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from pairperm._backends.interface.array import Array
from pairperm._backends.interface.plan import even_split
from pairperm._backends.interface.tree import arrays_in, map_arrays, with_arrays

State = TypeVar("State")
# From the arrays of some rows and those of their blocks to an array (blocks, rows, ...).
OnTile: TypeAlias = Callable[[Any, Any], Array]


def past_the_end(name: str) -> str:
    return f"Your function {name!r} failed: IndexError: an index is out of bounds."


class Tiling(NamedTuple):
    blocks: int
    rows: int
    most: int  # rows in one tile, over all its blocks


class Primitives:
    looks_up = False  # whether a table in memory is quicker than a loop over its entries

    def __init__(self, xp: Any, special: Any = None, device: Any = None) -> None:
        self.xp, self._special, self.device = xp, special, device

    @property
    def standard(self) -> Any:
        """Return the namespace for users' functions, which follows the standard in full."""
        return self.xp

    @property
    def special(self) -> Any:
        """Return the namespace that holds betainc and ndtri."""
        return self._special

    def call_own(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a user's function(xp, *arguments), in which an index past the end is an error."""
        return function(self.standard, *arguments)

    def arange(self, stop: int, dtype: Any = None) -> Array:
        return self.xp.arange(stop, dtype=dtype, device=self.device)

    def fold(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        """state = step(index, state) for each index, in a loop that a compiler keeps as one."""
        for index in range(count):
            state = step(index, state)
        return state

    def fold_columns(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        """Run a fold whose steps are cheap and elementwise, so that they can be fused."""
        return self.fold(count, step, state)

    def fold_formula(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        """Run fold_columns for steps so long that unrolling them would only slow a compiler."""
        return self.fold_columns(count, step, state)

    def iterate(
        self,
        most: int,
        step: Callable[[State, Any], State],
        is_running: Callable[[State], Array],
        state: State,
        given: Any,
    ) -> State:
        """state = step(state, given) for each element while it is open, at most so many times.

        All of this is elementwise, and all arrays of the state have one shape.
        """
        for _ in range(most):
            if not self.xp.any(flags := is_running(state)):
                break
            state = self._where(flags, step(state, given), state)
        return state

    def _where(self, flags: Array, first: State, second: State) -> State:
        choices = zip(arrays_in(first), arrays_in(second), strict=True)
        return with_arrays(first, (self.xp.where(flags, *two) for two in choices))

    def join(self, count: int, piece: Callable[[Any], Array]) -> Array:
        """Join piece(0), ..., piece(count - 1) along their last axis."""
        return self.xp.concat([piece(index) for index in range(count)], axis=-1)

    def map_rows(
        self,
        on_tile: OnTile,
        by_row: Any,
        by_block: Any,
        tiling: Tiling,
        needed: Array | None = None,
    ) -> Array:
        """Apply a function to tiles of rows. Rows from `needed` on may be skipped.

        The arrays in `by_row` have the axes (blocks, rows, ...), and those in `by_block`
        (blocks, ...). An axis of length 1 serves all blocks or rows.
        """
        blocks, rows, most = tiling
        height, depth = even_split(rows, most), even_split(blocks, most // rows)

        def group(first: int) -> Array:
            own, shared = (_cut(arrays, 0, first, depth) for arrays in (by_row, by_block))
            tiles = [on_tile(_cut(own, 1, row, height), shared) for row in range(0, rows, height)]
            return tiles[0] if len(tiles) == 1 else self.xp.concat(tiles, axis=1)

        return self.xp.concat([group(first) for first in range(0, blocks, depth)], axis=0)

    def peek_largest(self, sizes: Array) -> int | None:
        """Return the largest of some whole numbers, or None if a kernel cannot read them."""
        return int(self.xp.max(sizes))

    def peek_all(self, flags: Array) -> bool:
        """Return whether all flags are known to be true. Only an eager backend on a CPU looks."""
        return False

    def overwriting(self, function: Callable[..., Array], *operands: Array | float) -> Array:
        """Apply an elementwise function, whose result may overwrite its last operand."""
        return function(*operands)

    def patched(self, values: Array, flags: Array, replacement: Array | float) -> Array:
        """Replace the few flagged values, perhaps in place."""
        return self.xp.where(flags, replacement, values)

    def zeroed(self, values: Array, floor: Array) -> Array:
        """Set the few values that are at most `floor` to 0, perhaps in place."""
        return self.patched(values, values <= floor, 0.0)

    def tan(self, angle: Array) -> Array:
        """Return the tangent of angles between −π/2 and π/2."""
        return self.xp.tan(angle)

    def log(self, values: Array) -> Array:
        """Return the logarithm of positive values that are not subnormal."""
        return self.xp.log(values)

    def log1p(self, values: Array) -> Array:
        """Return log(1 + v) for values from 0 to infinity, which may be overwritten."""
        return self.overwriting(self.xp.log1p, values)

    def signed(self, sizes: Array, like: Array) -> Array:
        """Give values from 0 up the signs of others of their shape, perhaps in place."""
        return self.xp.copysign(sizes, like)

    def count(self, *flags: Array) -> list[Array]:
        """Count the true flags along the last axis of each array, as int32."""
        xp = self.xp
        return [xp.sum(xp.astype(one, xp.int32), axis=-1, dtype=xp.int32) for one in flags]

    def column_sums(self, *products: Sequence[Array]) -> list[Array]:
        """Sum the product of each list of factors along axis -2. All factors have one shape."""
        return [self.xp.sum(functools.reduce(operator.mul, one), axis=-2) for one in products]

    def running_max(self, values: Array) -> Array:
        """Return the largest value so far along the first axis."""
        xp, step = self.xp, 1
        while step < values.shape[0]:
            later = xp.maximum(values[step:, ...], values[:-step, ...])
            values, step = xp.concat((values[:step, ...], later), axis=0), 2 * step
        return values

    def subject_axis(self, width: int) -> int:
        """Return the axis on which so many subjects are quickest to sum.

        It is -2, before the replicates, or -1.
        """
        return -2

    def rearranged(self, values: Array, orders: Array) -> Array:
        """Take each row's values at its places, which have the axes (blocks, rows or 1, a, b)."""
        xp = self.xp
        flat = xp.reshape(orders, (*orders.shape[:2], -1))
        flat = xp.broadcast_to(flat, (*values.shape[:2], flat.shape[-1]))
        taken = xp.take_along_axis(values, flat, axis=-1)
        return xp.reshape(taken, (*values.shape[:2], *orders.shape[2:]))

    def ranks_and_order(self, keys: Array) -> list[Array]:
        """Return the ranks of distinct keys along axis -2 and their argsort, both as int32.

        They are stored as the keys are, so that a loop reads neighbouring replicates together.
        """
        xp, order = self.xp, self.xp.argsort(keys.mT, axis=-1, stable=False)
        both = (xp.astype(one, xp.int32).mT for one in (xp.argsort(order, stable=False), order))
        return [xp.reshape(xp.reshape(one, (-1,)), keys.shape) for one in both]

    def invert(self, permutation: Array) -> Array:
        return self.xp.argsort(permutation)

    def sort(self, values: Array) -> Array:
        """Sort along the last axis."""
        return self.xp.sort(values, axis=-1, stable=False)

    def order(self, values: Array) -> Array:
        """Return the stable argsort of whole numbers of up to 32 bits, along the last axis."""
        return self.xp.argsort(values, axis=-1, stable=True)

    def order_statistics(self, values: Array, ranks: Sequence[int]) -> Array:
        """Return the values that a sort of the last axis would put at these places."""
        ordered = self.sort(values)
        return self.xp.stack([ordered[..., rank] for rank in ranks], axis=-1)

    def places_by_counting(self, keys: Array) -> Array:
        """Count, for each of a few distinct keys along axis -2, how many are smaller."""
        smaller = keys[..., :, None, :] < keys[..., None, :, :]
        return self.xp.sum(smaller, axis=-3, dtype=self.xp.int32)

    def tabulate(self, keys: Array, places: int) -> tuple[Array, Array]:
        """Return keys in the same order as these, and a table.

        There must be fewer than 256 keys along axis 1.

        table[:, level, place] is what a sort of the keys 0 to `level` would put at that place.
        """
        raise NotImplementedError  # only a backend that looks_up needs it

    def look_up(self, table: Array, level: Array, place: Array) -> Array:
        """Return table[block, level[block, row], place[block, row]]."""
        xp, (blocks, levels, places, replicates) = self.xp, table.shape
        entries = (self.arange(blocks)[:, None] * levels + level) * places + place
        taken = xp.take(xp.reshape(table, (-1, replicates)), xp.reshape(entries, (-1,)), axis=0)
        return xp.reshape(taken, (*level.shape, replicates))

    def sums_below(self, terms: list[Array], keys: Array, limit: Array) -> list[Array]:
        """Sum each row's terms over the keys of its block that are below its limit.

        The terms have the axes (blocks, rows, width), the keys (blocks, width, replicates), and the
        limit (blocks, rows, replicates).
        """
        xp = self.xp

        def accumulate(column: Any, sums: list[Array]) -> list[Array]:
            is_below = keys[:, column, :][:, None, :] < limit
            return [
                total + xp.where(is_below, values[:, :, column][..., None], 0.0)
                for total, values in zip(sums, terms, strict=True)
            ]

        zeros = [xp.zeros(limit.shape, dtype=one.dtype, device=self.device) for one in terms]
        return self.fold_columns(keys.shape[1], accumulate, zeros)

    def sums_of_smallest(
        self, terms: list[Array], keys: Array, table: Array, level: Array, count: Array
    ) -> list[Array]:
        """Sum each row's terms over the `count` smallest of the keys 0 to `level`, as tabulated."""
        return self.sums_below(terms, keys, self.look_up(table, level, count))

    def smallest(self, keys: Array, count: Array) -> Array:
        """Flag the `count` smallest of the distinct keys along axis -2."""
        xp = self.xp
        ordered = self.sort(keys.mT).mT
        last = xp.maximum(count - 1, xp.zeros_like(count))
        last = xp.broadcast_to(last, (*keys.shape[:-2], 1, keys.shape[-1]))
        return keys <= xp.take_along_axis(ordered, last, axis=-2)


def _cut(arrays: Any, axis: int, start: int, size: int) -> Any:
    def piece(array: Array) -> Array:
        length = array.shape[axis]
        if length == 1 or length <= size:
            return array
        return array[(*[slice(None)] * axis, slice(start, min(start + size, length)), ...)]

    return map_arrays(piece, arrays)
