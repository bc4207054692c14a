"""The partially overlapping samples t-tests of Derrick and others."""

from functools import partial

from pairperm._methods.shared.all_values import mean_difference, overlap_factor
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import BOTH_ARMS
from pairperm._methods.shared.t_statistics import satterthwaite
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Derrick B, Russ B, Toher D, White P (2017). Test statistics for the comparison of means for "
    "two samples that include both paired and independent observations. J Mod Appl Stat Methods "
    "16, 137–157. doi:10.22237/jmasm/1493597280"
)


def derrick(sample: SampleMoments, equal_var: bool = False) -> Outcome:
    xp, x, y, n1 = sample.xp, sample.x_all, sample.y_all, sample.n1
    if equal_var:
        unpaired_df = x.size + y.size - 2
        variance = overlap_factor(sample) * (x.squares + y.squares) / unpaired_df
    else:
        x_term, y_term = x.variance / x.size, y.variance / y.size
        unpaired_df = satterthwaite(xp, (x_term, x.size), (y_term, y.size))
        overlap = n1 / xp.sqrt(x.size * y.size)
        shared = 2 * xp.sqrt(x_term * y_term) * (1 - overlap + overlap * sample.decorrelation)
        variance = (xp.sqrt(x_term) - xp.sqrt(y_term)) ** 2 + shared
    df = n1 - 1 + (unpaired_df - n1 + 1) * sample.m / (sample.m + 2 * n1)
    return mean_difference(sample, variance, df)


METHODS = [
    Method("derrick", "Derrick's test", derrick, BOTH_ARMS, reference=REFERENCE, listed=5),
    Method(
        "derrick-equal-var",
        "Derrick's test, equal variances",
        partial(derrick, equal_var=True),
        BOTH_ARMS,
        reference=REFERENCE,
        listed=5,
    ),
]
