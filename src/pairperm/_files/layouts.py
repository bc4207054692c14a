"""x and y from a user's file: wide, long, or two tables of subjects by features."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from pairperm._errors import InputError
from pairperm._files.cell_values import Cell, as_text, is_gap, is_number, key, read_number
from pairperm._files.formats import GUESSED_ENCODING, Format, read_grid
from pairperm._files.header import Sheet
from pairperm._frames.reshape import choose_conditions, from_long

_IDENTIFIER = re.compile(
    r"(.*[ _.-])?id|(subject|subj|patient|participant|person|sample|animal|pair|row|record)"
    r"[ _.-]?(id|no\.?|nr\.?|num|number)?|index|no\.?|nr\.?|#|unnamed: 0|"
)
_LONG_HINT = (
    "For a long table, with one row for each measurement, give --id, --condition and --value."
)


@dataclass(frozen=True)
class Columns:
    """The user's choice. In a long table, x and y name conditions."""

    x: str | None = None
    y: str | None = None
    subject: str | None = None
    condition: str | None = None
    value: str | None = None


@dataclass(frozen=True)
class Loaded:
    x: Any
    y: Any
    rows_ignored: int
    notes: list[str]


@contextmanager
def _naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None


def _loaded(x: Any, y: Any, *sheets: Sheet) -> Loaded:
    ignored = sum((sheet.ignored for sheet in sheets), Counter())
    notes = [
        f"{count:,} {'row' if count == 1 else 'rows'} ignored: {why}"
        for why, count in ignored.items()
    ]
    return Loaded(
        x,
        y,
        ignored.total(),
        [*(notes or ["0 rows ignored"]), *dict.fromkeys(n for s in sheets for n in s.notes)],
    )


def _whole_numbers(cells: Sequence[Cell]) -> list[float]:
    """The filled cells if all are whole numbers, else nothing."""
    numbers = [read_number(cell).point for cell in cells if cell != ""]
    whole = [number for number in numbers if number is not None and number.is_integer()]
    return whole if len(whole) == len(numbers) else []


def _looks_like_subjects(sheet: Sheet, column: int, alone: bool) -> bool:
    """Whole numbers in every row, under a name such as 'id' or counting the rows."""
    numbers = _whole_numbers(sheet.cells(column))
    if len(numbers) < sum(any(cell != "" for cell in row.cells) for row in sheet.rows):
        return False
    counts = len(numbers) > 4 and sorted(numbers) == [
        min(numbers) + step for step in range(len(numbers))
    ]
    return bool(_IDENTIFIER.fullmatch(key(sheet.names[column]))) or (counts and not alone)


def _looks_long(sheet: Sheet, candidates: list[int]) -> bool:
    """Whether a candidate repeats, as subjects do, but never within a level of another column."""
    for other in set(range(len(sheet.names))) - set(candidates):
        words = [key(cell) for cell in sheet.cells(other)]
        for column in candidates:
            pairs = [pair for pair in zip(sheet.cells(column), words, strict=True) if pair[0] != ""]
            repeats = _whole_numbers(sheet.cells(column)) and len(
                {cell for cell, _ in pairs}
            ) < len(pairs)
            if (
                repeats
                and len(set(pairs)) == len(pairs)
                and len({word for _, word in pairs}) <= min(4, len(pairs) // 3)
            ):
                return True
    return False


def _choose_columns(sheet: Sheet, chosen: Columns) -> list[int]:
    named = [
        None if name is None else sheet.column(name, flag)
        for name, flag in ((chosen.x, "--x"), (chosen.y, "--y"))
    ]
    taken = {*named, None if chosen.subject is None else sheet.column(chosen.subject, "--id")}
    if named[0] is not None and named[0] == named[1]:
        raise InputError("--x and --y are the same column.")
    used = [
        c
        for c in range(len(sheet.names))
        if sheet.names[c] or any(cell != "" for cell in sheet.cells(c))
    ]
    # With only two columns there is no choice, and a bad cell gets its own error.
    candidates = [c for c in (used if len(used) == 2 else sheet.with_numbers) if c not in taken]
    if None in named:
        doubtful = any(_looks_like_subjects(sheet, c, alone=len(used) == 2) for c in candidates)
        if len(candidates) != named.count(None) or doubtful or _looks_long(sheet, candidates):
            found = (
                f"The columns with numbers are {sheet.listing(sheet.with_numbers)}"
                if sheet.with_numbers
                else "No column holds numbers"
            )
            if len(sheet.with_numbers) < 2:
                found += (
                    f"; all columns: {sheet.listing(used)} (if that is wrong, set --delimiter or "
                    "--header-row)"
                )
            raise InputError(
                f"Choose the two columns to compare with --x and --y. {found}. {_LONG_HINT}"
            )
    return [candidates.pop(0) if column is None else column for column in named]


def _read_wide(sheet: Sheet, chosen: Columns) -> Loaded:
    columns = _choose_columns(sheet, chosen)
    values = sheet.values(columns)
    empty = np.isnan(values).all(axis=1)
    sheet.ignored["without a value"] = int(empty.sum())
    if chosen.subject is not None:
        subjects = _subjects(sheet, sheet.column(chosen.subject, "--id"), ~empty)
        _require_once(sheet, subjects, ~empty, f". {_LONG_HINT}")
    x, y = (pd.Series(own, name=sheet.label(c)) for own, c in zip(values.T, columns, strict=True))
    return _loaded(x, y, sheet)


def _subjects(sheet: Sheet, column: int, needed: np.ndarray) -> list[str]:
    cells = sheet.cells(column)
    for row, cell, is_needed in zip(sheet.rows, cells, needed, strict=True):
        if is_needed and cell == "":
            raise InputError(
                f"Row {row.number} has a value, but its {sheet.label(column)!r} is empty."
            )
    return [as_text(cell) for cell in cells]


def _require_once(sheet: Sheet, subjects: Sequence[str], among: np.ndarray, ending: str) -> None:
    seen: dict[str, int] = {}
    for row, subject, counts in zip(sheet.rows, subjects, among, strict=True):
        if counts and seen.setdefault(subject, row.number) != row.number:
            raise InputError(
                f"Subject {subject!r} is in both rows {seen[subject]} and {row.number}{ending}"
            )


def _unify(groups: Sequence[Sequence[str]], notes: list[str]) -> dict[str, str]:
    """One spelling for labels such as P1 and p1, or 7 and 07, unless they meet within a group."""

    def loose(label: str) -> str:
        return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", key(label))

    labels = sorted({label for group in groups for label in group})
    if any(len({loose(label) for label in group}) < len(set(group)) for group in groups):
        return {label: label for label in labels}
    first: dict[str, str] = {}
    spelling = {label: first.setdefault(loose(label), label) for label in labels}
    if changed := [label for label in labels if spelling[label] != label]:
        notes.append(
            f"{len(changed)} labels matched despite case or leading zeros, as {changed[0]!r} with "
            f"{spelling[changed[0]]!r}"
        )
    return spelling


def _order_is_ascii(names: Sequence[str]) -> bool:
    """Whether two names differ before any letter that a code page could change."""
    first, second = (key("".join(takewhile(str.isascii, name))) for name in names)
    return "".join(names).isascii() or not (first.startswith(second) or second.startswith(first))


def _read_long(sheet: Sheet, chosen: Columns) -> Loaded:
    flags = {"--id": chosen.subject, "--condition": chosen.condition, "--value": chosen.value}
    if absent := [flag for flag, name in flags.items() if name is None]:
        raise InputError(f"A long table needs {' and '.join(absent)} too.")
    subject, condition, value = columns = [
        sheet.column(name or "", flag) for flag, name in flags.items()
    ]
    if len(set(columns)) < 3:
        raise InputError("--id, --condition and --value must be three different columns.")
    codes = {key(code) for code in sheet.given.na}
    measured = np.array(
        [not is_gap(cell) and key(cell) not in codes for cell in sheet.cells(value)], bool
    )
    written = _subjects(sheet, condition, measured)
    spelling = {
        key(label): label
        for label in sorted({w for w, m in zip(written, measured, strict=True) if m}, reverse=True)
    }
    wanted = [
        None if name is None else spelling.get(key(name), name) for name in (chosen.x, chosen.y)
    ]
    levels = choose_conditions([spelling[level] for level in sorted(spelling)], *wanted)
    if wanted == [None, None] and GUESSED_ENCODING in sheet.notes and not _order_is_ascii(levels):
        raise InputError(
            "It is not UTF-8, so the sorted order of its conditions, which read as "
            f"{levels[0]!r} and {levels[1]!r}, is uncertain. Name its code page with "
            "--encoding, or a condition with --x."
        )
    conditions = np.array([spelling.get(key(label), "") for label in written], object)
    used = measured & np.isin(conditions, levels)
    values = np.full(len(used), np.nan)
    values[used] = sheet.values(
        [value], [row for row, use in zip(sheet.rows, used, strict=True) if use]
    )[:, 0]
    sheet.ignored.update(f"of the condition {other!r}" for other in conditions[measured & ~used])
    sheet.ignored["without a value"] = int((~measured | (used & np.isnan(values))).sum())
    used &= ~np.isnan(values)
    subjects = np.array(_subjects(sheet, subject, used), object)
    for level in levels:
        _require_once(
            sheet,
            list(subjects),
            used & (conditions == level),
            f", with two values under {level!r}.",
        )
    names = _unify([list(subjects[used & (conditions == level)]) for level in levels], sheet.notes)
    table = {
        "subject": [names[s] for s in subjects[used]],
        "condition": conditions[used],
        "value": values[used],
    }
    return _loaded(*from_long(table, x=levels[0], y=levels[1]), sheet)


def read_file(path: str, given: Format, chosen: Columns) -> Loaded:
    is_long = chosen.condition is not None or chosen.value is not None
    wanted = (chosen.subject, chosen.condition, chosen.value) if is_long else (chosen.x, chosen.y)
    with _naming(path):
        sheet = Sheet(read_grid(path, given), given, [name for name in wanted if name is not None])
        return _read_long(sheet, chosen) if is_long else _read_wide(sheet, chosen)


def _subject_column(sheet: Sheet, name: str | None) -> int:
    if name is not None:
        return sheet.column(name, "--id")
    cells = [cell for cell in sheet.cells(0) if not is_gap(cell)]
    if _IDENTIFIER.fullmatch(key(sheet.names[0])) or 2 * sum(map(is_number, cells)) < len(cells):
        return 0
    raise InputError(
        f"Its first column, {sheet.label(0)!r}, may be a feature or name the subjects. Give the "
        "subjects' column with --id, or add --by-position to pair the two tables row by row."
    )


def _feature_table(sheet: Sheet, subject: str | None, by_position: bool) -> pd.DataFrame:
    index = None if by_position and subject is None else _subject_column(sheet, subject)
    columns = [
        c
        for c in range(len(sheet.names))
        if c != index and (sheet.names[c] or any(cell != "" for cell in sheet.cells(c)))
    ]
    if not columns:
        raise InputError("It has no feature columns.")
    labels = pd.Index([sheet.label(column) for column in columns])
    if labels.has_duplicates:
        raise InputError(f"More than one column is named {labels[labels.duplicated()][0]!r}.")
    frame = pd.DataFrame(sheet.values(columns), columns=labels)
    if index is None or by_position:
        return frame
    filled = frame.notna().any(axis=1).to_numpy()
    sheet.ignored["without a value"] = int((~filled).sum())
    subjects = _subjects(sheet, index, filled)
    _require_once(sheet, subjects, filled, ".")
    return frame.set_axis(subjects)[filled]


def read_feature_files(
    paths: Sequence[str], given: Format, subject: str | None, by_position: bool
) -> Loaded:
    sheets, frames = [], []
    for path in paths:
        with _naming(path):
            sheets.append(Sheet(read_grid(path, given), given))
            frames.append(_feature_table(sheets[-1], subject, by_position))
    if by_position and len(frames[0]) != len(frames[1]):
        raise InputError(
            f"--by-position needs equally many rows, not {len(frames[0])} and {len(frames[1])}."
        )
    features = _unify([list(frame.columns) for frame in frames], sheets[0].notes)
    of_x = {features[name]: name for name in frames[0].columns}
    frames[1] = frames[1].rename(columns=lambda name: of_x.get(features[name], name))
    if not by_position:
        subjects = _unify([list(frame.index) for frame in frames], sheets[0].notes)
        frames = [frame.rename(index=subjects) for frame in frames]
        if frames[0].index.intersection(frames[1].index).empty:
            sheets[0].notes.append("no subject is in both tables, so there are no pairs")
    return _loaded(frames[0], frames[1], *sheets)
