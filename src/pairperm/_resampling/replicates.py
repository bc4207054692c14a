"""Counting the replicates on each side of the observed statistic, tile by tile."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pairperm._backends import Array, Backend
from pairperm._backends.tiles import Tiling
from pairperm._random.streams import Stream
from pairperm._resampling.outcomes import Evaluate, Resampled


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

    def _stages(self, test: Resampled) -> tuple[int, int]:
        """The number of stages, and the replicates in each."""
        blocks, rows = test.statistic.shape
        size = self.tiling.replicates(self.total, blocks, rows, self.width)
        if size > self.backend.lanes:
            size += -size % self.backend.lanes
        return -(-self.total // size), size

    def _stream(self, stage: Any, size: int) -> Stream:
        numbers = self.backend.arange(size, self.backend.xp.uint32) + (self.first + stage * size)
        return Stream(self.backend, self.keys, numbers[None, :])

    def values(self, test: Resampled, evaluate: Evaluate | None = None) -> Array:
        """The replicate statistics themselves, along the last axis."""
        stages, size = self._stages(test)
        tiles = _Tiles(self.backend, test, test.operands, self.tiling.capacity(size * test.cost))

        def stage(index: Any) -> Array:
            return tiles.map(evaluate or test.evaluate, test.draw(self._stream(index, size)))

        return self.backend.join(stages, stage)[..., : self.total]

    def count(
        self, test: Resampled, is_open: Callable[[Array, Array], Array] | None = None
    ) -> tuple[Array, Array]:
        """How many replicates lie above the statistic, and how many below. The rest tie.

        A row for which is_open(above, below) turns false may get no further replicates.
        """
        backend, xp = self.backend, self.backend.xp
        stages, size = self._stages(test)
        bounds = (test.statistic + test.tolerance, test.statistic - test.tolerance)
        columns = [xp.astype(bound, test.operands[0].dtype)[..., None] for bound in bounds]
        tiles = _Tiles(
            backend, test, (*columns, *test.operands), self.tiling.capacity(size * test.cost)
        )
        stop = self.first + self.total if self.stop is None else self.stop
        overruns = self.stop is not None or stages * size > self.total

        def stage(index: Any, counts: Array) -> Array:
            stream = self._stream(index, size)

            def count_tile(operands: Sequence[Array], drawn: Sequence[Array]) -> Array:
                values = test.evaluate(operands[2:], drawn)
                sides = [values > operands[0], values < operands[1]]
                if overruns:
                    sides = [side & (stream.rows < stop) for side in sides]
                return backend.count_both(*sides)

            if is_open is None or stages == 1:
                return counts + tiles.map(count_tile, test.draw(stream))
            still_open = is_open(counts[..., 0], counts[..., 1])
            return counts + tiles.map_open(count_tile, test.draw(stream), still_open)

        zeros = xp.zeros((*test.statistic.shape, 2), dtype=xp.int32, device=backend.device)
        counts = backend.fold(stages, stage, zeros)
        return counts[..., 0], counts[..., 1]


class _Tiles:
    """A test's operands, to be handed to a function a tile at a time."""

    def __init__(
        self, backend: Backend, test: Resampled, operands: Sequence[Array], capacity: int
    ) -> None:
        xp = backend.xp
        self.backend, self.capacity = backend, capacity
        self.blocks, self.rows = test.statistic.shape
        self.varies = [operand.shape[:2] == test.statistic.shape for operand in operands]
        self.shared = [a for a, varies in zip(operands, self.varies, strict=True) if not varies]
        self.flat = [
            xp.reshape(operand, (self.blocks * self.rows, -1))
            for operand in itertools.compress(operands, self.varies)
        ]

    def map(
        self,
        function: Evaluate,
        drawn: Sequence[Array],
        flat: Sequence[Array] | None = None,
        needed: Array | None = None,
    ) -> Array:
        def on_tile(by_row: Sequence[Array], by_block: Sequence[Array]) -> Array:
            own, shared = iter(by_row), iter(by_block)
            operands = [next(own if varies else shared) for varies in self.varies]
            return function(operands, list(shared))

        by_row = [
            self.backend.xp.reshape(a, (self.blocks, -1, a.shape[-1])) for a in flat or self.flat
        ]
        return self.backend.map_rows(on_tile, by_row, [*self.shared, *drawn], self.capacity, needed)

    def map_open(self, function: Evaluate, drawn: Sequence[Array], is_open: Array) -> Array:
        """Move the open rows of each block to its front, and map over those. The rest give 0."""
        backend, xp = self.backend, self.backend.xp
        opened = xp.cumulative_sum(xp.astype(is_open, xp.int64), axis=1)
        height = max(1, backend.largest(opened[:, -1], self.rows))
        if height > 0.9 * self.rows and not backend.compiles:
            return self.map(function, drawn)
        block = backend.arange(self.blocks)[:, None]
        place = xp.where(is_open, opened - 1, opened[:, -1:] + backend.arange(self.rows) - opened)
        order = backend.invert(xp.reshape(place + block * self.rows, (-1,)))
        order = xp.reshape(xp.reshape(order, is_open.shape)[:, :height], (-1,))
        moved = [xp.take(operand, order, axis=0) for operand in self.flat]
        result = self.map(function, drawn, moved, xp.max(opened[:, -1]))
        back = xp.reshape(xp.where(is_open, place, 0) + block * height, (-1,))
        result = xp.take(xp.reshape(result, (self.blocks * height, -1)), back, axis=0)
        return xp.where(is_open[..., None], xp.reshape(result, (*is_open.shape, -1)), 0)
