"""The placements of replicates, which are linear in the replicates' matrices.

Let ρ be 1 for the values that a replicate gives to x, and −1 for those of y. With K[i, j] the sign
of value i minus value j, and R the row sums of K, the placements are (R∘ρ − K·ρ)/2. For few
subjects that is one product, which float32 holds exactly. For many, K·ρ comes from the cumulative
sums of ρ in the order of the values.
"""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.placements import (
    GroupPlacements,
    Placements,
    centred_ranks,
    pooled_values,
)
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.replicates.ragged import Sizes
from pairperm._resampling.statistics.numerics import at_least
from pairperm._resampling.statistics.observed import Scheme
from pairperm._resampling.statistics.search import huge, sums_below

# The most subjects for which the product is quicker. Their sums of squares stay below 2²⁴.
_BY_PRODUCT = 128


def _by_product(ops: Primitives, pairs: int, roles: Array, ranks: Array, present: Array) -> Array:
    """Compute the placements by one matrix product.

    `roles` has a row for each subject: the ρ of each pair's x, and then that of each unpaired
    value.
    """
    xp, width = ops.xp, roles.shape[-2]

    x, y, z = slice(pairs), slice(pairs, 2 * pairs), slice(2 * pairs, pairs + width)

    def below(own: slice, other: slice) -> Array:
        """Return a block of −K."""
        signs = xp.sign(ranks[..., None, other] - ranks[..., own, None])
        if not ops.peek_all(present > 0):
            signs *= present[..., None, other] * present[..., own, None]
        return signs

    def rows_of(own: slice) -> Array:
        return xp.concat((below(own, x) - below(own, y), below(own, z)), axis=-1)

    matrices = xp.concat((rows_of(x) + rows_of(y), rows_of(z)), axis=-2)
    diagonal = xp.concat((ranks[..., x] - ranks[..., y], ranks[..., z]), axis=-1)
    matrices += (
        xp.astype(ops.arange(width)[:, None] == ops.arange(width), xp.float32) * diagonal[..., None]
    )
    matrices *= 0.5
    if roles.shape[1] > 1:
        return matrices @ roles
    blocks, rows = matrices.shape[:2]
    stacked = xp.reshape(matrices, (blocks, rows * width, width)) @ roles[:, 0, ...]
    return xp.reshape(stacked, (blocks, rows, width, -1))


def _rows_at(ops: Primitives, values: Array, places: Array) -> Array:
    """Take whole rows of replicates from (blocks, rows, values, replicates)."""
    xp, (*batch, width, replicates) = ops.xp, values.shape
    starts = xp.reshape(ops.arange(batch[0] * batch[1]) * width, (*batch, 1))
    taken = xp.take(
        xp.reshape(values, (-1, replicates)), xp.reshape(starts + places, (-1,)), axis=0
    )
    return xp.reshape(taken, (*places.shape, replicates))


def _by_cumulative_sums(
    ops: Primitives,
    pairs: int,
    roles: Array,
    ranks: Array,
    present: Array,
    order: Array,
    ties: tuple[Array, Array],
) -> Array:
    """Compute the placements by cumulative sums.

    `ties` are where each value's ties start and stop.
    """
    xp, flips = ops.xp, roles[..., :pairs, :]
    roles = xp.concat((flips, -flips, roles[..., pairs:, :]), axis=-2)
    so_far = xp.cumulative_sum(_rows_at(ops, roles, order), axis=-2, include_initial=True)
    count = xp.astype(xp.sum(present, axis=-1, keepdims=True), order.dtype)
    placements = _rows_at(ops, so_far, count) - _rows_at(ops, so_far, ties[0])
    placements -= _rows_at(ops, so_far, ties[1])
    placements += ranks[..., None] * roles
    placements *= present[..., None] / 2
    of_pairs = placements[..., :pairs, :] + placements[..., pairs : 2 * pairs, :]
    return xp.astype(xp.concat((of_pairs, placements[..., 2 * pairs :, :]), axis=-2), xp.float64)


def _sorting(sample: Sample) -> dict[str, Any]:
    ops, xp, (values, present) = sample.ops, sample.xp, pooled_values(sample)
    values = xp.where(present > 0, values, huge(xp, values.dtype))
    order = xp.argsort(values, axis=-1, stable=False)
    ordered, zero = xp.take_along_axis(values, order, axis=-1), xp.zeros_like(values[..., 0])
    ties = tuple(sums_below(ops, ordered, -values, zero, inclusive=side) for side in (False, True))
    return {"order": order, "ties": ties}


def placement_scheme(sample: Sample) -> Scheme:
    ops, xp, data = sample.ops, sample.xp, sample.data
    products, pairs = Products(ops, data, xp.float32), data.x.shape[-1]
    place = _by_product if data.width <= _BY_PRODUCT else _by_cumulative_sums

    def group(size: Array, total: Array, squares: Array) -> GroupPlacements:
        if ops.peek_all(size == 0):
            return GroupPlacements(size, size, size)
        total, spread = xp.astype(total, xp.float64), xp.astype(squares, xp.float64)
        spread *= xp.astype(size, xp.float64)
        spread -= total * total
        if place is not _by_product:  # beyond some thousands of subjects, these are not exact
            spread = at_least(xp, spread, 0.0)
        return GroupPlacements(
            size, *(xp.astype(one, size.dtype, copy=False) for one in (total, spread))
        )

    def summarise(
        values: dict[str, Any],
        counts: tuple[Array, Array, Array],
        sizes: Sizes,
        flips: Array | None = None,
        groups: Any = None,
    ) -> Placements:
        n1, n2, n3 = counts
        unpaired = 2 * products.in_x(groups, sizes, n2, n3) - 1
        flips = (
            xp.ones((1, pairs, 1), dtype=xp.float32, device=ops.device) if flips is None else flips
        )
        parts = (flips[:, None, ...], unpaired)
        blocks, rows, _, replicates = map(max, zip(*(part.shape for part in parts), strict=True))
        roles = xp.concat(
            [xp.broadcast_to(part, (blocks, rows, part.shape[2], replicates)) for part in parts],
            axis=-2,
        )
        placements = place(ops, pairs, roles, **values)
        of_pairs, of_unpaired = placements[..., :pairs, :], placements[..., pairs:, :]
        signed = of_unpaired * xp.astype(unpaired, placements.dtype, copy=False)
        total, squares, lean, square_lean = ops.column_sums(
            [of_unpaired], [of_unpaired, of_unpaired], [signed], [signed, of_unpaired]
        )
        x_total, x_squares = (total + lean) / 2, (squares + square_lean) / 2
        return Placements(
            ops,
            group(n1, *ops.column_sums([of_pairs], [of_pairs, of_pairs])),
            group(n2, x_total, x_squares),
            group(n3, total - x_total, squares - x_squares),
            are_replicates=True,
        )

    values = {"ranks": sample.once(centred_ranks), "present": pooled_values(sample)[1]}
    values = {name: xp.astype(array, xp.float32) for name, array in values.items()}
    return Scheme(
        operands={
            "values": values | ({} if place is _by_product else _sorting(sample)),
            "counts": tuple(size[..., None] for size in (sample.n1, sample.n2, sample.n3)),
            "sizes": products.sizes,
        },
        draw=products.draw,
        summarise=summarise,
        width=products.width,
        cost=data.width // 2 + 4 if place is _by_product else 3 * data.width,
    )
