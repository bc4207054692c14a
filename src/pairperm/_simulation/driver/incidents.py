"""Runs on which a user's test failed, or gave no valid p-value. The first of each is reported."""

from collections.abc import Iterable
from typing import NamedTuple

from pairperm._errors import warn
from pairperm._simulation.description.experiment import Cell, Experiment
from pairperm._text import printable


class Incident(NamedTuple):
    method: str
    is_exception: bool
    text: str
    cell: Cell
    run: int


class Incidents:
    """The earliest in the order of the cells and runs, whatever the order of the work."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._first: dict[tuple[str, bool], tuple[int, int, str]] = {}

    def add(self, incidents: Iterable[Incident]) -> None:
        for method, is_exception, text, cell, run in incidents:
            found = (self._experiment.numbers[cell.label], run, text)
            self._first[method, is_exception] = min(
                found, self._first.get((method, is_exception), found)
            )

    def report(self) -> None:
        for (method, is_exception), (cell, run, text) in sorted(self._first.items()):
            what = (
                f"raised an exception. The first was {printable(text[:300])}"
                if is_exception
                else f"returned a p-value outside 0 to 1. The first was {text}"
            )
            warn(
                f"Your test {method!r} {what}, in run {run} of cell {cell}. Such runs count as "
                f"undefined, and do not reject. pairperm.replay(study, {cell}, {run}, "
                f"seed={self._experiment.settings.seed}) returns the data of that run."
                + " The p-value must come first in a tuple, and be capped at 1."
                * (not is_exception)
            )
        self._first.clear()
