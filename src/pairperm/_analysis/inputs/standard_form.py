"""Real data in one standard form, so that no result depends on unit, offset, order or type."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pairperm._analysis.inputs.decimals import EPS64, as_whole_numbers, largest, power_of_two
from pairperm._analysis.inputs.observations import Observations
from pairperm._resampling.statistics.data import Data


def _spread_and_skew(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = np.maximum(np.sum(~np.isnan(values), axis=1), 1)
    centred = np.nan_to_num(values - (np.nansum(values, axis=1) / size)[:, None])
    squares = centred * centred
    spread = np.sqrt(squares.sum(axis=1) / size)
    spread[spread <= 2 * noise + 1e-12 * largest(values)] = 0
    return spread, np.where(spread > 0, (squares * centred).sum(axis=1) / size / spread**3, 0)


def _should_exchange(x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Decide whether to exchange x and y, in a way that ignores shifts and units.

    The decision is the opposite if the caller exchanges them. Either order then gets the same
    replicates, and so exactly the opposite tail.
    """
    x_only, y_only = np.where(np.isnan(y), x, np.nan), np.where(np.isnan(x), y, np.nan)
    surplus = np.sum(~np.isnan(x_only), axis=1) - np.sum(~np.isnan(y_only), axis=1)
    (_, skew), (x_spread, x_skew), (y_spread, y_skew) = (
        _spread_and_skew(values, noise) for values in (x - y, x_only, y_only)
    )
    lean = (
        skew + np.nan_to_num((x_spread - y_spread) / (x_spread + y_spread)) + (x_skew - y_skew) / 3
    )
    return np.where(surplus == 0, lean > 1e-4, surplus > 0)


def _dense_ranks(values: np.ndarray) -> np.ndarray:
    """Replace values by their ranks, since centring could tie values of very unlike size."""
    order = np.argsort(values, axis=1)
    ordered, ranks = np.take_along_axis(values, order, axis=1), np.empty_like(values)
    steps = np.diff(ordered, axis=1, prepend=ordered[:, :1]) > 0
    np.put_along_axis(ranks, order, np.cumsum(steps, axis=1), axis=1)
    return np.where(np.isnan(values), np.nan, ranks)


def _front(values: np.ndarray, order: np.ndarray, size: np.ndarray) -> np.ndarray:
    width = max(1, int(size.max()))
    present = np.arange(width) < size[:, None]
    return np.where(present, np.take_along_axis(values, order[:, :width], axis=1), 0.0)


@dataclass(frozen=True)
class StandardForm:
    """Data with a row for each feature, and the way back to the caller's."""

    data: Data
    sign: np.ndarray  # -1 where x and y are exchanged
    factor: np.ndarray  # from the caller's unit to that of the data
    whole: np.ndarray  # whether the values are exact whole numbers
    raw: bool = False  # whether they must keep their unit and offset

    def select(self, rows: np.ndarray) -> Self:
        arrays = {
            name: own[rows] for name, own in vars(self).items() if isinstance(own, np.ndarray)
        }
        return replace(self, data=self.data.select(rows), **arrays)

    def _shift(self, mu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return mu in the data's unit, and its rounding error.

        A mu on the data's decimal grid has none.
        """
        shift = self.sign * mu * self.factor
        on_grid = self.whole & (abs(shift - np.rint(shift)) <= 2 * EPS64 * abs(shift))
        shift = np.where(on_grid, np.rint(shift), shift)
        return shift, np.where(on_grid & (abs(shift) < 2**53), 0, 2 * EPS64 * abs(shift))

    def details(
        self, found: dict[str, np.ndarray], unit: np.ndarray, mu: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Convert the details that a method reports to the caller's unit."""
        return {name: own * unit if name.startswith("sd") else own for name, own in found.items()}

    def under_null(self, mu: np.ndarray, dtype: str) -> tuple[Data, np.ndarray]:
        """Subtract mu, centre the data and scale them to about 1.

        Also return the size of that unit.
        """
        data, (shift, shift_noise) = self.data, self._shift(mu)
        n1, n2, n3, shift = (column[:, None] for column in (data.n1, data.n2, data.n3, shift))
        is_pair = np.arange(data.x.shape[1]) < n1
        is_x, is_unpaired = (np.arange(data.reassigned.shape[1]) < size for size in (n2, n2 + n3))
        middle = np.take_along_axis(
            data.reassigned - shift * is_x, (n2 + (n3 - 1) // 2).clip(0), axis=1
        )
        centre = 0.0 if self.raw else np.where(n2 + n3 > 0, middle, data.y[:, :1])
        x, y, differences = (
            np.where(is_pair, values, 0.0)
            for values in (data.x - centre - shift, data.y - centre, data.differences - shift)
        )
        unpaired = np.where(is_unpaired, data.reassigned - centre - shift * is_x, 0.0)
        eps, unit = float(np.finfo(dtype).eps), power_of_two(largest(x, y, differences, unpaired))
        unit = np.ones_like(unit) if self.raw else unit
        scaled = data._replace(
            x=x / unit[:, None],
            y=y / unit[:, None],
            differences=differences / unit[:, None],
            reassigned=unpaired / unit[:, None],
            pair_noise=(data.pair_noise + shift_noise + eps * largest(differences)) / unit,
            unpaired_noise=(data.unpaired_noise + shift_noise + eps * largest(unpaired)) / unit,
        )
        return Data(*(np.asarray(array, dtype) for array in scaled)), unit / self.factor


def standardise(
    observations: Observations,
    scale: str = "numbers",
    *,
    orient: bool = False,
    keep_subjects: bool = False,
) -> StandardForm:
    """Sort each feature on its own, or with `keep_subjects` all in one order of the subjects.

    With `orient`, x and y may be exchanged, which suits only a test that treats them alike.
    """
    with np.errstate(all="ignore"):
        both = np.concatenate((observations.x, observations.y), axis=1)
        factor, exact = np.ones(len(both)), np.full(len(both), scale == "ranks")
        if scale == "ranks":
            both = _dense_ranks(as_whole_numbers(both, observations.eps)[0])
        elif scale != "raw":
            both, factor, exact = as_whole_numbers(both, observations.eps)
        x, y = np.split(both, 2, axis=1)
        # One rounding more than the type's own, as from a change of unit.
        error = np.where(exact, 0.0, observations.eps + EPS64)
        exchange = (
            _should_exchange(x, y, error * largest(both)) if orient else np.zeros(len(x), bool)
        )
        x, y = np.where(exchange[:, None], y, x), np.where(exchange[:, None], x, y)
        if keep_subjects:
            rank = np.broadcast_to(np.argsort(np.lexsort(np.concatenate((x, y)))), x.shape)
        else:
            rank = np.where(np.isnan(x - y), np.fmax(x, y), x - y)
    has_x, has_y = ~np.isnan(x), ~np.isnan(y)
    n1, n2, n3 = (kind.sum(axis=1) for kind in (has_x & has_y, has_x & ~has_y, ~has_x & has_y))
    pairs = np.lexsort((x, rank, ~(has_x & has_y)), axis=1)
    unpaired = np.lexsort((rank, has_y, has_x == has_y), axis=1)
    unpaired = _front(np.fmax(x, y), unpaired, n2 + n3)
    x, y = _front(x, pairs, n1), _front(y, pairs, n1)
    data = Data(x, y, x - y, unpaired, n1, n2, n3, error * largest(x, y), error * largest(unpaired))
    return StandardForm(data, np.where(exchange, -1.0, 1.0), factor, exact, raw=scale == "raw")
