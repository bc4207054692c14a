"""The weighted Z-test of Kuan and Huang."""

from pairperm._methods.shared.method import Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    EITHER_PART,
    has_pairs,
    has_singles,
    usable_parts,
)
from pairperm._methods.shared.student import normal_score
from pairperm._methods.shared.t_statistics import combine, paired_t, welch_t
from pairperm._resampling.numerics import add, weigh
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Kuan PF, Huang B (2013). A simple and robust method for partially matched samples using the "
    "p-values pooling approach. Stat Med 32, 3247–3259. doi:10.1002/sim.5758"
)


def weighted_z(sample: SampleMoments) -> Outcome:
    xp, pairs, singles = sample.xp, paired_t(sample), welch_t(sample)
    first = xp.where(has_pairs(sample.n1), xp.sqrt(2 * sample.n1), 0.0)
    second = xp.where(has_singles(sample.n2, sample.n3), xp.sqrt(sample.m), 0.0)
    scores = [normal_score(sample.ops, t.statistic, t.df) for t in (pairs, singles)]
    total = add(sample.ops, weigh(xp, first, scores[0]), weigh(xp, second, scores[1]))
    norm = xp.hypot(first, second)
    # The test defines no estimate; this one inverts it as the degrees of freedom grow.
    pooled = combine(sample.ops, (first / norm, second / norm), pairs, singles)
    return Outcome(statistic=total / norm, estimate=pooled.estimate, se=pooled.se)


METHODS = [
    Method(
        "weighted-z",
        "Weighted Z test",
        weighted_z,
        EITHER_PART,
        uses=usable_parts,
        intervals=("inversion",),
        reference=REFERENCE,
        listed=7,
    )
]
