"""The middle of a large text, which pandas parses a piece at a time.

A piece with anything irregular in it is read by hand, so that the rules and the errors are those of
a small file.
"""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pairperm._files.cell_values import is_gap, is_number, key, read_number
from pairperm._files.delimited import end_of_row, lines_of, split
from pairperm._files.rows import Row, Stretch
from pairperm._files.table import Table

_PIECE, _FEWEST_ROWS = 1 << 19, 500
# As labels, these would change if they were read as numbers.
_NO_PLAIN_NUMBER = re.compile(r"0\d+|\d{16,}")


def _pieces(middle: Stretch) -> Iterator[tuple[str, int, int]]:
    text, start, stop, number = middle
    size = max(_PIECE, _FEWEST_ROWS * (stop - start) // (1 + text.count("\n", start, stop)))
    while start < stop:
        piece = text[start : end_of_row(text, start, min(start + size, stop), stop)]
        yield piece, number, (lines := piece.count("\n"))
        start, number = start + len(piece), number + lines


class _Parser:
    def __init__(self, table: Table, delimiter: str, known: list[Row]) -> None:
        self.table, self.delimiter, self.width = table, delimiter, len(table.names)
        rows = known[:20] + known[20:][-20:]
        columns = [[row.cells[c] for row in rows if c < len(row.cells)] for c in range(self.width)]
        self.texts = [column for column, cells in enumerate(columns) if self._is_text(cells)]
        cells = {cell for column in columns[:200] for cell in column}
        readings = [read_number(cell) for cell in cells if is_number(cell)]
        lead = sum((found.point is None) - (found.comma is None) for found in readings)
        self.mark = table.given.decimal or ("," if lead > 0 else "." if lead else table.usual_mark)
        self.gaps = ["", "NA", *table.given.na, *(str(cell) for cell in cells if is_gap(cell))]

    @staticmethod
    def _is_text(cells: list[Any]) -> bool:
        filled = [cell for cell in cells if not is_gap(cell)]
        return any(not is_number(cell) or _NO_PLAIN_NUMBER.fullmatch(cell) for cell in filled)

    def _frame(self, piece: str) -> Any:
        import pandas as pd

        numeric = set(range(self.width)) - set(self.texts)
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(piece.encode()),
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                engine="c",
                names=range(self.width + 1),  # the last must stay empty
                dtype=dict.fromkeys(self.texts, object),
                na_values=dict.fromkeys(numeric, self.gaps) | {self.width: [""]},
                keep_default_na=False,
                decimal=self.mark,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )

    def regular(self, piece: str, lines: int) -> Any:
        """The piece as a frame, or None if it has to be read by hand."""
        if "# " in piece or "```" in piece:
            return None
        if self.delimiter == " " and len(piece.split()) != lines * self.width:
            return None
        try:
            frame = self._frame(piece)
        except (ValueError, Warning):
            return None
        if not np.array_equal(frame.index, range(lines)) or frame.pop(self.width).notna().any():
            return None
        if np.isinf(frame.select_dtypes("float").to_numpy()).any():
            return None
        surprises = set(frame.select_dtypes(exclude="number").columns) - set(self.texts)
        for column in sorted(surprises)[:1] or ([0] if len(self.texts) == self.width else []):
            if key(self.table.names[column]) in map(key, map(str, frame[column].unique())):
                return None  # the header again
        return frame


def add_middle(
    table: Table, middle: Stretch, delimiter: str, known: list[Row], sift: Callable[..., list[Row]]
) -> None:
    parser = _Parser(table, delimiter, known)
    for piece, number, lines in _pieces(middle):
        if (frame := parser.regular(piece, lines)) is None:
            table.add_rows(sift(split(lines_of(piece), delimiter, strict=True, first=number)))
        else:
            table.add_frame(frame, np.arange(number, number + len(frame)))
            table.mark_taken = parser.mark if parser.mark in piece else table.mark_taken
