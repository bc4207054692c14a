"""Running and reading simulation studies."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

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


def simulate(
    study: str | os.PathLike[str] | Mapping[str, Any] | Study,
    backend: str | None = None,
    out: str | os.PathLike[str] | None = None,
    executor: Any = None,
    *,
    runs: int | None = None,
    same_code: bool = False,
) -> pd.DataFrame:
    """Run a simulation study, and return one row for each cell, method and alpha.

    Parameters
    ----------
    study
        The name of a shipped study such as "paper", the path of a TOML file, a dict or a `Study`.
    backend
        "numpy", "jax", "cupy", or "auto" for the one that should be quickest. The default is the
        study's, else PAIRPERM_BACKEND, else NumPy.
    out
        A folder that stores finished work as it comes, and gets ``results.csv``. What it already
        holds is not computed again, even if the study now has more runs, cells or methods.
    executor
        A Dask ``Client`` or any ``concurrent.futures.Executor``. The default is this machine's
        threads.
    runs
        Replaces the study's number of runs, or its precision.
    same_code
        Says that the edits to your functions since `out` was written change no result. The folder
        still refuses code that gives other counts than it holds.

    Examples
    --------
    >>> table = simulate({"seed": 1, "runs": 1000, "design": {"sizes": [10, 10, 10]}})
    >>> table.method.tolist()
    ['permutation', 'asymptotic', 'lin-stivers', 'kim']
    """
    loaded, folder = load_study(study, runs=runs), None if out is None else Path(out)
    return run_study(loaded, experiment_of(loaded, folder), backend, folder, executor, same_code)[0]


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """The table of all that a result folder holds, finished or not.

    ``table.attrs`` has the seed, whether the study is "complete", and in "invocations" the
    backend and library versions of each time that it ran.
    """
    return read_table(Path(folder))


def recover_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Keep the sound part of a damaged result folder, and return its table.

    The damaged file stays in the folder under another name. Running the study again then computes
    only what was lost. A folder without damage is left as it is.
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
