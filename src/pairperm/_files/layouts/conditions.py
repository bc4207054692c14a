"""The conditions of a long table or a sample sheet, and which of them to compare."""

import itertools
import re
from dataclasses import replace

import numpy as np

from pairperm._errors import InputError
from pairperm._files.cells.cell_values import as_text, key, numeric_codes
from pairperm._files.cells.table import Labels, Table
from pairperm._files.formats.delimited import GUESSED_ENCODING
from pairperm._files.layouts.choice import Choice
from pairperm._files.layouts.subjects import labels_in_every_row
from pairperm._frames.long_tables import choose_conditions
from pairperm._frames.spellings import levels_by_spelling


def _in_order(table: Table, column: int, names: list[str]) -> list[str]:
    """Sort levels in the file's own order if it has one, and else in that of the alphabet."""
    own = table.orders.get(column) or [
        n for _, n in sorted(table.value_labels.get(column, {}).items())
    ]
    places = {key(name): place for place, name in enumerate(own)}
    return sorted(names, key=lambda name: (places.get(key(name), len(own)), key(name)))


def levels_of(table: Table, column: int, warns: bool = True) -> Labels:
    remedy = " Fill it in, or choose the other rows with --where."
    return as_levels(table, column, labels_in_every_row(table, column, remedy), warns)


def as_levels(table: Table, column: int, written: Labels, warns: bool = True) -> Labels:
    """Give each level one spelling, and codes that follow the levels' order."""
    level_of = levels_by_spelling(written.names[1:], repr(table.label(column)), warns) | {"": ""}
    names = ["", *_in_order(table, column, sorted(set(level_of.values()) - {""}))]
    codes = {name: code for code, name in enumerate(names)}
    return Labels(np.array([codes[level_of[name]] for name in written.names])[written.codes], names)


def naturally(name: str) -> list[tuple[float, str]]:
    """Return a key by which week 2 comes before week 10."""
    return [
        (float(digits or "inf"), text)
        for digits, text in re.findall(r"([0-9]+)|([^0-9]+)", key(name))
    ]


def _order_is_ascii(names: tuple[str, str]) -> bool:
    """Return whether two names differ before any letter that a code page could change."""
    first, second = (key("".join(itertools.takewhile(str.isascii, name))) for name in names)
    return "".join(names).isascii() or not (first.startswith(second) or second.startswith(first))


def level_named(table: Table, column: int, levels: list[str], name: str | None) -> str | None:
    """Find a level by its name, its code or its number. An unknown name comes back as it is."""
    if name is None or name in levels:
        return name
    labelled = table.value_labels.get(column, {}).items()
    known = {key(as_text(code)): text for code, text in labelled} | {key(n): n for n in levels}
    equal = [one for one in levels if set(numeric_codes([one])) & set(numeric_codes([name]))]
    return known.get(key(name), equal[0] if len(equal) == 1 else name)


def comparisons(
    table: Table, column: int, levels: list[str], chosen: Choice
) -> list[tuple[str, str]]:
    """Return two conditions to compare, or one that is named alone with each of the others."""
    chosen = chosen.with_baseline(levels)
    if chosen.earlier_x:
        each = (replace(one, earlier_x=()) for one in chosen.each_x())
        return [pair for one in each for pair in comparisons(table, column, levels, one)]
    x, y = (level_named(table, column, levels, name) for name in (chosen.x, chosen.y))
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
