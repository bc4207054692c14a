"""The table of a study: its rates and other measures, with their Monte Carlo errors."""

import itertools
import json
from typing import Any

import numpy as np
import pandas as pd

from pairperm._simulation.table.totals import Field, Totals

DESIGN_COLUMNS = (
    "distribution", "n_pairs", "n_x_only", "n_y_only", "rho", "variance_ratio", "delta",
    "n", "missing_x", "missing_y", "missing_dependence", "round_to",
)  # fmt: skip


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
    return values or np.array([], object)


def make_table(totals: Totals, complete: bool) -> pd.DataFrame:
    """One row for each cell that has runs, each method and each alpha."""
    totals.catch_up()
    settings, has_runs = totals.settings, totals.runs.ravel() > 0
    designs = json.loads(f"[{','.join(itertools.compress(totals.labels, has_runs))}]")
    axes = (
        {name: [design[name] for design in designs] for name in DESIGN_COLUMNS},
        {"method": [method["name"] for method in settings["methods"]]},
        {"alpha": settings["alpha"]},
    )
    cells, methods, alphas = (
        pd.DataFrame({name: _typed(name, values) for name, values in axis.items()}) for axis in axes
    )
    table = cells.merge(methods.merge(alphas, how="cross"), how="cross").assign(
        **{name: values[has_runs].ravel() for name, values in _outcomes(totals).items()}
    )
    table.attrs = {key: settings[key] for key in ("seed", "n_resamples", "alternative")} | {
        "complete": complete
    }
    return table
