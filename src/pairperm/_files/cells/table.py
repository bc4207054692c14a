"""The cells below a header, held in arrays so that a million rows are cheap."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cells.cell_values import (
    Cell,
    Place,
    as_answer,
    as_text,
    is_number,
    key,
    numeric_codes,
    read_number,
    read_values,
    tidy,
)
from pairperm._files.cells.numerals import LONGEST, Forms, values_of
from pairperm._files.cells.rows import Format, Row

EMPTY, NUMBER = 0, -1
_SAMPLED, _CELLS_AT_A_TIME = 500, 1 << 16


class Labels(NamedTuple):
    """A column as text. The name of code 0 is the empty one."""

    codes: np.ndarray
    names: list[str]

    def at(self, row: Any) -> str:
        return self.names[self.codes[row]]


def _distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct cells and each cell's place among them.

    Short bytes sort faster as integers.
    """
    if cells.dtype.kind != "S" or cells.itemsize > 8:
        return np.unique(cells, return_inverse=True)
    distinct, which = np.unique(cells.astype("S8").view(">u8").astype("u8"), return_inverse=True)
    return distinct.astype(">u8").view("S8"), which


class Table:
    """A cell's code is EMPTY, its place in `texts`, or negative for a cell in `numbers`.

    Those are floats if the file has typed them. Else they are text, and the code tells its form.
    """

    def __init__(self, names: list[str], most_rows: int, given: Format, typed: bool) -> None:
        self.names, self.given, self._size = names, given, 0
        # By columns: NumPy is slow across the few cells of a row.
        self.codes = np.zeros((most_rows, len(names)), np.int32, order="F")
        self.numbers = np.zeros((most_rows, len(names)), float if typed else "S1", order="F")
        self._typed, self._forms = typed, Forms(given.na)
        self.rows = np.zeros(most_rows, np.int32)  # as an editor or a spreadsheet shows them
        self.texts: list[Cell] = [""]
        self.notes: list[str] = []
        self.ignored: Counter[str] = Counter()
        self.usual_mark: str = "."
        self.merged: dict[tuple[int, int], str] = {}  # the range that covers a row and column
        self.value_labels: dict[int, dict[Any, str]] = {}
        self.orders: dict[int, list[str]] = {}

    def _next(self, numbers: Any) -> slice:
        places = slice(self._size, self._size + len(numbers))
        self.rows[places], self._size = numbers, places.stop
        return places

    def _codes_of(self, texts: Iterable[str]) -> np.ndarray:
        cells: list[Cell] = [tidy(text) for text in texts]
        codes = np.where(
            [cell != "" for cell in cells], len(self.texts) + np.arange(len(cells)), EMPTY
        )
        self.texts += map(as_answer, cells) if self.given.answers else cells
        return codes

    def add_text(
        self, cells: np.ndarray, numbers: Any, whole: Callable[[np.ndarray], Any]
    ) -> slice:
        """Add rows of UTF-8 bytes. whole(flags) gives the text of cells that were cut short."""
        places, lengths = self._next(numbers), np.strings.str_len(cells)
        cells = cells.astype(f"S{lengths.max(initial=1)}")
        codes = -self._forms.of(cells)
        if (longest := lengths[codes < 0].max(initial=1)) > self.numbers.itemsize:
            self.numbers = self.numbers.astype(f"S{longest}")
        self.numbers[places] = cells
        is_word, is_long = (codes == 0) & (lengths > 0), lengths > LONGEST
        distinct, which = _distinct(cells[is_word & ~is_long])
        codes[is_word & ~is_long] = self._codes_of(map(bytes.decode, distinct.tolist()))[which]
        if is_long.any():
            known: dict[str, int] = {}
            which = np.array([known.setdefault(text, len(known)) for text in whole(is_long)])
            codes[is_long] = self._codes_of(known)[which]
        self.codes[places] = codes
        return places

    def take_back(self, latest: slice) -> None:
        self._size = latest.start

    def add_rows(self, rows: Sequence[Row]) -> None:
        width, numbers = len(self.names), [row.number for row in rows]
        cells = np.full((len(rows), width), "", object)
        for place, row in enumerate(rows):
            cells[place, : len(row.cells)] = row.cells[:width]
        if not self._typed:
            raw = np.array(
                [cell.encode(errors="replace")[: LONGEST + 1] for cell in cells.flat], "S"
            )
            self.add_text(raw.reshape(cells.shape), numbers, cells.__getitem__)
            return
        places = self._next(numbers)
        known = dict.fromkeys(c for c in cells.flat if isinstance(c, str))
        code_of = dict(zip(known, self._codes_of(known).tolist(), strict=True))
        codes = np.array([code_of.get(cell, NUMBER) for cell in cells.flat]).reshape(cells.shape)
        self.codes[places], self.numbers[places] = codes, np.where(codes == NUMBER, cells, 0)

    def add_frame(self, frame: Any) -> None:
        places = self._next(np.arange(1, len(frame) + 1))
        is_numeric = np.array([dtype.kind in "iuf" for dtype in frame.dtypes])
        values = frame.loc[:, is_numeric].to_numpy(float, na_value=np.nan)
        self.numbers[places, is_numeric] = values
        self.codes[places, is_numeric] = np.where(np.isnan(values), EMPTY, NUMBER)
        for column in np.flatnonzero(~is_numeric):
            try:
                codes, distinct = frame.iloc[:, column].factorize()
            except TypeError:  # lists and the like
                codes, distinct = frame.iloc[:, column].astype(str).factorize()
            self.codes[places, column] = self._codes_of([*map(str, distinct.tolist()), ""])[codes]

    def finished(self) -> Self:
        rows = slice(self._size)
        self.codes, self.numbers, self.rows = self.codes[rows], self.numbers[rows], self.rows[rows]
        return self

    def keep(self, flags: np.ndarray) -> None:
        # One at a time, so that only one is in memory twice. They stay laid out by columns.
        self.codes = self.codes.T.compress(flags, axis=1).T
        self.numbers = self.numbers.T.compress(flags, axis=1).T
        self.rows = self.rows[flags]

    def append_copies(
        self, rows: np.ndarray, sources: dict[int, int], texts: dict[int, str]
    ) -> None:
        """Add a row for each of `rows`, with the cells of some of its columns and some fixed texts.

        `sources` maps each column of the new rows to the column that it is copied from.
        """
        size, targets, origins = len(self), list(sources), list(sources.values())
        for name in ("codes", "numbers"):
            old = getattr(self, name)
            new = np.zeros((size + len(rows), len(self.names)), old.dtype, order="F")
            new[:size], new[size:, targets] = old, old[rows[:, None], origins]
            setattr(self, name, new)
        self.codes[size:, list(texts)] = self._codes_of(texts.values())
        self.rows = np.append(self.rows, self.rows[rows])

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
        return self._as_cell(self.numbers[row, column].item()) if code < EMPTY else self.texts[code]

    @staticmethod
    def _as_cell(number: bytes | float) -> Cell:
        return number.decode() if isinstance(number, bytes) else number

    def sample(self, column: int) -> list[Cell]:
        """Return the first and the last cells that are not empty."""
        filled = np.flatnonzero(self.codes[:, column])
        rows = [*filled[:_SAMPLED], *filled[_SAMPLED:][-_SAMPLED:]]
        return [self.cell(row, column) for row in rows]

    def label(self, column: int) -> str:
        return self.names[column] or f"#{column + 1}"

    def column(self, name: str, flag: str) -> int:
        """Find a column by its exact name, by its name in any case, or by position as '#3'."""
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

    def forget_columns(self) -> None:
        """Find the used and the numeric columns anew when they are next asked for."""
        for name in ("used", "with_numbers"):
            vars(self).pop(name, None)

    def has_numbers(self, column: int) -> bool:
        return bool((self.codes[:, column] < EMPTY).any()) or any(
            map(is_number, self.sample(column))
        )

    @cached_property
    def with_numbers(self) -> list[int]:
        return list(filter(self.has_numbers, self.used))

    def labels(self, column: int, named: bool = True) -> Labels:
        """Return a column as text.

        With `named`, values that the file has labelled get their labels.
        """
        codes, names, found = self.codes[:, column], {"": EMPTY}, np.zeros(len(self), np.int32)
        spelled = self.value_labels.get(column, {}) if named else {}

        def number(cells: Iterable[Cell]) -> np.ndarray:
            texts = (spelled.get(cell) or as_text(cell) for cell in cells)
            return np.array([names.setdefault(text, len(names)) for text in texts], np.int32)

        for chosen, source in ((codes < EMPTY, self.numbers[:, column]), (codes > EMPTY, codes)):
            distinct, which = _distinct(source[chosen])
            cell = self.texts.__getitem__ if source is codes else self._as_cell
            found[chosen] = number(map(cell, distinct.tolist()))[which]
        return Labels(found, list(names))

    def values(self, columns: Sequence[int]) -> np.ndarray:
        """Return numbers of shape (rows, columns), with NaN for missing values.

        Other cells are errors.
        """
        self._refuse_merged(columns)
        given, codes = self.given, np.ascontiguousarray(self.codes[:, columns]).ravel()
        lowest, width = int(codes.min(initial=0)), len(columns)

        def place(at: int) -> Place:
            return self._place(at // width, columns[at % width])

        # One cell for each text and each form, in their order, so that an error names the first.
        first = np.full(len(self.texts) - lowest, len(codes))
        for start in range(0, len(codes), _CELLS_AT_A_TIME):
            some = codes[start : start + _CELLS_AT_A_TIME]
            np.minimum.at(first, some - lowest, np.arange(start, start + len(some)))
        first[: -lowest if self._typed else 0] = len(codes)
        samples = np.sort(first[first < len(codes)])
        numbers, mark = read_values(
            list(map(place, samples.tolist())), given.na, given.decimal, self.usual_mark
        )
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        of_code = np.zeros(len(first))
        of_code[codes[samples] - lowest] = numbers
        values = np.empty((len(self), width), order="F")
        for start in range(0, len(self), step := max(1, _CELLS_AT_A_TIME // max(1, width))):
            rows = slice(start, start + step)
            own, cells = (array.T[columns, rows].ravel() for array in (self.codes, self.numbers))
            found, numerals = of_code.take(own - lowest), np.flatnonzero(own < EMPTY)
            found[numerals] = cells[numerals] if self._typed else values_of(cells[numerals], mark)
            values[rows] = found.reshape(width, -1).T
        for at in np.flatnonzero(np.isinf(values))[:1].tolist() if np.isinf(values).any() else ():
            what = (
                "the value is infinite"
                if self._typed
                else f"{place(at).cell!r} is too large: it is infinite as a float64"
            )
            raise InputError(f"In {place(at)}, {what}.")
        values[np.isin(values, numeric_codes(given.na))] = np.nan
        return values

    def numbers_in(self, column: int) -> np.ndarray:
        """Return the values of a column that is not tested, with NaN for any cell that is none."""
        notes = list(self.notes)
        try:
            return self.values([column])[:, 0]
        except InputError:
            labels = self.labels(column, named=False)
            side = (self.given.decimal or self.usual_mark) == ","
            readings = (read_number(name) for name in labels.names)
            found = np.array(
                [one[not side] if one[side] is None else one[side] for one in readings], float
            )
            found[np.isinf(found) | np.isin(found, numeric_codes(self.given.na))] = np.nan
            return found[labels.codes]
        finally:
            self.notes[:] = notes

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
