"""The array API's reductions, on lazy arrays."""

import builtins
import functools
import math
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from pairperm._backends.libraries.fusion import elementwise, graph
from pairperm._backends.libraries.fusion.arrays import Lazy, function, replaced
from pairperm._backends.libraries.fusion.graph import Node, Op, Reduction

# So few values need no loop, and so no kernel of their own.
_UNROLLED = 2
# Too few results to occupy a device are each reduced in pieces of this length first.
_FEW_RESULTS, _PIECE = 4096, 2048


def _identity(name: str, dtype: np.dtype) -> Any:
    if name in ("add", "multiply"):
        return int(name == "multiply")
    low, high = (
        (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    )
    return low if name == "maximum" else high


def _along(name: str, array: Node, axis: int) -> Node:
    """Reduce along one axis, which stays with length 1."""
    length, shape = array.shape[axis], replaced(array.shape, axis, 1)
    if 0 < length <= _UNROLLED:
        items = [Lazy(array)[(*[slice(None)] * axis, slice(k, k + 1))] for k in range(length)]
        return functools.reduce(function(name), items).node
    split = math.prod(shape) < _FEW_RESULTS and length > 2 * _PIECE
    pieces = -(-length // _PIECE) if split else 1
    template, identity = elementwise.template(name, array.dtype), _identity(name, array.dtype)
    detail = Reduction(template, identity, axis, _PIECE if split else length)
    result = graph.node(Op.REDUCE, (array,), (*shape, pieces), array.dtype, detail)
    return graph.reshape(_along(name, result, len(shape)), shape)


def _axes(x: Lazy, axis: Any) -> tuple[int, ...]:
    return tuple(range(x.ndim)) if axis is None else normalize_axis_tuple(axis, x.ndim)


def _reduce(name: str, x: Lazy, dtype: Any, axis: Any = None, keepdims: bool = False) -> Lazy:
    array, axes = graph.cast(x.node, elementwise.checked(dtype)), _axes(x, axis)
    for one in sorted(axes, reverse=True):
        array = _along(name, array, one)
    shape = tuple(length for one, length in enumerate(x.shape) if one not in axes)
    return Lazy(array if keepdims else graph.reshape(array, shape))


def sum(x: Lazy, /, *, dtype: Any = None, **along: Any) -> Lazy:
    return _reduce("add", x, np.zeros(0, x.dtype).sum(dtype=dtype).dtype, **along)


def prod(x: Lazy, /, *, dtype: Any = None, **along: Any) -> Lazy:
    return _reduce("multiply", x, np.zeros(0, x.dtype).prod(dtype=dtype).dtype, **along)


def max(x: Lazy, /, **along: Any) -> Lazy:
    return _reduce("maximum", x, x.dtype, **along)


def min(x: Lazy, /, **along: Any) -> Lazy:
    return _reduce("minimum", x, x.dtype, **along)


def _truth(x: Lazy) -> Lazy:
    return Lazy(graph.cast(x.node, bool))


def count_nonzero(x: Lazy, /, **along: Any) -> Lazy:
    return sum(_truth(x), **along)


def any(x: Lazy, /, **along: Any) -> Lazy:
    return _truth(_reduce("add", _truth(x), np.int32, **along))


def all(x: Lazy, /, **along: Any) -> Lazy:
    return _truth(_reduce("multiply", _truth(x), np.int32, **along))


def _count(x: Lazy, axis: Any) -> int:
    return math.prod(x.shape[one] for one in _axes(x, axis))


def mean(x: Lazy, /, *, axis: Any = None, keepdims: bool = False) -> Lazy:
    return function("divide")(sum(x, axis=axis, keepdims=keepdims), _count(x, axis))


def var(x: Lazy, /, *, axis: Any = None, correction: float = 0, keepdims: bool = False) -> Lazy:
    squares = function("square")(function("subtract")(x, mean(x, axis=axis, keepdims=True)))
    df = builtins.max(0, _count(x, axis) - correction)
    return function("divide")(sum(squares, axis=axis, keepdims=keepdims), df)


def std(x: Lazy, /, **keywords: Any) -> Lazy:
    return function("sqrt")(var(x, **keywords))


def vecdot(first: Lazy, second: Lazy, /, *, axis: int = -1) -> Lazy:
    products = function("multiply")(first, second)
    return sum(products, axis=axis, dtype=products.dtype)
