"""NumPy on the CPU."""

import importlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from pairperm._backends.backend import Backend
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array, Primitives

_MATRIX_ELEMENTS = 1 << 18


def _count(flags: Array) -> Array:
    # Both are several times as fast as summing booleans.
    if flags.shape[-1] < 256:
        return flags.view(np.uint8).sum(axis=-1, dtype=np.uint8).astype(np.int32)
    return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int32)


class _Namespace:
    """NumPy's own array API, which loads faster than array-api-compat's and has no wrappers."""

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)

    @staticmethod
    def astype(values: Array, dtype: Any, /, *, copy: bool = True) -> Array:
        return values.astype(dtype, copy=copy)

    @staticmethod
    def take_along_axis(values: Array, places: Array, /, *, axis: int) -> Array:
        if axis != -1 or values.shape[:-1] != places.shape[:-1] or places.min(initial=0) < 0:
            return np.take_along_axis(values, places, axis)
        starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
        return values.take(places + starts)  # flat positions are three times as fast

    @staticmethod
    def vecdot(first: Array, second: Array, /) -> Array:
        if first.shape[-1] > 256 or first.dtype != np.float64:
            return np.vecdot(first, second)
        return np.einsum("...i,...i->...", first, second)  # twice as fast on short rows


class _NumpyPrimitives(Primitives):
    looks_up = True

    @property
    def standard(self) -> Any:
        return importlib.import_module("array_api_compat.numpy")

    @property
    def special(self) -> Any:
        return scipy.special  # SciPy loads it now, and many commands never need it

    def overwriting(self, function: Callable[..., Array], *operands: Array) -> Array:
        return function(*operands, out=operands[-1])

    def patched(self, values: Array, flags: Array, replacement: Array) -> Array:
        if flags.any():
            np.copyto(values, replacement, where=flags)
        return values

    def signed(self, sizes: Array, like: Array) -> Array:
        bits = sizes.view(f"u{sizes.itemsize}")  # NumPy's copysign is not vectorised
        bits |= like.view(bits.dtype) & (1 << 8 * sizes.itemsize - 1)
        return sizes

    def counter(self, most: int) -> type:
        return np.uint8 if most < 256 else np.int32

    def running_max(self, values: Array) -> Array:
        return np.maximum.accumulate(values, axis=0)

    def running_count(self, keys: Array, dtype: Any) -> Array:
        counts = (keys[:, :, None, :] < keys[:, None, :, :]).view(np.uint8)
        for level in range(1, keys.shape[1]):  # cumsum would walk across the memory's order
            counts[:, level] += counts[:, level - 1]
        return counts

    def sums_below_rank(
        self, terms: list[Array], ranks: Array, level: Array | None, limit: Array
    ) -> list[Array]:
        # A matrix for each row, and a few rows at a time, so that the matrices stay in the cache.
        stacked, (blocks, _, width, replicates) = np.stack(terms, axis=2), ranks.shape
        sums = np.empty((len(terms), *stacked.shape[:2], replicates), stacked.dtype)
        height = max(1, _MATRIX_ELEMENTS // (width * replicates))
        for block, start in itertools.product(range(blocks), range(0, sums.shape[2], height)):
            rows = (block, slice(start, start + height))
            used = width if level is None else level[rows].max() + 1
            own = ranks[block, 0] if level is None else ranks[block, level[rows], :used]
            matrices = (own < limit[rows][:, None, :]).view(np.uint8).astype(sums.dtype)
            np.matmul(stacked[rows][..., :used], matrices, out=sums[:, *rows].swapaxes(0, 1))
        return list(sums)

    def count(self, *flags: Array) -> list[Array]:
        return list(map(_count, flags))


class NumpyBackend(Backend):
    name = "numpy"
    version = np.__version__
    ops = _NumpyPrimitives(_Namespace())
    # Past the cache: with smaller tiles, threads spend their time handing over the interpreter.
    _cpu_plan = Plan(1 << 18)
