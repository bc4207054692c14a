"""The exact law of a statistic of one part that is no function of a few sums.

The host lists a sign or group matrix with one column for each class of permutations, and the
statistic evaluates it as it would a drawn one.
"""

import math
from collections.abc import Iterator

import numpy as np

from pairperm._backends import Array, Primitives, even_split
from pairperm._backends.threads import on_threads
from pairperm._progress import progress
from pairperm._resampling.batches import as_block
from pairperm._resampling.data import Data
from pairperm._resampling.enumeration import Counted, Structure
from pairperm._resampling.exact import CHEAP, MAX_CLASSES, PER_STRUCTURE, too_large
from pairperm._resampling.features import Features
from pairperm._resampling.outcomes import Resampled, Statistic

# An entry costs about as much as a class of sums for every this many values of the part.
_VALUES_PER_CLASS = 4
_MOST_ELEMENTS = 30 * MAX_CLASSES
_TILE = 1 << 17  # fixed, so that the weights are added in the same order on every backend


class _Part:
    """The values of one feature that are permuted, in classes of equal ones."""

    def __init__(self, features: Features, row: int) -> None:
        data, self.flips = features.data, bool(features.uses.pairs[row])
        n1, n2, n3 = (int(size[row]) for size in (data.n1, data.n2, data.n3))
        if self.flips:
            self.places = np.flatnonzero(data.differences[row, :n1])
            values = np.column_stack((data.x[row, self.places], data.y[row, self.places]))
        else:
            self.places, values = np.arange(n2 + n3), data.singles[row, : n2 + n3, None]
        _, classes, sizes = np.unique(values, axis=0, return_inverse=True, return_counts=True)
        self.classes, order = classes.ravel(), np.argsort(classes.ravel(), kind="stable")
        self.ranks = np.empty_like(order)  # within its class
        self.ranks[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        counts = tuple(sizes.tolist())
        self.structure = (
            Structure(n1 - len(self.places), counts, (), 0)
            if self.flips
            else Structure(0, (), counts, min(n2, n3))
        )

    def matrix(self, counts: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        chosen = np.zeros(shape, np.float32)
        chosen[self.places, : counts.shape[1]] = self.ranks[:, None] < counts[self.classes]
        return 2 * chosen - 1 if self.flips else chosen


def _parts(features: Features) -> Iterator[_Part]:
    return (_Part(features, row) for row in range(len(features)))


def is_cheap(features: Features) -> bool:
    cost = 0.0
    for part in _parts(features):
        cost += PER_STRUCTURE + part.structure.length(CHEAP) * (
            1 + len(part.places) / _VALUES_PER_CLASS
        )
        if cost > CHEAP:
            return False
    return True


def _sides(ops: Primitives, static: tuple[Statistic, str], data: Data, matrix: Array) -> Array:
    """For each column, whether its replicate is at least T, and whether at most T."""
    statistic, name = static
    test = statistic(ops, data)
    assert isinstance(test, Resampled)
    values = test.evaluate(**test.operands, **{name: matrix[None, ...]})[0, 0, :]
    low, high = ((test.statistic + side * test.tolerance)[0, 0] for side in (-1, 1))
    return ops.xp.stack((values >= low, values <= high))


def _tails(features: Features, row: int, part: _Part) -> np.ndarray:
    backend, structure = features.backend, part.structure
    if math.isinf(structure.length(min(MAX_CLASSES, _MOST_ELEMENTS // max(1, len(part.places))))):
        raise too_large(structure)
    data = as_block(backend.plan, np.array([row])).load(backend, features.data)
    listed, width = (
        Counted(structure, part.flips),
        (data.x if part.flips else data.singles).shape[-1],
    )
    size = even_split(len(listed.weights), _TILE // max(1, len(part.places)))
    static = (features.statistic, "flips" if part.flips else "groups")

    def tile(start: int) -> np.ndarray:
        entries, shape = slice(start, start + size), (width, backend.plan.padded(size))
        matrix = backend.to_device(part.matrix(listed.counts(entries), shape))
        weights = listed.weights[entries]
        return (
            backend.to_host(backend.run(_sides, static, data, matrix))[:, : len(weights)] @ weights
        )

    tiles = dict(on_threads(tile, range(0, len(listed.weights), size), backend.threads()))
    total = float(structure.group_size)
    return np.r_[np.clip(sum(tiles[start] for start in sorted(tiles)), 1, total) / total, total]


def exact_tails(features: Features) -> np.ndarray:
    """Rows: the p-values for "greater" and "less", and the size of the group."""
    result = np.empty((3, len(features)))
    with progress("Enumerating", len(features)) as advance:
        for row, part in enumerate(_parts(features)):
            result[:, row] = _tails(features, row, part)
            advance(1)
    return result
