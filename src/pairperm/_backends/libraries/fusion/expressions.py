"""The C statements that compute a node at an index."""

import itertools
from collections import ChainMap
from collections.abc import Container, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from pairperm._backends.libraries.fusion import graph
from pairperm._backends.libraries.fusion.elementwise import C_TYPES
from pairperm._backends.libraries.fusion.graph import Node, Op, Shape

Index = tuple[str, ...]  # a C variable for each axis, or "0"


def c_type(node: Node) -> str:
    return C_TYPES[node.dtype.name]


class Writer:
    """The body of one kernel.

    Sizes and constants become parameters, so that other shapes and other levels of significance
    have the same source, and CuPy's cache on disk serves them all.
    """

    def __init__(self, in_memory: Container[Node]) -> None:
        self._in_memory, self._names = in_memory, itertools.count()
        self.lines: list[str] = []
        self.known: ChainMap[Hashable, str] = ChainMap()
        self.arrays: dict[Node, str] = {}
        self.sizes: dict[int, str] = {}
        self.constants: dict[tuple[np.dtype, bytes], str] = {}
        self.largest = 0  # of the arrays that an Index counts through

    def write(self, line: str) -> None:
        self.lines.append("  " * len(self.known.maps) + line)

    @contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.write(f"{head} {{")
        self.known = self.known.new_child()
        yield
        self.known = self.known.parents
        self.write("}")

    def declare(self, kind: str, text: str) -> str:
        name = f"v{next(self._names)}"
        self.write(f"{kind} {name} = {text};")
        return name

    def let(self, kind: str, text: str) -> str:
        if (kind, text) not in self.known:
            self.known[kind, text] = self.declare(f"const {kind}", text)
        return self.known[kind, text]

    def size(self, size: int) -> str:
        self.largest = max(self.largest, size)
        return self.sizes.setdefault(size, f"n{len(self.sizes)}")

    def constant(self, value: Any, dtype: np.dtype) -> str:
        number = np.array(value, dtype)
        # The compiler turns shifts by known amounts into one rotation.
        if (number in (0, 1, 2) and not np.signbit(value)) or (dtype.kind == "u" and number <= 32):
            return f"({C_TYPES[dtype.name]}){int(number)}"
        return self.constants.setdefault((dtype, number.tobytes()), f"c{len(self.constants)}")

    def flatten(self, index: Sequence[str], shape: Shape) -> str:
        flat, self.largest = "0", max(self.largest, int(np.prod(shape)))
        for place, length in zip(index, shape, strict=True):
            if length != 1:
                text = f"{flat} * {self.size(length)} + {place}" if flat != "0" else None
                flat = self.let("Index", text) if text else place
        return flat

    def unflatten(self, flat: str, shape: Shape) -> Index:
        index, axes = ["0"] * len(shape), [axis for axis, n in enumerate(shape) if n != 1]
        for axis in reversed(axes[1:]):
            length = self.size(shape[axis])
            index[axis] = self.let("Index", f"{flat} % {length}")
            flat = self.let("Index", f"{flat} / {length}")
        for axis in axes[:1]:
            index[axis] = flat
        return tuple(index)

    def value(self, node: Node, index: Index) -> str:
        index = tuple("0" if n == 1 else at for at, n in zip(index, node.shape, strict=True))
        # A formula is a longer chain of elementwise nodes than Python would follow by recursion.
        waiting = [node]
        while waiting:
            current = waiting.pop()
            if (current, index) in self.known:
                continue
            computed = current.op is Op.MAP and current not in self._in_memory
            missing = [one for one in current.inputs if computed and (one, index) not in self.known]
            if missing:
                waiting += [current, *reversed(missing)]
            else:
                self.known[current, index] = self._statement(current, index)
        return self.known[node, index]

    def _statement(self, node: Node, index: Index) -> str:
        if node in self._in_memory:
            array = self.arrays.setdefault(node, f"a{len(self.arrays)}")
            return self.let(c_type(node), f"{array}[{self.flatten(index, node.shape)}]")
        match node.op:
            case Op.CONSTANT:
                return self.constant(graph.value_of(node), node.dtype)
            case Op.IOTA:
                return self.let(c_type(node), index[0])
            case Op.MAP:
                operands = (self.known[one, index] for one in node.inputs)
                return self.let(c_type(node), node.detail.format(*operands))
            case Op.VIEW:
                return self.value(node.inputs[0], tuple(self._walk(w, index) for w in node.detail))
            case Op.RESHAPE:
                source = node.inputs[0]
                flat = self.flatten(index, node.shape)
                return self.value(source, self.unflatten(flat, source.shape))
            case Op.GATHER:
                return self._gather(node, index)
            case Op.CONCAT:
                return self._choose(node, index)
        raise graph.UntraceableError("a step of a loop looks beyond its own element of the state")

    def _walk(self, walk: graph.Walk, index: Index) -> str:
        start = self.size(walk.start) if walk.start else "0"
        if walk.axis is None:
            return start
        if (walk.start, walk.step) == (0, 1):
            return index[walk.axis]
        return self.let("Index", f"{start} + {walk.step} * {index[walk.axis]}")

    def _gather(self, node: Node, index: Index) -> str:
        (source, positions), axis = node.inputs, node.detail
        length, at = self.size(source.shape[axis]), self.let("Index", self.value(positions, index))
        # Negative positions count from the end, and none may leave the array.
        at = self.let(
            "Index", f"min(max({at} < 0 ? {at} + {length} : {at}, (Index)0), {length} - 1)"
        )
        return self.value(source, (*index[:axis], at, *index[axis + 1 :]))

    def _choose(self, node: Node, index: Index) -> str:
        axis, result, start = node.detail, self.declare(c_type(node), "0"), 0
        for piece in node.inputs:
            stop = start + piece.shape[axis]
            test = f"if ({index[axis]} < {self.size(stop)})" if stop < node.shape[axis] else ""
            with self.block(f"{'else' if start else ''} {test}".strip()):
                within = self._walk(graph.Walk(axis, -start), index) if stop - start > 1 else "0"
                inner = (*index[:axis], within, *index[axis + 1 :])
                self.write(f"{result} = {self.value(piece, inner)};")
            start = stop
        return result
