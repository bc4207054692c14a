"""The individual runs of a study."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pairperm._backends import Backend, get_backend
from pairperm._errors import InputError, whole_number
from pairperm._random.streams import MAX_ROWS
from pairperm._simulation.description.experiment import Cell, Experiment
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import Study, load_study
from pairperm._simulation.driver.replaying import data_of, results_of
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.table.rates import design_table


def _find_cell(experiment: Experiment, wanted: Any) -> Cell:
    if not hasattr(wanted, "keys"):
        return experiment.cells[whole_number("cell", wanted, 0, len(experiment.cells) - 1)]
    designs = design_table(cell.label for cell in experiment.cells)
    given = {key: wanted[key] for key in designs if key in wanted}
    for key, value in given.items():
        column = designs[key]
        designs = designs[column.isna() if pd.isna(value) else column.isin([value])]
    matches = [experiment.cells[place] for place in designs.index]
    if len(matches) != 1:
        raise InputError(f"{len(matches)} cells of the study match {given}; exactly one must.")
    return matches[0]


def seeded_experiment(
    study: Any, seed: int | None, runs: int | None, backend: str | None
) -> tuple[Experiment, Backend]:
    loaded = load_study(study, seed=seed, runs=runs)
    if loaded.seed is None:
        raise InputError(
            "The study has no seed. Pass the one that its run reported, as seed= or --seed."
        )
    return make_experiment(loaded, loaded.seed), get_backend(backend, loaded.backend)


def runs_of(experiment: Experiment, cell: Cell, backend: Backend) -> Experiment:
    """Give the experiment the runs that its precision gives this cell, which takes simulating the
    cell.
    """
    if experiment.precision is None:
        return experiment
    settings = replace(experiment.settings, estimates=False, reference=None, size_adjusted=False)
    table = Runner(replace(experiment, settings=settings, cells=(cell,)), backend.name).run()
    return replace(experiment, runs=int(table.runs.iloc[0]), precision=None)


def replay(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    cell: int | Mapping[str, Any],
    run: int,
    *,
    seed: int | None = None,
    backend: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The data of one run of a study, as x and y with NaN for missing values.

    Parameters
    ----------
    cell
        A row of the result table, a dict with enough of its design columns to tell the cell from
        the others, or the cell's number from 0.
    run
        The run's number, from 0.
    seed
        For a study without one: the table's ``attrs["seed"]``.

    Examples
    --------
    >>> x, y = replay("paper", 0, run=17)
    >>> x.shape
    (30,)
    """
    experiment, chosen = seeded_experiment(study, seed, None, backend)
    found, run = _find_cell(experiment, cell), whole_number("run", run, 0, MAX_ROWS - 1)
    x, y = data_of(chosen, experiment.settings, found, run)
    return x, y


def replay_results(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    cell: int | Mapping[str, Any],
    *,
    runs: int | None = None,
    seed: int | None = None,
    backend: str | None = None,
) -> pd.DataFrame:
    """One row for each run of a cell and each method, computed again from the seed.

    The columns are run, method, statistic, pvalue, estimate, se, n_pairs, n_x_only and n_y_only,
    with NaN for what a method does not give. The p-values at or below alpha are the study's
    rejections. `cell` and `seed` are as in `replay`; `runs` replaces the study's.

    Examples
    --------
    >>> results = replay_results("paper", 0, runs=100)
    >>> results.method[:4].tolist()
    ['permutation', 'asymptotic', 'lin-stivers', 'kim']
    """
    experiment, chosen = seeded_experiment(study, seed, runs, backend)
    found = _find_cell(experiment, cell)
    return pd.concat(
        results_of(chosen, runs_of(experiment, found, chosen), found), ignore_index=True
    )
