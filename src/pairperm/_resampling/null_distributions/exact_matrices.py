"""The exact permutation distribution of a statistic that is no function of a few sums.

The host lists sign and group matrices with one column for each class of permutations, and the
statistic evaluates them as it would drawn ones.
"""

import math
from collections.abc import Callable

import numpy as np

from pairperm._backends import Array, Primitives, even_split
from pairperm._backends.machine.threads import on_threads
from pairperm._progress import progress
from pairperm._resampling.null_distributions.batches import as_block
from pairperm._resampling.null_distributions.discrete_distribution import DiscreteDistribution
from pairperm._resampling.null_distributions.enumeration import MAX_GROUP_DIGITS, Counted, Structure
from pairperm._resampling.null_distributions.exact import (
    CHEAP,
    MAX_CLASSES,
    PER_STRUCTURE,
    too_large,
)
from pairperm._resampling.null_distributions.features import Features, Summary
from pairperm._resampling.replicates.evaluation import in_full_precision
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Statistic

# An entry costs about as much as a class of sums for every this many values of the part.
_VALUES_PER_CLASS = 4
_LITERAL_COST = 8  # times as much, where a replicate goes over all the data
_MOST_ELEMENTS = 30 * MAX_CLASSES
_TILE = 1 << 17  # fixed, so that the weights are added in the same order on every backend


class _Part:
    """The values of one feature that are permuted, in classes of equal ones."""

    def __init__(self, features: Features, row: int, flips: bool) -> None:
        data, self.flips = features.data, flips
        n1, n2, n3 = (int(size[row]) for size in (data.n1, data.n2, data.n3))
        if self.flips:
            self.places = np.flatnonzero(data.differences[row, :n1])
            values = np.column_stack((data.x[row, self.places], data.y[row, self.places]))
        else:
            self.places, values = np.arange(n2 + n3), data.reassigned[row, : n2 + n3, None]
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


def _parts(features: Features, row: int) -> list[_Part]:
    data, uses = features.data, features.uses
    regroups = uses.unpaired[row] and min(data.n2[row], data.n3[row]) > 0
    moves = {True: uses.pairs[row] or not regroups, False: regroups}
    return [_Part(features, row, flips) for flips in moves if moves[flips]]


def _entries(parts: list[_Part], limit: int) -> float:
    return math.prod(part.structure.length(limit) - 1 for part in parts)


def is_cheap(features: Features) -> bool:
    cost = 0.0
    for row in range(len(features)):
        parts = _parts(features, row)
        values = sum(len(part.places) for part in parts)
        if features.is_literal:
            values = _LITERAL_COST * sum(int(size[row]) for size in features.data.sizes)
        cost += PER_STRUCTURE + (_entries(parts, CHEAP) + 1) * (1 + values / _VALUES_PER_CLASS)
        if cost > CHEAP:
            return False
    return True


def _replicates(
    ops: Primitives, statistic: Statistic, data: Data, matrices: dict[str, Array]
) -> Array:
    """Return the two ends of the values that tie with T, and then a replicate for each column."""
    test = in_full_precision(ops, data, statistic(ops, data))
    columns = next(iter(matrices.values())).shape[-1]
    # A formula may read nothing that these matrices change.
    values = ops.xp.broadcast_to(test.evaluate(**test.operands, **matrices)[0, 0, :], (columns,))
    ties = [(test.statistic + side * test.tolerance)[0, :1] for side in (-1, 1)]
    return ops.xp.concat((*ties, values))


def _map_tiles(
    features: Features, row: int, summary: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[list[np.ndarray], float]:
    """Apply summary(replicates, weights) to each tile in order.

    Also return the number of permutations.
    """
    backend, parts = features.backend, _parts(features, row)
    values = max(1, sum(len(part.places) for part in parts))
    limit = min(MAX_CLASSES, _MOST_ELEMENTS // values)
    digits = sum(p.structure.digits for p in parts)
    if _entries(parts, limit) > limit or digits > MAX_GROUP_DIGITS:
        raise too_large(digits, limit)
    data = as_block(backend.plan, np.array([row]), shared=True).load(backend, features.data)
    lists = [Counted(part.structure, part.flips) for part in parts]
    lengths = [len(listed.weights) for listed in lists]
    total = math.prod(lengths)
    size = even_split(total, _TILE // max(values, features.is_literal * data.width))

    def tile(start: int) -> np.ndarray:
        places = np.unravel_index(np.arange(start, min(start + size, total)), lengths)
        matrices, weights = {}, np.ones(len(places[0]))
        for part, listed, entries in zip(parts, lists, places, strict=True):
            shape = (
                (data.x if part.flips else data.reassigned).shape[-1],
                backend.plan.padded(size),
            )
            matrix = part.matrix(listed.counts(entries), shape)[None]
            matrices["flips" if part.flips else "groups"] = backend.to_device(matrix)
            weights *= listed.weights[entries]
        found = backend.to_host(backend.run(_replicates, features.statistic, data, matrices))
        return summary(found[: 2 + len(weights)], weights)

    tiles = dict(on_threads(tile, range(0, total, size), backend.threads()))
    group_size = math.prod(part.structure.group_size for part in parts)
    return [tiles[start] for start in sorted(tiles)], float(group_size)


def _sides(found: np.ndarray, weights: np.ndarray) -> np.ndarray:
    (low, high), values = found[:2], found[2:]
    return np.stack((values >= low, values <= high)) @ weights


def exact_tails(features: Features) -> np.ndarray:
    """Return three rows: the p-values for "greater" and "less", and the number of permutations."""
    result = np.empty((3, len(features)))
    with progress("Enumerating", len(features)) as advance:
        for row in range(len(features)):
            tiles, total = _map_tiles(features, row, _sides)
            result[:, row] = np.r_[np.clip(sum(tiles), 1, total) / total, total]
            advance(1)
    return result


def map_null_distributions(features: Features, factor: np.ndarray, summary: Summary) -> np.ndarray:
    """Apply summary(features, distribution) to the distribution of factor · T, for all features."""
    pieces = []
    for row in range(len(features)):
        tiles, total = _map_tiles(
            features, row, lambda found, weights: np.stack((found[2:], weights))
        )
        values, weights = np.concatenate(tiles, axis=1)
        null = DiscreteDistribution.of(
            values[None] * factor[row], weights=(weights, np.ones(1)), size=total
        )
        pieces.append(summary(np.array([row]), null))
    return np.concatenate(pieces)
