"""The partially overlapping samples t-tests of Derrick and others."""

from functools import partial

from pairperm._methods.shared.all_values import mean_difference, overlap_factor
from pairperm._methods.shared.least_squares import variance_of_a_difference
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import BOTH_CONDITIONS
from pairperm._methods.shared.t_statistics import welch_df
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Derrick B, Russ B, Toher D, White P (2017). Test statistics for the comparison of means for "
    "two samples that include both paired and independent observations. J Mod Appl Stat Methods "
    "16, 137–157. doi:10.22237/jmasm/1493597280"
)


def derrick(sample: SampleMoments, equal_var: bool = False) -> ObservedStatistic:
    xp, x, y, n1 = sample.xp, sample.x_all, sample.y_all, sample.n1
    if equal_var:
        unpaired_df = x.size + y.size - 2
        variance = overlap_factor(sample) * (x.squares + y.squares) / unpaired_df
    else:
        unpaired_df = sample.if_observed(lambda: welch_df(x, y))
        x_se, y_se = xp.sqrt(x.variance_of_mean), xp.sqrt(y.variance_of_mean)
        overlap = n1 / xp.sqrt(x.size * y.size)
        variance = variance_of_a_difference(
            x_se, y_se, 1 - overlap + overlap * sample.decorrelation
        )
    df = n1 - 1 + (unpaired_df - n1 + 1) * sample.m / (sample.m + 2 * n1)
    return mean_difference(sample, variance, df)


METHODS = [
    MomentTest(
        "derrick",
        "Derrick's test",
        derrick,
        BOTH_CONDITIONS,
        Form.STUDENTIZED,
        reference=REFERENCE,
        listed=5,
    ),
    MomentTest(
        "derrick-equal-var",
        "Derrick's test, equal variances",
        partial(derrick, equal_var=True),
        BOTH_CONDITIONS,
        Form.STUDENTIZED,
        reference=REFERENCE,
        listed=5,
    ),
]
