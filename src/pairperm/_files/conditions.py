"""The conditions of a long table or a sample sheet, and which of them to compare."""

import itertools
import re
from dataclasses import replace

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cell_values import as_text, key
from pairperm._files.choice import Choice
from pairperm._files.delimited import GUESSED_ENCODING
from pairperm._files.subjects import labels_in_every_row
from pairperm._files.table import Labels, Table
from pairperm._frames.reshape import choose_conditions


def _in_order(table: Table, column: int, names: list[str]) -> list[str]:
    """The file's own order if it has one, and else that of the alphabet."""
    own = table.orders.get(column) or [
        n for _, n in sorted(table.value_labels.get(column, {}).items())
    ]
    places = {key(name): place for place, name in enumerate(own)}
    return sorted(names, key=lambda name: (places.get(key(name), len(own)), key(name)))


def levels_of(table: Table, column: int) -> Labels:
    cure = " Fill it in, or choose the other rows with --where."
    return as_levels(table, column, labels_in_every_row(table, column, cure))


def as_levels(table: Table, column: int, written: Labels) -> Labels:
    """With one spelling for each level. The codes follow the levels' order."""
    spelling = {key(name): name for name in sorted(written.names[1:], reverse=True)}
    names = ["", *_in_order(table, column, list(spelling.values()))]
    codes = {key(name): code for code, name in enumerate(names)}
    return Labels(np.array([codes[key(name)] for name in written.names])[written.codes], names)


def naturally(name: str) -> list[tuple[float, str]]:
    """A key by which week 2 comes before week 10."""
    return [
        (float(digits or "inf"), text)
        for digits, text in re.findall(r"([0-9]+)|([^0-9]+)", key(name))
    ]


def _order_is_ascii(names: tuple[str, str]) -> bool:
    """Whether two names differ before any letter that a code page could change."""
    first, second = (key("".join(itertools.takewhile(str.isascii, name))) for name in names)
    return "".join(names).isascii() or not (first.startswith(second) or second.startswith(first))


def known_levels(table: Table, column: int, levels: list[str]) -> dict[str, str]:
    """By the keys of their names, and of the codes that they are labels of."""
    labelled = table.value_labels.get(column, {}).items()
    return {key(as_text(code)): name for code, name in labelled} | {key(n): n for n in levels}


def comparisons(
    table: Table, column: int, levels: list[str], chosen: Choice
) -> list[tuple[str, str]]:
    """Two conditions, or one that is named alone against each of the others."""
    chosen = chosen.with_baseline(has_many=len(levels) > 2)
    if chosen.earlier_x:
        each = (replace(one, earlier_x=()) for one in chosen.each_x())
        return [pair for one in each for pair in comparisons(table, column, levels, one)]
    known = known_levels(table, column, levels)
    x, y = (None if name is None else known.get(key(name), name) for name in (chosen.x, chosen.y))
    if (x is None) != (y is None) and len(levels) > 2:
        others = [level for level in levels if level not in (x, y)]
        has_order = table.orders.get(column) or table.value_labels.get(column)
        others = others if has_order else sorted(others, key=naturally)
        return [choose_conditions(levels, x or other, y or other) for other in others]
    both = choose_conditions(levels, x, y)
    if x is None and y is None and GUESSED_ENCODING in table.notes and not _order_is_ascii(both):
        raise InputError(
            "It is not UTF-8, so the sorted order of its conditions, which read as "
            f"{both[0]!r} and {both[1]!r}, is uncertain. Name its code page with --encoding, or a "
            "condition with --x."
        )
    return [both]
