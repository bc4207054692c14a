"""Welch's test on all values. It ignores the pairing, and is the naive rival of the other tests."""

from pairperm._methods.shared.all_values import mean_difference
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import BOTH_CONDITIONS
from pairperm._methods.shared.t_statistics import welch_df
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic


def welch(sample: SampleMoments) -> ObservedStatistic:
    x, y = sample.x_all, sample.y_all
    df = sample.if_observed(lambda: welch_df(x, y))
    return mean_difference(sample, x.variance_of_mean + y.variance_of_mean, df)


METHODS = [
    MomentTest(
        "welch",
        "Welch's test on all values, ignoring the pairing",
        welch,
        BOTH_CONDITIONS,
        Form.STUDENTIZED,
        listed=150,
    )
]
