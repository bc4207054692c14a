"""Printing, and the flags that several commands share."""

import codecs
import json
import math
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from pairperm._errors import InputError
from pairperm._text import printable

BackendFlag = Annotated[str | None, typer.Option(help="numpy, jax or cupy.")]
SeedFlag = Annotated[int | None, typer.Option(help="Without one, a seed is drawn and reported.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON instead of a report.")]
AlternativeFlag = Annotated[
    str, typer.Option(help="two-sided, greater or less: about mean(x) - mean(y).")
]

_PLAIN_SIGNS = {"−": "-", "–": "-", "≠": "!=", "≤": "<=", "±": "+/-", "×": "x", "γ": "gamma"}


def _in_plain_signs(error: Any) -> tuple[str, int]:
    """For a terminal or a pipe whose encoding lacks a character."""
    text = error.object[error.start : error.end]
    return "".join(
        _PLAIN_SIGNS.get(c) or c.encode("unicode_escape").decode() for c in text
    ), error.end


codecs.register_error("pairperm", _in_plain_signs)


def complain(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null, "inf" and "-inf"."""
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def print_json(value: Any) -> None:
    print(json.dumps(_strict(value), indent=2))


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    """Left-aligned columns. The last cell of a row may run on."""
    widths = [
        max((len(row[i]) for row in rows if i < len(row) - 1), default=0)
        for i in range(max(map(len, rows)))
    ]
    for row in rows:
        print(
            "  ".join(
                printable(cell).ljust(width) for cell, width in zip(row, widths, strict=False)
            ).rstrip()
        )


def number_or_pair(flag: str, text: str) -> float | tuple[float, float]:
    try:
        first, *rest = map(float, text.split(","))
        if len(rest) < 2:
            return (first, rest[0]) if rest else first
    except ValueError:
        pass
    raise InputError(f"{flag} takes a number, or two with a comma between, not {text!r}.")
