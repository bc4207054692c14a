"""Reading a result folder, of any format. Nothing is believed before all of it is checked."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pairperm._errors import InputError
from pairperm._random.distributions import Distribution
from pairperm._simulation.description.experiment import Cell
from pairperm._simulation.folder.database import (
    APPLICATION_ID,
    DATABASE,
    FORMAT_VERSION,
    TABLES,
    Chunk,
    DamageError,
    Invocation,
    Manifest,
    StoredCell,
    StoredSettings,
    checksum,
    connect,
    transaction,
)
from pairperm._simulation.table.rates import make_table
from pairperm._simulation.table.tallies import tally_shape
from pairperm._simulation.table.totals import Totals

Row = TypeVar("Row", StoredSettings, Invocation, StoredCell, Chunk, Manifest)
# What reading raises if a file without checksums holds nonsense.
NONSENSE = (ValueError, TypeError, KeyError, AttributeError, ZeroDivisionError, zlib.error)


def fields_of(kind: Any) -> tuple[str, ...]:
    return kind._fields


def rows_of(
    database: sqlite3.Connection, folder: Path, version: int, kind: type[Row], where: str = ""
) -> Iterator[Row]:
    fields: tuple[str, ...] = fields_of(kind)
    columns = [*fields, *["checksum"] * (version > 1)]
    for values in database.execute(f"SELECT {', '.join(columns)} FROM {TABLES[kind]} {where}"):
        row = kind(*values[: len(fields)])
        if version > 1 and values[-1] != checksum(row):
            raise DamageError(folder, f"a row of its table {TABLES[kind]} has changed")
        yield row


def tallies_of(chunk: Chunk, settings: Mapping[str, Any], block_size: int) -> np.ndarray:
    blocks = -(-(chunk.stop - chunk.start) // block_size)
    values = np.frombuffer(zlib.decompress(chunk.tallies), "<f8")
    return values.reshape(blocks, *tally_shape(settings))


@dataclass
class Contents:
    database: sqlite3.Connection
    folder: Path
    version: int
    settings: dict[str, Any]
    cells: dict[str, StoredCell]  # by label
    invocations: list[Invocation]

    def chunks(self, cell: StoredCell) -> Iterator[Chunk]:
        where = f"WHERE cell = {int(cell.id)} ORDER BY start, stop DESC"
        return rows_of(self.database, self.folder, self.version, Chunk, where)

    def add_up(
        self, totals: Totals, ranges: Mapping[str, tuple[int, int]] | None = None
    ) -> dict[str, list[tuple[int, int]]]:
        """Add the chunks in a range of runs of each cell, and give the parts that it still lacks.

        To resume a study, give its ranges. Else each cell of the totals counts up to its own runs.
        """
        wanted = {self.cells[label].id: self.cells[label] for label in ranges or totals.labels}
        pending = {c.label: [ranges[c.label] if ranges else (0, c.runs)] for c in wanted.values()}
        order = "ORDER BY cell, start, stop DESC"
        for chunk in rows_of(self.database, self.folder, self.version, Chunk, order):
            if (cell := wanted.get(chunk.cell)) is None:
                continue
            size, (reached, end) = cell.block_size, pending[cell.label][-1]
            start, stop = max(chunk.start, reached), chunk.stop
            if stop % size == 0:
                stop = min(stop, end - end % size)
            elif ranges and stop != end:  # the short last block of a study of another length
                continue
            if start < stop and start % size == 0:
                tallies = tallies_of(chunk, self.settings, size)[(start - chunk.start) // size :]
                totals.add(cell.label, stop - start, tallies[: -(-(stop - start) // size)])
                pending[cell.label][-1:] = [(reached, start), (stop, end)]
        return {
            label: [runs for runs in own if runs[0] < runs[1]] for label, own in pending.items()
        }

    def tallies(self, cell: StoredCell, start: int, stop: int) -> np.ndarray:
        """Return those of a range of runs that is stored: whole blocks, and perhaps a short one."""
        size, pieces = cell.block_size, []
        where = f"WHERE cell = {int(cell.id)} AND start < {stop} AND stop > {start} ORDER BY start"
        for chunk in rows_of(self.database, self.folder, self.version, Chunk, where):
            end = min(chunk.stop, stop)
            is_usable = chunk.stop == stop or (chunk.stop % size == 0 and end - end % size > start)
            if chunk.start <= start < end and is_usable:
                end = end if chunk.stop == stop else end - end % size
                first, last = (start - chunk.start) // size, -(-(end - chunk.start) // size)
                pieces.append(tallies_of(chunk, self.settings, size)[first:last])
                start = end
        return np.concatenate(pieces)

    def _truths(self) -> list[float] | None:
        """Return each cell's true difference, if a measure uses it and the format can tell."""
        if self.version < 4 or not (self.settings["intervals"] or self.settings.get("estimates")):
            return None

        def truth(row: StoredCell) -> float:
            if row.code:
                record = json.loads(row.code)
                return record.get("truth", np.nan) if isinstance(record, dict) else np.nan
            columns = json.loads(row.label)
            return Cell.of(columns, Distribution.parse(columns["distribution"])).truth

        return list(map(truth, self.cells.values()))

    def table(self) -> pd.DataFrame:
        """Return the table of everything that the folder holds, finished or not."""
        try:
            totals = Totals(self.settings, {c.label: c.block_size for c in self.cells.values()})
            table = make_table(totals, not any(self.add_up(totals).values()), self._truths())
            history = [
                {"started": one.started, **json.loads(one.machine)} for one in self.invocations
            ]
        except DamageError:
            raise
        except NONSENSE as error:
            raise DamageError(self.folder, error) from None
        table.attrs["invocations"] = history
        return table


def _version(database: sqlite3.Connection, folder: Path) -> int:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise DamageError(folder, "it lacks pairperm's mark")
    version = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has the newer format version {version}; this pairperm reads up to "
            f"{FORMAT_VERSION}. Upgrade pairperm to open it. If no newer pairperm wrote it, it is "
            f"damaged, and `pairperm recover {folder}` keeps what is intact."
        )
    if (
        verdict := database.execute("PRAGMA integrity_check(1)").fetchone()[0]
    ) != "ok" or version < 1:
        raise DamageError(
            folder, " ".join(str(verdict).split()) if version > 0 else "it has no version"
        )
    return version


def read_contents(database: sqlite3.Connection, folder: Path) -> Contents | None:
    """Read a folder's contents within a transaction, or return None if it is still empty."""
    if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        if database.execute("PRAGMA application_id").fetchone()[0]:
            raise DamageError(folder, "it has no tables")
        return None
    source = (database, folder, _version(database, folder))
    settings = list(rows_of(*source, StoredSettings))
    invocations = list(rows_of(*source, Invocation))
    cells, chunks = list(rows_of(*source, StoredCell)), sum(1 for _ in rows_of(*source, Chunk))
    counted = [Manifest(len(invocations), len(cells), chunks, one.json) for one in settings]
    if len(settings) != 1 or (source[2] > 1 and counted != list(rows_of(*source, Manifest))):
        raise DamageError(folder, "rows are missing")
    try:
        found = json.loads(settings[0].json)
    except NONSENSE as error:
        raise DamageError(folder, error) from None
    return Contents(*source, found, {cell.label: cell for cell in cells}, invocations)


@contextmanager
def opened(folder: Path, is_wanted: Callable[[list[str]], bool]) -> Iterator[Contents | None]:
    """Yield the contents if the names of the folder's methods are wanted, which is quick to see."""
    with connect(folder) as database, transaction(database, "DEFERRED"):
        try:
            [(text,)] = database.execute("SELECT json FROM settings")
            names = [method["name"] for method in json.loads(text)["methods"]]
        except (sqlite3.Error, *NONSENSE):  # reading all of it will tell what is wrong
            names = None
        yield read_contents(database, folder) if names and is_wanted(names) else None


def stored_seed(folder: Path) -> int | None:
    if not (folder / DATABASE).is_file():
        return None
    with connect(folder) as database, transaction(database, "DEFERRED"):
        contents = read_contents(database, folder)
    return None if contents is None else contents.settings.get("seed")


def read_table(folder: Path) -> pd.DataFrame:
    if not (folder / DATABASE).is_file():
        raise InputError(f"{folder} holds no results: there is no {DATABASE} in it.")
    with connect(folder) as database, transaction(database, "DEFERRED"):
        if (contents := read_contents(database, folder)) is None:
            raise InputError(f"{folder} holds no results yet.")
        return contents.table()
