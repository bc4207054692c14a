"""The driver of a study: cuts it into tasks, sums their results, and alone writes to the store."""

import itertools
import time
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np
import pandas as pd

from pairperm._errors import InputError
from pairperm._progress import progress
from pairperm._resampling.decisions import Shortcuts
from pairperm._simulation.description.experiment import Experiment, Span
from pairperm._simulation.description.record import describe_settings
from pairperm._simulation.driver.executors import Pool
from pairperm._simulation.driver.incidents import Incidents
from pairperm._simulation.driver.stopping import next_runs
from pairperm._simulation.driver.worker import Bundle, Worker, describe_machine
from pairperm._simulation.folder.store import Store
from pairperm._simulation.kernels.shapes import Shape, arrange
from pairperm._simulation.table.rates import make_table
from pairperm._simulation.table.totals import Totals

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
        self._executor, self.incidents = executor, Incidents(experiment)
        # Asking a worker also shows at once whether it has the backend.
        [(_, self.machine)] = self.pool.map(describe_machine, [backend])
        self.worker = Worker(
            backend, self.pool.device, experiment.settings, shortcuts or Shortcuts()
        )
        self._cells = arrange(experiment, self.machine.plan, self.pool.slots())

    def of(self, experiment: Experiment) -> "Runner":
        """Return a runner of another experiment, on the same backend and workers."""
        return Runner(experiment, self.worker.backend, self._executor)

    def _work(self, spans: Iterable[Span]) -> int:
        return sum(
            (span.stop - span.start) * self.experiment.settings.work(span.cell) for span in spans
        )

    def _bundles(
        self, shape: Shape, spans: list[Span], target: float
    ) -> Iterator[tuple[Span, ...]]:
        """Spans of one shape, cut anew into whole calls of about the target's work."""
        settings, cell, layout = self.experiment.settings, spans[0].cell, shape.layout
        rows, call = settings.block(cell), layout.blocks * layout.rows * settings.work(cell)
        size = room = layout.blocks * max(1, int(target // call))
        taken: list[Span] = []
        for span in spans:
            start = span.start
            while start < span.stop:
                taken.append(Span(span.cell, start, min(start + room * rows, span.stop)))
                start, room = taken[-1].stop, room - taken[-1].blocks(rows)
                if not room:
                    yield tuple(taken)
                    taken, room = [], size
        if taken:
            yield tuple(taken)

    def _tasks(self, spans: Mapping[Shape, list[Span]], total: int) -> Iterator[tuple[Bundle, ...]]:
        """Made as they are needed, so that a study of any length starts at once."""
        target = _LOCAL_WORK if self.pool.executor is None else self.machine.plan.remote_task
        target = min(target, total / self.pool.slots())
        task: list[Bundle] = []
        work = 0
        for shape, following in itertools.pairwise([*filter(spans.get, spans), None]):
            assert shape is not None
            for number, taken in enumerate(self._bundles(shape, spans[shape], target)):
                # Each process gets about one of the first tasks.
                task.append(Bundle(taken, shape, following if number < self.pool.slots() else None))
                if (work := work + self._work(taken)) >= target / 2:
                    yield tuple(task)
                    task, work = [], 0
        if task:
            yield tuple(task)

    def tallies(self, spans: list[Span]) -> list[np.ndarray]:
        """For each span of the experiment's cells, those of all its blocks."""
        shapes = {cell: shape for shape, cells in self._cells.items() for cell in cells}
        found: list[np.ndarray] = [np.empty(0)] * len(spans)
        places = defaultdict(list)
        for place, span in enumerate(spans):
            places[shapes[span.cell]].append(place)
        tasks = [(Bundle(tuple(spans[at] for at in own), one),) for one, own in places.items()]
        for [bundle], (pieces, _) in self.pool.map(self.worker, tasks):
            for place, piece in zip(places[bundle.shape], pieces, strict=True):
                found[place] = piece
        return found

    def recompute(self, experiment: Experiment, spans: list[Span]) -> Iterator[list[np.ndarray]]:
        """First on NumPy, which compiles nothing, if users' functions run there."""
        if self.worker.backend != "numpy":
            with suppress(InputError):
                yield Runner(experiment, "numpy", self._executor).tallies(spans)
        yield self.of(experiment).tallies(spans)

    def compute(
        self, gaps: Mapping[str, list[tuple[int, int]]], tip: str = ""
    ) -> Generator[tuple[Span, np.ndarray], None, None]:
        """Yield the tallies of these ranges of runs of each cell, in pieces as they finish."""
        by_shape = {
            shape: [Span(cell, *gap) for cell in cells for gap in gaps.get(cell.label, ())]
            for shape, cells in self._cells.items()
        }
        total = self._work(itertools.chain(*by_shape.values()))
        results = self.pool.map(self.worker, self._tasks(by_shape, total))
        label = (
            f"Simulating {len(gaps):,} open cells" if self.experiment.precision else "Simulating"
        )
        with progress(label, total, tip) as advance, closing(results):
            for task, (tallies, incidents) in results:
                self.incidents.add(incidents)
                yield from zip(_spans(task), tallies, strict=True)
                advance(self._work(_spans(task)))

    def run(
        self, store: Store | None = None, study: Mapping[str, Any] | None = None, tip: str = ""
    ) -> pd.DataFrame:
        """The `tip` is said if the study turns out to be long."""
        experiment, computed = self.experiment, 0
        sizes = {cell.label: experiment.settings.block(cell) for cell in experiment.cells}
        totals = Totals(describe_settings(experiment.settings), sizes)
        wanted = next_runs(experiment, totals)
        if store is not None:
            store.begin(study or {}, self.machine.provenance, self.recompute, wanted)
        while wanted:
            gaps = {label: [runs] for label, runs in wanted.items()}
            with closing(
                self.compute(store.resume(totals, wanted) if store else gaps, tip)
            ) as pieces:
                for span, tallies in pieces:
                    if store is not None:
                        store.add(span, tallies)
                    totals.add(span.cell.label, span.stop - span.start, tallies)
                    computed += span.stop - span.start
            wanted = next_runs(experiment, totals)
        self.incidents.report()
        table = make_table(
            totals,
            True,
            [cell.truth for cell in experiment.cells] if experiment.settings.needs_truth else None,
        )
        table.attrs |= {"backend": self.worker.backend, "runs_computed": computed}
        table.attrs |= {"precision": experiment.precision} if experiment.precision else {}
        return table

    def estimate_seconds(self) -> tuple[float, float]:
        """For the work and for compiling: time a task from a few parts of the design, and scale."""
        runs, shapes = self.experiment.runs, list(self._cells)
        whole = {one: [Span(cell, 0, runs) for cell in self._cells[one]] for one in shapes}
        total = sum(map(self._work, whole.values()))
        places = [(shape, at) for shape in shapes for at in range(len(whole[shape]))]
        # An odd stride does not fall in step with a factor that has two levels.
        sample = places[:: len(places) // 6 | 1]
        tasks = [next(self._tasks({shape: whole[shape][at:]}, total)) for shape, at in sample]
        tasks *= -(-self.pool.slots() // len(tasks))
        times = []
        for _ in range(2 if self.machine.plan.warms_up else 1):
            start = time.perf_counter()
            done = sum(self._work(_spans(task)) for task, _ in self.pool.map(self.worker, tasks))
            times.append(time.perf_counter() - start)
        timed = len({shape.layout for shape, _ in sample})
        compiling = max(0.0, times[0] - times[-1]) * len({one.layout for one in shapes}) / timed
        return times[-1] * total / done, compiling
