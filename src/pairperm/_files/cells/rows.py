"""What the user has said about a file, and its rows before anything is known of their meaning."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pairperm._files.cells.cell_values import Cell


@dataclass(frozen=True)
class Format:
    """What the user has said about a file. None means: find out."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None  # 0 if there is none
    na: tuple[str, ...] = ()
    answers: bool = False  # whether yes and no are values


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Cell]


class Stretch(NamedTuple):
    """Whole lines of a text, of which the first is row `number`."""

    text: str
    start: int
    stop: int
    number: int


@dataclass
class Grid:
    rows: list[Row]
    delimiter: str | None  # None for a workbook
    notes: list[str] = field(default_factory=list)
    middle: Stretch | None = None  # of a large text, whose first and last rows alone are in `rows`
    # For each (row, column) that a merged cell covers: that cell's value and range.
    merged: dict[tuple[int, int], tuple[Cell, str]] = field(default_factory=dict)
