"""The table of a study: the columns of its design, and then its measures."""

import itertools
import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pairperm._simulation.description.experiment import DESIGN_COLUMNS
from pairperm._simulation.table.measures import measures
from pairperm._simulation.table.totals import Totals

# Those that shape the counts and are no columns, as a table's attrs have them.
SETTINGS = (
    "seed", "n_resamples", "alternative", "reference", "weight", "pvalue_rule", "block_size",
    "dtype", "stream_version",
)  # fmt: skip


def is_mostly_undefined(table: pd.DataFrame) -> pd.Series:
    """Flag the rows whose rate says little about the method, since most runs had no result."""
    return 2 * table.get("undefined", 0) > table.get("runs", table.rate * 0)


def further_factors(table: pd.DataFrame) -> list[str]:
    """List missing_self, missing_on and the user's own factors, where a study has them."""
    names = list(table.columns)
    return names[names.index(DESIGN_COLUMNS[-1]) + 1 : names.index("method")]


def design_columns(table: pd.DataFrame) -> list[str]:
    return [*DESIGN_COLUMNS, *further_factors(table)]


def design_table(labels: Iterable[str]) -> pd.DataFrame:
    """Make a table with a row for each cell."""
    designs = json.loads(f"[{','.join(labels)}]")
    further = sorted(set().union(*designs) - set(DESIGN_COLUMNS))
    return pd.DataFrame(
        {
            name: _typed(name, [design.get(name) for design in designs])
            for name in (*DESIGN_COLUMNS, *further)
        }
    )


def _typed(name: str, values: list[Any]) -> Any:
    """Make a column of the table. The columns of the other kind of design are None."""
    if name in ("n_pairs", "n_x_only", "n_y_only"):
        return pd.array(values, "Int64") if None in values else np.array(values, int)
    if name in ("missing_x", "missing_y", "missing_dependence"):
        return np.array(values, float)
    if name == "missing_self":
        return np.array([value or 0.0 for value in values])
    if name == "missing_on" and set(values) <= {"observed", None}:
        return [value or "latent" for value in values]
    return values or np.array([], object)


def make_table(
    totals: Totals, complete: bool, truths: Sequence[float] | None = None
) -> pd.DataFrame:
    """Make the table, with a row for each cell that has runs, each method and each alpha."""
    totals.catch_up()
    settings, has_runs = totals.settings, totals.runs.ravel() > 0
    cells = design_table(itertools.compress(totals.labels, has_runs))
    methods = pd.DataFrame({"method": [method["name"] for method in settings["methods"]]})
    alphas = pd.DataFrame({"alpha": settings["alpha"]})
    table = cells.merge(methods.merge(alphas, how="cross"), how="cross").assign(
        **{name: values[has_runs].ravel() for name, values in measures(totals).items()}
    )
    if truths is not None:
        table["truth"] = np.array(truths, float)[has_runs].repeat(len(methods) * len(alphas))
    table.attrs = {key: settings[key] for key in SETTINGS if key in settings} | {
        "complete": complete
    }
    if renamed := {one["name"]: one["is"] for one in settings["methods"] if "is" in one}:
        table.attrs["renamed"] = renamed
    return table
