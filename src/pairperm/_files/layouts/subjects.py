"""Matching the subjects, or the features, of x with those of y."""

import re
from collections.abc import Sequence

import numpy as np

from pairperm._errors import InputError, warn
from pairperm._files.cells.cell_values import key
from pairperm._files.cells.table import EMPTY, Labels, Table

_JOINT = " / "


def labels_in_every_row(table: Table, column: int, remedy: str = "") -> Labels:
    labels = table.labels(column)
    if len(empty := np.flatnonzero(labels.codes == EMPTY)):
        raise InputError(
            f"Row {table.rows[empty[0]]} has a value, but its {table.label(column)!r} is empty."
            + remedy
        )
    return labels


def subjects_of(table: Table, columns: Sequence[int]) -> Labels:
    """Join the labels of the columns that identify a subject. If one is empty, all are."""
    subjects = table.labels(columns[0])
    for more in map(table.labels, columns[1:]):
        is_whole = (subjects.codes != EMPTY) & (more.codes != EMPTY)
        both = (subjects.codes.astype(np.int64) * len(more.names) + more.codes) * is_whole
        distinct, codes = np.unique(np.append(EMPTY, both), return_inverse=True)
        parts = (divmod(code, len(more.names)) for code in distinct[1:].tolist())
        names = [f"{subjects.names[first]}{_JOINT}{more.names[last]}" for first, last in parts]
        subjects = Labels(codes[1:], ["", *names])
    return subjects


def subjects_in_every_row(table: Table, columns: Sequence[int]) -> Labels:
    each = [labels_in_every_row(table, column) for column in columns]
    return each[0] if len(each) == 1 else subjects_of(table, columns)


def require_once(table: Table, subjects: Labels, rows: np.ndarray, ending: str) -> None:
    codes = subjects.codes[rows]
    if len(twice := np.flatnonzero(np.bincount(codes)[codes] > 1)):
        first, second = rows[codes == codes[twice[0]]][:2]
        raise InputError(
            f"Subject {subjects.at(first)!r} is in both rows {table.rows[first]} and "
            f"{table.rows[second]}{ending}"
        )


def _loose(label: str) -> str:
    parts = key(label).split(_JOINT)
    return _JOINT.join(re.sub(r"^0*(\d+)(\.0+)?$", r"\1", part) for part in parts)


def respelled(
    first: np.ndarray, second: np.ndarray, names: Sequence[str], notes: list[str]
) -> np.ndarray:
    """Return the second codes, with p1 taken for P1 and 07 for 7, unless x or y has both forms."""
    lonely = [
        np.setdiff1d(own, other).tolist() for own, other in ((first, second), (second, first))
    ]
    known = {_loose(names[code]): code for code in lonely[0]} if lonely[1] else {}
    matches = {code: known[text] for code in lonely[1] if (text := _loose(names[code])) in known}
    conditions = (set(codes.tolist()) for codes in (first, second))
    if not matches or any(
        len({_loose(names[code]) for code in condition}) < len(condition)
        for condition in conditions
    ):
        return second
    example = " with ".join(repr(names[code]) for code in next(iter(matches.items())))
    notes.append(f"{len(matches)} labels matched despite case or leading zeros, as {example}")
    codes = np.arange(len(names))
    codes[list(matches)] = list(matches.values())
    return codes[second]


def numbered(first: Sequence[str], second: Sequence[str], notes: list[str]) -> list[np.ndarray]:
    """Give codes to the labels of two tables, which are equal where the labels mean the same."""
    known: dict[str, int] = {}
    x, y = (
        np.array([known.setdefault(n, len(known)) for n in own], int) for own in (first, second)
    )
    return [x, respelled(x, y, list(known), notes)]


def by_subject(codes: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the subjects, and x and y with one row for each. `values` have a row for each code."""
    subjects = np.union1d(*codes)
    return [subjects, *(of_the_subjects(subjects, *own) for own in zip(codes, values, strict=True))]


def of_the_subjects(subjects: np.ndarray, codes: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return a row of `values` for each of the sorted subjects, with NaN if it has none."""
    found, own = np.full((len(subjects), *values.shape[1:]), np.nan), np.isin(codes, subjects)
    found[np.searchsorted(subjects, codes[own])] = values if own.all() else values[own]
    return found


def warn_if_no_pairs(x: np.ndarray, y: np.ndarray) -> None:
    has_x, has_y = ~np.isnan(x), ~np.isnan(y)
    if has_x.any() and has_y.any() and not (has_x & has_y).any():
        warn(
            "No subject's label has both x and y, so there are no pairs. If subjects were "
            "measured twice, --id must name a column that is the same both times."
        )
