"""Comparisons from a long table, which has a row for each measurement."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from pairperm._analysis.diagnostics.dropout import MOST_VISITS
from pairperm._errors import InputError, warn
from pairperm._files.cells.cell_values import key, means_missing
from pairperm._files.cells.table import EMPTY, Labels, Table
from pairperm._files.cells.value_labels import read_scales
from pairperm._files.layouts.choice import Choice
from pairperm._files.layouts.comparisons import Comparison
from pairperm._files.layouts.conditions import comparisons, level_named, levels_of
from pairperm._files.layouts.imputed_rows import leave_out_controls, warn_of_imputed
from pairperm._files.layouts.strata import Roles, strata_of, stratum_of_rows
from pairperm._files.layouts.subjects import (
    by_subject,
    of_the_subjects,
    require_once,
    respelled,
    subjects_in_every_row,
    subjects_of,
)

_GENERIC_VALUE = re.compile(r"values?|val|aval|result|measurement|score|[a-z]{2}(stresn|orres)|y")
_PARAMETER = re.compile(
    r"param(cd|eter)?|([a-z]{2})?test(cd)?|variable|measure|outcome|endpoint|analyte"
)


def _leave_out_missing(table: Table, column: int) -> None:
    codes, own = {key(code) for code in table.given.na}, table.codes[:, column]
    texts = np.unique(own[own >= EMPTY]).tolist()
    absent = [
        code
        for code in texts
        if means_missing(table.texts[code]) or key(table.texts[code]) in codes
    ]
    table.leave_out(np.isin(own, absent), "without a value")


def outcome_of(table: Table, value: int, by: list[int]) -> str | None:
    """Name what was measured. Beside a column called value, that of the parameters does so."""
    if _GENERIC_VALUE.fullmatch(key(table.names[value])):
        for column in (c for c in table.used if _PARAMETER.fullmatch(key(table.names[c]))):
            if column in by:  # each comparison's own label names it
                return None
            if len(names := table.labels(column).names) == 2:
                return names[1]
    return table.names[value] or None


def _baseline_column(table: Table, chosen: Choice, condition: int, taken: set[int]) -> int | None:
    """Return the column that --baseline or --y names, unless a condition has that name."""
    if (name := chosen.baseline or chosen.y) is None:
        return None
    levels = table.labels(condition).names
    is_column = any(
        key(name) in (key(table.label(c)), f"#{c + 1}") for c in table.used if c not in taken
    )
    if is_column and level_named(table, condition, levels, name) not in levels:
        return table.column(name, "--baseline")
    return None


def _add_baseline_rows(
    table: Table, roles: Roles, columns: tuple[int, int, int], is_named: bool
) -> None:
    """Give each subject a row for the baseline, which ADaM repeats as a column in all its rows.

    `columns` hold the baseline, the condition and the value. `is_named` tells that the user has
    named the visits to compare.
    """
    column, condition, value = columns
    [baselines] = read_scales(table, [column])[0].T
    table.leave_out(np.isnan(baselines) & (table.codes[:, value] == EMPTY), "without a value")
    baselines, subjects = read_scales(table, [column])[0][:, 0], subjects_of(table, roles.subject)
    owners = subjects.codes + stratum_of_rows(list(strata_of(table, roles.by))) * len(
        subjects.names
    )
    rows = np.flatnonzero(~np.isnan(baselines))
    _, first, which = np.unique(owners[rows], return_index=True, return_inverse=True)
    for at in np.flatnonzero(baselines[rows] != baselines[rows[first]][which])[:1]:
        one, other = (
            f"{baselines[n]:g} in row {table.rows[n]}" for n in rows[[first[which[at]], at]]
        )
        raise InputError(
            f"Subject {subjects.at(rows[at])!r} has two values of {table.label(column)!r}: {one}, "
            f"and {other}. A baseline is the same in all rows of a subject. If other columns tell "
            "them apart, add --where, --by or a further --id."
        )
    if condition in roles.filtered:
        warn(
            f"--where chooses rows by {table.label(condition)!r}, which also leaves out the "
            "baseline of every subject that missed the visit. Choose the visit with --x instead."
        )
    # ADaM also has rows for the baseline's own visit, which is no visit to compare it with.
    visits, values = table.labels(condition).codes, table.numbers_in(value)
    differs = np.bincount(visits, np.abs(values - baselines) > 0) > 0
    is_copy = ~differs & (np.bincount(visits, values == baselines) > 1)
    kept = {column: column for column in (*roles.subject, *roles.by)}
    table.append_copies(rows[first], kept | {value: column}, {condition: table.label(column)})
    table.notes.append(f"the baseline is the column {table.label(column)!r}")
    if differs.any() and not is_named:
        repeated = np.append(is_copy[visits], np.zeros(len(first), bool))
        table.leave_out(repeated, "repeating the baseline")


class _EveryVisit:
    """The values of all visits, before the rows of those that are not compared are left out."""

    def __init__(self, table: Table, roles: Roles, levels: Labels, value: int) -> None:
        self._owners = subjects_of(table, roles.subject).codes.astype(np.int64)
        for labels in map(table.labels, roles.by):
            spellings = np.unique(list(map(key, labels.names)), return_inverse=True)[1]
            both = self._owners * len(labels.names) + spellings[labels.codes]
            self._owners = np.unique(both, return_inverse=True)[1]
        values, subjects = table.numbers_in(value), np.arange(self._owners.max() + 1)
        self._visits = {}
        for code, name in enumerate(levels.names[1 : MOST_VISITS + 1], 1):
            rows = (levels.codes == code) & ~np.isnan(values)
            self._visits[name] = of_the_subjects(subjects, self._owners[rows], values[rows])

    def beside(self, rows: np.ndarray, names: tuple[str, str]) -> dict[str, np.ndarray]:
        """Return the values of the subjects of some rows at all visits but the named ones."""
        owners = self._owners[rows]
        return {name: own[owners] for name, own in self._visits.items() if name not in names}


def read_long(table: Table, chosen: Choice, roles: Roles) -> Iterator[Comparison]:
    flags = {
        "--id": chosen.subject or None,
        "--condition": chosen.condition,
        "--value": chosen.value,
    }
    if absent := [flag for flag, name in flags.items() if name is None]:
        raise InputError(f"A long table needs {' and '.join(absent)} too.")
    condition = table.column(chosen.condition or "", "--condition")
    value, by, arms = table.column(chosen.value or "", "--value"), roles.by, roles.arms
    if (
        len({condition, value, *by}) < 2 + len(by)
        or {condition, value} & {*roles.subject}
        or {*roles.subject} <= {*by}
    ):
        raise InputError("--id, --condition, --value and --by must be different columns.")
    column = _baseline_column(
        table, chosen, condition, {condition, value, *by, *roles.subject, *roles.between}
    )
    if column is not None:
        chosen = chosen.naming_baseline(table.label(column))
        is_named = bool({chosen.x, chosen.y} - {None, table.label(column)})
        _add_baseline_rows(table, roles, (column, condition, value), is_named)
    elif chosen.baseline is not None and arms is None:
        raise InputError("--baseline cannot be used without --between, unless it names a column.")
    _leave_out_missing(table, value)
    leave_out_controls(table, roles.subject, condition)
    levels = levels_of(table, condition, warns=False)
    pairs = comparisons(table, condition, levels.names[1:], chosen)
    used = np.isin(levels.codes, [levels.names.index(name) for both in pairs for name in both])
    for code, count in zip(*np.unique(levels.codes[~used], return_counts=True), strict=True):
        table.ignored[f"of the condition {levels.names[code]!r}"] = int(count)
    every_visit = (
        _EveryVisit(table, roles, levels, value)
        if chosen.checks_dropout and len(levels.names) > 3
        else None
    )
    table.keep(used)
    [values] = read_scales(table, [value])[0].T
    table.leave_out(np.isnan(values), "without a value")
    kept, values = np.flatnonzero(used)[~np.isnan(values)], values[~np.isnan(values)]
    warn_of_imputed(table, {condition, value, *by, *roles.filtered})
    subjects = subjects_in_every_row(table, roles.subject)
    for (stratum, rows), names in itertools.product(strata_of(table, by), pairs):
        own = [rows[levels.codes[kept[rows]] == levels.names.index(name)] for name in names]
        x, y = (subjects.codes[some] for some in own)
        codes = [x, respelled(x, y, subjects.names, table.notes)]
        groups = arms.of_subjects(table, subjects.names, codes, own) if arms else None
        for some, name in zip(own, names, strict=True):
            remedy = "If other columns tell them apart, add --where, --by or a further --id."
            require_once(table, subjects, some, f", with two values under {name!r}. {remedy}")
        found, x, y = by_subject(codes, [values[some] for some in own])
        others = {}
        if every_visit is not None:
            first = np.unique(np.concatenate(codes), return_index=True)[1]
            others = every_visit.beside(kept[np.concatenate(own)[first]], names)
        yield Comparison(stratum, names, found, x, y, others, groups)
