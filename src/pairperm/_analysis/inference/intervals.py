"""Confidence intervals that agree with their own test."""

from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import scipy

from pairperm._analysis.inference.pvalues import Analysis
from pairperm._errors import InputError, one_of, proportion, warn
from pairperm._methods.shared.method import PermutationTest
from pairperm._progress import progress
from pairperm._resampling.null_distributions.discrete_distribution import DiscreteDistribution
from pairperm._resampling.null_distributions.sequential import ENOUGH
from pairperm._resampling.null_distributions.turning_point import ShiftedDistribution
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.tails import complement, most_extremes, tail_level

# A side is +1 for the lower end, which the upper tail sets, and -1 for the upper end.
_SIDES = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}
_PRECISION = 1e-8  # of an inversion, in standard errors
_MANY_PERMUTATIONS = 30_000
_FAR_WIDER, _MOST_CONFIRMED = 1.5, 3


class ConfidenceInterval(NamedTuple):
    """The lower and the upper end of a confidence interval."""

    low: Any
    high: Any


def alpha_of(confidence_level: float) -> float:
    return complement(proportion("confidence_level", confidence_level))


def _tail(analysis: Analysis, side: int) -> np.ndarray:
    return analysis.feature_results.greater if side > 0 else analysis.feature_results.less


def _from_critical(analysis: Analysis, side: int, critical: np.ndarray) -> np.ndarray:
    found = analysis.feature_results
    with np.errstate(invalid="ignore"):
        return found.estimate - side * np.where(np.isinf(critical), critical, critical * found.se)


def _wald(analysis: Analysis, sides: tuple[int, ...], level: float) -> list[np.ndarray]:
    df = analysis.feature_results.df
    critical = -np.where(np.isinf(df), scipy.special.ndtri(level), scipy.special.stdtrit(df, level))
    return [_from_critical(analysis, side, critical) for side in sides]


def _quantile(analysis: Analysis, sides: tuple[int, ...], level: float) -> list[np.ndarray]:
    def critical_values(_: np.ndarray, null: DiscreteDistribution) -> np.ndarray:
        most = most_extremes(level, null.size)
        if most < 1 and not analysis.options.paper:
            return np.full((len(null.long), len(sides)), np.inf)
        return np.stack(
            [(null if side > 0 else null.mirrored()).critical_value(most) for side in sides], axis=1
        )

    critical = analysis.map_null_distributions(critical_values).T
    ends = [_from_critical(analysis, side, c) for side, c in zip(sides, critical, strict=True)]
    # With a zero variance the formula shrinks to a point whatever the rest of the data say.
    flat = np.flatnonzero(analysis.feature_results.se == 0)
    if not analysis.options.method.estimand.takes_mu:
        for end, side in zip(ends, sides, strict=True):
            end[flat] = -side * np.inf
    elif len(flat):
        for end, inverted in zip(
            ends, _inversion(analysis.select(flat), sides, level), strict=True
        ):
            end[flat] = inverted
    return ends


def _invert(analysis: Analysis, side: int, level: float) -> np.ndarray:
    """Rerun the test at other values of mu until its decision turns."""
    found = analysis.feature_results
    step = np.where(found.se > 0, found.se, analysis.under_null()[1])
    distance = np.full_like(step, np.nan)
    if analysis.options.resampling == "exact" and isinstance(
        analysis.options.method, PermutationTest
    ):
        for row in np.flatnonzero(found.null_size > _MANY_PERMUTATIONS):
            distance[row] = _of_many_permutations(
                analysis.select(np.array([row])), found.estimate[row], side * step[row], level
            )
    if len(rest := np.flatnonzero(np.isnan(distance))):
        distance[rest] = _by_rerunning(
            analysis.select(rest), found.estimate[rest], side * step[rest], level
        )
    return found.estimate - side * distance * step


def _of_many_permutations(analysis: Analysis, estimate: float, step: float, level: float) -> float:
    def data_at(distance: float) -> Data:
        return analysis.at(np.array([estimate - distance * step])).under_null()[0]

    upper, guess = step * analysis.standard.sign[0] > 0, -NormalDist().inv_cdf(level)
    null = ShiftedDistribution(analysis.features(data_at(guess)), data_at, upper, guess)
    distance = null.turning_point(level, _PRECISION) if null.is_worthwhile() else None
    return np.nan if distance is None else distance


def _by_rerunning(
    analysis: Analysis, estimate: np.ndarray, step: np.ndarray, level: float
) -> np.ndarray:
    """Find all features' intervals together, by running the test at other values of mu."""
    from scipy.optimize.elementwise import bracket_root, find_root

    side = int(np.sign(step[0]))

    def evidence(distance: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Return a z score that is positive where the test rejects, and near linear in mu."""
        rows = features.astype(int).ravel()
        mu = estimate[rows] - distance.ravel() * step[rows]
        tail = _tail(analysis.select(rows).at(mu), side)
        gap = (
            np.abs(
                scipy.special.ndtri(level) - scipy.special.ndtri(np.clip(tail, 1e-300, 1 - 1e-16))
            )
            + 1e-9
        )
        return np.where(tail <= level, gap, -gap).reshape(distance.shape)

    features = np.arange(len(step), dtype=float)
    guess = np.full_like(features, -scipy.special.ndtri(level))
    bracket = bracket_root(evidence, guess - 1, guess + 1, factor=8, maxiter=8, args=(features,))
    distance = np.where(bracket.f_bracket[0] > 0, -np.inf, np.inf)
    if (ok := bracket.success).any():
        tolerances = {"xatol": _PRECISION, "xrtol": 1e-12}
        ends = (bracket.bracket[0][ok], bracket.bracket[1][ok])
        root = find_root(evidence, ends, args=(features[ok],), tolerances=tolerances)
        distance[ok] = np.where(root.f_bracket[0] < 0, *root.bracket)
    return distance


def _inversion(analysis: Analysis, sides: tuple[int, ...], level: float) -> list[np.ndarray]:
    options = analysis.options
    if options.resampling == "sequential" and level * (options.n_resamples + 1) > ENOUGH:
        analysis = analysis.with_options(resampling="monte-carlo")  # which decides alike here
    ends = []
    with progress("Inverting the test", len(sides)) as advance:
        for side in sides:
            ends.append(_invert(analysis, side, level))
            advance(1)
    if len(ends) == 2:  # Where a single value is accepted, the two searches pass each other.
        with np.errstate(invalid="ignore"):
            ends = [np.where(ends[0] > ends[1], (ends[0] + ends[1]) / 2, end) for end in ends]
    return ends


_METHODS: dict[str, Callable[[Analysis, tuple[int, ...], float], list[np.ndarray]]] = {
    "wald": _wald,
    "quantile": _quantile,
    "inversion": _inversion,
}


def interval(analysis: Analysis, alpha: float, method: str | None) -> tuple[np.ndarray, np.ndarray]:
    test, found = analysis.options.method, analysis.feature_results
    mu = analysis.mu + (test.estimand.null or 0)
    if not test.intervals:
        raise InputError(f"The method {test.name!r} has no confidence interval.")
    chosen = method or test.intervals[0]
    one_of(f"interval method for {test.name}", chosen, test.named_intervals)
    if not len(mu):
        return mu, mu
    alternative = analysis.options.alternative
    sides, level = _SIDES[alternative], tail_level(alpha, alternative)
    ends = {1: np.full_like(mu, -np.inf), -1: np.full_like(mu, np.inf)}
    build = _METHODS[chosen if chosen in test.intervals else test.intervals[0]]
    for side, end in zip(sides, build(analysis, sides, level), strict=True):
        # An end that ties with mu must not fall on the wrong side of it by rounding.
        outside = np.maximum(side * end, np.nextafter(side * mu, np.inf))
        inside = np.minimum(side * end, side * mu)
        ends[side] = side * np.where(_tail(analysis, side) <= level, outside, inside) + 0.0
    upper_rejects = found.greater <= level
    ends[1] = np.where(upper_rejects, ends[1], np.minimum(ends[1], ends[-1]))
    ends[-1] = np.maximum(ends[1], ends[-1])
    if any(np.isinf(ends[side]).any() for side in sides):
        cause = (
            "permutations of these data"
            if analysis.options.resampling == "exact"
            else "distinct replicates"
        )
        warn(
            f"The interval has an infinite end: there are too few {cause} "
            f"to set a bound at the level {alpha:g}."
        )
    undefined = np.isnan(found.statistic)
    low, high = (
        np.where(undefined, np.nan, ends[side].clip(*test.estimand.bounds)) for side in (1, -1)
    )
    return low, high


def inverted_if_much_shorter(
    analysis: Analysis, alpha: float, ends: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, tuple[float, float]] | None:
    """Find the features whose quantile interval is far too wide, and invert the first one's test.

    Far from mu, a few unpaired observations lie in two clusters. Reassigning them gives huge
    statistics, which say nothing of the null distribution at the ends of the interval.
    """
    found, options, data = analysis.feature_results, analysis.options, analysis.standard.data
    sides, level = _SIDES[options.alternative], tail_level(alpha, options.alternative)

    def reach(ends: Sequence[np.ndarray], estimate: np.ndarray) -> np.ndarray:
        return np.sum([side * (estimate - end) for side, end in zip(sides, ends, strict=True)], 0)

    own = reach([ends[side < 0] for side in sides], found.estimate)
    usual = -NormalDist().inv_cdf(level) * len(sides) * found.se
    uses_unpaired = options.method.uses(data.n1, data.n2, data.n3, options.weight).unpaired
    rows = np.flatnonzero(
        uses_unpaired & np.isfinite(own) & (own > _FAR_WIDER * usual) & (usual > 0)
    )
    if not len(rows):
        return None
    trial = analysis.select(rows).at(found.estimate[rows])
    trial = trial.with_options(
        resampling="monte-carlo", n_resamples=int(min(25 / level, 1e5)), seed=0
    )
    rows = rows[
        own[rows] > _FAR_WIDER * reach(_quantile(trial, sides, level), found.estimate[rows])
    ]
    for row in rows[:_MOST_CONFIRMED, None]:
        try:
            inverted = interval(analysis.select(row), alpha, "inversion")
        except InputError:  # a shift breaks ties, and can make an exact test too large
            inverted = interval(
                analysis.select(row).with_options(resampling="crossed"), alpha, "inversion"
            )
        if own[row] > _FAR_WIDER * reach(
            [inverted[side < 0] for side in sides], found.estimate[row]
        ):
            return rows[rows >= row], (float(inverted[0][0]), float(inverted[1][0]))
    return None
