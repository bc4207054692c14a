"""The backend for a study, where "auto" is asked for."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._backends import AUTO, Choice, Demand, Plan, choose_name, quickest
from pairperm._errors import InputError
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._simulation.description.experiment import Experiment, Span
from pairperm._simulation.driver import timing
from pairperm._simulation.driver.executors import Pool
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.kernels.shapes import arrange
from pairperm._simulation.table.tallies import Field

_COMPILED_PLAN = Plan(1 << 18, warms_up=True)
_TRIAL_RUNS = 50
_NEGLIGIBLE = 2.0  # seconds, in which no other backend could start and compile
# JAX takes about half of NumPy's time for formulas that it fuses. Other work needs a trial on JAX,
# which is made only if importing and compiling are a small part of NumPy's time. A small piece
# cannot stop early, so it can make that time seem twice as long.
_FUSED_SHARE, _DOUBTFUL_SHARE = 0.5, 0.96
_TRIAL_SHARE = 1 / 50  # of the study


def _seconds_to_compile(experiment: Experiment) -> float:
    """Guess them for JAX, since finding out would cost as much."""
    methods, shapes = experiment.settings.resolved(), arrange(experiment, _COMPILED_PLAN, 1)
    tests = sum(1.6 * max(1, len(m.factors)) if m.resampling else 0.5 for m in methods)
    tests += 2.5 * any(method.allows_dropout for method in methods)  # the search of a likelihood
    generators = {replace(shape, cell=None) for shape in shapes}
    layouts = {shape.layout for shape in shapes}
    return 0.6 * len(generators) + sum(tests * (1 + one.is_random / 2) for one in layouts)


def _gains_from_fusion(experiment: Experiment) -> bool:
    """Return whether most of the work is replicates or likelihoods, on which JAX gains."""
    settings, widest = experiment.settings, max(experiment.cells, key=lambda cell: cell.width)
    resampled = [method for method in settings.resolved() if method.resampling]
    if settings.calls_each_run or any(method.variant == "crossed" for method in resampled):
        return False
    if not resampled:
        return any(method.allows_dropout for method in settings.resolved())
    costliest = max(resampled, key=lambda one: one.replicate_work(widest.width))
    return costliest.fuses(sizes_are_fixed=widest.sizes is not None)


def _runs_alike(experiment: Experiment, name: str, executor: Any) -> bool:
    """Return whether users' functions run there, and give NumPy's counts in a few runs."""
    own = tuple(one for one in experiment.settings.methods if isinstance(one, UserMethod))
    settings = replace(experiment.settings, methods=own or ("asymptotic",), alphas=(0.2, 0.5, 0.8))
    cells = tuple({cell.distribution: cell for cell in experiment.cells}.values())
    trial = Experiment(
        replace(settings, block_size=1, intervals=False, reference=None), cells, _TRIAL_RUNS
    )

    def counts(backend: str) -> list[np.ndarray]:
        found = Runner(trial, backend, executor).tallies([Span(c, 0, trial.runs) for c in cells])
        return [tallies[..., : Field.COVERED] for tallies in found]

    expected = counts("numpy")
    try:
        return np.array_equal(counts(name), expected)
    except InputError:
        return False


def _choose(experiment: Experiment, executor: Any, repeats: float) -> Choice:
    seconds = repeats * timing.on_numpy(experiment, executor, _NEGLIGIBLE / repeats)
    demand, is_sure = Demand(), _gains_from_fusion(experiment)
    if seconds >= _NEGLIGIBLE:
        share = _FUSED_SHARE if is_sure else _DOUBTFUL_SHARE
        demand = Demand(seconds, share, _seconds_to_compile(experiment))
    # A worker may have other libraries and devices than this process.
    [(_, choice)] = Pool(executor, "numpy").map(quickest, [demand])
    if choice.name == "numpy":
        return choice
    if experiment.own_functions and not _runs_alike(experiment, choice.name, executor):
        reason = f"a function of yours fails on {choice.name}, or gives other results there"
        return Choice("numpy", reason)
    if not (is_sure or choice.is_gpu):
        work, compiling = timing.on_backend(
            Runner(experiment, choice.name, executor), 1, _TRIAL_SHARE
        )
        if repeats * work + compiling > seconds:
            return Choice("numpy", f"a trial shows that {choice.name} would take longer")
    return choice


def backend_of(
    experiment: Experiment, *choices: str | None, executor: Any = None, repeats: float = 1
) -> str:
    """Return the first backend that is named.

    For "auto", choose one for so many such experiments.
    """
    name = choose_name(*choices)
    return _choose(experiment, executor, repeats).announce() if name == AUTO else name
