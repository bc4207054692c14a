"""x and y from one table, wide or long, as one comparison or several."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pairperm._errors import InputError
from pairperm._files.between import Arms, hint_of_groups, read_arms
from pairperm._files.cell_values import is_gap, key
from pairperm._files.choice import (
    LONG_HINT,
    Choice,
    choose_columns,
    filtered_columns,
    keep_where,
    visits,
)
from pairperm._files.comparisons import Comparison, together
from pairperm._files.conditions import comparisons, levels_of, naturally
from pairperm._files.formats import naming, read_table
from pairperm._files.hidden_gaps import leave_out_controls, warn_of_imputed
from pairperm._files.loaded import Loaded
from pairperm._files.rows import Format
from pairperm._files.subjects import (
    IDENTIFIER,
    by_subject,
    labels_in_every_row,
    require_once,
    respelled,
    warn_if_no_pairs,
)
from pairperm._files.table import EMPTY, Labels, Table
from pairperm._files.value_labels import read_scales, reconcile


def _strata(table: Table, columns: list[int]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Each combination of levels that occurs, with its rows."""
    if not len(table):
        raise InputError("Nothing usable: it has no values.")
    if not columns:
        yield (), np.arange(len(table))
        return
    factors = [levels_of(table, column) for column in columns]
    order = np.lexsort([factor.codes for factor in factors])
    changes = np.any([np.diff(factor.codes[order]) for factor in factors], axis=0)
    groups = {
        tuple(f.at(rows[0]) for f in factors): rows
        for rows in np.split(order, np.flatnonzero(changes) + 1)
    }
    yield from sorted(groups.items(), key=lambda group: list(map(naturally, group[0])))


def _refuse_staggered(
    table: Table, taken: set[int], values: np.ndarray, groups: np.ndarray
) -> None:
    """Equal labels in rows with only x and only y may be one subject, or two groups' numbering."""
    alone = [np.isnan(values[:, 1 - arm]) for arm in (0, 1)]
    others = [column for column in table.used[:50] if column not in taken]
    for column in others if alone[0].any() and alone[1].any() else ():
        is_named = IDENTIFIER.fullmatch(key(table.names[column]))
        if not is_named and not np.all(alone[0] | alone[1]):
            continue
        labels = table.labels(column)
        codes = labels.codes + groups * np.int64(len(labels.names))
        is_labelled = labels.codes != EMPTY
        x, y = (codes[own & is_labelled] for own in alone)
        arms = (np.sort(codes[is_labelled & ~np.isnan(own)]) for own in values.T)
        shared = np.intersect1d(x, y) % len(labels.names)
        is_unique = len(shared) and all(np.diff(own).all() for own in arms)
        is_label = is_named or not table.has_numbers(column)
        if is_unique and is_label and len(shared) > (0 if is_named else 2):
            raise InputError(
                f"{labels.names[shared[0]]!r} has its x and its y in different rows. If such rows "
                f"are one subject, add --id {table.label(column)!r}. If not, give each subject a "
                "label of its own."
            )


def _values_of(table: Table, spans: list[list[int]]) -> np.ndarray:
    """A column for each span, which is the mean if it has replicates."""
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


def _wide(
    table: Table, chosen: Choice, by: list[int], subject: int | None, arms: Arms | None
) -> Iterator[Comparison]:
    taken = {*by, *filtered_columns(table, chosen)}
    between = [] if chosen.between is None else [table.column(chosen.between, "--between")]
    others = {*taken, *between, *([] if subject is None else [subject])}
    pairs = [choose_columns(table, one, others) for one in visits(table, chosen, others)]
    spans = {span[0]: span for pair in pairs for span in pair}
    if set(between) & spans.keys():
        raise InputError("--between needs a column of its own, not that of x or y.")
    every, tested = _values_of(table, list(spans.values())), set().union(*spans.values())
    if (empty := np.isnan(every).all(axis=1)).any():
        table.leave_out(empty, "without a value")
        every = every[~empty]
    warn_of_imputed(table, taken | tested)
    strata, numbers = list(_strata(table, by)), np.zeros(len(table), np.int32)
    for number, (_, rows) in enumerate(strata):
        numbers[rows] = number
    columns = [
        (
            (table.label(x[0]), table.label(y[0])),
            every[:, [list(spans).index(x[0]), list(spans).index(y[0])]],
        )
        for x, y in pairs
    ]
    for _, values in columns if subject is None else ():
        _refuse_staggered(table, {*by, *between, *tested}, values, numbers)
    subjects = None if subject is None else labels_in_every_row(table, subject)
    for (stratum, rows), (names, values) in itertools.product(strata, columns):
        if subjects is None:
            groups = arms.of_rows(table, rows) if arms else None
            yield Comparison(stratum, names, None, values[rows, 0], values[rows, 1], groups)
            continue
        own = [rows[~np.isnan(values[rows, arm])] for arm in (0, 1)]
        codes = [subjects.codes[some] for some in own]
        groups = arms.of_subjects(table, subjects.names, codes, own) if arms else None
        for some in own:
            require_once(table, subjects, some, f". {LONG_HINT}")
        found, x, y = by_subject(codes, [values[own[0], 0], values[own[1], 1]])
        yield Comparison(stratum, names, found, x, y, groups)


def _leave_out_gaps(table: Table, column: int) -> None:
    codes, own = {key(code) for code in table.given.na}, table.codes[:, column]
    texts = np.unique(own[own >= EMPTY]).tolist()
    gaps = [code for code in texts if is_gap(table.texts[code]) or key(table.texts[code]) in codes]
    table.leave_out(np.isin(own, gaps), "without a value")


def _long(table: Table, chosen: Choice, by: list[int], arms: Arms | None) -> Iterator[Comparison]:
    flags = {"--id": chosen.subject, "--condition": chosen.condition, "--value": chosen.value}
    if absent := [flag for flag, name in flags.items() if name is None]:
        raise InputError(f"A long table needs {' and '.join(absent)} too.")
    subject, condition, value = (table.column(name or "", flag) for flag, name in flags.items())
    if len({subject, condition, value, *by}) < 3 + len(by):
        raise InputError("--id, --condition, --value and --by must be different columns.")
    _leave_out_gaps(table, value)
    leave_out_controls(table, subject, condition)
    levels = levels_of(table, condition)
    pairs = comparisons(table, condition, levels.names[1:], chosen)
    used = np.isin(levels.codes, [levels.names.index(name) for both in pairs for name in both])
    for code, count in zip(*np.unique(levels.codes[~used], return_counts=True), strict=True):
        table.ignored[f"of the condition {levels.names[code]!r}"] = int(count)
    table.keep(used)
    [values] = read_scales(table, [value])[0].T
    table.leave_out(np.isnan(values), "without a value")
    levels, values = (
        Labels(levels.codes[used][~np.isnan(values)], levels.names),
        values[~np.isnan(values)],
    )
    warn_of_imputed(table, {condition, value, *by, *filtered_columns(table, chosen)})
    subjects = labels_in_every_row(table, subject)
    for (stratum, rows), names in itertools.product(_strata(table, by), pairs):
        own = [rows[levels.codes[rows] == levels.names.index(name)] for name in names]
        x, y = (subjects.codes[some] for some in own)
        codes = [x, respelled(x, y, subjects.names, table.notes)]
        groups = arms.of_subjects(table, subjects.names, codes, own) if arms else None
        for some, name in zip(own, names, strict=True):
            cure = "If other columns tell them apart, add --where or --by."
            require_once(table, subjects, some, f", with two values under {name!r}. {cure}")
        found, x, y = by_subject(codes, [values[some] for some in own])
        yield Comparison(stratum, names, found, x, y, groups)


def read_file(path: str, given: Format, chosen: Choice) -> Loaded:
    is_long = chosen.condition is not None or chosen.value is not None
    wanted = (chosen.subject, chosen.condition, chosen.value) if is_long else (chosen.x, chosen.y)
    with naming(path):
        table = read_table(path, given, [n for n in (*wanted, chosen.between) if n is not None])
        keep_where(table, chosen.where)
        by = [table.column(name, "--by") for name in dict.fromkeys(chosen.by)]
        subject = None if chosen.subject is None else table.column(chosen.subject, "--id")
        roles = {"--condition": chosen.condition, "--value": chosen.value}
        taken = {
            table.column(name, flag) for flag, name in roles.items() if name and chosen.between
        }
        arms = read_arms(table, chosen, subject, {*by, *taken})
        found = list(
            _long(table, chosen, by, arms) if is_long else _wide(table, chosen, by, subject, arms)
        )
        loaded = together(found, [table], chosen, arms, list(map(table.label, by)))
    if is_long:
        warn_if_no_pairs(loaded.observations.x, loaded.observations.y)
    return loaded if arms or not by else replace(loaded, hints=hint_of_groups(table, by, subject))
