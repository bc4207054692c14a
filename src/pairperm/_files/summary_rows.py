"""Rows such as Mean, SD and n, which stand among the data but are no subjects."""

import itertools
import re
from collections.abc import Callable

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cell_values import key, read_number
from pairperm._files.table import EMPTY, Table

_CENTRE = r"(geo(metric)?[ .]*|arithmetic )?mean|average|avg|mittelwert|moyenne|median|subtotals?"
_SURE = re.compile(
    rf"({_CENTRE}|(grand )?totals?|sum|summe|gesamt|st(an)?d(ard)?[ ._]*(dev(iation)?|err(or)?)?"
    r"|st[ .]*dev(\.[sp])?|variance|minimum|maximum|count|iqr|skew(ness)?|kurtosis"
    r"|(lower |upper )?\d\d ?% ?(ci)?|%cv|cv ?%)[:.]?( ?[(±].*| of .*)?"
)


def _sd(values: np.ndarray) -> np.ndarray:
    return np.array([values.std(), values.std(ddof=1)])


# These may be names or initials, so their numbers decide.
_DOUBTFUL: dict[str, Callable[[np.ndarray], np.ndarray | float]] = {
    "n": len,
    "min": np.min,
    "max": np.max,
    "range": np.ptp,
    "sd": _sd,
    "var": lambda values: _sd(values) ** 2,
    "cv": lambda values: np.outer([1, 100], _sd(values) / (abs(values.mean()) or 1)).ravel(),
    **dict.fromkeys(("se", "sem"), lambda values: _sd(values) / np.sqrt(len(values))),
}
_LAST_ROWS, _CHECKED_COLUMNS = 12, 20


def _label(table: Table, row: int) -> str:
    filled = np.flatnonzero(table.codes[row])
    return key(table.cell(row, filled[0])) if len(filled) else ""


def _doubtful(label: str) -> str | None:
    letters = re.sub(r"[.:= ]", "", label)
    return letters if letters in _DOUBTFUL else None


def _is_summary(label: str) -> bool:
    return bool(_SURE.fullmatch(label) or _doubtful(label))


def _numbers(table: Table, rows: slice, column: int) -> np.ndarray:
    cells = (table.cell(row, column) for row in range(len(table))[rows])
    side = table.usual_mark == ","
    parsed = [
        found[not side] if found[side] is None else found[side] for found in map(read_number, cells)
    ]
    return np.array([number for number in parsed if number is not None])


def _agrees(table: Table, row: int, start: int, name: str) -> bool:
    """Whether the row holds that statistic of the rows above `start`, as far as it has digits."""
    for column in np.flatnonzero(table.codes[row])[:_CHECKED_COLUMNS]:
        shown, values = (
            _numbers(table, slice(row, row + 1), column),
            _numbers(table, slice(start), column),
        )
        if len(shown) and len(values) > 1:
            digits = len(np.format_float_positional(shown[0], trim="-").partition(".")[2])
            slack = 1e-9 * abs(shown[0]) + 0.51 * 10.0**-digits
            if np.min(np.abs(_DOUBTFUL[name](values) - shown[0])) > slack:
                return False
    return True


def _closing(table: Table, labels: dict[int, str]) -> list[int]:
    """The summaries after which no subject follows."""
    run = list(itertools.takewhile(lambda row: _is_summary(labels[row]), reversed(labels)))[::-1]
    while run and (name := _doubtful(labels[run[0]])) and not _agrees(table, run[0], run[0], name):
        if name in ("sd", "se", "sem") and len(run) > 1:
            raise _unclear(table, run[0], labels[run[0]])
        run = run[1:]
    return run


def _unclear(table: Table, row: int, label: str) -> InputError:
    return InputError(
        f"Row {table.rows[row]}, {label!r}, may be a subject or a summary. Delete it if it is a "
        "summary; else delete the summaries beside it."
    )


def _between(table: Table) -> list[int]:
    """Means and the like of groups, in a first column that otherwise names each subject once."""
    codes = table.codes[:, 0]
    present = np.unique(codes[codes > EMPTY]).tolist()
    short = (code for code in present if not str(table.texts[code])[-1].isdigit())
    centres = [code for code in short if re.fullmatch(f"({_CENTRE})[:.]?", key(table.texts[code]))]
    starts = np.flatnonzero(np.isin(codes, centres)).tolist()
    found: list[int] = []
    if not starts or len(table.labels(0).names) < len(table) / 2:
        return []
    for start in starts:
        found += itertools.takewhile(
            lambda row: _is_summary(_label(table, row)), range(start, len(table))
        )
    following = [row for row in range(found[-1] + 1, len(table))[:_LAST_ROWS] if codes[row]]

    def form(row: int) -> str:
        return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", _label(table, row)))

    if following and form(following[0]) not in map(form, range(starts[0])[-100:]):
        raise _unclear(table, following[0], _label(table, following[0]))
    return found


def leave_out_summaries(table: Table) -> None:
    filled = np.flatnonzero(~table.is_blank)[-_LAST_ROWS:].tolist()
    for find in (
        lambda: _closing(table, {row: _label(table, row) for row in filled}),
        lambda: _between(table),
    ):
        if rows := find():
            first = (table.cell(row, np.flatnonzero(table.codes[row])[0]) for row in rows)
            why = f"with a summary ({', '.join(dict.fromkeys(map(str, first)))})"
            table.leave_out(np.isin(np.arange(len(table)), rows), why)
