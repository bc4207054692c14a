"""Text for a terminal."""

from typing import Any


def printable(text: Any) -> str:
    """Users' text with its control characters spelled out, so that it cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def line(label: str, text: str) -> str:
    return f"  {label:<13}{text}"
