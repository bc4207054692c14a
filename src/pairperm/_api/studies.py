"""Running and reading simulation studies."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pairperm._api.shared_text import with_shared_text
from pairperm._backends import choose_name
from pairperm._errors import InputError, warn
from pairperm._files.writing import csv_text, write_table
from pairperm._random.streams import resolve_seed
from pairperm._simulation.description.experiment import Experiment
from pairperm._simulation.description.pitfalls import warn_of_pitfalls
from pairperm._simulation.description.spelling_out import make_experiment
from pairperm._simulation.description.study_file import Study, as_plain, load_study
from pairperm._simulation.driver.adding import add_methods
from pairperm._simulation.driver.choosing import backend_of
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.folder.contents import read_table, stored_seed
from pairperm._simulation.folder.database import DATABASE
from pairperm._simulation.folder.locking import locked
from pairperm._simulation.folder.rewriting import recover, spare_name
from pairperm._simulation.folder.store import TABLE, open_store
from pairperm._simulation.table.rates import design_columns, further_factors
from pairperm._simulation.table.summary import warn_of_undefined

_TIP = (
    'This takes over a minute on NumPy. The backend "auto" gives the same counts on a GPU or on '
    "JAX (the extra pairperm[jax]), where those are quicker."
)


def experiment_of(study: Study, out: Path | None) -> Experiment:
    """Spell a study out. Without a seed, it takes that of its folder, or else a fresh one."""
    seed = study.seed
    if seed is None and out is not None:
        seed = stored_seed(out)
    warn_of_pitfalls(experiment := make_experiment(study, resolve_seed(seed)))
    return experiment


def _holds_all_of(table: pd.DataFrame, path: Path) -> bool:
    """Return whether each row of the file is in the table, unchanged or with more runs."""
    keys = [*design_columns(table), "method", "alpha"]
    try:
        old, new = (
            pd.read_csv(source, dtype=str, keep_default_na=False)
            for source in (path, io.StringIO(csv_text(table), newline=""))
        )
        for place, name in enumerate(new):
            if name in further_factors(table) and name not in old:  # a factor that came later
                old.insert(
                    place, name, {"missing_self": "0.0", "missing_on": "latent"}.get(name, "")
                )
        new = new.drop(columns={"truth"} & set(new) - set(old))  # which older formats lack
        both = old.merge(new, "left", keys, suffixes=("", "_new"))
        has_more = both.runs_new.astype(float) > both.runs.astype(float)
        is_same = (both.runs_new == both.runs) & (both.rejections_new == both.rejections)
    except (ValueError, KeyError, AttributeError):
        return False
    return list(old) == list(new) and bool((has_more | is_same).all())


def _replace_table(table: pd.DataFrame, path: Path) -> None:
    if path.is_file() and not _holds_all_of(table, path):
        kept = path.rename(spare_name(path, "kept"))
        warn(f"{path} held results or edits that {DATABASE} does not; it is now {kept.name}.")
    write_table(table, path)


def run_study(
    study: Study,
    experiment: Experiment,
    backend: str | None,
    folder: Path | None,
    executor: Any,
    same_code: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run a study, and return its table and that of all that its folder holds."""
    tip = _TIP if choose_name(backend, study.backend) == "numpy" else ""
    chosen = backend_of(experiment, backend, study.backend, executor=executor)
    runner = Runner(experiment, chosen, executor)
    if folder is None:
        warn_of_undefined(table := runner.run(tip=tip))
        return table, table
    added = add_methods(folder, runner, as_plain(study), same_code)
    with open_store(folder, experiment, same_code) as store:
        table = runner.run(store, as_plain(study), tip)
        store.finish()
        whole = table if store.holds_only_this_study() else read_table(folder)
        _replace_table(whole, folder / TABLE)
    table.attrs |= {"methods_added": added} if added else {}
    warn_of_undefined(table)
    return table, whole


@with_shared_text
def simulate(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    backend: str | None = None,
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
    *,
    runs: int | None = None,
    same_code: bool = False,
) -> pd.DataFrame:
    """Run a simulation study of the type-I error, the power and other measures of tests.

    Parameters
    ----------
    {study}
    {study_backend}
    out : str or path, optional
        A folder that stores the work as it is finished, and receives ``results.csv``. Work that it
        already holds is not repeated, even if the study now has more runs, cells or methods.
    {executor}
    runs : int, optional
        Replaces the study's number of runs, or its precision.
    same_code : bool
        If true, you declare that no edit to your functions since `out` was written changes a
        result. The folder still refuses code that gives other counts than it holds.

    Returns
    -------
    pandas.DataFrame
        One row for each cell of the design, method and alpha. ``attrs["seed"]`` has the seed.

    Raises
    ------
    InputError
        If the study is invalid, or the folder holds another study, is in use or is damaged.
    {unavailable}

    See Also
    --------
    load_results : Read the table of a result folder.
    plot_study : The figures of a study.
    replay_results : The results of each run of a cell.
    power : The power for a given sample size and difference.

    Examples
    --------
    >>> table = simulate({"seed": 1, "runs": 1000, "design": {"sizes": [10, 10, 10]}})
    >>> table.method.tolist()
    ['permutation', 'asymptotic', 'lin-stivers', 'kim']
    """
    loaded, folder = load_study(study, runs=runs), None if out is None else Path(out)
    return run_study(loaded, experiment_of(loaded, folder), backend, folder, executor, same_code)[0]


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the table of everything that a result folder holds, whether or not it is finished.

    Parameters
    ----------
    folder : str or path
        A folder that `simulate` has written.

    Returns
    -------
    pandas.DataFrame
        The table that `simulate` returns. Its ``attrs`` has the "seed", whether the study is
        "complete", and in "invocations" the backend and the library versions of each start.

    Raises
    ------
    InputError
        If the folder holds no study, is damaged, or has a newer format than this release reads.

    See Also
    --------
    simulate : Run a simulation study.
    recover_results : Repair a damaged result folder.
    plot_study : The figures of a study.
    """
    return read_table(Path(folder))


def recover_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Keep the undamaged part of a result folder, so that its study can resume.

    The damaged file stays in the folder under another name. Running the study again then computes
    only what was lost. A folder without damage is left as it is.

    Parameters
    ----------
    folder : str or path
        A folder that `simulate` has written.

    Returns
    -------
    pandas.DataFrame
        The table of the runs that were kept.

    Raises
    ------
    InputError
        If the folder holds no study or is in use, or if the study's settings cannot be recovered.

    See Also
    --------
    load_results : Read the table of a result folder.
    simulate : Run a simulation study.
    """
    path = Path(folder)
    try:
        return read_table(path)
    except InputError:
        if not (path / DATABASE).is_file():
            raise
    with locked(path):
        recover(path)
    return read_table(path)
