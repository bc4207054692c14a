"""A traced computation as a list of launches, which every call of that shape replays."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cupy

from pairperm._backends.libraries.fusion import graph
from pairperm._backends.libraries.fusion.graph import Node, Op, Shape
from pairperm._backends.libraries.fusion.modules import Module
from pairperm._backends.libraries.fusion.schedule import Step, schedule
from pairperm._backends.libraries.fusion.source import THREADS, write_kernel


class _Launch(NamedTuple):
    run: Callable[..., list[Any]]
    reads: list[int]  # the serial numbers of nodes, so that a program does not keep its graph
    writes: list[int]


def _contiguous(array: Any) -> Any:
    return array if array.flags.c_contiguous else array.copy()


class Program:
    def __init__(self, given: Sequence[Node], results: Sequence[Node], module: Module) -> None:
        results, stored = list(map(graph.in_memory, results)), set(given)
        self._given, self._launches = [node.serial for node in given], []
        for step in schedule(given, results):
            is_call = step.op is Op.CALL
            self._launches.append(_call(step, stored) if is_call else _kernel(step, stored, module))
            stored.update(step.results)
        self._results = [(_base(node, stored), node.shape) for node in results]
        needed = {serial for serial, _ in self._results}
        self._freed: list[set[int]] = []
        for launch in reversed(self._launches):
            self._freed.insert(0, set(launch.reads) - needed)
            needed.update(launch.reads)

    def __call__(self, *arrays: Any) -> list[Any]:
        memory = dict(zip(self._given, map(_contiguous, arrays), strict=True))
        for (run, reads, writes), freed in zip(self._launches, self._freed, strict=True):
            memory.update(zip(writes, run(*(memory[serial] for serial in reads)), strict=True))
            for serial in freed:
                del memory[serial]
        return [memory[serial].reshape(shape) for serial, shape in self._results]


def _base(node: Node, stored: set[Node]) -> int:
    while node not in stored:
        [node] = node.inputs
    return node.serial


def _call(step: Step, stored: set[Node]) -> _Launch:
    [call] = step.results[0].inputs
    function, places = call.detail, [node.detail for node in step.results]
    shapes: list[Shape] = [node.shape for node in call.inputs]

    def run(*arrays: Any) -> list[Any]:
        results = function(*map(cupy.reshape, arrays, shapes))
        return [_contiguous(results[place]) for place in places]

    reads = [_base(node, stored) for node in call.inputs]
    return _Launch(run, reads, [node.serial for node in step.results])


def _kernel(step: Step, stored: set[Node], module: Module) -> _Launch:
    name, source, reads, numbers, blocks = write_kernel(step, stored)
    kernel, models = module.add(name, source), [(node.shape, node.dtype) for node in step.results]

    def run(*arrays: Any) -> list[Any]:
        results = [cupy.empty(*model) for model in models]
        if blocks:
            kernel((blocks,), (THREADS,), (*arrays, *results, *numbers))
        return results

    return _Launch(run, *([node.serial for node in nodes] for nodes in (reads, step.results)))
