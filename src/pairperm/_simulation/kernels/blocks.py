"""Blocks of runs, from any cells of one shape, as the arrays that a kernel takes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends import Array
from pairperm._backends.interface.tree import Outline
from pairperm._random.streams import block_keys, derive_key
from pairperm._simulation.description.experiment import Cell, Settings, Span
from pairperm._simulation.description.population import as_if_normal, on_observed, symmetric_root


class Parameters(NamedTuple):
    rho: Array
    variance_ratio: Array
    delta: Array
    spread: Array
    root_xx: Array
    root_xy: Array
    root_yy: Array
    step: Array
    dependence: Array
    on_itself: Array
    truth: Array  # mean(x) − mean(y), if the study needs it
    # The fields of a Calibration.
    x_centre: Array
    x_scale: Array
    y_centre: Array
    y_scale: Array
    x_cutoff: Array
    y_cutoff: Array


def _parameters(cell: Cell, settings: Settings) -> tuple[float, ...]:
    """Return a cell's numbers in the order of the fields of `Parameters`."""
    return (
        cell.rho,
        cell.variance_ratio,
        cell.delta,
        math.sqrt(cell.variance_ratio),
        *symmetric_root(cell.rho, cell.variance_ratio),
        cell.round_to,
        cell.missing_dependence,
        cell.missing_self,
        cell.truth if settings.needs_truth else math.nan,
        *(on_observed if cell.on_observed else as_if_normal)(cell.values, cell.mechanism),
    )


def _own_numbers(cell: Cell) -> list[float]:
    return [value for _, value in cell.own if isinstance(value, float)]


class Blocks(NamedTuple):
    """A row for each block. Two arrays are two transfers; the properties name their columns."""

    words: Array
    numbers: Array

    @classmethod
    def of(cls, spans: Sequence[Span], settings: Settings, rows: int) -> "Blocks":
        starts, stops = np.array([(span.start, span.stop) for span in spans]).T
        counts = -(-(stops - starts) // rows)
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        first = np.repeat(starts, counts) + within * rows
        runs = np.minimum(rows, np.repeat(stops, counts) - first)
        keys, sizes, numbers = (
            np.repeat(np.asarray(column), counts, axis=0)
            for column in (
                np.concatenate([derive_key(settings.seed, span.cell.label) for span in spans]),
                [span.cell.sizes or (span.cell.n, 0, 0) for span in spans],
                [(*_parameters(span.cell, settings), *_own_numbers(span.cell)) for span in spans],
            )
        )
        words = (keys, block_keys(keys, first // rows), first, runs, sizes)
        return cls(np.column_stack(words).astype(np.uint32), numbers)

    @classmethod
    def outline(cls, count: int, own_numbers: int) -> "Blocks":
        words: Any = Outline((count, 9), np.dtype(np.uint32))
        numbers: Any = Outline((count, len(Parameters._fields) + own_numbers), np.dtype(float))
        return cls(words, numbers)

    def padded(self, start: int, needed: int, size: int) -> "Blocks":
        """Take some of the blocks, and repeat the last so that the call compiles nothing new."""
        chosen = start + np.minimum(np.arange(size), needed - 1)
        return Blocks(self.words[chosen], self.numbers[chosen])

    @property
    def data_keys(self) -> Array:
        return self.words[:, 0:2]

    @property
    def replicate_keys(self) -> Array:
        return self.words[:, 2:4]

    @property
    def first_run(self) -> Array:
        return self.words[:, 4:5]

    @property
    def runs(self) -> Array:
        """Return how many of the block's rows count."""
        return self.words[:, 5:6]

    def sizes(self, xp: Any) -> tuple[Array, ...]:
        """Return the sizes before any value is lost, each of shape (blocks, 1, 1)."""
        return xp.unstack(xp.astype(self.words[:, None, None, 6:9], xp.int32), axis=-1)

    def parameters(self, xp: Any) -> Parameters:
        """Return the cells' parameters, each of shape (blocks, 1, 1)."""
        return Parameters(*self._columns(xp)[: len(Parameters._fields)])

    def own_numbers(self, xp: Any) -> tuple[Array, ...]:
        return self._columns(xp)[len(Parameters._fields) :]

    def _columns(self, xp: Any) -> tuple[Array, ...]:
        return xp.unstack(self.numbers[:, None, None, :], axis=-1)
