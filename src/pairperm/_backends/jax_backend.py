"""JAX, compiled, on its default device."""

import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax

from pairperm._backends.base import Array, Backend, State, even_split

# XLA sorts slowly, so a group is found by counting: for this few keys, by comparing every two.
_ALL_PAIRS = 24
# XLA fuses a sum with its terms only up to this length.
_FUSED_SUM = 32


class JaxBackend(Backend):
    name = "jax"
    version = jax.__version__
    xp = jnp
    special = jax.scipy.special
    compiles = True
    lanes = 32

    def __init__(self) -> None:
        self._default = jax.local_devices()[0]
        self.on_gpu = self._default.platform != "cpu"
        self.device_name = self._default.device_kind if self.on_gpu else "CPU"
        self._dispatch = threading.Lock()
        self._compiled: dict[Hashable, Any] = {}

    @contextmanager
    def scope(self) -> Iterator[None]:
        # These hold for this thread alone. Without "highest", a GPU multiplies float32 as TF32.
        with (
            jax.enable_x64(True),
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.debug_nans(False),
        ):
            yield

    def run(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        key = (kernel, static, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
        with self.scope():
            # The lock keeps two threads from compiling the same shape.
            with self._dispatch:
                if key not in self._compiled:
                    jitted = jax.jit(functools.partial(kernel, self, static))
                    self._compiled[key] = jitted.lower(*arrays).compile()
            return self._compiled[key](*arrays)

    def to_device(self, values: Any) -> Array:
        with self.scope():
            return jax.device_put(np.asarray(values))

    def like(self, values: np.ndarray, model: Array) -> Array:
        with self.scope():
            return jax.device_put(values, min(model.devices(), key=lambda device: device.id))

    def synchronise(self) -> None:
        jax.block_until_ready(jax.live_arrays())

    def free_memory(self) -> int | None:
        if not self.on_gpu:
            return None
        stats = self._default.memory_stats() or {}
        return int(stats.get("bytes_limit", 2 << 30) - stats.get("bytes_in_use", 0))

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)

    def fold(
        self, count: int, step: Callable[[Any, State], State], state: State, unroll: int = 1
    ) -> State:
        return lax.scan(
            lambda carry, index: (step(index, carry), None),
            state,
            jnp.arange(count, dtype=jnp.uint32),
            unroll=unroll,
        )[0]

    def join(self, count: int, piece: Callable[[Any], Array]) -> Array:
        pieces = jnp.moveaxis(lax.map(piece, jnp.arange(count, dtype=jnp.uint32)), 0, -2)
        return jnp.reshape(pieces, (*pieces.shape[:-2], -1))

    def map_rows(
        self,
        function: Callable[[Sequence[Array], Sequence[Array]], Array],
        by_row: Sequence[Array],
        by_block: Sequence[Array],
        capacity: int,
        needed: Array | None = None,
    ) -> Array:
        # A tile takes a few rows of every block, so that one loop can stop at `needed`.
        blocks, rows = by_row[0].shape[:2]
        size = even_split(rows, capacity // blocks)
        if size == rows:
            return function(by_row, by_block)

        def piece(start: Any) -> Array:
            return function([lax.dynamic_slice_in_dim(a, start, size, 1) for a in by_row], by_block)

        def step(index: Any, result: Array) -> Array:
            # JAX moves a slice that would overrun back inside, for reading and writing alike.
            return lax.dynamic_update_slice_in_dim(result, piece(index * size), index * size, 1)

        model = jax.eval_shape(piece, 0)
        empty = jnp.zeros((model.shape[0], rows, *model.shape[2:]), model.dtype)
        return lax.fori_loop(0, -(-(rows if needed is None else needed) // size), step, empty)

    def tan(self, angle: Array) -> Array:
        # On a CPU, XLA's own tangent keeps all that is fused with it from being vectorised.
        # Lambert's continued fraction is as exact as the angle itself after these eleven terms.
        square, top, bottom = angle * angle, 21.0, 1.0
        for odd in range(19, 0, -2):
            top, bottom = odd * top - square * bottom, top
        return angle * bottom / top

    def running_max(self, values: Array) -> Array:
        return lax.cummax(values, axis=0)

    def invert(self, permutation: Array) -> Array:
        return jnp.zeros_like(permutation).at[permutation].set(jnp.arange(permutation.size))

    def count_both(self, first: Array, second: Array) -> Array:
        # XLA runs one reduction of two operands several times as fast as two reductions.
        counts = lax.reduce(
            (first.astype(jnp.int32), second.astype(jnp.int32)),
            (np.int32(0), np.int32(0)),
            lambda a, b: (a[0] + b[0], a[1] + b[1]),
            (first.ndim - 1,),
        )
        return jnp.stack(counts, axis=-1)

    def smallest(self, keys: Array, count: Array) -> Array:
        if keys.shape[-2] <= _ALL_PAIRS:
            smaller = keys[..., :, None, :] < keys[..., None, :, :]
            return jnp.sum(smaller, axis=-3, dtype=jnp.int32) < count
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
