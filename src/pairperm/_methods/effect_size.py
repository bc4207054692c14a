"""The standardised difference of the means, after Bonett. It is no test, and is not listed."""

from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    BOTH_CONDITIONS,
)
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.numerics import at_least
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Bonett DG (2008). Confidence intervals for standardized linear contrasts of means. Psychol "
    "Methods 13, 99–109. doi:10.1037/1082-989X.13.2.99"
)


def effect_size(sample: SampleMoments) -> ObservedStatistic:
    xp, x, y, r = sample.xp, sample.x_all, sample.y_all, 1 - sample.decorrelation
    p, q, square = x.size - 1, y.size - 1, (x.variance + y.variance) / 2
    c, both = at_least(xp, sample.n1 - 1, 0.0) / (p * q), x.variance * y.variance
    d = xp.where(square > 0, sample.mean_difference / xp.sqrt(square), xp.nan)
    nu = 4 * square**2 / (x.variance**2 / p + y.variance**2 / q + 2 * c * r * r * both)
    of_difference = at_least(xp, x.variance / p + y.variance / q - 2 * c * r * xp.sqrt(both), 0.0)
    se = xp.sqrt(d * d / (2 * nu) + of_difference / square)
    return ObservedStatistic(
        statistic=d, estimate=d, se=se, details={"corrected": d * (1 - 3 / (4 * nu - 1))}
    )


EFFECT_SIZE = MomentTest(
    "the effect size",
    "Standardised mean difference",
    effect_size,
    BOTH_CONDITIONS,
    Form.UNIT_FREE,
    undefined="needs values that vary",
    reference=REFERENCE,
)
METHODS: list[MomentTest] = []
