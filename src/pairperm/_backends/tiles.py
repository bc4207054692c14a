"""How work is cut to fit a cache or a GPU's memory. No result depends on the cut."""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from pairperm._backends.base import Backend, even_split, setting
from pairperm._errors import UnavailableError

Value = TypeVar("Value")

# Bytes that one element of a tile can cost: a dozen float64 temporaries, and room to spare.
_BYTES_PER_ELEMENT = 128
# A CPU batch holds this many tiles' worth of data: enough to dwarf the interpreter's overhead.
_TILES_PER_BATCH = 2
# Replicates between two looks at which runs are still open.
_STAGE = 255
# Loops over fewer replicates are so slow that very wide data do better with larger draws.
_FEWEST_REPLICATES = 32


@dataclass(frozen=True)
class Tiling:
    """Elements per tile, and whether a tile is meant for a cache or fills a device."""

    elements: int
    cached: bool

    @property
    def batch_elements(self) -> int:
        return self.elements * (_TILES_PER_BATCH if self.cached else 1)

    def blocks(self, rows: int, width: int, replicates: int) -> int:
        """The most blocks of `rows` data sets, `width` values each, for one call."""
        if self.cached:
            return max(1, self.batch_elements // (max(rows, min(replicates, 64)) * width))
        return max(1, self.elements // (max(rows, width) * max(replicates, width)))

    def replicates(self, total: int, blocks: int, rows: int, width: int) -> int:
        """How many replicates to draw at a time for each block."""
        most = self.batch_elements // (blocks * width)
        if self.cached:
            most = max(most, min(_FEWEST_REPLICATES, 4 * most))
        if self.cached and rows * blocks * _STAGE > self.elements:
            most = min(most, _STAGE)
        return even_split(total, most)

    def capacity(self, per_row: int) -> int:
        """How many data sets go into one tile."""
        return max(1, self.elements // per_row)


class Budget:
    """A backend's tiling, halved for good whenever the device runs out of memory."""

    def __init__(self, backend: Backend, megabytes: int | None) -> None:
        self.backend = backend
        self._lock = threading.Lock()
        memory = megabytes << 20 if megabytes else backend.free_memory()
        if memory is None:
            self.tiling = Tiling(backend.tile, cached=True)
        else:
            # A power of two, so that small changes in free memory compile nothing new.
            elements = min(max(1, memory // _BYTES_PER_ELEMENT), 1 << 30)
            self.tiling = Tiling(1 << (elements.bit_length() - 1), cached=False)

    def attempt(self, work: Callable[[Tiling], Value]) -> Value:
        while True:
            tiling = self.tiling
            try:
                return work(tiling)
            except Exception as error:
                if not self.backend.is_out_of_memory(error):
                    raise
                if tiling.elements <= 1024:
                    raise UnavailableError(
                        f"The {self.backend.name} backend ran out of memory on its smallest "
                        "batch. Free the device, or lower block_size or the number of subjects."
                    ) from error
            with self._lock:
                if self.tiling == tiling:
                    self.tiling = Tiling(tiling.elements // 2, tiling.cached)


_budget = functools.cache(Budget)


def budget_of(backend: Backend) -> Budget:
    """One budget for the process, so that it runs out of memory once and not in every call."""
    return _budget(backend, setting("PAIRPERM_MEMORY_MB"))
