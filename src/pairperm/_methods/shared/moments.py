"""The sizes, means and variances of some data sets, which are all that a t or z test reads."""

import copy
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

from pairperm._backends import Array, Primitives
from pairperm._lazy import lazy
from pairperm._resampling.statistics.numerics import at_least, ratio, rounding

Value = TypeVar("Value")


class GroupMoments:
    """The moments of one group of values. An empty group has the mean 0."""

    def __init__(self, xp: Any, size: Array, mean: Callable[[], Array], squares: Array) -> None:
        self.xp, self.size, self._mean = xp, size, mean
        self.squares = squares  # about the mean; exactly 0 if the values differ only by rounding

    @lazy
    def mean(self) -> Array:
        return self._mean()

    @lazy
    def variance(self) -> Array:
        return self.squares / at_least(self.xp, self.size - 1, 1.0)

    @lazy
    def variance_of_mean(self) -> Array:
        return self.squares / at_least(self.xp, self.size * (self.size - 1), 1.0)


class SampleMoments:
    """The moments of observed data or of replicates. Each is computed once, when it is read.

    A subclass provides those of the five groups that are annotated here, and the rest follow.
    """

    differences: lazy[GroupMoments]
    x_paired: lazy[GroupMoments]
    y_paired: lazy[GroupMoments]
    x_only: lazy[GroupMoments]
    y_only: lazy[GroupMoments]

    def __init__(
        self,
        ops: Primitives,
        sizes: tuple[Array, Array, Array],
        noises: tuple[Array, Array],
        are_replicates: bool,
    ) -> None:
        self.ops, self.xp, self.dtype = ops, ops.xp, sizes[0].dtype
        self.n1, self.n2, self.n3 = sizes
        self.m = self.n2 + self.n3
        self.n = self.n1 + self.m
        self.pair_noise, self.unpaired_noise = noises
        self.noise = self.xp.maximum(*noises)
        self.are_replicates = are_replicates
        self._results: dict[Callable[..., Any], Any] = {}

    def in_float64(self) -> "SampleMoments":
        raise NotImplementedError

    def once(self, function: Callable[[Self], Value]) -> Value:
        """Return function(self), for work that several methods share.

        The result must not refer to this object, but may hold `detached()`. A cycle would keep each
        tile's arrays until the garbage collector runs.
        """
        if function not in self._results:
            result = function(self)
            if result is self:
                return cast(Value, result)
            self._results[function] = result
        return self._results[function]

    def detached(self) -> Self:
        """Return a copy that has the moments so far, but none of the results of `once`."""
        twin = copy.copy(self)
        twin._results = {}
        return twin

    def if_observed(self, compute: Callable[[], Array]) -> Array:
        """Return compute(), or NaN for replicates, of which only the statistic is wanted."""
        return self.xp.full_like(self.n, self.xp.nan) if self.are_replicates else compute()

    def _magnitude(self, mean: Callable[[], Array]) -> Array:
        """Return the size of the values that were added up to get this mean."""
        return self.xp.abs(mean())

    def _group(
        self, size: Array, mean: Callable[[], Array], squares: Array, noise: Array
    ) -> GroupMoments:
        """Make the moments of a group, overwriting squares that are mere rounding with 0."""
        blur = 2 * noise + rounding(self.xp, size) * self._magnitude(mean)
        return GroupMoments(self.xp, size, mean, self.ops.zeroed(squares, size * blur * blur))

    def _pooled(self, first: GroupMoments, second: GroupMoments, noise: Array) -> GroupMoments:
        size = first.size + second.size
        share = second.size / at_least(self.xp, size, 1.0)
        apart = second.mean - first.mean
        squares = apart * apart
        squares *= first.size * share
        squares += first.squares
        squares += second.squares
        return self._group(size, lambda: first.mean + share * apart, squares, noise)

    @lazy
    def unpaired(self) -> GroupMoments:
        return self._pooled(self.x_only, self.y_only, self.unpaired_noise)

    @lazy
    def x_all(self) -> GroupMoments:
        return self._pooled(self.x_paired, self.x_only, self.noise)

    @lazy
    def y_all(self) -> GroupMoments:
        return self._pooled(self.y_paired, self.y_only, self.noise)

    @lazy
    def everything(self) -> GroupMoments:
        return self._pooled(self.x_all, self.y_all, self.noise)

    @lazy
    def mean_difference(self) -> Array:
        """Return the mean of all x minus the mean of all y."""
        x_shift = self.x_only.mean - self.x_paired.mean
        x_shift *= self.n2 / (self.n1 + self.n2)
        y_shift = self.y_only.mean - self.y_paired.mean
        y_shift *= self.n3 / (self.n1 + self.n3)
        x_shift += self.differences.mean
        x_shift -= y_shift
        return x_shift

    @lazy
    def decorrelation(self) -> Array:
        """Return 1 − r over the pairs, in a form that keeps its digits when r is near 1.

        r is 0 if either column is constant.
        """
        ops, xp = self.ops, self.xp
        x, y = xp.sqrt(self.x_paired.squares), xp.sqrt(self.y_paired.squares)
        product = x * y
        x -= y
        value = ops.overwriting(
            xp.subtract, self.differences.squares, ops.overwriting(xp.square, x)
        )
        value /= product
        value *= 0.5
        value = ops.patched(value, value < 0, 0.0)
        return ops.patched(ops.patched(value, value > 2, 2.0), product == 0, 1.0)

    def studentize(self, difference: Array, se: Array, noise: Array) -> Array:
        """Return difference / se. Where se is 0, a difference that is mere rounding is 0 too."""
        xp, quotient = self.xp, difference / se
        is_positive = se > 0
        if self.ops.peek_all(is_positive):
            return quotient
        is_rounding = (se == 0) & (xp.abs(difference) <= 2 * noise)
        return ratio(xp, xp.where(is_rounding, 0.0, difference), se)
