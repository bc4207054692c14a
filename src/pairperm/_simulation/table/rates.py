"""The table of a study: its rates and other measures, with their Monte Carlo errors."""

import itertools
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pairperm._simulation.description.experiment import DESIGN_COLUMNS
from pairperm._simulation.table.totals import Field, Totals


def further_factors(table: pd.DataFrame) -> list[str]:
    """missing_self and the user's own, where a study has them."""
    names = list(table.columns)
    return names[names.index(DESIGN_COLUMNS[-1]) + 1 : names.index("method")]


def design_columns(table: pd.DataFrame) -> list[str]:
    return [*DESIGN_COLUMNS, *further_factors(table)]


def design_table(labels: Iterable[str]) -> pd.DataFrame:
    """A row for each cell."""
    designs = json.loads(f"[{','.join(labels)}]")
    further = sorted(set().union(*designs) - set(DESIGN_COLUMNS))
    return pd.DataFrame(
        {
            name: _typed(name, [design.get(name) for design in designs])
            for name in (*DESIGN_COLUMNS, *further)
        }
    )


@np.errstate(all="ignore")  # for cells without runs, or with one block
def _outcomes(totals: Totals) -> dict[str, np.ndarray]:
    """Each of shape (cells, methods, alphas)."""
    resampled, interval = (
        np.array([[method[key]] for method in totals.settings["methods"]])
        for key in ("resampled", "interval")
    )
    rate, se = totals.share(Field.REJECTIONS, totals.runs, resampled)
    undefined = totals.sums[..., Field.UNDEFINED].astype(int)
    columns = {
        "runs": np.broadcast_to(totals.runs, undefined.shape),
        "rejections": totals.sums[..., Field.REJECTIONS].astype(int),
        "rate": rate,
        "se": se,
        "undefined": undefined,
    }
    if totals.settings["intervals"]:
        defined = np.where(interval & (undefined < totals.runs), totals.runs - undefined, np.nan)
        columns["coverage"], columns["coverage_se"] = totals.share(
            Field.COVERED, defined, resampled
        )
        columns["width"] = totals.sums[..., Field.WIDTH] / defined
    return columns


def _typed(name: str, values: list[Any]) -> Any:
    """A column of the table. Those of the other kind of design are None."""
    if name in ("n_pairs", "n_x_only", "n_y_only"):
        return pd.array(values, "Int64") if None in values else np.array(values, int)
    if name in ("missing_x", "missing_y", "missing_dependence"):
        return np.array(values, float)
    if name == "missing_self":
        return np.array([value or 0.0 for value in values])
    return values or np.array([], object)


def make_table(totals: Totals, complete: bool) -> pd.DataFrame:
    """One row for each cell that has runs, each method and each alpha."""
    totals.catch_up()
    settings, has_runs = totals.settings, totals.runs.ravel() > 0
    cells = design_table(itertools.compress(totals.labels, has_runs))
    methods = pd.DataFrame({"method": [method["name"] for method in settings["methods"]]})
    alphas = pd.DataFrame({"alpha": settings["alpha"]})
    table = cells.merge(methods.merge(alphas, how="cross"), how="cross").assign(
        **{name: values[has_runs].ravel() for name, values in _outcomes(totals).items()}
    )
    table.attrs = {key: settings[key] for key in ("seed", "n_resamples", "alternative")} | {
        "complete": complete
    }
    return table
