"""The tests that refer a statistic to the normal or the t law.

Variances are written as sums of non-negative terms where the published forms subtract, so that
highly correlated pairs keep their digits.
"""

from pairperm._backends import Array
from pairperm._methods.shared import t_statistics as parts
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.student import normal_score
from pairperm._resampling.numerics import add, rounding, weigh
from pairperm._resampling.outcomes import Outcome


def _mean_difference(sample: Sample, variance: Array, df: Array | None = None) -> Outcome:
    se = sample.xp.sqrt(variance)
    se = sample.xp.where(se * sample.xp.sqrt(sample.n) <= sample.noise, 0.0, se)
    statistic = sample.studentize(sample.mean_difference, se, sample.noise)
    return Outcome(statistic=statistic, estimate=sample.mean_difference, se=se, df=df)


def _overlap_factor(sample: Sample) -> Array:
    """1/nx + 1/ny − 2·n1·r/(nx·ny)."""
    return (sample.m + 2 * sample.n1 * sample.decorrelation) / (
        sample.x_all.size * sample.y_all.size
    )


def lin_stivers(sample: Sample) -> Outcome:
    # The y values of the pairs are left out of the pooled variance, as published.
    pooled = (sample.x_all.squares + sample.y_only.squares) / (sample.n - 2)
    return _mean_difference(sample, _overlap_factor(sample) * pooled, sample.n - 4)


def kim(sample: Sample) -> Outcome:
    xp, pairs, singles = sample.xp, parts.paired_t(sample), parts.welch_t(sample)
    n1 = xp.where(parts.has_pairs(sample.n1), sample.n1, 0.0)
    harmonic = xp.where(
        parts.has_singles(sample.n2, sample.n3), 2 * sample.n2 * sample.n3 / sample.m, 0.0
    )
    share = n1 / (n1 + harmonic)
    estimate = share * pairs.estimate + (1 - share) * singles.estimate
    se = xp.hypot(share * pairs.se, (1 - share) * singles.se)
    return Outcome(
        statistic=sample.studentize(estimate, se, sample.noise), estimate=estimate, se=se
    )


def looney_jones(sample: Sample) -> Outcome:
    """Undefined where the variance, whose terms come from different subsets, is negative."""
    x, y, n1 = sample.x_all, sample.y_all, sample.n1
    x_excess = y.size * x.variance - n1 * sample.x_paired.variance
    y_excess = x.size * y.variance - n1 * sample.y_paired.variance
    variance = (x_excess + y_excess + n1 * sample.differences.variance) / (x.size * y.size)
    blur = rounding(sample.xp, sample.n) * (x.variance / x.size + y.variance / y.size)
    cancelled = (sample.m > 0) & (sample.xp.abs(variance) <= blur)
    return _mean_difference(sample, sample.xp.where(cancelled, 0.0, variance))


def derrick(sample: Sample, equal_var: bool = False) -> Outcome:
    xp, x, y, n1 = sample.xp, sample.x_all, sample.y_all, sample.n1
    if equal_var:
        unpaired_df = x.size + y.size - 2
        variance = _overlap_factor(sample) * (x.squares + y.squares) / unpaired_df
    else:
        x_term, y_term = x.variance / x.size, y.variance / y.size
        unpaired_df = parts.welch_df(xp, x_term, x.size, y_term, y.size)
        overlap = n1 / xp.sqrt(x.size * y.size)
        shared = 2 * xp.sqrt(x_term * y_term) * (1 - overlap + overlap * sample.decorrelation)
        variance = (xp.sqrt(x_term) - xp.sqrt(y_term)) ** 2 + shared
    df = n1 - 1 + (unpaired_df - n1 + 1) * sample.m / (sample.m + 2 * n1)
    return _mean_difference(sample, variance, df)


def weighted_z(sample: Sample) -> Outcome:
    xp, pairs, singles = sample.xp, parts.paired_t(sample), parts.welch_t(sample)
    first = xp.where(parts.has_pairs(sample.n1), xp.sqrt(2 * sample.n1), 0.0)
    second = xp.where(parts.has_singles(sample.n2, sample.n3), xp.sqrt(sample.m), 0.0)
    scores = [normal_score(sample.backend, t.statistic, t.df) for t in (pairs, singles)]
    total = add(xp, weigh(xp, first, scores[0]), weigh(xp, second, scores[1]))
    norm = xp.hypot(first, second)
    # The test defines no estimate; this one inverts it as the degrees of freedom grow.
    pooled = parts.combine(xp, (first / norm, second / norm), pairs, singles)
    return Outcome(statistic=total / norm, estimate=pooled.estimate, se=pooled.se)
