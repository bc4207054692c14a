"""The column of --between: each subject's group, and the reference."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cells.cell_values import (
    IDENTIFIER,
    is_missing_code,
    key,
    means_missing,
    read_number,
)
from pairperm._files.cells.missing_codes import warn_of_codes_as_groups
from pairperm._files.cells.table import EMPTY, Labels, Table
from pairperm._files.layouts.choice import Choice
from pairperm._files.layouts.conditions import as_levels, level_named
from pairperm._files.layouts.subjects import subjects_of
from pairperm._frames.groups import choose_reference, warn_of_no_group


@dataclass(frozen=True)
class Arms:
    labels: Labels
    rows: np.ndarray  # the number in the file of each of the labels
    reference: int
    others: list[int]
    column: int

    def of_rows(self, table: Table, rows: np.ndarray) -> np.ndarray:
        return self.labels.codes[np.searchsorted(self.rows, table.rows[rows])]

    def of_subjects(
        self,
        table: Table,
        names: list[str],
        codes: Sequence[np.ndarray],
        rows: Sequence[np.ndarray],
    ) -> np.ndarray:
        """Return each subject's group, in the order of the codes of x and y."""
        subjects, places = np.concatenate(codes), np.concatenate(rows)
        _, first, which = np.unique(subjects, return_index=True, return_inverse=True)
        groups = self.of_rows(table, places)
        for at in np.flatnonzero(groups != groups[first][which])[:1]:
            one, other = (
                f"{self.labels.names[groups[n]]!r} in row {table.rows[places[n]]}"
                for n in (first[which[at]], at)
            )
            raise InputError(
                f"Subject {names[subjects[at]]!r} is in two groups: {one}, and {other}. If each "
                "group numbers its own subjects, put "
                f"--id {shlex.quote(table.label(self.column))} before the --id that you have."
            )
        return groups[first]


def _without_missing(table: Table, column: int) -> Labels:
    written = table.labels(column)
    # These mark a missing value among numbers, but they are good names for a treatment.
    untreated = {"none", "nil", *["-"] * ("+" in written.names)}
    absent = [
        n
        for n in written.names[1:]
        if is_missing_code(n, table.given.na) or (means_missing(n) and key(n) not in untreated)
    ]
    if absent:
        table.notes.append(f"read as no group: {', '.join(map(repr, absent))}")
    names = [name for name in written.names if name not in absent]
    places = {name: code for code, name in enumerate(names)}
    return Labels(np.array([places.get(n, EMPTY) for n in written.names])[written.codes], names)


def _filled(groups: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Fill in each subject's group, which may be written in only one of its rows."""
    least, most = np.full(subjects.max() + 1, groups.max()), np.zeros(subjects.max() + 1, int)
    np.minimum.at(least, subjects[groups > 0], groups[groups > 0])
    np.maximum.at(most, subjects, groups)
    is_known = (groups == EMPTY) & (subjects != EMPTY) & (least == most)[subjects]
    return np.where(is_known, most[subjects], groups)


def read_arms(table: Table, chosen: Choice, subject: list[int], taken: set[int]) -> Arms | None:
    """Read the groups, and leave out the rows that have none."""
    if chosen.between is None:
        return None
    if (column := table.column(chosen.between, "--between")) in taken or [column] == subject:
        raise InputError(f"--between needs a column of its own, not {table.label(column)!r}.")
    table.leave_out(table.is_blank, "empty")
    groups, names = as_levels(table, column, _without_missing(table, column))
    subjects = subjects_of(table, subject).codes if subject else np.arange(1, len(table) + 1)
    groups = _filled(groups, subjects) if len(table) else groups
    levels = [names[code] for code in np.unique(groups[groups > 0])]
    if not table.value_labels.get(column) and column not in table.orders:
        numbers = {name: read_number(name).point for name in levels}
        levels.sort(key=lambda name: 0 if None in numbers.values() else numbers[name] or 0)
    if len(levels) > max(2, len(np.unique(subjects)) // 2):
        raise InputError(
            f"--between: {table.label(column)!r} has {len(levels):,} different values, so most "
            "groups would be one subject."
        )
    reference = choose_reference(levels, level_named(table, column, levels, chosen.reference))
    warn_of_codes_as_groups(levels)
    warn_of_no_group(len(np.unique(subjects[groups == EMPTY])))
    others = [names.index(level) for level in levels if level != reference]
    arms = Arms(Labels(groups, names), table.rows, names.index(reference), others, column)
    table.leave_out(groups == EMPTY, "without a group")
    return arms


def hint_of_groups(table: Table, by: list[int], subject: list[int]) -> list[str]:
    """Suggest --between for each column of --by in which every subject has one level."""
    named = [
        c for c in table.used[:50] if IDENTIFIER.fullmatch(key(table.names[c])) and c not in by
    ]
    columns = subject or named[:1]
    subjects = subjects_of(table, columns).codes if columns else np.arange(len(table))
    hints = []
    for column in by:
        levels = table.labels(column).codes
        both = subjects.astype(np.int64) * (levels.max() + 1) + levels
        if np.ptp(levels) and len(np.unique(both)) == len(np.unique(subjects)):
            hints.append(
                f"--by tests each level of {table.label(column)!r} separately, which does not show "
                "that they differ. To compare their changes, use "
                f"--between {shlex.quote(table.label(column))}."
            )
    return hints
