"""Which replicates of a statistic with parts equal it but for rounding."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._backends.interface.tree import map_arrays
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import at_least, rounding, tie_reach
from pairperm._resampling.statistics.observed import (
    ObservedStatistic,
    Part,
    Permuted,
    Recomputed,
    Resampled,
)


class TiedPart(NamedTuple):
    """The arrays of a part, and what it takes to recognise its ties. All have a last axis."""

    terms: dict[str, Array]
    constants: dict[str, Array]
    observed: Array
    observed_sums: dict[str, Array]
    reach: dict[str, Array]  # how far rounding can move each sum


def _sizes(xp: Any, data: Data) -> tuple[Array, Array]:
    """Return the numbers of pairs and of unpaired values, as if each group had at least two."""
    n1, n2, n3 = (at_least(xp, size, 2.0) for size in (data.n1, data.n2, data.n3))
    return n1, n2 + n3


def _error(xp: Any, part: Part, size: Array) -> Array:
    return part.noise + rounding(xp, size) * part.spread


def linear_reach(xp: Any, data: Data, test: Permuted) -> list[Array]:
    """Return how far rounding can move a sum of linear terms, in each of the two parts."""
    parts = zip((test.pairs, test.unpaired), _sizes(xp, data), strict=True)
    return [tie_reach(_error(xp, part, size)) / xp.sqrt(size) for part, size in parts]


def tolerance_of(xp: Any, data: Data, test: ObservedStatistic) -> Array:
    """Return the distance from the statistic within which a replicate ties with it."""
    if not isinstance(test, Permuted):
        return (
            test.tolerance if isinstance(test, Resampled | Recomputed) else xp.zeros_like(test.se)
        )
    pairs, unpaired = _sizes(xp, data)
    error = _error(xp, test.pairs, pairs) + _error(xp, test.unpaired, unpaired)
    magnitude = xp.abs(test.pairs.observed) + xp.abs(test.unpaired.observed)
    eps = float(xp.finfo(magnitude.dtype).eps)
    return tie_reach(error) + 4 * eps * xp.where(xp.isinf(magnitude), 0.0, magnitude)


def tied_parts(ops: Primitives, data: Data, test: Permuted) -> list[TiedPart]:
    """Return the parts of the pairs and of the unpaired values, with what recognises their ties."""
    xp = ops.xp
    n2, n3, dtype = data.n2[..., None], data.n3[..., None], data.x.dtype
    is_x = ops.arange(data.reassigned.shape[-1], dtype) < n2
    # The replicate that changes nothing. Past a row's size it multiplies only zeros.
    identity = (xp.ones_like(data.x[:1, :1, :]), xp.astype(is_x == (n2 <= n3), dtype))

    def tied(part: Part, unchanged: Array, linear: Array) -> TiedPart:
        sums = {name: xp.vecdot(values, unchanged) for name, values in part.terms.items()}
        reach = dict.fromkeys(sums, linear) | {
            name: power * linear * (1 + xp.abs(sums[name])) for name, power in part.powers.items()
        }
        columns = (part.constants, part.observed, sums, reach)
        return TiedPart(part.terms, *map_arrays(lambda array: array[..., None], columns))

    return list(map(tied, (test.pairs, test.unpaired), identity, linear_reach(xp, data, test)))


def part_values(
    ops: Primitives, formula: Callable[..., Array], part: TiedPart, sums: dict[str, Array]
) -> Array:
    """Return the replicates of a part. Those with the observed sums get the observed value.

    The sums keep their digits where a variance is tiny and the statistic has none left, so they are
    the place to recognise a tie.
    """
    same, *others = (
        (values >= part.observed_sums[name] - part.reach[name])
        & (values <= part.observed_sums[name] + part.reach[name])
        for name, values in sums.items()
    )
    for other in others:
        same &= other
    return ops.patched(formula(ops, **sums, **part.constants), same, part.observed)
