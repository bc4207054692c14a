"""Comparisons from a wide table, which has a column for each measurement."""

import itertools
from collections.abc import Iterator

import numpy as np

from pairperm._analysis.diagnostics.dropout import MOST_VISITS
from pairperm._errors import InputError
from pairperm._files.cells.table import Table
from pairperm._files.cells.value_labels import read_scales, reconcile
from pairperm._files.layouts.choice import (
    LONG_HINT,
    Choice,
    choose_columns,
    is_surely_subjects,
    visits,
)
from pairperm._files.layouts.comparisons import Comparison
from pairperm._files.layouts.imputed_rows import warn_of_imputed
from pairperm._files.layouts.repeats import refuse_staggered, warn_of_repeats
from pairperm._files.layouts.strata import Roles, strata_of, stratum_of_rows
from pairperm._files.layouts.subjects import (
    by_subject,
    of_the_subjects,
    require_once,
    subjects_in_every_row,
)


def _values_of(table: Table, spans: list[list[int]]) -> np.ndarray:
    """Return a column of values for each span, which is the mean if the span has replicates."""
    values, scales = read_scales(table, [column for span in spans for column in span])
    for scale in scales[1:]:
        reconcile(scales[0], scale, table.notes)
    if values.shape[1] == len(spans):
        return values
    parts = np.split(values, np.cumsum(list(map(len, spans)))[:-1], axis=1)
    with np.errstate(invalid="ignore"):
        means = [np.nansum(part, axis=1) / np.sum(~np.isnan(part), axis=1) for part in parts]
    table.notes.append(f"means of {' and '.join(str(len(one)) for one in spans)} replicate columns")
    return np.column_stack(means)


def _other_visits(table: Table, taken: set[int]) -> dict[str, np.ndarray]:
    """Read every further column of numbers as a visit, since names do not tell."""
    columns = [column for column in table.with_numbers if column not in taken][:MOST_VISITS]
    return {
        table.label(c): table.numbers_in(c) for c in columns if not is_surely_subjects(table, c)
    }


def read_wide(table: Table, chosen: Choice, roles: Roles) -> Iterator[Comparison]:
    taken, arms = {*roles.by, *roles.filtered}, roles.arms
    with_roles = {*taken, *roles.between, *roles.subject}
    pairs = [choose_columns(table, one, with_roles) for one in visits(table, chosen, with_roles)]
    spans = {span[0]: span for pair in pairs for span in pair}
    if set(roles.between) & spans.keys():
        raise InputError("--between needs a column of its own, not that of x or y.")
    every, tested = _values_of(table, list(spans.values())), set().union(*spans.values())
    if (empty := np.isnan(every).all(axis=1)).any():
        table.leave_out(empty, "without a value")
        every = every[~empty]
    warn_of_imputed(table, taken | tested)
    strata = list(strata_of(table, roles.by))
    measured = dict(zip(spans, every.T, strict=True))
    columns = [
        ((table.label(x[0]), table.label(y[0])), np.column_stack((measured[x[0]], measured[y[0]])))
        for x, y in pairs
    ]
    subjects = subjects_in_every_row(table, roles.subject) if roles.subject else None
    if subjects is None:
        numbers = stratum_of_rows(strata)
        for _, values in columns:
            refuse_staggered(table, {*roles.by, *roles.between, *tested}, values, numbers)
        warn_of_repeats(table, {*roles.by, *tested}, every, numbers)
    all_visits = {}
    if chosen.checks_dropout and np.isnan(every).any():
        all_visits = {table.label(column): values for column, values in measured.items()}
        all_visits |= _other_visits(table, with_roles | tested)
    for (stratum, rows), (names, values) in itertools.product(strata, columns):
        others = {name: own[rows] for name, own in all_visits.items() if name not in names}
        if subjects is None:
            groups = arms.of_rows(table, rows) if arms else None
            yield Comparison(stratum, names, None, values[rows, 0], values[rows, 1], others, groups)
            continue
        own = [rows[~np.isnan(values[rows, side])] for side in (0, 1)]
        codes = [subjects.codes[some] for some in own]
        groups = arms.of_subjects(table, subjects.names, codes, own) if arms else None
        for some in own:
            remedy = "If the ids start again in each site or group, give --id for that column too."
            require_once(table, subjects, some, f". {LONG_HINT} {remedy}")
        found, x, y = by_subject(codes, [values[own[0], 0], values[own[1], 1]])
        others = {
            name: of_the_subjects(found, subjects.codes[rows][~np.isnan(one)], one[~np.isnan(one)])
            for name, one in others.items()
        }
        yield Comparison(stratum, names, found, x, y, others, groups)
