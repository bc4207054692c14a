"""The record of a computation: nodes, each an array made from earlier ones."""

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from pairperm._errors import InputError

Shape = tuple[int, ...]
COPY = "({0})"  # the expression of a node that is stored however cheap it is


_trace = threading.local()


class UntraceableError(InputError):
    """The code needs values, or an operation that is not fused. It can still run eagerly."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        current().obstacles.append(reason)  # a user's function may catch the error and go on


class Op(Enum):
    """The kinds of node, each with its `detail`."""

    VARIABLE = auto()  # an argument, or the state or index of a loop
    CONSTANT = auto()  # the value, as bytes
    IOTA = auto()  # 0, 1, 2, ...
    MAP = auto()  # a C expression in the inputs, which have the node's shape
    VIEW = auto()  # a Walk for each axis of the input
    RESHAPE = auto()
    CONCAT = auto()  # the axis
    GATHER = auto()  # the axis; the inputs are a source and positions along that axis
    REDUCE = auto()  # a Reduction
    FOLD = auto()  # a Fold; the inputs are its first state, the next, and any condition to go on
    CALL = auto()  # a function from device arrays to a list of them
    ITEM = auto()  # which result of a fold or a call


@dataclass(eq=False, repr=False)
class Node:
    op: Op
    inputs: tuple["Node", ...]
    shape: Shape
    dtype: np.dtype
    detail: Any = None
    serial: int = field(default_factory=itertools.count().__next__)

    @property
    def size(self) -> int:
        return math.prod(self.shape)


class Walk(NamedTuple):
    """A view reads one axis of its input at start + step · (its own index along `axis`)."""

    axis: int | None
    start: int = 0
    step: int = 1


class Reduction(NamedTuple):
    """The last axis of the result has one value for each `piece` of the reduced axis."""

    template: str
    identity: Any
    axis: int
    piece: int


class Fold(NamedTuple):
    """A loop inside a kernel."""

    steps: int
    counter: Node
    state: tuple[Node, ...]
    body: frozenset[Node]


@dataclass
class Trace:
    nodes: dict[Hashable, Node] = field(default_factory=dict)
    obstacles: list[str] = field(default_factory=list)
    # Within a user's function: what becomes of positions along an axis of some length.
    guard: Callable[[Node, int], Node] | None = None


def current() -> Trace:
    return _trace.current


@contextmanager
def tracing() -> Iterator[None]:
    """Start a trace, in which a computation that is asked for twice is one node."""
    _trace.current = Trace()
    try:
        yield
    finally:
        del _trace.current


def node(op: Op, inputs: Sequence[Node], shape: Shape, dtype: Any, detail: Hashable = None) -> Node:
    key = (op, tuple(inputs), tuple(shape), np.dtype(dtype), detail)
    if key not in (nodes := current().nodes):
        nodes[key] = Node(*key)
    return nodes[key]


def variable(shape: Shape, dtype: Any) -> Node:
    return Node(Op.VARIABLE, (), shape, np.dtype(dtype))


def constant(value: Any, shape: Shape, dtype: Any) -> Node:
    # As bytes, NaN equals itself and 0.0 differs from −0.0.
    return node(Op.CONSTANT, (), shape, dtype, np.array(value, dtype).tobytes())


def value_of(constant: Node) -> np.generic:
    return np.frombuffer(constant.detail, constant.dtype)[0]


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def view(source: Node, shape: Shape, walks: Sequence[Walk]) -> Node:
    if source.op is Op.CONSTANT:
        return constant(value_of(source), shape, source.dtype)
    if source.op is Op.VIEW:

        def through(inner: Walk) -> Walk:
            outer = Walk(None) if inner.axis is None else walks[inner.axis]
            return Walk(outer.axis, inner.start + inner.step * outer.start, inner.step * outer.step)

        return view(source.inputs[0], shape, [through(inner) for inner in source.detail])
    walks = [
        Walk(None, walk.start) if walk.axis is None or shape[walk.axis] == 1 else walk
        for walk in walks
    ]
    if source.op is Op.CONCAT and walks[source.detail].axis is None:
        place = walks[source.detail].start
        for piece in source.inputs:
            if place < piece.shape[source.detail]:
                walks[source.detail] = Walk(None, place)
                return view(piece, shape, walks)
            place -= piece.shape[source.detail]
    made = node(Op.VIEW, (source,), shape, source.dtype, tuple(walks))
    return source if shape == source.shape and is_relabelling(made) else made


def is_relabelling(array: Node) -> bool:
    """Return whether a node only adds or removes axes of length 1."""
    if array.op is not Op.VIEW or squeezed(array.shape) != squeezed(array.inputs[0].shape):
        return False
    moving = [walk for walk in array.detail if walk.axis is not None]
    return moving == [Walk(axis) for axis, length in enumerate(array.shape) if length != 1]


def broadcast(source: Node, shape: Shape) -> Node:
    if source.shape == shape:
        return source
    if np.broadcast_shapes(source.shape, shape) != shape:
        raise ValueError(f"cannot broadcast {source.shape} to {shape}")
    axes = enumerate(source.shape, start=len(shape) - len(source.shape))
    return view(source, shape, [Walk(None if length == 1 else axis) for axis, length in axes])


def reshape(source: Node, shape: Shape) -> Node:
    if source.op is Op.RESHAPE:
        return reshape(source.inputs[0], shape)
    if source.op is Op.CONSTANT or squeezed(shape) == squeezed(source.shape):
        axes = (axis for axis, length in enumerate(shape) if length != 1)
        return view(source, shape, [Walk(None if n == 1 else next(axes, 0)) for n in source.shape])
    if source.op is Op.GATHER and len(source.shape) == 1 and shape:
        # The array API takes from a flat list, so searches flatten their positions and undo that.
        values, positions = source.inputs
        values = broadcast(values, (*shape[:-1], values.size))
        return node(
            Op.GATHER, (values, reshape(positions, shape)), shape, source.dtype, len(shape) - 1
        )
    return node(Op.RESHAPE, (source,), shape, source.dtype)


def cast(source: Node, dtype: Any) -> Node:
    if source.dtype == dtype:
        return source
    if source.op is Op.CONSTANT:
        return constant(value_of(source).astype(dtype), source.shape, dtype)
    return node(Op.MAP, (source,), source.shape, dtype, "{0}")


def in_memory(array: Node) -> Node:
    """Return the same values as a node that will lie in memory in C order."""
    base = array
    while base.op is Op.RESHAPE or is_relabelling(base):
        base = base.inputs[0]
    if base.op in (Op.VARIABLE, Op.MAP, Op.REDUCE, Op.ITEM):
        return array
    return node(Op.MAP, (array,), array.shape, array.dtype, "{0}")


def several(op: Op, inputs: Sequence[Node], detail: Any, models: Sequence[Any]) -> list[Node]:
    """Record a fold or a call, whose results have the shapes and types of `models`."""
    whole = node(op, inputs, models[0].shape, models[0].dtype, detail)
    return [node(Op.ITEM, (whole,), m.shape, m.dtype, place) for place, m in enumerate(models)]


def ancestors(results: Iterable[Node], given: Iterable[Node] = ()) -> list[Node]:
    """Return all nodes between what is given and the results, each after its inputs."""
    known, found, waiting = set(given), set(), list(results)
    while waiting:
        if (current := waiting.pop()) not in found:
            found.add(current)
            waiting += () if current in known else current.inputs
    return sorted(found, key=lambda one: one.serial)


def depending_on(variables: Iterable[Node], results: Iterable[Node]) -> set[Node]:
    found = set(variables)
    for current in ancestors(results):
        if not found.isdisjoint(current.inputs):
            found.add(current)
    return found
