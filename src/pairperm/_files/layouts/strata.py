"""The columns that have a role in a table, and the rows at each level of --by."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pairperm._errors import InputError, warn
from pairperm._files.cells.cell_values import is_missing_code
from pairperm._files.cells.table import Table
from pairperm._files.layouts.between import Arms
from pairperm._files.layouts.conditions import levels_of, naturally


class Roles(NamedTuple):
    subject: list[int]
    by: list[int]
    filtered: set[int]  # by --where
    arms: Arms | None

    @property
    def between(self) -> list[int]:
        return [self.arms.column] if self.arms else []


def strata_of(table: Table, columns: list[int]) -> Iterator[tuple[tuple[str, ...], np.ndarray]]:
    """Yield each combination of levels that occurs, with its rows."""
    if not len(table):
        raise InputError("Nothing usable: it has no values.")
    if not columns:
        yield (), np.arange(len(table))
        return
    factors = [levels_of(table, column) for column in columns]
    for column, factor in zip(columns, factors, strict=True):
        for name in factor.names[1:] if table.given.na else ():
            if is_missing_code(name, table.given.na):
                warn(
                    f"The level {name!r} of {table.label(column)!r} is a code of --na, but --by "
                    "tests it like the others. To leave it out, name the others with --where."
                )
    order = np.lexsort([factor.codes for factor in factors])
    changes = np.any([np.diff(factor.codes[order]) for factor in factors], axis=0)
    groups = {
        tuple(f.at(rows[0]) for f in factors): rows
        for rows in np.split(order, np.flatnonzero(changes) + 1)
    }
    yield from sorted(groups.items(), key=lambda group: list(map(naturally, group[0])))


def stratum_of_rows(strata: list[tuple[tuple[str, ...], np.ndarray]]) -> np.ndarray:
    numbers = np.zeros(sum(len(rows) for _, rows in strata), np.int64)
    for number, (_, rows) in enumerate(strata):
        numbers[rows] = number
    return numbers
