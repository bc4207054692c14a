"""One task of a study. It depends on its arguments alone, so it may run anywhere, or twice."""

import functools
import platform
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from pairperm._backends import Backend, Plan, even_split, get_backend
from pairperm._backends.threads import single_threaded_blas
from pairperm._errors import UnavailableError
from pairperm._random.matrices import SHORT_KEYS
from pairperm._random.streams import STREAM_VERSION, block_keys, derive_key
from pairperm._resampling.decisions import Shortcuts
from pairperm._simulation.experiment import Cell, Settings
from pairperm._simulation.generate import generate
from pairperm._simulation.tally import Field, Job, tally_blocks
from pairperm._version import __version__

# Past this many unsettled blocks in a call, or a quarter of them, redo the call as a whole.
_MOST_REDOS = 16


@dataclass(frozen=True)
class Span:
    """Runs start to stop of a cell: whole blocks, and at the study's end perhaps a part of one."""

    cell: Cell
    start: int
    stop: int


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
    runs: int
    shortcuts: Shortcuts
    most_blocks: int  # in one call
    stream_version: int = STREAM_VERSION

    def __call__(self, spans: tuple[Span, ...]) -> list[np.ndarray]:
        """For each span, totals of shape (blocks, methods, alphas, stored fields)."""
        if self.stream_version != STREAM_VERSION:
            raise UnavailableError(
                "A worker has another version of pairperm, with other random streams."
            )
        backend = get_backend(self.backend, device=self.device)
        with single_threaded_blas():
            return [backend.attempt(functools.partial(self._span, backend, span)) for span in spans]

    def blocks_per_call(self, cell: Cell, plan: Plan) -> int:
        settings, rows = self.settings, self.settings.block(cell)
        width = max(cell.width, settings.n_resamples // 8 if settings.holds_replicates else 0)
        most = min(self.most_blocks, plan.blocks(rows, width, settings.n_resamples))
        return even_split(-(-self.runs // rows), most)

    def _span(self, backend: Backend, span: Span, plan: Plan) -> np.ndarray:
        cell, rows = span.cell, self.settings.block(span.cell)
        # Rounded data tie so often that the screen would settle too little.
        shortcuts = replace(self.shortcuts, screen=self.shortcuts.screen and not cell.round_to)
        careful = replace(shortcuts, screen=False)
        most = self.blocks_per_call(cell, plan)
        call = functools.partial(self._call, backend, span, plan)
        pieces = []
        for start in range(span.start, span.stop, most * rows):
            blocks = min(most, -(-(span.stop - start) // rows))
            padded = plan.steady(blocks, most)
            totals = call(shortcuts, start, padded)[:blocks]
            unsettled = np.flatnonzero(totals[..., Field.UNSETTLED].any(axis=(1, 2)))
            if len(unsettled) > max(1, min(blocks // 4, _MOST_REDOS)):
                totals = call(careful, start, padded)[:blocks]
                shortcuts = careful
            else:
                for block in unsettled:
                    totals[block] = call(careful, start + int(block) * rows, 1)[0]
            pieces.append(totals[..., : Field.UNSETTLED])
        return np.concatenate(pieces)

    def _call(
        self,
        backend: Backend,
        span: Span,
        plan: Plan,
        shortcuts: Shortcuts,
        start: int,
        blocks: int,
    ) -> np.ndarray:
        cell, settings, rows = span.cell, self.settings, self.settings.block(span.cell)
        numbers = start // rows + np.arange(blocks)
        singles = cell.n - (cell.sizes[0] if cell.sizes else 0)
        totals = backend.run(
            tally_blocks,
            # The seed reaches the kernel through the keys, so another seed compiles nothing.
            Job(replace(settings, seed=0), plan, shortcuts, singles <= SHORT_KEYS, cell.sizes),
            generate(backend, settings, cell, start, blocks, rows),
            backend.to_device(block_keys(derive_key(settings.seed, cell.label), numbers)),
            backend.to_device(span.stop - numbers * rows),
            backend.to_device(-cell.delta),
        )
        return np.moveaxis(backend.to_host(totals), 2, 0).copy()
