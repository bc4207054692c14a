"""The one rule for labels of groups that are spelled nearly alike, in files and in Python."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pairperm._errors import warn
from pairperm._text import folded


def _alike(labels: Iterable[Any], form: Callable[[Any], Any]) -> list[list[Any]]:
    """Sort labels into lists that have the same form."""
    found: dict[Any, list[Any]] = {}
    for label in sorted(labels, key=str):
        found.setdefault(form(label), []).append(label)
    return list(found.values())


def _without_case(label: Any) -> Any:
    return folded(label) if isinstance(label, str) else label


def _loosely(label: Any) -> Any:
    """Return a label's number, or else its text without any final punctuation."""
    try:
        number = float(label.replace(",", ".") if isinstance(label, str) else label)
    except (TypeError, ValueError, OverflowError):
        return folded(label).rstrip(".,;:") if isinstance(label, str) else label
    return number if math.isfinite(number) and abs(number) < 2**53 else label


def _listed(spellings: list[list[Any]]) -> str:
    shown = (", ".join(map(repr, own[:-1][:5])) + f" and {own[-1]!r}" for own in spellings[:3])
    return "; ".join(shown) + "; ..." * (len(spellings) > 3)


def levels_by_spelling(labels: Sequence[Any], name: str, warns: bool = True) -> dict[Any, Any]:
    """Map each distinct label of the column `name` to the label of its level.

    Labels that differ only in letter case or spacing are one level, unless that would leave a
    single level, as it would of the genotypes BB, Bb and bb. Spellings of one number stay apart,
    since codes such as 6.1 and 6.10 do differ. Either guess comes with a warning; `warns` is false
    where a wrong merger would end in an error anyway.
    """
    levels = _alike(labels, _without_case)
    by_case = [own for own in levels if len({str(one).replace(" ", "") for one in own}) > 1]
    if by_case and len(levels) == 1:
        levels = _alike(labels, lambda label: " ".join(label.split()))
        warn(
            f"In {name}, {_listed(by_case)} differ only in letter case, and are read as different "
            "levels. If they mean the same, spell them alike."
        )
    elif by_case and warns:
        warn(
            f"In {name}, {_listed(by_case)} differ only in letter case, and are read as one level. "
            "If they are different levels, give them names that differ in more than that."
        )
    if numbers := [own for own in _alike((own[0] for own in levels), _loosely) if len(own) > 1]:
        warn(
            f"In {name}, {_listed(numbers)} are spelled nearly alike, but are read as different "
            "levels. If they mean the same, spell them alike."
        )
    return {label: own[0] for own in levels for label in own}
