"""The t3 test of Kim and others."""

from pairperm._methods.shared.method import Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    EITHER_PART,
    has_pairs,
    has_singles,
    usable_parts,
)
from pairperm._methods.shared.t_statistics import paired_t, welch_t
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Kim BS et al. (2005). Statistical methods of translating microarray data into clinically "
    "relevant diagnostic information in colorectal cancer. Bioinformatics 21, 517–528."
)


def kim(sample: SampleMoments) -> Outcome:
    xp, pairs, singles = sample.xp, paired_t(sample), welch_t(sample)
    n1 = xp.where(has_pairs(sample.n1), sample.n1, 0.0)
    harmonic = xp.where(
        has_singles(sample.n2, sample.n3), 2 * sample.n2 * sample.n3 / sample.m, 0.0
    )
    share = n1 / (n1 + harmonic)
    estimate = share * pairs.estimate + (1 - share) * singles.estimate
    se = xp.hypot(share * pairs.se, (1 - share) * singles.se)
    return Outcome(
        statistic=sample.studentize(estimate, se, sample.noise), estimate=estimate, se=se
    )


METHODS = [
    Method(
        "kim", "Kim's t3 test", kim, EITHER_PART, uses=usable_parts, reference=REFERENCE, listed=4
    )
]
