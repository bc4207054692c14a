"""Rows such as Mean, SD and n, which stand among the data but are no subjects."""

import itertools
import re
from collections.abc import Callable

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cells.cell_values import IDENTIFIER, key, read_number
from pairperm._files.cells.table import EMPTY, Table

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
_LAST_ROWS, _CHECKED_COLUMNS, _MOST_GROUPS = 12, 20, 100
# A centre beside other words, as in "Placebo mean" or "Mean (SD) of arm 2".
_NAMES_A_CENTRE = re.compile(rf"(?<![^\W\d_])({_CENTRE})(?![^\W\d_])", re.I)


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


def _rounds_to(statistics: np.ndarray | float, shown: float) -> bool:
    digits = len(np.format_float_positional(shown, trim="-").partition(".")[2])
    return bool(np.min(np.abs(statistics - shown)) <= 1e-9 * abs(shown) + 0.51 * 10.0**-digits)


def _agrees(table: Table, row: int, start: int, name: str) -> bool:
    """Return whether the row holds that statistic of the rows above `start`, up to rounding."""
    for column in np.flatnonzero(table.codes[row])[:_CHECKED_COLUMNS]:
        shown = _numbers(table, slice(row, row + 1), column)
        values = _numbers(table, slice(start), column)
        if len(shown) and len(values) > 1 and not _rounds_to(_DOUBTFUL[name](values), shown[0]):
            return False
    return True


def _closing(table: Table, labels: dict[int, str]) -> list[int]:
    """Find the summaries after which no subject follows."""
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
    """Find the summaries of groups in a first column that otherwise names each subject once."""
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


def _with_its_summaries(table: Table, column: int, row: int) -> list[int]:
    """Return the row of a centre, and the rows next to it that hold other statistics."""
    group_words = set(_NAMES_A_CENTRE.sub("", key(table.cell(row, column))).split())

    def name(other: int) -> str:
        words = key(table.cell(other, column)).split()
        return " ".join(word for word in words if word not in group_words)

    above = itertools.takewhile(lambda r: _doubtful(name(r)) == "n", range(row - 1, -1, -1))
    below = itertools.takewhile(lambda r: _is_summary(name(r)), range(row + 1, len(table)))
    return [*above, row, *below]


def _are_centres(table: Table, column: int, rows: list[int], is_subject: np.ndarray) -> bool:
    """Return whether each row holds the means or the medians of some group of subjects."""
    numeric = [c for c in table.with_numbers[:_CHECKED_COLUMNS] if c != column]
    values = np.column_stack([table.numbers_in(c) for c in numeric] or [np.empty((len(table), 0))])
    labels = [table.labels(c).codes for c in table.used[:_CHECKED_COLUMNS] if c != column]
    for row in rows:
        shown = np.flatnonzero(~np.isnan(values[row]))
        end = np.flatnonzero(is_subject[:row]).max(initial=0)
        start = np.flatnonzero(~is_subject[:end]).max(initial=-1)
        block = (start < np.arange(len(table))) & (np.arange(len(table)) <= end)
        alike = [codes == codes[row] for codes in labels if codes[row]]
        words = [own for own in alike if np.sum(own & is_subject) > 1]
        named = set(key(table.cell(row, column)).split())
        mentioned = [
            np.array([bool(name) and set(key(name).split()) <= named for name in own.names])[
                own.codes
            ]
            for own in map(table.labels, table.used[:_CHECKED_COLUMNS])
        ]

        def fits(members: np.ndarray, row: int = row, shown: np.ndarray = shown) -> bool:
            seen = [own[~np.isnan(own)] for own in values[members & is_subject].T[shown]]
            return all(
                len(own) > 1 and _rounds_to(np.array([own.mean(), np.median(own)]), value)
                for own, value in zip(seen, values[row, shown], strict=True)
            )

        groups = [block, is_subject, *words, *mentioned, *[np.all(words, axis=0)] * bool(words)]
        if not len(shown) or not any(map(fits, groups)):
            return False
    # One row of whole numbers could be a subject that happens to be typical.
    return len(rows) > 1 or bool(np.any(values[rows] % 1 > 0))


def _of_groups(table: Table) -> tuple[list[int], list[str]]:
    """Find the summaries of groups, with their labels, in whichever column those stand.

    Unless the column names subjects, "Average" may be a rating, so the numbers decide.
    """
    if not _NAMES_A_CENTRE.search("\n".join(map(str, table.texts))):
        return [], []
    centres = [code for code, text in enumerate(table.texts) if _NAMES_A_CENTRE.search(str(text))]
    for column in table.used[:_CHECKED_COLUMNS]:
        rows = np.flatnonzero(np.isin(table.codes[:, column], centres)).tolist()
        if not 0 < len(rows) <= min(_MOST_GROUPS, len(table) // 3):
            continue
        found = sorted({one for row in rows for one in _with_its_summaries(table, column, row)})
        is_plain = all(re.fullmatch(f"({_CENTRE})[:.]?", key(table.cell(r, column))) for r in rows)
        if is_plain and column == 0 and len(table.labels(0).names) >= len(table) / 2:
            continue  # _between also looks at what follows them
        name = key(table.names[column])
        is_subject = ~np.isin(np.arange(len(table)), found) & ~table.is_blank
        if (is_plain and name and IDENTIFIER.fullmatch(name)) or _are_centres(
            table, column, rows, is_subject
        ):
            return found, [str(table.cell(row, column)) for row in found]
    return [], []


def _leave_out(table: Table, rows: list[int], labels: list[str]) -> None:
    why = f"with a summary ({', '.join(dict.fromkeys(labels))})"
    table.leave_out(np.isin(np.arange(len(table)), rows), why)


def leave_out_summaries(table: Table) -> None:
    _leave_out(table, *_of_groups(table))
    table.forget_columns()
    filled = np.flatnonzero(~table.is_blank)[-_LAST_ROWS:].tolist()
    for find in (
        lambda: _closing(table, {row: _label(table, row) for row in filled}),
        lambda: _between(table),
    ):
        if rows := find():
            first = (table.cell(row, np.flatnonzero(table.codes[row])[0]) for row in rows)
            _leave_out(table, rows, list(map(str, first)))
