"""Writing to a result folder. Finished work is never overwritten."""

import itertools
import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pairperm._errors import InputError, warn
from pairperm._simulation.description.experiment import Experiment, Span
from pairperm._simulation.description.record import code_of, describe_settings
from pairperm._simulation.folder.compatibility import Recompute, require_compatible
from pairperm._simulation.folder.contents import Contents, read_contents
from pairperm._simulation.folder.database import (
    DATABASE,
    FORMAT_VERSION,
    PATIENCE,
    Chunk,
    Invocation,
    StoredCell,
    StoredSettings,
    connect,
    create,
    is_busy,
    raise_version,
    transaction,
    write,
    write_manifest,
)
from pairperm._simulation.folder.locking import locked
from pairperm._simulation.folder.rewriting import migrate
from pairperm._simulation.table.totals import Totals

Ranges = Mapping[str, tuple[int, int]]  # of runs, by the labels of their cells
TABLE = "results.csv"
# A commit waits for the disk. Finished work is at risk for at most this long, or one task.
_SECONDS_BETWEEN_COMMITS = 0.5
_PATIENCE_AFTER_AN_ERROR = 2.0


def _refuse_an_orphan(folder: Path) -> None:
    if (folder / TABLE).exists():
        raise InputError(
            f"{folder} holds a {TABLE}, but its {DATABASE} is missing or empty, and the table "
            "would be overwritten. Choose another folder."
        )


class Packed(NamedTuple):
    start: int
    stop: int
    blob: bytes


def pack(span: Span, tallies: np.ndarray, block_size: int) -> list[Packed]:
    """Compress tallies. A short last block is a chunk of its own, which a longer study skips."""
    whole = (span.stop - span.start) // block_size
    middle = span.start + whole * block_size
    parts = ((span.start, middle, tallies[:whole]), (middle, span.stop, tallies[whole:]))
    return [
        # A small window is quick to set up.
        Packed(start, stop, zlib.compress(part.astype("<f8").tobytes(), 1, wbits=9))
        for start, stop, part in parts
        if start < stop
    ]


class Store:
    def __init__(
        self, folder: Path, experiment: Experiment, stack: ExitStack, same_code: bool
    ) -> None:
        self._same_code = same_code
        self._folder, self._experiment, self._stack = folder, experiment, stack
        self._database = stack.enter_context(connect(folder))
        self._settings = json.dumps(describe_settings(experiment.settings))
        self._pending: list[Chunk | StoredCell] = []
        self._asked: dict[str, int] = {}  # the runs of each cell
        self._committed = -np.inf

    def _read(self) -> Contents | None:
        return read_contents(self._database, self._folder)

    def begin(
        self,
        study: Mapping[str, Any],
        machine: Mapping[str, str],
        recompute: Recompute,
        ranges: Ranges,
    ) -> None:
        """Record the study in one transaction, or refuse it and change nothing."""
        with transaction(self._database, "DEFERRED"):
            if (old := self._read()) is None:
                _refuse_an_orphan(self._folder)
            else:
                old.table()  # which finds what damage it can in a format without checksums
                require_compatible(old, self._experiment, recompute, self._same_code)
        cells = {} if old is None else old.cells
        if old is not None and old.version == 1:
            cells = migrate(old)
            self._database = self._stack.enter_context(connect(self._folder))
        with transaction(self._database, "IMMEDIATE"):
            if old is None:
                create(self._database)
            raise_version(self._database)
            write(self._database, StoredSettings(self._settings))
            self._record_cells(cells, ranges)
            self._invocation = 1 + max((one.id for one in old.invocations), default=0) if old else 1
            started = datetime.now(UTC).isoformat(timespec="seconds")
            write(
                self._database,
                Invocation(self._invocation, started, json.dumps(study), json.dumps(machine)),
            )
            write_manifest(self._database, self._settings)

    def _record_cells(self, stored: dict[str, StoredCell], ranges: Ranges) -> None:
        experiment, self._cells = self._experiment, dict(stored)
        for label, row in stored.items():  # cells that the study has no more follow its code too
            if row.code and (
                code := code_of(experiment.distributions.get(json.loads(label)["distribution"]))
            ):
                known = json.loads(row.code)
                code = (known if isinstance(known, dict) else {}) | code
                self._cells[label] = row._replace(code=json.dumps(code))
        numbers = itertools.count(1 + max((cell.id for cell in stored.values()), default=0))
        for cell in experiment.cells:
            old, code = stored.get(cell.label), code_of(cell.distribution)
            if code is not None and experiment.settings.needs_truth:
                code["truth"] = cell.truth  # which a reader could not find without the generator
            self._cells[cell.label] = StoredCell(
                old.id if old else next(numbers),
                cell.label,
                None if code is None else json.dumps(code),
                experiment.settings.block(cell),
                max(ranges[cell.label][1], old.runs if old else 0),
            )
        write(self._database, *self._cells.values())

    def resume(self, totals: Totals, ranges: Ranges) -> dict[str, list[tuple[int, int]]]:
        """Add what is stored of these ranges to the totals, and return the parts still to do."""
        self._asked |= {label: stop for label, (_, stop) in ranges.items()}
        for label in (one for one in ranges if self._cells[one].runs < self._asked[one]):
            self._cells[label] = self._cells[label]._replace(runs=self._asked[label])
            self._pending.append(self._cells[label])
        if self._pending:
            self._commit_unless_busy(0.0)
        contents = Contents(
            self._database,
            self._folder,
            FORMAT_VERSION,
            json.loads(self._settings),
            self._cells,
            [],
        )
        with transaction(self._database, "DEFERRED"):
            return contents.add_up(totals, ranges)

    def holds_only_this_study(self) -> bool:
        return self._asked == {label: cell.runs for label, cell in self._cells.items()}

    def add(self, label: str, packed: list[Packed]) -> None:
        cell = self._cells[label].id
        self._pending += (
            Chunk(cell, start, stop, self._invocation, blob) for start, stop, blob in packed
        )
        if time.monotonic() - self._committed > _SECONDS_BETWEEN_COMMITS:
            self._commit_unless_busy(0.0)

    def _commit_unless_busy(self, seconds: float) -> bool:
        """Commit finished work, or keep it in memory while another program reads the file."""
        try:
            self._commit(seconds)
        except sqlite3.OperationalError as error:
            if not is_busy(error):
                raise
        self._committed = time.monotonic()
        return not self._pending

    def _commit(self, seconds: float) -> None:
        if self._pending:
            with transaction(self._database, "IMMEDIATE", seconds):
                for _, rows in itertools.groupby(self._pending, type):
                    write(self._database, *rows)
                write_manifest(self._database, self._settings)
            self._pending.clear()

    def save_what_it_can(self) -> None:
        if not self._commit_unless_busy(_PATIENCE_AFTER_AN_ERROR):
            path = self._folder / DATABASE
            warn(f"Another program is reading {path}, so the latest runs are lost.")

    def finish(self) -> None:
        if not self._commit_unless_busy(_PATIENCE_AFTER_AN_ERROR):
            warn(f"Another program is reading {self._folder / DATABASE}; waiting for it to stop.")
            self._commit(PATIENCE)


@contextmanager
def open_store(folder: Path, experiment: Experiment, same_code: bool) -> Iterator[Store]:
    if not (folder / DATABASE).exists():
        _refuse_an_orphan(folder)
    with locked(folder), ExitStack() as stack:
        store = Store(folder, experiment, stack, same_code)
        try:
            yield store
        except BaseException:
            store.save_what_it_can()
            raise
