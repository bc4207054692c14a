"""On NumPy, the sums over groups that differ from row to row."""

import itertools
from typing import Any, TypeAlias

import numpy as np

# An override may not narrow its arguments to np.ndarray, though it never gets anything else.
NumpyArray: TypeAlias = Any

_MATRIX_ELEMENTS = 1 << 18  # at a time, so that they stay in the cache
# Rows that share a matrix. More would differ more in the sizes of their groups.
_BUCKET = 8


def tabulate(keys: NumpyArray, places: int) -> tuple[NumpyArray, NumpyArray]:
    """Make new keys that have their rank in the high byte and their position in the low one."""
    blocks, width, replicates = keys.shape
    order, labels = np.argsort(keys.mT, axis=-1), np.empty(keys.shape, np.uint16)
    ranks = np.arange(width, dtype=np.uint16) << 8
    np.put_along_axis(labels.mT, order, ranks | order.astype(np.uint16), axis=-1)
    table = np.empty((blocks, width, places, replicates), np.uint16)
    before = np.full_like(table[:, 0], 0xFFFF)
    for level in range(width):
        now = np.minimum(before, labels[:, level, None], out=table[:, level])
        np.maximum(now[:, 1:], before[:, :-1], out=now[:, 1:])
        before = now
    return labels, table


def _matrices(keys: NumpyArray, limit: NumpyArray, dtype: np.dtype) -> NumpyArray:
    return (keys < limit[:, None, :]).view(np.uint8).astype(dtype)


def sums_below(terms: list[NumpyArray], keys: NumpyArray, limit: NumpyArray) -> list[NumpyArray]:
    """Compute the sums with a matrix for each row."""
    stacked, (blocks, width, replicates) = np.stack(terms, axis=2), keys.shape
    sums = np.empty((len(terms), *stacked.shape[:2], replicates), stacked.dtype)
    height = max(1, _MATRIX_ELEMENTS // (width * replicates))
    for block, start in itertools.product(range(blocks), range(0, sums.shape[2], height)):
        rows = (block, slice(start, start + height))
        matrices = _matrices(keys[block], limit[rows], sums.dtype)
        np.matmul(stacked[rows], matrices, out=sums[:, *rows].swapaxes(0, 1))
    return list(sums)


def _buckets(kind: NumpyArray, count: NumpyArray) -> tuple[NumpyArray, NumpyArray]:
    """Put rows of one kind and similar counts together.

    Return their slots and each bucket's least row.
    """
    order = np.lexsort((count, kind))
    ordered = kind[order]
    within = (np.arange(len(order)) - np.searchsorted(ordered, ordered)) % _BUCKET
    slots = np.empty_like(order)
    slots[order] = (np.cumsum(within == 0) - 1) * _BUCKET + within
    return slots, order[within == 0]


def sums_of_smallest(
    terms: list[NumpyArray],
    keys: NumpyArray,
    table: NumpyArray,
    level: NumpyArray,
    count: NumpyArray,
) -> list[NumpyArray]:
    """Let a few rows share the matrix of their smallest group, and add to each what it lacks."""
    (blocks, width, places, replicates), shape = table.shape, level.shape
    stacked = np.stack(terms).reshape(len(terms), -1, width)
    table, level, count = table.reshape(-1, replicates), level.ravel(), count.ravel()
    kind = np.repeat(np.arange(blocks) * width, shape[1]) + level
    slots, leaders = _buckets(kind, count)
    entry = kind[leaders] * places + count[leaders]

    shared = np.zeros((len(leaders) * _BUCKET, len(terms), width), stacked.dtype)
    shared[slots] = stacked.swapaxes(0, 1)
    shared = shared.reshape(len(leaders), -1, width)
    sums = np.empty((*shared.shape[:2], replicates), stacked.dtype)
    height = max(1, _MATRIX_ELEMENTS // (width * replicates))
    edges = np.searchsorted(kind[leaders], np.arange(blocks + 1) * width).tolist()
    for block in range(blocks):
        for start in range(edges[block], edges[block + 1], height):
            some = slice(start, min(start + height, edges[block + 1]))
            used = level[leaders[some.stop - 1]] + 1
            matrices = _matrices(keys[block, :used], table[entry[some]], sums.dtype)
            np.matmul(shared[some, :, :used], matrices, out=sums[some])

    lacking = count - count[leaders][slots // _BUCKET]
    order = np.argsort(-lacking)  # so that each step works on the first rows
    entry, offsets = entry[slots[order] // _BUCKET], order[:, None] * width
    sums = sums.reshape(-1, len(terms), replicates)
    totals = [sums[slots[order], term] for term in range(len(terms))]
    for step in range(lacking.max()):
        rows = np.count_nonzero(lacking > step)
        positions = table[entry[:rows] + step].astype(np.uint8).astype(np.intp)
        positions += offsets[:rows]
        for total, values in zip(totals, stacked, strict=True):
            total[:rows] += values.take(positions, mode="clip")
    back = np.argsort(order)
    return [total[back].reshape(*shape, replicates) for total in totals]
