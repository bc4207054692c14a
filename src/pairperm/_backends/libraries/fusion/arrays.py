"""Lazy arrays: their operators and their indexing add nodes to the graph."""

import operator
import weakref
from collections.abc import Callable
from typing import Any, NoReturn

import cupy
import numpy as np

from pairperm._backends.libraries.fusion import elementwise, graph
from pairperm._backends.libraries.fusion.graph import Node, Op, Shape, UntraceableError, Walk

_COMPARISONS = {
    "eq": "equal", "ne": "not_equal", "lt": "less", "le": "less_equal",
    "gt": "greater", "ge": "greater_equal",
}  # fmt: skip
_ARITHMETIC = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "pow",
    "floordiv": "floor_divide", "mod": "remainder", "and": "bitwise_and", "or": "bitwise_or",
    "xor": "bitwise_xor", "lshift": "bitwise_left_shift", "rshift": "bitwise_right_shift",
}  # fmt: skip
_UNARY = {"neg": "negative", "pos": "positive", "abs": "abs", "invert": "bitwise_invert"}


class Lazy:
    __array_ufunc__ = None  # NumPy's numbers then leave their operators to this class
    device = None

    def __init__(self, node: Node, base: "Lazy | None" = None) -> None:
        self.node = node
        # Eagerly these would share memory, and a change in place would show in all that live.
        self.aliases: list[weakref.ref[Lazy]] = [] if base is None else base.aliases
        self.aliases.append(weakref.ref(self))

    @property
    def shape(self) -> Shape:
        return self.node.shape

    @property
    def dtype(self) -> np.dtype:
        return self.node.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self.node.size

    def viewed_as(self, node: Node) -> "Lazy":
        return Lazy(node, base=self)

    def permuted(self, axes: list[int]) -> "Lazy":
        shape = tuple(self.shape[axis] for axis in axes)
        walks = [Walk(axes.index(axis)) for axis in range(self.ndim)]
        return self.viewed_as(graph.view(self.node, shape, walks))

    @property
    def mT(self) -> "Lazy":
        return self.permuted([*range(self.ndim - 2), self.ndim - 1, self.ndim - 2])

    def __getitem__(self, key: Any) -> "Lazy":
        keys = list(key) if isinstance(key, tuple) else [key]
        if not any(one is ... for one in keys):
            keys.append(...)
        spare = self.ndim - sum(one is not None and one is not ... for one in keys)
        if spare < 0:
            raise IndexError("too many indices")
        keys = [
            one for given in keys for one in ([slice(None)] * spare if given is ... else [given])
        ]
        source, shape = self.node, []
        walks: list[Walk] = []
        for one in keys:
            if one is None:
                shape.append(1)
            elif isinstance(one, slice):
                places = range(source.shape[len(walks)])[one]
                walks.append(Walk(len(shape), places.start, places.step))
                shape.append(len(places))
            elif isinstance(one, Lazy) and not one.ndim:
                source = gather(source, graph.reshape(one.node, (1,) * self.ndim), len(walks))
                walks.append(Walk(None))
            elif isinstance(one, int | np.integer) and not isinstance(one, bool):
                walks.append(Walk(None, range(source.shape[len(walks)])[one]))
            else:
                raise UntraceableError("indexing with arrays is not fused")
        return self.viewed_as(graph.view(source, tuple(shape), walks))

    def __matmul__(self, other: Any) -> "Lazy":
        return matmul(self, other)

    def _needs_values(self, *_: Any, **__: Any) -> NoReturn:
        raise UntraceableError("using the values of an array in Python is not fused")

    __bool__ = __float__ = __int__ = __index__ = __array__ = __iter__ = _needs_values

    def __len__(self) -> int:
        return len(np.broadcast_to(False, self.shape))

    def __setitem__(self, *_: Any) -> NoReturn:
        raise UntraceableError("assigning to a part of an array is not fused")

    def __getattr__(self, name: str) -> NoReturn:
        if hasattr(cupy.ndarray, name) and not name.startswith("__array_"):
            raise UntraceableError(f"an array's .{name} is not fused")
        raise AttributeError(f"an array has no attribute {name!r}")

    def __array_namespace__(self, **_: Any) -> NoReturn:
        raise UntraceableError("an array's .__array_namespace__ is not fused")


def operand(value: Any) -> elementwise.Operand:
    """Convert an operand.

    A Python number takes the other array's type, and a NumPy one keeps its own.
    """
    if isinstance(value, Lazy):
        return value.node
    if isinstance(value, np.generic):
        return graph.constant(value, (), elementwise.checked(value.dtype))
    if type(value) in (bool, int, float):
        return value
    raise UntraceableError(f"a {type(value).__name__} is not fused")


def function(name: str) -> Callable[..., Lazy]:
    return lambda *values: Lazy(elementwise.apply(name, *map(operand, values)))


def _reflected(name: str) -> Callable[[Lazy, Any], Lazy]:
    return lambda self, other: function(name)(other, self)


def _in_place(name: str) -> Callable[[Lazy, Any], Lazy]:
    def change(self: Lazy, other: Any) -> Lazy:
        result = function(name)(self, other)
        shared = sum(alias() is not None for alias in self.aliases) > 1
        if shared or result.shape != self.shape or result.dtype.kind != self.dtype.kind:
            raise UntraceableError("this change in place is not fused")
        self.node = graph.cast(result.node, self.dtype)
        return self

    return change


for _short, _name in (_COMPARISONS | _ARITHMETIC | _UNARY).items():
    setattr(Lazy, f"__{_short}__", function(_name))
for _short, _name in _ARITHMETIC.items():
    setattr(Lazy, f"__r{_short}__", _reflected(_name))
    setattr(Lazy, f"__i{_short}__", _in_place(_name))


def gather(source: Node, positions: Node, axis: int) -> Node:
    if positions.dtype.kind not in "iu" or len(positions.shape) != len(source.shape):
        raise UntraceableError("positions must be whole numbers, with the axes of their source")
    if guard := graph.current().guard:
        positions = guard(positions, source.shape[axis])
    shape = np.broadcast_shapes(replaced(source.shape, axis, 1), positions.shape)
    source = graph.broadcast(source, replaced(shape, axis, source.shape[axis]))
    inputs = (source, graph.broadcast(positions, shape))
    return graph.node(Op.GATHER, inputs, shape, source.dtype, axis)


def replaced(shape: Shape, axis: int, *lengths: int) -> Shape:
    return (*shape[:axis], *lengths, *shape[axis + 1 :])


def call(eager: Callable[..., Any], inputs: list[Node], shape: Shape, dtype: Any) -> Lazy:
    """Record an operation that CuPy does itself, on arrays in memory."""
    model, inputs = graph.variable(shape, dtype), list(map(graph.in_memory, inputs))
    [result] = graph.several(Op.CALL, inputs, lambda *arrays: [eager(*arrays)], [model])
    return Lazy(result)


def matmul(first: Lazy, second: Lazy) -> Lazy:
    if not isinstance(second, Lazy) or min(first.ndim, second.ndim) < 1:
        raise UntraceableError("@ is fused only for two arrays")
    if first.shape[-1] != second.shape[-min(2, second.ndim)]:
        raise ValueError(f"cannot multiply the shapes {first.shape} and {second.shape}")
    if second.ndim == 1:
        return matmul(first, second[:, None])[..., 0]
    if first.ndim == 1:
        return matmul(first[None, :], second)[..., 0, :]
    dtype = np.result_type(first.dtype, second.dtype)
    left, right = (graph.cast(side.node, dtype) for side in (first, second))
    stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    shape = (*stack, left.shape[-2], right.shape[-1])
    if not graph.squeezed(right.shape[:-2]):  # one large product instead of many small ones
        left = graph.reshape(left, (left.size // left.shape[-1], left.shape[-1]))
        right = graph.reshape(right, right.shape[-2:])
    return call(operator.matmul, [left, right], shape, dtype)
