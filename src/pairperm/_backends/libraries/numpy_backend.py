"""NumPy on the CPU."""

import importlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from pairperm._backends.interface.backend import Backend
from pairperm._backends.interface.plan import Plan
from pairperm._backends.interface.primitives import Primitives, State
from pairperm._backends.interface.tree import arrays_in, map_arrays
from pairperm._backends.libraries import numpy_groups
from pairperm._backends.libraries.numpy_groups import NumpyArray


def _count(flags: NumpyArray) -> NumpyArray:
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
    def astype(values: NumpyArray, dtype: Any, /, *, copy: bool = True) -> NumpyArray:
        return values.astype(dtype, copy=copy)

    @staticmethod
    def take_along_axis(values: NumpyArray, places: NumpyArray, /, *, axis: int) -> NumpyArray:
        if axis != -1 or values.shape[:-1] != places.shape[:-1] or places.min(initial=0) < 0:
            return np.take_along_axis(values, places, axis)
        starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
        return values.take(places + starts)  # flat positions are three times as fast

    @staticmethod
    def vecdot(first: NumpyArray, second: NumpyArray, /) -> NumpyArray:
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

    def iterate(
        self,
        most: int,
        step: Callable[[State, Any], State],
        is_running: Callable[[State], NumpyArray],
        state: State,
        given: Any,
    ) -> State:
        """Iterate, and once most elements are done, gather the others and go on with them alone."""
        while most and 2 * np.count_nonzero(flags := is_running(state)) > flags.size:
            new, most = step(state, given), most - 1
            state = new if flags.all() else self._where(flags, new, state)
        if not most or not flags.any():
            return state
        places = np.nonzero(flags)
        few, their = map_arrays(lambda a: np.broadcast_to(a, flags.shape)[places], (state, given))
        state = map_arrays(np.array, state)
        found = self.iterate(most, step, is_running, few, their)
        for whole, part in zip(arrays_in(state), arrays_in(found), strict=True):
            whole[places] = part
        return state

    def peek_all(self, flags: NumpyArray) -> bool:
        return bool(flags.all())

    def overwriting(self, function: Callable[..., NumpyArray], *operands: NumpyArray) -> NumpyArray:
        return function(*operands, out=operands[-1])

    def patched(self, values: NumpyArray, flags: NumpyArray, replacement: NumpyArray) -> NumpyArray:
        if flags.any():
            np.copyto(values, replacement, where=flags)
        return values

    def zeroed(self, values: NumpyArray, floor: NumpyArray) -> NumpyArray:
        is_clear = values.min(initial=np.inf) > floor.max(initial=0)  # quicker than comparing rows
        return values if is_clear else super().zeroed(values, floor)

    def signed(self, sizes: NumpyArray, like: NumpyArray) -> NumpyArray:
        bits = sizes.view(f"u{sizes.itemsize}")  # NumPy's copysign is not vectorised
        bits |= like.view(bits.dtype) & (1 << 8 * sizes.itemsize - 1)
        return sizes

    def column_sums(self, *products: Sequence[NumpyArray]) -> list[NumpyArray]:
        return [np.einsum(f"{','.join(['...ij'] * len(one))}->...j", *one) for one in products]

    def rearranged(self, values: NumpyArray, orders: NumpyArray) -> NumpyArray:
        if orders.shape[1] > 1:
            return super().rearranged(values, orders)
        orders = np.broadcast_to(orders, (len(values), *orders.shape[1:]))
        taken = np.empty((*values.shape[:2], *orders.shape[2:]), values.dtype)
        for block, order, out in zip(values, orders, taken, strict=True):
            block.take(order[0], axis=1, out=out, mode="clip")
        return taken

    def running_max(self, values: NumpyArray) -> NumpyArray:
        return np.maximum.accumulate(values, axis=0)

    tabulate = staticmethod(numpy_groups.tabulate)
    sums_below = staticmethod(numpy_groups.sums_below)
    sums_of_smallest = staticmethod(numpy_groups.sums_of_smallest)

    def count(self, *flags: NumpyArray) -> list[NumpyArray]:
        return list(map(_count, flags))


class NumpyBackend(Backend):
    name = "numpy"
    version = np.__version__
    ops = _NumpyPrimitives(_Namespace())
    # Past the cache: with smaller tiles, threads spend their time handing over the interpreter.
    _cpu_plan = Plan(1 << 19)
