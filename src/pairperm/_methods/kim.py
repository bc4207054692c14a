"""The t3 test of Kim and others."""

from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    EITHER_PART,
    has_pairs,
    has_unpaired,
    usable_parts,
)
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Kim BS et al. (2005). Statistical methods of translating microarray data into clinically "
    "relevant diagnostic information in colorectal cancer. Bioinformatics 21, 517–528."
)


def kim(sample: SampleMoments) -> ObservedStatistic:
    xp, pairs, x, y = sample.xp, sample.differences, sample.x_only, sample.y_only
    n1 = xp.where(has_pairs(sample.n1), sample.n1, 0.0)
    harmonic = xp.where(
        has_unpaired(sample.n2, sample.n3), 2 * sample.n2 * sample.n3 / sample.m, 0.0
    )
    share = n1 / (n1 + harmonic)
    estimate = share * pairs.mean + (1 - share) * (x.mean - y.mean)
    se = xp.sqrt(
        share**2 * pairs.variance_of_mean
        + (1 - share) ** 2 * (x.variance_of_mean + y.variance_of_mean)
    )
    return ObservedStatistic(
        statistic=sample.studentize(estimate, se, sample.noise), estimate=estimate, se=se
    )


METHODS = [
    MomentTest(
        "kim",
        "Kim's t3 test",
        kim,
        EITHER_PART,
        Form.STUDENTIZED,
        uses=usable_parts,
        reference=REFERENCE,
        listed=4,
    )
]
