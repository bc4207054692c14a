"""The corrected z-test of Looney and Jones."""

from pairperm._methods.shared.all_values import mean_difference
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import BOTH_CONDITIONS
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.numerics import rounding
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Looney SW, Jones PW (2003). A method for comparing two normal means using combined samples "
    "of correlated and uncorrelated data. Stat Med 22, 1601–1610."
)


def looney_jones(sample: SampleMoments) -> ObservedStatistic:
    """Compute the test, which is undefined where its estimated variance is negative."""
    x, y, n1 = sample.x_all, sample.y_all, sample.n1
    x_excess = y.size * x.variance - n1 * sample.x_paired.variance
    y_excess = x.size * y.variance - n1 * sample.y_paired.variance
    variance = (x_excess + y_excess + n1 * sample.differences.variance) / (x.size * y.size)
    # Without unpaired values, nothing cancels.
    error = sample.xp.where(sample.m > 0, rounding(sample.xp, sample.n), 0.0)
    cancelled = sample.xp.abs(variance) <= error * (x.variance_of_mean + y.variance_of_mean)
    return mean_difference(sample, sample.ops.patched(variance, cancelled, 0.0))


METHODS = [
    MomentTest(
        "looney-jones",
        "Looney–Jones test",
        looney_jones,
        BOTH_CONDITIONS,
        Form.STUDENTIZED,
        reference=REFERENCE,
        listed=6,
    )
]
