"""Real data in one standard form, so that no result depends on unit, offset, order or type."""

from dataclasses import dataclass, fields, replace

import numpy as np

from pairperm._analysis.decimals import EPS64, as_whole_numbers, largest, power_of_two
from pairperm._analysis.observations import Observations
from pairperm._methods.shared.sample import Data


def _spread_and_skew(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    size = np.maximum(np.sum(~np.isnan(values), axis=1), 1)
    centred = np.nan_to_num(values - (np.nansum(values, axis=1) / size)[:, None])
    squares = centred * centred
    spread = np.sqrt(squares.sum(axis=1) / size)
    spread[spread <= 2 * noise + 1e-12 * largest(values)] = 0
    return spread, np.where(spread > 0, (squares * centred).sum(axis=1) / size / spread**3, 0)


def _should_exchange(x: np.ndarray, y: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A choice of first arm that ignores shifts and units, and turns round when the arms do.

    Exchanging x and y then gives the same replicates, and so exactly the opposite tail.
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


def _front(values: np.ndarray, order: np.ndarray, size: np.ndarray) -> np.ndarray:
    width = max(1, int(size.max()))
    present = np.arange(width) < size[:, None]
    return np.where(present, np.take_along_axis(values, order[:, :width], axis=1), np.nan)


@dataclass(frozen=True)
class Prepared:
    """One row for each feature, padded with NaN. Where sign is -1, x and y are exchanged."""

    x: np.ndarray
    y: np.ndarray
    singles: np.ndarray
    n1: np.ndarray
    n2: np.ndarray
    n3: np.ndarray
    sign: np.ndarray
    factor: np.ndarray  # from the caller's unit to that of these values
    error: np.ndarray  # relative, in one value

    def select(self, rows: np.ndarray) -> "Prepared":
        return replace(
            self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)}
        )

    def under_null(self, mu: np.ndarray, dtype: str) -> tuple[Data, np.ndarray]:
        """The data less mu, centred and scaled to about 1, and the caller's worth of one unit."""
        shift = (self.sign * mu * self.factor)[:, None]
        # A mu on the data's decimal grid is a whole number too.
        on_grid = (self.error == 0)[:, None] & (
            abs(shift - np.rint(shift)) <= 2 * EPS64 * abs(shift)
        )
        shift = np.where(on_grid, np.rint(shift), shift)
        shift_noise = np.where(on_grid & (abs(shift) < 2**53), 0, 2 * EPS64 * abs(shift))[:, 0]
        is_x = np.arange(self.singles.shape[1]) < self.n2[:, None]
        singles = self.singles - shift * is_x
        middle = np.take_along_axis(
            singles, (self.n2 + (self.n3 - 1) // 2).clip(0)[:, None], axis=1
        )
        centre = np.nan_to_num(np.where(np.isnan(middle), self.y[:, :1], middle))
        values = [
            self.x - centre - shift,
            self.y - centre,
            self.x - self.y - shift,
            self.singles - centre - shift * is_x,
        ]
        eps = float(np.finfo(dtype).eps)
        noise = [
            self.error * largest(self.x, self.y) + shift_noise + eps * largest(values[2]),
            self.error * largest(self.singles) + shift_noise + eps * largest(values[3]),
        ]
        unit = power_of_two(largest(*values))
        arrays = (
            *(np.nan_to_num(part / unit[:, None]) for part in values),
            *(self.n1, self.n2, self.n3),
            *(part / unit for part in noise),
        )
        return Data(*(array.astype(dtype) for array in arrays)), unit / self.factor


def prepare(
    observations: Observations, *, orient: bool = False, keep_subjects: bool = False
) -> Prepared:
    """Sort each feature on its own, or with keep_subjects all in one order of the subjects.

    `orient` may exchange the arms, which only a test that treats them alike can allow.
    """
    with np.errstate(all="ignore"):
        both = np.concatenate((observations.x, observations.y), axis=1)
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
    singles = np.lexsort((rank, has_y, has_x == has_y), axis=1)
    return Prepared(
        _front(x, pairs, n1),
        _front(y, pairs, n1),
        _front(np.fmax(x, y), singles, n2 + n3),
        *(n1, n2, n3),
        sign=np.where(exchange, -1.0, 1.0),
        factor=factor,
        error=error,
    )
