"""The comparison of two groups' changes, with a mixed model that is fitted in each.

Real data come as a `Data` in which x and y hold every subject, with NaN for missing values. The
field `reassigned` has a number for each subject, which is equal for equal subjects. The first n2
are the group and the other n3 the reference, so that a replicate reassigns whole subjects.
"""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

from pairperm._backends import Array
from pairperm._methods import mixed_model
from pairperm._methods.shared.least_squares import variance_of_a_difference
from pairperm._methods.shared.method import Estimand, Form, Method
from pairperm._methods.shared.rebuilt_replicates import as_operand, by_replicate
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.singular_fit import SingularFit, singular_fit
from pairperm._methods.shared.sizes import Sizes, unpaired_only
from pairperm._methods.shared.t_statistics import df_of_a_sum, paired_t
from pairperm._methods.shared.t_tests import PermutationVersion, TTest, recomputed
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import rounding
from pairperm._resampling.statistics.observed import ObservedStatistic, Recomputed, Scheme

REFERENCE = (
    f"{mixed_model.REFERENCE}\nBland JM, Altman DG (2011). Comparisons against baseline within "
    "randomised groups are often used and can be highly misleading. Trials 12, 264."
)
ROLES = ("group", "reference")
# What each group needs, without a baseline and with one.
NEEDS = (mixed_model.METHODS[0].sizes, Sizes("at least 3 pairs", lambda n1, n2, n3: n1 >= 3))
_SEARCH_ERROR = 1e-9  # of a statistic, where ρ is near ±1


class _Members(Sample):
    """The moments of those subjects that are flagged."""

    def __init__(self, sample: Sample, flags: Array) -> None:
        xp, data = sample.xp, sample.data
        x, y = (condition[..., : flags.shape[-1]] for condition in (data.x, data.y))
        has_x, has_y = ~xp.isnan(x), ~xp.isnan(y)
        x, y = xp.where(has_x, x, 0.0), xp.where(has_y, y, 0.0)
        kinds = (has_x & has_y, has_x & ~has_y, ~has_x & has_y)
        masks = [flags * xp.astype(kind, flags.dtype) for kind in kinds]
        n1, n2, n3 = (xp.sum(mask, axis=-1) for mask in masks)
        own = data._replace(x=x, y=y, differences=x - y, reassigned=x + y, n1=n1, n2=n2, n3=n3)
        super().__init__(sample.ops, own)
        self.is_pair, self.is_x_only, self.is_y_only = masks


def _total(values: Array) -> Array:
    return values[0, ...] + values[1, ...]


def _difference(values: Array) -> Array:
    return values[0, ...] - values[1, ...]


def _welch(groups: Sample, estimates: Array, variances: Array, dfs: Array) -> list[Array]:
    """Return the difference of the groups, its variance, and Satterthwaite's df."""
    parts = ((variances[place, ...], dfs[place, ...]) for place in (0, 1))
    return [_difference(estimates), _total(variances), df_of_a_sum(groups.xp, *parts)]


def _observed_statistic(
    groups: Sample, estimate: Array, variance: Array, df: Array, **more: Any
) -> ObservedStatistic:
    se = groups.xp.sqrt(variance)
    noise = groups.xp.max(groups.noise + rounding(groups.xp, groups.n), axis=0)
    statistic = groups.studentize(estimate, se, noise)
    return ObservedStatistic(statistic=statistic, estimate=estimate, se=se, df=df, **more)


def complete_changes(groups: Sample) -> ObservedStatistic:
    """Compute Welch's test of the complete pairs' changes, which planning compares with."""
    xp, test = groups.xp, paired_t(groups)
    variances = xp.where(groups.n1 >= 2, test.se**2, xp.nan)
    return _observed_statistic(groups, *_welch(groups, test.estimate, variances, test.student_df))


class _Closed(NamedTuple):
    """The errors of a group's two means, where they have a closed form and need no search."""

    applies: Array
    se_x: Array
    se_y: Array
    decorrelation: Array
    df: Array

    def variance(self, groups: Sample, b: Array | float) -> Array:
        """Return the variance of mean(x) − b·mean(y)."""
        xp = groups.xp
        variance = variance_of_a_difference(self.se_x, b * self.se_y, self.decorrelation)
        return xp.where(variance <= rounding(xp, groups.n1) * self.se_x * self.se_x, 0.0, variance)


def _closed_form(groups: Sample, limit: SingularFit | None) -> _Closed:
    """Return the fit where it needs no search: for complete pairs, and in the limit."""
    xp, n1 = groups.xp, groups.n1
    errors = (xp.sqrt(own.variance / n1) for own in (groups.x_paired, groups.y_paired))
    whole = (*errors, groups.decorrelation, n1 - 1)
    if limit is None:
        return _Closed(groups.m == 0, *whole)
    singular = (limit.se_x, limit.se_y, limit.decorrelation, limit.df)
    chosen = (xp.where(limit.applies, *both) for both in zip(singular, whole, strict=True))
    return _Closed((groups.m == 0) | limit.applies, *chosen)


def _adjusted(
    groups: Sample, closed: _Closed, mean_x: Array, mean_y: Array
) -> tuple[list[Array], dict[str, Array]]:
    xp, model, n1 = groups.xp, groups.once(mixed_model.Model), groups.n1
    covariance = (1 - closed.decorrelation) * closed.se_x * closed.se_y
    vy = _total(xp.where(closed.applies, closed.se_y * closed.se_y, model.difference.vy))
    vc = xp.where(closed.applies, covariance, model.difference.vc)
    fitted = model.contrast(b := _total(vc) / vy)
    variances = xp.where(closed.applies, closed.variance(groups, b), fitted.observed_variance)
    estimate, variance, df = _welch(
        groups, mean_x - b * mean_y, variances, xp.where(closed.applies, closed.df, fitted.df)
    )
    # b is an estimate too.
    nu, imbalance = _total(n1) - 2, _difference(mean_y) / xp.sqrt(vy)
    variance = variance * (nu + imbalance * imbalance) / (nu - 1)
    return [estimate, variance, df * (nu - 1) / nu], {"slope": b, "baseline_t": imbalance}


def _is_lopsided(fewer: Array, more: Array) -> Array:
    """Flag numbers of pairs so unequal that the smaller group decides b and is overfitted."""
    return ((fewer <= 12) & (more >= 2 * fewer)) | ((fewer <= 20) & (more >= 3 * fewer))


def compare(groups: Sample, adjusts: bool, limit: SingularFit | None = None) -> ObservedStatistic:
    """Compare the group and the reference, which lie along a first axis. A baseline is y.

    A group whose likelihood has no maximum is undefined, unless `limit` applies to it.
    """
    xp, test = groups.xp, mixed_model.mixed_model(groups, observed=True)
    fitted = groups.once(mixed_model.Model).contrast(xp.zeros_like(groups.n1)).estimate
    mean_x = xp.where((groups.m == 0) | (groups.n1 == 0), groups.x_all.mean, fitted)
    means = {"x": mean_x, "y": mean_x - test.estimate}
    changes, closed = [test.estimate, test.se**2, test.student_df], _closed_form(groups, limit)
    if limit is not None:
        means = {n: xp.where(limit.applies, getattr(limit, f"mean_{n}"), means[n]) for n in means}
        singular = (limit.mean_x - limit.mean_y, closed.variance(groups, 1.0), limit.df)
        changes = [xp.where(limit.applies, *both) for both in zip(singular, changes, strict=True)]
    if adjusts:
        found, details = _adjusted(groups, closed, *means.values())
    else:
        found, details = _welch(groups, *changes), {}
    is_enough = NEEDS[adjusts].allow(groups.n1, groups.n2, groups.n3)
    found = [xp.where(is_enough[0, ...] & is_enough[1, ...], one, xp.nan) for one in found]
    for place, role in enumerate(ROLES):
        details |= {
            f"mean_{condition}_{role}": values[place, ...] for condition, values in means.items()
        }

    def diagnostics() -> dict[str, Array]:
        flags = {name: one[0, ...] | one[1, ...] for name, one in test.diagnostics().items()}
        fewer, more = xp.min(groups.n1, axis=0), xp.max(groups.n1, axis=0)
        if limit is not None:
            flags |= {f"singular_{role}": limit.applies[n, ...] for n, role in enumerate(ROLES)}
        return flags | ({"lopsided": _is_lopsided(fewer, more)} if adjusts else {})

    return _observed_statistic(groups, *found, details=details, diagnostics=diagnostics)


def _assigned(sample: Sample, in_group: Array) -> Sample:
    return _Members(sample, sample.xp.stack((in_group, sample.is_unpaired - in_group)))


def _compare_as_assigned(
    adjusts: bool, sample: Sample, in_group: Array | None = None
) -> ObservedStatistic:
    """Compare the groups of the data, or of replicates.

    A replicate takes the limit of a fit only if the data need it. Otherwise it counts as a tie,
    which keeps the p-values of released versions.
    """
    observed = _assigned(sample, sample.is_x_only)
    needed = singular_fit(observed)
    if in_group is None:
        return compare(observed, adjusts, needed)
    groups = _assigned(sample, in_group * sample.is_unpaired)
    limit, is_needed = singular_fit(groups), needed.applies[0, ...] | needed.applies[1, ...]
    return compare(groups, adjusts, limit._replace(applies=limit.applies & is_needed))


class _TwoGroupTest(TTest):
    """A replicate reassigns whole subjects, and fits the model again in each group."""

    intervals_by_form: ClassVar = {Form.STUDENTIZED: ("wald",)}

    def replicate_work(self, width: int) -> int:
        return 2 * mixed_model.WORK + 5 * width

    def permuted(self, sample: Sample, weight: str | float) -> Recomputed:
        ops, products = sample.ops, Products(sample.ops, sample.data, sample.dtype)

        def summarise(data: Data, sizes: Any, groups: Any) -> tuple[Sample, Array]:
            return Sample(ops, by_replicate(data)), products.in_x(
                groups, sizes, data.n2, data.n3
            ).mT

        scheme = Scheme(
            {"data": as_operand(sample.data), "sizes": products.sizes},
            lambda stream: {"groups": products.groups(stream)},
            summarise,
            cost=2 * sample.data.width,
        )
        test = replace(self.function(sample), error=_SEARCH_ERROR)
        return recomputed(sample, test, scheme, lambda given: self.function(*given))


def _methods(adjusts: bool) -> tuple[Method, Method]:
    method = _TwoGroupTest(
        "two-group" + "-adjusted" * adjusts,
        "Two groups, by a mixed model in each" + ", adjusted for the baseline" * adjusts,
        partial(_compare_as_assigned, adjusts),
        NEEDS[adjusts],
        Form.STUDENTIZED,
        uses=unpaired_only,
        estimand=Estimand("[mean({x}) − mean({y})] in {group} minus that in {reference}"),
        allows_dropout=True,
        reference=REFERENCE,
    )
    return method, PermutationVersion.of(method)


METHODS: list[Method] = []  # a study has one group
# The t test and its permutation version, by whether they adjust for a baseline.
BETWEEN = {adjusts: _methods(adjusts) for adjusts in (False, True)}
