"""One task of a study. It depends on its arguments alone, so it may run anywhere, or twice."""

import functools
import platform
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pairperm._backends import Backend, Plan, even_split, get_backend
from pairperm._backends.threads import single_threaded_blas
from pairperm._backends.tree import map_arrays
from pairperm._errors import UnavailableError
from pairperm._random.matrices import SHORT_KEYS
from pairperm._random.streams import STREAM_VERSION
from pairperm._resampling.data import Data
from pairperm._resampling.decisions import Shortcuts
from pairperm._simulation.blocks import Blocks, Span
from pairperm._simulation.experiment import Cell, Settings
from pairperm._simulation.generate import generate
from pairperm._simulation.tally import Field, settle_runs, tally_blocks
from pairperm._simulation.verdicts import Job
from pairperm._version import __version__


@dataclass(frozen=True)
class Bundle:
    """Spans of cells of one shape, whose blocks go to the device `per_call` at a time."""

    spans: tuple[Span, ...]
    per_call: int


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


def most_blocks(settings: Settings, cell: Cell, plan: Plan) -> int:
    """For one call."""
    rows, total = settings.block(cell), settings.n_resamples
    return plan.blocks(rows, cell.width, total, held=settings.holds_replicates)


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

    def _bundle(self, backend: Backend, bundle: Bundle, plan: Plan) -> list[np.ndarray]:
        settings, cell = self.settings, bundle.spans[0].cell
        rows, most = settings.block(cell), most_blocks(settings, cell, plan)
        counts, size = (
            [span.blocks(rows) for span in bundle.spans],
            even_split(bundle.per_call, most),
        )
        blocks, total, pieces = Blocks.of(bundle.spans, settings.seed, rows), sum(counts), []
        # In float32 the screen differs from the careful path only in its ties.
        screens = self.shortcuts.screen and not (
            (cell.round_to or cell.cuts) and settings.dtype == "float32"
        )
        job = Job(
            replace(settings, seed=0),  # it is in the keys, so another seed compiles nothing
            plan,
            replace(self.shortcuts, screen=screens),
            short_keys=cell.n - (cell.sizes[0] if cell.sizes else 0) <= SHORT_KEYS,
            sizes=cell.sizes,
        )
        for start in range(0, total, size):
            needed = min(size, total - start)
            chosen = start + np.minimum(np.arange(plan.steady(needed, size)), needed - 1)
            loaded = map_arrays(backend.to_device, blocks.select(chosen))
            call = _Call(backend, job, generate(backend, settings, cell, loaded, rows), loaded)
            pieces.append(call.totals(needed))
        return np.split(np.concatenate(pieces), np.cumsum(counts[:-1]))


@dataclass(frozen=True)
class _Call:
    backend: Backend
    job: Job
    data: Data
    blocks: Blocks

    def _for(self, methods: list[int]) -> Job:
        settings = self.job.settings
        chosen = tuple(settings.methods[method] for method in methods)
        return replace(self.job, settings=replace(settings, methods=chosen))

    def totals(self, needed: int) -> np.ndarray:
        """Of the first blocks. The others only pad the call."""
        backend, settings = self.backend, self.job.settings
        totals = np.empty((needed, len(settings.methods), len(settings.alphas), len(Field)))
        built_in = [place for place, one in enumerate(settings.methods) if isinstance(one, str)]
        # A user's function may be impossible to fuse, which must not slow the other methods.
        own = [[place] for place in range(len(settings.methods)) if place not in built_in]
        for methods in filter(None, [built_in, *own]):
            tally = backend.run(tally_blocks, self._for(methods), self.data, self.blocks)
            totals[:, methods] = backend.to_host(tally.totals)[:needed]
            if totals[:, methods, :, Field.UNSETTLED].any():
                self._settle(backend.to_host(tally.unsettled)[:needed], totals)
        return totals[..., : Field.UNSETTLED]

    def _settle(self, unsettled: np.ndarray, totals: np.ndarray) -> None:
        """Add the rejections among the unsettled runs, found without the screen."""
        backend, plan, (all_blocks, rows) = self.backend, self.job.plan, self.data.x.shape[:2]
        methods = [n for n, method in enumerate(self.job.settings.resolved()) if method.is_screened]
        blocks = np.flatnonzero(unsettled.any(axis=1))
        padded = np.resize(blocks, plan.coarse(len(blocks), all_blocks))
        height = plan.coarse(int(unsettled.sum(axis=1).max()), rows)
        first = np.argsort(~unsettled[padded], axis=1, kind="stable")[:, :height]
        places = backend.to_device(padded[:, None] * rows + first)
        job = replace(self._for(methods), shortcuts=Shortcuts(screen=False, drop=False))
        rejected = backend.to_host(backend.run(settle_runs, job, self.data, self.blocks, places))
        counts = np.sum(rejected & unsettled[padded[:, None], first], axis=-1)[..., : len(blocks)]
        totals[..., Field.REJECTIONS][blocks[:, None], methods] += np.moveaxis(counts, -1, 0)
