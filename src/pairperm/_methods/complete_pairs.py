"""The tests of the complete pairs alone, against which the others are measured."""

from dataclasses import replace

from pairperm._methods.amro_pauly import PERMUTATION, permutation
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes, has_pairs, pairs_only
from pairperm._methods.shared.t_statistics import paired_t
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.observed import Permuted


def sign_flip(sample: Sample) -> Permuted:
    return replace(permutation(sample, weight=1.0), weight=None)


_PAIRS = Sizes("at least 2 pairs", lambda n1, n2, n3: has_pairs(n1))
METHODS = [
    MomentTest(
        "paired-t",
        "t-test on the complete pairs",
        paired_t,
        _PAIRS,
        Form.STUDENTIZED,
        uses=pairs_only,
        listed=10,
    ),
    replace(
        PERMUTATION,
        name="sign-flip",
        title="Sign-flip test on the complete pairs",
        function=sign_flip,
        sizes=_PAIRS,
        uses=pairs_only,
        reference="",
        listed=10,
    ),
]
