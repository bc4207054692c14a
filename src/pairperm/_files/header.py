"""A grid as named columns: where its header is, and which rows are not data."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pairperm._errors import InputError, warn
from pairperm._files.cell_values import Cell, Place, as_text, is_gap, is_number, key, read_values
from pairperm._files.formats import Format, Grid, Row

_CENSORED = re.compile(
    r"[<>≤≥~].*|n\.?d\.?|bdl|blq|bql|l?lo[dq]|failed|error|trace|[+-]?inf|#.*[!?]"
)
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|"
    r"moyenne|median|sd|std|stdev)[:.]?"
)
_USUAL_CODES = (-9999.0, -999.0, -99.0, 999.0, 9999.0)


def _at(row: Row, column: int) -> Cell:
    return row.cells[column] if column < len(row.cells) else ""


def _is_word(cell: Cell) -> bool:
    return not is_number(cell) and not is_gap(cell)


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """The columns in which numbers outnumber words, judged by rows that hold a number."""
    balance: Counter[int] = Counter()
    for row in [*rows[:40], *rows[40:][-40:]]:
        if any(map(is_number, row.cells)):
            for column, cell in enumerate(row.cells):
                balance[column] += is_number(cell) - _is_word(cell)
    return sorted(column for column, lead in balance.items() if lead > 0)


def _find_header(rows: list[Row], wanted: Sequence[str], codes: set[str]) -> Row:
    # Names that are all numbers could be a row of data, unless they come first.
    wide = [row for row in rows[:100] if sum(cell != "" for cell in row.cells) > 1]
    for row in wide[:1] if all(map(is_number, wanted)) else wide:
        if len(wanted) > 1 and set(map(key, wanted)) <= set(map(key, row.cells)):
            return row
    numeric, candidates = _numeric_columns(rows), []
    if not numeric:
        return (wide or rows)[0]
    for row in rows:
        cells = [_at(row, column) for column in numeric]
        words = [
            key(c)
            for c in cells
            if _is_word(c) and key(c) not in codes and not _CENSORED.fullmatch(key(c))
        ]
        numbers = sum(map(is_number, cells))
        if numbers and not words:
            break
        named = sum(cell != "" for cell in row.cells)
        if len(words) > numbers and named > 1 and not key(row.cells[0]).startswith("# "):
            # A row that repeats one word holds units or a spanning title, not names.
            candidates.append(
                (len(set(words)) > 1 or len(numeric) == 1, min(len(words), len(numeric)), row)
            )
    if not candidates:
        first = next(row for row in rows if any(map(is_number, row.cells)))
        raise InputError(
            f"There is no row of names above the numbers, so row {first.number} may be data "
            "or a header. "
            f"Add --header-row 0 if it is data, or --header-row {first.number} if it names "
            "the columns."
        )
    best = max(candidate[:2] for candidate in candidates)
    *above, header = (row for *rank, row in candidates if tuple(rank) == best)
    if (
        above
        and above[-1].number == header.number - 1
        and not any(" " in key(c) or ":" in key(c) for c in above[-1].cells)
    ):
        raise InputError(
            f"Rows {above[-1].number} and {header.number} could both be the header. Choose one "
            "with --header-row."
        )
    return header


class Sheet:
    def __init__(self, grid: Grid, given: Format, wanted: Sequence[str] = ()) -> None:
        self.given, self.notes, self._delimiter = given, grid.notes, grid.delimiter
        self.ignored: Counter[str] = Counter()
        filled = [row for row in grid.rows if any(cell != "" for cell in row.cells)]
        if not filled:
            raise InputError("It is empty.")
        if all(sum(cell != "" for cell in row.cells) < 2 for row in filled):
            raise InputError(
                "It has only one column, and a test needs two. If it has more, set --delimiter."
            )
        if given.header_row is None:
            header = _find_header(filled, wanted, {key(code) for code in given.na})
        elif given.header_row == 0:
            header = Row(
                0, [str(number + 1) for number in range(max(len(row.cells) for row in filled))]
            )
        elif (
            found := next((row for row in filled if row.number == given.header_row), None)
        ) is None:
            raise InputError(f"--header-row {given.header_row}: that row is empty or past the end.")
        else:
            header = found
        self.ignored["above the header"] = sum(row.number < header.number for row in filled)
        self.names = [as_text(cell) for cell in header.cells]
        self.rows = self._data_rows([row for row in grid.rows if row.number > header.number])
        if not self.rows:
            raise InputError(f"It is empty below its header in row {header.number}.")

    def _data_rows(self, rows: list[Row]) -> list[Row]:
        names = [key(name) for name in self.names]
        last = max((row.number for row in rows if any(map(is_number, row.cells))), default=0)
        kept, after_blank = [], False
        for row in rows:
            cells = [cell for cell in row.cells if cell != ""]
            first = key(cells[0]) if cells else ""
            is_note = row.number > last and (
                after_blank or ":" in first or first.startswith("*") or first.count(" ") > 2
            )
            after_blank = row.number > last and (after_blank or not cells)
            if len(row.cells) < 2 and not cells:
                self.ignored["empty"] += row.number < last
            elif (first.startswith("# ") and len(cells) == 1) or (
                is_note and _is_word(first) and not _CENSORED.fullmatch(first)
            ):
                self.ignored["with notes"] += 1
            elif first in names[:2] and [key(cell) for cell in row.cells] == names:
                self.ignored["repeating the header"] += 1
            elif _SUMMARY.fullmatch(first) and self._ends_table(row, rows, first):
                self.ignored[f"with a summary ({cells[0]})"] += 1
            else:
                self._check_width(row)
                kept.append(row)
        return kept

    @staticmethod
    def _ends_table(row: Row, rows: list[Row], label: str) -> bool:
        """Whether only other summaries follow: elsewhere, 'SD' may be a subject's initials."""
        firsts = [(other, next((c for c in other.cells if c != ""), "")) for other in rows[-12:]]
        later = [
            key(first)
            for other, first in firsts
            if other.number > row.number and any(map(is_number, other.cells))
        ]
        summaries = sum(bool(_SUMMARY.fullmatch(key(first))) for _, first in firsts)
        return (
            row in rows[-12:]
            and all(map(_SUMMARY.fullmatch, later))
            and (len(label) > 3 or label == "sum" or summaries > 1)
        )

    def _check_width(self, row: Row) -> None:
        width = len(self.names)
        if self._delimiter is None:
            self.names += [""] * (len(row.cells) - width)
        elif any(cell != "" for cell in row.cells[width:]):
            raise InputError(
                f"Row {row.number} has {len(row.cells)} cells, but the header has {width}. "
                "Check for a "
                "decimal comma outside quotes, or set --delimiter or --header-row."
            )
        elif self._delimiter == " " and len(row.cells) < width:
            raise InputError(
                f"Row {row.number} has {len(row.cells)} of {width} cells, and with spaces as "
                "the delimiter "
                "it is unclear which are missing. Write NA for a gap, or set --delimiter."
            )

    def label(self, column: int) -> str:
        return self.names[column] or f"#{column + 1}"

    def column(self, name: str, flag: str) -> int:
        """By exact name, else ignoring case and spacing, else as '#3' by position."""
        labels = [self.label(column) for column in range(len(self.names))]
        matches = [c for c, label in enumerate(labels) if label == name]
        matches = matches or [
            c for c, label in enumerate(labels) if key(name) in (key(label), f"#{c + 1}")
        ]
        if len(matches) > 1:
            places = " or ".join(f"'#{column + 1}'" for column in matches)
            raise InputError(
                f"{flag}: {len(matches)} columns are named {name!r}. Choose by position: {places}."
            )
        if not matches:
            raise InputError(
                f"{flag}: there is no column {name!r}. The columns are "
                f"{self.listing(range(len(labels)))}."
            )
        return matches[0]

    def listing(self, columns: Sequence[int]) -> str:
        more = f" and {len(columns) - 30:,} more" if len(columns) > 30 else ""
        return ", ".join(repr(self.label(column)) for column in columns[:30]) + more

    def cells(self, column: int) -> list[Cell]:
        return [_at(row, column) for row in self.rows]

    @cached_property
    def with_numbers(self) -> list[int]:
        return [
            c for c in range(len(self.names)) if any(is_number(_at(row, c)) for row in self.rows)
        ]

    def values(self, columns: Sequence[int], rows: Sequence[Row] | None = None) -> np.ndarray:
        """Numbers of shape (rows, columns), with NaN for gaps."""
        labels = [self.label(column) for column in columns]
        places = [
            Place(row.number, label, _at(row, column))
            for row in (self.rows if rows is None else rows)
            for column, label in zip(columns, labels, strict=True)
        ]
        usual = "," if self._delimiter == ";" else "."
        numbers, mark = read_values(places, self.given.na, self.given.decimal, usual)
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        values = np.array(numbers, float).reshape(-1, len(columns))
        others = np.abs(values[~np.isin(values, _USUAL_CODES) & ~np.isnan(values)])
        for code in _USUAL_CODES:
            if (values == code).any() and abs(code) > 3 * others.max(initial=0):
                warn(
                    f"{code:g} is read as a value, far from the rest. If it marks a missing one, "
                    f"add --na {code:g}."
                )
        return values
