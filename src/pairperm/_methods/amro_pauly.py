"""The weighted statistic T of Amro and Pauly (2017), and its permutation replicates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pairperm._backends import Array
from pairperm._methods.shared import t_statistics as parts
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.t_statistics import Part
from pairperm._random.matrices import (
    first_group,
    first_group_sums,
    order_and_places,
    signs,
    sort_keys,
)
from pairperm._random.streams import Stream
from pairperm._resampling.numerics import add, weigh
from pairperm._resampling.outcomes import Outcome, Resampled

WEIGHTS = ("observations", "subjects")
_CAREFUL_COST = 3  # its temporaries are more, and twice as wide as the screen's
_FLOAT32_ROUNDOFF = 2.0**-24


def pair_share(xp: Any, n1: Array, n2: Array, n3: Array, weight: str | float) -> Array:
    """The weight a of the pairs. A part that is too small hands its weight to the other."""
    n = n1 + n2 + n3
    if weight == "observations":
        share = 2 * n1 / (n + n1)
    else:
        share = n1 / n if weight == "subjects" else xp.full_like(n, weight)
    return xp.where(parts.has_singles(n2, n3), xp.where(parts.has_pairs(n1), share, 0.0), 1.0)


def _root_weights(sample: Sample, weight: str | float) -> tuple[Array, Array]:
    share = pair_share(sample.xp, sample.n1, sample.n2, sample.n3, weight)
    return sample.xp.sqrt(share), sample.xp.sqrt(1 - share)


def asymptotic(sample: Sample, weight: str | float = "observations") -> Outcome:
    """T = √a·T1 + √(1−a)·T2, with the estimate that inverts it."""
    roots = _root_weights(sample, weight)
    return parts.combine(sample.xp, roots, parts.paired_t(sample), parts.welch_t(sample))


class _Replicates:
    """Draws sign and group matrices, and turns them into the sums of both parts."""

    def __init__(self, sample: Sample, dtype: Any) -> None:
        xp = sample.xp
        self.sample, self.dtype = sample, dtype
        # Where the rows of a block differ in size, no one group matrix can serve them all.
        self.ragged = sample.m.shape[-1] > 1
        narrowest = (
            xp.uint8
            if sample.data.singles.shape[-1] < 256 and not sample.backend.compiles
            else xp.int32
        )
        self.counter = narrowest if self.ragged else xp.int64
        sizes = (sample.m, xp.minimum(sample.n2, sample.n3))
        self.sizes = [xp.astype(size, self.counter)[..., None] for size in sizes]
        self.operands = self.sizes if self.ragged else []

    def draw(self, stream: Stream) -> Sequence[Array]:
        sample = self.sample
        flips = signs(stream, sample.data.x.shape[-1], self.dtype)
        keys = sort_keys(stream, sample.data.singles.shape[-1], sample.short_keys)
        if self.ragged:
            return flips, *order_and_places(sample.xp, keys, self.counter)
        size, count = self.sizes
        return flips, first_group(sample.backend, keys, size, count, self.dtype)

    def single_sums(
        self, u_terms: Array, v_terms: Array, sizes: Sequence[Array], drawn: Sequence[Array]
    ) -> Sequence[Array]:
        if self.ragged:
            return first_group_sums(self.sample.backend, (u_terms, v_terms), drawn[1:], sizes)
        return u_terms @ drawn[1], v_terms if self.sample.balanced else v_terms @ drawn[1]


def split_operands(operands: Sequence[Array]) -> tuple[Part, Part]:
    count = len(Part._fields)
    return Part(*operands[:count]), Part(*operands[count : 2 * count])


def permutation(sample: Sample, weight: str | float = "observations") -> Resampled:
    """T, with replicates that flip the signs of the differences and regroup the singles."""
    xp, roots = sample.xp, _root_weights(sample, weight)
    paired, welch = parts.paired_t(sample), parts.welch_t(sample)
    observed = parts.combine(xp, roots, paired, welch)
    pairs, singles = (
        parts.pair_part(sample, paired, roots[0]),
        parts.single_part(sample, welch, roots[1]),
    )
    replicates = _Replicates(sample, sample.dtype)

    def both(operands: Sequence[Array], drawn: Sequence[Array]) -> tuple[Array, Array]:
        first, second = split_operands(operands)
        u, v = replicates.single_sums(second.u_terms, second.v_terms, operands[-2:], drawn)
        return (
            parts.careful_replicate(sample.backend, first, first.u_terms @ drawn[0], first.v_terms),
            parts.careful_replicate(sample.backend, second, u, v),
        )

    magnitude = xp.abs(pairs.observed) + xp.abs(singles.observed)
    tolerance = parts.TIE_SLACK * (pairs.error + singles.error)
    tolerance += (
        4 * float(xp.finfo(sample.dtype).eps) * xp.where(xp.isinf(magnitude), 0.0, magnitude)
    )
    careful = Resampled(
        statistic=observed.statistic,
        estimate=observed.estimate,
        se=observed.se,
        tolerance=tolerance[..., 0],
        operands=(*pairs, *singles, *replicates.operands),
        draw=replicates.draw,
        evaluate=lambda operands, drawn: add(xp, *both(operands, drawn)),
        evaluate_parts=lambda operands, drawn: xp.stack(both(operands, drawn), axis=-2),
        cost=_CAREFUL_COST,
    )
    return replace(careful, screen=lambda: _screen(sample, careful))


def _screen(sample: Sample, careful: Resampled) -> Resampled:
    """The same replicates in float32 and without the edge rules."""
    backend, xp, replicates = sample.backend, sample.xp, _Replicates(sample, sample.xp.float32)
    pairs, singles = split_operands(careful.operands)

    def evaluate(operands: Sequence[Array], drawn: Sequence[Array]) -> Array:
        d_terms, d_scale, u_terms, v_terms, scale = operands[:5]
        u = d_terms @ drawn[0]
        total = parts.replicate(backend, d_scale, u, backend.less_square(1.0, u))
        u, v = replicates.single_sums(u_terms, v_terms, operands[-2:], drawn)
        total += parts.replicate(backend, scale, u, backend.less_square(v, u))
        return total

    operands = (pairs.u_terms, pairs.scale, singles.u_terms, singles.v_terms, singles.scale)
    return replace(
        careful,
        tolerance=_screen_error(sample, careful, pairs, singles),
        operands=(*(xp.astype(operand, xp.float32) for operand in operands), *replicates.operands),
        draw=replicates.draw,
        evaluate=evaluate,
        cost=1,
    )


def _screen_error(sample: Sample, careful: Resampled, pairs: Part, singles: Part) -> Array:
    """A screened replicate further than this from T is on the same side as the careful one.

    With ρ = u/√v and t = ρ/√(1−ρ²), a part is scale·t, and dt/dρ = (1+t²)^1.5. A float32 sum of
    k terms, in any order, moves ρ by at most (k+6) roundoffs for the pairs and twice that for the
    singles. For the pairs |ρ| ≤ Σ|terms|. For the singles, a t that outweighs both T and every
    possible paired part is far from T whatever its error. The slopes are doubled to cover the
    step from a derivative to a difference, which holds while the result is small.
    """
    xp = sample.xp
    size = xp.abs(careful.statistic)
    pair_scale, single_scale = pairs.scale[..., 0], singles.scale[..., 0]
    pair_room = 1 - xp.sum(xp.abs(pairs.u_terms), axis=-1) ** 2
    pair_limit = xp.sqrt(1 / pair_room - 1)
    single_limit = (size + pair_scale * pair_limit + 1) / single_scale
    pair_shift = (sample.n1 + 6) * _FLOAT32_ROUNDOFF + pairs.reach[..., 0]
    single_shift = 2 * (xp.minimum(sample.n2, sample.n3) + 6) * _FLOAT32_ROUNDOFF
    single_shift = single_shift + 4 * singles.reach[..., 0]

    def slope(limit: Array) -> Array:
        square = 1 + limit * limit
        return 2 * square * xp.sqrt(square)

    error = careful.tolerance + 4 * _FLOAT32_ROUNDOFF * size
    error += weigh(xp, pair_scale, slope(pair_limit) * pair_shift)
    error += weigh(xp, single_scale, slope(single_limit) * single_shift)
    # In float32 the careful replicates round no better, and differ only by the edge rules.
    return xp.where(
        error < 0.05, careful.tolerance if sample.dtype == xp.float32 else error, xp.inf
    )
