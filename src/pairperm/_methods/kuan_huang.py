"""The weighted Z-test of Kuan and Huang."""

from dataclasses import replace

from pairperm._backends import Array
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    EITHER_PART,
    has_pairs,
    has_unpaired,
    usable_parts,
)
from pairperm._methods.shared.student import ROUGH_SCORE_ERROR, normal_score, rough_normal_score
from pairperm._methods.shared.t_statistics import combine, paired_t, weighted_sum, welch_df, welch_t
from pairperm._methods.shared.t_tests import Approximation, MomentTest
from pairperm._resampling.statistics.numerics import weigh
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Kuan PF, Huang B (2013). A simple and robust method for partially matched samples using the "
    "p-values pooling approach. Stat Med 32, 3247–3259. doi:10.1002/sim.5758"
)


def _roots_and_tests(sample: SampleMoments) -> tuple[tuple[Array, Array], list[ObservedStatistic]]:
    xp, df = sample.xp, welch_df(sample.x_only, sample.y_only)
    first = xp.where(has_pairs(sample.n1), xp.sqrt(2 * sample.n1), 0.0)
    second = xp.where(has_unpaired(sample.n2, sample.n3), xp.sqrt(sample.m), 0.0)
    norm = xp.hypot(first, second)
    return (first / norm, second / norm), [paired_t(sample), replace(welch_t(sample), df=df)]


def weighted_z(sample: SampleMoments) -> ObservedStatistic:
    roots, (pairs, unpaired) = _roots_and_tests(sample)
    scores = (normal_score(sample.ops, t.statistic, t.student_df) for t in (pairs, unpaired))
    return combine(sample, roots, pairs, unpaired, weighted_sum(sample.ops, roots, *scores))


def _roughly(sample: SampleMoments) -> Array:
    xp, (roots, tests) = sample.xp, _roots_and_tests(sample)
    first, second = (
        weigh(xp, root, rough_normal_score(sample.ops, t.statistic, t.student_df))
        for root, t in zip(roots, tests, strict=True)
    )
    return first + second


METHODS = [
    MomentTest(
        "weighted-z",
        "Weighted Z test",
        weighted_z,
        EITHER_PART,
        Form.UNIT_FREE,
        uses=usable_parts,
        reference=REFERENCE,
        listed=7,
        approximation=Approximation(_roughly, lambda _: 2**0.5 * ROUGH_SCORE_ERROR),
    )
]
