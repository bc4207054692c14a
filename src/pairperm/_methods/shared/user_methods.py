"""A user's own test, or statistic to permute, as a method."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from pairperm._backends import Array
from pairperm._methods.shared.method import Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes
from pairperm._methods.shared.user_functions import UserFunction
from pairperm._random.matrices import among_first, signs, sort_keys
from pairperm._random.streams import Stream
from pairperm._resampling.data import as_columns
from pairperm._resampling.numerics import rounding, tie_reach
from pairperm._resampling.outcomes import Outcome, Resampled


def _sizes(sample: Sample) -> list[Array]:
    return [size[..., None] for size in (sample.n1, sample.n2, sample.n3)]


def _call(function: UserFunction, sample: Sample, columns: Sequence[Array], *more: Any) -> Array:
    result = function(sample.ops.standard, *columns, *more)
    result = function.checked(result, columns[0].shape[:-1], "one number for each data set")
    return sample.xp.astype(result, sample.dtype)


def _observed(function: UserFunction, sample: Sample, *more: Any) -> Array:
    data = sample.data
    columns = as_columns(sample.ops, data.x, data.y, data.singles, _sizes(sample))
    return _call(function, sample, columns, *more)


@dataclass(frozen=True, kw_only=True)
class OwnPvalue(Outcome):
    """The outcome of a user's test, whose statistic is its p-value."""


def _own_test(function: UserFunction, alternative: str, sample: Sample) -> OwnPvalue:
    pvalue = _observed(function, sample, alternative)
    pvalue = sample.xp.where((pvalue >= 0) & (pvalue <= 1), pvalue, sample.xp.nan)
    return OwnPvalue(statistic=pvalue, estimate=pvalue, se=pvalue)


def _own_statistic(function: UserFunction, sample: Sample) -> Resampled:
    """Nothing is known of the statistic's form, so each tile is permuted literally."""
    ops, xp, data = sample.ops, sample.xp, sample.data
    width = data.singles.shape[-1]

    def draw(stream: Stream) -> dict[str, Array]:
        kept = signs(stream, data.x.shape[-1], sample.dtype).mT > 0
        return {"kept": kept[:, None, ...], "keys": sort_keys(stream, width)[:, None, ...]}

    def evaluate(
        values: Sequence[Array], sizes: Sequence[Array], kept: Array, keys: Array
    ) -> Array:
        x, y, singles, n1, n2, n3 = (array[..., None, :] for array in (*values, *sizes))
        m, smaller = (xp.astype(size, xp.int64) for size in (n2 + n3, xp.where(n2 <= n3, 0.0, n3)))
        order = xp.argsort(among_first(ops, keys, m).mT, axis=-1, stable=False)
        # The order starts with the smaller group, as in the built-in test; x has to come first.
        place = (ops.arange(width) + smaller) % xp.maximum(m, xp.ones_like(m))
        order = xp.take_along_axis(order, xp.broadcast_to(place, order.shape), axis=-1)
        singles = xp.take_along_axis(*xp.broadcast_arrays(singles, order), axis=-1)
        swapped = (xp.where(kept, x, y), xp.where(kept, y, x))
        return _call(function, sample, as_columns(ops, *swapped, singles, (n1, n2, n3)))

    statistic = _observed(function, sample)
    size = xp.where(xp.isfinite(statistic), xp.abs(statistic), 0.0)
    return Resampled(
        statistic=statistic,
        estimate=statistic,
        se=statistic,
        tolerance=tie_reach(rounding(xp, sample.n)) * (1 + size),
        operands={"values": (data.x, data.y, data.singles), "sizes": _sizes(sample)},
        draw=draw,
        evaluate=evaluate,
        cost=data.width,
    )


@dataclass(frozen=True)
class UserMethod:
    name: str
    function: UserFunction
    permuted: bool

    def method(self, alternative: str) -> Method:
        function: Callable[[Sample], Outcome] = functools.partial(
            _own_test, self.function, alternative
        )
        if self.permuted:
            function = functools.partial(_own_statistic, self.function)
        return Method(
            self.name,
            self.name,
            function,
            Sizes("", lambda n1, n2, n3: n1 >= 0),
            intervals=(),
            resampling=("monte-carlo",) if self.permuted else (),
        )
