"""The array API on lazy arrays. Code that needs more than this runs eagerly."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import array_api_compat.cupy as eager
import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from pairperm._backends.libraries.fusion import arrays, elementwise, graph, reductions
from pairperm._backends.libraries.fusion.arrays import Lazy, operand, replaced
from pairperm._backends.libraries.fusion.graph import Op, Shape, UntraceableError

# Up to this length whole numbers are sorted by comparing every two. CuPy would sort all rows as
# one array, and wait for the device.
ALL_PAIRS = 256
_LISTED = 32  # numbers that a kernel takes as its parameters

_FROM_NUMPY = (*elementwise.C_TYPES, "e", "finfo", "iinfo", "inf", "nan", "newaxis", "pi")
_REDUCTIONS = (
    "all", "any", "count_nonzero", "max", "mean", "min", "prod", "std", "sum", "var", "vecdot",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in elementwise.TEMPLATES:
        return arrays.function(name)
    if name in _REDUCTIONS:
        return getattr(reductions, name)
    if name in _FROM_NUMPY:
        return getattr(np, name)
    raise AttributeError(f"{name} is not fused")


matmul = arrays.matmul


def _shape(shape: Any) -> Shape:
    return tuple(map(int, shape if np.ndim(shape) else [shape]))


def asarray(value: Any, /, *, dtype: Any = None, device: None = None) -> Lazy:
    if isinstance(value, list | tuple) and 0 < len(value) <= _LISTED:
        return asarray(stack(list(map(asarray, value))), dtype=dtype)
    given = operand(value)
    dtype = elementwise.common_type(given) if dtype is None else dtype
    if isinstance(value, Lazy) and value.dtype == dtype:
        return value
    return Lazy(elementwise.converted(given, dtype))


def astype(x: Lazy, dtype: Any, /, *, copy: bool = True) -> Lazy:
    result = asarray(x, dtype=dtype)
    return Lazy(result.node) if copy else result


def full(shape: Any, fill_value: Any, *, dtype: Any = None, device: None = None) -> Lazy:
    return Lazy(graph.broadcast(asarray(fill_value, dtype=dtype).node, _shape(shape)))


def full_like(x: Lazy, /, fill_value: Any, *, dtype: Any = None) -> Lazy:
    return full(x.shape, fill_value, dtype=x.dtype if dtype is None else dtype)


zeros, ones = (functools.partial(full, fill_value=value) for value in (0.0, 1.0))
zeros_like, ones_like = (functools.partial(full_like, fill_value=value) for value in (0, 1))


def arange(
    start: float,
    /,
    stop: float | None = None,
    step: float = 1,
    *,
    dtype: Any = None,
    device: None = None,
) -> Lazy:
    if stop is None and step == 1 and isinstance(start, int) and start >= 0:
        dtype = elementwise.checked(np.int64 if dtype is None else dtype)
        return Lazy(graph.node(Op.IOTA, (), (start,), dtype))
    values = np.arange(start, stop, step, dtype=dtype)
    first, second = np.resize(values, 2)
    steps: Any = arange(len(values), dtype=values.dtype)
    return steps * (second - first) + first  # in NumPy's arithmetic


def where(condition: Lazy, first: Any, second: Any, /) -> Lazy:
    choices = [operand(first), operand(second)]
    dtype = elementwise.common_type(*choices)
    inputs = [asarray(condition).node, *(elementwise.converted(one, dtype) for one in choices)]
    return Lazy(elementwise.mapped("{0} ? {1} : {2}", inputs, dtype))


def clip(x: Lazy, /, min: Any = None, max: Any = None) -> Lazy:
    floored = x if min is None else arrays.function("maximum")(x, min)
    return astype(floored if max is None else arrays.function("minimum")(floored, max), x.dtype)


def broadcast_to(x: Lazy, /, shape: Shape) -> Lazy:
    return x.viewed_as(graph.broadcast(x.node, _shape(shape)))


def broadcast_arrays(*given: Lazy) -> list[Lazy]:
    shape = np.broadcast_shapes(*(x.shape for x in given))
    return [broadcast_to(x, shape) for x in given]


def reshape(x: Lazy, /, shape: Shape) -> Lazy:
    resolved = np.broadcast_to(False, x.shape).reshape(shape).shape
    return x.viewed_as(graph.reshape(x.node, resolved))


def expand_dims(x: Lazy, /, axis: int = 0) -> Lazy:
    return x[(*[slice(None)] * normalize_axis_index(axis, x.ndim + 1), None)]


def permute_dims(x: Lazy, /, axes: Sequence[int]) -> Lazy:
    return x.permuted([normalize_axis_index(axis, x.ndim) for axis in axes])


def moveaxis(x: Lazy, source: int, destination: int, /) -> Lazy:
    axes = list(range(x.ndim))
    axes.insert(normalize_axis_index(destination, x.ndim), axes.pop(source))
    return x.permuted(axes)


def _at(x: Lazy, axis: int, key: Any) -> Lazy:
    return x[(*[slice(None)] * normalize_axis_index(axis, x.ndim), key)]


def flip(x: Lazy, /, *, axis: int) -> Lazy:
    return _at(x, axis, slice(None, None, -1))


def unstack(x: Lazy, /, *, axis: int = 0) -> tuple[Lazy, ...]:
    return tuple(_at(x, axis, place) for place in range(x.shape[axis]))


def roll(x: Lazy, /, shift: int, *, axis: int | None = None) -> Lazy:
    if axis is None:
        return reshape(roll(reshape(x, (-1,)), shift, axis=0), x.shape)
    cut = -shift % max(1, x.shape[axis])
    return concat([_at(x, axis, slice(cut, None)), _at(x, axis, slice(cut))], axis=axis)


def concat(given: Sequence[Lazy], /, *, axis: int = 0) -> Lazy:
    axis = normalize_axis_index(axis, given[0].ndim)
    dtype = np.result_type(*(x.dtype for x in given))
    if len({replaced(x.shape, axis) for x in given}) > 1:
        raise ValueError("the arrays to join differ in shape")
    pieces = [asarray(x, dtype=dtype).node for x in [x for x in given if x.size] or given]
    shape = replaced(given[0].shape, axis, sum(piece.shape[axis] for piece in pieces))
    return Lazy(graph.node(Op.CONCAT, pieces, shape, dtype, axis) if pieces[1:] else pieces[0])


def stack(given: Sequence[Lazy], /, *, axis: int = 0) -> Lazy:
    return concat([expand_dims(Lazy(asarray(x).node), axis) for x in given], axis=axis)


def take_along_axis(x: Lazy, indices: Lazy, /, *, axis: int = -1) -> Lazy:
    return Lazy(arrays.gather(x.node, asarray(indices).node, normalize_axis_index(axis, x.ndim)))


def take(x: Lazy, indices: Lazy, /, *, axis: int | None = None) -> Lazy:
    if asarray(indices).ndim != 1 or (axis is None and x.ndim != 1):
        raise UntraceableError("take is fused for a flat list of positions along one axis")
    axis = normalize_axis_index(axis or 0, x.ndim)
    positions = graph.reshape(indices.node, replaced((1,) * x.ndim, axis, indices.size))
    return take_along_axis(x, Lazy(positions), axis=axis)


def sort(x: Lazy, /, *, axis: int = -1, stable: bool = True) -> Lazy:
    return arrays.call(functools.partial(eager.sort, axis=axis), [x.node], x.shape, x.dtype)


def argsort(x: Any, /, *, axis: int = -1, stable: bool = True) -> Lazy:
    if x.dtype.kind == "f" or x.shape[axis] > ALL_PAIRS:
        return arrays.call(functools.partial(eager.argsort, axis=axis), [x.node], x.shape, np.int64)
    keys: Any = moveaxis(x, axis, -1)
    own: Any = arange(x.shape[axis], dtype=np.int32)
    others, key = keys[..., :, None], keys[..., None, :]
    before = (others < key) | ((others == key) & (own[:, None] < own))
    places: Any = reductions.sum(before, axis=-2, dtype=np.int32)
    order = reductions.sum(where(places[..., None] == own, own[:, None], 0), axis=-2)
    return moveaxis(order, -1, axis)


def _first_extreme(
    extreme: Callable[..., Lazy], x: Any, /, *, axis: int | None = None, keepdims: bool = False
) -> Lazy:
    if axis is None:
        found = _first_extreme(extreme, reshape(x, (-1,)), axis=0)
        return reshape(found, (1,) * x.ndim * keepdims)
    length = x.shape[axis]
    places = reshape(
        arange(length), replaced((1,) * x.ndim, normalize_axis_index(axis, x.ndim), -1)
    )
    wins = (x == extreme(x, axis=axis, keepdims=True)) | (x != x)  # as in NumPy, NaN wins
    return reductions.min(where(wins, places, length), axis=axis, keepdims=keepdims)


argmax, argmin = (functools.partial(_first_extreme, f) for f in (reductions.max, reductions.min))


def searchsorted(ordered: Any, values: Any, /, *, side: str = "left") -> Lazy:
    if ordered.ndim != 1 or side not in ("left", "right"):
        raise ValueError("searchsorted takes a flat array, and the side left or right")
    values = asarray(values)
    flat: Any = reshape(values, (-1,))
    length = ordered.size

    def is_passed(places: Lazy) -> Any:  # NaN sorts last
        own: Any = take(ordered, places)
        first, second = (own, flat) if side == "left" else (flat, own)
        before = (first < second) | ((second != second) & (first == first))
        return astype(before if side == "left" else ~before, np.int64)

    found: Any = full(flat.shape, 0)
    while length > 1:
        found = found + length // 2 * is_passed(found + (length // 2 - 1))
        length -= length // 2
    return reshape(found + is_passed(found) if length else found, values.shape)


def cumulative_sum(
    x: Lazy, /, *, axis: int, dtype: Any = None, include_initial: bool = False
) -> Lazy:
    dtype = np.zeros(0, x.dtype).sum(dtype=dtype).dtype
    add_up = functools.partial(eager.cumulative_sum, axis=axis, dtype=dtype)
    sums = arrays.call(add_up, [x.node], x.shape, dtype)
    initial = [zeros_like(_at(sums, axis, slice(1)))] if include_initial else []
    return concat([*initial, sums], axis=axis)
