"""The corrected z-test of Looney and Jones."""

from pairperm._methods.shared.all_values import mean_difference
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import BOTH_ARMS
from pairperm._resampling.numerics import rounding
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Looney SW, Jones PW (2003). A method for comparing two normal means using combined samples "
    "of correlated and uncorrelated data. Stat Med 22, 1601–1610."
)


def looney_jones(sample: SampleMoments) -> Outcome:
    """Undefined where the variance, whose terms come from different subsets, is negative."""
    x, y, n1 = sample.x_all, sample.y_all, sample.n1
    x_excess = y.size * x.variance - n1 * sample.x_paired.variance
    y_excess = x.size * y.variance - n1 * sample.y_paired.variance
    variance = (x_excess + y_excess + n1 * sample.differences.variance) / (x.size * y.size)
    blur = rounding(sample.xp, sample.n) * (x.variance / x.size + y.variance / y.size)
    cancelled = (sample.m > 0) & (sample.xp.abs(variance) <= blur)
    return mean_difference(sample, sample.xp.where(cancelled, 0.0, variance))


METHODS = [
    Method(
        "looney-jones", "Looney–Jones test", looney_jones, BOTH_ARMS, reference=REFERENCE, listed=6
    )
]
