"""Parts of the form scale · u / √(v − u²), which every replicate of a t statistic has."""

from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._resampling.statistics.numerics import rounding
from pairperm._resampling.statistics.observed import Part


def variance_of(ops: Primitives, u: Array, v: Array | float) -> Array:
    return ops.overwriting(ops.xp.subtract, v, ops.xp.square(u))


def quotient(ops: Primitives, scale: Array, u: Array, variance: Array) -> Array:
    """scale · u / √variance. It overwrites both."""
    u /= ops.overwriting(ops.xp.sqrt, variance)
    u *= scale
    return u


def studentized(ops: Primitives, *, u: Array, v: Array, scale: Array, floor: Array) -> Array:
    """Compute a t statistic from u and v.

    A variance below a small share of v is 0. That never gives 0/0, since where u is 0 the variance
    is v.
    """
    variance = variance_of(ops, u, v)
    return quotient(ops, scale, u, ops.patched(variance, variance <= floor * v, 0.0))


def variance_floor(xp: Any, size: Array, noise: Array) -> Array:
    """Return the variance that rounding alone can give to so many standardised values."""
    return rounding(xp, size) + 4 * noise * noise


def studentized_part(
    xp: Any, *, u: Array, v: Array | None, scale: Array, observed: Array, size: Array, noise: Array
) -> Part:
    """Make a part from the terms of u and of v, which come from `size` standardised values.

    The terms of v are positive and sum to about 1. None means that v is 1 in every replicate.
    """
    constants = {"scale": scale, "floor": variance_floor(xp, size, noise)}
    return Part(
        terms={"u": u} if v is None else {"u": u, "v": v},
        constants=constants | ({"v": xp.ones_like(size[:1, :1])} if v is None else {}),
        powers={} if v is None else {"v": 2},
        formula=studentized,
        observed=observed,
        noise=noise,
    )
