"""Simulated data, made on the device. A run depends on the seed, its cell and its number alone."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pairperm._backends import Array, Backend, Primitives
from pairperm._methods.shared.user_functions import UserFunction
from pairperm._random.distributions import Distribution, Random
from pairperm._random.streams import Purpose, Stream
from pairperm._resampling.data import Data
from pairperm._simulation.blocks import Blocks, Parameters
from pairperm._simulation.experiment import Cell, Settings


@dataclass(frozen=True)
class _Shape:
    """What a compiled generator depends on; the cell's other parameters are its arguments."""

    distribution: Distribution | UserFunction
    sizes: tuple[int, int, int] | None
    n: int
    rows: int
    rounded: bool
    dtype: str


def _from_law(
    xp: Any, law: Distribution, random: Random, sizes: tuple[int, int, int], p: Parameters
) -> list[Array]:
    n1, n2, n3 = sizes
    errors = law.draw(xp, random, 2 * n1 + n2 + n3)
    first, second, singles = errors[..., :n1], errors[..., n1 : 2 * n1], errors[..., 2 * n1 :]
    return [
        p.root_xx * first + p.root_xy * second,
        p.root_xy * first + p.root_yy * second + p.delta,
        singles[..., :n2],
        p.spread * singles[..., n2:] + p.delta,
    ]


def _from_user(
    xp: Any, shape: _Shape, function: UserFunction, random: Random, p: Parameters
) -> list[Array]:
    numbers = (column[0, 0, 0] for column in (p.rho, p.variance_ratio, p.delta))
    columns = function(xp, random, shape.n, *numbers)
    if not isinstance(columns, tuple | list) or len(columns) != 2:
        columns = (None, None)
    expected = (p.rho.shape[0], shape.rows, shape.n)
    x, y = (xp.astype(function.checked(c, expected, "x and y"), xp.float64) for c in columns)
    n1, n2, _ = shape.sizes or (shape.n, 0, 0)
    return [x[..., :n1], y[..., :n1], x[..., n1 : n1 + n2], y[..., n1 + n2 :]]


def _lose_values(stream: Stream, x: Array, y: Array, p: Parameters) -> list[Array]:
    """A value goes missing when a score, correlated with the other arm's value, is too high."""
    xp, n = stream.ops.xp, x.shape[-1]
    chance = xp.sqrt(1 - p.dependence**2) * stream.normal(Purpose.MISSING, 2 * n).mT
    x_score = p.dependence * (y - p.delta) / p.spread + chance[..., :n]
    y_score = p.dependence * x + chance[..., n:]
    return [
        xp.where(x_score > p.x_cutoff, xp.nan, x),
        xp.where(y_score > p.y_cutoff, xp.nan, y),
    ]


def _pack(ops: Primitives, x: Array, y: Array) -> tuple[list[Array], list[Array]]:
    """Columns with gaps as pairs and singles at the front of their rows, and their sizes."""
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

    singles = to_front([xp.where(has_x, x, y)], sizes[0][..., None], sizes[1] + sizes[2])
    return to_front([x, y], None, sizes[0]) + singles, sizes


def _generate(ops: Primitives, shape: _Shape, blocks: Blocks) -> Data:
    xp, dtype, p = ops.xp, getattr(ops.xp, shape.dtype), blocks.parameters(ops.xp)
    stream = Stream(ops, blocks.data_keys, blocks.first_run + ops.arange(shape.rows, xp.uint32))
    if isinstance(shape.distribution, Distribution):
        groups = _from_law(
            xp, shape.distribution, Random(stream), shape.sizes or (shape.n, 0, 0), p
        )
    else:
        groups = _from_user(ops.standard, shape, shape.distribution, Random(stream), p)
    if shape.sizes is None:
        groups = _lose_values(stream, groups[0], groups[1], p)
    if isinstance(shape.distribution, Distribution):
        groups = [shape.distribution.scores(xp, values) for values in groups]
    if shape.sizes is None:
        values, sizes = _pack(ops, *groups)
    else:
        values = [*groups[:2], xp.concat(groups[2:], axis=-1)]
        sizes = [xp.full((1, 1), size, device=ops.device) for size in shape.sizes]
        # An empty part is one padded value, so that no array is without elements.
        padding = xp.zeros((*stream.rows.shape, 1), dtype=xp.float64, device=ops.device)
        values = [part if part.shape[-1] else padding for part in values]
    if shape.rounded:
        values = [xp.round(part / p.step) * p.step for part in values]
    # Root sums of squares stand in for the largest values: a little above them, and quicker.
    x, y, singles = (xp.vecdot(part, part) for part in values)
    noise = [float(xp.finfo(dtype).eps) * xp.sqrt(squares) for squares in (x + y, singles)]
    fields = (values[0], values[1], values[0] - values[1], values[2], *sizes, *noise)
    return Data(*(xp.astype(field, dtype, copy=False) for field in fields))


def _most_likely_singles(cell: Cell) -> int:
    """The number that about one run in a million exceeds."""
    chance = cell.missing_x + cell.missing_y - 2 * cell.missing_x * cell.missing_y
    return math.ceil(cell.n * chance + 4.75 * math.sqrt(cell.n * chance * (1 - chance))) + 1


def _narrow(_: Primitives, width: int, singles: Array) -> Array:
    return singles[..., :width]


def generate(backend: Backend, settings: Settings, cell: Cell, blocks: Blocks, rows: int) -> Data:
    """`rows` runs for each block. The blocks are on the device, and have this cell's shape."""
    shape = _Shape(cell.distribution, cell.sizes, cell.n, rows, cell.round_to > 0, settings.dtype)
    data, plan = backend.run(_generate, shape, blocks), backend.plan
    if cell.sizes or not (plan.warms_up and plan.drops):
        return data
    # A compiled kernel keeps room for n singles. Cut that to a width that nearly all calls share.
    most = int(np.max(backend.to_host(data.n2) + backend.to_host(data.n3)))
    width = plan.padded(max(most, _most_likely_singles(cell)))
    return data._replace(singles=backend.run(_narrow, width, data.singles))
