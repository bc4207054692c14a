"""The paired t and Welch's t, observed and as parts of a permuted statistic."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.moments import GroupMoments, SampleMoments
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.statistics.numerics import add, at_least, weigh
from pairperm._resampling.statistics.observed import NOT_NEEDED, ObservedStatistic, Part
from pairperm._resampling.statistics.studentized import studentized_part


def paired_t(sample: SampleMoments) -> ObservedStatistic:
    xp, moments = sample.xp, sample.differences
    se = xp.sqrt(moments.variance_of_mean)
    statistic = sample.studentize(moments.mean, se, sample.pair_noise)
    df = at_least(xp, sample.n1 - 1, 1.0)
    return ObservedStatistic(statistic=statistic, estimate=moments.mean, se=se, df=df)


def df_of_a_sum(xp: Any, *parts: tuple[Array, Array]) -> Array:
    """Return Satterthwaite's df for a sum of squared standard errors, each with its own df."""
    total = sum(square for square, _ in parts)
    inverse: Any = sum(
        xp.where(total == 0, 1 / len(parts), square / total) ** 2 / df for square, df in parts
    )
    return 1 / inverse


def satterthwaite(xp: Any, *parts: tuple[Array, Array]) -> Array:
    """Return the df for a sum of squared standard errors, each with its sample's size."""
    return df_of_a_sum(xp, *((square, at_least(xp, size - 1, 1.0)) for square, size in parts))


def welch_df(first: GroupMoments, second: GroupMoments) -> Array:
    parts = ((group.variance_of_mean, group.size) for group in (first, second))
    return satterthwaite(first.xp, *parts)


def welch_t(sample: SampleMoments) -> ObservedStatistic:
    x, y = sample.x_only, sample.y_only
    estimate, se = x.mean - y.mean, sample.xp.sqrt(x.variance_of_mean + y.variance_of_mean)
    return ObservedStatistic(
        statistic=sample.studentize(estimate, se, sample.unpaired_noise),
        estimate=estimate,
        se=se,
        df=sample.if_observed(lambda: welch_df(x, y)),
    )


def weighted_sum(ops: Primitives, roots: tuple[Array, Array], *statistics: Array) -> Array:
    """Add the statistics of the pairs and of the unpaired values.

    A weight of 0 removes any value.
    """
    terms = [root * value for root, value in zip(roots, statistics, strict=True)]
    if not all(ops.peek_all(root != 0) for root in roots):
        terms = [
            ops.xp.where(root == 0, 0.0, term) for root, term in zip(roots, terms, strict=True)
        ]
    return add(ops, *terms)


def combine(
    sample: SampleMoments,
    roots: tuple[Array, Array],
    pairs: ObservedStatistic,
    unpaired: ObservedStatistic,
    statistic: Array | None = None,
) -> ObservedStatistic:
    """Return the weighted sum of the two t statistics, and the shift that would bring it to 0.

    A test whose statistic only approaches that sum, as the degrees of freedom grow, gives its own.
    """
    xp = sample.xp
    if statistic is None:
        statistic = weighted_sum(sample.ops, roots, pairs.statistic, unpaired.statistic)
    if sample.are_replicates:
        return ObservedStatistic(statistic=statistic, estimate=NOT_NEEDED, se=NOT_NEEDED)
    first, second = weigh(xp, roots[0], 1 / pairs.se), weigh(xp, roots[1], 1 / unpaired.se)
    # A part without variance has infinite precision, and alone decides the estimate.
    certain = [
        root * xp.astype(xp.isinf(p), p.dtype)
        for root, p in zip(roots, (first, second), strict=True)
    ]
    share = xp.where(
        xp.isinf(first + second), certain[0] / (certain[0] + certain[1]), first / (first + second)
    )
    estimate = share * pairs.estimate + (1 - share) * unpaired.estimate
    return ObservedStatistic(statistic=statistic, estimate=estimate, se=1 / (first + second))


def pair_unit(sample: Sample, observed: ObservedStatistic, weight: Array) -> Array:
    """Return the factor that standardises the differences, or 0 if they play no part."""
    empty = (weight == 0) | ((observed.se == 0) & (observed.statistic == 0))
    return sample.xp.where(empty, 0.0, 1 / sample.pair_spread)


def group_sizes(sample: Sample) -> tuple[Array, Array]:
    """Return the sizes of the smaller and the larger group, each taken as at least 2."""
    xp, sizes = sample.xp, (sample.n2, sample.n3)
    return at_least(xp, xp.minimum(*sizes), 2.0), at_least(xp, xp.maximum(*sizes), 2.0)


def unpaired_unit(sample: Sample, weight: Array) -> Array:
    """Return the factor that standardises the centred unpaired values, or 0 if they are unused."""
    xp, (small, large), squares = sample.xp, group_sizes(sample), sample.unpaired.squares
    return xp.where((weight == 0) | (squares == 0), 0.0, xp.sqrt((small + large) / squares))


def flipped_t(sample: Sample, observed: ObservedStatistic, weight: Array) -> Part:
    """Set up weight · T1 under flips. With u = mean(±D)/rms(D), T1 is √(n1 − 1) · u/√(1 − u²)."""
    xp, n1 = sample.xp, at_least(sample.xp, sample.n1, 2.0)
    unit = pair_unit(sample, observed, weight)
    return studentized_part(
        xp,
        u=sample.data.differences * (unit / n1)[..., None],
        v=None,
        scale=weight * xp.sqrt(n1 - 1),
        observed=weigh(xp, weight, observed.statistic),
        size=n1,
        noise=sample.data.pair_noise * unit,
    )


def regrouped_t(sample: Sample, observed: ObservedStatistic, weight: Array) -> Part:
    """Set up weight · T2 under reassignment.

    With z the standardised unpaired values, and s = Σz and q = Σz² over the smaller group, the
    difference of means is ±s·m/(small·large), and se2² = base + slope·q − bend·s². So u is a
    multiple of s, and v one of base + slope·q, whose terms are all positive.
    """
    xp, (small, large), unit = sample.xp, group_sizes(sample), unpaired_unit(sample, weight)
    m = small + large
    of_small, of_large = 1 / (small * (small - 1)), 1 / (large * (large - 1))
    base, slope, bend = of_large * m, of_small - of_large, of_small / small + of_large / large
    typical = base + slope * small
    u, v = sample.centred_unpaired(), None
    if not sample.balanced:  # else the slope is 0
        v = u * u
        v *= (slope / typical * unit * unit)[..., None]
        v += (base / typical / small)[..., None] * sample.is_unpaired
    u *= (xp.sqrt(bend / typical) * unit * sample.x_is_smaller)[..., None]
    return studentized_part(
        xp,
        u=u,
        v=v,
        scale=weight * m / (small * large * xp.sqrt(bend)),
        observed=weigh(xp, weight, observed.statistic),
        size=m,
        noise=sample.data.unpaired_noise * unit,
    )
