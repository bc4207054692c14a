"""Real data of two groups: their standard form, what they need, and their own caveats."""

from dataclasses import dataclass

import numpy as np
import scipy

from pairperm._analysis.inputs.decimals import EPS64, as_whole_numbers, largest, power_of_two
from pairperm._analysis.inputs.observations import Observations, sizes_of
from pairperm._analysis.inputs.standard_form import StandardForm
from pairperm._methods.shared.sizes import Sizes
from pairperm._methods.two_groups import ROLES
from pairperm._resampling.statistics.data import Data

_BASELINE_LEVEL = 0.001  # over all features


def _kinds_of_subject(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Numbers that are equal for equal subjects."""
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
        """The fit needs float64, whatever the dtype."""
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
    """Subjects without a value are left out, and the others sorted within their groups."""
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


def group_sizes(observations: Observations) -> dict[str, np.ndarray]:
    return {
        f"n_{part}_{role}": size
        for role, own in observations.by_group().items()
        for part, size in zip(("pairs", "x_only", "y_only"), sizes_of(own), strict=True)
    }


def too_small(observations: Observations, needs: Sizes) -> np.ndarray:
    """For each feature, why it cannot be tested, or nothing."""
    assert observations.groups is not None
    reasons = np.full(len(observations.x), "", dtype=object)
    for place, sizes in enumerate(map(sizes_of, observations.by_group().values())):
        for feature in np.flatnonzero(~needs.allow(*sizes)).tolist():
            n1, n2, n3 = (size[feature] for size in sizes)
            reasons[feature] = (
                f"the group {observations.groups.levels[feature][place]!r} is too small, with "
                f"{n1} pairs, {n2} x only and {n3} y only; each needs {needs.needs}"
            )
    return reasons


def why_undefined(observations: Observations, feature: int, details: dict[str, float]) -> str:
    """Explain why a feature with enough subjects has no result, and what would give it one."""
    assert observations.groups is not None
    one = observations.select([feature])
    x, y = one.names
    for role, level in zip(ROLES, observations.groups.levels[feature], strict=True):
        if np.isnan(details[f"change_{role}"]):
            return (
                f"in the group {level!r}, the complete pairs do not show how {x} and {y} are "
                "related, since one of them is constant in those pairs, or they are almost "
                "perfectly correlated. To compare complete changes instead, remove that group's "
                "subjects with a missing value"
            )
    baseline = x if observations.groups.baseline == "x" else y
    return (
        f"{baseline} does not vary within the groups, so there is nothing to adjust for. Leave out "
        "the baseline, and name the two measurements as x and y (--x and --y)"
    )


def unlike_at_baseline(observations: Observations, statistics: np.ndarray) -> np.ndarray:
    """The t law of the smaller group is a cautious one."""
    sizes = (
        np.sum(~np.isnan(np.fmax(one.x, one.y)), 1) for one in observations.by_group().values()
    )
    tails = scipy.special.stdtr(np.minimum(*sizes) - 1, -np.abs(statistics))
    return 2 * tails * len(tails) < _BASELINE_LEVEL


@np.errstate(all="ignore")
def skewed_drop_out(observations: Observations) -> np.ndarray:
    """Whether an arm is skewed, and its singles differ from its paired values."""
    flags = np.zeros(len(observations.x), bool)
    for own, other in ((observations.x, observations.y), (observations.y, observations.x)):
        size, is_unpaired = np.sum(~np.isnan(own), axis=1), ~np.isnan(own) & np.isnan(other)
        scaled = own / largest(own)[:, None]
        centred = np.nan_to_num(scaled - (np.nansum(scaled, axis=1) / size)[:, None])
        scores = centred / np.sqrt(np.sum(centred**2, axis=1) / size)[:, None]
        unpaired = is_unpaired.sum(axis=1)
        shift = np.sum(scores * is_unpaired, axis=1) / np.sqrt(unpaired * (1 - unpaired / size))
        is_skewed = np.abs(np.sum(scores**3, axis=1) / size) > 1
        flags |= is_skewed & (unpaired >= 3) & (unpaired < size) & (np.abs(shift) > 2.5)
    return flags


def short_of_pairs(data: Data) -> np.ndarray:
    """The share of replicates that deal a group under 3 pairs. Nearly all of them tie with t."""
    pairs, smaller = np.sum(~np.isnan(data.x + data.y), axis=1), np.minimum(data.n2, data.n3)

    def log_ways(n: np.ndarray, k: np.ndarray | int) -> np.ndarray:
        terms = scipy.special.gammaln(np.maximum(np.broadcast_arrays(n, k, n - k), -1) + 1.0)
        return terms[0] - terms[1] - terms[2]

    share = sum(
        np.exp(log_ways(pairs, k) + log_ways(data.n1 - pairs, size - k) - log_ways(data.n1, size))
        for size in (data.n2, data.n3)
        for k in range(3)
    )
    return np.where((pairs > 0) & (smaller > 2), np.minimum(share, 1), 0)


def are_unlike(observations: Observations) -> bool:
    """Whether the small groups of one feature differ in both their spread and their drop-out."""
    changes = [
        (one.x - one.y)[~np.isnan(np.fmax(one.x, one.y))]
        for one in observations.by_group().values()
    ]
    lost = [np.isnan(one).mean() for one in changes]
    if max(lost) == 1 or np.ptp(lost) < 0.2 or min(map(len, changes)) >= 40:
        return False
    spreads = [np.nanmean(np.abs(one - np.nanmean(one))) for one in changes]
    return bool(max(spreads) > 1.5 * min(spreads))
