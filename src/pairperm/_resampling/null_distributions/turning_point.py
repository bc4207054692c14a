"""The shift at which a large exact test begins to reject, found without a new list for each shift.

The classes of equal values are the same at every shift, as long as x and y are kept apart. A sample
of the longer list finds the neighbourhood. Two passes over all of it confirm that, and bisection
then goes on with only those entries that count differently at its two ends.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from statistics import NormalDist

import numpy as np

from pairperm._backends import host
from pairperm._backends.interface.tree import map_arrays
from pairperm._backends.machine.threads import single_threaded_blas
from pairperm._resampling.null_distributions.enumeration import Counted, Structure, tie_classes
from pairperm._resampling.null_distributions.exact import MAX_CLASSES
from pairperm._resampling.null_distributions.features import Features
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Permuted
from pairperm._resampling.statistics.search import bounded
from pairperm._resampling.statistics.ties import part_values, tied_parts, tolerance_of

_SAMPLE = _CELLS = 1 << 15
_TILE = 1 << 16
_GRID = 16  # few statistics are larger
# In standard errors: how far the sample's answer may lie from the guess, and from the truth.
_REACH, _SAMPLING_ERROR = 4.0, 0.002
_NEWTON_STEPS = 4


def _step_function(
    edges: np.ndarray, heights: np.ndarray, calls: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function heights[searchsorted(edges, points)], on a grid where that pays."""

    def search(points: np.ndarray) -> np.ndarray:
        return heights[np.searchsorted(edges, points)]

    if calls < 4 * _CELLS:
        return search

    def cell(points: np.ndarray) -> np.ndarray:
        """Find a point's cell.

        It never falls as the point rises, so a cell without an edge is flat.
        """
        within = np.fmax(np.fmin(points, _GRID), -_GRID)
        return ((within + _GRID) * (_CELLS / 2 / _GRID)).astype(np.intp)

    grid = heights[np.searchsorted(cell(edges), np.arange(_CELLS + 1))]
    grid[cell(edges)] = -1

    def read(points: np.ndarray) -> np.ndarray:
        found = grid.take(cell(points))
        unknown = np.flatnonzero(found < 0)
        found[unknown] = search(points[unknown])
        return found

    return read


class ShiftedDistribution:
    """One tail of one feature's exact null distribution, at any distance along a line of shifts."""

    def __init__(
        self, features: Features, data_at: Callable[[float], Data], upper: bool, guess: float
    ) -> None:
        self._features, self._data_at, self._guess = features, data_at, guess
        self._direction = 1 if upper else -1
        data, uses = features.data, features.uses
        n1, n2, n3 = (int(n[0]) for n in (data.n1 * uses.pairs, data.n2, data.n3))
        n2, n3 = (n2, n3) if uses.unpaired[0] else (0, 0)
        pairs, pair_sizes = tie_classes(data.differences[0, :n1])
        (x, x_sizes), (y, y_sizes) = map(tie_classes, np.split(data.reassigned[0, : n2 + n3], [n2]))
        self._structure = Structure(0, pair_sizes, x_sizes + y_sizes, min(n2, n3))
        self._members = (pairs, np.r_[x, y + n2])  # the position of one value of each class

    def is_worthwhile(self) -> bool:
        """Return whether the lists are long, and their counts need no more memory than sums."""
        parts = (self._structure.pairs, self._structure.unpaired)
        fits = all(math.prod(size + 1 for size in sizes) < 2**53 for sizes in parts)
        return fits and _SAMPLE < self._structure.length(MAX_CLASSES) < math.inf

    def _list(self) -> None:
        lists = [Counted(self._structure, flips) for flips in (True, False)]
        self._long = int(len(lists[1].weights) > len(lists[0].weights))
        self._weights, self._multiples = lists[self._long].weights, lists[self._long].multiples
        self._short_weights = lists[1 - self._long].weights

    def _extremes(self, distance: float, multiples: np.ndarray | None) -> np.ndarray:
        """Return, for entries of the longer list, the other list's weight that is in the tail."""
        ops, data = host().ops, map_arrays(lambda array: array[None], self._data_at(distance))
        test = self._features.statistic(ops, data)
        assert isinstance(test, Permuted)
        tied, formulas = tied_parts(ops, data, test), (test.pairs.formula, test.unpaired.formula)

        def values(which: int, multiples: np.ndarray | None) -> Iterator[np.ndarray]:
            own, members = tied[which], self._members[which]
            terms = np.array([one[0, 0, members] for one in own.terms.values()], float)
            tiles: Iterable[np.ndarray]
            if multiples is None:
                tiles = self._structure.sums_in_pieces(terms, which == 0, _TILE)
            else:
                tiles = np.array_split(terms @ multiples, 1 + multiples.shape[1] // _TILE, axis=1)
            for tile in tiles:
                sums = zip(own.terms, tile.astype(data.x.dtype, copy=False), strict=True)
                named = {name: one[None, None] for name, one in sums}
                found = np.ravel(part_values(ops, formulas[which], own, named))
                yield self._direction * bounded(np, found)

        short = np.concatenate([*values(1 - self._long, None)])
        order = np.argsort(short)
        from_top = np.append(np.cumsum(self._short_weights[order][::-1])[::-1], 0)
        least = bounded(np, self._direction * test.statistic - tolerance_of(np, data, test))
        least = np.asarray(least).item()
        length = len(self._weights) if multiples is None else multiples.shape[1]
        weight_at = _step_function(short[order], from_top, length)
        return np.concatenate([weight_at(least - tile) for tile in values(self._long, multiples)])

    def _estimate(self, most: float) -> float:
        totals = np.cumsum(self._weights)
        # Uneven steps, since even ones would fall in with the list's own periods.
        steps = np.arange(_SAMPLE)
        points = (steps + steps * math.sqrt(2) % 1) * totals[-1] / _SAMPLE
        entries, counts = np.unique(np.searchsorted(totals, points), return_counts=True)
        multiples, weights = self._multiples(entries), counts * totals[-1] / _SAMPLE
        low, middle, high = self._guess - _REACH, self._guess, self._guess + _REACH
        for turn in itertools.count():
            step = self._newton_step(weights @ self._extremes(middle, multiples), most)
            low, high = (middle, high) if step > 0 else (low, middle)
            if min(abs(step), high - low) < _SAMPLING_ERROR:
                break
            trusts = turn < _NEWTON_STEPS and low < middle + step < high
            middle = middle + step if trusts else (low + high) / 2
        return middle

    def _newton_step(self, tail: float, most: float) -> float:
        """Take a Newton step.

        As a normal score, the tail falls by about 1 for each standard error.
        """
        shares = np.clip(np.array([tail, most]) / float(self._structure.group_size), 1e-99, 0.99)
        return NormalDist().inv_cdf(shares[0]) - NormalDist().inv_cdf(shares[1])

    def turning_point(self, level: float, precision: float) -> float | None:
        """Find the last distance at which the tail is above the level, or return None."""
        with host().scope(), single_threaded_blas():
            self._list()
            most = level * self._structure.group_size
            near = self._estimate(most)
            at_near = self._extremes(near, None)
            way = 1 if (tail := self._weights @ at_near) > most else -1
            step = 1.3 * min(abs(self._newton_step(tail, most)), 0.05) + _SAMPLING_ERROR / 4
            for reach in step * 6.0 ** np.arange(4):
                far = near + way * reach
                at_far = self._extremes(far, None)
                if (self._weights @ at_far > most) != (way > 0):
                    return self._bisect(
                        [near, far][::way], [at_near, at_far][::way], most, precision
                    )
                near, at_near = far, at_far
        return None

    def _bisect(
        self, ends: list[float], extremes: list[np.ndarray], most: float, precision: float
    ) -> float:
        weights, multiples = self._weights, None
        while ends[1] - ends[0] > precision:
            is_undecided = np.flatnonzero(extremes[0] != extremes[1])
            if multiples is not None or 4 * len(is_undecided) < len(weights):
                multiples = (
                    self._multiples(is_undecided)
                    if multiples is None
                    else multiples[:, is_undecided]
                )
                most -= weights @ extremes[0] - weights[is_undecided] @ extremes[0][is_undecided]
                weights, extremes = weights[is_undecided], [side[is_undecided] for side in extremes]
            middle = (ends[0] + ends[1]) / 2
            found = self._extremes(middle, multiples)
            side = int(weights @ found <= most)
            ends[side], extremes[side] = middle, found
        return ends[0]
