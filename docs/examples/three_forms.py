"""Welch's test on all values, which ignores the pairing, in the three forms that a study takes."""

import numpy as np
from scipy import stats

import pairperm as pp


def one_at_a_time(x, y, alternative, rng):
    x, y = x[~np.isnan(x)], y[~np.isnan(y)]
    return stats.ttest_ind(x, y, equal_var=False, alternative=alternative)


def batched(xp, x, y, alternative):
    def summary(values):
        size = np.sum(~np.isnan(values), axis=-1)
        return np.nanmean(values, axis=-1), np.nanstd(values, axis=-1, ddof=1), size

    return stats.ttest_ind_from_stats(*summary(x), *summary(y), False, alternative)


@pp.moment_statistic
def of_moments(xp, m):
    first, second = m.x.var / m.x.n, m.y.var / m.y.n
    df = (first + second) ** 2 / (first**2 / (m.x.n - 1) + second**2 / (m.y.n - 1))
    return m.x.mean - m.y.mean, xp.sqrt(first + second), df
