"""The measures of a study and their Monte Carlo errors, each of shape (cells, methods, alphas)."""

import json

import numpy as np

from pairperm._simulation.table.tallies import Field, further_fields
from pairperm._simulation.table.totals import Totals

Columns = dict[str, np.ndarray]


def _of_methods(totals: Totals, key: str) -> np.ndarray:
    return np.array([[method[key]] for method in totals.settings["methods"]])


@np.errstate(all="ignore")  # for cells without runs, or with one block
def rates(totals: Totals) -> Columns:
    resampled = _of_methods(totals, "resampled")
    rate, se = totals.mean(Field.REJECTIONS, totals.runs, resampled)
    undefined = totals.sums[..., Field.UNDEFINED].astype(int)
    columns = {
        "runs": np.broadcast_to(totals.runs, undefined.shape),
        "rejections": totals.sums[..., Field.REJECTIONS].astype(int),
        "rate": rate,
        "se": se,
        "undefined": undefined,
    }
    if totals.settings["intervals"]:
        has_any = _of_methods(totals, "interval") & (undefined < totals.runs)
        defined = np.where(has_any, totals.runs - undefined, np.nan)
        columns["coverage"], columns["coverage_se"] = totals.mean(Field.COVERED, defined, resampled)
        columns["width"] = totals.sums[..., Field.WIDTH] / defined
    return columns


def _variance(square: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return a variance from the mean square. What is only the rounding of the sums is 0."""
    return np.where(square - mean**2 <= 1e-12 * square, 0, square - mean**2)


def _root(name: str, square: np.ndarray, variance: np.ndarray) -> Columns:
    """Return the square root of a mean that has this variance, and its standard error."""
    root = np.sqrt(square)
    error = np.sqrt(np.maximum(variance, 0)) / np.where(root > 0, 2 * root, np.inf)
    return {name: root, f"{name}_se": error}


def _estimates(totals: Totals, fields: slice) -> Columns:
    """Measure the estimates, which do not depend on replicates.

    No distribution is assumed for them.
    """
    n, *sums, reported, variances, squares = np.moveaxis(totals.sums[..., fields], -1, 0)
    bias, second, third, fourth = sums / n
    spread, less_one = _variance(second, bias), np.where(n > 1, n - 1, np.nan)
    kurtic = fourth - 4 * bias * third + 6 * bias**2 * second - 3 * bias**4
    variance, typical = spread * n / less_one, variances / reported
    of_typical = _variance(squares / reported, typical) / np.where(
        reported > 1, reported - 1, np.nan
    )
    return {
        "bias": bias,
        "bias_se": np.sqrt(variance / n),
        **_root("rmse", second, _variance(fourth, second) / less_one),
        **_root("empirical_sd", variance, (kurtic - spread**2 * (n - 3) / less_one) / n),
        **_root("model_sd", typical, of_typical),
    }


def _gain(totals: Totals, fields: slice) -> Columns:
    resampled = _of_methods(totals, "resampled")
    resampled |= resampled[_of_methods(totals, "name") == totals.settings["reference"]]
    gain, error = totals.mean(fields.start, totals.runs, resampled, fields.start + 1)
    return {"gain": gain, "gain_se": error}


class _Grids:
    """The rates of some cells at each nominal level, rising along a last axis from 0."""

    def __init__(self, totals: Totals, fields: slice) -> None:
        resampled, self.runs = _of_methods(totals, "resampled"), totals.runs
        levels = [totals.mean(one, totals.runs, resampled) for one in np.r_[fields][::-1]]
        padding = [(0, 0)] * 3 + [(1, 0)]
        self.rates, errors = (
            np.pad(np.stack(one, -1), padding) for one in zip(*levels, strict=True)
        )
        binomial = self.rates * (1 - self.rates) / self.runs[..., None]
        self.inflation = np.where(binomial > 0, errors**2 / binomial, 1)  # by shared replicates

    @staticmethod
    def _around(values: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = (np.take_along_axis(values, index[..., None] + up, -1)[..., 0] for up in (0, 1))
        return low, high - low

    def place_of(self, rate: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the grid's index below the level that has this rate.

        The second value is the share of the next step.
        """
        rates = self.rates[cells]
        index = np.sum(rates[..., 1:-1] < rate[..., None], axis=-1)
        low, step = self._around(rates, index)
        return index, np.where(rate > low, (rate - low) / step, 0)

    def rate_at(self, index: np.ndarray, share: np.ndarray, cells: np.ndarray) -> tuple:
        """Return the rate and its variance.

        Between two levels, the test takes the upper at random.
        """
        low, step = self._around(self.rates[cells], index)
        inflation, more = self._around(self.inflation[cells], index)
        rate = low + share * step
        variance = np.maximum(low + share**2 * step - rate**2, 0) / self.runs[cells]
        return rate, variance * (inflation + share * more)


def _adjusted(totals: Totals, fields: slice) -> Columns:
    places = {label: place for place, label in enumerate(totals.labels)}
    own = np.arange(len(places))
    nulls = np.array(
        [places.get(json.dumps(json.loads(one) | {"delta": 0.0}), -1) for one in places]
    )
    grids = _Grids(totals, fields)
    alpha = np.broadcast_to(totals.settings["alpha"], totals.sums.shape[:-1])
    index, share = grids.place_of(alpha, nulls)
    rate, variance = grids.rate_at(index, share, own)
    # The level is an estimate too. As in Woodruff (1952), see how far its error moves the rate.
    noise = np.sqrt(grids.rate_at(index, share, nulls)[1])
    ends = [np.clip(alpha + side * 2 * noise, 0, grids.rates[nulls, ..., -1]) for side in (-1, 1)]
    low, high = (grids.rate_at(*grids.place_of(end, nulls), own)[0] for end in ends)
    moved = np.where(noise > 0, (high - low) / (ends[1] - ends[0]) * noise, 0)
    is_null, has_null = ((own == nulls)[:, None, None], (nulls >= 0)[:, None, None])
    is_reached = has_null & (index > 0) & (share <= 1) & (totals.runs[nulls] > 0)
    found = (np.where(is_null, alpha, rate), np.where(is_null, 0, np.sqrt(variance + moved**2)))
    rate, error = (np.where(is_reached, values, np.nan) for values in found)
    return {"adjusted_rate": rate, "adjusted_rate_se": error}


_MEASURES = {"estimates": _estimates, "reference": _gain, "size_adjusted": _adjusted}


@np.errstate(all="ignore")
def measures(totals: Totals) -> Columns:
    columns = rates(totals)
    for key, fields in further_fields(totals.settings).items():
        columns |= _MEASURES[key](totals, fields)
    return columns
