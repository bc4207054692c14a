"""The screen: replicates in float32 and without the edge rules, with a bound on their error."""

from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._backends.tree import map_arrays
from pairperm._resampling.data import Data
from pairperm._resampling.numerics import weigh
from pairperm._resampling.outcomes import Outcome, Part, Permuted, Resampled
from pairperm._resampling.products import Products
from pairperm._resampling.ragged import Sizes
from pairperm._resampling.studentized import quotient, studentized, variance_of
from pairperm._resampling.ties import linear_reach, tolerance_of

_ROUNDOFF = 2.0**-24


class _Rough(NamedTuple):
    terms: dict[str, Array]
    scale: Array


def can_screen(test: Outcome) -> bool:
    """The bound is known for a sum of two t statistics."""
    return isinstance(test, Permuted) and test.pairs.formula is test.singles.formula is studentized


def _value(ops: Primitives, scale: Array, u: Array, v: Array | float = 1.0) -> Array:
    return quotient(ops, scale, u, variance_of(ops, u, v))


def screened(ops: Primitives, data: Data, test: Outcome) -> Resampled:
    """A replicate outside this test's tolerance is on the same side of T as the careful one."""
    assert isinstance(test, Permuted)
    xp, products = ops.xp, Products(ops, data, ops.xp.float32)

    def rough(part: Part) -> _Rough:
        arrays = _Rough(part.terms, part.constants["scale"][..., None])
        return map_arrays(lambda array: xp.astype(array, xp.float32), arrays)

    def evaluate(pairs: _Rough, singles: _Rough, sizes: Sizes, flips: Array, groups: Any) -> Array:
        total = _value(ops, pairs.scale, **products.of_pairs(pairs.terms, flips))
        total += _value(ops, singles.scale, **products.of_singles(singles.terms, groups, sizes))
        return total

    return Resampled(
        statistic=test.statistic,
        estimate=test.estimate,
        se=test.se,
        tolerance=_bound(xp, data, test),
        operands={
            "pairs": rough(test.pairs),
            "singles": rough(test.singles),
            "sizes": products.sizes,
        },
        draw=products.draw,
        width=products.width,
        evaluate=evaluate,
    )


def _bound(xp: Any, data: Data, test: Permuted) -> Array:
    """How far a screened replicate near T can be from the careful one, ties included.

    With ρ = u/√v and t = ρ/√(1−ρ²), a part is scale·t, and dt/dρ = (1+t²)^1.5. A float32 sum of
    k terms, in any order, moves ρ by at most (k+6) roundoffs for the pairs and twice that for the
    singles. For the pairs |ρ| ≤ Σ|terms|. For the singles, a t that outweighs both T and every
    possible paired part is far from T whatever its error. The slopes are doubled to cover the
    step from a derivative to a difference, which holds while the result is small.

    A GPU stays within this. A fused multiply-add rounds once instead of twice. A flushed subnormal
    moves ρ by 1e-38. An approximate reciprocal root is two roundoffs of t, and as dt/dρ ≥ 2.5·|t|,
    less than one of ρ; the other operations take four of the six that are set aside.
    """
    size, tolerance = xp.abs(test.statistic), tolerance_of(xp, data, test)
    pair_scale, single_scale = (part.constants["scale"] for part in (test.pairs, test.singles))
    pair_reach, single_reach = linear_reach(xp, data, test)
    pair_room = 1 - xp.sum(xp.abs(test.pairs.terms["u"]), axis=-1) ** 2
    pair_limit = xp.sqrt(1 / pair_room - 1)
    single_limit = (size + pair_scale * pair_limit + 1) / single_scale
    pair_shift = (data.n1 + 6) * _ROUNDOFF + pair_reach
    single_shift = 2 * (xp.minimum(data.n2, data.n3) + 6) * _ROUNDOFF + 4 * single_reach

    def slope(limit: Array) -> Array:
        square = 1 + limit * limit
        return 2 * square * xp.sqrt(square)

    error = tolerance + 4 * _ROUNDOFF * size
    error += weigh(xp, pair_scale, slope(pair_limit) * pair_shift)
    error += weigh(xp, single_scale, slope(single_limit) * single_shift)
    # In float32 the careful replicates round no better, and differ only by the edge rules.
    return xp.where(error < 0.05, tolerance if data.x.dtype == xp.float32 else error, xp.inf)
