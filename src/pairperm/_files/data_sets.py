"""Files that name and type their own columns: SPSS, Stata, SAS and Parquet."""

import importlib
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from pairperm._errors import InputError, UnavailableError, missing_extra
from pairperm._files.rows import Format
from pairperm._files.table import Table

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


def _frame_and_labels(raw: bytes, kind: str, given: Format) -> tuple[Any, dict[str, Any]]:
    """The readers turn each format's own missing codes into NaN."""
    if kind == "Parquet":
        reader = _library("pyarrow.parquet", kind, "parquet")
        frame = reader.read_table(io.BytesIO(raw)).to_pandas()
        return frame.reset_index(
            drop=frame.index.names == [None] and frame.index.dtype.kind == "i"
        ), {}
    reader = getattr(_library("pyreadstat", kind, "stats"), _READERS[kind])
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "data").write_bytes(raw)
        frame, about = reader(str(path), encoding=given.encoding)
    return frame, about.variable_value_labels


def read_data_set(raw: bytes, kind: str, given: Format) -> Table:
    try:
        frame, labels = _frame_and_labels(raw, kind, given)
    except UnavailableError:
        raise
    except Exception as error:
        raise InputError(f"It is not a readable {kind} file ({error}).") from None
    if frame.empty:
        raise InputError("It is empty.")
    table = Table([str(name) for name in frame.columns], len(frame), given)
    for place, (name, column) in enumerate(frame.items()):
        table.value_labels[place] = labels.get(name, {})
        if getattr(column.dtype, "ordered", False):
            table.orders[place] = [str(level) for level in column.dtype.categories]
        if column.dtype == np.float32:  # as the decimals that it prints as, which keeps its ties
            frame.isetitem(place, column.to_numpy().astype(str).astype(float))
    table.add_frame(frame, np.arange(1, len(frame) + 1))
    table.notes.append(f"a {kind} file")
    return table.finished()
