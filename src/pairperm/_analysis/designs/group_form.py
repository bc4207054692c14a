"""The standard form of two groups, in which a replicate reassigns whole subjects."""

from dataclasses import dataclass

import numpy as np

from pairperm._analysis.inputs.decimals import EPS64, as_whole_numbers, largest, power_of_two
from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.inputs.standard_form import StandardForm
from pairperm._methods.two_groups import ROLES
from pairperm._resampling.statistics.data import Data


def _kinds_of_subject(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return numbers that are equal for equal subjects."""
    both = np.where(np.isnan(x), np.inf, x), np.where(np.isnan(y), np.inf, y)
    order, kinds = np.lexsort(both, axis=1), np.zeros_like(x)
    first, second = (np.take_along_axis(condition, order, axis=1) for condition in both)
    is_new = (first[:, 1:] != first[:, :-1]) | (second[:, 1:] != second[:, :-1])
    np.put_along_axis(kinds, order[:, 1:], np.cumsum(is_new, axis=1), axis=1)
    return kinds


@dataclass(frozen=True, kw_only=True)
class GroupsForm(StandardForm):
    """In the layout that the method of two groups describes. A baseline is y here."""

    centres: np.ndarray  # (features, 2): what was taken off x and y, which changes no difference
    offset: np.ndarray  # and before that off both, in the caller's unit

    def under_null(self, mu: np.ndarray, dtype: str) -> tuple[Data, np.ndarray]:
        """Shift the group by mu and scale the data. The fit needs float64, whatever the dtype."""
        data, (shift, shift_noise) = self.data, self._shift(mu)
        x = data.x - shift[:, None] * (np.arange(data.x.shape[1]) < data.n2[:, None])
        unit = power_of_two(size := largest(x, data.y))
        noise = (data.pair_noise + shift_noise + EPS64 * size) / unit
        x, y, (n1, n2, n3) = x / unit[:, None], data.y / unit[:, None], np.array(data.sizes, float)
        scaled = Data(x, y, data.differences, _kinds_of_subject(x, y), n1, n2, n3, noise, noise)
        return scaled, unit / self.factor

    def details(
        self, found: dict[str, np.ndarray], unit: np.ndarray, mu: np.ndarray
    ) -> dict[str, np.ndarray]:
        details, gap = {}, (self.centres[:, 0] - self.centres[:, 1]) / self.factor
        for role in ROLES:
            x, y = (found[f"mean_{condition}_{role}"] * unit for condition in "xy")
            x = x + self.sign * mu * (role == "group")
            means = np.array((x, y)) + self.centres.T / self.factor + self.offset
            for condition, mean in zip(
                "xy", np.where(self.sign > 0, means, means[::-1]), strict=True
            ):
                details[f"mean_{condition}_{role}"] = mean
            details[f"change_{role}"] = self.sign * (x - y + gap) + 0.0
        return details | {name: own for name, own in found.items() if name not in details}


def standardise_groups(observations: Observations) -> GroupsForm:
    """Leave out the subjects without a value, and sort the others within their groups."""
    assert observations.groups is not None
    is_exchanged, in_group = observations.groups.baseline == "x", observations.groups.in_group
    conditions = (observations.x, observations.y)[:: -1 if is_exchanged else 1]
    with np.errstate(all="ignore"):
        both, factor, exact = as_whole_numbers(np.concatenate(conditions, axis=1), observations.eps)
    x, y = np.split(both, 2, axis=1)
    is_seen = ~(np.isnan(x) & np.isnan(y))
    n2, n3 = (np.sum(is_seen & own, axis=1) for own in (in_group, ~in_group))
    order = np.lexsort((x, y, ~in_group, ~is_seen), axis=1)[:, : max(1, (n2 + n3).max())]
    centres = np.nan_to_num(
        np.column_stack([np.fmin.reduce(condition, axis=1) for condition in (x, y)])
    )
    x, y = (
        np.take_along_axis(condition, order, 1) - centres[:, [n]]
        for n, condition in enumerate((x, y))
    )
    noise, unused = np.where(exact, 0.0, observations.eps + EPS64) * largest(both), np.zeros_like(x)
    data = Data(x, y, unused, unused, n2 + n3, n2, n3, noise, noise)
    sign = np.full(len(x), -1.0 if is_exchanged else 1.0)
    return GroupsForm(
        data, sign, factor, exact, centres=centres, offset=observations.offset + 0 * sign
    )
