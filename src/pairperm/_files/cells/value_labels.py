"""The values of tested columns, where the file says what their codes stand for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pairperm._errors import warn
from pairperm._files.cells.cell_values import as_text, is_word, key
from pairperm._files.cells.table import Table
from pairperm._frames.containers import ANSWERS

_NO_ANSWER = re.compile(
    r"(.*\b)?(no (answer|response|reply|data|opinion|information)|non.?response|refus\w+|"
    r"(don.?t|do not|does not|doesn.?t) (know|apply|remember)|(can.?t|cannot) (say|choose|tell)|"
    r"(not|in|un) ?(applicable|answered|asked|available|ascertained|assessed|done|known|recorded|"
    r"reported|stated|in universe)|prefer not\b.*|missing|skip(ped)?|invalid|dk|n/?a|iap|niu|"
    r"declined to|keine angabe|weiss nicht|verweigert|ne sait pas|sans r.ponse|"
    r"no sabe|no contesta|weet niet|withdr[ae]w\w*|lost to\b.*|l[t]?fu|drop(ped)?.?out|"
    r"discontinued|(not|un|non).?(evaluable|assessable|measured|seen|performed|collected)|"
    r"did not attend|no.?show|missed)(\b.*)?"
)
_MOST_SHOWN = 12


class Scale(NamedTuple):
    """One tested column. `values` is a view, in which recoding shows."""

    name: str
    values: np.ndarray
    labels: dict[float, str]

    @property
    def present(self) -> list[float]:
        return np.unique(self.values[~np.isnan(self.values)]).tolist()

    @property
    def codes(self) -> dict[str, float]:
        return {key(label): code for code, label in self.labels.items()}

    def recode(self, codes: dict[str, float]) -> bool:
        """Change the values to other codes for their labels, if those cover all of the values."""
        present = self.present
        if not all(key(self.labels.get(value, "")) in codes for value in present):
            return False
        known, new = ~np.isnan(self.values), [codes[key(self.labels[one])] for one in present]
        self.values[known] = np.array(new)[np.searchsorted(present, self.values[known])]
        kept = {codes[key(text)]: text for text in self.labels.values() if key(text) in codes}
        self.labels.clear()
        self.labels.update(kept)
        return True


def _listing(labels: dict[float, str]) -> str:
    shown = [f"{as_text(code)} = {label}" for code, label in sorted(labels.items())]
    return ", ".join(shown[:_MOST_SHOWN]) + ", ..." * (len(shown) > _MOST_SHOWN)


def _is_no_answer(label: str) -> bool:
    return bool(_NO_ANSWER.fullmatch(key(label)))


def _outside_the_scale(scale: Scale) -> list[float]:
    """Return the labelled codes that stand apart from the scale, whatever their labels say."""
    codes = np.array(
        sorted(code for code, text in scale.labels.items() if not re.search(r"\d", text))
    )
    unlabelled = np.setdiff1d(scale.present, list(scale.labels))
    if len(unlabelled) > 2 and len(codes):
        # Labels at both ends anchor a scale, and one label may be a real 0 = none.
        low, high = unlabelled[0], unlabelled[-1]
        distance = np.maximum(low - codes, codes - high)
        is_one_sided = codes[0] > high or codes[-1] < low
        is_far = (distance > high - low) & (codes != 0)
        return codes[is_far | (is_one_sided and len(codes) > 1 and 0 not in codes)].tolist()
    points = np.union1d(list(scale.labels), unlabelled)
    if len(points) < 3:
        return []
    steps = np.diff(points) / np.diff(points).min()
    body = max(np.split(points, np.flatnonzero(steps > 1.5) + 1), key=len)
    rest = np.setdiff1d(points, body)
    distance = np.maximum(body[0] - rest, rest - body[-1]) / np.diff(points).min()
    # Steps that widen little by little, as from weekly to yearly, belong to the scale.
    is_apart = len(body) >= max(2, len(rest)) and np.all(distance >= (2 if len(body) > 3 else 3))
    return np.intersect1d(rest, codes).tolist() if is_apart else []


def _ordered_words(table: Table, column: int) -> list[str]:
    levels = table.orders.get(column, [])
    is_binary = table.given.answers and all(key(level) in ANSWERS for level in levels)
    return levels if any(map(is_word, levels)) and not is_binary else []


def _positions(table: Table, column: int, levels: list[str]) -> np.ndarray:
    found, missing = table.labels(column), set(map(key, table.given.na))
    places = {key(level): place for place, level in enumerate(levels)}
    known = [
        np.nan if key(name) in missing else places.get(key(name), np.nan) for name in found.names
    ]
    return np.array(known, float)[found.codes]


def read_scales(table: Table, columns: Sequence[int]) -> tuple[np.ndarray, list[Scale]]:
    """Read columns as Table.values does, with ordered categories as 0, 1, 2, and so on.

    Each column comes with its scale.
    """
    levels = [_ordered_words(table, column) for column in columns]
    if any(levels):
        values = np.column_stack(
            [
                _positions(table, column, own) if own else table.values([column])
                for column, own in zip(columns, levels, strict=True)
            ]
        )
    else:
        values = table.values(columns)
    scales = []
    for place, (column, own) in enumerate(zip(columns, levels, strict=True)):
        given = dict(enumerate(own)) if own else table.value_labels.get(column, {})
        labels = {float(code): text for code, text in given.items() if not isinstance(code, str)}
        scales.append(Scale(table.label(column), values[:, place], labels))
    labelled = [scale for scale in scales if scale.labels]
    for text in list(dict.fromkeys(_listing(scale.labels) for scale in labelled))[:2]:
        names = [repr(scale.name) for scale in labelled if _listing(scale.labels) == text]
        table.notes.append(f"value labels of {', '.join(names[:3])}: {text}")
    unanswered: dict[float | str, str] = {}
    for scale, own in zip(scales, levels, strict=True):
        outside = _outside_the_scale(scale) if scale.labels else []
        for code in scale.present if scale.labels else ():
            if _is_no_answer(label := scale.labels.get(code, "")) or code in outside:
                unanswered[repr(label) if own else code] = label
        if scale.labels and table.given.answers and scale.recode(ANSWERS):
            table.notes.append(f"{scale.name!r} read by its labels")
    if unanswered:
        named = ", ".join(f"{as_text(code)} = {label}" for code, label in unanswered.items())
        flags = " ".join(f"--na {as_text(code)}" for code in unanswered)
        warn(
            "Codes that are labelled as no answer, or that lie outside the scale, are read as "
            f"values: {named}. If they are missing, add {flags}."
        )
    return values, scales


def reconcile(first: Scale, second: Scale, notes: list[str]) -> None:
    """Bring two columns that code the same labels differently to one scale, or warn."""
    codes = first.codes, second.codes
    shared = [label for label in codes[0] if label in codes[1] and not _is_no_answer(label)]
    if all(codes[0][label] == codes[1][label] for label in shared):
        return
    shown = ", and ".join(f"{one.name!r} has {_listing(one.labels)}" for one in (first, second))
    are_answers = all(label in ANSWERS for label in (*codes[0], *codes[1]))
    if are_answers and all(set(one.present) <= set(one.labels) for one in (first, second)):
        for scale in (first, second):
            scale.recode(ANSWERS)
        notes.append("both read by their labels, with yes as 1")
        return
    same_order = sorted(shared, key=codes[0].__getitem__) == sorted(
        shared, key=codes[1].__getitem__
    )
    for model, other in sorted(
        [(first, second), (second, first)], key=lambda two: -len(two[0].labels)
    ):
        if other.recode(model.codes):
            notes.append(f"{other.name!r} read by its labels, in the codes of {model.name!r}")
            if not same_order:
                warn(
                    f"The columns order their labels differently: {shown}. Both are read in the "
                    f"codes of {model.name!r}; check that this gives the difference the right sign."
                )
            return
    warn(
        f"The columns code the same labels differently: {shown}. Some values have no counterpart, "
        "so the codes are compared as they are. Recode one of the columns."
    )
