"""Per-block tallies, summed for each cell."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pairperm._simulation.table.tallies import Field, tally_shape

_VALUES_AT_A_TIME = 100_000


class Sums(NamedTuple):
    """Sums over blocks, with a row for each range of runs."""

    runs: np.ndarray
    blocks: np.ndarray
    runs_squared: np.ndarray
    tallies: np.ndarray
    squares: np.ndarray
    products: np.ndarray  # of the tallies with their blocks' runs
    covered_by_undefined: np.ndarray


def sums_of(pieces: Sequence[np.ndarray], runs: Sequence[int], block_sizes: Any) -> Sums:
    """Sum the tallies of ranges of so many runs, in which only the last block can be short."""
    counts, tallies = np.array(list(map(len, pieces))), np.concatenate(pieces)
    ends, full = np.cumsum(counts), np.asarray(block_sizes)
    sizes = np.repeat(full, counts)[:, None, None]
    sizes[ends - 1, 0, 0] = np.asarray(runs) - full * (counts - 1)
    terms = (
        sizes, np.ones_like(sizes), sizes * sizes, tallies, tallies * tallies,
        tallies * sizes[..., None], tallies[..., Field.COVERED] * tallies[..., Field.UNDEFINED],
    )  # fmt: skip
    return Sums(*(np.add.reduceat(one, ends - counts) for one in terms))


class Totals:
    """Sums over the blocks of each cell, of a size that does not grow with the runs."""

    def __init__(self, settings: Mapping[str, Any], block_sizes: Mapping[str, int]) -> None:
        """Start empty totals for cells that are known by their labels."""
        self.settings, self.labels = settings, list(block_sizes)
        self._places = {label: place for place, label in enumerate(block_sizes)}
        self.block_sizes = np.fromiter(block_sizes.values(), int)
        shape = (len(self.labels), *tally_shape(settings))
        self.runs, self.blocks, self._runs_squared = np.zeros((3, shape[0], 1, 1), int)
        self.sums, self._squares, self._products = np.zeros((3, *shape))
        self._covered_by_undefined = np.zeros(shape[:-1])
        self._waiting: list[tuple[int, int, np.ndarray]] = []
        self._waiting_values = 0

    def add(self, label: str, runs: int, tallies: np.ndarray) -> None:
        """Add tallies of shape (blocks, methods, alphas, fields).

        Only the last block can be short.
        """
        self._waiting.append((self._places[label], runs, tallies))
        self._waiting_values += tallies.size
        if self._waiting_values > _VALUES_AT_A_TIME:
            self.catch_up()

    def catch_up(self) -> None:
        if not self._waiting:
            return
        places, runs, pieces = zip(*self._waiting, strict=True)
        self._waiting, self._waiting_values = [], 0
        self._merge(list(places), sums_of(pieces, runs, self.block_sizes[list(places)]))

    def add_sums(self, labels: Sequence[str], sums: Sums) -> None:
        self._merge([self._places[label] for label in labels], sums)

    def _merge(self, places: list[int], sums: Sums) -> None:
        totals = Sums(
            self.runs, self.blocks, self._runs_squared, self.sums, self._squares, self._products,
            self._covered_by_undefined,
        )  # fmt: skip
        for total, more in zip(totals, sums, strict=True):
            np.add.at(total, places, more)

    def mean(
        self, field: int, among: np.ndarray, resampled: np.ndarray, of_squares: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a field's mean over `among` runs, and its standard error.

        A run adds 0 or 1, or else the field `of_squares` has the sum of its squares. Runs of a
        block share replicates and so are correlated, which shows in the spread of the blocks. The
        true error is never below that of independent runs, so neither is this estimate.
        """
        sums, squares, products = (
            array[..., field] for array in (self.sums, self._squares, self._products)
        )
        share, among_squared = sums / among, self._runs_squared
        if field == Field.COVERED:  # a share of the defined runs, whose number varies too
            products = products - self._covered_by_undefined
            among_squared = (
                among_squared + (self._squares - 2 * self._products)[..., Field.UNDEFINED]
            )
        spread = squares - 2 * share * products + share**2 * among_squared
        between = spread * self.blocks / (self.blocks - 1) / np.square(among, dtype=float)
        between = np.where(self.blocks > 1, between * resampled, 0)
        within = share * (1 - share)
        if of_squares is not None:
            within = self.sums[..., of_squares] / among - share * share
        return share, np.sqrt(np.maximum(within / among, between))
