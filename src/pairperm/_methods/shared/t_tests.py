"""The kinds of t and z test, and their permutation versions.

A permutation version flips the pairs and reassigns the unpaired observations, as the paper's test
does, and applies the test's own formula to each replicate.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

from pairperm._backends import Array
from pairperm._lazy import lazy
from pairperm._methods.shared.method import Form, Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.placements import Placements, observed_placements
from pairperm._methods.shared.replicate_moments import moment_scheme
from pairperm._methods.shared.replicate_placements import placement_scheme
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.statistics.numerics import ratio, rounding, tie_reach
from pairperm._resampling.statistics.observed import ObservedStatistic, Recomputed, Scheme, Screen

SUFFIX = "-permuted"


def recomputed(
    sample: Sample,
    test: ObservedStatistic,
    scheme: Scheme,
    formula: Callable[[Any], ObservedStatistic],
) -> Recomputed:
    """Give a test its replicates, and the tolerance within which they tie with it."""
    xp = sample.xp
    size = xp.where(xp.isfinite(test.statistic), xp.abs(test.statistic), 0.0)
    blur = rounding(xp, sample.n) + test.error
    blur = blur + xp.where(test.se > 0, ratio(xp, sample.noise, test.se), 0.0)
    return Recomputed(
        statistic=test.statistic,
        estimate=test.estimate,
        se=test.se,
        weight=test.weight,
        details=test.details,
        diagnostics=test.diagnostics,
        tolerance=tie_reach(blur) * (1 + size),
        scheme=scheme,
        formula=lambda summaries: formula(summaries).statistic,
    )


class TTest(Method):
    """A statistic that is referred to the t distribution, or without df to the normal one."""

    def permuted(self, sample: Sample, weight: str | float) -> Recomputed:
        raise NotImplementedError


class Approximation(NamedTuple):
    """A quicker statistic, which is NaN wherever it may be off by more than `error`."""

    function: Callable[[SampleMoments], Array]
    error: Callable[[SampleMoments], Array | float]  # of the observed data


@dataclass(frozen=True, kw_only=True)
class MomentTest(TTest):
    """A t or z test that reads only the moments of the data."""

    cost: int = 1  # the memory that the formula needs, as a multiple of the usual
    approximation: Approximation | None = None  # optional, and only for the speed of studies
    work: int = 3  # the time that the formula takes, in replicates of the paper's test

    takes = SampleMoments
    intervals_by_form: ClassVar = {Form.STUDENTIZED: ("wald",), Form.UNIT_FREE: ("inversion",)}

    def permuted(self, sample: Sample, weight: str | float) -> Recomputed:
        formula, rough = self.formula(weight), self.approximation
        test = recomputed(sample, formula(sample), sample.once(moment_scheme), formula)
        screen = rough and Screen(rough.function, rough.error(sample))
        return replace(test, screen=screen, cost=self.cost)

    def replicate_work(self, width: int) -> int:
        return self.work

    def fuses(self, sizes_are_fixed: bool) -> bool:
        return self.approximation is None  # which stands for special functions


class RankTest(TTest):
    """A t or z test that reads only the placements of the data."""

    takes = Placements
    intervals_by_form: ClassVar = {Form.STUDENTIZED: ("wald",)}

    def _observed_statistic(self, sample: Sample, weight: str | float) -> ObservedStatistic:
        # Without variance the statistic is 0 or ±∞, and the function's se sets the p-value.
        test = self.function(sample.once(observed_placements))
        return replace(test, statistic=(test.estimate - self.estimand.null) / test.se)

    def permuted(self, sample: Sample, weight: str | float) -> Recomputed:
        test = self.function(sample.once(observed_placements))
        return recomputed(sample, test, sample.once(placement_scheme), self.function)

    def replicate_work(self, width: int) -> int:
        return width // 2

    def fuses(self, sizes_are_fixed: bool) -> bool:
        return sizes_are_fixed


@dataclass(frozen=True, kw_only=True)
class PermutationVersion(Method):
    """A t or z test whose statistic is referred to its permutation distribution."""

    test: TTest

    returns = Recomputed
    intervals_by_form: ClassVar = {
        Form.STUDENTIZED: ("quantile", "inversion"),
        Form.UNIT_FREE: ("inversion",),
        Form.UNKNOWN: (),
    }
    resampling = ("monte-carlo", "exact", "sequential")

    @classmethod
    def of(cls, test: TTest, **changes: Any) -> Self:
        own = {field.name: getattr(test, field.name) for field in fields(Method)}
        names = {"name": test.name + SUFFIX, "title": f"{test.title}, by permutation"}
        own |= names | changes
        return cls(**own, test=test)

    @property
    def base(self) -> Method:
        return self.test

    def replicate_work(self, width: int) -> int:
        return self.test.replicate_work(width)

    def fuses(self, sizes_are_fixed: bool) -> bool:
        return self.test.fuses(sizes_are_fixed)

    @lazy
    def takes_weight(self) -> bool:
        return self.test.takes_weight

    @property
    def intervals(self) -> tuple[str, ...]:
        usual = super().intervals  # inversion shifts the data
        return usual if self.estimand.takes_mu else usual[:1]

    def _observed_statistic(self, sample: Sample, weight: str | float) -> ObservedStatistic:
        return self.test.permuted(sample, weight if self.weight is None else self.weight)
