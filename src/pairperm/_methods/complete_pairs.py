"""The tests that leave the singles out, against which the others are measured."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._methods.amro_pauly import PERMUTATION, permutation
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes, has_pairs
from pairperm._methods.shared.t_statistics import paired_t
from pairperm._resampling.features import Uses
from pairperm._resampling.outcomes import Permuted


def sign_flip(sample: Sample) -> Permuted:
    return replace(permutation(sample, weight=1.0), weight=None)


def _pairs_only(n1: Any, n2: Any, n3: Any, weight: str | float) -> Uses:
    return Uses(np.ones_like(n1, bool), np.zeros_like(n1, bool))


_PAIRS = Sizes("at least 2 pairs", lambda n1, n2, n3: has_pairs(n1))
METHODS = [
    Method("paired-t", "t-test on the complete pairs", paired_t, _PAIRS, _pairs_only, listed=10),
    replace(
        PERMUTATION,
        name="sign-flip",
        title="Sign-flip test on the complete pairs",
        function=sign_flip,
        sizes=_PAIRS,
        uses=_pairs_only,
        takes_weight=False,
        listed=10,
    ),
]
