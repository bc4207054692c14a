"""What the text of one cell means: a number, a missing value, or neither."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pairperm._errors import InputError
from pairperm._frames.containers import ANSWERS
from pairperm._text import folded

Cell = str | float  # a workbook gives numbers as they are

# "ND", "BLQ" and the like are left out on purpose: they say that a value is low, not absent.
_MISSING = frozenset([
    "", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "n.a", "n. a.", "#na", "<na>",
    "nan", "-nan", "null", "(null)", "none", "nil", "missing", "\\n", "#n/a n/a", "#null!",
    "k.a.", "k. a.", "n.v.", "n/v", "n.v.t.", "nvt", "n/d", "s/o", "s/d", "н/д",
    "#nv", "#saknas!", "#puuttuu!", "#yok", "#hiányzik", "#není_k_dispozici", "#nedostupný",
    "#brak",
])  # fmt: skip
# #N/A as other languages spell it: #N/B, #N/D, #I/T, #Н/Д, #N.D. and so on.
_NOT_AVAILABLE = re.compile(r"#[^\W\d][/.][^\W\d][.!]?")
# Names of columns that number or label their rows.
IDENTIFIER = re.compile(
    r"(.*[ _.-])?id|u?subjid|responseid|(subject|subj|patient|participant|person|sample|animal|"
    r"donor|pair|row|record)[ _.-]?(id|no\.?|nr\.?|num|number)?|index|no\.?|nr\.?|#|unnamed: 0|"
)
ANSWERS_HINT = "For yes and no, or pass and fail, add --method derrick-proportions."
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?", re.ASCII)
_SWAP_MARKS = str.maketrans(",.", ".,")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


class AnswersError(InputError):
    """Words such as yes and no stand where numbers are wanted."""


class Answer(str):
    """A word such as yes or no, where those are values."""


def as_answer(cell: Cell) -> Cell:
    return Answer(cell) if isinstance(cell, str) and cell.casefold() in ANSWERS else cell


def tidy(text: str) -> str:
    return (
        text.strip()
        if text.isascii() and "\x1a" not in text
        else text.translate(_INVISIBLE).strip()
    )


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def key(cell: Cell) -> str:
    return folded(as_text(cell))


def means_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (key(cell) in _MISSING or bool(_NOT_AVAILABLE.fullmatch(cell)))


class Reading(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma."""

    point: float | None
    comma: float | None


def _with_point(text: str) -> float | None:
    if _PLAIN.fullmatch(text):
        return float(text)
    return float(re.sub("[, '’]", "", text)) if _GROUPED.fullmatch(text) else None


@functools.lru_cache(maxsize=1 << 16, typed=True)
def read_number(cell: Cell) -> Reading:
    if not isinstance(cell, str):
        return Reading(cell, cell)
    if isinstance(cell, Answer):
        return read_number(ANSWERS[cell.casefold()])
    if not cell.isascii():
        # Only the forms of digits, signs and spaces; NFKC on all would turn 10² into 102.
        cell = "".join(
            c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell
        )
        cell = cell.replace("−", "-").replace("–", "-")
    # Spreadsheets mark a number that is kept as text in these two ways.
    text = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")
    return Reading(_with_point(text), _with_point(text.translate(_SWAP_MARKS)))


def is_word(cell: Cell) -> bool:
    return not is_number(cell) and not means_missing(cell)


def is_number(cell: Cell) -> bool:
    return read_number(cell) != (None, None)


class Place(NamedTuple):
    row: int
    column: str
    cell: Cell

    def __str__(self) -> str:
        return f"row {self.row}, column {self.column!r}"


def _decimal_mark(readings: Iterable[tuple[Place, Reading]], usual: str) -> str:
    """Return the one mark under which every cell is a number."""
    needs: dict[str, Place] = {}
    either = None
    for place, reading in readings:
        if reading.point is None or reading.comma is None:
            needs.setdefault("," if reading.point is None else ".", place)
        elif reading.point != reading.comma:
            either = either or place
    if len(needs) == 2:
        point, comma = needs["."], needs[","]
        raise InputError(
            f"The file mixes decimal marks: {point.cell!r} in {point}, and {comma.cell!r} "
            f"in {comma}. "
            "Correct one of them."
        )
    if needs or either is None:
        return next(iter(needs), ".")
    if usual in str(either.cell):
        return usual
    raise InputError(
        f"{either.cell!r} in {either} is ambiguous: its mark may be a decimal mark or separate "
        "thousands. Name the decimal mark with --decimal . or --decimal ,"
    )


def numeric_codes(codes: Sequence[str]) -> list[float]:
    readings = (
        found.comma if found.point is None else found.point for found in map(read_number, codes)
    )
    return [number for number in readings if number is not None]


def is_missing_code(label: str, codes: Sequence[str]) -> bool:
    """Return whether a label is a code of --na, in any spelling: -99 is also -99.0."""
    same_number = set(numeric_codes([label])) & set(numeric_codes(codes))
    return bool(same_number) or key(label) in map(key, codes)


def read_values(
    places: Sequence[Place],
    codes: Sequence[str],
    decimal: str | None,
    usual: str,
) -> tuple[list[float], str]:
    """Return the cells as numbers, with NaN for missing values, and their decimal mark.

    Any other cell is an error.
    """
    words = {key(code) for code in codes}
    readings: list[Reading | None] = []
    for place in places:
        reading = read_number(place.cell)
        if (words and key(place.cell) in words) or (
            reading == (None, None) and means_missing(place.cell)
        ):
            readings.append(None)
        elif reading == (None, None):
            if key(place.cell) in ANSWERS:
                raise AnswersError(f"In {place}, {place.cell!r} is not a number. {ANSWERS_HINT}")
            if str(place.cell).startswith("="):
                raise InputError(
                    f"In {place}, {place.cell!r} is a formula without a result. Open the file in "
                    "a spreadsheet, and save it again."
                )
            infinite = key(place.cell).lstrip("+-") in ("inf", "infinity", "∞")
            raise InputError(
                f"In {place}, {place.cell!r} is {'infinite' if infinite else 'not a number'}. "
                "Correct it, or if it "
                f"means that the value is missing, add --na {place.cell!r}."
            )
        else:
            readings.append(reading)
    mark = decimal or _decimal_mark(
        ((p, r) for p, r in zip(places, readings, strict=True) if r), usual
    )
    values = []
    for place, found in zip(places, readings, strict=True):
        value = math.nan if found is None else found[mark == ","]
        if value is None:
            raise InputError(
                f"In {place}, {place.cell!r} is not a number with the decimal mark {mark!r}."
            )
        if math.isinf(value):
            raise InputError(
                f"In {place}, {place.cell!r} is too large: it is infinite as a float64."
            )
        values.append(value)
    return values, mark
