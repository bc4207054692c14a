"""The driver of a study: cuts it into tasks, sums their results, and alone writes to the store."""

import itertools
import statistics
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np
import pandas as pd

from pairperm._backends.interface.plan import REMOTE_TASK_SECONDS
from pairperm._errors import InputError
from pairperm._progress import progress
from pairperm._resampling.replicates.decisions import Shortcuts
from pairperm._simulation.description.experiment import Experiment, Span
from pairperm._simulation.description.record import describe_settings
from pairperm._simulation.driver.condensing import CondensingWorker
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
# A task costs Dask's client and scheduler some 3 ms, so this leaves them idle most of the time.
_TASKS_PER_SECOND = 100
_SMALLEST_IN_THE_TAIL = 1 / 4  # of a full task


_PendingRuns = Mapping[str, list[tuple[int, int]]]  # ranges of runs, by the labels of their cells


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
        self.incidents = Incidents(experiment)
        self._paces: deque[float] = deque(maxlen=64)  # of the latest tasks, in work per second
        # Asking a worker also shows at once whether it has the backend.
        [(_, self.machine)] = self.pool.map(describe_machine, [backend])
        self.worker = Worker(
            backend, self.pool.device, experiment.settings, shortcuts or Shortcuts()
        )
        self._cells = arrange(experiment, self.machine.plan, self.pool.slots())

    def of(self, experiment: Experiment) -> "Runner":
        """Return a runner of another experiment, on the same backend and workers."""
        return Runner(experiment, self.worker.backend, self.pool.given)

    def _work(self, spans: Iterable[Span]) -> int:
        return sum(
            (span.stop - span.start) * self.experiment.settings.work(span.cell) for span in spans
        )

    def _bundles(
        self, shape: Shape, spans: list[Span], target: Callable[[], float]
    ) -> Iterator[tuple[Span, ...]]:
        """Cut spans of one shape anew, into whole calls of about the target's work."""
        settings, cell, layout = self.experiment.settings, spans[0].cell, shape.layout
        rows, call = settings.block(cell), layout.blocks * layout.rows * settings.work(cell)
        free = 0
        taken: list[Span] = []
        for span in spans:
            start = span.start
            while start < span.stop:
                free = free or layout.blocks * max(1, int(target() // call))
                taken.append(Span(span.cell, start, min(start + free * rows, span.stop)))
                start, free = taken[-1].stop, free - taken[-1].blocks(rows)
                if not free:
                    yield tuple(taken)
                    taken = []
        if taken:
            yield tuple(taken)

    def _task_work(self, total: int, left: int) -> float:
        """Let tasks grow with the cluster, and shrink again so that its workers end together."""
        slots, least = self.pool.slots(), self.machine.plan.remote_task
        if self.pool.executor is None:
            return min(_LOCAL_WORK, total / slots)
        pace = statistics.median(self._paces) if self._paces else least / REMOTE_TASK_SECONDS
        full = pace * slots / _TASKS_PER_SECOND
        wanted = min(full, max(_SMALLEST_IN_THE_TAIL * full, left / (2 * slots)))
        return min(max(least, wanted), total / slots)

    def _tasks(self, spans: Mapping[Shape, list[Span]], total: int) -> Iterator[tuple[Bundle, ...]]:
        """Yield the tasks as they are needed, so that a study of any length starts at once."""
        task: list[Bundle] = []
        work, left = 0, total

        def target() -> float:
            return self._task_work(total, left)

        for shape, following in itertools.pairwise([*filter(spans.get, spans), None]):
            assert shape is not None
            for number, taken in enumerate(self._bundles(shape, spans[shape], target)):
                # Each process gets about one of the first tasks.
                task.append(Bundle(taken, shape, following if number < self.pool.slots() else None))
                if (work := work + self._work(taken)) >= target() / 2:
                    yield tuple(task)
                    task, work, left = [], 0, left - work
        if task:
            yield tuple(task)

    def tallies(self, spans: list[Span]) -> list[np.ndarray]:
        """Return the tallies of all blocks of each span of the experiment's cells."""
        shapes = {cell: shape for shape, cells in self._cells.items() for cell in cells}
        found: list[np.ndarray] = [np.empty(0)] * len(spans)
        places = defaultdict(list)
        for place, span in enumerate(spans):
            places[shapes[span.cell]].append(place)
        tasks = [(Bundle(tuple(spans[at] for at in own), one),) for one, own in places.items()]
        for [bundle], (pieces, *_) in self.pool.map(self.worker, tasks):
            for place, piece in zip(places[bundle.shape], pieces, strict=True):
                found[place] = piece
        return found

    def recompute(self, experiment: Experiment, spans: list[Span]) -> Iterator[list[np.ndarray]]:
        """Compute tallies again, first on NumPy if users' functions run there."""
        if self.worker.backend != "numpy":
            with suppress(InputError):
                yield Runner(experiment, "numpy", self.pool.given).tallies(spans)
        yield self.of(experiment).tallies(spans)

    def _by_shape(self, pending: _PendingRuns) -> tuple[dict[Shape, list[Span]], int]:
        """Return the spans of each shape, and their work in all."""
        spans = {
            shape: [Span(cell, *runs) for cell in cells for runs in pending.get(cell.label, ())]
            for shape, cells in self._cells.items()
        }
        return spans, self._work(itertools.chain(*spans.values()))

    def _results(
        self, worker: Any, pending: _PendingRuns, tip: str
    ) -> Generator[tuple[list[Span], Any], None, None]:
        spans, total = self._by_shape(pending)
        results = self.pool.map(worker, self._tasks(spans, total))
        label = (
            f"Simulating {len(pending):,} unfinished cells"
            if self.experiment.precision
            else "Simulating"
        )
        with progress(label, total, tip) as advance, closing(results):
            for task, done in results:
                self.incidents.add(done.incidents)
                yield _spans(task), done
                advance(work := self._work(_spans(task)))
                self._paces.append(work / max(done.seconds, 1e-6))

    def compute(self, pending: _PendingRuns) -> Generator[tuple[Span, np.ndarray], None, None]:
        """Yield the tallies of these ranges of runs of each cell, in pieces as they finish."""
        with closing(self._results(self.worker, pending, "")) as results:
            for spans, done in results:
                yield from zip(spans, done.tallies, strict=True)

    def run(
        self, store: Store | None = None, study: Mapping[str, Any] | None = None, tip: str = ""
    ) -> pd.DataFrame:
        """Run the study and return its table.

        The `tip` is said if the study turns out to be long.
        """
        experiment, computed = self.experiment, 0
        sizes = {cell.label: experiment.settings.block(cell) for cell in experiment.cells}
        totals = Totals(describe_settings(experiment.settings), sizes)
        wanted = next_runs(experiment, totals)
        if store is not None:
            store.begin(study or {}, self.machine.provenance, self.recompute, wanted)
        while wanted:
            pending = {label: [runs] for label, runs in wanted.items()}
            pending = store.resume(totals, wanted) if store else pending
            worker = CondensingWorker(self.worker, packs=store is not None)
            with closing(self._results(worker, pending, tip)) as results:
                for spans, done in results:
                    for span, packed in zip(spans, done.packed, strict=False):
                        assert store is not None
                        store.add(span.cell.label, packed)
                    totals.add_sums([span.cell.label for span in spans], done.sums)
                    computed += int(done.sums.runs.sum())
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

    @property
    def layouts(self) -> int:
        """Return how many times a backend has to compile the tests."""
        return len({shape.layout for shape in self._cells})

    def time(self) -> tuple[float, float, int]:
        """Run all tasks for their seconds of work and of compiling in all, and their number."""
        pending = {cell.label: [(0, self.experiment.runs)] for cell in self.experiment.cells}
        tasks = self._tasks(*self._by_shape(pending))
        times = [(done.seconds, done.compiling) for _, done in self.pool.map(self.worker, tasks)]
        seconds, compiling = np.sum(times, axis=0)
        return seconds, compiling, len(times)
