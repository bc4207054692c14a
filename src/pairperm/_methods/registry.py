"""Every test by name. A line here makes a test known to simulations and the command line."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pairperm._errors import one_of
from pairperm._methods import amro_pauly as weighted
from pairperm._methods import classical
from pairperm._methods.maritz import maritz
from pairperm._methods.one_arm import FORMS, one_arm
from pairperm._methods.shared import t_statistics as parts
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.outcomes import Outcome


@dataclass(frozen=True)
class Sizes:
    """The sizes (n1, n2, n3) that a test can take: numbers or arrays alike."""

    needs: str
    allow: Callable[[Any, Any, Any], Any]
    by_parts: bool = False  # whether a part that is too small is left out


EITHER_PART = Sizes(
    "at least 2 pairs, or at least 2 singles in each arm",
    lambda n1, n2, n3: parts.has_pairs(n1) | parts.has_singles(n2, n3),
    by_parts=True,
)
PAIRS = Sizes("at least 2 pairs", lambda n1, n2, n3: parts.has_pairs(n1), by_parts=True)
BOTH_ARMS = Sizes(
    "at least 2 values in each arm", lambda n1, n2, n3: (n1 + n2 >= 2) & (n1 + n3 >= 2)
)
FIVE_SUBJECTS = Sizes(
    "at least 5 subjects, and 2 values in each arm",
    lambda n1, n2, n3: (n1 + n2 + n3 >= 5) & BOTH_ARMS.allow(n1, n2, n3),
)
ONE_ARM = Sizes(
    "at least 2 pairs, at least 2 singles in one arm, and none in the other",
    lambda n1, n2, n3: (n1 >= 2) & (n2 + n3 >= 2) & (n2 * n3 == 0),
)


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    function: Callable[..., Outcome]
    sizes: Sizes
    intervals: tuple[str, ...] = ("wald",)  # the first is the default
    resampling: tuple[str, ...] = ()
    weight: str | float | None = None  # of the pairs; "given" takes the user's
    folds: bool = False  # whether two-sided means the upper tail of |statistic|
    one_sided: bool = True
    has_units: bool = False  # whether the statistic is in the data's unit
    # For simulations only: "crossed" or "randomised" in place of plain Monte Carlo.
    variant: str | None = None

    def resolve_weight(self, given: str | float) -> str | float | None:
        return given if self.weight == "given" else self.weight

    def apply(self, sample: Sample, weight: str | float) -> Outcome:
        if self.weight == "given":
            return self.function(sample, weight)
        return self.function(sample)

    def uses(self, n1: Any, n2: Any, n3: Any, given: str | float) -> tuple[Any, Any]:
        """Whether the pairs, and whether the singles, enter the statistic."""
        if not self.sizes.by_parts:
            return np.ones_like(n1, bool), np.ones_like(n1, bool)
        weight = self.resolve_weight(given)
        if self.sizes is PAIRS:
            return np.ones_like(n1, bool), np.zeros_like(n1, bool)
        with np.errstate(all="ignore"):
            n1, n2, n3 = (np.asarray(size, float) for size in (n1, n2, n3))
            share = weighted.pair_share(np, n1, n2, n3, 0.5 if weight is None else weight)
        return share > 0, share < 1


_PERMUTATION = Method(
    "permutation",
    "Permutation test of Amro and Pauly",
    weighted.permutation,
    EITHER_PART,
    intervals=("quantile", "inversion"),
    resampling=("monte-carlo", "exact", "crossed"),
    weight="given",
)
_METHODS = (
    _PERMUTATION,
    Method(
        "asymptotic",
        "Asymptotic test of Amro and Pauly",
        weighted.asymptotic,
        EITHER_PART,
        weight="given",
    ),
    Method("lin-stivers", "Lin–Stivers test", classical.lin_stivers, FIVE_SUBJECTS),
    Method("kim", "Kim's t3 test", classical.kim, EITHER_PART),
    Method("derrick", "Derrick's test", classical.derrick, BOTH_ARMS),
    Method(
        "derrick-equal-var",
        "Derrick's test, equal variances",
        partial(classical.derrick, equal_var=True),
        BOTH_ARMS,
    ),
    Method("looney-jones", "Looney–Jones test", classical.looney_jones, BOTH_ARMS),
    Method(
        "weighted-z", "Weighted Z test", classical.weighted_z, EITHER_PART, intervals=("inversion",)
    ),
    Method(
        "maritz",
        "Maritz's test",
        maritz,
        BOTH_ARMS,
        intervals=("inversion",),
        resampling=("monte-carlo",),
        folds=True,
        has_units=True,
    ),
    *(
        Method(
            f"one-arm-{form}",
            f"One-arm bootstrap test, {form.title() if form == 'wald' else form.upper()} statistic",
            partial(one_arm, form=form),
            ONE_ARM,
            intervals=(),
            resampling=("monte-carlo",),
            folds=True,
            one_sided=False,
        )
        for form in FORMS
    ),
    Method("paired-t", "t-test on the complete pairs", parts.paired_t, PAIRS),
    replace(
        _PERMUTATION,
        name="sign-flip",
        title="Sign-flip test on the complete pairs",
        function=partial(weighted.permutation, weight=1.0),
        sizes=PAIRS,
        weight=1.0,
    ),
    replace(_PERMUTATION, name="permutation-crossed", variant="crossed", intervals=()),
    replace(_PERMUTATION, name="permutation-randomised", variant="randomised", intervals=()),
)
METHODS = {method.name: method for method in _METHODS}
DATA_METHODS = {name: method for name, method in METHODS.items() if method.variant is None}


def get_method(name: Any) -> Method:
    return DATA_METHODS[one_of("method", name, DATA_METHODS)]
