"""The randomised test, which has a type-I error of exactly alpha."""

import numpy as np

from pairperm._analysis.inference.pvalues import Analysis
from pairperm._resampling.null_distributions.discrete_distribution import DiscreteDistribution
from pairperm._resampling.statistics.tails import tail_level


def _upper_tail(
    null: DiscreteDistribution, level: float, statistic: np.ndarray, tolerance: np.ndarray
) -> list[np.ndarray]:
    """Return the critical value, and the probabilities of rejecting at it and at this statistic."""

    def chance(value: np.ndarray) -> np.ndarray:
        above = null.weight_above(value + tolerance)
        ties = null.weight_above(value - tolerance, inclusive=True) - above
        with np.errstate(all="ignore"):
            return np.where(
                above >= level * null.size, 0.0, np.minimum(1, (level * null.size - above) / ties)
            )

    critical = null.critical_value(level * null.size)
    return [critical, chance(critical), chance(statistic)]


def randomised_test(analysis: Analysis, alpha: float) -> list[np.ndarray]:
    """Return the lower and upper critical values, their two γ, and the probability of rejection."""
    found, alternative = analysis.feature_results, analysis.options.alternative
    level = tail_level(alpha, alternative)
    if not len(analysis.mu):
        return [analysis.mu] * 5

    def summary(rows: np.ndarray, null: DiscreteDistribution) -> np.ndarray:
        statistic, tolerance = found.statistic[rows], found.tolerance[rows]
        high = low = [np.full(len(rows), np.inf), np.zeros(len(rows)), np.zeros(len(rows))]
        if alternative != "less":
            high = _upper_tail(null, level, statistic, tolerance)
        if alternative != "greater":
            low = _upper_tail(null.mirrored(), level, -statistic, tolerance)
        return np.stack((-low[0], high[0], low[1], high[1], low[2] + high[2]), axis=1)

    return list(analysis.map_null_distributions(summary).T)
