"""The individual runs of a study."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pairperm._api.shared_text import with_shared_text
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
    """Simulate the cell to learn how many runs the precision needs, and set that number."""
    if experiment.precision is None:
        return experiment
    settings = replace(experiment.settings, estimates=False, reference=None, size_adjusted=False)
    table = Runner(replace(experiment, settings=settings, cells=(cell,)), backend.name).run()
    return replace(experiment, runs=int(table.runs.iloc[0]), precision=None)


@with_shared_text
def replay(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    cell: int | Mapping[str, Any],
    run: int,
    *,
    seed: int | None = None,
    backend: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Generate the data of one run of a study again.

    Parameters
    ----------
    {study}
    {cell}
    run : int
        The number of the run, counted from 0.
    {seed}
    {study_backend}

    Returns
    -------
    x : numpy.ndarray
        The values of x for the subjects that have any value, with NaN where x is missing.
    y : numpy.ndarray
        The values of y for the same subjects.

    Raises
    ------
    InputError
        If the study is invalid or has no seed, or `cell` does not identify exactly one cell.
    {unavailable}

    See Also
    --------
    replay_results : The results of each run of a cell.
    simulate : Run a simulation study.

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


@with_shared_text
def replay_results(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    cell: int | Mapping[str, Any],
    *,
    runs: int | None = None,
    seed: int | None = None,
    backend: str | None = None,
) -> pd.DataFrame:
    """Compute the result of each run of one cell of a study again.

    Parameters
    ----------
    {study}
    {cell}
    runs : int, optional
        Replaces the study's number of runs, or its precision.
    {seed}
    {study_backend}

    Returns
    -------
    pandas.DataFrame
        One row for each run and method. The columns are run, method, statistic, pvalue, estimate,
        se, n_pairs, n_x_only and n_y_only, with NaN for what a method does not give. The p-values
        at or below alpha are exactly the rejections that the study counts.

    Raises
    ------
    InputError
        If the study is invalid or has no seed, or `cell` does not identify exactly one cell.
    {unavailable}

    See Also
    --------
    replay : The data of one run of a study.
    plot_study : The figures of a study.
    simulate : Run a simulation study.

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
