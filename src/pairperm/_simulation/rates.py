"""Per-block tallies summed for each cell, and the table of rates made from them."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from pairperm._methods.shared.user_functions import UserFunction
from pairperm._random.streams import STREAM_VERSION
from pairperm._simulation.experiment import Settings, has_interval
from pairperm._simulation.tally import Field

DESIGN_COLUMNS = (
    "distribution", "n_pairs", "n_x_only", "n_y_only", "rho", "variance_ratio", "delta",
    "n", "missing_x", "missing_y", "missing_dependence", "round_to",
)  # fmt: skip


def code_of(function: Any) -> dict[str, Any] | None:
    """The fingerprint of a user's function as plain values; None for anything else."""
    fingerprint = function.fingerprint if isinstance(function, UserFunction) else None
    return None if fingerprint is None else asdict(fingerprint)


def describe_settings(settings: Settings) -> dict[str, Any]:
    """All that shapes the counts, as plain values: enough to read a folder without users' code."""
    methods = [
        {
            "name": method.name,
            "resampled": bool(method.resampling),
            "interval": has_interval(method),
            "code": None if isinstance(entry, str) else code_of(entry.function),
        }
        for entry, method in zip(settings.methods, settings.resolved(), strict=True)
    ]
    keys = (
        "seed",
        "n_resamples",
        "block_size",
        "alternative",
        "weight",
        "pvalue_rule",
        "intervals",
        "dtype",
    )
    return {key: getattr(settings, key) for key in keys} | {
        "alpha": list(settings.alphas),
        "methods": methods,
        "stream_version": STREAM_VERSION,
    }


class Totals:
    """Sums over the blocks of one cell, of a size that does not grow with the runs."""

    def __init__(self, block_size: int) -> None:
        self.block_size = block_size
        self.runs = self.blocks = self.runs_squared = 0
        self.sums: Any = 0.0
        self.squares: Any = 0.0
        self.products: Any = 0.0

    def add(self, runs: int, tallies: np.ndarray) -> None:
        """Tallies of shape (blocks, methods, alphas, fields); only the last block can be short."""
        sizes = np.minimum(self.block_size, runs - self.block_size * np.arange(len(tallies)))
        self.runs += runs
        self.blocks += len(tallies)
        self.runs_squared += int(sizes @ sizes)
        self.sums += tallies.sum(axis=0)
        self.squares += np.square(tallies).sum(axis=0)
        self.products += (tallies * sizes[:, None, None, None]).sum(axis=0)

    def share(
        self, field: Field, among: Any, resampled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A field's share of `among` runs, and its standard error.

        Runs of a block share replicates and so are correlated, which shows in the spread of the
        blocks. The true error is never below the binomial one, so neither is this estimate.
        """
        sums, squares, products = (
            array[..., field] for array in (self.sums, self.squares, self.products)
        )
        share, mean = sums / among, sums / self.runs
        spread = squares - 2 * mean * products + mean**2 * self.runs_squared
        between = spread * self.blocks / (self.blocks - 1) / among**2 if self.blocks > 1 else 0
        return share, np.sqrt(np.maximum(share * (1 - share) / among, between * resampled))


def _outcomes(settings: Mapping[str, Any], totals: Totals) -> dict[str, np.ndarray]:
    resampled, interval = (
        np.array([[method[key]] for method in settings["methods"]])
        for key in ("resampled", "interval")
    )
    rate, se = totals.share(Field.REJECTIONS, totals.runs, resampled)
    undefined = totals.sums[..., Field.UNDEFINED].astype(int)
    columns = {
        "runs": np.full_like(undefined, totals.runs),
        "rejections": totals.sums[..., Field.REJECTIONS].astype(int),
        "rate": rate,
        "se": se,
        "undefined": undefined,
    }
    if settings["intervals"]:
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


def make_table(
    settings: Mapping[str, Any], totals: Mapping[str, Totals], complete: bool
) -> pd.DataFrame:
    """One row for each cell (by label) that has runs, each method and each alpha."""
    pairs = [
        (method["name"], alpha) for method in settings["methods"] for alpha in settings["alpha"]
    ]
    rows = []
    for label, cell in totals.items():
        if cell.runs:
            design = json.loads(label)
            outcomes = {
                name: values.ravel().tolist() for name, values in _outcomes(settings, cell).items()
            }
            rows += [
                [*(design[name] for name in DESIGN_COLUMNS), *pair, *values]
                for pair, *values in zip(pairs, *outcomes.values(), strict=True)
            ]
    names = ["method", "alpha", "runs", "rejections", "rate", "se", "undefined"]
    names += ["coverage", "coverage_se", "width"] if settings["intervals"] else []
    columns = {
        name: [row[place] for row in rows] for place, name in enumerate([*DESIGN_COLUMNS, *names])
    }
    table = pd.DataFrame({name: _typed(name, values) for name, values in columns.items()})
    table.attrs = {key: settings[key] for key in ("seed", "n_resamples", "alternative")} | {
        "complete": complete
    }
    return table
