"""One task of a study. It depends on its arguments alone, so it may run anywhere, or twice."""

import functools
import itertools
import platform
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from pairperm._backends import Backend, Plan, even_split, get_backend
from pairperm._backends.interface.tree import map_arrays
from pairperm._backends.machine.threads import single_threaded_blas
from pairperm._errors import UnavailableError
from pairperm._random.streams import STREAM_VERSION
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._simulation.description.experiment import Settings, Span
from pairperm._simulation.driver.call import Call, portions
from pairperm._simulation.driver.incidents import Incident
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.generate import generate, prepare_data
from pairperm._simulation.kernels.job import Job
from pairperm._simulation.kernels.shapes import Shape, most_blocks
from pairperm._simulation.kernels.tally import (
    tally_blocks,
)
from pairperm._version import __version__


@dataclass(frozen=True)
class Bundle:
    """Spans of cells of one shape."""

    spans: tuple[Span, ...]
    shape: Shape
    following: Shape | None = None  # to be compiled meanwhile


class Done(NamedTuple):
    tallies: list[np.ndarray]  # for each span, of shape (blocks, methods, alphas, stored fields)
    incidents: list[Incident]
    seconds: float = 0.0  # of work
    compiling: float = 0.0  # seconds


@dataclass(frozen=True)
class Machine:
    """Where the work runs, as reported from there."""

    plan: Plan
    provenance: dict[str, str]


def describe_machine(backend_name: str) -> Machine:
    backend = get_backend(backend_name)
    provenance = {
        "backend": backend.name,
        "device": backend.device_name,
        "pairperm": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        backend.name: backend.version,
    }
    return Machine(backend.plan, provenance)


@dataclass(frozen=True)
class Worker:
    backend: str
    device: Hashable
    settings: Settings
    shortcuts: Shortcuts
    stream_version: int = STREAM_VERSION

    def __call__(self, bundles: tuple[Bundle, ...]) -> Done:
        if self.stream_version != STREAM_VERSION:
            raise UnavailableError(
                "A worker has another version of pairperm, with other random streams."
            )
        backend = get_backend(self.backend, device=self.device)
        start, waited = time.perf_counter(), backend.seconds_compiling()
        with single_threaded_blas():
            done = [
                backend.attempt(functools.partial(self._bundle, backend, one)) for one in bundles
            ]
        compiling = backend.seconds_compiling() - waited
        return Done(
            [tallies for one in done for tallies in one.tallies],
            [incident for one in done for incident in one.incidents],
            time.perf_counter() - start - compiling,
            compiling,
        )

    def _job(self, shape: Shape, plan: Plan) -> Job:
        # In float32 the screen differs from the second pass only in its ties. With ties it
        # leaves most p-values open.
        is_delicate = self.settings.dtype == "float32" or self.settings.size_adjusted
        screens = self.shortcuts.screen and not (shape.has_ties and is_delicate)
        stops_early = self.shortcuts.stop_early and shape.layout.stops_early
        return Job.of(
            self.settings,
            shape,
            plan,
            replace(self.shortcuts, screen=screens, stop_early=stops_early),
        )

    def _per_call(self, shape: Shape, plan: Plan) -> int:
        """Return the blocks of a call, which are fewer than planned if memory has run out since."""
        return even_split(shape.layout.blocks, most_blocks(self.settings, shape.layout, plan))

    def _prepare(self, backend: Backend, shape: Shape, plan: Plan) -> None:
        blocks = Blocks.outline(self._per_call(shape, plan), shape.own_numbers)
        if data := prepare_data(backend, self.settings, shape, blocks):
            for _, job in portions(self._job(shape, plan)):
                if not job.settings.calls_each_run:
                    backend.prepare(tally_blocks, job, data, blocks)

    def _bundle(self, backend: Backend, bundle: Bundle, plan: Plan) -> Done:
        settings, shape = self.settings, bundle.shape
        self._prepare(backend, shape, plan)
        if bundle.following is not None:
            backend.ahead(functools.partial(self._prepare, backend, bundle.following, plan))
        rows, size = settings.block(bundle.spans[0].cell), self._per_call(shape, plan)
        counts = [span.blocks(rows) for span in bundle.spans]
        blocks, total, pieces = Blocks.of(bundle.spans, settings, rows), sum(counts), []
        incidents = []
        for start in range(0, total, size):
            needed = min(size, total - start)
            loaded = map_arrays(
                backend.to_device, blocks.padded(start, needed, plan.steady(needed, size))
            )
            data = generate(backend, settings, shape, loaded)
            call = Call(backend, self._job(shape, plan), data, loaded)
            pieces.append(call.totals(needed))
            for *what, block, row in call.faults:
                span = bundle.spans[np.searchsorted(np.cumsum(counts), start + block, "right")]
                run = int(blocks.first_run[start + block, 0]) + row
                incidents.append(Incident._make((*what, span.cell, run)))
        totals, ends = np.concatenate(pieces), itertools.accumulate(counts, initial=0)
        return Done([totals[start:stop] for start, stop in itertools.pairwise(ends)], incidents)
