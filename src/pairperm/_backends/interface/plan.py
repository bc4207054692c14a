"""How work is cut to suit a device. The layers above follow a plan, and no result depends on it."""

from dataclasses import dataclass, replace

# A CPU batch holds this many tiles' worth of data: enough to dwarf the interpreter's overhead.
_TILES_PER_BATCH = 2
# The tiles of all threads together, and the least that is still quick for one.
_ALL_THREADS, _SMALLEST_SHARE = 1 << 22, 1 << 17
# Replicates between two looks at which runs are still open.
_STAGE = 255
# Loops over fewer replicates are so slow that very wide data do better with larger draws.
_FEWEST_REPLICATES = 32
# Bytes for one replicate statistic of a tile. benchmarks/gpu_budget.py measures the peaks.
_BYTES_PER_ELEMENT = 32
# Holding replicates in float64, and sorting them, takes this many times as much.
_HELD = 4
_HOST_BATCH = 1 << 21
REMOTE_TASK_SECONDS = 0.17  # what `remote_task` takes on a common core


def even_split(total: int, most: int) -> int:
    """Return the size of the fewest equal pieces, none over `most`, that cover `total`."""
    pieces = -(-total // max(1, most))
    return -(-total // pieces)


@dataclass(frozen=True)
class Plan:
    """Tiles that fit a cache, or with `filling`, tiles that fill a device's memory."""

    tile: int  # replicate statistics that are evaluated at a time
    _cached: bool = True
    # Whether the first call of each shape is slow, so that shapes are padded to be few.
    warms_up: bool = False
    lanes: int = 1  # loops run fastest over a multiple of this many replicates

    def filling(self, memory: int) -> "Plan":
        # A power of two, so that small changes in free memory compile nothing new.
        elements = min(max(1, memory // _BYTES_PER_ELEMENT), 1 << 30)
        return replace(self, tile=1 << (elements.bit_length() - 1), _cached=False)

    def on_threads(self, threads: int) -> "Plan":
        """Shrink the tiles for many threads, each of which holds a batch."""
        share = _ALL_THREADS >> (threads - 1).bit_length()
        return replace(self, tile=min(self.tile, max(share, _SMALLEST_SHARE)))

    @property
    def batch(self) -> int:
        """Return the number of data values in one call."""
        return self.tile * (_TILES_PER_BATCH if self._cached else 1)

    @property
    def stops_early(self) -> bool:
        """Return whether to stop work on rows that are decided.

        Finding them would make a GPU wait.
        """
        return self._cached

    @property
    def remote_task(self) -> float:
        """Return the least work, in replicate statistics, that is worth sending to a worker."""
        return 3e7 if self._cached else 3e9

    @property
    def longest_call(self) -> float:
        """Return the most work for one call, since Ctrl-C and checkpoints wait for its end.

        It is a few seconds of one core, or of a T4 by the estimate of benchmarks/gpu_plans.py.
        """
        return 8e8 if self._cached else 4e9

    @property
    def on_host(self) -> int:
        """Return the most values that a call may hand to the host, however large the device is."""
        return 2 * min(self.batch, _HOST_BATCH)

    @property
    def compiling(self) -> float:
        """Return the work, in replicate statistics, that takes as long as one compilation."""
        return 2e9 if self._cached else 1e10

    def padded(self, size: int) -> int:
        """Round a size up to one that similar sizes share."""
        if not self.warms_up or size == 1:
            return size
        step = max(4, 1 << max(0, (size - 1).bit_length() - 2))
        return -(-size // step) * step

    def steady(self, needed: int, usual: int) -> int:
        """Return the size for one call of a series, in which other calls need up to `usual`."""
        return usual if self.warms_up else needed

    def coarse(self, size: int, most: int) -> int:
        """Round a size up, to at most `most`, to one that very different sizes share."""
        power_of_four = 4 ** max(1, -(-(size - 1).bit_length() // 2))
        return min(most, power_of_four) if self.warms_up else size

    def shared_out(self, blocks: int, workers: int) -> int:
        """Return the most of a study's blocks for one call, so that no thread is left idle."""
        return blocks if self._cached and self.warms_up else -(-blocks // workers)

    def blocks(self, rows: int, width: int, replicates: int, held: bool = False) -> int:
        """Return the most blocks of `rows` data sets for a call.

        With `held`, the call keeps all its replicates in memory.
        """
        if self._cached:
            width = max(width, replicates // 8) if held else width
            return max(1, self.batch // (max(rows, min(replicates, 64)) * width))
        per_row = replicates * (_HELD if held else 1) + 2 * width
        per_block = rows * per_row + width * replicates
        return max(1, self.tile // per_block)

    def stage(self, total: int, blocks: int, rows: int, width: int) -> int:
        """Return how many replicates to draw at a time for each block."""
        most = self.batch // (blocks * width)
        if self._cached:
            most = max(most, min(_FEWEST_REPLICATES, 4 * most))
        if self._cached and rows * blocks * _STAGE > self.tile:
            most = min(most, _STAGE)
        size = even_split(total, most)
        return size + -size % self.lanes if size > self.lanes else size

    def draws_at_once(self, total: int, blocks: int, width: int) -> bool:
        """Return whether to draw all replicates at once, to avoid joining their stages."""
        return total * blocks * width <= self.batch * (4 if self._cached else 1)

    def rows(self, per_row: int) -> int:
        """Return how many data sets go into one tile."""
        return max(1, self.tile // per_row)
