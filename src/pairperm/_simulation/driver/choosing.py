"""The backend for a study, where "auto" is asked for."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._backends import AUTO, Choice, Demand, Plan, choose_name, quickest
from pairperm._errors import InputError
from pairperm._methods.shared.user_methods import UserMethod
from pairperm._simulation.description.experiment import Experiment, Span
from pairperm._simulation.driver.executors import Pool
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.kernels.shapes import arrange
from pairperm._simulation.table.tallies import Field

# Of one core on NumPy: work in a second with fixed sizes and with random ones, and random values.
_WORK, _RAGGED_WORK, _DRAWS = 9e7, 2e8, 4e7
_COMPILED_PLAN = Plan(1 << 18, warms_up=True)
_TRIAL_RUNS = 50


def _demand(experiment: Experiment) -> Demand:
    settings, runs, methods = experiment.settings, experiment.runs, experiment.settings.resolved()
    sizes = {(cell.sizes, cell.n): cell for cell in experiment.cells}.values()
    seconds = on_jax = 0.0
    for cell in sizes:
        draws = (
            -(-runs // settings.block(cell)) * settings.n_resamples * cell.n * settings.resampled
        )
        own = runs * settings.work(cell) / (_WORK if cell.sizes else _RAGGED_WORK) + draws / _DRAWS
        seconds += own * len(experiment.cells) / len(sizes)
        # JAX gains most on short sums, which NumPy cannot fuse with the formula after them.
        is_short = cell.sizes and cell.width <= 100 and settings.resampled == 1
        on_jax += own * len(experiment.cells) / len(sizes) * (0.4 if is_short else 0.65)
    tests = sum(1.6 * max(1, len(m.factors)) if m.resampling else 0.5 for m in methods)
    shapes = arrange(experiment, _COMPILED_PLAN, 1)
    layouts = {shape.layout for shape in shapes}
    generators = {replace(shape, cell=None) for shape in shapes}
    compiling = 0.6 * len(generators) + sum(tests * (1 + one.is_random) for one in layouts)
    sorts = any(method.variant == "crossed" for method in methods)
    return Demand(seconds, 1.5 if sorts else on_jax / seconds, compiling)


def _runs_alike(experiment: Experiment, name: str, executor: Any) -> bool:
    """Whether users' functions run there, and give NumPy's counts in a few runs."""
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


def backend_of(
    experiment: Experiment, *choices: str | None, executor: Any = None, repeats: float = 1
) -> str:
    """The first that is named. For "auto", one that suits so many such experiments."""
    if (name := choose_name(*choices)) != AUTO:
        return name
    pool, demand = Pool(executor, "numpy"), _demand(experiment)
    # A worker may have other libraries and devices than this process.
    ask = functools.partial(quickest, cores=pool.slots())
    [(_, choice)] = pool.map(ask, [demand._replace(seconds=demand.seconds * repeats)])
    is_doubtful = choice.name != "numpy" and experiment.own_functions
    if is_doubtful and not _runs_alike(experiment, choice.name, executor):
        reason = f"a function of yours fails on {choice.name}, or gives other results there"
        choice = Choice("numpy", reason)
    return choice.announce()
