"""Files that name and type their own columns: SPSS, Stata, SAS and Parquet."""

import codecs
import contextlib
import functools
import importlib
import io
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from pairperm._errors import InputError, UnavailableError, missing_extra
from pairperm._files.cells.rows import Format
from pairperm._files.cells.table import Table
from pairperm._files.formats.delimited import GUESSED_ENCODING, decode_either

_READERS = {
    "SPSS": "read_sav",
    "Stata": "read_dta",
    "SAS": "read_sas7bdat",
    "SAS xpt": "read_xport",
}


def _library(name: str, kind: str, extra: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise missing_extra(f"The reader of {kind} files", extra) from None


def _readable(column: Any) -> Any:
    """Turn a column into text if pandas cannot hold it, as with a date that is out of range."""
    for kind in (column.type, "string", "binary"):
        with contextlib.suppress(Exception):
            (typed := column.cast(kind)).validate(full=True)
            typed.to_pandas()
            return typed
    return column.is_valid()


def _parquet(raw: bytes) -> Any:
    import pandas as pd

    table = _library("pyarrow.parquet", "Parquet", "parquet").read_table(io.BytesIO(raw))
    table = table.from_arrays(
        list(map(_readable, table.columns)), table.column_names, metadata=table.schema.metadata
    )
    # Gaps would turn integers into floats.
    whole = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    frame = table.to_pandas(types_mapper=lambda kind: whole.get(str(kind)))
    return frame.reset_index(drop=frame.index.names == [None] and frame.index.dtype.kind == "i")


def _redecoded(value: Any) -> Any:
    return decode_either(value.encode("latin-1")) if isinstance(value, str) else value


def _statistical(
    read: Callable[..., Any], encoding: str | None, notes: list[str]
) -> tuple[Any, Any]:
    """Read the frame and its value labels, losing no other column to a fault in one cell."""
    try:
        try:
            frame, about = read(encoding=encoding)
        except (OverflowError, ValueError):
            frame, about = read(encoding=encoding, disable_datetime_conversion=True)
            notes.append("dates read as numbers, since one is out of range")
        return frame, about.variable_value_labels
    except Exception as error:
        if encoding is not None or not re.search("decode|encoding|byte sequence", str(error)):
            raise
    frame, labels = _statistical(read, "latin1", notes)
    notes.append(GUESSED_ENCODING)
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].map(_redecoded)
    return frame.rename(columns=_redecoded), {
        _redecoded(name): {_redecoded(code): _redecoded(text) for code, text in own.items()}
        for name, own in labels.items()
    }


def _frame_and_labels(raw: bytes, kind: str, given: Format, notes: list[str]) -> tuple[Any, Any]:
    """Read a data set, whose reader turns the format's own missing codes into NaN."""
    if kind == "Parquet":
        return _parquet(raw), {}
    reader = getattr(_library("pyreadstat", kind, "stats"), _READERS[kind])
    encoding = given.encoding
    with contextlib.suppress(LookupError):  # of Python's spellings, the reader knows only some
        encoding = encoding and codecs.lookup(encoding).name.replace("_", "-").removesuffix("-sig")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(raw)
        return _statistical(functools.partial(reader, str(path)), encoding, notes)


def read_data_set(raw: bytes, kind: str, given: Format) -> Table:
    notes = [f"a {kind} file"]
    try:
        frame, labels = _frame_and_labels(raw, kind, given, notes)
    except UnavailableError:
        raise
    except Exception as error:
        raise InputError(f"It is not a readable {kind} file ({error}).") from None
    if frame.empty:
        raise InputError("It is empty.")
    table = Table([str(name) for name in frame.columns], len(frame), given, typed=True)
    for place, (name, column) in enumerate(frame.items()):
        table.value_labels[place] = labels.get(name, {})
        if getattr(column.dtype, "ordered", False):
            table.orders[place] = [str(level) for level in column.dtype.categories]
        if column.dtype == np.float32:  # as the decimals that it prints as, which keeps its ties
            frame.isetitem(place, column.to_numpy().astype(str).astype(float))
        elif column.dtype.kind in "iu" and (column.astype(float).abs() >= 2**53).any():
            frame.isetitem(place, column.astype(object))  # as a float, one id could become another
    table.add_frame(frame)
    table.notes += notes
    return table.finished()
