"""x and y from two tables, or from one matrix of features and its sample sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pairperm._analysis.diagnostics.dropout import MOST_VISITS
from pairperm._errors import InputError
from pairperm._files.cells.cell_values import IDENTIFIER, is_number, key, means_missing
from pairperm._files.cells.rows import Format
from pairperm._files.cells.table import Table
from pairperm._files.cells.value_labels import Scale, read_scales, reconcile
from pairperm._files.formats.opening import naming, read_table
from pairperm._files.layouts.between import read_arms
from pairperm._files.layouts.choice import CONDITION, Choice, filtered_columns, keep_where
from pairperm._files.layouts.comparisons import Comparison, together
from pairperm._files.layouts.conditions import comparisons, levels_of
from pairperm._files.layouts.imputed_rows import leave_out_controls, warn_of_imputed
from pairperm._files.layouts.loaded import Loaded
from pairperm._files.layouts.subjects import (
    by_subject,
    labels_in_every_row,
    numbered,
    of_the_subjects,
    require_once,
    respelled,
    subjects_in_every_row,
    subjects_of,
    warn_if_no_pairs,
)

_FEATURE = re.compile(
    r"(gene|probe(set)?|feature|protein|peptide|transcript|mirna|metabolite|compound|analyte|marker|"
    r"lipid|taxon|otu|asv|cpg|variable|ensembl|entrez|uniprot|hgnc|hugo)s?([ _.-]?(gene|id|name|"
    r"symbol))*|symbol|id_ref"
)
_LIKE_A_SUBJECT = re.compile(
    r"(p|pt|pat|patient|s|subj|subject|sample|donor|mouse|animal|case|gsm|srr)[ _.-]?\d+.*|tcga.*"
)
_SUBJECT = re.compile(r"(subject|subj|patient|participant|person|animal|donor|individual|pair).*")


class _Condition(NamedTuple):
    subjects: list[str]
    features: list[str]
    values: np.ndarray  # (subjects, features)
    scales: Sequence[Scale] = ()  # of the features, where those are columns


def _is_text(table: Table, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if not means_missing(cell)]
    return 2 * sum(map(is_number, cells)) < len(cells)


def _feature_column(table: Table) -> int:
    """Find the column that names the features.

    It is the first, unless that only counts or locates them.
    """
    name, first = key(table.names[0]), table.labels(0)
    is_unique = len(first.names) > len(table) - int(table.is_blank.sum())
    counts = "".join(map(first.at, range(min(3, len(table))))) in ("012", "123")
    may_name = _is_text(table, 0) or IDENTIFIER.fullmatch(name)
    if _FEATURE.fullmatch(name) or (may_name and is_unique and not counts):
        return 0
    words = [c for c in [*table.used[1:30], *table.used[30:][-30:]] if _is_text(table, c)]
    named = [column for column in table.used[1:] if _FEATURE.fullmatch(key(table.names[column]))]
    for column in named or (words if len(words) == 1 and not _is_text(table, 0) else []):
        if len(table.labels(column).names) > len(table) / 2:
            table.notes.append(f"the features are named by {table.label(column)!r}")
            return column
    if may_name:
        return 0
    raise InputError(
        f"Its first column, {table.label(0)!r}, holds numbers, and no other seems to name the "
        "features. Call the column that does 'feature'."
    )


def _subject_column(table: Table) -> int:
    name, cells = key(table.names[0]), [cell for cell in table.sample(0) if not means_missing(cell)]
    _refuse_features_in_rows(table, name, [key(cell) for cell in cells])
    if IDENTIFIER.fullmatch(name) or _is_text(table, 0):
        return 0
    raise InputError(
        f"Its first column, {table.label(0)!r}, may be a feature or name the subjects. Give the "
        "subjects' column with --id, or add --by-position to pair the two tables row by row."
    )


def _refuse_features_in_rows(table: Table, name: str, cells: list[str]) -> None:
    across = all(_LIKE_A_SUBJECT.fullmatch(key(other)) for other in table.names[1:])
    down = _SUBJECT.fullmatch(name) or all(
        _LIKE_A_SUBJECT.fullmatch(c) or is_number(c) for c in cells
    )
    named = (c for c in table.used[1:] if _FEATURE.fullmatch(key(table.names[c])))
    if (
        _FEATURE.fullmatch(name)
        or any(_is_text(table, c) for c in named)
        or (across and not down and len(table.names) > 3)
    ):
        raise InputError(
            f"Its rows look like features, and its columns like subjects. If so, add "
            f"--features-in-rows. If its rows are subjects, add --id {table.label(0)!r}."
        )


def _require_distinct(names: list[str], what: str) -> None:
    if len(set(names)) < len(names):
        raise InputError(f"More than one {what} is named {Counter(names).most_common(1)[0][0]!r}.")


def _with_rows(table: Table, index: list[int], values: np.ndarray) -> tuple[list[str], np.ndarray]:
    """Return the labels and the values of the rows that have any."""
    empty = np.isnan(values).all(axis=1)
    table.leave_out(empty, "without a value")
    labels = subjects_in_every_row(table, index)
    names = [labels.names[code] for code in labels.codes.tolist()]
    return names, values[~empty] if empty.any() else values


def _leave_out_columns(table: Table, columns: Sequence[int], why: str) -> None:
    if columns:
        table.notes.append(f"columns left out {why}: {table.listing(columns)}")


def _features_in_rows(table: Table) -> _Condition:
    index = _feature_column(table)
    counter = [0] if IDENTIFIER.fullmatch(key(table.names[0])) else []
    columns = [
        c
        for c in table.used
        if c not in (index, *counter)
        and (table.has_numbers(c) or all(map(means_missing, table.sample(c))))
    ]
    _leave_out_columns(table, sorted(set(table.used) - {index, *columns}), "for having no numbers")
    subjects = [table.label(column) for column in columns]
    _require_distinct(subjects, "column")
    # A feature without values here may have some in the other table.
    table.leave_out(table.is_blank, "empty")
    values, labels = table.values(columns), labels_in_every_row(table, index)
    features = [labels.names[code] for code in labels.codes.tolist()]
    _require_distinct(features, "row")
    return _Condition(subjects, features, values.T)


def _subjects_in_rows(
    table: Table, chosen: Choice, name: str | None, by_position: bool
) -> _Condition:
    index = [table.column(name, "--id") for name in chosen.subject]
    if not index and not by_position:
        index = [_subject_column(table)]
    filters = filtered_columns(table, chosen)
    columns = [column for column in table.used if column not in (*index, *filters)]
    columns = columns if name is None else [table.column(name, "--x and --y")]
    if not columns:
        raise InputError("It has no feature columns.")
    features = [table.label(column) for column in columns]
    _require_distinct(features, "column")
    values, scales = read_scales(table, columns)
    subjects = [str(row) for row in range(len(table))]
    if index and not by_position:
        subjects, values = _with_rows(table, index, values)
        require_once(table, subjects_of(table, index), np.arange(len(table)), ".")
    warn_of_imputed(table, {*filters, *columns})
    scales = [scale._replace(values=own) for scale, own in zip(scales, values.T, strict=True)]
    return _Condition(subjects, features, values, scales)


def _in_the_order_of_x(x: _Condition, y: _Condition, notes: list[str]) -> np.ndarray:
    of_x, of_y = numbered(x.features, y.features, notes)
    lonely = [
        side.features[at]
        for side, own, other in ((x, of_x, of_y), (y, of_y, of_x))
        for at in np.flatnonzero(~np.isin(own, other))
    ]
    if lonely:
        raise InputError(
            f"The feature {lonely[0]!r} is in only one of x and y ({len(lonely)} in all). To "
            "compare one column of each table, name them with --x and --y."
        )
    return y.values[:, np.argsort(of_y)]


def read_two_tables(
    paths: Sequence[str], given: Format, chosen: Choice, in_rows: bool, by_position: bool
) -> Loaded:
    """Read all features of two tables, or the columns that x and y name."""
    tables, measured, names = [], [], (chosen.x or chosen.y, chosen.y or chosen.x)
    for path, name in zip(paths, names, strict=True):
        with naming(path):
            tables.append(
                table := read_table(path, given, list(filter(None, (*chosen.subject, name))))
            )
            keep_where(table, chosen.where)
            measured.append(
                _features_in_rows(table)
                if in_rows
                else _subjects_in_rows(table, chosen, name, by_position)
            )
    (x, y), notes = measured, tables[0].notes
    partners = {key(scale.name): scale for scale in y.scales}
    for scale in x.scales:
        if partner := y.scales[0] if names[0] else partners.get(key(scale.name)):
            reconcile(scale, partner, notes)
    values = [x.values, y.values if names[0] else _in_the_order_of_x(x, y, notes)]
    if not by_position:
        _, *values = by_subject(numbered(x.subjects, y.subjects, notes), values)
        warn_if_no_pairs(values[0], values[1])
    elif len(x.subjects) != len(y.subjects):
        raise InputError(
            f"--by-position needs equally many {'columns' if in_rows else 'rows'}, not "
            f"{len(x.subjects)} and {len(y.subjects)}."
        )
    if names[0] is None:
        return Loaded.of([side.T for side in values], ("x", "y"), tables, x.features)
    first, second = x.features[0], y.features[0]
    if first == second:
        first, second = (f"{first} in {path}" for path in paths)
    return Loaded.of([side[:, 0] for side in values], (first, second), tables)


def _bare(name: str) -> str:
    """Reduce a sample's name to what is the same before and after R's make.names."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[\W_]+", ".", key(name)))


def _sample_columns(matrix: Table, index: int, sheet: Table) -> tuple[int, np.ndarray]:
    """Return the sheet's column of samples, and the matrix's column for each of its rows."""
    plain = len(set(map(_bare, matrix.names))) == len(set(matrix.names))
    form = _bare if plain else str
    places = {form(name): column for column, name in enumerate(matrix.names) if column != index}
    samples = max(
        sheet.used, key=lambda c: len(set(map(form, sheet.labels(c).names[1:])) & set(places))
    )
    labels = labels_in_every_row(sheet, samples)
    names = [labels.at(row) for row in range(len(sheet))]
    if absent := [name for name in names if form(name) not in places]:
        raise InputError(
            f"{len(absent)} of its samples, such as {absent[0]!r}, are not among the matrix's "
            f"columns: {matrix.listing(matrix.used[1:6])} and so on. Correct or delete their rows."
        )
    _require_distinct(list(map(form, names)), "sample")
    listed = set(map(form, names))
    _require_distinct(
        [name for at, name in enumerate(matrix.names) if form(name) in listed and at != index],
        "matrix column",
    )
    return samples, np.array([places[form(name)] for name in names])


def _role(
    sheet: Table, name: str | None, flag: str, usual: re.Pattern[str], rest: list[int]
) -> int:
    if name is not None:
        return sheet.column(name, flag)
    found = rest if len(rest) == 1 else [c for c in rest if usual.fullmatch(key(sheet.names[c]))]
    if len(found) != 1:
        raise InputError(f"Name a column with {flag}. The columns are {sheet.listing(sheet.used)}.")
    return found[0]


def read_with_samples(path: str, sheet_path: str, given: Format, chosen: Choice) -> Loaded:
    """Read a matrix with a sheet that gives each of its columns a subject and a condition."""
    with naming(path):
        matrix = read_table(path, given)
        index = _feature_column(matrix)
    with naming(sheet_path):
        wanted = list(filter(None, (*chosen.subject, chosen.condition, chosen.between)))
        sheet = read_table(sheet_path, Format(encoding=given.encoding), wanted)
        sheet.leave_out(sheet.is_blank, "empty")
        keep_where(sheet, chosen.where)
        samples, columns = _sample_columns(matrix, index, sheet)
        between = chosen.between and sheet.column(chosen.between, "--between")
        rest = [column for column in sheet.used if column not in (samples, between)]
        usual = re.compile(f"{_SUBJECT.pattern}|id")
        subject = [_role(sheet, name, "--id", usual, rest) for name in chosen.subject or [None]]
        rest = [column for column in rest if column not in subject]
        condition = _role(sheet, chosen.condition, "--condition", CONDITION, rest)
        numbers = sheet.rows
        leave_out_controls(sheet, subject, condition)
        arms = read_arms(sheet, chosen, subject, {condition, samples})
        columns = columns[np.isin(numbers, sheet.rows)]
        levels = levels_of(sheet, condition, warns=False)
        subjects = subjects_in_every_row(sheet, subject)
        pairs = comparisons(sheet, condition, levels.names[1:], chosen)
        if len(pairs) > 1 and arms is None:
            raise InputError("It has more than two conditions. Name two with --x and --y.")
        rows = {n: np.flatnonzero(levels.codes == levels.names.index(n)) for p in pairs for n in p}
        paired = []
        for own in ([rows[name] for name in names] for names in pairs):
            x, y = (subjects.codes[some] for some in own)
            codes = [x, respelled(x, y, subjects.names, sheet.notes)]
            paired.append(
                (codes, arms.of_subjects(sheet, subjects.names, codes, own) if arms else None)
            )
        for name, some in rows.items():
            require_once(sheet, subjects, some, f", with two samples under {name!r}.")
    with naming(path):
        used = columns[np.concatenate(list(rows.values()))].tolist()
        _leave_out_columns(matrix, sorted(set(matrix.used) - {index, *used}), "by the sample sheet")
        features, values = _with_rows(matrix, [index], matrix.values(used))
    parts = np.split(values.T, np.cumsum(list(map(len, rows.values())))[:-1])
    by_condition, found = dict(zip(rows, parts, strict=True)), []
    every_visit = {}
    if chosen.checks_dropout and len(levels.names) > 3:
        for code, name in enumerate(levels.names[1 : MOST_VISITS + 1], 1):
            if len(some := np.flatnonzero(levels.codes == code)):
                every_visit[name] = some, np.array([matrix.numbers_in(c) for c in columns[some]])
    for names, (codes, groups) in zip(pairs, paired, strict=True):
        both, x, y = by_subject(codes, [by_condition[name] for name in names])
        warn_if_no_pairs(x, y)
        others = {
            name: of_the_subjects(both, subjects.codes[some], own)
            for name, (some, own) in every_visit.items()
            if name not in names
        }
        found.append(Comparison((), names, both, x, y, others, groups))
    with naming(sheet_path):
        return together(found, [matrix, sheet], chosen, arms, features=features)
