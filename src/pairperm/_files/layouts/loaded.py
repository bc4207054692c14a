"""What was read from a user's files, and what was left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pairperm._analysis.inputs.decimals import EPS64
from pairperm._analysis.inputs.observations import Observations, check_subjects
from pairperm._errors import InputError
from pairperm._files.cells.missing_codes import warn_of_codes, warn_of_zeros
from pairperm._files.cells.table import Table


@dataclass(frozen=True)
class Loaded:
    observations: Observations
    rows_ignored: int
    notes: list[str]
    # For several comparisons from one table: the columns that tell them apart.
    design: dict[str, list[str]] = field(default_factory=dict)
    same_subjects: bool = True
    hints: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        conditions: Sequence[np.ndarray],
        names: tuple[str, str],
        tables: Sequence[Table],
        labels: Sequence[str] | None = None,
    ) -> "Loaded":
        """Build it from x and y, whose axes are any features and then the subjects."""
        x, y = map(np.atleast_2d, conditions)
        if not x.size:
            raise InputError("Nothing usable: it has no values.")
        check_subjects(x.shape[1])
        warn_of_codes(x, y)
        warn_of_zeros((x, y), [*names, *(tables[0].names if labels else ())])
        shape = () if labels is None else (len(x),)
        ignored = sum((table.ignored for table in tables), Counter())
        notes = [
            f"{n:,} {'row' if n == 1 else 'rows'} ignored: {why}" for why, n in ignored.items()
        ]
        more = dict.fromkeys(note for table in tables for note in table.notes)
        observations = Observations(x, y, np.full(len(x), EPS64), shape, labels, names)
        return cls(observations, ignored.total(), [*(notes or ["0 rows ignored"]), *more])
