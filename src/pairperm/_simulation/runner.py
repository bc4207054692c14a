"""The driver of a study: cuts it into tasks, sums their results, and alone writes to the store."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any

import pandas as pd

from pairperm._progress import progress
from pairperm._resampling.decisions import Shortcuts
from pairperm._simulation.executors import Pool
from pairperm._simulation.experiment import Experiment
from pairperm._simulation.rates import Totals, describe_settings, make_table
from pairperm._simulation.store import Store
from pairperm._simulation.worker import Span, Worker, describe_machine

# The least work in a thread's task, in replicate statistics.
_LOCAL_WORK = 1e6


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
        blocks = sum(
            -(-experiment.runs // experiment.settings.block(cell)) for cell in experiment.cells
        )
        blocks = self.machine.plan.shared_out(blocks, self.pool.slots())
        self.worker = Worker(
            backend,
            self.pool.device,
            experiment.settings,
            experiment.runs,
            shortcuts or Shortcuts(),
            blocks,
        )

    def _work(self, spans: Iterable[Span]) -> int:
        return sum(
            (span.stop - span.start) * self.experiment.settings.work(span.cell) for span in spans
        )

    def _tasks(self, spans: Iterable[Span]) -> Iterator[tuple[Span, ...]]:
        """Made as they are needed, so that a study of any length starts at once."""
        settings, plan = self.experiment.settings, self.machine.plan
        target = _LOCAL_WORK if self.pool.executor is None else plan.remote_task
        task: list[Span] = []
        for span in spans:
            call = self.worker.blocks_per_call(span.cell, plan) * settings.block(span.cell)
            step = call * max(1, int(target // (call * settings.work(span.cell))))
            for start in range(span.start, span.stop, step):
                task.append(Span(span.cell, start, min(start + step, span.stop)))
                if self._work(task) >= target / 2:
                    yield tuple(task)
                    task = []
        if task:
            yield tuple(task)

    def run(
        self, store: Store | None = None, study: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        experiment = self.experiment
        totals = {cell.label: Totals(experiment.settings.block(cell)) for cell in experiment.cells}
        if store is not None:
            store.begin(study or {}, self.machine.provenance)
        spans = [
            Span(cell, *gap)
            for cell in experiment.cells
            for gap in (
                [(0, experiment.runs)] if store is None else store.resume(cell, totals[cell.label])
            )
        ]
        results = self.pool.map(self.worker, self._tasks(spans))
        with progress("Simulating", self._work(spans)) as advance, closing(results):
            for task, result in results:
                for span, tallies in zip(task, result, strict=True):
                    if store is not None:
                        store.add(span.cell, span.start, span.stop, tallies)
                    totals[span.cell.label].add(span.stop - span.start, tallies)
                advance(self._work(task))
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
        tasks = [next(self._tasks([span])) for span in whole[:: len(cells) // 6 | 1]]
        tasks *= -(-self.pool.slots() // len(tasks))
        for _ in range(2 if self.machine.plan.warms_up else 1):
            start = time.perf_counter()
            done = sum(self._work(task) for task, _ in self.pool.map(self.worker, tasks))
        return (time.perf_counter() - start) * self._work(whole) / done
