"""The driver of a study: cuts it into tasks, sums their results, and alone writes to the store."""

import time
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd

from pairperm._backends import even_split
from pairperm._progress import progress
from pairperm._resampling.decisions import Shortcuts
from pairperm._simulation.blocks import Span
from pairperm._simulation.executors import Pool
from pairperm._simulation.experiment import Experiment
from pairperm._simulation.folder.store import Store
from pairperm._simulation.rates import Totals, describe_settings, make_table
from pairperm._simulation.worker import Bundle, Worker, describe_machine, most_blocks

# The least work in a thread's task, in replicate statistics.
_LOCAL_WORK = 1e6


def _spans(task: tuple[Bundle, ...]) -> list[Span]:
    return [span for bundle in task for span in bundle.spans]


class Runner:
    def __init__(
        self,
        experiment: Experiment,
        backend: str,
        executor: Any = None,
        shortcuts: Shortcuts | None = None,
    ) -> None:
        self.experiment, self.pool = experiment, Pool(executor, backend)
        # Asking a worker also shows at once whether it has the backend.
        [(_, self.machine)] = self.pool.map(describe_machine, [backend])
        self.worker = Worker(
            backend, self.pool.device, experiment.settings, shortcuts or Shortcuts()
        )
        blocks: Counter[Hashable] = Counter()
        for cell in experiment.cells:
            blocks[cell.shape] += -(-experiment.runs // experiment.settings.block(cell))
        self._blocks = blocks
        self._share = self.machine.plan.shared_out(blocks.total(), self.pool.slots())

    def _work(self, spans: Iterable[Span]) -> int:
        return sum(
            (span.stop - span.start) * self.experiment.settings.work(span.cell) for span in spans
        )

    def _bundles(self, spans: list[Span], target: float) -> Iterator[Bundle]:
        """Spans of one shape, cut anew into whole calls of about the target's work."""
        settings, cell = self.experiment.settings, spans[0].cell
        most = min(self._share, most_blocks(settings, cell, self.machine.plan))
        rows, per_call = settings.block(cell), even_split(self._blocks[cell.shape], most)
        size = room = per_call * max(1, int(target // (per_call * rows * settings.work(cell))))
        taken: list[Span] = []
        for span in spans:
            start = span.start
            while start < span.stop:
                taken.append(Span(span.cell, start, min(start + room * rows, span.stop)))
                start, room = taken[-1].stop, room - taken[-1].blocks(rows)
                if not room:
                    yield Bundle(tuple(taken), per_call)
                    taken, room = [], size
        if taken:
            yield Bundle(tuple(taken), per_call)

    def _tasks(self, spans: list[Span]) -> Iterator[tuple[Bundle, ...]]:
        """Made as they are needed, so that a study of any length starts at once."""
        target = _LOCAL_WORK if self.pool.executor is None else self.machine.plan.remote_task
        target = min(target, self._work(spans) / self.pool.slots())
        by_shape = defaultdict(list)
        for span in spans:
            by_shape[span.cell.shape].append(span)
        task: list[Bundle] = []
        work = 0
        for alike in by_shape.values():
            for bundle in self._bundles(alike, target):
                task.append(bundle)
                if (work := work + self._work(bundle.spans)) >= target / 2:
                    yield tuple(task)
                    task, work = [], 0
        if task:
            yield tuple(task)

    def _compute(self, span: Span) -> np.ndarray:
        task = (Bundle((span,), span.blocks(self.experiment.settings.block(span.cell))),)
        [(_, [tallies])] = self.pool.map(self.worker, [task])
        return tallies

    def run(
        self, store: Store | None = None, study: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        experiment = self.experiment
        totals = {cell.label: Totals(experiment.settings.block(cell)) for cell in experiment.cells}
        gaps = {label: [(0, experiment.runs)] for label in totals}
        if store is not None:
            store.begin(study or {}, self.machine.provenance, self._compute)
            gaps = store.resume(totals)
        spans = [Span(cell, *gap) for cell in experiment.cells for gap in gaps[cell.label]]
        results = self.pool.map(self.worker, self._tasks(spans))
        with progress("Simulating", self._work(spans)) as advance, closing(results):
            for task, result in results:
                for span, tallies in zip(_spans(task), result, strict=True):
                    if store is not None:
                        store.add(span, tallies)
                    totals[span.cell.label].add(span.stop - span.start, tallies)
                advance(self._work(_spans(task)))
        table = make_table(describe_settings(experiment.settings), totals, complete=True)
        table.attrs |= {
            "backend": self.worker.backend,
            "runs_computed": sum(s.stop - s.start for s in spans),
        }
        return table

    def estimate_seconds(self) -> float:
        """Time one task from each of a few cells spread over the design, and scale up."""
        cells, runs = self.experiment.cells, self.experiment.runs
        whole = [Span(cell, 0, runs) for cell in cells]
        # An odd stride does not fall in step with a factor that has two levels.
        tasks = [next(self._tasks(whole[at:])) for at in range(0, len(cells), len(cells) // 6 | 1)]
        tasks *= -(-self.pool.slots() // len(tasks))
        for _ in range(2 if self.machine.plan.warms_up else 1):
            start = time.perf_counter()
            done = sum(self._work(_spans(task)) for task, _ in self.pool.map(self.worker, tasks))
        return (time.perf_counter() - start) * self._work(whole) / done
