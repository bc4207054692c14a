"""x and y from one table, wide or long, as one comparison or several."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cell_values import is_gap, key
from pairperm._files.choice import LONG_HINT, Choice, choose_columns, filtered_columns, keep_where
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

MAX_COMPARED_VALUES = 200_000_000


class _Comparison(NamedTuple):
    group: tuple[str, ...]  # its level of each --by column
    names: tuple[str, str]
    subjects: np.ndarray | None
    x: np.ndarray
    y: np.ndarray


def _groups(table: Table, columns: list[int]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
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


def _wide(table: Table, chosen: Choice, by: list[int]) -> Iterator[_Comparison]:
    subject = None if chosen.subject is None else table.column(chosen.subject, "--id")
    taken = {*by, *filtered_columns(table, chosen)}
    spans = choose_columns(table, chosen, taken | ({subject} if subject is not None else set()))
    values, scales = read_scales(table, [column for span in spans for column in span])
    for scale in scales[1:]:
        reconcile(scales[0], scale, table.notes)
    if values.shape[1] > 2:
        parts = np.split(values, [len(spans[0])], axis=1)
        with np.errstate(invalid="ignore"):
            means = [np.nansum(part, axis=1) / np.sum(~np.isnan(part), axis=1) for part in parts]
        values = np.column_stack(means)
        table.notes.append(f"means of {len(spans[0])} and {len(spans[1])} replicate columns")
    if (empty := np.isnan(values).all(axis=1)).any():
        table.leave_out(empty, "without a value")
        values = values[~empty]
    warn_of_imputed(table, {*taken, *spans[0], *spans[1]})
    names = (table.label(spans[0][0]), table.label(spans[1][0]))
    if subject is None:
        groups, numbers = list(_groups(table, by)), np.zeros(len(table), np.int32)
        for number, (_, rows) in enumerate(groups):
            numbers[rows] = number
        _refuse_staggered(table, {*by, *spans[0], *spans[1]}, values, numbers)
        for group, rows in groups:
            yield _Comparison(group, names, None, values[rows, 0], values[rows, 1])
        return
    subjects = labels_in_every_row(table, subject)
    for group, rows in _groups(table, by):
        arms = [rows[~np.isnan(values[rows, arm])] for arm in (0, 1)]
        for own in arms:
            require_once(table, subjects, own, f". {LONG_HINT}")
        found = by_subject(
            [subjects.codes[own] for own in arms], [values[arms[0], 0], values[arms[1], 1]]
        )
        yield _Comparison(group, names, *found)


def _leave_out_gaps(table: Table, column: int) -> None:
    codes, own = {key(code) for code in table.given.na}, table.codes[:, column]
    texts = np.unique(own[own >= EMPTY]).tolist()
    gaps = [code for code in texts if is_gap(table.texts[code]) or key(table.texts[code]) in codes]
    table.leave_out(np.isin(own, gaps), "without a value")


def _long(table: Table, chosen: Choice, by: list[int]) -> Iterator[_Comparison]:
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
    for group, rows in _groups(table, by):
        for names in pairs:
            arms = [rows[levels.codes[rows] == levels.names.index(name)] for name in names]
            for own, name in zip(arms, names, strict=True):
                cure = "If other columns tell them apart, add --where or --by."
                require_once(table, subjects, own, f", with two values under {name!r}. {cure}")
            x, y = (subjects.codes[own] for own in arms)
            codes = [x, respelled(x, y, subjects.names, table.notes)]
            yield _Comparison(group, names, *by_subject(codes, [values[own] for own in arms]))


def _together(table: Table, by: list[int], found: list[_Comparison]) -> Loaded:
    width = max(len(one.x) for one in found)
    if 2 * width * len(found) > MAX_COMPARED_VALUES:
        raise InputError(
            f"{len(found):,} comparisons of up to {width:,} subjects are past the limit of "
            f"{MAX_COMPARED_VALUES:,} values. Take fewer at a time with --where."
        )
    arms = np.full((2, len(found), width), np.nan)
    for row, one in enumerate(found):
        arms[:, row, : len(one.x)] = one.x, one.y
    design = {table.label(c): [one.group[n] for one in found] for n, c in enumerate(by)}
    design = {f"by_{name}" if name in ("x", "y") else name: own for name, own in design.items()}
    design |= {name: [one.names[n] for one in found] for n, name in enumerate("xy")}
    varies = len({one.names for one in found}) > 1
    labels = [", ".join((*one.group, *[" − ".join(one.names)] * varies)) for one in found]
    first = found[0].subjects
    same = all(first is not None and np.array_equal(one.subjects, first) for one in found)  # type: ignore[arg-type]
    loaded = Loaded.of(list(arms), ("x", "y") if varies else found[0].names, [table], labels)
    return replace(loaded, design=design, same_subjects=same)


def read_file(path: str, given: Format, chosen: Choice) -> Loaded:
    is_long = chosen.condition is not None or chosen.value is not None
    wanted = (chosen.subject, chosen.condition, chosen.value) if is_long else (chosen.x, chosen.y)
    with naming(path):
        table = read_table(path, given, [name for name in wanted if name is not None])
        keep_where(table, chosen.where)
        by = [table.column(name, "--by") for name in dict.fromkeys(chosen.by)]
        found = list((_long if is_long else _wide)(table, chosen, by))
        if by or len(found) > 1:
            loaded = _together(table, by, found)
        else:
            loaded = Loaded.of((found[0].x, found[0].y), found[0].names, [table])
    if is_long:
        warn_if_no_pairs(loaded.observations.x, loaded.observations.y)
    return loaded
