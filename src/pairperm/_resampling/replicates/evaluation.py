"""From a statistic's parts to its replicates, in full precision and under every edge rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pairperm._backends import Array, Primitives
from pairperm._resampling.replicates.products import Products
from pairperm._resampling.replicates.ragged import Sizes
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import add
from pairperm._resampling.statistics.observed import (
    ObservedStatistic,
    Permuted,
    Recomputed,
    Resampled,
)
from pairperm._resampling.statistics.ties import TiedPart, part_values, tied_parts, tolerance_of

_COST = 3  # the temporaries are more, and twice as wide, as those of the float32 screen


def _from_parts(
    ops: Primitives, data: Data, test: Permuted, combine: Callable[[Array, Array], Array]
) -> Resampled:
    products = Products(ops, data, data.x.dtype)

    def evaluate(
        pairs: TiedPart, unpaired: TiedPart, sizes: Sizes, flips: Array, groups: Any
    ) -> Array:
        return combine(
            part_values(ops, test.pairs.formula, pairs, products.of_pairs(pairs.terms, flips)),
            part_values(
                ops,
                test.unpaired.formula,
                unpaired,
                products.of_unpaired(unpaired.terms, groups, sizes),
            ),
        )

    pairs, unpaired = tied_parts(ops, data, test)
    return Resampled(
        statistic=test.statistic,
        estimate=test.estimate,
        se=test.se,
        tolerance=tolerance_of(ops.xp, data, test),
        operands={"pairs": pairs, "unpaired": unpaired, "sizes": products.sizes},
        draw=products.draw,
        width=products.width,
        evaluate=evaluate,
        cost=_COST,
    )


def _from_scheme(ops: Primitives, test: Recomputed) -> Resampled:
    xp, scheme = ops.xp, test.scheme

    def evaluate(own: dict[str, Any], observed: Array, **drawn: Any) -> Array:
        values = test.formula(scheme.summarise(**own, **drawn))
        return xp.where(xp.isnan(values), observed, values)

    return Resampled(
        statistic=test.statistic,
        estimate=test.estimate,
        se=test.se,
        tolerance=test.tolerance,
        operands={"observed": test.statistic[..., None], "own": scheme.operands},
        draw=scheme.draw,
        evaluate=evaluate,
        width=scheme.width,
        cost=scheme.cost * test.cost,
    )


def in_full_precision(ops: Primitives, data: Data, test: ObservedStatistic) -> Resampled:
    if isinstance(test, Recomputed):
        return _from_scheme(ops, test)
    if isinstance(test, Permuted):
        return _from_parts(ops, data, test, lambda *parts: add(ops, *parts))
    assert isinstance(test, Resampled)
    return test


def part_by_part(ops: Primitives, data: Data, test: Permuted) -> Resampled:
    """Set up the replicates of the pairs and of the unpaired values, apart along axis -2."""
    return _from_parts(ops, data, test, lambda *parts: ops.xp.stack(parts, axis=-2))


def as_counted(xp: Any, test: Resampled, is_absolute: bool) -> Resampled:
    """Return the test, or that of its absolute value, whose upper tail is a two-sided p-value."""
    if not is_absolute:
        return test
    return replace(
        test,
        statistic=xp.abs(test.statistic),
        evaluate=lambda **arrays: xp.abs(test.evaluate(**arrays)),
    )
