"""The rejection rates of a planned trial. Its two groups are two runs of one cell."""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends import Array, Plan, Primitives, even_split, get_backend
from pairperm._backends.interface.tree import map_arrays
from pairperm._methods.shared.sample import Sample
from pairperm._methods.two_groups import compare, complete_changes
from pairperm._progress import progress
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.tails import strength, tail_level, tail_probability
from pairperm._simulation.description.experiment import Experiment, Span
from pairperm._simulation.driver.executors import Pool
from pairperm._simulation.kernels.blocks import Blocks
from pairperm._simulation.kernels.generate import generate
from pairperm._simulation.kernels.shapes import arrange

METHOD, COMPLETE_CHANGES = "two-group", "welch"
_MOST_TRIALS = 2_500  # in one call


def _estimates(ops: Primitives, static: tuple[str, str | None], data: Data) -> Array:
    """Return the estimate, its standard error and its df for simulated trials.

    The two groups of a trial are two blocks of runs.
    """
    (method, baseline), xp = static, ops.xp
    n1, n2, n3 = (xp.broadcast_to(size, data.pair_noise.shape) for size in data.sizes)
    groups = Sample(ops, data._replace(n1=n1, n2=n2, n3=n3))
    if baseline == "x":
        turned = data._replace(
            x=data.y, y=data.x, differences=-data.differences, n1=n1, n2=n3, n3=n2
        )
        groups = Sample(ops, turned, in_x=groups.is_y_only)
    test = compare(groups, bool(baseline)) if method == METHOD else complete_changes(groups)
    return xp.stack((test.estimate * (-1 if baseline == "x" else 1), test.se, test.df))


class Claim(NamedTuple):
    """A trial succeeds if it rejects each of these null values for its alternative."""

    nulls: list[tuple[str, float]]
    alpha: float


@dataclass(frozen=True)
class _Trials:
    """A task: the counts of rejections and of undefined runs, from one trial on."""

    experiment: Experiment
    backend: str
    test: tuple[str, str | None]
    claim: Claim
    difference: float
    size: int

    def _found(self, start: int, plan: Plan) -> np.ndarray:
        backend, settings = get_backend(self.backend), self.experiment.settings
        [(shape, [cell])] = arrange(self.experiment, plan, 1).items()
        shape = replace(shape, layout=replace(shape.layout, blocks=2, rows=self.size))
        blocks = Blocks.of([Span(cell, 2 * start, 2 * (start + self.size))], settings, self.size)
        data = generate(backend, settings, shape, map_arrays(backend.to_device, blocks))
        found = backend.to_host(backend.run(_estimates, self.test, data))
        return found[:, : self.experiment.runs - start]

    @np.errstate(all="ignore")
    def __call__(self, start: int) -> np.ndarray:
        work = functools.partial(self._found, start)
        estimate, se, df = get_backend(self.backend).attempt(work)
        rejected = np.ones(len(se), bool)
        for alternative, null in self.claim.nulls:
            # A treatment that shifts the later value moves the estimate, and nothing else.
            statistic = (estimate + self.difference - null) / se
            tail = tail_probability(strength(np, alternative, statistic), df)
            rejected &= tail <= tail_level(self.claim.alpha, alternative)
        return np.array([rejected.sum(), np.isnan(estimate + se + df).sum()])


def count_trials(
    experiment: Experiment,
    backend: str,
    executor: Any,
    test: tuple[str, str | None],
    claim: Claim,
    difference: float,
) -> tuple[int, int]:
    """Count the trials that succeed and those without a result.

    `test` is a method and a baseline.
    """
    most = min(_MOST_TRIALS, 250_000 // experiment.cells[0].n)
    size = even_split(experiment.usual_runs or experiment.runs, most)
    starts, counts = range(0, experiment.runs, size), np.zeros(2, int)
    task = _Trials(experiment, backend, test, claim, difference, size)
    with progress("Simulating", len(starts)) as advance:
        for _, more in Pool(executor, backend).map(task, starts):
            counts += more
            advance(1)
    return int(counts[0]), int(counts[1])
