"""Text for a terminal."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

Facts: TypeAlias = list[tuple[str, str]]  # each a label and its text


def printable(text: Any) -> str:
    """Spell out the control characters in users' text, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def without_controls(text: str) -> str:
    """Spell out only control characters, for data that a program may read."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: printable(found[0]), text)


def folded(text: str) -> str:
    """Return a name without what people vary freely: letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def in_columns(rows: Sequence[Sequence[str]]) -> str:
    """Lay rows out in left-aligned columns. The last cell of a row may run on."""
    widths = [
        max((len(row[i]) for row in rows if i < len(row) - 1), default=0)
        for i in range(max(map(len, rows)))
    ]
    cells = (map(str.ljust, map(printable, row), widths) for row in rows)
    return "\n".join("  ".join(row).rstrip() for row in cells)


def line(label: str, text: str) -> str:
    return f"  {label:<13}{text}"
