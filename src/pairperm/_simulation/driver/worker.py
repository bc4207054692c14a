"""One task of a study. It depends on its arguments alone, so it may run anywhere, or twice."""

import functools
import itertools
import platform
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pairperm._backends import Backend, Plan, even_split, get_backend, host
from pairperm._backends.threads import single_threaded_blas
from pairperm._backends.tree import arrays_in, map_arrays
from pairperm._errors import UnavailableError
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._random.streams import STREAM_VERSION
from pairperm._resampling.data import Data
from pairperm._resampling.decisions import Shortcuts
from pairperm._simulation.description.experiment import Settings, Span
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.generate import generate, prepare_data
from pairperm._simulation.kernels.shapes import Shape, most_blocks
from pairperm._simulation.kernels.tally import (
    OpenRuns,
    settle_runs,
    take_and_pack,
    take_runs,
    tally_blocks,
)
from pairperm._simulation.kernels.verdicts import Job
from pairperm._simulation.table.totals import Field
from pairperm._version import __version__

_FEW_BLOCKS = 64  # cost a GPU no more than one does
_HOST_VALUES_PER_SECOND = 5e7  # random keys drawn, or replicates evaluated in float64


@dataclass(frozen=True)
class Bundle:
    """Spans of cells of one shape."""

    spans: tuple[Span, ...]
    shape: Shape
    following: Shape | None = None  # to be compiled meanwhile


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

    def __call__(self, bundles: tuple[Bundle, ...]) -> list[np.ndarray]:
        """For each span, totals of shape (blocks, methods, alphas, stored fields)."""
        if self.stream_version != STREAM_VERSION:
            raise UnavailableError(
                "A worker has another version of pairperm, with other random streams."
            )
        backend = get_backend(self.backend, device=self.device)
        with single_threaded_blas():
            return [
                totals
                for bundle in bundles
                for totals in backend.attempt(functools.partial(self._bundle, backend, bundle))
            ]

    def _job(self, shape: Shape, plan: Plan) -> Job:
        # In float32 the screen differs from the careful path only in its ties.
        screens = self.shortcuts.screen and not (
            shape.has_ties and self.settings.dtype == "float32"
        )
        return Job(
            replace(self.settings, seed=0),  # it is in the keys, so another seed compiles nothing
            plan,
            Shortcuts(screens, self.shortcuts.drop and shape.layout.drops),
            shape.layout.short_keys,
            None if shape.layout.is_random else shape.layout.sizes,
        )

    def _per_call(self, shape: Shape, plan: Plan) -> int:
        """Fewer blocks than were planned, if memory has run out since."""
        return even_split(shape.layout.blocks, most_blocks(self.settings, shape.layout, plan))

    def _prepare(self, backend: Backend, shape: Shape, plan: Plan) -> None:
        blocks = Blocks.outline(self._per_call(shape, plan), shape.own_numbers)
        if data := prepare_data(backend, self.settings, shape, blocks):
            for _, job in _portions(self._job(shape, plan)):
                backend.prepare(tally_blocks, job, data, blocks)

    def _bundle(self, backend: Backend, bundle: Bundle, plan: Plan) -> list[np.ndarray]:
        settings, shape = self.settings, bundle.shape
        self._prepare(backend, shape, plan)
        if bundle.following is not None:
            backend.ahead(functools.partial(self._prepare, backend, bundle.following, plan))
        rows, size = settings.block(bundle.spans[0].cell), self._per_call(shape, plan)
        counts = [span.blocks(rows) for span in bundle.spans]
        blocks, total, pieces = Blocks.of(bundle.spans, settings.seed, rows), sum(counts), []
        for start in range(0, total, size):
            needed = min(size, total - start)
            chosen = start + np.minimum(np.arange(plan.steady(needed, size)), needed - 1)
            loaded = map_arrays(backend.to_device, blocks.select(chosen))
            data = generate(backend, settings, shape, loaded)
            pieces.append(_Call(backend, self._job(shape, plan), data, loaded).totals(needed))
        totals, ends = np.concatenate(pieces), itertools.accumulate(counts, initial=0)
        return [totals[start:stop] for start, stop in itertools.pairwise(ends)]


def _only(job: Job, methods: list[int]) -> Job:
    chosen = tuple(job.settings.methods[method] for method in methods)
    return replace(job, settings=replace(job.settings, methods=chosen))


def _portions(job: Job) -> list[tuple[list[int], Job]]:
    """A user's function may be impossible to fuse, which must not slow the other methods."""
    methods = job.settings.methods
    built_in = [place for place, one in enumerate(methods) if not isinstance(one, UserMethod)]
    own = [[place] for place in range(len(methods)) if place not in built_in]
    return [(places, _only(job, places)) for places in filter(None, [built_in, *own])]


@dataclass(frozen=True)
class _Call:
    backend: Backend
    job: Job
    data: Data
    blocks: Blocks

    def totals(self, needed: int) -> np.ndarray:
        """Of the first blocks. The others only pad the call."""
        backend, settings = self.backend, self.job.settings
        totals = np.empty((needed, len(settings.methods), len(settings.alphas), len(Field)))
        for methods, job in _portions(self.job):
            tally = backend.run(tally_blocks, job, self.data, self.blocks)
            totals[:, methods] = backend.to_host(tally.totals)[:needed]
            if totals[:, methods, :, Field.UNSETTLED].any():
                self._settle(backend.to_host(tally.unsettled)[:needed], totals)
        return totals[..., : Field.UNSETTLED]

    def _take(self, places: np.ndarray, onto: Backend) -> OpenRuns:
        backend, (blocks, rows), given = self.backend, places.shape, (self.data, self.blocks)
        if onto is not backend and backend.plan.drops:  # a CPU's arrays are at hand
            return onto.run(take_runs, None, *map_arrays(backend.to_host, given), places)
        least = (max(blocks, _FEW_BLOCKS) if backend.has_gpu else blocks, rows)
        shape = tuple(map(backend.plan.coarse, least, self.data.x.shape))
        padded = np.pad(places, [(0, shape[0] - blocks), (0, shape[1] - rows)], "edge")
        runs, packed = backend.run(take_and_pack, None, *given, backend.to_device(padded))
        if onto is backend:
            return runs
        ends = np.cumsum([one.size for one in arrays_in(runs)])
        pieces = iter(np.split(backend.to_host(packed), ends))
        data, keys, numbers = map_arrays(
            lambda model: next(pieces).astype(model.dtype).reshape(model.shape)[:blocks], runs
        )
        return OpenRuns(map_arrays(lambda array: array[:, :rows], data), keys, numbers[:, :rows])

    def _settle(self, unsettled: np.ndarray, totals: np.ndarray) -> None:
        """Add the rejections among the unsettled runs, found without the screen.

        They are mostly so few that the host is done with them long before a compiler would be.
        """
        methods = [n for n, method in enumerate(self.job.settings.resolved()) if method.is_screened]
        job = replace(_only(self.job, methods), shortcuts=Shortcuts(screen=False, drop=False))
        blocks = np.flatnonzero(unsettled.any(axis=1))
        first = np.argsort(~unsettled[blocks], axis=1, kind="stable")[:, : unsettled.sum(1).max()]
        values = (
            len(blocks) * self.data.width + first.size * len(methods)
        ) * job.settings.n_resamples
        on_device = self.backend.repays_compiling(job, values / _HOST_VALUES_PER_SECOND)
        where = self.backend if on_device else host()
        runs = self._take(blocks[:, None] * unsettled.shape[1] + first, where)
        rejected = where.to_host(where.run(settle_runs, replace(job, plan=where.plan), runs))
        rejected = (
            rejected[..., : len(blocks), : first.shape[1]] & unsettled[blocks[:, None], first]
        )
        counts = np.moveaxis(rejected.sum(axis=-1), -1, 0)
        totals[..., Field.REJECTIONS][blocks[:, None], methods] += counts
