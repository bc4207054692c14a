"""Rows that stand in for a missing measurement, or for no subject at all."""

import re
import shlex

import numpy as np

from pairperm._errors import warn
from pairperm._files.cells.cell_values import key, means_missing
from pairperm._files.cells.table import Table

_FLAG = re.compile(
    r"dtype|(aval_?)?imp(ute|uted|utation)?_?(fl|flag|type|method)|imputed|[lwb]ocf(fl)?"
)
# ADaM's DTYPE also marks summaries of values that were seen.
_OBSERVED = re.compile(r"n|no|0|false|observed|average|mean|median|(min|max)(imum)?|last|endpoint")
_CONTROL = re.compile(
    r"(.*[\W_])?(control|ctrl|blank|neg|negative|qc|pool|pooled|standard|std|calibrator|ipc|n[ct]c?)"
    r"([\W_\d].*)?"
)


def warn_of_imputed(table: Table, chosen: set[int]) -> None:
    """Warn of imputed rows among those tested, unless the user has chosen rows by that column."""
    for column, name in enumerate(table.names):
        if column in chosen or not _FLAG.fullmatch(key(name)):
            continue
        labels = table.labels(column)
        counts = dict(zip(labels.names, np.bincount(labels.codes).tolist(), strict=False))
        seen = [
            one
            for one in counts
            if counts[one] and (means_missing(one) or _OBSERVED.fullmatch(key(one)))
        ]
        if filled := {one: count for one, count in counts.items() if count and one not in seen}:
            remedy = " ".join(f"--where {shlex.quote(f'{name}={one}')}" for one in seen or [""])
            warn(
                f"{sum(filled.values()):,} of {len(table):,} rows were carried forward or imputed "
                f"({name} is {', '.join(map(repr, list(filled)[:5]))}), and are read as observed. "
                f"To test only the observed values, add {remedy}."
            )


def leave_out_controls(table: Table, subject: list[int], condition: int) -> None:
    """Leave out rows with no condition, if they have no subject or name a control sample."""
    levels = table.labels(condition)
    lacking = np.array([key(name) in ("", "na") for name in levels.names])[levels.codes]
    if lacking.any():
        subjects, rows = table.labels(subject[-1]), np.flatnonzero(lacking)
        lacking[rows] = [
            means_missing(one) or _CONTROL.fullmatch(key(one)) is not None
            for one in map(subjects.at, rows)
        ]
        table.leave_out(lacking, "with no condition, as of a control")
