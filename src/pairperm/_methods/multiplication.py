"""The multiplication-combination tests of Amro, Konietschke and Pauly.

Each part is permuted alone, and the larger of the two p-values is squared. For ranks, a part's
statistic is that of the relative effect, from the counts of values below each value.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from pairperm._backends import Array
from pairperm._methods.amro_pauly import PERMUTATION, permutation
from pairperm._methods.relative_effect import RELATIVE_EFFECT, comparisons
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import (
    BOTH_PARTS,
    Sizes,
    pairs_only,
    singles_only,
)
from pairperm._resampling.numerics import at_least, ratio, rounding, tie_reach
from pairperm._resampling.outcomes import Outcome, Resampled
from pairperm._resampling.products import Products

REFERENCE = (
    "Amro L, Konietschke F, Pauly M (2019). Multiplication-combination tests for incomplete "
    "paired data. Stat Med 38, 3243–3255. doi:10.1002/sim.8178"
)


# A replicate of ranks compares every two values of its part.
MOST_RANKED = 2_000
_LAWS = ("monte-carlo", "exact", "sequential")


def _by_ranks(sample: Sample, unchanged: dict[str, Any], **parts: Any) -> Resampled:
    xp = sample.xp
    statistic = parts["evaluate"](**parts["operands"], **unchanged)[..., 0]
    size = xp.where(xp.isinf(statistic), 0.0, xp.abs(statistic))
    return Resampled(
        statistic=statistic,
        estimate=statistic,
        se=xp.astype(~xp.isinf(statistic), sample.dtype),
        tolerance=tie_reach(rounding(xp, sample.n)) * (1 + size),
        **parts,
    )


def _exact_type(xp: Any, width: int) -> Any:
    """For sums of squared scores, which are quarters at the finest and at most 2 · width."""
    return xp.float32 if 64 * width**3 <= 2**24 else xp.float64


def _scores(xp: Any, matrices: Array, drawn: Array) -> Array:
    """Each row's matrix times the block's draws, as one product. float32 holds these exactly."""
    blocks, rows, width, _ = matrices.shape
    stacked = xp.reshape(xp.astype(matrices, xp.float32), (blocks, rows * width, width))
    return xp.reshape(stacked @ drawn, (blocks, rows, width, -1))


def _sums(sample: Sample, *products: list[Array]) -> list[Array]:
    return [sample.xp.astype(sample.ops.column_sums(*one), sample.dtype) for one in products]


def _ranked_pairs(sample: Sample) -> Resampled:
    """A flip swaps a pair. With c = comparisons, pair i then scores n + Σ_j A_ij·s_j."""
    xp, data, products = (
        sample.xp,
        sample.data,
        Products(sample.ops, sample.data, sample.xp.float32),
    )
    place, exact = sample.ops.arange(data.x.shape[-1]), _exact_type(xp, data.x.shape[-1])

    def evaluate(x: Array, y: Array, present: Array, n: Array, flips: Array) -> Array:
        both = xp.astype(present[..., None] * present[..., None, :], xp.float32)
        xx, xy, yx, yy = (
            xp.astype(comparisons(xp, first, second), xp.float32) * both
            for first in (x, y)
            for second in (x, y)
        )
        own = xp.sum(xx + xy - yx - yy, axis=-1, keepdims=True)
        matrices = (xy - xx + yy - yx + xp.where(place[:, None] == place, own, 0.0)) / 2
        scores = xp.astype(_scores(xp, matrices, flips), exact, copy=False)
        total, squares = _sums(sample, [scores], [scores, scores])
        spread = n * squares - total * total
        return ratio(xp, total / 2, xp.sqrt(at_least(xp, spread, 0.0) / (n - 1)))

    return _by_ranks(
        sample,
        {"flips": xp.ones_like(data.x[:1, :1, :], dtype=xp.float32).mT},
        operands={"x": data.x, "y": data.y, "present": sample.is_pair, "n": sample.n1[..., None]},
        draw=lambda stream: {"flips": products.flips(stream)},
        evaluate=evaluate,
        cost=data.x.shape[-1],
    )


def _ranked_singles(sample: Sample) -> Resampled:
    """Brunner and Munzel's statistic: each value scores those of the other group below it."""
    xp, data, products = (
        sample.xp,
        sample.data,
        Products(sample.ops, sample.data, sample.xp.float32),
    )
    width = data.singles.shape[-1]
    place, exact = sample.ops.arange(width), _exact_type(xp, width)

    def evaluate(
        z: Array, present: Array, sign: Array, sizes: Any, groups: Any, small: Array = None
    ) -> Array:
        both = present[..., None] * present[..., None, :]
        below = xp.astype(comparisons(xp, z, z) * both, xp.float32)
        # Times the members of the smaller group, this gives each value its score or the negative.
        own = xp.where(place[:, None] == place, xp.sum(below, axis=-1, keepdims=True), 0.0)
        if small is None and not products.ragged:
            small, scores = groups[:, None, ...], _scores(xp, own - below, groups)
        else:
            small = products.members(groups, sizes) if small is None else small
            scores = (own - below) @ small
        scores = xp.astype(scores, exact, copy=False)
        of_small = scores * small
        total, squares, all_squares = _sums(sample, [of_small], [of_small] * 2, [scores] * 2)
        a = xp.astype(sizes.smaller, sample.dtype)
        b = xp.astype(sizes.singles, sample.dtype) - a
        groups = ((a, squares, total), (b, all_squares - squares, a * b - total))
        spread = sum((n * square - linear * linear) / (n - 1) for n, square, linear in groups)
        return sign * ratio(xp, total - a * b / 2, xp.sqrt(at_least(xp, spread, 0.0)))

    x_is_smaller = sample.x_is_smaller[..., None]
    small = xp.where(x_is_smaller > 0, sample.is_x_single, sample.is_y_single)
    return _by_ranks(
        sample,
        {"groups": None, "small": xp.astype(small, xp.float32)[..., None]},
        operands={
            "z": data.singles,
            "present": sample.is_single,
            "sign": x_is_smaller,
            "sizes": products.sizes,
        },
        draw=lambda stream: {"groups": products.groups(stream)},
        evaluate=evaluate,
        width=products.width,
        cost=data.singles.shape[-1],
    )


def _only_its_factors(sample: Sample) -> Outcome:
    raise AssertionError("a product has no statistic of its own")


_MEAN = Method(
    "multiplication-mean",
    "Multiplication-combination test of means",
    _only_its_factors,
    BOTH_PARTS,
    intervals=(),
    resampling=_LAWS,
    factors=tuple(
        replace(PERMUTATION, function=partial(permutation, weight=a), uses=uses, takes_weight=False)
        for a, uses in ((1.0, pairs_only), (0.0, singles_only))
    ),
    reference=REFERENCE,
    listed=105,
)
_RANK = replace(
    _MEAN,
    name="multiplication-rank",
    title="Multiplication-combination test of ranks",
    sizes=Sizes(
        f"{BOTH_PARTS.needs}, with at most {MOST_RANKED:,} pairs and as many singles",
        lambda n1, n2, n3: (
            BOTH_PARTS.allow(n1, n2, n3) & (n1 <= MOST_RANKED) & (n2 + n3 <= MOST_RANKED)
        ),
    ),
    estimand=RELATIVE_EFFECT,
    sees="ranks",
    factors=(),
)
_PARTS = ((_ranked_pairs, pairs_only), (_ranked_singles, singles_only))
METHODS = [
    _MEAN,
    replace(_RANK, factors=tuple(replace(_RANK, function=f, uses=uses) for f, uses in _PARTS)),
]
