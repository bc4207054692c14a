"""The test of Lin and Stivers."""

from pairperm._methods.shared.all_values import mean_difference, overlap_factor
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import BOTH_CONDITIONS, Sizes
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Lin PE, Stivers LE (1974). On difference of means with incomplete data. Biometrika 61, "
    "325–334. doi:10.1093/biomet/61.2.325"
)


def lin_stivers(sample: SampleMoments) -> ObservedStatistic:
    # The y values of the pairs are left out of the pooled variance, as published.
    pooled = (sample.x_all.squares + sample.y_only.squares) / (sample.n - 2)
    return mean_difference(sample, overlap_factor(sample) * pooled, sample.n - 4)


_FIVE_SUBJECTS = Sizes(
    "at least 5 subjects, and 2 values of each of x and y",
    lambda n1, n2, n3: (n1 + n2 + n3 >= 5) & BOTH_CONDITIONS.allow(n1, n2, n3),
)

METHODS = [
    MomentTest(
        "lin-stivers",
        "Lin–Stivers test",
        lin_stivers,
        _FIVE_SUBJECTS,
        Form.STUDENTIZED,
        reference=REFERENCE,
        listed=3,
    )
]
