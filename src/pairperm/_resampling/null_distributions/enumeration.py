"""The whole permutation group as two short lists, with tied values collapsed into classes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

# Values this close, as a share of their range, form one class. Far less than a tie's tolerance.
_SAME = 1e-14
# Weights are floats, and the group's size has to fit in one.
MAX_GROUP_DIGITS = 300

Listed: TypeAlias = tuple[np.ndarray, np.ndarray]  # sums (..., entries), and their weights
Halves: TypeAlias = list[Listed]  # two lists, which stand for each sum of one of either


def tie_classes(values: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """Return the position of one member of each class, and the classes' sizes, largest first."""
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


def _nothing(terms: np.ndarray) -> Listed:
    return np.zeros((*terms.shape[:-1], 1)), np.ones(1)


def _all_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first[..., :, None] + second[..., None, :]).reshape(*first.shape[:-1], -1)


def _joined(several: list[Halves]) -> Listed:
    sums = [_all_sums(first, second) for (first, _), (second, _) in several]
    weights = [np.outer(first, second).ravel() for (_, first), (_, second) in several]
    if len(several) == 1:
        return sums[0], weights[0]
    return np.concatenate(sums, axis=-1), np.concatenate(weights)


@dataclass(frozen=True)
class Structure:
    """The ties of a feature. Features with the same structure are listed together."""

    zeros: int  # differences that no flip changes
    pairs: tuple[int, ...]  # sizes of the classes of the other absolute differences
    unpaired: tuple[int, ...]
    chosen: int  # the size of the smaller group of unpaired values

    @cached_property
    def digits(self) -> float:
        """Return log10 of the number of permutations, without computing that number."""
        m, k = sum(self.unpaired), self.chosen
        groupings = math.lgamma(m + 1) - math.lgamma(k + 1) - math.lgamma(m - k + 1)
        return ((self.zeros + sum(self.pairs)) * math.log(2) + groupings) / math.log(10)

    @cached_property
    def group_size(self) -> int:
        return 2 ** (self.zeros + sum(self.pairs)) * math.comb(sum(self.unpaired), self.chosen)

    def length(self, limit: int) -> float:
        """Return the two lists' total length, or infinity once it is known to pass the limit."""
        if self.digits > MAX_GROUP_DIGITS:
            return math.inf
        ways = [1] + [0] * self.chosen
        for size in self.unpaired:
            totals = [0, *itertools.accumulate(ways)]
            ways = [totals[count + 1] - totals[max(0, count - size)] for count in range(len(ways))]
            if ways[-1] > limit:
                return math.inf
        length = math.prod(size + 1 for size in self.pairs) + ways[-1]
        return length if length <= limit else math.inf

    def list_flips(self, terms: np.ndarray) -> Listed:
        """List every signed sum of terms (..., classes), and how many flips give each."""
        return _joined([self._flips(terms)])

    def list_groups(self, terms: np.ndarray) -> Listed:
        """List every sum of terms (..., classes) over the smaller group, with its frequency."""
        return _joined(self._groups(terms))

    def sums_in_pieces(self, terms: np.ndarray, flips: bool, size: int) -> Iterator[np.ndarray]:
        """Yield the sums of either list, about `size` at a time, so that they stay in the cache."""
        for (first, _), (second, _) in [self._flips(terms)] if flips else self._groups(terms):
            step = max(1, size // second.shape[-1])
            for start in range(0, first.shape[-1], step):
                yield _all_sums(first[..., start : start + step], second)

    def _flips(self, terms: np.ndarray) -> Halves:
        halves = [_nothing(terms), (_nothing(terms)[0], np.full(1, 2.0**self.zeros))]
        for column, size in zip(np.moveaxis(terms, -1, 0), self.pairs, strict=True):
            steps = column[..., None] * np.arange(-size, size + 1, 2)
            halves = [(steps, _binomials(size, range(size + 1))), _joined([halves])]
        return halves

    def _groups(self, terms: np.ndarray) -> list[Halves]:
        spare = sum(self.unpaired) - self.chosen

        def among(start: int, stop: int) -> dict[int, list[Halves]]:
            """Make the lists for each number of values that these classes can give the group."""
            size = sum(self.unpaired[start:stop])
            counts = range(max(0, size - spare), min(size, self.chosen) + 1)
            if stop - start == 1:
                own = {c: (c * terms[..., start:stop], _binomials(size, [c])) for c in counts}
                return {count: [[listed, _nothing(terms)]] for count, listed in own.items()}
            left, right = (
                {count: _joined(halves) for count, halves in among(*ends).items()}
                for ends in ((start, (start + stop) // 2), ((start + stop) // 2, stop))
            )
            return {
                count: [[left[c], right[count - c]] for c in left if count - c in right]
                for count in counts
            }

        if not self.unpaired:
            return [[_nothing(terms), _nothing(terms)]]
        return among(0, len(self.unpaired))[self.chosen]


class Counted:
    """One of a structure's lists, with what each entry takes from each class.

    An entry's counts are the digits of a few whole numbers, which are listed like any other sums.
    """

    def __init__(self, structure: Structure, flips: bool) -> None:
        self._flips = flips
        self.sizes = np.array(structure.pairs if flips else structure.unpaired, np.int64)
        self._words, places, word, place = [], [], 0, 1
        for size in self.sizes.tolist():
            if place * (size + 1) >= 2**52:
                word, place = word + 1, 1
            self._words.append(word)
            places.append(place)
            place *= size + 1
        terms = np.zeros((word + 1, len(self.sizes)))
        terms[self._words, np.arange(len(self.sizes))] = places
        codes, self.weights = (structure.list_flips if flips else structure.list_groups)(terms)
        self._codes = (codes + terms @ self.sizes[:, None]) / 2 if flips else codes

    def counts(self, entries: np.ndarray | slice) -> np.ndarray:
        """Count by class the values of each entry that keep their sign or are chosen."""
        codes = self._codes[:, entries].astype(np.int64)
        counts = np.empty((len(self.sizes), codes.shape[1]), np.int64)
        for row, (word, size) in enumerate(zip(self._words, self.sizes.tolist(), strict=True)):
            rest = codes[word] // (size + 1)  # by a scalar, and without %, this is vectorised
            counts[row], codes[word] = codes[word] - rest * (size + 1), rest
        return counts

    def multiples(self, entries: np.ndarray) -> np.ndarray:
        """Return how often each class's term is in these sums."""
        counts = self.counts(entries).astype(float)
        return 2 * counts - self.sizes[:, None] if self._flips else counts
