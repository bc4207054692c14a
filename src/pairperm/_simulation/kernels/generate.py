"""Simulated data, made on the device. A run depends on the seed, its cell and its number alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._backends import Array, Backend, Primitives
from pairperm._errors import InputError
from pairperm._random.distributions import Distribution, Random
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.statistics.data import Data
from pairperm._simulation.description.experiment import Settings
from pairperm._simulation.kernels.blocks import Blocks, Parameters
from pairperm._simulation.kernels.shapes import Layout, Shape
from pairperm._user_code.functions import UserFunction


def _window(ops: Primitives, values: Array, start: Array | int, width: int) -> Array:
    """Take columns from a start that may differ between blocks."""
    if isinstance(start, int):
        return values[..., start : start + width]
    places = ops.xp.broadcast_to(start + ops.arange(width, start.dtype), (*values.shape[:2], width))
    return ops.xp.take_along_axis(values, places, axis=-1)


def _from_distribution(
    stream: Stream, distribution: Distribution, layout: Layout, sizes: Sequence[Any], p: Parameters
) -> list[Array]:
    ops, (n1, n2, _), pairs = stream.ops, sizes, layout.pairs
    errors = distribution.draw(ops.xp, Random(stream), layout.width)
    first, second = errors[..., :pairs], _window(ops, errors, n1, pairs)
    unpaired = _window(ops, errors, 2 * n1, width := layout.width - 2 * pairs)
    is_y = ops.arange(width, ops.xp.int32) >= n2
    return [
        p.root_xx * first + p.root_xy * second,
        p.root_xy * first + p.root_yy * second + p.delta,
        ops.xp.where(is_y, p.spread, 1.0) * unpaired + ops.xp.where(is_y, p.delta, 0.0),
    ]


def _from_user(
    stream: Stream, function: UserFunction, shape: Shape, sizes: Sequence[Any], blocks: Blocks
) -> list[Array]:
    xp, (n1, n2, _), p = stream.ops.xp, sizes, blocks.parameters(stream.ops.xp)
    numbers = [p.rho, p.variance_ratio, p.delta, *blocks.own_numbers(xp)]
    if not function.takes_many_cells:
        numbers = [column[0, 0, 0] for column in numbers]
    own = iter(numbers[3:])
    factors = {name: next(own) if value is None else value for name, value in shape.own}
    columns = function(stream.ops, Random(stream), sum(sizes), *numbers[:3], **factors)
    count = len(columns) if isinstance(columns, tuple | list) else 0
    if count == 3 and not function.returns_more:
        raise InputError(
            f"Your generator {function.name!r} must run on NumPy too to state its true difference."
        )
    columns = columns[:2] if count in (2, 3) else (None, None)
    expected = (*stream.rows.shape, sum(sizes))
    x, y = (xp.astype(function.checked(c, expected, "x and y"), xp.float64) for c in columns)
    return [x[..., :n1], y[..., :n1], xp.concat((x[..., n1 : n1 + n2], y[..., n1 + n2 :]), axis=-1)]


def _lose_values(
    stream: Stream, x: Array, y: Array, n: Any, p: Parameters, has_missing: bool
) -> list[Array]:
    """Flag the values of x and y whose score, correlated with the subject's values, is too high."""
    xp, width, other, own = stream.ops.xp, x.shape[-1], p.dependence, p.on_itself
    rest = xp.sqrt(1 - other**2 - own * (own + 2 * other * p.rho))
    chance = rest * stream.normal(Purpose.MISSING, 2 * width).mT
    u, v = (x - p.x_centre) / p.x_scale, y - p.y_centre
    if has_missing:  # which count as the mean
        u, v = (xp.where(xp.isnan(condition), 0.0, condition) for condition in (u, v))
    x_score = other * v / p.y_scale + chance[..., :width] + own * u
    y_score = other * u + _window(stream.ops, chance, n, width) + own / p.y_scale * v
    lost = [x_score > p.x_cutoff, y_score > p.y_cutoff]
    if not isinstance(n, int):
        lost = [flags | (stream.ops.arange(width, n.dtype) >= n) for flags in lost]
    return lost


def _pack(ops: Primitives, x: Array, y: Array) -> tuple[list[Array], list[Array]]:
    """Move the pairs and the unpaired values to the front of their rows, and count them."""
    xp = ops.xp
    has_x, has_y = ~xp.isnan(x), ~xp.isnan(y)
    kinds = (has_x & has_y, has_x & ~has_y, ~has_x & has_y)
    sizes = ops.count(*kinds)
    pairs, x_only, y_only = (xp.astype(kind, xp.int8) for kind in kinds)
    order, n = ops.order(-(3 * pairs + 2 * x_only + y_only)), x.shape[-1]

    def to_front(columns: list[Array], start: Array | None, size: Array) -> list[Array]:
        largest = ops.peek_largest(size)
        place = ops.arange(n if largest is None else max(1, largest), xp.int32)
        present = place < size[..., None]
        if start is None:
            chosen = order[..., : place.shape[0]]
        else:
            chosen = xp.take_along_axis(order, xp.where(present, start + place, 0), axis=-1)
        return [xp.where(present, xp.take_along_axis(c, chosen, axis=-1), 0.0) for c in columns]

    unpaired = to_front([xp.where(has_x, x, y)], sizes[0][..., None], sizes[1] + sizes[2])
    return to_front([x, y], None, sizes[0]) + unpaired, sizes


def _fixed(ops: Primitives, values: list[Array], sizes: Sequence[Any]) -> tuple[list, list]:
    """Return the pairs and the unpaired values, with zeros past their sizes, and those sizes."""
    xp, (n1, n2, n3) = ops.xp, sizes
    if isinstance(n1, int):
        sizes = [xp.full((1, 1), size, device=ops.device) for size in sizes]
    else:
        sizes = [size[..., 0] for size in sizes]
        values = [
            xp.where(ops.arange(part.shape[-1], size.dtype) < size, part, 0.0)
            for part, size in zip(values, (n1, n1, n2 + n3), strict=True)
        ]
    # An empty part is one padded value, so that no array is without elements.
    padding = xp.zeros((*values[0].shape[:2], 1), dtype=xp.float64, device=ops.device)
    return [part if part.shape[-1] else padding for part in values], sizes


def _generate(ops: Primitives, static: tuple[Shape, str], blocks: Blocks) -> Data:
    shape, precision = static
    xp, dtype = ops.xp, getattr(ops.xp, precision)
    p = blocks.parameters(xp)
    distribution, layout = shape.distribution, shape.layout
    stream = Stream(ops, blocks.data_keys, blocks.first_run + ops.arange(layout.rows, xp.uint32))
    given = layout.sizes or blocks.sizes(xp)
    if isinstance(distribution, Distribution):
        groups = _from_distribution(stream, distribution, layout, given, p)
    else:
        groups = _from_user(stream, distribution, shape, given, blocks)

    def as_seen(parts: list[Array]) -> list[Array]:
        parts = (
            [distribution.scores(xp, part) for part in parts]
            if isinstance(distribution, Distribution)
            else parts
        )
        return [xp.round(part / p.step) * p.step for part in parts] if shape.rounded else parts

    if layout.is_random:
        seen = as_seen(groups[:2])
        x, y = seen if shape.on_observed else groups[:2]
        lost = _lose_values(stream, x, y, given[0], p, isinstance(distribution, UserFunction))
        values, sizes = _pack(
            ops,
            *(
                xp.where(flags, xp.nan, condition)
                for flags, condition in zip(lost, seen, strict=True)
            ),
        )
    else:
        values, sizes = _fixed(ops, as_seen(groups), given)
    # Root sums of squares stand in for the largest values: a little above them, and quicker.
    x, y, unpaired = (xp.vecdot(part, part) for part in values)
    noise = [float(xp.finfo(dtype).eps) * xp.sqrt(squares) for squares in (x + y, unpaired)]
    fields = (values[0], values[1], values[0] - values[1], values[2], *sizes, *noise)
    return Data(*(xp.astype(field, dtype, copy=False) for field in fields))


def _narrow(_: Primitives, width: int, unpaired: Array) -> Array:
    return unpaired[..., :width]


def _static(settings: Settings, shape: Shape) -> tuple[Shape, str]:
    return replace(shape, cell=None), settings.dtype


def _narrows(backend: Backend, shape: Shape) -> bool:
    """Return whether to cut the n places for unpaired values to what nearly all calls need."""
    return shape.layout.is_random and backend.plan.warms_up and backend.plan.stops_early


def generate(backend: Backend, settings: Settings, shape: Shape, blocks: Blocks) -> Data:
    """Generate the runs of some blocks, which are on the device."""
    data = backend.run(_generate, _static(settings, shape), blocks)
    if not _narrows(backend, shape):
        return data
    most = int(np.max(backend.to_host(data.n2) + backend.to_host(data.n3)))
    width = backend.plan.padded(max(most, shape.layout.unpaired))
    return data._replace(reassigned=backend.run(_narrow, width, data.reassigned))


def prepare_data(backend: Backend, settings: Settings, shape: Shape, blocks: Blocks) -> Data | None:
    """Start to compile `generate`. Gives the outlines that its data will almost surely have."""
    data = backend.prepare(_generate, _static(settings, shape), blocks)
    if data is None or not _narrows(backend, shape):
        return data
    width = backend.plan.padded(shape.layout.unpaired)
    return data._replace(reassigned=backend.prepare(_narrow, width, data.reassigned))
