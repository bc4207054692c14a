"""The z8 test of Derrick and others, for two proportions."""

from pairperm._methods.shared.all_values import mean_difference, overlap_factor
from pairperm._methods.shared.method import Estimand, Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    Sizes,
)
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Derrick B, Dobson-Mckittrick A, Toher D, White P (2015). Test statistics for comparing two "
    "proportions with partially overlapping samples. J Appl Quant Methods 10(3)."
)


def proportions(sample: SampleMoments) -> ObservedStatistic:
    # For zeros and ones this is P(1 − P), and it follows the data through a change of unit.
    spread = sample.everything.squares / sample.everything.size
    return mean_difference(sample, spread * overlap_factor(sample))


METHODS = [
    MomentTest(
        "derrick-proportions",
        "Derrick's test of two proportions",
        proportions,
        Sizes("a value of x and one of y", lambda n1, n2, n3: (n1 + n2 >= 1) & (n1 + n3 >= 1)),
        Form.STUDENTIZED,
        estimand=Estimand("P({x} = 1) − P({y} = 1)", bounds=(-1, 1), scale="binary"),
        reference=REFERENCE,
        listed=106,
    )
]
