"""The test of Samawi and Vogel."""

from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    BOTH_PARTS,
)
from pairperm._methods.shared.t_statistics import satterthwaite
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Samawi HM, Vogel R (2014). Notes on two sample tests for partially correlated (paired) data. "
    "J Appl Stat 41, 109–117."
)


def samawi_vogel(sample: SampleMoments) -> ObservedStatistic:
    xp, groups = sample.xp, (sample.differences, sample.x_only, sample.y_only)
    parts = [(group.variance_of_mean, group.size) for group in groups]
    twice = sample.differences.mean + sample.x_only.mean - sample.y_only.mean
    root = xp.sqrt(parts[0][0] + parts[1][0] + parts[2][0])
    return ObservedStatistic(
        statistic=sample.ops.patched(twice / root, root == 0, xp.nan),
        estimate=sample.if_observed(lambda: twice / 2),
        se=sample.if_observed(lambda: root / 2),
        df=sample.if_observed(lambda: satterthwaite(xp, *parts)),
    )


METHODS = [
    MomentTest(
        "samawi-vogel",
        "Test of Samawi and Vogel",
        samawi_vogel,
        BOTH_PARTS,
        Form.STUDENTIZED,
        undefined="needs differences or unpaired values that vary",
        reference=REFERENCE,
        listed=109,
    )
]
