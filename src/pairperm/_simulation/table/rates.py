"""Per-block tallies summed for each cell, and the table of rates made from them."""

import itertools
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pairperm._random.streams import STREAM_VERSION
from pairperm._simulation.description.experiment import Settings, has_interval
from pairperm._simulation.kernels.tally import Field
from pairperm._user_code.functions import UserFunction

DESIGN_COLUMNS = (
    "distribution", "n_pairs", "n_x_only", "n_y_only", "rho", "variance_ratio", "delta",
    "n", "missing_x", "missing_y", "missing_dependence", "round_to",
)  # fmt: skip
_BLOCKS_AT_A_TIME = 2_000


def code_of(function: Any) -> dict[str, Any] | None:
    """How a folder records a user's function; None for anything else."""
    return {"text": function.source, "probe": None} if isinstance(function, UserFunction) else None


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
    """Sums over the blocks of each cell, of a size that does not grow with the runs."""

    def __init__(self, settings: Mapping[str, Any], block_sizes: Mapping[str, int]) -> None:
        """The cells are known by their labels."""
        self.settings, self.labels = settings, list(block_sizes)
        self._places = {label: place for place, label in enumerate(block_sizes)}
        self._block_sizes = np.fromiter(block_sizes.values(), int)
        shape = (len(self.labels), len(settings["methods"]), len(settings["alpha"]))
        self.runs, self.blocks, self._runs_squared = np.zeros((3, shape[0], 1, 1), int)
        self.sums, self._squares, self._products = np.zeros((3, *shape, int(Field.UNSETTLED)))
        self._waiting: list[tuple[int, int, np.ndarray]] = []
        self._waiting_blocks = 0

    def add(self, label: str, runs: int, tallies: np.ndarray) -> None:
        """Tallies of shape (blocks, methods, alphas, fields); only the last block can be short."""
        self._waiting.append((self._places[label], runs, tallies))
        self._waiting_blocks += len(tallies)
        if self._waiting_blocks > _BLOCKS_AT_A_TIME:
            self.catch_up()

    def catch_up(self) -> None:
        if not self._waiting:
            return
        places, runs, pieces = zip(*self._waiting, strict=True)
        self._waiting, self._waiting_blocks = [], 0
        counts, tallies = np.array(list(map(len, pieces))), np.concatenate(pieces)
        ends, full = np.cumsum(counts), self._block_sizes[list(places)]
        sizes = np.repeat(full, counts)[:, None, None]
        sizes[ends - 1, 0, 0] = runs - full * (counts - 1)
        for total, terms in (
            (self.runs, sizes),
            (self.blocks, np.ones_like(sizes)),
            (self._runs_squared, sizes * sizes),
            (self.sums, tallies),
            (self._squares, tallies * tallies),
            (self._products, tallies * sizes[..., None]),
        ):
            np.add.at(total, list(places), np.add.reduceat(terms, ends - counts))

    def share(
        self, field: Field, among: np.ndarray, resampled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A field's share of `among` runs, and its standard error.

        Runs of a block share replicates and so are correlated, which shows in the spread of the
        blocks. The true error is never below the binomial one, so neither is this estimate.
        """
        sums, squares, products = (
            array[..., field] for array in (self.sums, self._squares, self._products)
        )
        share, mean = sums / among, sums / self.runs
        spread = squares - 2 * mean * products + mean**2 * self._runs_squared
        between = spread * self.blocks / (self.blocks - 1) / np.square(among, dtype=float)
        between = np.where(self.blocks > 1, between * resampled, 0)
        return share, np.sqrt(np.maximum(share * (1 - share) / among, between))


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
