"""How long a study will take, from the time of a small piece of it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from pairperm._simulation.description.experiment import Experiment
from pairperm._simulation.driver.runner import Runner

_CELLS, _FIRST_RUNS, _GROWTH = 6, 24, 4
_LARGEST_SHARE = 1 / 10  # of a study, for one piece
_LONG_ENOUGH = 0.12  # seconds, beside which the overhead of a call is small
# A long study can afford a larger piece, and larger pieces run nearer to its own speed.
_AFFORDABLE_SHARE, _AMPLE = 1 / 50, 3.0


class Timing(NamedTuple):
    """The seconds that a whole study should take."""

    work: float
    compiling: float


def _piece(experiment: Experiment, runs: float, cells: int = _CELLS) -> Experiment:
    """Return about so many runs in all, from cells that are spread over the design."""
    count = max(cells, math.ceil(runs / experiment.runs))
    # An odd stride does not fall in step with a factor that has two levels.
    stride = len(experiment.cells) // count | 1
    chosen = experiment.cells[stride // 2 :: stride][: 2 * count - 1]
    each = min(experiment.runs, max(1, int(runs / len(chosen))))
    return replace(experiment, cells=chosen, runs=each, precision=None, usual_runs=None)


def _all_runs(experiment: Experiment) -> int:
    return len(experiment.cells) * experiment.runs


def on_numpy(experiment: Experiment, executor: Any = None, negligible: float = 0.0) -> float:
    """Time ever larger pieces, until one is long enough or shows the study to be `negligible`."""
    runs, previous, least = float(_FIRST_RUNS), math.inf, math.inf
    while True:
        runner = Runner(piece := _piece(experiment, runs), "numpy", executor)
        seconds, *_ = runner.time()
        # Overhead, and the imports of a first call, can only lengthen an estimate.
        least = min(least, seconds * experiment.work / piece.work / runner.pool.slots())
        is_steady = seconds > max(
            _LONG_ENOUGH, 2 * previous, min(_AFFORDABLE_SHARE * least, _AMPLE)
        )
        is_last = _GROWTH * runs > _LARGEST_SHARE * _all_runs(experiment) and previous < math.inf
        if least < negligible or is_steady or is_last:
            return least
        runs, previous = _GROWTH * runs, seconds


def on_backend(runner: Runner, cells: int = _CELLS, share: float = _LARGEST_SHARE) -> Timing:
    """Time one piece on a backend that compiles, since each further one would compile again."""
    experiment, slots = runner.experiment, runner.pool.slots()
    if not runner.machine.plan.warms_up:
        return Timing(on_numpy(experiment, runner.pool.given), 0.0)
    share = min(share, 2 * slots * runner.machine.plan.remote_task / experiment.work)
    trial = runner.of(piece := _piece(experiment, share * _all_runs(experiment), cells))
    seconds, compiling, tasks = trial.time()
    busy = min(slots, tasks)
    # One thread's task already has all of XLA's own threads, but a worker's has only that worker.
    side_by_side = busy if runner.pool.executor is None else slots
    return Timing(
        seconds / side_by_side * experiment.work / piece.work,
        compiling / busy * runner.layouts / trial.layouts,
    )
