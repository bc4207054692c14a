"""The cells below a header, held in arrays so that a million rows are cheap."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cell_values import (
    Cell,
    Place,
    as_answer,
    as_text,
    is_number,
    key,
    numeric_codes,
    read_values,
    tidy,
)
from pairperm._files.rows import Format, Row

EMPTY, NUMBER = 0, -1
_SAMPLED = 500


class Labels(NamedTuple):
    """A column as text. The name of code 0 is the empty one."""

    codes: np.ndarray
    names: list[str]

    def at(self, row: Any) -> str:
        return self.names[self.codes[row]]


class Table:
    """A cell's code is NUMBER, with its value in `numbers`, or else its place in `texts`."""

    def __init__(self, names: list[str], most_rows: int, given: Format) -> None:
        self.names, self.given, self._size = names, given, 0
        # By columns: NumPy is slow across the few cells of a row.
        self.codes = np.zeros((most_rows, len(names)), np.int32, order="F")
        self.numbers = np.zeros((most_rows, len(names)), order="F")
        self.rows = np.zeros(most_rows, np.int32)  # as an editor or a spreadsheet shows them
        self.texts: list[Cell] = [""]
        self.notes: list[str] = []
        self.ignored: Counter[str] = Counter()
        self.usual_mark: str = "."
        self.mark_taken: str | None = None  # the decimal mark with which a library read numbers
        self.merged: dict[tuple[int, int], str] = {}  # the range that covers a row and column
        self.value_labels: dict[int, dict[Any, str]] = {}
        self.orders: dict[int, list[str]] = {}

    def _next(self, numbers: Any) -> slice:
        places = slice(self._size, self._size + len(numbers))
        self.rows[places], self._size = numbers, places.stop
        return places

    def add_rows(self, rows: Sequence[Row]) -> None:
        places = self._next([row.number for row in rows])
        known: dict[Cell, int] = {"": EMPTY}
        for place, row in enumerate(rows, places.start):
            cells = row.cells[: len(self.names)]
            for cell in cells:
                if isinstance(cell, str) and cell not in known:
                    known[cell] = len(self.texts)
                    self.texts.append(cell)
            self.codes[place, : len(cells)] = [known.get(cell, NUMBER) for cell in cells]
            self.numbers[place, : len(cells)] = [0 if isinstance(c, str) else c for c in cells]

    def add_frame(self, frame: Any, numbers: np.ndarray) -> None:
        places = self._next(numbers)
        is_numeric = np.array([dtype.kind in "iuf" for dtype in frame.dtypes])
        values = frame.loc[:, is_numeric].to_numpy(float, na_value=np.nan)
        self.numbers[places, is_numeric] = values
        self.codes[places, is_numeric] = np.where(np.isnan(values), EMPTY, NUMBER)
        for column in np.flatnonzero(~is_numeric):
            try:
                codes, distinct = frame.iloc[:, column].factorize()
            except TypeError:  # lists and the like
                codes, distinct = frame.iloc[:, column].astype(str).factorize()
            texts: list[Cell] = [tidy(str(text)) for text in distinct.tolist()]
            is_empty = np.array([*(text == "" for text in texts), True])[codes]
            self.codes[places, column] = np.where(is_empty, EMPTY, codes + len(self.texts))
            self.texts += map(as_answer, texts) if self.given.answers else texts

    def finished(self) -> Self:
        self.keep(slice(self._size))
        return self

    def keep(self, rows: Any) -> None:
        # One at a time, so that only one is in memory twice.
        self.codes = self.codes[rows]
        self.numbers = self.numbers[rows]
        self.rows = self.rows[rows]

    def leave_out(self, flags: np.ndarray, why: str) -> None:
        if flags.any():
            self.ignored[why] += int(flags.sum())
            self.keep(~flags)

    @property
    def is_blank(self) -> np.ndarray:
        return np.logical_not(self.codes.any(axis=1))

    def __len__(self) -> int:
        return len(self.rows)

    def cell(self, row: int, column: int) -> Cell:
        code = self.codes[row, column]
        return float(self.numbers[row, column]) if code == NUMBER else self.texts[code]

    def sample(self, column: int) -> list[Cell]:
        """The first and the last cells that are not empty."""
        filled = np.flatnonzero(self.codes[:, column])
        rows = [*filled[:_SAMPLED], *filled[_SAMPLED:][-_SAMPLED:]]
        return [self.cell(row, column) for row in rows]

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

    @cached_property
    def used(self) -> list[int]:
        is_filled = np.count_nonzero(self.codes, axis=0)
        return [column for column, name in enumerate(self.names) if name or is_filled[column]]

    def has_numbers(self, column: int) -> bool:
        return bool((self.codes[:, column] == NUMBER).any()) or any(
            map(is_number, self.sample(column))
        )

    @cached_property
    def with_numbers(self) -> list[int]:
        return list(filter(self.has_numbers, self.used))

    def labels(self, column: int, named: bool = True) -> Labels:
        """Values have their labels if the file has such, and `named` is true."""
        codes, names, found = self.codes[:, column], {"": EMPTY}, np.zeros(len(self), np.int32)
        spelled = self.value_labels.get(column, {}) if named else {}

        def number(cells: Iterable[Cell]) -> np.ndarray:
            texts = (spelled.get(cell) or as_text(cell) for cell in cells)
            return np.array([names.setdefault(text, len(names)) for text in texts], np.int32)

        for chosen, source in ((codes == NUMBER, self.numbers[:, column]), (codes > EMPTY, codes)):
            distinct, which = np.unique(source[chosen], return_inverse=True)
            cells = (
                map(self.texts.__getitem__, distinct.tolist())
                if source is codes
                else distinct.tolist()
            )
            found[chosen] = number(cells)[which]
        return Labels(found, list(names))

    def values(self, columns: Sequence[int]) -> np.ndarray:
        """Numbers of shape (rows, columns), with NaN for gaps. Any other cell is an error."""
        codes, values = self.codes[:, columns], self.numbers[:, columns]
        self._refuse_merged(columns)
        rows, places = np.nonzero(codes > EMPTY)
        for row, place in zip(*np.nonzero((codes == NUMBER) & np.isinf(values)), strict=True):
            raise InputError(f"In {self._place(row, columns[place])}, the value is infinite.")
        _, first, which = np.unique(codes[rows, places], return_index=True, return_inverse=True)
        order = np.argsort(first)  # so that an error names the first bad cell
        cells = [self._place(rows[at], columns[places[at]]) for at in first[order].tolist()]
        given = self.given
        numbers, mark = read_values(
            cells, given.na, given.decimal, self.usual_mark, self.mark_taken
        )
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        values[rows, places] = np.array(numbers, float)[np.argsort(order)][which]
        values[(codes == EMPTY) | np.isin(values, numeric_codes(given.na))] = np.nan
        return values

    def _place(self, row: int, column: int) -> Place:
        return Place(int(self.rows[row]), self.label(column), self.cell(row, column))

    def _refuse_merged(self, columns: Sequence[int]) -> None:
        present, wanted = set(self.rows.tolist()) if self.merged else (), set(columns)
        for (row, column), area in self.merged.items():
            if column in wanted and row in present:
                raise InputError(
                    f"The cells {area} are merged, so it is unclear whether their number is one "
                    "value or several. Unmerge them, and fill in or empty each."
                )
