"""The layout of study.sqlite, and the use of SQLite."""

import hashlib
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pairperm._errors import InputError, UnavailableError

FORMAT_VERSION = 4
DATABASE = "study.sqlite"
APPLICATION_ID = 0x70706D31
PATIENCE = 120.0  # seconds, for another program to let go of the file
_ROWS_AT_A_TIME = 160  # old versions of SQLite take 999 values
Value = TypeVar("Value")

# Format 1 has no manifest, and no checksums. Format 2 has these tables, but only the four usual
# fields in a tally and only the usual factors in a label. Up to format 3, the true difference
# ignored rounding, and users' functions got padding beside the subjects.
# The order fixes the tables' places in the file.
_SCHEMA = (
    "CREATE TABLE settings (json TEXT NOT NULL, checksum BLOB NOT NULL)",
    """CREATE TABLE invocations (
        id INTEGER PRIMARY KEY, started TEXT NOT NULL, study TEXT NOT NULL, machine TEXT NOT NULL,
        checksum BLOB NOT NULL)""",
    """CREATE TABLE cells (
        id INTEGER PRIMARY KEY, label TEXT NOT NULL UNIQUE, code TEXT,
        block_size INTEGER NOT NULL, runs INTEGER NOT NULL, checksum BLOB NOT NULL)""",
    """CREATE TABLE chunks (
        cell INTEGER NOT NULL, start INTEGER NOT NULL, stop INTEGER NOT NULL,
        invocation INTEGER NOT NULL, tallies BLOB NOT NULL, checksum BLOB NOT NULL,
        PRIMARY KEY (cell, start, stop))""",
    """CREATE TABLE manifest (
        invocations INTEGER NOT NULL, cells INTEGER NOT NULL, chunks INTEGER NOT NULL,
        settings TEXT NOT NULL, checksum BLOB NOT NULL)""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)


class StoredSettings(NamedTuple):
    json: str


class Invocation(NamedTuple):
    id: int
    started: str
    study: str
    machine: str


class StoredCell(NamedTuple):
    id: int
    label: str
    code: str | None
    block_size: int
    runs: int


class Chunk(NamedTuple):
    cell: int
    start: int
    stop: int
    invocation: int
    tallies: bytes


class Manifest(NamedTuple):
    """How many rows there are, so that none goes missing unseen, and the settings once more."""

    invocations: int
    cells: int
    chunks: int
    settings: str


TABLES: dict[Any, str] = {
    StoredSettings: "settings",
    Invocation: "invocations",
    StoredCell: "cells",
    Chunk: "chunks",
    Manifest: "manifest",
}


class DamageError(InputError):
    def __init__(self, folder: Path, what: object) -> None:
        super().__init__(
            f"{folder / DATABASE} is damaged, or was not written by pairperm: {what}. "
            f"`pairperm recover {folder}` keeps what is intact, and the study then resumes."
        )

    def __reduce__(self) -> Any:
        return InputError, self.args


def checksum(row: tuple[Any, ...]) -> bytes:
    return hashlib.blake2b(ascii(tuple(row)).encode(), digest_size=8).digest()


def create(database: sqlite3.Connection) -> None:
    database.execute("PRAGMA page_size = 4096")
    for statement in _SCHEMA:
        database.execute(statement)


def raise_version(database: sqlite3.Connection) -> None:
    """Migrate from format 2 or 3, every row of which is valid in the present format too."""
    database.execute(_SCHEMA[-1])


def write(database: sqlite3.Connection, *rows: tuple[Any, ...]) -> None:
    """Write rows of one table, each in place of any with the same key."""
    table, marks = TABLES[type(rows[0])], ", ".join("?" * (len(rows[0]) + 1))
    if isinstance(rows[0], StoredSettings | Manifest):
        database.execute(f"DELETE FROM {table}")
    # Many in one statement, since each waits for the interpreter while workers run.
    for start in range(0, len(rows), _ROWS_AT_A_TIME):
        some = rows[start : start + _ROWS_AT_A_TIME]
        database.execute(
            f"INSERT OR REPLACE INTO {table} VALUES {', '.join([f'({marks})'] * len(some))}",
            [value for row in some for value in (*row, checksum(row))],
        )


def write_manifest(database: sqlite3.Connection, settings: str) -> None:
    counts = (
        database.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in Manifest._fields[:3]
    )
    write(database, Manifest(*counts, settings=settings))  # type: ignore[misc]


def is_busy(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (
        sqlite3.SQLITE_BUSY,
        sqlite3.SQLITE_LOCKED,
    )


def patiently(action: Callable[[], Value], seconds: float = PATIENCE) -> Value:
    """Wait for a lock in short turns, since SQLite's own waiting cannot be interrupted."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return action()
        except sqlite3.OperationalError as error:
            if not is_busy(error) or time.monotonic() >= deadline:
                raise
            time.sleep(0.01)


@contextmanager
def transaction(
    database: sqlite3.Connection, kind: str, seconds: float = PATIENCE
) -> Iterator[None]:
    try:
        patiently(lambda: database.execute(f"BEGIN {kind}"), seconds)
        patiently(lambda: database.execute("PRAGMA schema_version"), seconds)  # takes a read lock
        yield
        patiently(database.commit, seconds)
    finally:
        database.rollback()


def _explained(error: sqlite3.Error, folder: Path) -> Exception:
    path, code = folder / DATABASE, getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_protected = not all(os.access(one, os.W_OK) for one in (path, folder))
    if is_busy(error):
        remedy = "Close the program that has it open, and run the same command again"
    elif code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOLFS):
        remedy = (
            "If the disk is full, make room and run the same command again. Otherwise use a "
            "folder on "
            "a file system whose locks work"
        )
    elif code == sqlite3.SQLITE_CANTOPEN or (code == sqlite3.SQLITE_READONLY and is_protected):
        remedy = "Check the permissions of the file and its folder"
    else:
        return DamageError(folder, error)
    return UnavailableError(
        f"Cannot use {path}: {error}. What was stored before is kept. {remedy}."
    )


@contextmanager
def connect(folder: Path, name: str = DATABASE) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(folder / name, timeout=0.1, isolation_level=None)) as database:
            yield database
    except sqlite3.Error as error:
        raise _explained(error, folder) from error
    except UnicodeDecodeError as error:  # in SQLite's own message about a damaged schema
        raise DamageError(folder, "its layout cannot be read") from error
