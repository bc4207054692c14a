"""A method's registration. Real data, simulations and the command line all work from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from pairperm._backends import Primitives
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes, all_parts
from pairperm._resampling.data import Data
from pairperm._resampling.features import Uses
from pairperm._resampling.outcomes import Outcome

EVERY_LAW = ("monte-carlo", "exact", "crossed", "sequential")


@dataclass(frozen=True)
class Estimand:
    """What a method estimates and tests."""

    name: str = "mean({x}) − mean({y})"
    # Its value under the null hypothesis, unless it is a difference in the data's unit.
    null: float | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    takes_mu: bool = True


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    function: Callable[..., Outcome]  # of a Sample, and of the user's weight if it takes one
    sizes: Sizes
    uses: Callable[[Any, Any, Any, str | float], Uses] = all_parts
    intervals: tuple[str, ...] = ("wald",)  # the first is the default
    resampling: tuple[str, ...] = ()
    takes_weight: bool = False
    folds: bool = False  # whether two-sided means the upper tail of |statistic|
    one_sided: bool = True
    has_units: bool = False  # whether the statistic is in the data's unit
    estimand: Estimand = Estimand()
    # What it sees of real data: any affine image, ranks, 0 and 1 only, or the values as they are.
    sees: Literal["numbers", "ranks", "binary", "raw"] = "numbers"
    undefined: str = "estimates a negative variance for these data"  # why a statistic is NaN
    # Tests of the two parts, of whose p-values the larger is squared.
    factors: tuple["Method", ...] = ()
    reference: str = ""
    estimates: bool = True  # whether its outcome's estimate means something
    # For simulations only: "crossed" or "randomised" in place of plain Monte Carlo.
    variant: str | None = None
    weight: str | float | None = None  # for simulations only: in place of the study's
    for_permuting: Callable[..., Outcome] | None = None  # if that takes another form
    lender: "Method | None" = None  # the t or z test whose statistic this one permutes
    listed: int = 100  # lists of methods are in this order, and then in that of their files

    @property
    def has_parts(self) -> bool:
        """Whether its outcome is Permuted."""
        return self.resampling == EVERY_LAW

    @property
    def has_se(self) -> bool:
        """Whether the statistic is its estimate over a standard error."""
        return (self.lender or self).intervals == ("wald",)

    @property
    def named_intervals(self) -> tuple[str, ...]:
        """Those that a user may ask for. Where it has one construction, that serves for all."""
        is_only = self.intervals in (("wald",), ("quantile",))
        return ("wald", "quantile", "inversion") if is_only else self.intervals

    @property
    def reports_se(self) -> bool:
        """Whether an interval is built from its outcome's standard error."""
        return bool({"wald", "quantile"} & set(self.intervals))

    @property
    def estimates_the_difference(self) -> bool:
        return self.estimates and self.estimand.null is None and not self.factors

    @property
    def is_screened(self) -> bool:
        """Whether a simulation's first pass may leave some of its decisions open."""
        return any(method.has_parts for method in (self, *self.factors))

    def smallest_pvalue(self, law_size: float, alternative: str) -> float:
        one_tail = (2 if alternative == "two-sided" and not self.folds else 1) / law_size
        return min(1.0, one_tail) ** max(1, len(self.factors))

    def apply(self, sample: Sample, weight: str | float) -> Outcome:
        weight = weight if self.weight is None else self.weight
        return self.function(sample, weight) if self.takes_weight else self.function(sample)


@dataclass(frozen=True)
class Applied:
    """A method with its weight: a Statistic for the engine."""

    method: Method
    weight: str | float

    def __call__(self, ops: Primitives, data: Data) -> Outcome:
        return self.method.apply(Sample(ops, data), self.weight)
