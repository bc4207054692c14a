"""The test of the relative effect θ = P(x > y) + ½·P(x = y), after Konietschke and others.

An x scores the y values below it, and a y the x values above it. A tie counts as ½.
"""

from functools import partial
from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._methods.shared.method import Estimand, Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import (
    BOTH_ARMS,
)
from pairperm._methods.shared.t_statistics import satterthwaite
from pairperm._resampling.numerics import at_least, ratio
from pairperm._resampling.outcomes import Outcome
from pairperm._resampling.search import huge, sums_below

REFERENCE = (
    "Konietschke F, Harrar SW, Lange K, Brunner E (2012). Ranking procedures for matched pairs "
    "with missing data: asymptotic theory and a small sample approximation. Comput Stat Data Anal "
    "56, 1090–1102."
)


# Up to this many values in an arm, comparing every two is quicker than a sort.
_ALL_PAIRS = 48
RELATIVE_EFFECT = Estimand("P({x} > {y}) + ½·P({x} = {y})", 0.5, (0, 1), takes_mu=False)


def comparisons(xp: Any, first: Array, second: Array) -> Array:
    """[..., i, j] is 1, ½ or 0 as first[i] is above, equal to or below second[j]."""
    return (xp.sign(first[..., :, None] - second[..., None, :]) + 1) / 2


def _number_below(ops: Primitives, points: Array, values: Array, present: Array) -> Array:
    xp = ops.xp
    values = xp.where(present > 0, values, huge(xp, values.dtype))
    if values.shape[-1] <= _ALL_PAIRS:
        # One column at a time, so that no array is larger than the data.
        def add_column(column: Any, total: Array) -> Array:
            return total + xp.sign(points - values[..., column][..., None])

        total = ops.fold_columns(values.shape[-1], add_column, xp.zeros_like(points))
        return (total + values.shape[-1]) / 2
    ordered, zero = ops.sort(values), xp.zeros_like(points[..., 0])
    both = sum(sums_below(ops, ordered, -points, zero, inclusive=side) for side in (False, True))
    return xp.astype(both, points.dtype) / 2


def relative_effect(sample: Sample, permuted: bool = False) -> Outcome:
    """Without variance, t is 0 or ±∞ for permutations; for the t law, a small se stands in."""
    ops, xp, data, pairs = sample.ops, sample.xp, sample.data, sample.data.x.shape[-1]
    nx, ny, is_y_single = sample.n1 + sample.n2, sample.n1 + sample.n3, sample.is_y_single
    x, y = (xp.concat((arm, data.singles), axis=-1) for arm in (data.x, data.y))
    has_x, has_y = (
        xp.concat(
            [
                xp.broadcast_to(flags, like.shape)
                for flags, like in ((sample.is_pair, data.x), (own, data.singles))
            ],
            axis=-1,
        )
        for own in (sample.is_x_single, is_y_single)
    )
    # Scores stay whole or half numbers until the end, so that a zero variance is exact.
    of_x = _number_below(ops, x, y, has_y) * has_x
    of_y = _number_below(ops, -y, -x, has_x) * has_y
    total, scores = xp.sum(of_x, axis=-1), of_x + of_y

    def spread(scores: Array, present: Array, size: Array, expected: Array) -> tuple[Array, Array]:
        """size · var(scores). A group of one is compared with its expectation instead."""
        mean = xp.where(size == 1, expected, xp.vecdot(scores, present) / at_least(xp, size, 1.0))
        centred = (scores - mean[..., None]) * present
        return size * xp.vecdot(centred, centred) / at_least(xp, size - 1, 1.0), size

    parts = (
        spread(scores[..., :pairs], sample.is_pair, sample.n1, total * (nx + ny) / (nx * ny)),
        spread(scores[..., pairs:], sample.is_x_single, sample.n2, total / nx),
        spread(scores[..., pairs:], is_y_single, sample.n3, total / ny),
    )
    variance, estimate = sum(square for square, _ in parts), total / (nx * ny)
    se = xp.sqrt(xp.where(variance == 0, nx * ny, variance)) / (nx * ny)
    df = xp.where(variance == 0, xp.minimum(nx, ny) - 1, satterthwaite(xp, *parts))
    statistic = (estimate - 0.5) / se
    if permuted:
        statistic = xp.where(variance == 0, ratio(xp, total - nx * ny / 2, variance), statistic)
    return Outcome(
        statistic=statistic, estimate=estimate, se=se, df=df, doubts=lambda: {"flat": variance == 0}
    )


METHODS = [
    Method(
        "relative-effect",
        "Rank test of the relative effect",
        relative_effect,
        BOTH_ARMS,
        estimand=RELATIVE_EFFECT,
        sees="ranks",
        reference=REFERENCE,
        for_permuting=partial(relative_effect, permuted=True),
        listed=104,
    )
]
