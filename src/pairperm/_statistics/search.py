"""Counting the sums of two lists that lie below a bound, without forming the sums."""

from pairperm._backends import Array, Backend


def sums_below(
    backend: Backend, ordered: Array, others: Array, bound: Array, *, inclusive: bool
) -> Array:
    """For each of `others`, how many of the ascending `ordered` give a sum below `bound`.

    Both lists lie along the last axis; `bound` has one value for each pair of lists.
    """
    xp = backend.xp
    # Infinities become huge numbers, so that ∞ − ∞ is 0 with no special case in the loop.
    huge = float(xp.finfo(ordered.dtype).max) / 8
    ordered, others = (xp.where(xp.isinf(a), xp.sign(a) * huge, a) for a in (ordered, others))
    edge = -1.0 if inclusive else 1.0
    bound = xp.where(bound == edge * xp.inf, edge * huge / 2, bound)[..., None]

    length = ordered.shape[-1]
    flat = xp.reshape(ordered, (-1,))
    start = xp.reshape(backend.arange(flat.shape[0] // length) * length, (*ordered.shape[:-1], 1))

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


def crossed_counts(
    backend: Backend, first: Array, second: Array, statistic: Array, tolerance: Array
) -> tuple[Array, Array]:
    """For each of `second`, how many of `first` give a sum above the statistic, and below it."""
    ordered = backend.xp.sort(first, axis=-1, stable=False)
    not_above = sums_below(backend, ordered, second, statistic + tolerance, inclusive=True)
    below = sums_below(backend, ordered, second, statistic - tolerance, inclusive=False)
    return first.shape[-1] - not_above, below
