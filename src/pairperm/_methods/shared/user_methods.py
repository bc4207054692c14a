"""A user's own test, or statistic to permute, as a method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from pairperm._backends import Array
from pairperm._methods.shared.method import Estimand, Form, Method
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes
from pairperm._methods.shared.t_tests import PermutationVersion
from pairperm._methods.shared.user_moments import moment_test
from pairperm._random.matrices import among_first, signs, sort_keys
from pairperm._random.streams import Stream
from pairperm._resampling.data import as_columns
from pairperm._resampling.numerics import rounding, tie_reach
from pairperm._resampling.outcomes import Outcome, Resampled
from pairperm._text import printable
from pairperm._user_code.functions import UserFunction

_TRIAL = 8  # replicates that show a statistic's scale


def _sizes(sample: Sample) -> list[Array]:
    return [size[..., None] for size in (sample.n1, sample.n2, sample.n3)]


def _one_each(function: UserFunction, sample: Sample, result: Any, x: Array) -> Array:
    result = function.checked(result, x.shape[:-1], "one number for each data set")
    return sample.xp.astype(result, sample.dtype)


def _call(function: UserFunction, sample: Sample, columns: Sequence[Array]) -> Array:
    return _one_each(function, sample, function(sample.ops, *columns), columns[0])


def _columns(sample: Sample) -> tuple[Array, Array]:
    data = sample.data
    return as_columns(sample.ops, data.x, data.y, data.singles, _sizes(sample))


@dataclass(frozen=True, kw_only=True)
class OwnPvalue(Outcome):
    """The outcome of a user's test, whose statistic is its p-value."""


def _own_test(function: UserFunction, alternative: str, sample: Sample) -> OwnPvalue:
    xp, (x, y) = sample.xp, _columns(sample)
    result = function(sample.ops, x, y, alternative)
    given = result if isinstance(result, tuple | list) and 1 <= len(result) <= 3 else [result]
    pvalue, *more = (_one_each(function, sample, one, x) for one in given)
    estimate, se, *_ = *more, *[xp.full_like(pvalue, xp.nan)] * 2
    pvalue = xp.where((pvalue >= 0) & (pvalue <= 1), pvalue, xp.nan)
    return OwnPvalue(statistic=pvalue, estimate=estimate, se=se)


def _own_statistic(function: UserFunction, sample: Sample) -> Resampled:
    """Nothing is known of the statistic's form, so each tile is permuted literally."""
    ops, xp, data = sample.ops, sample.xp, sample.data
    width = data.singles.shape[-1]
    is_ragged, axis = data.n2.shape[-1] > 1, ops.subject_axis(data.width)

    def x_first(keys: Array, n2: Array, n3: Array) -> Array:
        """Return the order of the singles in each replicate."""
        m, start = (xp.astype(size, xp.int64) for size in (n2 + n3, xp.where(n2 <= n3, 0.0, n3)))
        order = xp.argsort(among_first(ops, keys, m).mT, axis=-1, stable=False)
        # The order starts with the smaller group, as in the built-in test; x has to come first.
        place = (ops.arange(width) + start) % xp.maximum(m, xp.ones_like(m))
        order = xp.take_along_axis(order, xp.broadcast_to(place, order.shape), axis=-1)
        return xp.moveaxis(xp.astype(order, xp.int32), -1, axis)

    def draw(stream: Stream) -> dict[str, Array]:
        """Where the rows of a block have the same sizes, they share the order of their singles."""
        kept = signs(stream, data.x.shape[-1], sample.dtype)[:, None, ...] > 0
        kept = xp.moveaxis(kept, -2, axis)
        keys = sort_keys(stream, width)[:, None, ...]
        shared = (size[..., None] for size in _sizes(sample)[1:])
        return {"kept": kept, "order": keys if is_ragged else x_first(keys, *shared)}

    def evaluate(
        values: Sequence[Array], sizes: Sequence[Array], kept: Array, order: Array
    ) -> Array:
        x, y, n1, n2, n3 = (xp.moveaxis(one[..., None], -2, axis) for one in (*values[:2], *sizes))
        order = x_first(order, n2, n3) if is_ragged else order
        singles = ops.rearranged(values[2], order)
        swapped = (xp.where(kept, x, y), xp.where(kept, y, x))
        columns = as_columns(ops, *swapped, singles, (n1, n2, n3), axis)
        return _call(function, sample, [xp.moveaxis(column, axis, -1) for column in columns])

    statistic = _call(function, sample, _columns(sample))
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


def _on_real_data(function: UserFunction, sample: Sample) -> Resampled:
    """Real data have any unit and offset, so ties are judged on the statistic's own scale."""
    ops, xp, test = sample.ops, sample.xp, _own_statistic(function, sample)
    fixed = xp.zeros((1, 2), dtype=xp.uint32, device=ops.device)
    trial = Stream(ops, fixed, ops.arange(_TRIAL, xp.uint32)[None, :], short_keys=False)
    sizes = xp.abs(test.evaluate(**test.operands, **test.draw(trial)))
    sizes = xp.concat((sizes, xp.abs(test.statistic)[..., None]), axis=-1)
    # The median, since a statistic may be huge in a few replicates.
    [typical] = xp.unstack(
        ops.order_statistics(xp.where(xp.isfinite(sizes), sizes, 0.0), [_TRIAL // 2]), axis=-1
    )
    scale = typical + xp.where(xp.isfinite(test.statistic), xp.abs(test.statistic), 0.0)
    return replace(
        test,
        estimate=xp.full_like(scale, xp.nan),
        se=xp.where(scale > 0, scale, 1.0),
        tolerance=tie_reach(sample.relative_error) * scale,
    )


@dataclass(frozen=True)
class _Bound:
    """A partial function that equals another of the same parts, so that it compiles once."""

    function: Callable[..., Outcome]
    arguments: tuple[Any, ...]

    def __call__(self, sample: Sample) -> Outcome:
        return self.function(*self.arguments, sample)


_ANY_SIZES = Sizes("a value", lambda n1, n2, n3: n1 >= 0)
_TWO_SUBJECTS = Sizes("at least 2 subjects", lambda n1, n2, n3: n1 + n2 + n3 >= 2)


class _OwnStatistic(Method):
    returns = Resampled
    intervals_by_form: ClassVar = {Form.UNKNOWN: ()}
    resampling = ("monte-carlo", "sequential")


class _OwnTest(Method):
    returns = OwnPvalue
    intervals_by_form: ClassVar = {Form.UNKNOWN: (), Form.UNIT_FREE: ()}


def own_statistic(function: UserFunction) -> Method:
    """For real data."""
    name, title = function.name, f"Permutation test of your statistic {printable(function.name)}"
    if function.moments:
        return PermutationVersion.of(
            moment_test(name, function, _TWO_SUBJECTS), name=name, title=title
        )
    return _OwnStatistic(
        name,
        title,
        _Bound(_on_real_data, (function,)),
        _TWO_SUBJECTS,
        Form.UNKNOWN,
        estimand=Estimand(scale="raw"),
        undefined="gives NaN for these data",
    )


@dataclass(frozen=True)
class UserMethod:
    """For simulations."""

    name: str
    function: UserFunction
    permuted: bool

    def method(self, alternative: str) -> Method:
        name, function = self.name, self.function
        if function.moments:
            test = moment_test(name, function, _ANY_SIZES)
            return PermutationVersion.of(test, name=name) if self.permuted else test
        if self.permuted:
            return _OwnStatistic(
                name, name, _Bound(_own_statistic, (function,)), _ANY_SIZES, Form.UNKNOWN
            )
        form = Form.UNKNOWN if function.returns_more is False else Form.UNIT_FREE
        return _OwnTest(name, name, _Bound(_own_test, (function, alternative)), _ANY_SIZES, form)
