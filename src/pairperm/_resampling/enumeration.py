"""The whole permutation group as two short lists, with tied values collapsed into classes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Values this close, as a share of their range, form one class. Far less than a tie's tolerance.
_SAME = 1e-14
# Weights are floats, and the group's size has to fit in one.
MAX_GROUP_DIGITS = 300


def tie_classes(values: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """The position of one member of each class, and the classes' sizes, largest first."""
    if not len(values):
        return np.zeros(0, int), ()
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    starts = np.flatnonzero(np.r_[True, np.diff(ordered) > _SAME * (ordered[-1] - ordered[0])])
    sizes = np.diff(np.r_[starts, len(values)])
    by_size = np.argsort(-sizes, kind="stable")
    return order[starts[by_size]], tuple(sizes[by_size].tolist())


def _binomials(size: int, choices: Sequence[int]) -> np.ndarray:
    return np.array([float(math.comb(size, chosen)) for chosen in choices])


@dataclass(frozen=True)
class Structure:
    """The ties of a feature. Features with the same structure are listed together."""

    zeros: int  # differences that no flip changes
    pairs: tuple[int, ...]  # sizes of the classes of the other absolute differences
    singles: tuple[int, ...]
    chosen: int  # the size of the smaller group of singles

    @cached_property
    def digits(self) -> float:
        """log10 of the group's size, which is quick even where the size itself is not."""
        m, k = sum(self.singles), self.chosen
        groupings = math.lgamma(m + 1) - math.lgamma(k + 1) - math.lgamma(m - k + 1)
        return ((self.zeros + sum(self.pairs)) * math.log(2) + groupings) / math.log(10)

    @cached_property
    def group_size(self) -> int:
        return 2 ** (self.zeros + sum(self.pairs)) * math.comb(sum(self.singles), self.chosen)

    def length(self, limit: int) -> float:
        """The two lists' total length, or infinity once it is known to pass the limit."""
        if self.digits > MAX_GROUP_DIGITS:
            return math.inf
        ways = [1] + [0] * self.chosen
        for size in self.singles:
            totals = [0, *itertools.accumulate(ways)]
            ways = [totals[count + 1] - totals[max(0, count - size)] for count in range(len(ways))]
            if ways[-1] > limit:
                return math.inf
        length = math.prod(size + 1 for size in self.pairs) + ways[-1]
        return length if length <= limit else math.inf

    def list_flips(self, terms: np.ndarray, weigh: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Every signed sum of terms (..., classes), and how many flips give each."""
        lead = terms.shape[:-1]
        sums, weights = np.zeros((*lead, 1)), np.full(1, 2.0**self.zeros)
        for column, size in zip(np.moveaxis(terms, -1, 0), self.pairs, strict=True):
            steps = column[..., None] * np.arange(-size, size + 1, 2)
            sums = (steps[..., :, None] + sums[..., None, :]).reshape(*lead, -1)
            if weigh:
                weights = np.outer(_binomials(size, range(size + 1)), weights).ravel()
        return sums, weights

    def list_groups(self, terms: np.ndarray, weigh: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Every sum of terms (..., classes) over the smaller group, and how often each occurs."""
        lead, spare = terms.shape[:-1], sum(self.singles) - self.chosen
        if not self.singles:
            return np.zeros((*lead, 1)), np.ones(1)

        def among(start: int, stop: int) -> dict[int, tuple[np.ndarray, np.ndarray]]:
            """The lists for each number of values that these classes can give the group."""
            size = sum(self.singles[start:stop])
            counts = range(max(0, size - spare), min(size, self.chosen) + 1)
            if stop - start == 1:
                return {c: (c * terms[..., start:stop], _binomials(size, [c])) for c in counts}
            left, right = among(start, (start + stop) // 2), among((start + stop) // 2, stop)
            lists = {}
            for count in counts:
                splits = [(left[c], right[count - c]) for c in left if count - c in right]
                sums = [
                    (a[0][..., :, None] + b[0][..., None, :]).reshape(*lead, -1) for a, b in splits
                ]
                weights = (
                    [np.outer(a[1], b[1]).ravel() for a, b in splits] if weigh else [np.ones(0)]
                )
                lists[count] = np.concatenate(sums, axis=-1), np.concatenate(weights)
            return lists

        return among(0, len(self.singles))[self.chosen]


class Counted:
    """One of a structure's lists, with what each entry takes from each class.

    An entry's counts are the digits of a few whole numbers, which are listed like any other sums.
    """

    def __init__(self, structure: Structure, flips: bool) -> None:
        self._flips = flips
        self.sizes = np.array(structure.pairs if flips else structure.singles, np.int64)
        self._words, self._places, word, place = [], [], 0, 1
        for size in self.sizes.tolist():
            if place * (size + 1) >= 2**52:
                word, place = word + 1, 1
            self._words.append(word)
            self._places.append(place)
            place *= size + 1
        terms = np.zeros((word + 1, len(self.sizes)))
        terms[self._words, np.arange(len(self.sizes))] = self._places
        codes, self.weights = (structure.list_flips if flips else structure.list_groups)(terms)
        self._codes = (codes + terms @ self.sizes[:, None]) / 2 if flips else codes

    def counts(self, entries: np.ndarray | slice) -> np.ndarray:
        """(classes, entries): the values that keep their sign, or that join the smaller group."""
        codes = self._codes[:, entries].astype(np.int64)[self._words]
        return codes // np.array(self._places, np.int64)[:, None] % (self.sizes + 1)[:, None]

    def multiples(self, entries: np.ndarray) -> np.ndarray:
        """How often each class's term is in these sums."""
        counts = self.counts(entries).astype(float)
        return 2 * counts - self.sizes[:, None] if self._flips else counts
