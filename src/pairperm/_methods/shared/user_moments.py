"""A user's function of moments as a t or z test, which has a permutation version like any."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from pairperm._backends import Array
from pairperm._methods.shared.method import Estimand, Form
from pairperm._methods.shared.moments import GroupMoments, SampleMoments
from pairperm._methods.shared.placements import ranked
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes
from pairperm._methods.shared.t_tests import MomentTest
from pairperm._resampling.statistics.numerics import at_least, rounding, tie_reach
from pairperm._resampling.statistics.observed import ObservedStatistic, Recomputed
from pairperm._user_code.functions import UserFunction
from pairperm._user_code.moment_statistics import Moments, values_of

_OF_RANKS = Estimand("the effect on the ranks of {x} against {y}", null=0.0, scale="ranks")
_MOST_DF = 1e9  # beyond which the t distribution is the normal one, and cannot be computed


def _values(function: UserFunction, source: Any) -> list[Array]:
    ops, xp = source.ops, source.xp
    assert function.moments
    # A backend traces the user's function on its own, and nothing may be cached from within that.
    for name in function.moments.reads:
        getattr(getattr(source, name), "mean", None)
    values = values_of(function.name, function(ops, Moments(source)))
    return [xp.asarray(value, dtype=source.dtype, device=ops.device) for value in values]


@dataclass(frozen=True)
class _Formula:
    """It equals another of the same function, so that it compiles once."""

    function: UserFunction

    def __call__(self, sample: SampleMoments) -> ObservedStatistic:
        xp, (first, *more) = sample.xp, _values(self.function, sample)
        if not more:
            return ObservedStatistic(
                statistic=first, estimate=xp.full_like(first, xp.nan), se=xp.ones_like(first)
            )
        se, df = xp.broadcast_arrays(more[0], first)[0], more[1] if more[1:] else None
        statistic = sample.studentize(first, se, sample.noise)
        # The rule that 0/0 is 0 must not turn an undefined or negative se into a result.
        statistic = sample.ops.patched(statistic, ~(se >= 0), xp.nan)
        return ObservedStatistic(statistic=statistic, estimate=first, se=se, df=df)


class _Nudged:
    """The moments of a sample, moved by their rounding errors in four ways along a first axis.

    The means of x and y move apart and together, and then the spreads up and down.
    """

    def __init__(self, sample: Sample) -> None:
        self._sample, xp = sample, sample.xp
        self._of_means, self._of_spreads = (
            xp.reshape(xp.asarray(ways, dtype=sample.dtype, device=sample.ops.device), (4, 1, 1))
            for ways in ([1.0, -1.0, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0])
        )

    def __getattr__(self, name: str) -> Any:
        sample, xp, found = self._sample, self._sample.xp, getattr(self._sample, name)
        if name == "decorrelation":
            return found + self._of_spreads * rounding(xp, sample.n)
        if not isinstance(found, GroupMoments):
            return found
        size, sign = at_least(xp, found.size, 1.0), -1 if name.startswith("y") else 1
        sd, eps = xp.sqrt(found.squares / size), float(xp.finfo(sample.dtype).eps)
        error = sample.noise + eps * xp.abs(found.mean) + rounding(xp, size) * sd
        # Unequal steps, or those of x and y could cancel in a ratio of variances.
        sd = xp.where(sd > 0, sd + self._of_spreads * error * (1.5 + sign / 2), 0.0)
        return GroupMoments(
            xp, found.size, lambda: found.mean + sign * self._of_means * error, size * sd * sd
        )


class _UserMomentTest(MomentTest):
    intervals_by_form: ClassVar = {Form.STUDENTIZED: ("wald",), Form.UNKNOWN: ()}

    def _given(self, sample: Sample) -> Sample:
        return sample.once(ranked) if self.estimand.scale == "ranks" else sample

    def _observed_statistic(self, sample: Sample, weight: str | float) -> ObservedStatistic:
        xp, test = sample.xp, self.function(self._given(sample))
        if test.df is None:
            return test
        df = xp.where(test.df > _MOST_DF, _MOST_DF, test.df)
        return replace(test, statistic=xp.where(df > 0, test.statistic, xp.nan), df=df)

    def permuted(self, sample: Sample, weight: str | float) -> Recomputed:
        """Set up the replicates.

        The statistic's scale is unknown, so its ties follow from its sensitivity.
        """
        xp, sample = sample.xp, self._given(sample)
        test = super().permuted(sample, weight)
        moved = xp.abs(self.function(_Nudged(sample)).statistic - test.statistic)
        moved = xp.broadcast_to(xp.where(xp.isnan(moved), xp.inf, moved), (4, *test.se.shape))
        # Of two opposite steps, one may cross a jump of the function.
        errors = [xp.minimum(moved[way, ...], moved[way + 1, ...]) for way in (0, 2)]
        errors.append(rounding(xp, sample.n) * xp.abs(test.statistic))
        error: Any = sum(xp.where(xp.isfinite(one), one, 0.0) for one in errors)
        if self.form is Form.UNKNOWN:
            test = replace(test, se=xp.where(error > 0, error / sample.relative_error, 1.0))
        return replace(test, tolerance=tie_reach(error))


def moment_test(name: str, function: UserFunction, sizes: Sizes) -> MomentTest:
    assert function.moments
    return _UserMomentTest(
        name,
        name,
        _Formula(function),
        sizes,
        Form.UNKNOWN if function.moments.returns == 1 else Form.STUDENTIZED,
        estimand=_OF_RANKS if function.moments.ranks else Estimand(scale="raw"),
        undefined="gives NaN for these data",
    )
