"""The kernels of a study: every method on a batch of blocks, reduced to counts on the device."""

import functools
import operator
from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._backends.interface.tree import arrays_in, map_arrays
from pairperm._methods.shared.sample import Origin
from pairperm._resampling.statistics.data import Data
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.job import Job, parts_of, second_passes
from pairperm._simulation.kernels.tally_terms import Faults, RunTester, TallyTerms
from pairperm._simulation.table.tallies import Field


class Tally(NamedTuple):
    totals: Array  # (blocks, methods, alphas, fields)
    undecided: list[Array]  # (blocks, rows) for each second pass: the runs that it has to redo
    powers: list[Array]  # with `estimates`, (blocks, 1, fields) for each method that has any
    marks: list[Array]  # if runs are compared or graded, one array as `_marks` makes it
    faults: list[Faults]  # for each test of the user's


def _total(xp: Any, values: Any) -> Array:
    """Sum to shape (blocks, alphas or 1).

    Flags are summed as integers, since float64 may be slow.
    """
    dtype = xp.int32 if values.dtype == xp.bool else xp.float64
    totals = xp.astype(xp.sum(xp.astype(values, dtype), axis=-1, dtype=dtype), xp.float64)
    return xp.reshape(totals, (-1, totals.shape[-1])).mT


def _marks(xp: Any, found: list[TallyTerms]) -> Array:
    """Return each run's decision at each alpha and any index on the grid of alphas.

    The axes are (blocks, methods, marks, rows).
    """
    marks = [
        [one.rejected, *([] if one.grid_indices is None else [one.grid_indices[None, ...]])]
        for one in found
    ]
    stacked = xp.stack([xp.concat([xp.astype(one, xp.int8) for one in own]) for own in marks])
    return xp.permute_dims(stacked, (2, 0, 1, 3))


def _tester(ops: Primitives, job: Job, data: Data, blocks: Blocks) -> RunTester:
    xp = ops.xp
    if job.sizes:  # as constants, all that follows from them alone needs no compiled code
        n1, n2, n3 = (xp.full((1, 1), n, dtype=data.x.dtype, device=ops.device) for n in job.sizes)
        data = data._replace(n1=n1, n2=n2, n3=n3)
    rows = ops.arange(data.x.shape[1], xp.uint32)[None, :]
    origin = Origin(
        job.subjects,
        blocks.data_keys,
        blocks.first_run + rows,
        rows < blocks.runs,
        job.sizes[0] if job.sizes else 0,
    )
    return RunTester(ops, job, data, blocks.replicate_keys, rows, origin)


def _truth(xp: Any, job: Job, blocks: Blocks) -> Array | None:
    return blocks.parameters(xp).truth[..., 0] if job.settings.needs_truth else None


def list_runs(ops: Primitives, job: Job, data: Data, blocks: Blocks) -> list[Array]:
    """Return the results of each method's parts, of shape (parts, fields, blocks, rows)."""
    tester, methods = _tester(ops, job, data, blocks), job.settings.resolved()
    return [ops.xp.stack(list(map(tester.run_results, parts_of(method)))) for method in methods]


def tally_blocks(ops: Primitives, job: Job, data: Data, blocks: Blocks) -> Tally:
    xp, methods, tester = ops.xp, job.settings.resolved(), _tester(ops, job, data, blocks)
    rows, settings = tester.rows, job.settings
    found = tester.tally_terms(methods, rows < blocks.runs, _truth(xp, job, blocks))
    decided, undecided = list(found), []
    for places in second_passes(methods):
        undecided.append(
            flags := functools.reduce(operator.or_, (found[n].undecided for n in places))
        )
        for place in places:
            decided[place] = found[place].without(xp, flags)
    totals = [
        xp.stack(xp.broadcast_arrays(*(_total(xp, field) for field in own[: len(Field)])), axis=-1)
        for own in decided
    ]
    powers = [_total(xp, xp.stack(one.powers))[:, None, :] for one in found if one.powers]
    is_marked = settings.size_adjusted or settings.reference is not None
    marks = [_marks(xp, found)] if is_marked else []
    return Tally(
        xp.stack(totals, axis=1),
        undecided,
        powers,
        marks,
        [one.faults for one in found if one.faults],
    )


class UndecidedRuns(NamedTuple):
    data: Data
    keys: Array
    numbers: Array  # within their blocks
    truth: Array | None  # only for intervals


def take_runs(
    ops: Primitives, measures: bool, data: Data, blocks: Blocks, places: Array
) -> UndecidedRuns:
    """Take runs by places that count through all rows of the call.

    A row of places lies in one block.
    """
    xp, rows = ops.xp, data.x.shape[1]
    block = places[:, 0] // rows

    def chosen(array: Array) -> Array:
        if array.shape[1] == 1:
            return array if array.shape[0] == 1 else xp.take(array, block, axis=0)
        flat = xp.reshape(array, (-1, *array.shape[2:]))
        taken = xp.take(flat, xp.reshape(places, (-1,)), axis=0)
        return xp.reshape(taken, (*places.shape, *array.shape[2:]))

    keys = xp.take(blocks.replicate_keys, block, axis=0)
    truth = xp.take(blocks.parameters(xp).truth[..., 0], block, axis=0) if measures else None
    return UndecidedRuns(map_arrays(chosen, data), keys, xp.astype(places % rows, xp.uint32), truth)


def take_and_pack(ops: Primitives, measures: bool, *arrays: Any) -> tuple[UndecidedRuns, Array]:
    """Take runs, and also pack them into one flat array that the host can fetch in one transfer."""
    xp, runs = ops.xp, take_runs(ops, measures, *arrays)
    flat = [xp.reshape(xp.astype(one, xp.float64), (-1,)) for one in arrays_in(runs)]
    return runs, xp.concat(flat)


def decide_runs(ops: Primitives, job: Job, runs: UndecidedRuns) -> list[Array]:
    """Return the marks, and with intervals also the coverage and the width in the same layout."""
    xp, tester = ops.xp, RunTester(ops, job, runs.data, runs.keys, runs.numbers)
    counted, measures = xp.ones_like(runs.numbers, dtype=xp.bool), job.settings.intervals
    found = tester.tally_terms(job.settings.resolved(), counted, runs.truth)

    def by_block(field: Field) -> Array:
        shape = found[0].rejected.shape
        arrays = [xp.broadcast_to(xp.astype(one[field], xp.float64), shape) for one in found]
        return xp.permute_dims(xp.stack(arrays), (2, 0, 1, 3))

    return [_marks(xp, found), *map(by_block, (Field.COVERED, Field.WIDTH) if measures else ())]
