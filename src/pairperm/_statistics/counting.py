"""Counting the replicates on each side of the observed statistic, tile by tile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pairperm._backends import Array, Backend
from pairperm._backends.tiles import Tiling
from pairperm._random.streams import Stream
from pairperm._statistics.outcomes import Resampled


def folded(xp: Any, test: Resampled) -> Resampled:
    """The test of |statistic|, whose upper tail is two-sided if the law is symmetric."""
    return replace(
        test,
        statistic=xp.abs(test.statistic),
        evaluate=lambda operands, drawn: xp.abs(test.evaluate(operands, drawn)),
        screen=None,
    )


@dataclass(frozen=True)
class Replicates:
    """`total` replicates of each block, numbered from `first`."""

    backend: Backend
    tiling: Tiling
    keys: Array
    total: int
    width: int  # random values in one replicate
    first: Array | int = 0
    stop: Array | None = None  # if given, replicates from this number on are left out

    def _cut(self, test: Resampled) -> tuple[int, int, int]:
        """The number of stages, the replicates in a stage, and the rows in a tile."""
        blocks, rows = test.statistic.shape
        size = self.tiling.replicates(self.total, blocks, rows, self.width)
        return -(-self.total // size), size, self.tiling.rows(rows, blocks, size * test.cost)

    def _stream(self, stage: Any, size: int) -> Stream:
        numbers = self.backend.arange(size, self.backend.xp.uint32) + (self.first + stage * size)
        return Stream(self.backend, self.keys, numbers[None, :])

    def values(self, test: Resampled, evaluate: Callable[..., Array] | None = None) -> Array:
        """The replicate statistics themselves, along the last axis."""
        stages, size, rows = self._cut(test)
        function = evaluate or test.evaluate

        def stage(index: Any) -> Array:
            drawn = test.draw(self._stream(index, size))
            return self.backend.map_rows(lambda tile: function(tile, drawn), test.operands, rows)

        return self.backend.join(stages, stage)[..., : self.total]

    def count(
        self, test: Resampled, is_open: Callable[[Array, Array], Array] | None = None
    ) -> tuple[Array, Array]:
        """How many replicates lie above the statistic, and how many below. The rest tie.

        A row for which is_open(above, below) turns false gets no further replicates.
        """
        backend, xp = self.backend, self.backend.xp
        stages, size, rows = self._cut(test)
        dtype = test.operands[0].dtype
        bounds = (test.statistic + test.tolerance, test.statistic - test.tolerance)
        operands = (*(xp.astype(bound, dtype)[..., None] for bound in bounds), *test.operands)
        stop = self.first + self.total if self.stop is None else self.stop
        overruns = self.stop is not None or stages * size > self.total

        def stage(index: Any, counts: Array) -> Array:
            stream = self._stream(index, size)
            drawn, wanted = test.draw(stream), stream.rows < stop

            def count_tile(tile: Sequence[Array]) -> Array:
                values = test.evaluate(tile[2:], drawn)
                sides = [values > tile[0], values < tile[1]]
                if overruns:
                    sides = [side & wanted for side in sides]
                return backend.count_both(*sides)

            if is_open is None or stages == 1 or rows == counts.shape[1]:
                return counts + backend.map_rows(count_tile, operands, rows)
            still_open = is_open(counts[..., 0], counts[..., 1])
            return counts + _on_open_rows(backend, count_tile, operands, rows, still_open)

        zeros = xp.zeros((*test.statistic.shape, 2), dtype=xp.int32, device=backend.device)
        counts = backend.fold(stages, stage, zeros)
        return counts[..., 0], counts[..., 1]


def _on_open_rows(
    backend: Backend,
    function: Callable[[Sequence[Array]], Array],
    operands: Sequence[Array],
    size: int,
    is_open: Array,
) -> Array:
    """Move the open rows of each block to its front, and map over those."""
    xp = backend.xp
    blocks, rows = is_open.shape
    opened = xp.cumulative_sum(xp.astype(is_open, xp.int64), axis=1)
    offset = backend.arange(blocks)[:, None] * rows
    place = xp.where(is_open, opened - 1, opened[:, -1:] + backend.arange(rows) - opened) + offset
    place = xp.reshape(place, (-1,))

    def pick(array: Array, index: Array) -> Array:
        return xp.reshape(xp.take(xp.reshape(array, (blocks * rows, -1)), index, axis=0), array.shape)

    order = backend.invert(place)
    moved = [pick(operand, order) for operand in operands]
    return pick(backend.map_rows(function, moved, size, xp.max(opened[:, -1])), place)
