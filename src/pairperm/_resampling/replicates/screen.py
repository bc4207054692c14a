"""The screen: replicates in float32 and without the edge rules, with a bound on their error."""

from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._backends.interface.tree import map_arrays
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.replicates.ragged import Sizes
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import at_least, weigh
from pairperm._resampling.statistics.observed import ObservedStatistic, Part, Permuted, Resampled
from pairperm._resampling.statistics.studentized import quotient, studentized, variance_of
from pairperm._resampling.statistics.ties import linear_reach, tolerance_of

_ROUNDOFF = 2.0**-24
# The bound for steady parts grows with the length of their sums, and is of no use past this.
_WIDEST_STEADY = 256


def _is_sum_of_t(test: Permuted) -> bool:
    return test.pairs.formula is test.unpaired.formula is studentized


def can_screen(xp: Any, data: Data, test: ObservedStatistic) -> bool:
    """Return whether an error bound is known.

    It is for two t statistics, and for parts that state their slope.
    """
    if not isinstance(test, Permuted):
        return False
    is_narrow = max(data.x.shape[-1], data.reassigned.shape[-1]) <= _WIDEST_STEADY
    is_steady = bool(test.pairs.steady and test.unpaired.steady)
    return _is_sum_of_t(test) or (is_steady and is_narrow and data.x.dtype == xp.float64)


def _value(ops: Primitives, scale: Array, u: Array, v: Array | float = 1.0) -> Array:
    return quotient(ops, scale, u, variance_of(ops, u, v))


class _Rough(NamedTuple):
    terms: dict[str, Array]
    constants: dict[str, Array]


def screened(ops: Primitives, data: Data, test: ObservedStatistic) -> Resampled:
    """Set up float32 replicates.

    One outside the tolerance is on the same side of T as in float64.
    """
    assert isinstance(test, Permuted)
    xp, products = ops.xp, Products(ops, data, ops.xp.float32)
    of_pairs, of_unpaired = (
        part.steady.formula if part.steady else _value for part in (test.pairs, test.unpaired)
    )

    def rough(part: Part) -> _Rough:
        constants = part.constants if part.steady else {"scale": part.constants["scale"]}
        arrays = _Rough(part.terms, {name: one[..., None] for name, one in constants.items()})
        return map_arrays(lambda array: xp.astype(array, xp.float32), arrays)

    def evaluate(pairs: _Rough, unpaired: _Rough, sizes: Sizes, flips: Array, groups: Any) -> Array:
        total = of_pairs(ops, **pairs.constants, **products.of_pairs(pairs.terms, flips))
        sums = products.of_unpaired(unpaired.terms, groups, sizes)
        total += of_unpaired(ops, **unpaired.constants, **sums)
        return total

    return Resampled(
        statistic=test.statistic,
        estimate=test.estimate,
        se=test.se,
        tolerance=(_bound if _is_sum_of_t(test) else _steady_bound)(xp, data, test),
        operands={
            "pairs": rough(test.pairs),
            "unpaired": rough(test.unpaired),
            "sizes": products.sizes,
        },
        draw=products.draw,
        width=products.width,
        evaluate=evaluate,
        cost=1 if _is_sum_of_t(test) else 2,
    )


def _steady_bound(xp: Any, data: Data, test: Permuted) -> Array:
    """Bound the error of parts that state their slope.

    A float32 sum of k terms is off by k roundoffs of each, and ten more are for the formula. A tie
    moves a sum by an amount that is fixed, and so is largest relative to a small group.
    """
    small = at_least(xp, xp.minimum(data.n2, data.n3), 2.0)
    large = at_least(xp, xp.maximum(data.n2, data.n3), 2.0)
    pair_reach, unpaired_reach = linear_reach(xp, data, test)
    error = tolerance_of(xp, data, test) + 4 * _ROUNDOFF * xp.abs(test.statistic)
    for part, terms, tie in (
        (test.pairs, data.n1, pair_reach),
        (test.unpaired, small, unpaired_reach * (large / small) ** 3),
    ):
        assert part.steady
        step = part.steady.slope * ((terms + 10) * _ROUNDOFF + 16 * tie)
        error = error + weigh(xp, part.steady.weight, xp.where(step < 0.1, step, xp.inf))
    return error


def _bound(xp: Any, data: Data, test: Permuted) -> Array:
    """Bound the distance of a float32 replicate near T from its float64 value, ties included.

    With ρ = u/√v and t = ρ/√(1−ρ²), a part is scale·t, and dt/dρ = (1+t²)^1.5. A float32 sum of k
    terms, in any order, moves ρ by at most (k+6) roundoffs for the pairs and twice that for the
    unpaired values. For the pairs |ρ| ≤ Σ|terms|. For the unpaired values, a t that outweighs both
    T and every possible paired part is far from T whatever its error. The slopes are doubled to
    cover the step from a derivative to a difference, which holds while the result is small.

    A GPU stays within this. A fused multiply-add rounds once instead of twice. A flushed subnormal
    moves ρ by 1e-38. An approximate reciprocal root is two roundoffs of t, and as dt/dρ ≥ 2.5·|t|,
    less than one of ρ; the other operations take four of the six that are set aside.
    """
    size, tolerance = xp.abs(test.statistic), tolerance_of(xp, data, test)
    pair_scale, unpaired_scale = (part.constants["scale"] for part in (test.pairs, test.unpaired))
    pair_reach, unpaired_reach = linear_reach(xp, data, test)
    pair_width = 1 - xp.sum(xp.abs(test.pairs.terms["u"]), axis=-1) ** 2
    pair_limit = xp.sqrt(1 / pair_width - 1)
    unpaired_limit = (size + pair_scale * pair_limit + 1) / unpaired_scale
    pair_shift = (data.n1 + 6) * _ROUNDOFF + pair_reach
    unpaired_shift = 2 * (xp.minimum(data.n2, data.n3) + 6) * _ROUNDOFF + 4 * unpaired_reach

    def slope(limit: Array) -> Array:
        square = 1 + limit * limit
        return 2 * square * xp.sqrt(square)

    error = tolerance + 4 * _ROUNDOFF * size
    error += weigh(xp, pair_scale, slope(pair_limit) * pair_shift)
    error += weigh(xp, unpaired_scale, slope(unpaired_limit) * unpaired_shift)
    # In float32 the second pass rounds no better, and differs only by the edge rules.
    return xp.where(error < 0.05, tolerance if data.x.dtype == xp.float32 else error, xp.inf)
