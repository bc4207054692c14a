"""The group sums of rows that differ in size, so that no one group matrix serves their block.

A row's group is the `smaller` smallest of the first `singles` keys. Its terms are 0 past its size.
A sort for every row and replicate would be slow, so each block ranks its keys once for all rows.
"""

from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives


class Sizes(NamedTuple):
    """Of each row, with a last axis of length 1."""

    singles: Array
    smaller: Array  # of the two groups


class Ranking(NamedTuple):
    ranks: Array  # (blocks, levels, keys, replicates)
    order: Array | None  # the argsort of the keys, if there is only the level of all keys


def rank_in_every_prefix(ops: Primitives, keys: Array, counter: Any) -> Ranking:
    """Level i has each key's rank among the first i + 1."""
    return Ranking(ops.running_count(keys, counter), None)


def rank_among_all(xp: Any, keys: Array, counter: Any) -> Ranking:
    order = xp.argsort(keys.mT, axis=-1, stable=False)
    # Flattening lays the replicates out next to each other, as the keys were.
    ranks, order = (
        xp.reshape(xp.reshape(xp.astype(array, counter).mT, (-1,)), keys.shape)
        for array in (xp.argsort(order, axis=-1, stable=False), order)
    )
    return Ranking(ranks[:, None, ...], order)


def _cutoff(ops: Primitives, order: Array, sizes: Sizes) -> Array:
    """For each row and replicate, how far along the order its group is complete."""
    xp, shape = ops.xp, (*sizes.singles.shape[:2], order.shape[-1])

    def advance(place: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        cutoff, passed = state
        cutoff += xp.astype(passed < sizes.smaller, order.dtype)
        passed += xp.astype(order[:, place, :][:, None, :] < sizes.singles, order.dtype)
        return cutoff, passed

    start = tuple(xp.zeros(shape, dtype=order.dtype, device=ops.device) for _ in range(2))
    return ops.fold_columns(order.shape[1], advance, start)[0]


def _level_and_limit(ops: Primitives, ranking: Ranking, sizes: Sizes) -> tuple[Array | None, Array]:
    if ranking.order is not None:
        return None, _cutoff(ops, ranking.order, sizes)
    size = ops.xp.astype(sizes.singles[..., 0], ops.xp.int64)
    return ops.xp.where(size > 0, size - 1, size), sizes.smaller


def group_sums(
    ops: Primitives, terms: dict[str, Array], ranking: Ranking, sizes: Sizes
) -> dict[str, Array]:
    level, limit = _level_and_limit(ops, ranking, sizes)
    sums = ops.sums_below_rank(list(terms.values()), ranking.ranks, level, limit)
    return dict(zip(terms, sums, strict=True))


def group_members(ops: Primitives, ranking: Ranking, sizes: Sizes) -> Array:
    """Flags (blocks, rows, keys, replicates), which are arbitrary past a row's size."""
    (level, limit), ranks = _level_and_limit(ops, ranking, sizes), ranking.ranks
    if level is not None:
        ranks = ops.rows_of_blocks(ranks, level)
    return ranks < limit[:, :, None, :]
