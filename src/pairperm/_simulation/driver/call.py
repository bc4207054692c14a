"""One call of a study's kernels: from the data of some blocks to their tallies, on the host."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends import Backend, host
from pairperm._backends.interface.tree import arrays_in, map_arrays
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import Recomputed
from pairperm._simulation.description.record import describe_settings
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.job import Job, second_passes
from pairperm._simulation.kernels.tally import (
    UndecidedRuns,
    decide_runs,
    take_and_pack,
    take_runs,
    tally_blocks,
)
from pairperm._simulation.table.tallies import (
    Field,
    further_fields,
    gain_fields,
    grid_fields,
    tally_shape,
)

_FEW_BLOCKS = 64  # cost a GPU no more than one does
_HOST_VALUES_PER_SECOND = 5e7  # random keys drawn, or replicates evaluated in float64


def _only(job: Job, methods: list[int]) -> Job:
    chosen = tuple(job.settings.methods[method] for method in methods)
    return replace(job, settings=replace(job.settings, methods=chosen))


def portions(job: Job) -> list[tuple[list[int], Job]]:
    """Split the methods into calls, so that a user's function that cannot be fused slows no other.

    A function of moments stays with the built-in methods, to share their products.
    """
    methods = dict(enumerate(job.settings.methods))
    own = [
        [n]
        for n, one in methods.items()
        if isinstance(one, UserMethod) and not one.function.moments
    ]
    together = [place for place in methods if [place] not in own]
    return [(places, _only(job, places)) for places in filter(None, [together, *own])]


def run_portion(
    backend: Backend, kernel: Any, job: Job, data: Data, blocks: Blocks
) -> tuple[Backend, Any]:
    """Return the backend that ran the kernel, and its results."""
    if job.settings.calls_each_run:
        backend, (data, blocks) = host(), map_arrays(backend.to_host, (data, blocks))
    return backend, backend.run(kernel, job, data, blocks)


class Fault(NamedTuple):
    """The first run of a call on which a user's test raised an exception or gave no p-value."""

    method: str
    is_exception: bool
    text: str
    block: int
    row: int


@dataclass(frozen=True)
class Call:
    backend: Backend
    job: Job
    data: Data
    blocks: Blocks
    faults: list[Fault] = field(default_factory=list)

    def _note(self, method: str, invalid: np.ndarray, failure: tuple[int, int, str] | None) -> None:
        if failure:
            self.faults.append(Fault(method, True, failure[2], *failure[:2]))
        for block, row in np.argwhere(~np.isnan(invalid))[:1].tolist():
            self.faults.append(Fault(method, False, repr(float(invalid[block, row])), block, row))

    def totals(self, needed: int) -> np.ndarray:
        """Return the tallies of the first `needed` blocks. The others only pad the call."""
        settings = self.job.settings
        described, methods = describe_settings(settings), settings.resolved()
        totals, further = np.zeros((needed, *tally_shape(described))), further_fields(described)
        alphas, rows = len(settings.alphas), self.data.x.shape[1]
        marks = np.zeros((needed, len(methods), alphas + settings.size_adjusted, rows), np.int8)
        for places, job in portions(self.job):
            backend, tally = run_portion(self.backend, tally_blocks, job, self.data, self.blocks)
            for invalid, failure in tally.faults:  # such a test has a portion of its own
                self._note(methods[places[0]].name, backend.to_host(invalid)[:needed], failure)
            usual = backend.to_host(tally.totals)[:needed]
            totals[:, places, :, : Field.UNDECIDED] = usual[..., : Field.UNDECIDED]
            estimating = [place for place in places if methods[place].estimates_the_difference]
            for place, sums in zip(estimating, tally.powers, strict=False):
                totals[:, place, :, further["estimates"]] = backend.to_host(sums)[:needed]
            for found in tally.marks:
                marks[:, places] = backend.to_host(found)[:needed]
            for own, runs in zip(
                second_passes(job.settings.resolved()), tally.undecided, strict=True
            ):
                if usual[:, own, :, Field.UNDECIDED].any():
                    self._decide_again(
                        [places[n] for n in own], backend.to_host(runs)[:needed], totals, marks
                    )
        if settings.reference is not None:
            reference = [method.name for method in methods].index(settings.reference)
            totals[..., further["reference"]] = gain_fields(marks[:, :, :alphas], reference)
        if settings.size_adjusted:
            totals[..., further["size_adjusted"]] = grid_fields(marks[:, :, alphas])
        return totals

    def _take(self, places: np.ndarray, onto: Backend) -> UndecidedRuns:
        backend, (blocks, rows), given = self.backend, places.shape, (self.data, self.blocks)
        measures = self.job.settings.intervals
        if onto is not backend and backend.plan.stops_early:  # a CPU's arrays are at hand
            return onto.run(take_runs, measures, *map_arrays(backend.to_host, given), places)
        least = (max(blocks, _FEW_BLOCKS) if backend.has_gpu else blocks, rows)
        shape = tuple(map(backend.plan.coarse, least, self.data.x.shape))
        padded = np.pad(places, [(0, shape[0] - blocks), (0, shape[1] - rows)], "edge")
        runs, packed = backend.run(take_and_pack, measures, *given, backend.to_device(padded))
        if onto is backend:
            return runs
        ends = np.cumsum([one.size for one in arrays_in(runs)])
        pieces = iter(np.split(backend.to_host(packed), ends))
        data, keys, numbers, truth = map_arrays(
            lambda model: next(pieces).astype(model.dtype).reshape(model.shape)[:blocks], runs
        )
        return UndecidedRuns(
            map_arrays(lambda array: array[:, :rows], data), keys, numbers[:, :rows], truth
        )

    def _decide_again(
        self, methods: list[int], undecided: np.ndarray, totals: np.ndarray, marks: np.ndarray
    ) -> None:
        """Redo the undecided runs without shortcuts, add to their totals, and correct their marks.

        They are mostly so few that the host is done with them long before a compiler would be.
        """
        job = replace(_only(self.job, methods), shortcuts=Shortcuts(False, False, False))
        blocks = np.flatnonzero(undecided.any(axis=1))
        first = np.argsort(~undecided[blocks], axis=1, kind="stable")[:, : undecided.sum(1).max()]
        width = self.data.width
        cost = sum(width if one.returns is Recomputed else 1 for one in job.settings.resolved())
        values = (len(blocks) * width + first.size * cost) * job.settings.n_resamples
        on_device = self.backend.repays_compiling(job, values / _HOST_VALUES_PER_SECOND)
        where = self.backend if on_device else host()
        runs = self._take(blocks[:, None] * undecided.shape[1] + first, where)
        results = where.run(decide_runs, replace(job, plan=where.plan), runs)
        block, place = np.nonzero(undecided[blocks[:, None], first])
        found = [where.to_host(result)[block, ..., place] for result in results]
        block, row = blocks[block, None], first[block, place, None]
        marks[block, methods, :, row] = found[0]
        places: Any = (block, methods)
        for column, more in zip(
            (Field.REJECTIONS, Field.COVERED, Field.WIDTH), found, strict=False
        ):
            np.add.at(totals[..., column], places, more[..., : totals.shape[2]])
