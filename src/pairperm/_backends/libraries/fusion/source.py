"""The CUDA kernel of one step. Neighbouring threads read and write neighbouring elements."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends.libraries.fusion import graph
from pairperm._backends.libraries.fusion.elementwise import C_TYPES
from pairperm._backends.libraries.fusion.expressions import Writer, c_type
from pairperm._backends.libraries.fusion.graph import Node, Op
from pairperm._backends.libraries.fusion.schedule import Step

THREADS, WARP = 128, 32
# A thread reduces this many neighbours alone: its warp reads one short stretch, from the cache.
_SHORT_ROW = 64
_ENOUGH_THREADS = 1024


class Kernel(NamedTuple):
    """Its parameters are the arrays that it reads, the step's results, and the numbers."""

    name: str
    source: str
    reads: list[Node]
    numbers: list[np.generic]
    blocks: int


def _lanes(step: Step) -> int:
    """Return the number of threads that share each element of the result."""
    result = step.results[0]
    if step.op is not Op.REDUCE or result.detail.piece <= _SHORT_ROW:
        return 1
    is_last = not graph.squeezed(result.inputs[0].shape[result.detail.axis + 1 :])
    return WARP if is_last or result.size < _ENOUGH_THREADS else 1


def _map(writer: Writer, results: list[Node]) -> list[str]:
    return [writer.value(node, writer.unflatten("own", node.shape)) for node in results]


def _reduce(writer: Writer, results: list[Node], lanes: int) -> list[str]:
    """Write one loop for all reductions, so that what they have in common is computed once."""
    model = results[0]
    indices = [writer.unflatten("own", node.shape) for node in results]
    length, piece = (
        writer.size(n) for n in (model.inputs[0].shape[model.detail.axis], model.detail.piece)
    )
    start = writer.let("Index", f"{indices[0][-1]} * {piece}")
    stop = writer.let("Index", f"min({start} + {piece}, {length})")
    totals = [
        writer.declare(c_type(node), writer.constant(node.detail.identity, node.dtype))
        for node in results
    ]
    lane = f"threadIdx.x % {lanes}"
    with writer.block(f"for (Index k = {start} + {lane}; k < {stop}; k += {lanes})"):
        for node, total, index in zip(results, totals, indices, strict=True):
            axis = node.detail.axis
            value = writer.value(node.inputs[0], (*index[:axis], "k", *index[axis + 1 : -1]))
            writer.write(f"{total} = {node.detail.template.format(total, value)};")
    if lanes > 1:
        with writer.block(f"for (int gap = {lanes // 2}; gap; gap /= 2)"):
            for node, total in zip(results, totals, strict=True):
                other = writer.let(c_type(node), f"__shfl_down_sync(~0u, +{total}, gap)")
                writer.write(f"{total} = {node.detail.template.format(total, other)};")
        writer.write(f"if ({lane}) return;")
    return totals


def _fold(writer: Writer, results: list[Node]) -> list[str]:
    """Write a loop whose state stays in registers."""
    [whole] = results[0].inputs
    fold, index = whole.detail, writer.unflatten("own", whole.shape)
    size = len(fold.state)
    first, following = whole.inputs[:size], whole.inputs[size : 2 * size]
    state = [writer.declare(c_type(node), writer.value(node, index)) for node in first]
    with writer.block(f"for (Index k = 0; k < {writer.size(fold.steps)}; ++k)"):
        writer.known[fold.counter, ()] = writer.let(c_type(fold.counter), "k")
        for node, name in zip(fold.state, state, strict=True):
            writer.known[node, index] = writer.let(c_type(node), name)
        for goes_on in whole.inputs[2 * size :]:
            writer.write(f"if (!{writer.value(goes_on, index)}) break;")
        for name, value in zip(state, [writer.value(one, index) for one in following], strict=True):
            writer.write(f"{name} = {value};")
    return [state[node.detail] for node in results]


def write_kernel(step: Step, in_memory: Collection[Node]) -> Kernel:
    writer, lanes, size = Writer(in_memory), _lanes(step), step.results[0].size
    writer.write(
        f"const Index own = (Index)blockIdx.x * {THREADS // lanes} + threadIdx.x / {lanes};"
    )
    writer.write(f"if (own >= {writer.size(size)}) return;")
    if step.op is Op.REDUCE:
        values = _reduce(writer, step.results, lanes)
    else:
        values = (_map if step.op is Op.MAP else _fold)(writer, step.results)
    for place, value in enumerate(values):
        writer.write(f"r{place}[own] = {value};")
    # 64-bit division is slow, so indices are narrow where they can be.
    index = np.dtype(np.int32 if writer.largest < 2**31 - 2**16 else np.int64)
    parameters = [
        *(f"const {c_type(node)}* __restrict__ {name}" for node, name in writer.arrays.items()),
        *(f"{c_type(node)}* __restrict__ r{place}" for place, node in enumerate(step.results)),
        *(f"const Index {name}" for name in writer.sizes.values()),
        *(f"const {C_TYPES[dtype.name]} {name}" for (dtype, _), name in writer.constants.items()),
    ]
    numbers: list[Any] = [index.type(size) for size in writer.sizes]
    numbers += [np.frombuffer(raw, dtype)[0] for dtype, raw in writer.constants]
    head = f'extern "C" __global__ void KERNEL({", ".join(parameters)}) {{'
    source = "\n".join([head, *writer.lines, "}", ""]).replace("Index", C_TYPES[index.name])
    name = f"fused_{step.op.name.lower()}"
    return Kernel(name, source, list(writer.arrays), numbers, -(-size * lanes // THREADS))
