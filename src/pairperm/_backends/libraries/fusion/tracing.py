"""The primitives on lazy arrays, and the tracing of a kernel function into a program."""

import functools
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias

import cupy
import cupyx.scipy.special
import numpy as np

from pairperm._backends.interface.compiling import Traced
from pairperm._backends.interface.plan import even_split
from pairperm._backends.interface.primitives import OnTile, Primitives, State, Tiling
from pairperm._backends.interface.tree import Outline, arrays_in, map_arrays, with_arrays
from pairperm._backends.libraries.fusion import elementwise, graph, namespace
from pairperm._backends.libraries.fusion.arrays import Lazy, call, operand, replaced
from pairperm._backends.libraries.fusion.graph import Fold, Node, Op
from pairperm._backends.libraries.fusion.modules import Module
from pairperm._backends.libraries.fusion.own_code import OwnCode
from pairperm._backends.libraries.fusion.program import Program
from pairperm._backends.libraries.fusion.selection import selector

TracedArray: TypeAlias = Any  # a Lazy while a kernel is traced, and a CuPy array when it runs


def _special(name: str, *arguments: Any) -> Lazy:
    dtype = elementwise.common_type(*map(operand, arguments))
    inputs = [elementwise.converted(operand(one), dtype) for one in arguments]
    shape = np.broadcast_shapes(*(node.shape for node in inputs))
    return call(getattr(cupyx.scipy.special, name), inputs, shape, dtype)


def _nodes(tree: Any) -> list[Node]:
    return [array.node for array in arrays_in(tree)]


def _variables(tree: Any) -> list[Node]:
    return [graph.variable(array.shape, array.dtype) for array in arrays_in(tree)]


def _inner_program(
    variables: list[Node], results: list[Node], module: Module
) -> tuple[Program, list[Node]]:
    """Compile the body of a loop on the host, and list the outer arrays that it reads."""
    body, outer = graph.depending_on(variables, results), set()
    body = body.union(*(node.detail.body for node in body if node.op is Op.FOLD))
    waiting = [*results, *(source for node in body for source in node.inputs)]
    while waiting:
        if (node := waiting.pop()) in body:
            continue
        if node.op in (Op.VIEW, Op.RESHAPE, Op.CONCAT, Op.CONSTANT, Op.IOTA):
            waiting += node.inputs
        else:
            outer.add(node)
    taken = sorted(outer, key=lambda node: node.serial)
    return Program([*variables, *taken], results, module), list(map(graph.in_memory, taken))


def _trace_step(step: Callable[[Any, State], State], state: State) -> list[list[Node]]:
    """Trace one step of a loop. Return its index and state as variables, and its new state."""
    index, old = graph.variable((), np.uint32), _variables(state)
    new = _nodes(step(Lazy(index), with_arrays(state, map(Lazy, old))))
    if [(node.shape, node.dtype) for node in new] != [(node.shape, node.dtype) for node in old]:
        raise graph.UntraceableError("the state of a loop changes its shape or type")
    return [[index, *old], new]


class TracingPrimitives(Primitives):
    """A loop's body is a program of its own, so that its memory is freed after every turn."""

    def __init__(self) -> None:
        names = ("betainc", "ndtri")
        special = SimpleNamespace(**{name: functools.partial(_special, name) for name in names})
        super().__init__(namespace, special)
        self.module, self.own_code = Module(), OwnCode()

    def call_own(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.own_code.call(name, function, *arguments)

    def _indices(self, count: int) -> Node:
        indices: TracedArray = self.arange(count, np.uint32)
        return graph.in_memory(indices.node)

    def fold(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        variables, new = _trace_step(step, state)
        program, taken = _inner_program(variables, new, self.module)
        carried = len(new)

        def loop(indices: TracedArray, *arrays: TracedArray) -> Sequence[TracedArray]:
            current: Sequence[TracedArray] = arrays[:carried]
            for index in indices:
                current = program(index, *current, *arrays[carried:])
            return current

        inputs = [self._indices(count), *map(graph.in_memory, _nodes(state)), *taken]
        return with_arrays(state, map(Lazy, graph.several(Op.CALL, inputs, loop, new)))

    def fold_columns(self, count: int, step: Callable[[Any, State], State], state: State) -> State:
        variables, new = _trace_step(step, state)
        body = frozenset(graph.depending_on(variables, new))
        if any(node.op in (Op.REDUCE, Op.FOLD, Op.CALL) for node in body):
            return self.fold(count, step, state)
        fold = Fold(count, variables[0], tuple(variables[1:]), body)
        results = graph.several(Op.FOLD, [*_nodes(state), *new], fold, new)
        return with_arrays(state, map(Lazy, results))

    def iterate(
        self,
        most: int,
        step: Callable[[State, Any], State],
        is_running: Callable[[State], TracedArray],
        state: State,
        given: Any,
    ) -> State:
        """Record a loop that each thread leaves when its own element is done."""
        variables, new = _trace_step(lambda _, old: step(old, given), state)
        goes_on = is_running(with_arrays(state, map(Lazy, variables[1:]))).node
        body = frozenset(graph.depending_on(variables, [*new, goes_on]))
        fold = Fold(most, variables[0], tuple(variables[1:]), body)
        results = graph.several(Op.FOLD, [*_nodes(state), *new, goes_on], fold, new)
        return with_arrays(state, map(Lazy, results))

    def _side_by_side(
        self, count: int, piece: Callable[[Any], TracedArray], axis: int
    ) -> TracedArray:
        index = graph.variable((), np.uint32)
        model = piece(Lazy(index)).node
        program, taken = _inner_program([index], [model], self.module)
        shape, dtype = (count, *model.shape), model.dtype

        def loop(indices: TracedArray, *arrays: TracedArray) -> TracedArray:
            if count == 1:
                return program(indices, *arrays)[0]
            pieces = cupy.empty(shape, dtype)
            for place, one in enumerate(indices):
                [pieces[place]] = program(one, *arrays)
            return pieces

        axis %= len(model.shape)
        pieces = self.xp.moveaxis(call(loop, [self._indices(count), *taken], shape, dtype), 0, axis)
        return self.xp.reshape(pieces, replaced(model.shape, axis, -1))

    def join(self, count: int, piece: Callable[[Any], TracedArray]) -> TracedArray:
        return self._side_by_side(count, piece, -1)

    def map_rows(
        self,
        on_tile: OnTile,
        by_row: Any,
        by_block: Any,
        tiling: Tiling,
        needed: TracedArray | None = None,
    ) -> TracedArray:
        rows, size = tiling.rows, even_split(tiling.rows, tiling.most // tiling.blocks)
        if size == rows:
            return on_tile(by_row, by_block)

        def piece(index: TracedArray) -> TracedArray:
            def cut(array: TracedArray) -> TracedArray:
                chosen = self.arange(size) + index * size  # past the end, the last row is taken
                return array if array.shape[1] == 1 else self.xp.take(array, chosen, axis=1)

            return on_tile(map_arrays(cut, by_row), by_block)

        return self._side_by_side(-(-rows // size), piece, 1)[:, :rows]

    def peek_largest(self, sizes: TracedArray) -> None:
        return None

    def ranks_and_order(self, keys: TracedArray) -> list[TracedArray]:
        if keys.shape[-2] > namespace.ALL_PAIRS:  # tracing would fold the transposition away
            nodes = _nodes(super().ranks_and_order(keys))
            return [Lazy(graph.node(Op.MAP, (n,), n.shape, n.dtype, graph.COPY)) for n in nodes]
        xp, ranks = self.xp, self.places_by_counting(keys)
        places = self.arange(keys.shape[-2], np.int32)[:, None]
        holders = xp.where(ranks[..., :, None, :] == places, places[..., None], 0)
        return [ranks, xp.sum(holders, axis=-3, dtype=np.int32)]

    def smallest(self, keys: TracedArray, count: TracedArray) -> TracedArray:
        if keys.shape[-2] > namespace.ALL_PAIRS:
            return super().smallest(keys, count)
        return self.places_by_counting(keys) < count

    def order_statistics(self, values: TracedArray, ranks: Sequence[int]) -> TracedArray:
        wanted = self.xp.stack([self.xp.asarray(rank) for rank in ranks]).node
        select = selector(self.module, values.dtype)
        return call(select, [values.node, wanted], (*values.shape[:-1], len(ranks)), values.dtype)


def trace(function: Callable[..., Any], outlines: tuple[Any, ...]) -> Traced:
    """Turn function(ops, *arrays) into fused kernels, for all arrays of these shapes and types."""
    given, ops = _variables(outlines), TracingPrimitives()
    with graph.tracing():
        lazy = function(ops, *with_arrays(outlines, map(Lazy, given)))
        program = Program(given, _nodes(lazy), ops.module)
    ops.module.close()
    results = map_arrays(Outline.of, lazy)

    def run(*arrays: Any) -> Any:
        found = program(*arrays_in(arrays))
        ops.own_code.check()
        return with_arrays(results, found)

    def build() -> Callable[..., Any]:
        ops.module.compile()
        return run

    return Traced(results, build)
