"""Writing files whole or not at all, with users' text kept as text."""

import csv
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pairperm._errors import UnavailableError, missing_extra, one_of


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once it is written."""
    if path.exists() and not (path.is_file() or path.is_dir()):  # a pipe or a device
        yield path
        return
    temporary = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise UnavailableError(f"Cannot write {path}: {error.strerror or error}.") from error


def _as_text(value: Any) -> Any:
    """Add an apostrophe, which keeps a spreadsheet from running a cell as a formula."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
    )
    return f"'{value}" if risky else value


def _spelled_once(table: Any) -> Any:
    """Turn floats into text, each distinct one only once, since that is slow."""
    table = table.copy(deep=False)
    for place, dtype in enumerate(table.dtypes):
        if dtype == np.float64:
            bits, codes = np.unique(table.iloc[:, place].to_numpy().view("i8"), return_inverse=True)
            texts = [repr(value) if value == value else "" for value in bits.view(float).tolist()]
            table.isetitem(place, np.array(texts, object)[codes])
    return table


def csv_text(table: Any, separator: str = ",", spell: Callable[[str], str] = str) -> str:
    """Return a pandas frame as CSV, with `spell` applied to all its text."""

    def safe(value: Any) -> Any:
        return _as_text(spell(value)) if isinstance(value, str) else value

    table = table.rename(columns=safe)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(safe)
    text = _spelled_once(table).to_csv(index=False, sep=separator, lineterminator="\n")
    if "\r" in text:  # which Python quotes only where it ends lines
        return table.to_csv(
            index=False, sep=separator, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC
        )
    return text


def _write_workbook(table: Any, path: Path) -> None:
    try:
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    except ImportError:
        raise missing_extra("Spreadsheet support", "xlsx") from None
    import pandas as pd

    table = table.rename(columns=lambda name: ILLEGAL_CHARACTERS_RE.sub("\ufffd", name))
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        table.replace(ILLEGAL_CHARACTERS_RE, "\ufffd", regex=True).to_excel(writer, index=False)
        for row in writer.book.active.iter_rows():
            for cell in row:
                if cell.data_type in "fe":
                    cell.data_type = "s"


def write_table(table: Any, path: Path) -> None:
    """Write a table as CSV, or as TSV or xlsx if the path ends so."""
    ending = path.suffix.lower()
    with replacing(path) as temporary:
        if ending == ".xlsx":
            _write_workbook(table, temporary)
        else:
            temporary.write_text(
                csv_text(table, "\t" if ending == ".tsv" else ","), encoding="utf-8", newline=""
            )


def _write_parquet(pieces: Iterable[Any], path: Path) -> None:
    try:
        import pyarrow.parquet
    except ImportError:
        raise missing_extra("Parquet support", "parquet") from None
    tables = (pyarrow.Table.from_pandas(piece, preserve_index=False) for piece in pieces)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(path, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def write_in_pieces(pieces: Iterable[Any], path: Path) -> None:
    """Write frames with the same columns to one CSV or Parquet file, holding one at a time."""
    ending = one_of("file format", path.suffix.lower().lstrip(".") or "csv", ("csv", "parquet"))
    with replacing(path) as temporary:
        if ending == "parquet":
            _write_parquet(pieces, temporary)
            return
        with temporary.open("w", encoding="utf-8", newline="") as file:
            for number, piece in enumerate(pieces):
                text = csv_text(piece)
                file.write(text.partition("\n")[2] if number else text)
