"""Per-block tallies, summed for each cell."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

_BLOCKS_AT_A_TIME = 2_000


class Field(IntEnum):
    """The last axis of a tally. All but UNSETTLED are stored, in this order."""

    REJECTIONS = 0
    UNDEFINED = 1
    COVERED = 2
    WIDTH = 3
    UNSETTLED = 4  # runs that a shortcut could not decide, and that REJECTIONS leaves out


class Totals:
    """Sums over the blocks of each cell, of a size that does not grow with the runs."""

    def __init__(self, settings: Mapping[str, Any], block_sizes: Mapping[str, int]) -> None:
        """The cells are known by their labels."""
        self.settings, self.labels = settings, list(block_sizes)
        self._places = {label: place for place, label in enumerate(block_sizes)}
        self._block_sizes = np.fromiter(block_sizes.values(), int)
        shape = (len(self.labels), len(settings["methods"]), len(settings["alpha"]))
        self.runs, self.blocks, self._runs_squared = np.zeros((3, shape[0], 1, 1), int)
        self.sums, self._squares, self._products = np.zeros((3, *shape, int(Field.UNSETTLED)))
        self._waiting: list[tuple[int, int, np.ndarray]] = []
        self._waiting_blocks = 0

    def add(self, label: str, runs: int, tallies: np.ndarray) -> None:
        """Tallies of shape (blocks, methods, alphas, fields); only the last block can be short."""
        self._waiting.append((self._places[label], runs, tallies))
        self._waiting_blocks += len(tallies)
        if self._waiting_blocks > _BLOCKS_AT_A_TIME:
            self.catch_up()

    def catch_up(self) -> None:
        if not self._waiting:
            return
        places, runs, pieces = zip(*self._waiting, strict=True)
        self._waiting, self._waiting_blocks = [], 0
        counts, tallies = np.array(list(map(len, pieces))), np.concatenate(pieces)
        ends, full = np.cumsum(counts), self._block_sizes[list(places)]
        sizes = np.repeat(full, counts)[:, None, None]
        sizes[ends - 1, 0, 0] = runs - full * (counts - 1)
        for total, terms in (
            (self.runs, sizes),
            (self.blocks, np.ones_like(sizes)),
            (self._runs_squared, sizes * sizes),
            (self.sums, tallies),
            (self._squares, tallies * tallies),
            (self._products, tallies * sizes[..., None]),
        ):
            np.add.at(total, list(places), np.add.reduceat(terms, ends - counts))

    def share(
        self, field: Field, among: np.ndarray, resampled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A field's share of `among` runs, and its standard error.

        Runs of a block share replicates and so are correlated, which shows in the spread of the
        blocks. The true error is never below the binomial one, so neither is this estimate.
        """
        sums, squares, products = (
            array[..., field] for array in (self.sums, self._squares, self._products)
        )
        share, mean = sums / among, sums / self.runs
        spread = squares - 2 * mean * products + mean**2 * self._runs_squared
        between = spread * self.blocks / (self.blocks - 1) / np.square(among, dtype=float)
        between = np.where(self.blocks > 1, between * resampled, 0)
        return share, np.sqrt(np.maximum(share * (1 - share) / among, between))
