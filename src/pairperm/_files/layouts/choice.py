"""What the user has asked for from a table, and the two columns of a wide one."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pairperm._errors import InputError, unknown, warn
from pairperm._files.cells.cell_values import (
    ANSWERS_HINT,
    IDENTIFIER,
    AnswersError,
    key,
    read_number,
)
from pairperm._files.cells.table import EMPTY, Labels, Table
from pairperm._frames.containers import ANSWERS, OUTCOMES
from pairperm._frames.spellings import levels_by_spelling

LONG_HINT = (
    "For a long table, with one row for each measurement, give --id, --condition and --value."
)
CONDITION = re.compile(
    r"a?(time|visit|week|day|month|wave|period|session|occasion|phase)[ _.-]?(point|n|no|nr|num)?"
    r"|condition|group|arm|treatment|tissue|status|type"
)


@dataclass(frozen=True)
class Choice:
    """In a long table and a sample sheet, x and y name conditions."""

    x: str | None = None
    y: str | None = None
    subject: tuple[str, ...] = ()  # the columns that together identify a subject
    condition: str | None = None
    value: str | None = None
    where: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    average: bool = False  # the replicate columns under one heading
    between: str | None = None  # the column of groups
    reference: str | None = None
    baseline: str | None = None
    earlier_x: tuple[str, ...] = ()  # with groups, each --x is compared with y
    checks_dropout: bool = False  # whether the other visits need to be read

    @property
    def is_long(self) -> bool:
        return self.condition is not None or self.value is not None

    def with_baseline(self, names: Sequence[str]) -> "Choice":
        """Make a baseline that is given by its name y, unless --x or --y says otherwise.

        `names` are those of the measurements. Of two, one that is called x stays x.
        """
        named = [key(name) for name in (self.x, self.y) if name is not None]
        if self.baseline is None or len(named) == 2 or key(self.baseline) in named:
            return self
        is_role = key(self.baseline) in ("x", "y")
        if is_role and key(self.baseline) not in map(key, names):
            return self
        is_x = self.y is not None or (key(self.baseline) == "x" and not named and len(names) == 2)
        return replace(self, x=self.baseline) if is_x else replace(self, y=self.baseline)

    def naming_baseline(self, name: str) -> "Choice":
        """Spell the baseline as its column is called, wherever a flag has named it."""
        given = key(self.baseline or self.y or "")
        flags = {"x": self.x, "y": self.y, "baseline": self.baseline}
        return replace(self, **{f: name for f, own in flags.items() if own and key(own) == given})  # type: ignore[arg-type]

    def each_x(self) -> "list[Choice]":
        return [replace(self, x=x) for x in dict.fromkeys((*self.earlier_x, self.x))]

    def role_of_baseline(self, names: tuple[str, str]) -> str | None:
        if self.baseline is None:
            return None
        placed, wanted = self.with_baseline(names), key(self.baseline)
        for pair in (names, (placed.x, placed.y)):
            for role, name in zip("xy", pair, strict=True):
                if name is not None and key(name) == wanted:
                    return role
        if wanted in ("x", "y"):
            if self.x is None and self.y is None:
                warn(
                    f"--baseline {wanted} adjusts for {names[wanted == 'y']!r}, but which of "
                    f"{names[0]!r} and {names[1]!r} is {wanted} was guessed from their order. "
                    "Adjusting for the later measurement gives a wrong result. Give --baseline the "
                    "name of the earlier one."
                )
            return wanted
        raise InputError(
            f"--baseline {self.baseline!r} is neither x nor y, which are {names[0]!r} and "
            f"{names[1]!r}."
        )


def filtered_columns(table: Table, chosen: Choice) -> set[int]:
    return {table.column(where.partition("=")[0].strip(), "--where") for where in chosen.where}


def keep_where(table: Table, conditions: tuple[str, ...]) -> None:
    """Keep the rows of --where.

    Conditions on one column are alternatives, and all others must hold.
    """
    wanted: dict[int, np.ndarray] = {}
    asked = {condition.partition("=")[2].strip() for condition in conditions}
    for condition in conditions:
        name, sign, text = condition.partition("=")
        if not sign:
            raise InputError(f"--where takes COLUMN=VALUE, not {condition!r}.")
        column = table.column(name.strip(), "--where")
        forms = [table.labels(column, named) for named in (True, False)]
        rows = np.any([_rows_named(labels, text.strip(), asked) for labels in forms], axis=0)
        if not rows.any():
            raise unknown(f"--where value for {name!r}:", text, forms[0].names[1:31])
        wanted[column] = wanted.get(column, False) | rows
    if wanted:
        table.leave_out(~np.all(list(wanted.values()), axis=0), "by --where")
    if not len(table):
        raise InputError("No row satisfies all conditions of --where.")


def _rows_named(labels: Labels, text: str, asked: set[str]) -> np.ndarray:
    """Flag the rows with this label. 1 finds 1.0 only if no cell has that very text."""
    same = np.array([key(name) == key(text) for name in labels.names])
    number = read_number(text).point
    if same.sum() > 1:  # the rule for groups decides whether these spellings are one level
        other = [name for name in labels.names[1:] if key(name) != key(text)][:1]
        level_of = levels_by_spelling([*np.array(labels.names, object)[same], *other], "--where")
        level = level_of.get(text, level_of[labels.names[same.argmax()]])
        same = np.array([level_of.get(name) == level for name in labels.names])
    is_exact = number is not None and abs(number) < 2**53
    equal = np.array([is_exact and read_number(name).point == number for name in labels.names])
    others = [labels.names[at] for at in np.flatnonzero(equal & ~same)]
    if same.any() and (left := [name for name in others if name not in asked]):
        warn(f"--where takes {text!r}, and not {left[0]!r}. Repeat it to take both.")
    return (same if same.any() else equal)[labels.codes]


def _whole_numbers(table: Table, column: int) -> list[float]:
    """Return a column's first and last filled cells if all are whole numbers, and else nothing."""
    numbers = [read_number(cell).point for cell in table.sample(column)]
    whole = [number for number in numbers if number is not None and number.is_integer()]
    return whole if len(whole) == len(numbers) else []


def _is_complete(table: Table, column: int) -> bool:
    return bool(np.all((table.codes[:, column] != EMPTY) | table.is_blank))


def _counts_rows(numbers: list[float]) -> bool:
    steps = np.diff(sorted(numbers))
    return len(numbers) > 2 and np.sum(steps != 1) <= (len(numbers) > 500)  # the sample has a gap


def _may_be_subjects(table: Table, column: int) -> bool:
    numbers = _whole_numbers(table, column)
    counts = len(numbers) > 4 and len(table.used) > 2 and _counts_rows(numbers)
    is_named = IDENTIFIER.fullmatch(key(table.names[column]))
    return bool(numbers and _is_complete(table, column) and (is_named or counts))


def is_surely_subjects(table: Table, column: int) -> bool:
    """Judge a column by its name and its values, since 'patient' may head measurements too."""
    name, numbers = key(table.names[column]), _whole_numbers(table, column)
    if not (numbers and IDENTIFIER.fullmatch(name) and _is_complete(table, column)):
        return False
    return bool(re.search(r"(id|no\.?|nr\.?|num|number)$", name)) or _counts_rows(
        list(set(numbers))
    )


def _long_layout(table: Table, candidates: list[int]) -> tuple[int, int] | None:
    """Find a column of subjects that repeat, and one of conditions within which they do not."""
    if len(table.used) < 3:
        return None
    rows = np.flatnonzero(table.codes[:, candidates].any(axis=1))
    whole = [column for column in candidates if _whole_numbers(table, column)]
    others = [column for column in table.used[:50] if column not in candidates] if whole else []
    codes = {column: table.labels(column).codes[rows] for column in (*whole, *others)}
    levels = {column: len(np.unique(own)) for column, own in codes.items()}
    for subject, condition in itertools.permutations(codes, 2):
        repeats = levels[subject] < len(rows) and codes[subject].all()
        if (subject in whole) == (condition in whole) or not repeats or levels[condition] < 2:
            continue
        names = key(table.names[subject]), key(table.names[condition])
        is_named = IDENTIFIER.fullmatch(names[0]) and CONDITION.fullmatch(names[1])
        both = codes[subject].astype(np.int64) * (codes[condition].max() + 1) + codes[condition]
        most = 4 if subject in whole else np.bincount(codes[subject]).max()
        is_few = levels[condition] <= min(most, len(rows) // 3)
        if is_named or (is_few and codes[condition].all() and len(np.unique(both)) == len(rows)):
            return subject, condition
    return None


def _refuse(table: Table) -> InputError:
    numeric = table.with_numbers
    found = (
        f"The columns with numbers are {table.listing(numeric)}"
        if numeric
        else "No column holds numbers"
    )
    if len(numeric) < 2:
        found += f"; all columns: {table.listing(table.used)}"
        found += " (if that is wrong, set --delimiter or --header-row)"
    answers = len(numeric) < 2 and any(key(text) in ANSWERS for text in table.texts[:1000])
    hint = ANSWERS_HINT if answers and not table.given.answers else LONG_HINT
    kind = AnswersError if hint is ANSWERS_HINT else InputError
    return kind(f"Choose the two columns to compare with --x and --y. {found}. {hint}")


def _spans(table: Table, column: int) -> list[int]:
    """Return the column and the numeric ones after it that have no name or the same name."""
    later = range(column + 1, len(table.names)) if table.names[column] else ()
    under = itertools.takewhile(lambda c: table.names[c] in ("", table.names[column]), later)
    return [column, *filter(table.has_numbers, under)]


def _named(table: Table, name: str | None, flag: str, average: bool) -> int | None:
    same = [column for column, own in enumerate(table.names) if name and key(own) == key(name)]
    if average and same and same == _spans(table, same[0]):
        return same[0]
    return None if name is None else table.column(name, flag)


def _guess(table: Table, named: list[int | None], taken: set[int]) -> list[int]:
    # With only two columns there is no choice, and a bad cell gets its own error.
    pool = table.used if len(table.used) == 2 else table.with_numbers
    candidates = [column for column in pool if column not in taken and column not in named]
    if len(candidates) > named.count(None):
        under = {c for column in pool[:50] for c in _spans(table, column)[1:]}
        heads = [c for c in candidates[:50] if c not in under and not is_surely_subjects(table, c)]
        candidates = heads if len(candidates) <= 50 else candidates
    if len(candidates) > named.count(None) and table.given.answers:
        # Words such as positive and negative may as well describe the subjects.
        candidates = [c for c in candidates if not set(map(key, table.sample(c))) & set(OUTCOMES)]
    if len(candidates) != named.count(None):
        raise _refuse(table)
    if layout := _long_layout(table, candidates):
        value = [column for column in candidates if column not in layout]
        subject, condition, value_name = map(table.label, (*layout, *(value or candidates)[:1]))
        raise InputError(
            f"It looks like a long table, with one row for each measurement. If so, add --id "
            f"{subject!r} --condition {condition!r} --value {value_name!r}. If not, name the two "
            "columns to compare with --x and --y."
        )
    if any(_may_be_subjects(table, column) for column in candidates):
        raise _refuse(table)
    return [candidates.pop(0) if column is None else column for column in named]


def visits(table: Table, chosen: Choice, taken: set[int]) -> list[Choice]:
    """List the comparisons. With groups, a column named alone is compared with each of a series."""
    if chosen.between is None:
        return [chosen]
    pool = [c for c in table.with_numbers if c not in taken and not is_surely_subjects(table, c)]
    chosen = chosen.with_baseline(list(map(table.label, pool)))
    if (chosen.x is None) == (chosen.y is None) or chosen.average:
        return chosen.each_x()
    role, flag = ("y", "--x") if chosen.y is None else ("x", "--y")
    alone = table.column(chosen.x or chosen.y or "", "--baseline" if chosen.baseline else flag)
    others = [column for column in pool if column != alone]
    if len(others) < 2 or chosen.earlier_x:
        return chosen.each_x()
    if len({re.sub(r"\d+", "0", key(table.label(column))) for column in others}) > 1:
        raise InputError(
            f"Name {table.label(alone)!r} with --y, and each column to compare with it by an --x "
            f"of its own. The columns with numbers are {table.listing(others)}."
        )
    return [replace(chosen, **{role: f"#{column + 1}"}) for column in others]  # type: ignore[arg-type]


def choose_columns(table: Table, chosen: Choice, taken: set[int]) -> list[list[int]]:
    """Return for x and for y its column, or the replicate columns to average."""
    given = {"--x": chosen.x, "--y": chosen.y}
    named = [_named(table, name, flag, chosen.average) for flag, name in given.items()]
    if named[0] is not None and named[0] == named[1]:
        raise InputError("--x and --y are the same column.")
    columns = _guess(table, named, taken) if None in named else [c for c in named if c is not None]
    spans = [_spans(table, column) for column in columns]
    if chosen.average:
        return spans
    by_position = any(name and re.fullmatch(r"#\d+", name) for name in given.values())
    # One more column at the very end may be anything, such as a difference.
    is_spanned = len(min(spans)) > 1 or (None in named and len(max(spans)) > 1)
    if is_spanned and not by_position:
        wide = max(spans, key=len)
        raise InputError(
            f"The heading {table.label(wide[0])!r} stands over {len(wide)} columns. If they are "
            f"replicates, add --average to test their means. Otherwise choose with --x and --y by "
            f"position, such as '#{wide[0] + 1}'."
        )
    return [[column] for column in columns]
