"""Bhoj's Z test."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.all_values import unpaired_precision
from pairperm._methods.shared.method import Form
from pairperm._methods.shared.moments import SampleMoments
from pairperm._methods.shared.sizes import (
    Sizes,
)
from pairperm._methods.shared.t_statistics import combine, paired_t
from pairperm._methods.shared.t_tests import Approximation, MomentTest
from pairperm._resampling.statistics.observed import ObservedStatistic

REFERENCE = (
    "Bhoj DS (1989). On comparing correlated means in the presence of incomplete data. Biom J 31, "
    "279–288."
)


def _normal_deviate(ops: Primitives, t: Array, df: Array) -> Array:
    """Return U = (1 − c)(E − 1)/√(c(E² + 1)), with E = exp(⅔·asinh(t/√df)).

    It is odd in t, and with 1/E ≤ 1 in place of E it takes an infinite t.
    """
    xp, c, size = ops.xp, 2 / (9 * df), ops.xp.abs(t) * (1 / ops.xp.sqrt(df))
    inverse = xp.exp(-2 / 3 * ops.log(size + xp.sqrt(size * size + 1)))
    return ops.signed((1 - c) / xp.sqrt(c) * (1 - inverse) / xp.sqrt(inverse * inverse + 1), t)


def _pooled_t(sample: SampleMoments) -> ObservedStatistic:
    x, y, df = sample.x_only, sample.y_only, sample.m - 2
    estimate = x.mean - y.mean
    se = sample.xp.sqrt((x.squares + y.squares) * ((1 / x.size + 1 / y.size) / df))
    statistic = sample.studentize(estimate, se, sample.unpaired_noise)
    return ObservedStatistic(statistic=statistic, estimate=estimate, se=se, df=df)


def _combined(sample: SampleMoments, dtype: Any) -> ObservedStatistic:
    """Combine the two normal deviates, which are computed in this type."""
    xp, parts, square = sample.xp, (paired_t(sample), _pooled_t(sample)), unpaired_precision(sample)
    of_pairs = 1 / xp.sqrt(1 + square)
    roots = (of_pairs, xp.sqrt(square) * of_pairs)
    u1, u2 = (
        _normal_deviate(
            sample.ops, *(xp.astype(one, dtype, copy=False) for one in (t.statistic, t.df))
        )
        for t in parts
    )
    return combine(sample, roots, parts[0], parts[1], statistic=roots[0] * u1 + roots[1] * u2)


def bhoj(sample: SampleMoments) -> ObservedStatistic:
    return _combined(sample, sample.dtype)


# A deviate is a number below 1, with an error of a few roundoffs, times √(4.5·df).
_IN_FLOAT32 = Approximation(
    lambda sample: _combined(sample, sample.xp.float32).statistic,
    lambda sample: 4e-6 * sample.xp.sqrt(sample.n),
)
METHODS = [
    MomentTest(
        "bhoj",
        "Bhoj's Z test",
        bhoj,
        Sizes(
            "at least 3 pairs, and at least 3 unpaired values with 1 of each of x and y",
            lambda n1, n2, n3: (n1 >= 3) & (n2 + n3 >= 3) & (n2 >= 1) & (n3 >= 1),
        ),
        Form.UNIT_FREE,
        reference=REFERENCE,
        listed=108,
        approximation=_IN_FLOAT32,
    )
]
