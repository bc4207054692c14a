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


def _ranked_pairs(sample: Sample) -> Resampled:
    """A flip swaps a pair. With c = comparisons, pair i then scores n + Σ_j A_ij·s_j."""
    xp, data, products = sample.xp, sample.data, Products(sample.ops, sample.data, sample.dtype)

    def evaluate(x: Array, y: Array, present: Array, n: Array, flips: Array) -> Array:
        xx, xy, yx, yy = (
            comparisons(xp, first, second) * present[..., None] * present[..., None, :]
            for first in (x, y)
            for second in (x, y)
        )
        signs = flips[:, None, ...]
        own = xp.sum(xx + xy - yx - yy, axis=-1, keepdims=True)
        scores = ((xy - xx + yy - yx) @ signs + own * signs) / 2
        total = xp.sum(scores, axis=-2)
        spread = n * xp.sum(scores * scores, axis=-2) - total * total
        return ratio(xp, total / 2, xp.sqrt(at_least(xp, spread, 0.0) / (n - 1)))

    return _by_ranks(
        sample,
        {"flips": xp.ones_like(data.x[:1, :1, :]).mT},
        operands={"x": data.x, "y": data.y, "present": sample.is_pair, "n": sample.n1[..., None]},
        draw=lambda stream: {"flips": products.flips(stream)},
        evaluate=evaluate,
        cost=data.x.shape[-1],
    )


def _ranked_singles(sample: Sample) -> Resampled:
    """Brunner and Munzel's statistic: each value scores those of the other group below it."""
    xp, data, products = sample.xp, sample.data, Products(sample.ops, sample.data, sample.dtype)

    def evaluate(
        z: Array, present: Array, sign: Array, sizes: Any, groups: Any, small: Array = None
    ) -> Array:
        below = comparisons(xp, z, z) * present[..., None, :]
        small = (products.members(groups, sizes) if small is None else small) * present[..., None]
        a = xp.astype(sizes.smaller, sample.dtype)
        b, of_small = xp.astype(sizes.singles, sample.dtype) - a, below @ small
        scores = (
            small * (xp.sum(below, axis=-1, keepdims=True) - of_small),
            (present[..., None] - small) * of_small,
        )
        total = xp.sum(scores[0], axis=-2)
        spread = sum(
            (n * xp.sum(own * own, axis=-2) - own_total * own_total) / (n - 1)
            for own, n, own_total in zip(scores, (a, b), (total, a * b - total), strict=True)
        )
        return sign * ratio(xp, total - a * b / 2, xp.sqrt(at_least(xp, spread, 0.0)))

    x_is_smaller = sample.x_is_smaller[..., None]
    small = xp.where(x_is_smaller > 0, sample.is_x_single, sample.is_y_single)
    return _by_ranks(
        sample,
        {"groups": None, "small": small[..., None]},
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
