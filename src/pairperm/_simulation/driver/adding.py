"""Adding methods to a result folder. Only they are computed, for the runs that the folder holds.

The merged tallies go into a store of their own within the folder, which resumes like any other and
at the end takes the place of the old one.
"""

import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pairperm._errors import InputError
from pairperm._simulation.description.experiment import Experiment
from pairperm._simulation.description.record import describe_settings
from pairperm._simulation.driver.runner import Runner
from pairperm._simulation.folder.compatibility import require_compatible, stored_cell
from pairperm._simulation.folder.contents import Contents, opened
from pairperm._simulation.folder.database import DATABASE
from pairperm._simulation.folder.locking import locked
from pairperm._simulation.folder.rewriting import adopt
from pairperm._simulation.folder.store import open_store, pack
from pairperm._simulation.table.totals import Totals

_DRAFT = "adding-methods"
Ranges = list[tuple[int, int]]


def _with_methods(experiment: Experiment, names: list[str]) -> Experiment:
    settings = experiment.settings
    entries = dict(zip((one.name for one in settings.resolved()), settings.methods, strict=True))
    return replace(
        experiment, settings=replace(settings, methods=tuple(map(entries.__getitem__, names)))
    )


def _without(ranges: Ranges, pending: Ranges) -> Ranges:
    for low, high in pending:
        pieces = (
            own
            for start, stop in ranges
            for own in ((start, min(stop, low)), (max(start, high), stop))
        )
        ranges = [(start, stop) for start, stop in pieces if start < stop]
    return ranges


def _of_all_cells(old: Contents, experiment: Experiment) -> Experiment:
    """Extend an experiment to all cells of the folder, since those need the new methods too."""
    cells = tuple(stored_cell(row, experiment) for row in old.cells.values())
    if not all(cells):
        raise InputError(
            f"{old.folder} holds cells of a generator that this study does not have, so it cannot "
            "take a further method. List that generator in the design too."
        )
    runs = max(row.runs for row in old.cells.values())
    return replace(experiment, cells=cells, runs=runs, precision=None)  # type: ignore[arg-type]


def _fill_draft(
    old: Contents, runner: Runner, names: list[str], study: Any, same_code: bool
) -> None:
    experiment = _of_all_cells(old, runner.experiment)
    settings, stored = experiment.settings, [one["name"] for one in old.settings["methods"]]
    # A gain compares decisions run by run, so it needs those of the reference again.
    computed = [name for name in names if name not in stored or name == settings.reference]
    order = [stored.index(n) if n in stored else len(stored) + computed.index(n) for n in names]
    new = runner.of(_with_methods(experiment, computed))
    ranges = {label: (0, row.runs) for label, row in old.cells.items()}
    sizes = {label: row.block_size for label, row in old.cells.items()}
    lacking = old.add_up(Totals(old.settings, sizes), ranges)
    with open_store(old.folder / _DRAFT, experiment, same_code) as draft:
        try:
            draft.begin(study, new.machine.provenance, runner.recompute, ranges)
        except InputError as error:
            raise InputError(
                f"An earlier command began to add other methods, or other code, to {old.folder}. "
                f"Run that command again, or delete {old.folder / _DRAFT} to give up its work."
            ) from error
        pending = draft.resume(Totals(describe_settings(settings), sizes), ranges)
        with closing(
            new.compute({label: _without(pending[label], lacking[label]) for label in pending})
        ) as pieces:
            for span, tallies in pieces:
                before = old.tallies(old.cells[span.cell.label], span.start, span.stop)
                merged = np.concatenate((before, tallies), axis=1)[:, order]
                draft.add(span.cell.label, pack(span, merged, sizes[span.cell.label]))
        draft.finish()
    new.incidents.report()


def add_methods(folder: Path, runner: Runner, study: Any, same_code: bool) -> list[str]:
    """Give the folder the study's further methods, if it has all the others. Return their names."""
    names = [method.name for method in runner.experiment.settings.resolved()]
    if not (folder / DATABASE).is_file():
        return []
    with locked(folder):
        with opened(folder, lambda stored: set(stored) < set(names)) as old:
            if old is None:
                return []
            stored = [method["name"] for method in old.settings["methods"]]
            require_compatible(
                old, _with_methods(runner.experiment, stored), runner.recompute, same_code
            )
            _fill_draft(old, runner, names, study, same_code)
        adopt(folder, folder / _DRAFT, old.invocations)
        shutil.rmtree(folder / _DRAFT)
    return [name for name in names if name not in stored]
