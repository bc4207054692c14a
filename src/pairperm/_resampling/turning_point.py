"""The shift at which a large exact test begins to reject, without listing its law for each shift.

The classes of equal values are the same at every shift, as long as the arms are kept apart. A
sample of the longer list finds the neighbourhood. Two passes over all of it confirm that, and
bisection then goes on with only those entries that count differently at its two ends.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pairperm._backends import host
from pairperm._backends.tree import map_arrays
from pairperm._resampling.data import Data
from pairperm._resampling.enumeration import Counted, Structure, tie_classes
from pairperm._resampling.exact import MAX_CLASSES
from pairperm._resampling.features import Features
from pairperm._resampling.outcomes import Permuted
from pairperm._resampling.search import bounded
from pairperm._resampling.ties import part_values, tied_parts, tolerance_of

_SAMPLE = _TILE = 1 << 15
# In standard errors: how far the sample's answer may lie from the guess, and from the truth.
_REACH, _SAMPLING_ERROR = 4.0, 0.002


class _Classes(NamedTuple):
    """Of one part."""

    members: np.ndarray  # the position of one value of each
    sizes: tuple[int, ...]
    list_sums: Callable[..., tuple[np.ndarray, np.ndarray]]


class ShiftedLaw:
    """One tail of one feature's exact law, at any distance along a line of shifts."""

    def __init__(
        self, features: Features, data_at: Callable[[float], Data], upper: bool, guess: float
    ) -> None:
        self._features, self._data_at, self._guess = features, data_at, guess
        self._direction = 1 if upper else -1
        data, uses = features.data, features.uses
        n1, n2, n3 = (int(n[0]) for n in (data.n1 * uses.pairs, data.n2, data.n3))
        n2, n3 = (n2, n3) if uses.singles[0] else (0, 0)
        pairs, pair_sizes = tie_classes(data.differences[0, :n1])
        (x, x_sizes), (y, y_sizes) = map(tie_classes, np.split(data.singles[0, : n2 + n3], [n2]))
        self._structure = structure = Structure(0, pair_sizes, x_sizes + y_sizes, min(n2, n3))
        self._parts = (
            _Classes(pairs, pair_sizes, structure.list_flips),
            _Classes(np.r_[x, y + n2], structure.singles, structure.list_groups),
        )

    def is_worthwhile(self) -> bool:
        """Whether the lists are long, and their counts take no more memory than their sums."""
        fits = all(math.prod(size + 1 for size in part.sizes) < 2**53 for part in self._parts)
        return fits and _SAMPLE < self._structure.length(MAX_CLASSES) < math.inf

    def _list(self) -> None:
        lists = [Counted(self._structure, flips) for flips in (True, False)]
        self._long = int(len(lists[1].weights) > len(lists[0].weights))
        self._weights, self._multiples = lists[self._long].weights, lists[self._long].multiples
        self._short_weights = lists[1 - self._long].weights

    def _extremes(self, distance: float, multiples: np.ndarray | None) -> np.ndarray:
        """For some or all entries of the longer list, the other's weight that is in the tail."""
        ops, data = host().ops, map_arrays(lambda array: array[None], self._data_at(distance))
        test = self._features.statistic(ops, data)
        assert isinstance(test, Permuted)
        tied, formulas = tied_parts(ops, data, test), (test.pairs.formula, test.singles.formula)

        def values(which: int, multiples: np.ndarray | None) -> list[np.ndarray]:
            part, own = self._parts[which], tied[which]
            terms = np.array([one[0, 0, part.members] for one in own.terms.values()], float)
            sums = part.list_sums(terms, weigh=False)[0] if multiples is None else terms @ multiples
            tiles = np.array_split(sums.astype(data.x.dtype), 1 + sums.shape[1] // _TILE, axis=1)
            named = (dict(zip(own.terms, tile[:, None, None], strict=True)) for tile in tiles)
            found = (part_values(ops, formulas[which], own, sums).ravel() for sums in named)
            return [self._direction * bounded(np, tile) for tile in found]

        short = np.concatenate(values(1 - self._long, None))
        order = np.argsort(short)
        from_top = np.append(np.cumsum(self._short_weights[order][::-1])[::-1], 0)
        least = bounded(np, self._direction * test.statistic - tolerance_of(np, data, test)).item()
        long = values(self._long, multiples)
        return np.concatenate([from_top[np.searchsorted(short[order], least - v)] for v in long])

    def _estimate(self, most: float) -> float:
        totals = np.cumsum(self._weights)
        # Uneven steps, since even ones would fall in with the list's own periods.
        steps = np.arange(_SAMPLE)
        points = (steps + steps * math.sqrt(2) % 1) * totals[-1] / _SAMPLE
        entries, counts = np.unique(np.searchsorted(totals, points), return_counts=True)
        multiples, weights = self._multiples(entries), counts * totals[-1] / _SAMPLE
        low, high = self._guess - _REACH, self._guess + _REACH
        while high - low > _SAMPLING_ERROR / 4:
            middle = (low + high) / 2
            rejects = weights @ self._extremes(middle, multiples) <= most
            low, high = (low, middle) if rejects else (middle, high)
        return low

    def turning_point(self, level: float, precision: float) -> float | None:
        """The last distance at which the tail is above the level; None if it is not found."""
        with host().scope():
            self._list()
            most = level * self._structure.group_size
            centre = self._estimate(most)
            for reach in _SAMPLING_ERROR * 6.0 ** np.arange(4):
                ends = [centre - reach, centre + reach]
                extremes = [self._extremes(end, None) for end in ends]
                if self._weights @ extremes[0] > most >= self._weights @ extremes[1]:
                    return self._bisect(ends, extremes, most, precision)
        return None

    def _bisect(
        self, ends: list[float], extremes: list[np.ndarray], most: float, precision: float
    ) -> float:
        weights, multiples = self._weights, None
        while ends[1] - ends[0] > precision:
            is_open = np.flatnonzero(extremes[0] != extremes[1])
            if multiples is not None or 4 * len(is_open) < len(weights):
                multiples = self._multiples(is_open) if multiples is None else multiples[:, is_open]
                most -= weights @ extremes[0] - weights[is_open] @ extremes[0][is_open]
                weights, extremes = weights[is_open], [side[is_open] for side in extremes]
            middle = (ends[0] + ends[1]) / 2
            found = self._extremes(middle, multiples)
            side = int(weights @ found <= most)
            ends[side], extremes[side] = middle, found
        return ends[0]
