"""Ekbohm's test for equal variances."""

from pairperm._methods.shared.all_values import studentized
from pairperm._methods.shared.least_squares import generalised_least_squares
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    Sizes,
)
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.numerics import at_least
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Ekbohm G (1976). On comparing means in the paired case with incomplete data on both "
    "responses. Biometrika 63, 299–304. doi:10.1093/biomet/63.2.299"
)


def ekbohm(sample: SampleMoments) -> ObservedStatistic:
    xp, weight = sample.xp, 1 + (1 - sample.decorrelation) ** 2
    squares = sample.x_paired.squares + sample.y_paired.squares
    squares += weight * (sample.x_only.squares + sample.y_only.squares)
    unpaired = at_least(xp, sample.n2 - 1, 0.0) + at_least(xp, sample.n3 - 1, 0.0)
    sd = xp.sqrt(squares / (2 * (sample.n1 - 1) + weight * unpaired))
    fit = generalised_least_squares(sample, sd, sd, sample.decorrelation)
    return studentized(sample, fit.estimate, fit.variance, sample.n1)


METHODS = [
    MomentTest(
        "ekbohm",
        "Ekbohm's test",
        ekbohm,
        Sizes("at least 3 pairs", lambda n1, n2, n3: n1 >= 3),
        Form.STUDENTIZED,
        reference=REFERENCE,
        listed=107,
    )
]
