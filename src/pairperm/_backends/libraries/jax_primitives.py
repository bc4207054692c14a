"""The primitives in forms that XLA compiles well."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify

from pairperm._backends.interface.plan import even_split
from pairperm._backends.interface.primitives import (
    OnTile,
    Primitives,
    State,
    Tiling,
    past_the_end,
)
from pairperm._backends.interface.tree import map_arrays

# XLA sorts slowly, so a group is found by counting: for this few keys, by comparing every two.
_ALL_PAIRS = 24
# XLA fuses a sum with its terms only up to this length.
_FUSED_SUM = 32
_SLAB, _MOST_SLABS = 16, 8  # the rows of a sum along columns that stay in the first cache
_FEW_RANKS = 8


def _loop(count: int, step: Callable[[Any, State], State], state: State, unroll: int) -> State:
    # Not a scan over the indices: reading one from an array keeps the step from being vectorised.
    return lax.fori_loop(np.uint32(0), np.uint32(count), step, state, unroll=unroll)


def _sums(arrays: list[Array], axis: int) -> list[Array]:
    # XLA runs one reduction of several operands many times as fast as several reductions.
    return lax.reduce(
        arrays,
        [one.dtype.type(0) for one in arrays],
        lambda sums, more: [a + b for a, b in zip(sums, more, strict=True)],
        (axis % arrays[0].ndim,),
    )


def _logarithm(values: Array, less_one: Array) -> Array:
    """Compute a logarithm, since XLA's own prevents vectorising in float64 on a CPU.

    With value = 2^e · m and m near 1, log m = 2·atanh(s) for s = (m − 1)/(m + 1).
    """
    bits = lax.bitcast_convert_type(values, jnp.int64)
    exponent = (bits - np.sqrt(0.5).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    excess = jnp.where(exponent == 0, less_one, mantissa - 1)
    s, series = excess / (excess + 2), 0.0
    for odd in range(21, 0, -2):
        series = series * (s * s) + 1 / odd
    logarithm = exponent.astype(jnp.int32) * np.log(2) + 2 * s * series
    return jnp.where(jnp.isfinite(values), logarithm, values)


def _ordinals(values: Array) -> Array:
    """Map floats to whole numbers in the same order, with NaN last."""
    whole = jnp.iinfo(f"int{8 * values.dtype.itemsize}")
    return _reverse_negative(jnp.where(jnp.isnan(values), whole.max, values.view(whole.dtype)))


def _reverse_negative(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


class JaxPrimitives(Primitives):
    has_short_sums = False  # whether the kernel has put a few subjects before the replicates

    def call_own(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        # JAX would clamp the index. Only this function is checked: the engine relies on clamping.
        error, result = checkify.checkify(
            lambda: function(self.xp, *arguments), checkify.index_checks
        )()
        for flag in jax.tree.leaves(error):
            if flag.dtype == bool:
                checkify.check(~flag, past_the_end(name).replace("{", "{{").replace("}", "}}"))
        return result

    def fold(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        return _loop(count, step, state, unroll=1)

    fold_formula = fold

    def fold_columns(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        return _loop(count, step, state, unroll=8)

    def iterate(
        self,
        most: int,
        step: Callable[[State, Any], State],
        is_running: Callable[[State], Array],
        state: State,
        given: Any,
    ) -> State:
        def goes_on(carried: tuple[Any, State]) -> Array:
            return (carried[0] < most) & jnp.any(is_running(carried[1]))

        def turn(carried: tuple[Any, State]) -> tuple[Any, State]:
            count, old = carried
            return count + 1, self._where(is_running(old), step(old, given), old)

        return lax.while_loop(goes_on, turn, (0, state))[1]

    def join(self, count: int, piece: Callable[[Any], Array]) -> Array:
        _, pieces = lax.scan(lambda index, _: (index + 1, piece(index)), np.uint32(0), length=count)
        pieces = jnp.moveaxis(pieces, 0, -2)
        return jnp.reshape(pieces, (*pieces.shape[:-2], -1))

    def map_rows(
        self,
        on_tile: OnTile,
        by_row: Any,
        by_block: Any,
        tiling: Tiling,
        needed: Array | None = None,
    ) -> Array:
        # A tile takes a few rows of every block, so that one loop can stop at `needed`.
        rows, size = tiling.rows, even_split(tiling.rows, tiling.most // tiling.blocks)
        if size == rows:
            return on_tile(by_row, by_block)

        def piece(start: Any) -> Array:
            def cut(array: Array) -> Array:
                shared = array.shape[1] == 1
                return array if shared else lax.dynamic_slice_in_dim(array, start, size, 1)

            return on_tile(map_arrays(cut, by_row), by_block)

        def step(index: Any, result: Array) -> Array:
            # JAX moves a slice that would overrun back inside, for reading and writing alike.
            return lax.dynamic_update_slice_in_dim(result, piece(index * size), index * size, 1)

        model = jax.eval_shape(piece, 0)
        empty = jnp.zeros((model.shape[0], rows, *model.shape[2:]), model.dtype)
        return lax.fori_loop(0, -(-(rows if needed is None else needed) // size), step, empty)

    def peek_largest(self, sizes: Array) -> None:
        return None

    def tan(self, angle: Array) -> Array:
        # XLA's own tangent is not vectorised on a CPU either.
        # Lambert's continued fraction is as exact as the angle itself after these eleven terms.
        square, top, bottom = angle * angle, 21.0, 1.0
        for odd in range(19, 0, -2):
            top, bottom = odd * top - square * bottom, top
        return angle * bottom / top

    def log(self, values: Array) -> Array:
        return _logarithm(values, values - 1) if values.dtype == jnp.float64 else jnp.log(values)

    def log1p(self, values: Array) -> Array:
        return _logarithm(1 + values, values) if values.dtype == jnp.float64 else jnp.log1p(values)

    def tabulate(self, keys: Array, places: int) -> tuple[Array, Array]:
        blocks, width, replicates = keys.shape

        def count(column: Any, smaller: Array) -> Array:
            return smaller + (keys[:, column, None] < keys)

        # Ranks make the table a quarter as large.
        ranks = self.fold_columns(width, count, jnp.zeros(keys.shape, jnp.uint32))
        small = ranks.astype(jnp.uint8)

        def insert(level: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
            table, before = state
            moved_up = jnp.pad(before[:, :-1], ((0, 0), (1, 0), (0, 0)))
            now = jnp.maximum(moved_up, jnp.minimum(before, small[:, level, None]))
            return lax.dynamic_update_index_in_dim(table, now, level, 1), now

        table = jnp.zeros((blocks, width, places, replicates), jnp.uint8)
        empty = jnp.full((blocks, places, replicates), 255, jnp.uint8)
        return ranks, self.fold(width, insert, (table, empty))[0]

    def sort(self, values: Array) -> Array:
        # On a CPU, XLA sorts integers four times as fast as floats, whose bits order alike.
        if not jnp.issubdtype(values.dtype, jnp.floating):
            return super().sort(values)
        return _reverse_negative(super().sort(_ordinals(values))).view(values.dtype)

    def order_statistics(self, values: Array, ranks: Sequence[int]) -> Array:
        """Find a few order statistics by bisection, since counting is far quicker than sorting."""
        if len(ranks) > _FEW_RANKS:
            return super().order_statistics(values, ranks)
        keys = _ordinals(values).astype(jnp.int64) << (64 - 8 * values.dtype.itemsize)
        wanted = jnp.reshape(np.array(ranks, np.int32), (-1, *[1] * (keys.ndim - 1)))

        def narrow(own: Array, shift: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            """Bisect until the upper end selects just the wanted keys, or the ends coincide."""

            def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
                low, high = ends
                middle = (low >> 1) + (high >> 1) + (low & high & 1)
                bounds = (middle >> shift).astype(own.dtype)
                counts = jnp.stack(self.count(*(own <= bound[..., None] for bound in bounds)))
                middle |= (1 << shift) - 1
                high = jnp.where(counts > wanted, middle, high)
                low = jnp.where(counts > wanted + 1, low, middle + (counts <= wanted))
                return low, high

            return lax.while_loop(lambda e: jnp.any(e[0] >> shift < e[1] >> shift), halve, ends)

        limits, shape = np.iinfo(np.int64), (len(ranks), *keys.shape[:-1])
        ends = (jnp.full(shape, limits.min, jnp.int64), jnp.full(shape, limits.max, jnp.int64))
        _, high = narrow(keys, 0, narrow((keys >> 32).astype(jnp.int32), 32, ends))
        found = lax.reduce(
            [jnp.where(keys <= bound[..., None], keys, limits.min) for bound in high],
            [np.int64(limits.min)] * len(ranks),
            lambda most, more: list(map(jnp.maximum, most, more)),
            (keys.ndim - 1,),
        )
        bits = jnp.stack(found, axis=-1) >> (64 - 8 * values.dtype.itemsize)
        return _reverse_negative(bits.astype(f"int{8 * values.dtype.itemsize}")).view(values.dtype)

    def order(self, values: Array) -> Array:
        # Likewise, one array of integers is sorted much faster than two.
        packed = (values.astype(jnp.int64) << 31) | jnp.arange(values.shape[-1])
        return self.sort(packed) & (2**31 - 1)

    def running_max(self, values: Array) -> Array:
        return lax.cummax(values, axis=0)

    def subject_axis(self, width: int) -> int:
        if self.looks_up and width > _FUSED_SUM:  # on a CPU, only a short sum is vectorised across
            return -1
        self.has_short_sums = True
        return -2

    def rearranged(self, values: Array, orders: Array) -> Array:
        return jnp.take_along_axis(values[..., None], orders, axis=-2, mode="promise_in_bounds")

    def invert(self, permutation: Array) -> Array:
        return jnp.zeros_like(permutation).at[permutation].set(jnp.arange(permutation.size))

    def count(self, *flags: Array) -> list[Array]:
        return _sums([one.astype(jnp.int32) for one in flags], -1)

    def column_sums(self, *products: Sequence[Array]) -> list[Array]:
        if (length := products[0][0].shape[-2]) > _MOST_SLABS * _SLAB:
            return super().column_sums(*products)

        def slab(rows: slice) -> list[Array]:
            cut = map_arrays(lambda factor: factor[..., rows, :], list(products))
            return _sums([functools.reduce(operator.mul, factors) for factors in cut], -2)

        slabs = [slab(slice(start, start + _SLAB)) for start in range(0, length, _SLAB)]
        return list(map(sum, zip(*slabs, strict=True)))

    def smallest(self, keys: Array, count: Array) -> Array:
        if keys.shape[-2] <= _ALL_PAIRS:
            return self.places_by_counting(keys) < count
        slabs = jnp.array_split(keys, min(8, -(-keys.shape[-2] // _FUSED_SUM)), axis=-2)
        bits = 8 * keys.dtype.itemsize

        def refine(index: Any, bound: Array) -> Array:
            """Fix one more bit of the count-th smallest key."""
            trial = bound | (keys.dtype.type(1) << (bits - 1 - index).astype(keys.dtype))
            smaller = sum(
                jnp.sum(slab < trial, axis=-2, keepdims=True, dtype=jnp.int32) for slab in slabs
            )
            return jnp.where(smaller < count, trial, bound)

        return keys <= self.fold(bits, refine, jnp.zeros_like(keys[..., :1, :]))
