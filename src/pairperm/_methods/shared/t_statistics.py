"""The paired t and Welch's t, observed and as parts of a permuted statistic."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.numerics import add, at_least, weigh
from pairperm._resampling.outcomes import Outcome, Part
from pairperm._resampling.studentized import studentized_part


def paired_t(sample: Sample) -> Outcome:
    xp, moments = sample.xp, sample.differences
    se = xp.sqrt(moments.variance / at_least(xp, sample.n1, 1.0))
    statistic = sample.studentize(moments.mean, se, sample.data.pair_noise)
    df = at_least(xp, sample.n1 - 1, 1.0)
    return Outcome(statistic=statistic, estimate=moments.mean, se=se, df=df)


def welch_df(xp: Any, first: Array, n_first: Array, second: Array, n_second: Array) -> Array:
    """Satterthwaite's degrees of freedom for two squared standard errors."""
    share = xp.where(first + second == 0, 0.5, first / (first + second))
    return 1 / (
        share**2 / at_least(xp, n_first - 1, 1.0)
        + (1 - share) ** 2 / at_least(xp, n_second - 1, 1.0)
    )


def welch_t(sample: Sample) -> Outcome:
    xp = sample.xp
    first = sample.x_only.variance / at_least(xp, sample.n2, 1.0)
    second = sample.y_only.variance / at_least(xp, sample.n3, 1.0)
    estimate, se = sample.x_only.mean - sample.y_only.mean, xp.sqrt(first + second)
    return Outcome(
        statistic=sample.studentize(estimate, se, sample.data.single_noise),
        estimate=estimate,
        se=se,
        df=welch_df(xp, first, sample.n2, second, sample.n3),
    )


def combine(
    ops: Primitives, roots: tuple[Array, Array], pairs: Outcome, singles: Outcome
) -> Outcome:
    """The weighted sum of the two statistics, and the shift that would bring it to 0."""
    xp = ops.xp
    first, second = weigh(xp, roots[0], 1 / pairs.se), weigh(xp, roots[1], 1 / singles.se)
    # A part without variance has infinite precision, and alone decides the estimate.
    certain = [
        root * xp.astype(xp.isinf(p), p.dtype)
        for root, p in zip(roots, (first, second), strict=True)
    ]
    share = xp.where(
        xp.isinf(first + second), certain[0] / (certain[0] + certain[1]), first / (first + second)
    )
    return Outcome(
        statistic=add(
            ops, weigh(xp, roots[0], pairs.statistic), weigh(xp, roots[1], singles.statistic)
        ),
        estimate=share * pairs.estimate + (1 - share) * singles.estimate,
        se=1 / (first + second),
    )


def flipped_t(sample: Sample, observed: Outcome, weight: Array) -> Part:
    """weight · T1 under flips: with u = mean(±D)/rms(D), T1 = √(n1 − 1) · u/√(1 − u²)."""
    xp, n1 = sample.xp, at_least(sample.xp, sample.n1, 2.0)
    empty = (weight == 0) | ((observed.se == 0) & (observed.statistic == 0))
    unit = xp.where(empty, 0.0, 1 / sample.pair_spread)
    return studentized_part(
        xp,
        u=sample.data.differences * (unit / n1)[..., None],
        v=None,
        scale=weight * xp.sqrt(n1 - 1),
        observed=weigh(xp, weight, observed.statistic),
        size=n1,
        noise=sample.data.pair_noise * unit,
    )


def regrouped_t(sample: Sample, observed: Outcome, weight: Array) -> Part:
    """weight · T2 under regrouping.

    With z the standardised singles, and s = Σz and q = Σz² over the smaller group, the difference
    of means is ±s·m/(small·large), and se2² = base + slope·q − bend·s². So u is a multiple of s,
    and v one of base + slope·q, whose terms are all positive.
    """
    xp = sample.xp
    small = at_least(xp, xp.minimum(sample.n2, sample.n3), 2.0)
    large = at_least(xp, xp.maximum(sample.n2, sample.n3), 2.0)
    m = small + large
    empty = (weight == 0) | (sample.singles.squares == 0)
    unit = xp.where(empty, 0.0, xp.sqrt(m / sample.singles.squares))
    of_small, of_large = 1 / (small * (small - 1)), 1 / (large * (large - 1))
    base, slope, bend = of_large * m, of_small - of_large, of_small / small + of_large / large
    typical = base + slope * small
    u, v = sample.centred_singles(), None
    if not sample.balanced:  # else the slope is 0
        v = u * u
        v *= (slope / typical * unit * unit)[..., None]
        v += (base / typical / small)[..., None] * sample.is_single
    u *= (xp.sqrt(bend / typical) * unit * sample.x_is_smaller)[..., None]
    return studentized_part(
        xp,
        u=u,
        v=v,
        scale=weight * m / (small * large * xp.sqrt(bend)),
        observed=weigh(xp, weight, observed.statistic),
        size=m,
        noise=sample.data.single_noise * unit,
    )
