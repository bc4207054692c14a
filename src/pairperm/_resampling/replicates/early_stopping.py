"""Working on only those rows whose decision is still open."""

from typing import Any

from pairperm._backends import Array, Primitives, Tiling
from pairperm._backends.interface.primitives import OnTile
from pairperm._backends.interface.tree import map_arrays


def map_undecided_rows(
    ops: Primitives,
    on_tile: OnTile,
    by_row: Any,
    by_block: Any,
    tiling: Tiling,
    is_undecided: Array,
) -> Array:
    """Run map_rows with the undecided rows of each block moved to its front. The others give 0."""
    xp, (blocks, rows, _) = ops.xp, tiling
    opened = xp.cumulative_sum(xp.astype(is_undecided, xp.int64), axis=1)
    most_undecided = ops.peek_largest(opened[:, -1])
    if most_undecided is not None and most_undecided > 0.9 * rows:  # moving them would cost more
        return ops.map_rows(on_tile, by_row, by_block, tiling)
    height = rows if most_undecided is None else max(1, most_undecided)
    block = ops.arange(blocks)[:, None]
    place = xp.where(is_undecided, opened - 1, opened[:, -1:] + ops.arange(rows) - opened)
    order = ops.invert(xp.reshape(place + block * rows, (-1,)))
    order = xp.reshape(xp.reshape(order, is_undecided.shape)[:, :height], (-1,))

    def to_front(array: Array) -> Array:
        if array.shape[1] == 1:
            return array
        moved = xp.take(xp.reshape(array, (blocks * rows, -1)), order, axis=0)
        return xp.reshape(moved, (blocks, height, -1))

    result = ops.map_rows(
        on_tile,
        map_arrays(to_front, by_row),
        by_block,
        tiling._replace(rows=height),
        needed=xp.max(opened[:, -1]),
    )
    back = xp.reshape(xp.where(is_undecided, place, 0) + block * height, (-1,))
    result = xp.take(xp.reshape(result, (blocks * height, -1)), back, axis=0)
    return xp.where(is_undecided[..., None], xp.reshape(result, (blocks, rows, -1)), 0)
