"""The paired t and Welch's t, observed and under replicates.

Every replicate of either has the form scale · u / sqrt(v − u²), where u and v are sums over the
data: products of a sign or group matrix with the terms that are prepared here.
"""

from typing import Any, NamedTuple

from pairperm._backends import Array, Backend
from pairperm._methods.shared.sample import Sample
from pairperm._resampling.numerics import add, at_least, rounding, weigh
from pairperm._resampling.outcomes import Outcome

# A tie allows this many times the relative error of one value: each of two statistics sums many
# values, and divides by a standard error that is rounded too.
TIE_SLACK = 8.0


def has_pairs(n1: Any) -> Any:
    return n1 >= 2


def has_singles(n2: Any, n3: Any) -> Any:
    return (n2 >= 2) & (n3 >= 2)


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


def combine(xp: Any, roots: tuple[Array, Array], pairs: Outcome, singles: Outcome) -> Outcome:
    """The weighted sum of the two statistics, and the shift that would bring it to 0."""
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
            xp, weigh(xp, roots[0], pairs.statistic), weigh(xp, roots[1], singles.statistic)
        ),
        estimate=share * pairs.estimate + (1 - share) * singles.estimate,
        se=1 / (first + second),
    )


class Part(NamedTuple):
    """One weighted part of T. All but the terms have a last axis of length 1."""

    u_terms: Array
    v_terms: Array  # or v itself where no replicate changes it: for pairs and equal groups
    scale: Array
    observed: Array
    u_observed: Array
    v_observed: Array
    error: Array  # relative, in one value
    reach: Array  # how far rounding can move u
    floor: Array  # the share of v below which v − u² is a zero variance


def _part(
    sample: Sample,
    terms: tuple[Array, Array],
    sums: tuple[Array, Array],
    scale: Array,
    observed: Array,
    size: Array,
    noise: Array,
) -> Part:
    xp = sample.xp
    arithmetic = rounding(xp, size)
    error = noise + arithmetic
    reach = TIE_SLACK * error / xp.sqrt(size)
    columns = (scale, observed, *sums, error, reach, arithmetic + 4 * noise * noise)
    return Part(*terms, *(column[..., None] for column in columns))


def pair_part(sample: Sample, observed: Outcome, weight: Array) -> Part:
    xp, n1, moments = sample.xp, at_least(sample.xp, sample.n1, 2.0), sample.differences
    rms = xp.sqrt(moments.squares / n1 + moments.mean**2)
    empty = (weight == 0) | ((observed.se == 0) & (observed.statistic == 0))
    unit = xp.where(empty, 0.0, 1 / rms)
    u_terms = sample.data.differences * (unit / n1)[..., None]
    v = xp.ones_like(n1[:1, :1])
    return _part(
        sample,
        (u_terms, v[..., None]),
        (moments.mean * unit, v),
        weight * xp.sqrt(n1 - 1),
        weigh(xp, weight, observed.statistic),
        n1,
        sample.data.pair_noise * unit,
    )


def single_part(sample: Sample, observed: Outcome, weight: Array) -> Part:
    """Sums run over the smaller group, so that the terms of v are all positive."""
    xp, x_is_smaller = sample.xp, sample.n2 <= sample.n3
    small = at_least(xp, xp.minimum(sample.n2, sample.n3), 2.0)
    large = at_least(xp, xp.maximum(sample.n2, sample.n3), 2.0)
    m = small + large
    empty = (weight == 0) | (sample.singles.squares == 0)
    unit = xp.where(empty, 0.0, xp.sqrt(m / sample.singles.squares))
    # With z the standardised singles, s = Σz and q = Σz² over the smaller group:
    # the difference of means is ±s·m/(small·large), and se² = base + slope·q − bend·s².
    of_small, of_large = 1 / (small * (small - 1)), 1 / (large * (large - 1))
    base, slope, bend = of_large * m, of_small - of_large, of_small / small + of_large / large
    typical = base + slope * small
    u_factor = xp.sqrt(bend / typical) * unit * (2 * xp.astype(x_is_smaller, sample.dtype) - 1)
    u_terms = sample.data.singles - sample.singles.mean[..., None]
    u_terms *= sample.is_single
    in_smaller = xp.where(
        x_is_smaller[..., None], sample.is_x_single, sample.is_single - sample.is_x_single
    )
    if sample.balanced:  # the slope is 0
        v = xp.ones_like(m)
        v_terms = v[..., None]
    else:
        v_terms = u_terms * u_terms
        v_terms *= (slope / typical * unit * unit)[..., None]
        v_terms += (base / typical / small)[..., None] * sample.is_single
        v = xp.vecdot(v_terms, in_smaller)
    u_terms *= u_factor[..., None]
    return _part(
        sample,
        (u_terms, v_terms),
        (xp.vecdot(u_terms, in_smaller), v),
        weight * m / (small * large * xp.sqrt(bend)),
        weigh(xp, weight, observed.statistic),
        m,
        sample.data.single_noise * unit,
    )


def replicate(backend: Backend, scale: Array, u: Array, variance: Array) -> Array:
    """scale · u / sqrt(variance). Both arrays may be overwritten."""
    u /= backend.sqrt_in_place(variance)
    u *= scale
    return u


def careful_replicate(backend: Backend, part: Part, u: Array, v: Array) -> Array:
    """Replicates under the edge rules. Those with the observed sums get the observed value.

    The sums keep their digits where a variance is tiny and the statistic has none left, so they
    are the place to recognise a tie.
    """
    xp = backend.xp
    same = xp.abs(u - part.u_observed) <= part.reach
    same &= xp.abs(v - part.v_observed) <= 2 * part.reach * (1 + part.v_observed)
    variance = backend.less_square(v, u)
    # Not 0/0: where u is 0 the variance is v, which is positive.
    variance *= xp.astype(variance > part.floor * v, variance.dtype)
    return xp.where(same, part.observed, replicate(backend, part.scale, u, xp.abs(variance)))
