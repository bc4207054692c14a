"""The difference of the means of all values, which several tests studentize in their own ways.

Their variances are written as sums of non-negative terms where the published forms subtract, so
that highly correlated pairs keep their digits.
"""

from pairperm._backends import Array
from pairperm._methods.shared.moments import SampleMoments
from pairperm._resampling.statistics.observed import ObservedStatistic


def studentized(
    sample: SampleMoments, estimate: Array, variance: Array, df: Array | None
) -> ObservedStatistic:
    se = sample.ops.zeroed(sample.xp.sqrt(variance), sample.noise / sample.xp.sqrt(sample.n))
    statistic = sample.studentize(estimate, se, sample.noise)
    return ObservedStatistic(statistic=statistic, estimate=estimate, se=se, df=df)


def mean_difference(
    sample: SampleMoments, variance: Array, df: Array | None = None
) -> ObservedStatistic:
    return studentized(sample, sample.mean_difference, variance, df)


def overlap_factor(sample: SampleMoments) -> Array:
    """Return 1/nx + 1/ny − 2·n1·r/(nx·ny)."""
    both = (sample.n1 + sample.n2) * (sample.n1 + sample.n3)
    return sample.m / both + 2 * sample.n1 / both * sample.decorrelation


def unpaired_precision(sample: SampleMoments) -> Array:
    """Return L² = 2·n2·n3·(1 − r)/(n1·m).

    For equal variances, it is the precision of the unpaired observations over that of the pairs.
    """
    return 2 * sample.n2 * sample.n3 / (sample.n1 * sample.m) * sample.decorrelation
