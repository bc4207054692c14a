"""Bhoj's Z test."""

from dataclasses import replace
from typing import Any

from pairperm._backends import Array
from pairperm._methods.shared.all_values import singles_precision
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    Sizes,
)
from pairperm._methods.shared.t_statistics import combine, paired_t
from pairperm._resampling.outcomes import Outcome

REFERENCE = (
    "Bhoj DS (1989). On comparing correlated means in the presence of incomplete data. Biom J 31, "
    "279–288."
)


def _normal_deviate(xp: Any, t: Array, df: Array) -> Array:
    """U = (1 − c)(E − 1)/√(c(E² + 1)). It is odd in t, and with E ≤ 1 it takes an infinite t."""
    c, power = 2 / (9 * df), -2 / 3 * xp.asinh(xp.abs(t) / xp.sqrt(df))
    return -xp.sign(t) * (1 - c) * xp.expm1(power) / xp.sqrt(c * (xp.exp(2 * power) + 1))


def _pooled_t(sample: SampleMoments) -> Outcome:
    x, y, df = sample.x_only, sample.y_only, sample.m - 2
    estimate = x.mean - y.mean
    se = sample.xp.sqrt((x.squares + y.squares) / df * (1 / x.size + 1 / y.size))
    statistic = sample.studentize(estimate, se, sample.single_noise)
    return Outcome(statistic=statistic, estimate=estimate, se=se, df=df)


def bhoj(sample: SampleMoments) -> Outcome:
    xp, parts, square = sample.xp, (paired_t(sample), _pooled_t(sample)), singles_precision(sample)
    roots = (1 / xp.sqrt(1 + square), xp.sqrt(square / (1 + square)))
    u1, u2 = (_normal_deviate(xp, t.statistic, t.df) for t in parts)
    # The test defines no estimate; this one inverts it as the degrees of freedom grow.
    return replace(combine(sample.ops, roots, *parts), statistic=roots[0] * u1 + roots[1] * u2)


METHODS = [
    Method(
        "bhoj",
        "Bhoj's Z test",
        bhoj,
        Sizes(
            "at least 3 pairs, and at least 3 singles with 1 in each arm",
            lambda n1, n2, n3: (n1 >= 3) & (n2 + n3 >= 3) & (n2 >= 1) & (n3 >= 1),
        ),
        intervals=("inversion",),
        reference=REFERENCE,
        listed=108,
    )
]
