"""Replicates drawn in stages and evaluated in tiles, so that memory is bounded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pairperm._backends import Array, Plan, Primitives, Tiling
from pairperm._backends.interface.primitives import OnTile
from pairperm._backends.interface.tree import arrays_in
from pairperm._random.streams import Stream
from pairperm._resampling.replicates.early_stopping import map_undecided_rows
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Resampled, Scheme


class Counts(NamedTuple):
    """How many replicates lie above the statistic, and how many below. The rest tie."""

    above: Array
    below: Array


class Comparison(NamedTuple):
    """A statistic, and the formula that turns the summaries of a scheme into its replicates."""

    statistic: Array
    tolerance: Array
    formula: Callable[[Any], Array]


@dataclass(frozen=True)
class Replicates:
    """`total` replicates for each block of the data, numbered from `first`."""

    ops: Primitives
    plan: Plan
    data: Data
    keys: Array
    short_keys: bool
    total: int
    first: Array | int = 0
    stop: Array | None = None  # if given, replicates from this number on are left out

    def _cut(self, test: Resampled | Scheme, shape: tuple[int, int]) -> tuple[int, int, Tiling]:
        """Return the number of stages, the replicates in each, and the tiles of a stage."""
        blocks, rows = shape
        size = self.plan.stage(self.total, blocks, rows, test.width or self.data.width)
        return -(-self.total // size), size, Tiling(blocks, rows, self.plan.rows(size * test.cost))

    def _stream(self, stage: Any, size: int) -> Stream:
        numbers = self.ops.arange(size, self.ops.xp.uint32) + (self.first + stage * size)
        return Stream(self.ops, self.keys, numbers[None, :], self.short_keys)

    def values(self, test: Resampled) -> Array:
        """Return the replicate statistics themselves, along the last axis."""
        stages, size, tiling = self._cut(test, test.statistic.shape)

        def evaluate(operands: dict[str, Any], drawn: dict[str, Any]) -> Array:
            return test.evaluate(**operands, **drawn)

        def stage(index: Any) -> Array:
            drawn = test.draw(self._stream(index, size))
            return self.ops.map_rows(evaluate, test.operands, drawn, tiling)

        return self.ops.join(stages, stage)[..., : self.total]

    def summarise(self, test: Resampled, summary: OnTile, by_row: Any) -> Array:
        """Apply summary(all replicates of some rows, those rows of by_row), a tile at a time."""
        (blocks, rows), width = test.statistic.shape, test.width or self.data.width
        tiling = Tiling(blocks, rows, self.plan.rows(self.total * test.cost))
        if not self.plan.draws_at_once(self.total, blocks, width):
            held = (self.values(test), by_row)
            return self.ops.map_rows(lambda arrays, _: summary(*arrays), held, None, tiling)

        def on_tile(arrays: Any, drawn: dict[str, Any]) -> Array:
            operands, own = arrays
            return summary(test.evaluate(**operands, **drawn), own)

        drawn = test.draw(self._stream(0, self.total))
        return self.ops.map_rows(on_tile, (test.operands, by_row), drawn, tiling)

    def count(
        self, test: Resampled, is_undecided: Callable[[Counts], Array] | None = None
    ) -> Counts:
        """Count the replicates.

        A row for which is_undecided turns false may get no further ones.
        """
        scheme = Scheme(test.operands, test.draw, test.evaluate, test.width, test.cost)
        comparison = Comparison(test.statistic, test.tolerance, lambda values: values)
        dtype = arrays_in(test.operands)[0].dtype
        return self.count_together(
            scheme, [comparison], is_undecided and (lambda c: is_undecided(*c)), dtype
        )[0]

    def count_together(
        self,
        scheme: Scheme,
        comparisons: Sequence[Comparison],
        is_undecided: Callable[[list[Counts]], Array] | None,
        dtype: Any,
    ) -> list[Counts]:
        """Count for several statistics, whose replicates have this type and share a scheme."""
        ops, xp, shape = self.ops, self.ops.xp, comparisons[0].statistic.shape
        stages, size, tiling = self._cut(scheme, shape)
        bounds = [
            [xp.astype(end, dtype)[..., None] for end in (value + tolerance, value - tolerance)]
            for value, tolerance, _ in comparisons
        ]
        stop = self.first + self.total if self.stop is None else self.stop
        overruns = self.stop is not None or stages * size > self.total

        def stage(index: Any, counts: list[Counts]) -> list[Counts]:
            stream = self._stream(index, size)

            def count_tile(rows: Any, drawn: dict[str, Any]) -> Array:
                summaries, found = scheme.summarise(**rows[0], **drawn), []
                for comparison, (high, low) in zip(comparisons, rows[1], strict=True):
                    values = comparison.formula(summaries)
                    sides = [values > high, values < low]
                    if overruns:
                        sides = [side & (stream.rows < stop) for side in sides]
                    found += ops.count(*sides)
                return xp.stack(found, axis=-1)

            work = (count_tile, (scheme.operands, bounds), scheme.draw(stream), tiling)
            if is_undecided is None or stages == 1:
                more = ops.map_rows(*work)
            else:
                more = map_undecided_rows(ops, *work, is_undecided(counts))
            return [
                Counts(above + more[..., 2 * place], below + more[..., 2 * place + 1])
                for place, (above, below) in enumerate(counts)
            ]

        zeros = xp.zeros(shape, dtype=xp.int32, device=ops.device)
        return ops.fold(stages, stage, [Counts(zeros, zeros)] * len(comparisons))
