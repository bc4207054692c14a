"""The permutation test of Amro and Pauly, and its asymptotic form."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._backends import Array
from pairperm._errors import InputError, finite_number
from pairperm._methods.shared.method import Form, PermutationTest, StudyVariant
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import EITHER_PART, has_pairs, has_unpaired
from pairperm._methods.shared.t_statistics import combine, flipped_t, paired_t, regrouped_t, welch_t
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.null_distributions.features import Uses
from pairperm._resampling.statistics.observed import ObservedStatistic, Permuted

REFERENCE = (
    "Amro L, Pauly M (2017). Permuting incomplete paired data: a novel exact and asymptotic "
    "correct randomization test. J Stat Comput Simul 87, 1148–1159. "
    "doi:10.1080/00949655.2016.1249871"
)


def check_weight(weight: Any) -> str | float:
    if isinstance(weight, str):
        if weight in ("observations", "subjects"):
            return weight
    elif 0 <= finite_number("weight", weight) <= 1:
        return float(weight)
    raise InputError(
        f"weight must be 'observations', 'subjects' or a number from 0 to 1, not {weight!r}."
    )


def pair_share(xp: Any, n1: Array, n2: Array, n3: Array, weight: str | float) -> Array:
    """Return the weight a of the pairs. A part that is too small hands its weight to the other."""
    n = n1 + n2 + n3
    if weight == "observations":
        a = 2 * n1 / (n + n1)
    elif weight == "subjects":
        a = n1 / n
    else:
        a = xp.full_like(n, weight)
    return xp.where(has_unpaired(n2, n3), xp.where(has_pairs(n1), a, 0.0), 1.0)


def asymptotic(sample: SampleMoments, weight: str | float) -> ObservedStatistic:
    """Compute T = √a·T1 + √(1−a)·T2, with the estimate T/S_w that inverts it."""
    xp, a = sample.xp, pair_share(sample.xp, sample.n1, sample.n2, sample.n3, weight)
    t = combine(sample, (xp.sqrt(a), xp.sqrt(1 - a)), paired_t(sample), welch_t(sample))
    return replace(t, weight=a)


def permutation(sample: Sample, weight: str | float) -> Permuted:
    """Set up the test, whose replicates flip the pairs and reassign the unpaired values."""
    xp, a = sample.xp, pair_share(sample.xp, sample.n1, sample.n2, sample.n3, weight)
    t1, t2 = paired_t(sample), welch_t(sample)
    t = combine(sample, (xp.sqrt(a), xp.sqrt(1 - a)), t1, t2)
    return Permuted(
        statistic=t.statistic,
        estimate=t.estimate,
        se=t.se,
        weight=a,
        pairs=flipped_t(sample, t1, xp.sqrt(a)),
        unpaired=regrouped_t(sample, t2, xp.sqrt(1 - a)),
    )


def _uses(n1: Any, n2: Any, n3: Any, weight: str | float) -> Uses:
    n1, n2, n3 = np.asarray((n1, n2, n3), float)
    with np.errstate(all="ignore"):
        a = pair_share(np, n1, n2, n3, weight)
    return Uses(pairs=a > 0, unpaired=a < 1)


_TITLE = "Permutation test of Amro and Pauly"
_SHARED: dict[str, Any] = {
    "sizes": EITHER_PART,
    "form": Form.STUDENTIZED,
    "uses": _uses,
    "reference": REFERENCE,
}
PERMUTATION = PermutationTest("permutation", _TITLE, permutation, **_SHARED, listed=1)
METHODS = [
    PERMUTATION,
    MomentTest("asymptotic", "Asymptotic test of Amro and Pauly", asymptotic, **_SHARED, listed=2),
    StudyVariant("permutation-crossed", _TITLE, permutation, **_SHARED, listed=200, rule="crossed"),
    StudyVariant(
        "permutation-randomised", _TITLE, permutation, **_SHARED, listed=200, rule="randomised"
    ),
]
