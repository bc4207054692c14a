"""The middle of a large text, which NumPy cuts into cells a piece at a time.

It only cuts: what a cell means is decided in one place for every row. A piece with a row that may
be no data is read by hand, so that the rules and the errors are those of a small file.
"""

import functools
import io
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pairperm._files.cells.cell_values import is_word, key
from pairperm._files.cells.numerals import LONGEST
from pairperm._files.cells.rows import Row, Stretch
from pairperm._files.cells.table import EMPTY, Table
from pairperm._files.formats.delimited import end_of_row, lines_of, split

_PIECE, _FEWEST_ROWS = 1 << 19, 50


def _pieces(middle: Stretch, rows: int) -> Iterator[tuple[str, int, int]]:
    text, start, stop, number = middle
    size = max(_PIECE, _FEWEST_ROWS * (stop - start) // rows)
    while start < stop:
        piece = text[start : end_of_row(text, start, min(start + size, stop), stop)]
        yield piece, number, (lines := piece.count("\n"))
        start, number = start + len(piece), number + lines


def _cut(piece: str, delimiter: str, dtype: Any) -> np.ndarray:
    separator = None if delimiter == " " else delimiter
    return np.loadtxt(io.StringIO(piece), dtype, None, separator, quotechar='"', ndmin=2)


def _regular(piece: str, delimiter: str, shape: tuple[int, int], size: int) -> np.ndarray | None:
    """Return the cells as UTF-8 bytes, or None if the piece has to be read row by row.

    Fewer bytes for a cell are quicker, so `size` is tried first.
    """
    if "```" in piece or not delimiter.isascii() or piece.isspace():
        return None
    if delimiter == " " and not piece.isascii():
        return None
    if (
        delimiter != " "
        and ' "' in piece
        and re.search(f'(^|{re.escape(delimiter)}) +"', piece, re.M)
    ):
        return None
    try:
        cells = _cut(piece.encode(errors="replace").decode("latin-1"), delimiter, f"S{size}")
    except ValueError:
        return None
    if (
        cells.shape[0] != shape[0]
        or cells.shape[1] < shape[1]
        or (cells[:, shape[1] :] != b"").any()
    ):
        return None
    if size <= LONGEST and cells.view(np.uint8)[:, size - 1 :: size].any():
        return _regular(piece, delimiter, shape, LONGEST + 1)
    cells = cells[:, : shape[1]]
    if " " in piece or (delimiter != "\t" and "\t" in piece):
        cells = np.where(np.strings.str_len(cells) > LONGEST, cells, np.strings.strip(cells))
    return cells


def _whole(piece: str, delimiter: str, flags: np.ndarray) -> np.ndarray:
    return _cut(piece, delimiter, object)[:, : flags.shape[1]][flags]


def _may_hold_other_rows(table: Table, rows: slice) -> bool:
    """Return whether some rows may be notes, which are one word, or repetitions of the header."""
    codes = table.codes[rows]
    alone = codes[np.count_nonzero(codes, axis=1) == 1].max(axis=1, initial=EMPTY)
    if any(is_word(table.texts[code]) for code in np.unique(alone).tolist()):
        return True
    named = next((at for at, name in enumerate(table.names) if is_word(name)), 0)
    name, present = key(table.names[named]), np.unique(codes[:, named]).tolist()
    return any(key(table.texts[code]) == name for code in present if code > EMPTY)


def add_middle(
    table: Table, middle: Stretch, delimiter: str, sift: Callable[..., list[Row]]
) -> None:
    size = 8
    for piece, number, lines in _pieces(middle, len(table)):
        if (cells := _regular(piece, delimiter, (lines, len(table.names)), size)) is not None:
            size = max(size, cells.itemsize)
            whole = functools.partial(_whole, piece, delimiter)
            rows = table.add_text(cells, np.arange(number, number + lines), whole)
            if not _may_hold_other_rows(table, rows):
                continue
            table.take_back(rows)
        table.add_rows(sift(split(lines_of(piece), delimiter, strict=True, first=number)))
