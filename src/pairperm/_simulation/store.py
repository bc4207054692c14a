"""A result folder: one SQLite file, written by one process at a time and never overwritten."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from pairperm._errors import InputError, UnavailableError
from pairperm._methods.shared.user_functions import UserFunction
from pairperm._simulation.experiment import Cell, Experiment
from pairperm._simulation.rates import Totals, describe_settings, make_table
from pairperm._simulation.tally import Field

FORMAT_VERSION = 1
DATABASE = "study.sqlite"
TABLE = "results.csv"
_APPLICATION_ID = 0x70706D31
# A commit waits for the disk. Finished work is at risk for at most this long, or one task.
_SECONDS_BETWEEN_COMMITS = 0.5

_SCHEMA = (
    "CREATE TABLE settings (json TEXT NOT NULL)",
    """CREATE TABLE invocations (
        id INTEGER PRIMARY KEY, started TEXT NOT NULL,
        study TEXT NOT NULL, machine TEXT NOT NULL)""",
    """CREATE TABLE cells (
        id INTEGER PRIMARY KEY, label TEXT NOT NULL UNIQUE, code TEXT,
        block_size INTEGER NOT NULL, runs INTEGER NOT NULL)""",
    """CREATE TABLE chunks (
        cell INTEGER NOT NULL REFERENCES cells, start INTEGER NOT NULL, stop INTEGER NOT NULL,
        invocation INTEGER NOT NULL REFERENCES invocations, tallies BLOB NOT NULL,
        PRIMARY KEY (cell, start, stop))""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


@contextmanager
def _connect(folder: Path) -> Iterator[sqlite3.Connection]:
    path = folder / DATABASE
    try:
        with closing(sqlite3.connect(path, timeout=120, isolation_level=None)) as database:
            yield database
    except sqlite3.OperationalError as error:
        raise UnavailableError(
            f"Cannot use {path}: {error}. What was stored before is kept; if the disk is full, "
            "make room and run the same command again."
        ) from error
    except (sqlite3.DatabaseError, zlib.error) as error:
        raise InputError(f"{path} is damaged, or is not pairperm's: {error}.") from error


def _stored_settings(database: sqlite3.Connection, folder: Path) -> dict[str, Any] | None:
    """None if the database is still empty."""
    if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        return None
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{folder / DATABASE} was not written by pairperm. Choose another folder.")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has the newer format version {version}; this pairperm reads up to "
            f"{FORMAT_VERSION}. Upgrade pairperm to open it."
        )
    return json.loads(database.execute("SELECT json FROM settings").fetchone()[0])


def stored_seed(folder: Path) -> int | None:
    if not (folder / DATABASE).is_file():
        return None
    with _connect(folder) as database:
        return (_stored_settings(database, folder) or {}).get("seed")


def _read_cell(
    database: sqlite3.Connection,
    settings: Mapping[str, Any],
    cell: int,
    totals: Totals,
    runs: int,
    resuming: bool,
) -> list[tuple[int, int]]:
    """Add a cell's chunks among its first `runs` to the totals, and return the ranges not there."""
    size, reached, gaps = totals.block_size, 0, []
    shape = (-1, len(settings["methods"]), len(settings["alpha"]), int(Field.UNSETTLED))
    query = "SELECT start, stop, tallies FROM chunks WHERE cell = ? ORDER BY start, stop DESC"
    for start, stop, blob in database.execute(query, (cell,)).fetchall():
        if stop % size == 0:
            stop = min(stop, runs - runs % size)
        elif resuming and stop != runs:  # the short last block of a study of another length
            continue
        if start < reached or stop <= start:
            continue
        if start > reached:
            gaps.append((reached, start))
        tallies = np.frombuffer(zlib.decompress(blob), "<f8").reshape(shape)
        totals.add(stop - start, tallies[: -(-(stop - start) // size)])
        reached = stop
    return gaps + ([(reached, runs)] if reached < runs else [])


def read_table(folder: Path) -> pd.DataFrame:
    """Everything that a folder holds, finished or not."""
    if not (folder / DATABASE).is_file():
        raise InputError(f"{folder} holds no results: there is no {DATABASE} in it.")
    with _connect(folder) as database:
        settings = _stored_settings(database, folder)
        if settings is None:
            raise InputError(f"{folder} holds no results yet.")
        totals, complete = {}, True
        query = "SELECT id, label, block_size, runs FROM cells ORDER BY id"
        for cell, label, block_size, runs in database.execute(query).fetchall():
            totals[label] = Totals(block_size)
            complete &= not _read_cell(
                database, settings, cell, totals[label], runs, resuming=False
            )
        table = make_table(settings, totals, complete)
        history = database.execute(
            "SELECT started, machine FROM invocations ORDER BY id"
        ).fetchall()
    table.attrs["invocations"] = [
        {"started": started, **json.loads(machine)} for started, machine in history
    ]
    return table


def _differences(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> list[str]:
    found = []
    for key, value in asked.items():
        old = stored.get(key)
        if old != value and key == "methods":
            old, value = (
                [method["name"] for method in methods] for methods in (stored[key], value)
            )
            if old == value:
                found.append("the code of one of your methods has changed")
        if old != value:
            found.append(f"{key} is {old!r} there and {value!r} here")
    return found


class Store:
    def __init__(self, database: sqlite3.Connection, folder: Path, experiment: Experiment) -> None:
        self._database, self._folder, self._experiment = database, folder, experiment
        self._settings = describe_settings(experiment.settings)
        self._ids: dict[str, int] = {}
        self._pending: list[tuple[int, int, int, int | None, bytes]] = []
        self._invocation: int | None = None
        self._committed = -np.inf

    def _refuse(self, reasons: list[str]) -> InputError:
        return InputError(
            f"{self._folder} holds the results of an incompatible study: {'; '.join(reasons)}. "
            "Only the runs, the cells and the backend may change. Choose another folder."
        )

    def begin(self, study: Mapping[str, Any], machine: Mapping[str, str]) -> None:
        """Record the study in one transaction, or refuse it and change nothing."""
        database, experiment = self._database, self._experiment
        database.execute("BEGIN IMMEDIATE")
        stored = _stored_settings(database, self._folder)
        if stored is None:
            for statement in _SCHEMA:
                database.execute(statement)
            database.execute("INSERT INTO settings VALUES (?)", (json.dumps(self._settings),))
        elif reasons := _differences(stored, self._settings):
            raise self._refuse(reasons)
        laws = {cell.distribution for cell in experiment.cells}
        codes = {law: law.fingerprint() for law in laws if isinstance(law, UserFunction)}
        for cell in experiment.cells:
            code = (
                codes.get(cell.distribution)
                if isinstance(cell.distribution, UserFunction)
                else None
            )
            database.execute(
                "INSERT INTO cells (label, code, block_size, runs) VALUES (?, ?, ?, ?) "
                "ON CONFLICT (label) DO UPDATE SET runs = max(runs, excluded.runs)",
                (cell.label, code, experiment.settings.block(cell), experiment.runs),
            )
            query = "SELECT id, code FROM cells WHERE label = ?"
            self._ids[cell.label], stored_code = database.execute(query, (cell.label,)).fetchone()
            if stored_code != code:
                raise self._refuse(
                    [f"the code of the generator {cell.columns()['distribution']!r} has changed"]
                )
        self._invocation = database.execute(
            "INSERT INTO invocations (started, study, machine) VALUES (?, ?, ?)",
            (
                datetime.now(UTC).isoformat(timespec="seconds"),
                json.dumps(study),
                json.dumps(machine),
            ),
        ).lastrowid
        database.execute("COMMIT")

    def resume(self, cell: Cell, totals: Totals) -> list[tuple[int, int]]:
        """Add what is stored of a cell to its totals, and return the ranges of runs still to do."""
        return _read_cell(
            self._database,
            self._settings,
            self._ids[cell.label],
            totals,
            self._experiment.runs,
            resuming=True,
        )

    def holds_only_this_study(self) -> bool:
        cells, runs = self._database.execute("SELECT count(*), max(runs) FROM cells").fetchone()
        return (cells, runs) == (len(self._experiment.cells), self._experiment.runs)

    def add(self, cell: Cell, start: int, stop: int, tallies: np.ndarray) -> None:
        # A short last block is a chunk of its own, which a longer study passes over.
        size = self._experiment.settings.block(cell)
        whole = (stop - start) // size
        middle = start + whole * size
        for first, last, part in (
            (start, middle, tallies[:whole]),
            (middle, stop, tallies[whole:]),
        ):
            if first < last:
                blob = zlib.compress(part.astype("<f8").tobytes(), 1)
                self._pending.append((self._ids[cell.label], first, last, self._invocation, blob))
        if time.monotonic() - self._committed > _SECONDS_BETWEEN_COMMITS:
            self.commit()

    def commit(self) -> None:
        if self._pending:
            with self._database:
                self._database.execute("BEGIN IMMEDIATE")
                self._database.executemany(
                    "INSERT OR IGNORE INTO chunks VALUES (?, ?, ?, ?, ?)", self._pending
                )
            self._pending.clear()
        self._committed = time.monotonic()


@contextmanager
def open_store(folder: Path, experiment: Experiment) -> Iterator[Store]:
    if (folder / TABLE).exists() and not (folder / DATABASE).exists():
        raise InputError(
            f"{folder} holds a {TABLE} without its {DATABASE}, and it would be overwritten. Choose "
            "another folder."
        )
    # The system releases this lock when its process dies, however that happens.
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another process. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a result folder: {error.strerror}.") from None
    try:
        with _connect(folder) as database:
            store = Store(database, folder, experiment)
            try:
                yield store
            finally:
                store.commit()
    finally:
        lock.release()
