"""How many runs each cell gets. With a precision, that follows from its own counts alone."""

import numpy as np

from pairperm._errors import warn
from pairperm._random.streams import MAX_ROWS
from pairperm._simulation.description.experiment import Experiment
from pairperm._simulation.table.measures import rates
from pairperm._simulation.table.totals import Totals

# Before the first look, a rate of 0 has to be credible, and the spread of the blocks has to show.
_RUNS_PER_PRECISION, _FEWEST_BLOCKS = 4, 8
_MOST_GROWTH, _MARGIN = 4, 1.01


def next_runs(experiment: Experiment, totals: Totals) -> dict[str, tuple[int, int]]:
    """Return the range of runs to add to each cell that needs more than its totals have."""
    totals.catch_up()
    done, precision = totals.runs.ravel(), experiment.precision
    goals = np.full_like(done, experiment.runs)
    if precision is not None:
        columns, sizes = rates(totals), totals.block_sizes
        errors = np.fmax(columns["se"], columns.get("coverage_se", 0)).max(axis=(1, 2))
        first = np.maximum(_RUNS_PER_PRECISION / precision, _FEWEST_BLOCKS * sizes)
        growth = np.minimum(_MARGIN * (errors / precision) ** 2, _MOST_GROWTH)
        wanted = np.where(errors > precision, done * growth, done)
        wanted = np.where(done > 0, wanted, np.minimum(first, 0.25 / precision**2))
        goals = np.minimum(np.ceil(wanted / sizes), MAX_ROWS // sizes).astype(int) * sizes
        if np.array_equal(goals, done) and (errors > precision).any():
            warn(f"Some cells reach the limit of {MAX_ROWS:,} runs short of the precision.")
    ranges = zip(totals.labels, done.tolist(), goals.tolist(), strict=True)
    return {label: (start, stop) for label, start, stop in ranges if start < stop}
