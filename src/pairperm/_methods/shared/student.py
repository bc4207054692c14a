"""Tails and quantiles of the t distribution, on the device."""

import math

from pairperm._backends import Array, Primitives

ROUGH_SCORE_ERROR = 4e-4


def upper_tail(ops: Primitives, statistic: Array, df: Array) -> Array:
    """Return P(T > |statistic|)."""
    xp = ops.xp
    # Of the two incomplete beta functions, take the one that keeps its digits.
    square = statistic * statistic
    near = square < 1
    half_df = xp.broadcast_to(df / 2, square.shape)
    beta = ops.special.betainc(
        xp.where(near, 0.5, half_df),
        xp.where(near, half_df, 0.5),
        xp.where(near, square, df) / (df + square),
    )
    return xp.where(near, 1 - beta, beta) / 2


def normal_score(ops: Primitives, statistic: Array, df: Array) -> Array:
    """Return the normal deviate that has the tail of this t statistic."""
    xp = ops.xp
    tail = upper_tail(ops, statistic, df)
    # Where the tail underflows, its leading term gives the score.
    far = xp.sqrt(df * xp.log1p(statistic * statistic / df))
    underflows = tail < 1e6 * float(xp.finfo(tail.dtype).smallest_normal)
    return xp.sign(statistic) * xp.where(underflows, far, -ops.special.ndtri(tail))


def rough_normal_score(ops: Primitives, statistic: Array, df: Array) -> Array:
    """Approximate the normal score by the series of Hill (1970), or give NaN where that is poor."""
    xp, a = ops.xp, df - 0.5
    y, b = a * ops.log(1 + statistic * statistic / df), 48 * a * a
    series = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y * y + 100 + b)
    score = ops.signed(((series + y + 3) / b + 1) * xp.sqrt(y), statistic)
    return ops.patched(score, y > 3 * (df - 2), xp.nan)


def upper_quantile(ops: Primitives, tail: float, df: Array) -> Array:
    """Find the value that leaves `tail` above it, by bisection, since JAX has no inverse for t."""
    xp = ops.xp

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        inside = upper_tail(ops, xp.tan(middle), df) > min(tail, 1 - tail)
        return xp.where(inside, middle, ends[0]), xp.where(inside, ends[1], middle)

    angle, _ = ops.fold(44, halve, (xp.zeros_like(df), xp.full_like(df, math.pi / 2)))
    return math.copysign(1, 0.5 - tail) * xp.tan(angle)
