"""The arithmetic rules for zero variances and rounding."""

from typing import Any

from pairperm._backends import Array, Primitives


def ratio(xp: Any, numerator: Array, denominator: Array) -> Array:
    """Divide, so that 0/0 is 0 and c/0 is ±∞."""
    return xp.where(numerator == 0, 0.0, numerator / denominator)


def add(ops: Primitives, first: Array, second: Array) -> Array:
    """Add, so that ∞ − ∞ is 0."""
    total = first + second
    return ops.patched(total, ops.xp.isnan(total), 0.0)


def weigh(xp: Any, weight: Array, value: Array) -> Array:
    """Multiply, so that a weight of 0 removes any value, defined or not."""
    return xp.where(weight == 0, 0.0, weight * value)


def at_least(xp: Any, values: Array, floor: float) -> Array:
    return xp.where(values < floor, floor, values)


def rounding(xp: Any, terms: Array) -> Array:
    """Return the relative error to allow in a sum of this many terms.

    float64 has digits to spare for the worst case, and for rounding in the data's own past. float32
    has none, and gets the typical case.
    """
    eps = float(xp.finfo(terms.dtype).eps)
    return eps * (65536 + 8 * terms if terms.dtype == xp.float64 else 8 + 2 * xp.sqrt(terms))


def tie_reach(error: Array) -> Array:
    """Return how far apart two statistics can be and still tie, if one value has this error.

    Each sums many values, and may divide by a standard error that is rounded too.
    """
    return 8.0 * error
