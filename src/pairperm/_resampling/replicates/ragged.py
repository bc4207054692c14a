"""The group sums of rows that differ in size, so that no one group matrix serves their block.

A row's group is the `smaller` smallest of the first `unpaired` keys. Its terms are 0 past its size.
A sort for every row and replicate would be slow, so each block ranks its keys once for all rows.
"""

from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives


class Sizes(NamedTuple):
    """Of each row, with a last axis of length 1."""

    unpaired: Array
    smaller: Array  # of the two groups


class Ranking(NamedTuple):
    keys: Array  # (blocks, width, replicates): any numbers in the order of the random keys
    # One of these gives each row the limit below which its group's keys lie.
    table: Array | None = None
    order: Array | None = None


def rank_in_every_prefix(ops: Primitives, keys: Array) -> Ranking:
    return Ranking(*ops.tabulate(keys, keys.shape[1] // 2 + 1))


def rank_among_all(ops: Primitives, keys: Array) -> Ranking:
    ranks, order = ops.ranks_and_order(keys)
    return Ranking(ranks, order=order)


def _cutoff(ops: Primitives, order: Array, sizes: Sizes) -> Array:
    """Return, for each row and replicate, how far along the order its group is complete."""
    xp, shape = ops.xp, (*sizes.unpaired.shape[:2], order.shape[-1])

    def advance(place: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        cutoff, passed = state
        cutoff += xp.astype(passed < sizes.smaller, order.dtype)
        passed += xp.astype(order[:, place, :][:, None, :] < sizes.unpaired, order.dtype)
        return cutoff, passed

    start = tuple(xp.zeros(shape, dtype=order.dtype, device=ops.device) for _ in range(2))
    return ops.fold_columns(order.shape[1], advance, start)[0]


def _level_and_count(xp: Any, sizes: Sizes) -> tuple[Array, Array]:
    size, count = (xp.astype(column[..., 0], xp.int64) for column in sizes)
    return xp.where(size > 0, size - 1, size), count


def _limit(ops: Primitives, ranking: Ranking, sizes: Sizes) -> Array:
    if ranking.table is None:
        assert ranking.order is not None
        return _cutoff(ops, ranking.order, sizes)
    return ops.look_up(ranking.table, *_level_and_count(ops.xp, sizes))


def group_sums(
    ops: Primitives, terms: dict[str, Array], ranking: Ranking, sizes: Sizes
) -> dict[str, Array]:
    values, (keys, table, _) = list(terms.values()), ranking
    if table is None:
        sums = ops.sums_below(values, keys, _limit(ops, ranking, sizes))
    else:
        sums = ops.sums_of_smallest(values, keys, table, *_level_and_count(ops.xp, sizes))
    return dict(zip(terms, sums, strict=True))


def group_members(ops: Primitives, ranking: Ranking, sizes: Sizes) -> Array:
    """Return flags of shape (blocks, rows, keys, replicates).

    They are arbitrary past a row's size.
    """
    return ranking.keys[:, None, ...] < _limit(ops, ranking, sizes)[:, :, None, :]
