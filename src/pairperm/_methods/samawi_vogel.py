"""The test of Samawi and Vogel."""

from pairperm._methods.shared.method import Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    BOTH_PARTS,
)
from pairperm._methods.shared.t_statistics import satterthwaite
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Samawi HM, Vogel R (2014). Notes on two sample tests for partially correlated (paired) data. "
    "J Appl Stat 41, 109–117."
)


def samawi_vogel(sample: SampleMoments) -> Outcome:
    xp, groups = sample.xp, (sample.differences, sample.x_only, sample.y_only)
    parts = [(group.variance / group.size, group.size) for group in groups]
    estimate = (sample.differences.mean + sample.x_only.mean - sample.y_only.mean) / 2
    se = xp.sqrt(sum(square for square, _ in parts)) / 2
    statistic = xp.where(se == 0, xp.nan, estimate / se)
    return Outcome(statistic=statistic, estimate=estimate, se=se, df=satterthwaite(xp, *parts))


METHODS = [
    Method(
        "samawi-vogel",
        "Test of Samawi and Vogel",
        samawi_vogel,
        BOTH_PARTS,
        undefined="needs differences or singles that vary",
        reference=REFERENCE,
        listed=109,
    )
]
