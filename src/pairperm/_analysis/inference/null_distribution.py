"""The null distribution of one feature's statistic."""

from typing import Any

import numpy as np

from pairperm._errors import InputError, proportion
from pairperm._resampling.null_distributions.discrete_distribution import (
    DiscreteDistribution,
    unbounded,
)
from pairperm._resampling.statistics.tails import complement, most_extremes

MAX_LISTED = 20_000_000


class NullDistribution:
    """The permutation or bootstrap distribution of a statistic; see `Result.null_distribution`.

    A sampled distribution includes the observed statistic, except under ``pvalue_rule="paper"``.
    """

    def __init__(self, null: DiscreteDistribution, tolerance: float) -> None:
        self._null, self._mirrored, self._tolerance = null, null.mirrored(), tolerance

    def cdf(self, t: Any) -> Any:
        """Return the distribution function P(T ≤ t), including values that tie with t.

        Parameters
        ----------
        t : float or array_like
            The values of the statistic.

        Returns
        -------
        float or numpy.ndarray
            The probabilities, in the shape of `t`.
        """
        points = np.asarray(t, float)
        weights = [
            self._mirrored.weight_above(np.array([-point - self._tolerance]), inclusive=True)[0]
            for point in points.ravel()
        ]
        return np.minimum(np.reshape(weights, points.shape) / self._null.size, 1)[()]

    def quantile(self, q: float) -> float:
        """Return the smallest value t with P(T ≤ t) ≥ q.

        Parameters
        ----------
        q : float
            A probability strictly between 0 and 1.

        Returns
        -------
        float
            The quantile.
        """
        above = most_extremes(complement(proportion("q", q)), self._null.size)
        return float(self._null.critical_value(above)[0])

    def _outer(self, function: np.ufunc, long: np.ndarray, short: np.ndarray) -> np.ndarray:
        if long.size * short.size > MAX_LISTED:
            raise InputError(
                f"This distribution has {long.size * short.size:,} values; the limit for listing "
                f"them is {MAX_LISTED:,}. cdf() and quantile() have no limit."
            )
        return function.outer(long[0], short[0]).ravel()

    @property
    def values(self) -> np.ndarray:
        """The values of the statistic, which may repeat."""
        return unbounded(self._outer(np.add, self._null.long, self._null.short))

    @property
    def probabilities(self) -> np.ndarray:
        """The probability of each of `values`."""
        return (
            self._outer(np.multiply, self._null.long_weights, self._null.short_weights)
            / self._null.size
        )
