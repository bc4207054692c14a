"""The adaptive test, which is this project's own and has had no peer review.

It keeps the replicates of Amro and Pauly. Each part's t becomes nearly a normal score, freed of
skew by Hall's transformation, and the weight follows the precision of the two parts.
"""

import functools
from collections.abc import Callable
from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._methods import amro_pauly
from pairperm._methods.shared.method import Form, PermutationTest
from pairperm._methods.shared.moments import GroupMoments
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import (
    EITHER_PART,
    has_pairs,
    has_unpaired,
    usable_parts,
)
from pairperm._methods.shared.t_statistics import (
    combine,
    group_sizes,
    pair_unit,
    paired_t,
    unpaired_unit,
    welch_t,
)
from pairperm._resampling.statistics.numerics import add, at_least, ratio, rounding, weigh
from pairperm._resampling.statistics.observed import ObservedStatistic, Part, Permuted, Steady
from pairperm._resampling.statistics.studentized import variance_floor, variance_of

REFERENCE = (
    "Hall P (1992). On the removal of skewness by transformation. J R Stat Soc B 54, 221–228."
)


_HALVINGS = 60
_MODERATE_T = 5


def _hall(ops: Primitives, t: Array, df: Array, g: Array, moderate: bool = False) -> Array:
    """Return H = z + g·z²/3 + g²·z³/27 + g/6, with z = sign(t)·√[(df − ½)·log(1 + t²/df)].

    It overwrites g. With `moderate`, it is NaN for a larger t.
    """
    xp = ops.xp
    z = xp.square(t)
    if moderate:
        z = ops.patched(z, z > _MODERATE_T**2, xp.nan)
    z /= df
    z = ops.log1p(z)
    z *= df - 0.5
    z = ops.signed(ops.overwriting(xp.sqrt, z), t)
    gz = g * z
    h = gz * (1 / 27)
    h += 1 / 3
    h *= gz
    h += 1
    h *= z
    g *= 1 / 6
    h += g
    return h if moderate else ops.patched(h, xp.isinf(z), z)  # without variance, g is 0


def _steady(xp: Any, formula: Callable[..., Array], root: Array, n: Array) -> Steady:
    """Bound the slope of H for n pairs, or a smaller group of n, while |t| ≤ 5.

    The raw squares are then at most κ = 1 + 25/(n − 1) times the variance that is left of them. A
    relative error e in the terms moves t by 5e·κ^1.5·√n, z by 68e·κ^1.5 more through df, and g by
    60e·κ^1.5. As |z| ≤ |t| and |g| ≤ 1, the slopes of H are at most 7.2 in z and 18 in g.
    """
    kappa = 1 + _MODERATE_T**2 / (n - 1)
    slope = kappa * xp.sqrt(kappa) * (36 * xp.sqrt(n) + 1600)
    return Steady(functools.partial(formula, moderate=True), slope, root)


def _per_cube(xp: Any, n: Array) -> Array:
    """Return the factor that turns Σ(v − mean v)³ into the third cumulant k(v)."""
    return xp.where(n < 3, 0.0, 1 / ((n - 1) * (n - 2) * n))


def _flipped(
    ops: Primitives,
    *,
    u: Array,
    c: Array,
    n: Array,
    root: Array,
    floor: Array,
    moderate: bool = False,
) -> Array:
    """Compute H for the pairs.

    With d = D/rms(D), u = mean(±d) and c = mean(±d³), Σ(d − u)³ is n·(c − 3u + 2u³).
    """
    xp, variance = ops.xp, variance_of(ops, u, 1.0)
    c -= u * (2 * variance + 1)
    c *= n * _per_cube(xp, n)
    variance = ops.patched(variance, variance <= floor, 0.0)
    variance /= n - 1
    se = xp.sqrt(variance)
    u /= se
    se *= variance
    c /= se
    h = _hall(ops, u, n - 1, c, moderate)
    h *= root
    return h


def _regrouped(
    ops: Primitives,
    *,
    s: Array,
    q: Array,
    c: Array,
    cubes: Array,
    a: Array,
    b: Array,
    root: Array,
    floor: Array,
    moderate: bool = False,
) -> Array:
    """Compute H for the unpaired observations.

    Standardised, their powers z, z² and z³ have the sums 0, m and m·cubes over both groups. Over
    the group of size a they have m·s, m·q and m·c. The other group has size b.
    """
    xp, m, ss = ops.xp, a + b, ops.xp.square(s)
    of_a, of_b = m / (a * (a - 1)), m / (b * (b - 1))
    first = ops.overwriting(xp.subtract, q, ss * (m / a))
    first *= of_a
    variance = ops.overwriting(xp.subtract, 1 - q, ss * (m / b))
    variance *= of_b
    variance += first
    # Welch's df is largest, m − 2, where the first group has the share (a − 1)/(m − 2).
    first /= variance
    first -= (a - 1) / (m - 2)
    first *= first
    first *= 1 / (a - 1) + 1 / (b - 1)
    first += 1 / (m - 2)
    df = ops.overwriting(xp.divide, 1.0, first)
    # k of the first group less k of the second.
    ka, kb = m * _per_cube(xp, a), m * _per_cube(xp, b)
    q *= 3 * m * (kb / b - ka / a)
    ss *= 2 * m * m * (ka / (a * a) + kb / (b * b))
    q += ss
    q -= 3 * m * kb / b
    q *= s
    c *= ka + kb
    c += q
    c -= kb * cubes
    flat = variance <= floor * of_b
    se = xp.sqrt(ops.patched(variance, flat, 0.0))
    s *= m / a + m / b
    s /= se
    se *= variance
    c /= se
    h = _hall(ops, s, ops.patched(df, flat, 1.0), c, moderate)
    h *= root
    return h


def _skew(sample: Sample, values: Array, present: Array, moments: GroupMoments) -> Array:
    centred = (values - moments.mean[..., None]) * present
    cubes = sample.xp.vecdot(centred * centred, centred)
    return sample.xp.where(moments.squares == 0, 0.0, cubes * _per_cube(sample.xp, moments.size))


def _pair_share(sample: Sample, shift: Array) -> Array:
    """Return a = n1·sZ/(n1·sZ + h·sD), after `shift` is subtracted from every x."""
    xp, data, n1, n2, n3, m = sample.xp, sample.data, sample.n1, sample.n2, sample.n3, sample.m
    centre = sample.unpaired.mean - shift * n2 / m
    z = data.reassigned - shift[..., None] * sample.is_x_only - centre[..., None]
    sd = xp.vecdot(xp.abs(data.differences - shift[..., None]), sample.is_pair) / n1
    sz = xp.vecdot(xp.abs(z), sample.is_unpaired) / m
    blur = 2 * data.unpaired_noise + rounding(xp, m) * xp.abs(centre)
    is_flat = (sd <= 2 * data.pair_noise) | (sz <= blur)
    a = 1 / (1 + n2 * n3 / (m * n1) * xp.where(is_flat, 1.0, sd / sz))
    return xp.where(has_unpaired(n2, n3), xp.where(has_pairs(n1), a, 0.0), 1.0)


def adaptive(sample: Sample) -> Permuted:
    ops, xp, data = sample.ops, sample.xp, sample.data
    tests, noises = (paired_t(sample), welch_t(sample)), (data.pair_noise, data.unpaired_noise)
    skews = (
        _skew(sample, data.differences, sample.is_pair, sample.differences),
        _skew(sample, data.reassigned, sample.is_x_only, sample.x_only)
        - _skew(sample, data.reassigned, sample.is_y_only, sample.y_only),
    )

    def weighted_parts(shift: Array) -> tuple[Array, list[Array]]:
        a, values = _pair_share(sample, shift), []
        for test, skew, noise, share in zip(tests, skews, noises, (a, 1 - a), strict=True):
            t = sample.studentize(test.estimate - shift, test.se, noise)
            h = _hall(ops, t, test.student_df, ratio(xp, skew, test.se * test.se * test.se))
            values.append(weigh(xp, xp.sqrt(share), h))
        return a, values

    def solve() -> Array:
        """Find the shift at which T = 0.

        Each part's own root is within two of its standard errors.
        """

        def halve(_: Any, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            is_below = add(ops, *weighted_parts(middle)[1]) > 0
            return xp.where(is_below, middle, ends[0]), xp.where(is_below, ends[1], middle)

        first, second = (test.estimate for test in tests)
        reach = 2 * (tests[0].se + tests[1].se)
        ends = (xp.minimum(first, second) - reach, xp.maximum(first, second) + reach)
        return ops.fold(_HALVINGS, halve, ends)[1]

    a, observed = weighted_parts(xp.zeros_like(sample.noise))
    rough = combine(sample, (xp.sqrt(a), xp.sqrt(1 - a)), *tests)
    return Permuted(
        statistic=add(ops, *observed),
        estimate=rough.estimate,
        se=rough.se,
        weight=a,
        solve=solve,
        pairs=_pairs(sample, tests[0], xp.sqrt(a), observed[0]),
        unpaired=_unpaired(sample, xp.sqrt(1 - a), observed[1]),
    )


def _pairs(sample: Sample, test: ObservedStatistic, root: Array, observed: Array) -> Part:
    xp, n, unit = sample.xp, at_least(sample.xp, sample.n1, 2.0), pair_unit(sample, test, root)
    d, noise = sample.data.differences * unit[..., None], sample.data.pair_noise * unit
    u = d / n[..., None]
    return Part(
        terms={"u": u, "c": u * d * d},
        constants={"n": n, "root": root, "floor": variance_floor(xp, n, noise)},
        powers={"c": 3},
        formula=_flipped,
        steady=_steady(xp, _flipped, root, n),
        observed=observed,
        noise=noise,
    )


def _unpaired(sample: Sample, root: Array, observed: Array) -> Part:
    xp, (a, b), unit = sample.xp, group_sizes(sample), unpaired_unit(sample, root)
    # Turning the values round makes the smaller group that of x.
    z = sample.centred_unpaired() * (unit * sample.x_is_smaller)[..., None]
    s, noise = z / (a + b)[..., None], sample.data.unpaired_noise * unit
    q = s * z
    c = q * z
    return Part(
        terms={"s": s, "q": q, "c": c},
        constants={
            "cubes": xp.sum(c, axis=-1),
            "a": a,
            "b": b,
            "root": root,
            "floor": variance_floor(xp, a + b, noise),
        },
        powers={"q": 2, "c": 3},
        formula=_regrouped,
        steady=_steady(xp, _regrouped, root, a),
        observed=observed,
        noise=noise,
    )


METHODS = [
    PermutationTest(
        "adaptive",
        "Adaptive permutation test",
        adaptive,
        EITHER_PART,
        Form.UNIT_FREE,
        uses=usable_parts,
        reference=f"{amro_pauly.REFERENCE}\n{REFERENCE}",
        listed=101,
    )
]
