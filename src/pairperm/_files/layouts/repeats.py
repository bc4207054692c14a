"""Subjects that stand in several rows of a wide table for which no --id is given."""

import re
import shlex

import numpy as np

from pairperm._errors import InputError, warn
from pairperm._files.cells.cell_values import IDENTIFIER, key, means_missing
from pairperm._files.cells.table import EMPTY, Table
from pairperm._frames.labels import SUBJECT

_CLUSTER = re.compile(
    r"(site|study|trial|cent(re|er)|clinic|hospital|country|region|school|class|group|arm|batch|"
    r"plate|cage|block|visit|treatment|dose|doctor|rater|inv(estigator)?)[ _.-]?id"
)
_VISIT = re.compile(r"visit|time|week|day|month|wave|period|session|occasion|phase")
_FEWEST_SUBJECTS = 5


def refuse_staggered(table: Table, taken: set[int], values: np.ndarray, groups: np.ndarray) -> None:
    """Refuse equal labels in rows with only x and only y, which may or may not be one subject."""
    alone = [np.isnan(values[:, 1 - condition]) for condition in (0, 1)]
    others = [column for column in table.used[:50] if column not in taken]
    for column in others if alone[0].any() and alone[1].any() else ():
        is_named = IDENTIFIER.fullmatch(key(table.names[column]))
        if not is_named and not np.all(alone[0] | alone[1]):
            continue
        labels = table.labels(column)
        codes = labels.codes + groups * np.int64(len(labels.names))
        is_labelled = labels.codes != EMPTY
        x, y = (codes[own & is_labelled] for own in alone)
        conditions = (np.sort(codes[is_labelled & ~np.isnan(own)]) for own in values.T)
        shared = np.intersect1d(x, y) % len(labels.names)
        is_unique = len(shared) and all(np.diff(own).all() for own in conditions)
        is_label = is_named or not table.has_numbers(column)
        if is_unique and is_label and len(shared) > (0 if is_named else 2):
            raise InputError(
                f"{labels.names[shared[0]]!r} has its x and its y in different rows. If such rows "
                f"are one subject, add --id {table.label(column)!r}. If not, give each subject a "
                "label of its own."
            )


def _repeats(codes: np.ndarray, values: np.ndarray) -> int:
    """Count the rows whose code is also in an earlier row, among those with x or those with y."""
    seen = (codes[(codes >= 0) & ~np.isnan(own)] for own in values.T)
    return max(len(own) - len(np.unique(own)) for own in seen)


def _carries_a_baseline(codes: np.ndarray, values: np.ndarray) -> bool:
    """Return whether x or y is the same in all rows of a label, as a subject's baseline is."""
    for own in values.T:
        seen = (codes >= 0) & ~np.isnan(own)
        labels, first, which = np.unique(codes[seen], return_index=True, return_inverse=True)
        is_many = seen.sum() >= 1.5 * len(labels) and len(np.unique(own[seen])) > 11
        if is_many and np.array_equal(own[seen], own[seen][first][which]):
            return True
    return False


def _remedy(
    table: Table, subject: int, others: list[int], codes: np.ndarray, values: np.ndarray
) -> str:
    """Name a column that tells a subject's rows apart, if there is one."""
    flag = f"--id {shlex.quote(table.label(subject))}"
    for column in sorted(others, key=lambda c: not _VISIT.search(key(table.names[c]))):
        labels, name = table.labels(column), shlex.quote(table.label(column))
        both = np.where(codes < 0, -1, codes * len(labels.names) + labels.codes)
        if 2 * len(labels.names) <= len(table) + 2 and not _repeats(both, values):
            as_long = (
                f"If {name} is the visit, add {flag} --condition {name} --value COLUMN, and name "
                "the column of the baseline with --baseline."
            )
            if _VISIT.search(key(table.names[column])):
                return as_long
            return f"If the ids start again in each {name}, add --id {name} {flag}. {as_long}"
    return (
        "Keep one row for each subject with --where, or test each kind of row separately with --by."
    )


def warn_of_repeats(table: Table, taken: set[int], values: np.ndarray, strata: np.ndarray) -> None:
    """Warn if the column that most likely names the subjects has one twice in a stratum."""

    def codes_of(column: int) -> np.ndarray:
        labels = table.labels(column)
        codes = labels.codes + strata * len(labels.names)
        absent = [
            code
            for code, name in enumerate(labels.names)
            if len(name) < 8 and name[-1:] not in "0123456789" and means_missing(name)
        ]
        return np.where(np.isin(labels.codes, [EMPTY, *absent]), -1, codes)

    others = [column for column in table.used[:50] if column not in taken]
    names = {column: key(table.names[column]) for column in others}
    # A column called id may only count the rows, so those called patient and the like come first.
    named = [c for c in others if names[c] != "id" and SUBJECT.fullmatch(names[c])]
    likely = [
        c for c in others if IDENTIFIER.fullmatch(names[c]) and not _CLUSTER.fullmatch(names[c])
    ]
    words = [c for c in others if c not in table.with_numbers]
    for columns in (named, likely, words):
        found = {column: codes_of(column) for column in columns}
        sizes = {c: len(np.unique(codes[codes >= 0])) for c, codes in found.items()}
        if columns is words:
            found = {c: codes for c, codes in found.items() if _carries_a_baseline(codes, values)}
        if not (
            many := [c for c in found if sizes[c] >= (3 if columns is named else _FEWEST_SUBJECTS)]
        ):
            continue
        subject = max(many, key=sizes.__getitem__)
        if _repeats(codes := found[subject], values):
            rest = [column for column in others if column != subject]
            warn(
                f"The column {table.label(subject)!r} repeats: {np.sum(codes >= 0):,} rows have "
                f"{sizes[subject]:,} different labels, but each row is tested as a subject of its "
                "own. Counting a subject several times makes the p-value far too small. "
                + _remedy(table, subject, rest, codes, values)
            )
        if columns is not likely or _repeats(codes, values):
            return
