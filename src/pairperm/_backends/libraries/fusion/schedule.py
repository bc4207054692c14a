"""Which nodes reach memory, and in which launch.

A node is computed where it is used, unless it would then be computed twice. Else it is stored, as
late as its users allow, and by the same kernel as the other nodes of its shape that are due then.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pairperm._backends.libraries.fusion import graph
from pairperm._backends.libraries.fusion.graph import Node, Op

# A mask or an index of this few operations is computed again rather than read.
_CHEAP = 4
_READS_THROUGH = (Op.VIEW, Op.RESHAPE, Op.CONCAT, Op.GATHER)


@dataclass(eq=False)
class Step:
    """One kernel, or one call of CuPy."""

    op: Op
    kind: Hashable  # steps of one kind have the same threads and the same loop
    level: int  # steps run from the highest level down
    results: list[Node] = field(default_factory=list)
    # The steps that it reads from, and whether each thread reads only its own element.
    reads: set[tuple["Step", bool]] = field(default_factory=set)


class _Use(NamedTuple):
    step: Step
    path: tuple[Hashable, ...] = ()  # of views and loops, from a thread's own element to the node


def _cheap(nodes: Sequence[Node]) -> set[Node]:
    """Find the whole numbers and flags that are cheap to recompute from arrays in memory."""
    costs: dict[Node, float] = defaultdict(int)
    for node in nodes:
        if node.op is Op.MAP or node.op in _READS_THROUGH:
            costs[node] = sum(costs[one] for one in node.inputs) + (node.op is Op.MAP)
            if node.detail is graph.COPY:
                costs[node] = 0  # it is in memory
            elif any(one.dtype.kind == "f" for one in (node, *node.inputs)):
                costs[node] = math.inf
    maps = (node for node in nodes if node.op is Op.MAP and node.detail is not graph.COPY)
    return {node for node in maps if costs[node] <= _CHEAP}


def _kind(node: Node) -> Hashable:
    if node.op is Op.REDUCE:
        shape, axis = node.inputs[0].shape, node.detail.axis
        before, after = graph.squeezed(shape[:axis]), graph.squeezed(shape[axis + 1 :])
        return Op.REDUCE, before, shape[axis], after, node.detail.piece
    return (Op.MAP, graph.squeezed(node.shape)) if node.op is Op.MAP else node


def _onward(node: Node, use: _Use, visits: float) -> Iterator[tuple[Node, _Use, float]]:
    """Yield how a node that is visited so many times uses each of its inputs."""
    turned = _Use(use.step, (*use.path, (node.op, node.detail, node.shape)))
    for place, source in enumerate(node.inputs):
        if node.op in (Op.MAP, Op.CALL) or graph.is_relabelling(node):
            yield source, use, visits
        elif node.op is Op.REDUCE:
            yield source, _Use(use.step, (Op.REDUCE,)), source.size
        elif node.op is Op.CONCAT:
            share = visits * source.size / max(1, node.size)
            yield source, _Use(use.step, (*turned.path, place)), share
        elif node.op is Op.GATHER:
            yield source, use if place else _Use(use.step, (node,)), visits
        elif node.op is Op.FOLD:
            stepped = place >= len(node.detail.state)
            yield source, turned, visits * (node.detail.steps if stepped else 1)
        else:
            yield source, turned, visits


def _assign(given: Sequence[Node], results: Sequence[Node]) -> list[Step]:
    nodes, known = graph.ancestors(results, given), set(given)
    inline = _cheap([node for node in nodes if node not in known])
    inline = inline.union(*(node.detail.body for node in nodes if node.op is Op.FOLD))
    uses: dict[Node, dict[_Use, float]] = defaultdict(dict)
    steps: dict[Hashable, Step] = {}
    items: dict[Node, list[Node]] = defaultdict(list)
    caller = _Use(Step(Op.CALL, None, 0))
    for result in results:
        uses[result][caller] = result.size
    for node in reversed(nodes):
        found = uses.pop(node)
        if node in known or node.op in (Op.VARIABLE, Op.CONSTANT, Op.IOTA):
            continue
        if node.op is Op.ITEM:
            items[node.inputs[0]].append(node)
            uses[node.inputs[0]] |= found
            continue
        users = {use.step for use in found}
        once = len(users) == 1 and sum(found.values()) <= node.size
        fusible = node.op is Op.MAP and all(user.op is not Op.CALL for user in users)
        if node.op not in _READS_THROUGH and not (fusible and (once or node in inline)):
            own = {use: node.op is use.step.op is Op.MAP and not use.path for use in found}
            level = max(use.step.level + (not own[use]) for use in found)
            step = steps.setdefault((level, _kind(node)), Step(node.op, _kind(node), level))
            step.results += items.get(node, [node])
            for use in found:
                use.step.reads.add((step, own[use]))
            found = {_Use(step): node.size}
        for use, visits in found.items():
            for source, onward, count in _onward(node, use, visits):
                uses[source][onward] = max(count, uses[source].get(onward, 0))
    return sorted(steps.values(), key=lambda step: -step.level)


def schedule(given: Sequence[Node], results: Sequence[Node]) -> list[Step]:
    """Order the steps. A step that could as well run with an earlier one of its kind joins it."""
    ordered: list[Step] = []
    places: dict[Step, int] = {}
    for step in _assign(given, results):
        ready = [places[read] + (not own) for read, own in step.reads if read is not step]
        later = range(max(ready, default=0), len(ordered))
        places[step] = next((at for at in later if ordered[at].kind == step.kind), len(ordered))
        if places[step] == len(ordered):
            ordered.append(step)
        else:
            ordered[places[step]].results += step.results
    return ordered
