"""Counting the sums of two lists that lie below a bound, without forming the sums."""

from typing import Any

from pairperm._backends import Array, Primitives


def huge(xp: Any, dtype: Any) -> float:
    return float(xp.finfo(dtype).max) / 8


def bounded(xp: Any, values: Array) -> Array:
    """Replace infinities by huge numbers, so that ∞ − ∞ is 0 with no special case in the search."""
    return xp.clip(values, -huge(xp, values.dtype), huge(xp, values.dtype))


def sums_below(
    ops: Primitives, ordered: Array, others: Array, bound: Array, *, inclusive: bool
) -> Array:
    """Count, for each of `others`, how many of the ascending `ordered` give a sum below `bound`.

    Both lists are bounded and lie along the last axis; `bound` has a value for each pair of them.
    """
    xp = ops.xp
    edge = -1.0 if inclusive else 1.0
    bound = xp.where(bound == edge * xp.inf, edge * huge(xp, bound.dtype) / 2, bound)[..., None]
    length = ordered.shape[-1]
    flat = xp.reshape(ordered, (-1,))
    start = xp.reshape(ops.arange(flat.shape[0] // length) * length, (*ordered.shape[:-1], 1))

    def is_below(index: Array) -> Array:
        total = xp.reshape(xp.take(flat, xp.reshape(index, (-1,))), index.shape)
        total += others
        return xp.astype(total <= bound if inclusive else total < bound, index.dtype)

    index = start + xp.zeros_like(others, dtype=start.dtype)
    while length > 1:
        half = length // 2
        index += half * is_below(index + (half - 1))
        length -= half
    return index + is_below(index) - start
