"""Writing a folder's sound rows to a new database: to migrate it, or to recover from damage."""

import contextlib
import itertools
import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pairperm._errors import InputError
from pairperm._simulation.folder.contents import (
    NONSENSE,
    Contents,
    Row,
    read_contents,
    rows_of,
    tallies_of,
)
from pairperm._simulation.folder.database import (
    DATABASE,
    TABLES,
    Chunk,
    DamageError,
    Invocation,
    Manifest,
    StoredCell,
    StoredSettings,
    checksum,
    connect,
    create,
    transaction,
    write,
    write_manifest,
)

_PAGE = 4096
_HEADER_PAGES = slice(28, 32)  # the file's length in pages; SQLite measures it if this is 0
_HEADER_VERSION = slice(60, 64)
_UNREADABLE = (sqlite3.Error, UnicodeDecodeError, MemoryError, OverflowError)


def spare_name(path: Path, word: str) -> Path:
    names = (path.with_stem(f"{path.stem}.{word}-{number}") for number in itertools.count(1))
    return next(name for name in names if not name.exists())


def _replace(
    folder: Path, settings: str, rows: Iterable[tuple[Any, ...]], keep_as: str | None
) -> None:
    draft = folder / f".{DATABASE}.new"
    draft.unlink(missing_ok=True)
    try:
        with connect(folder, draft.name) as database, transaction(database, "IMMEDIATE"):
            create(database)
            for row in itertools.chain([StoredSettings(settings)], rows):
                write(database, row)
            write_manifest(database, settings)
            if (contents := read_contents(database, folder)) is not None:
                contents.table()  # nothing is replaced by what cannot be read
        if keep_as:
            shutil.copyfile(folder / DATABASE, spare_name(folder / DATABASE, keep_as))
        draft.replace(folder / DATABASE)
    finally:
        draft.unlink(missing_ok=True)


def _migrated(cell: StoredCell) -> StoredCell:
    """Convert the rows of format 1. Its fingerprints stay text until their functions are seen."""
    return cell._replace(code=cell.code and json.dumps(cell.code))


def migrate(old: Contents) -> dict[str, StoredCell]:
    """Migrate a folder, and return its cells as they now are."""
    cells = list(map(_migrated, old.cells.values()))
    rows = [*old.invocations, *cells, *(chunk for cell in cells for chunk in old.chunks(cell))]
    old.database.close()
    _replace(old.folder, json.dumps(old.settings), rows, "format")
    return {cell.label: cell for cell in cells}


def adopt(folder: Path, draft: Path, earlier: list[Invocation]) -> None:
    """Replace the folder's store by that of a draft with all its tallies, and keep its history."""
    last = max((one.id for one in earlier), default=0)
    with connect(draft) as database, transaction(database, "DEFERRED"):
        new = read_contents(database, draft)
        assert new is not None
        rows = itertools.chain(
            earlier,
            (one._replace(id=one.id + last) for one in new.invocations),
            new.cells.values(),
            (
                chunk._replace(invocation=chunk.invocation + last)
                for chunk in rows_of(database, draft, new.version, Chunk)
            ),
        )
        _replace(folder, json.dumps(new.settings), rows, None)


def _sound(database: sqlite3.Connection, kind: type[Row], checked: bool) -> Iterator[Row]:
    """Read the sound rows one by one, since SQLite ends a query at the first damage."""
    query = f"SELECT {', '.join(kind._fields)}{', checksum' * checked} FROM {TABLES[kind]}"
    numbers = {1}
    for order in ("ASC", "DESC"):
        with contextlib.suppress(*_UNREADABLE):
            listing = f"SELECT rowid FROM {TABLES[kind]} NOT INDEXED ORDER BY rowid {order}"
            for (number,) in database.execute(listing):
                numbers.add(number)
    most = max(number for number in numbers if number <= 10_000 + 10 * len(numbers))
    for number in sorted(numbers | set(range(1, most))):
        with contextlib.suppress(*_UNREADABLE):
            values = database.execute(f"{query} WHERE rowid = ?", (number,)).fetchone()
            if values and (not checked or values[-1] == checksum(values[:-1])):
                yield kind(*values[: len(kind._fields)])


def _with_a_new_first_page(path: Path, scratch: Path) -> Path:
    """Replace the first page, whose header and layout are the same in every store."""
    with connect(scratch, "model") as model, transaction(model, "IMMEDIATE"):
        create(model)
    page = bytearray((scratch / "model").read_bytes()[:_PAGE])
    page[_HEADER_PAGES] = bytes(4)
    with shutil.copyfile(path, scratch / "copy").open("r+b") as copy:
        copy.write(page)
        # SQLite refuses a file that ends before the first page of any table.
        copy.truncate(max(path.stat().st_size, (scratch / "model").stat().st_size))
    return scratch / "copy"


def _salvage(path: Path, checked: bool) -> dict[Any, list[Any]]:
    with contextlib.closing(sqlite3.connect(path)) as database:
        return {kind: list(_sound(database, kind, checked)) for kind in TABLES}


def _is_json(text: Any) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except NONSENSE:
        return False


def _makes_sense(chunk: Chunk, cells: dict[int, StoredCell], settings: str) -> bool:
    try:
        tallies_of(chunk, json.loads(settings), cells[chunk.cell].block_size)
    except NONSENSE:
        return False
    return True


def recover(folder: Path) -> None:
    """Write the sound rows to a new file, and keep the damaged one beside it."""
    path = folder / DATABASE
    with tempfile.TemporaryDirectory() as scratch:
        found = _salvage(_with_a_new_first_page(path, Path(scratch)), checked=True)
    with path.open("rb") as file:
        is_old = int.from_bytes(file.read(_PAGE)[_HEADER_VERSION]) == 1
    if is_old := is_old and not found[Manifest] and not found[StoredSettings]:
        found = _salvage(path, checked=False)
    cells = {cell.id: cell for cell in found[StoredCell] if _is_json(cell.label)}
    if is_old:
        cells = {number: _migrated(cell) for number, cell in cells.items()}
    invocations = [one for one in found[Invocation] if _is_json(one.machine)]
    copies = [*(one.json for one in found[StoredSettings]), *(m.settings for m in found[Manifest])]
    for settings in copies:
        chunks = [chunk for chunk in found[Chunk] if _makes_sense(chunk, cells, settings)]
        with contextlib.suppress(DamageError):
            return _replace(folder, settings, [*invocations, *cells.values(), *chunks], "damaged")
    raise InputError(f"Nothing in {path} can be recovered. Run the study in another folder.")
