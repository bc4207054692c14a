"""What the upper layers ask of an array library beyond the array API, with eager defaults."""

import os
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeAlias, TypeVar

import numpy as np

from pairperm._errors import InputError, whole_number

Array: TypeAlias = Any
State = TypeVar("State")


def setting(name: str) -> int | None:
    """A positive whole number from the environment, if it is set."""
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    if not text.isdecimal():
        raise InputError(f"{name} must be a whole number of at least 1, not {text!r}.")
    return whole_number(name, int(text), 1)


def even_split(total: int, most: int) -> int:
    """The size of the fewest equal pieces, none over `most`, that cover `total`."""
    pieces = -(-total // max(1, most))
    return -(-total // pieces)


class Backend:
    """An array library and the device it computes on."""

    name: str
    version: str
    xp: Any
    special: Any  # holds betainc and ndtri
    device: Any = None
    device_name = "CPU"
    on_gpu = False
    compiles = False  # if so, every new shape costs a compilation
    lanes = 1  # loops run fastest over a multiple of this many replicates
    tile = 1 << 17  # replicate statistics in one tile on a CPU

    def scope(self) -> AbstractContextManager[Any]:
        """The per-thread settings under which arrays are made and used."""
        # Zero variances divide by zero on purpose.
        return np.errstate(all="ignore")

    def run(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        """Call kernel(self, static, *arrays), compiled where the library compiles."""
        with self.scope():
            return kernel(self, static, *arrays)

    def to_device(self, values: Any) -> Array:
        with self.scope():
            return self.xp.asarray(np.asarray(values), device=self.device)

    def to_host(self, array: Array) -> np.ndarray:
        """Wait for an array and copy it to the host."""
        return np.asarray(array)

    def like(self, values: np.ndarray, model: Array) -> Array:
        """Host values as an array of this library on the device of `model`."""
        with self.scope():
            return self.xp.asarray(values, device=model.device)

    def arange(self, stop: int, dtype: Any = None) -> Array:
        return self.xp.arange(stop, dtype=dtype, device=self.device)

    def synchronise(self) -> None:
        """Wait for all work queued on the device."""

    def threads(self) -> int:
        """How many host threads should feed the device."""
        if self.on_gpu:
            return 1
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return setting("PAIRPERM_THREADS") or cores or 1

    def free_memory(self) -> int | None:
        """Free bytes on a GPU; None on a CPU, which wants cache-sized tiles instead."""
        return None

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)

    def padded(self, size: int) -> int:
        """A size to pad to, so that similar shapes share one compilation."""
        if not self.compiles or size == 1:
            return size
        step = max(4, 1 << max(0, (size - 1).bit_length() - 2))
        return -(-size // step) * step

    def largest(self, sizes: Array, limit: int) -> int:
        """An upper bound of `sizes`: the least one if that takes no wait for a device."""
        return limit if self.compiles or self.on_gpu else int(self.xp.max(sizes))

    def fold(
        self, count: int, step: Callable[[Any, State], State], state: State, unroll: int = 1
    ) -> State:
        """A loop that stays inside a compiled function, which may fuse `unroll` steps."""
        for index in range(count):
            state = step(index, state)
        return state

    def join(self, count: int, piece: Callable[[Any], Array]) -> Array:
        """piece(0), ..., piece(count - 1), joined along their last axis."""
        return self.xp.concat([piece(index) for index in range(count)], axis=-1)

    def map_rows(
        self,
        function: Callable[[Sequence[Array], Sequence[Array]], Array],
        by_row: Sequence[Array],
        by_block: Sequence[Array],
        capacity: int,
        needed: Array | None = None,
    ) -> Array:
        """Apply `function` to tiles of at most `capacity` rows in all.

        `by_row` have the axes (blocks, rows, ...) and `by_block` (blocks or 1, ...). Rows from
        `needed` on may be skipped.
        """
        blocks, rows = by_row[0].shape[:2]
        height, depth = even_split(rows, capacity), even_split(blocks, capacity // rows)

        def group(first: int) -> Array:
            own = slice(first, min(first + depth, blocks))
            shared = [array[own, ...] if array.shape[0] > 1 else array for array in by_block]
            tiles = [
                function(
                    [array[own, row : min(row + height, rows), ...] for array in by_row], shared
                )
                for row in range(0, rows, height)
            ]
            return tiles[0] if len(tiles) == 1 else self.xp.concat(tiles, axis=1)

        return self.xp.concat([group(first) for first in range(0, blocks, depth)], axis=0)

    def less_square(self, minuend: Array | float, root: Array) -> Array:
        """minuend − root², in one new array."""
        return minuend - root * root

    def sqrt_in_place(self, values: Array) -> Array:
        return self.xp.sqrt(values)

    def tan(self, angle: Array) -> Array:
        """For angles between −π/2 and π/2."""
        return self.xp.tan(angle)

    def count(self, flags: Array) -> Array:
        """The number of true flags along the last axis, as int32."""
        xp = self.xp
        return xp.sum(xp.astype(flags, xp.int32), axis=-1, dtype=xp.int32)

    def count_both(self, first: Array, second: Array) -> Array:
        """The counts of two sets of flags, along a new last axis."""
        return self.xp.stack((self.count(first), self.count(second)), axis=-1)

    def running_max(self, values: Array) -> Array:
        """The largest value so far along the first axis."""
        xp, step = self.xp, 1
        while step < values.shape[0]:
            later = xp.maximum(values[step:, ...], values[:-step, ...])
            values, step = xp.concat((values[:step, ...], later), axis=0), 2 * step
        return values

    def invert(self, permutation: Array) -> Array:
        return self.xp.argsort(permutation)

    def smallest(self, keys: Array, count: Array) -> Array:
        """Flag the `count` smallest of the distinct keys along axis -2."""
        xp = self.xp
        ordered = xp.sort(keys.mT, axis=-1, stable=False).mT
        last = xp.maximum(count - 1, xp.zeros_like(count))
        last = xp.broadcast_to(last, (*keys.shape[:-2], 1, keys.shape[-1]))
        return keys <= xp.take_along_axis(ordered, last, axis=-2)
