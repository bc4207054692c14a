"""The moments of some data sets, which the methods share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from pairperm._backends import Array, Primitives
from pairperm._resampling.data import Data
from pairperm._resampling.numerics import at_least, ratio, rounding

Value = TypeVar("Value")


class Moments(NamedTuple):
    size: Array
    mean: Array
    squares: Array  # about the mean; exactly 0 if the values differ only by rounding
    variance: Array


class Sample:
    """Data with its moments, each computed once however many tests ask for it."""

    def __init__(
        self, ops: Primitives, data: Data, balanced: bool = False, in_x: Array = None
    ) -> None:
        """`in_x` is 1 for the singles of x, where those are not the first."""
        self._in_x = in_x
        self.ops, self.xp, self.data = ops, ops.xp, data
        self.balanced = balanced  # known beforehand: n2 = n3 in every row
        self.dtype = data.x.dtype
        self._results: dict[Callable[..., Any], Any] = {}
        self.n1, self.n2, self.n3 = data.n1, data.n2, data.n3
        self.m = data.n2 + data.n3
        self.n = data.n1 + self.m
        self.noise = self.xp.maximum(data.pair_noise, data.single_noise)

    def in_float64(self) -> "Sample":
        xp = self.xp
        if self.dtype == xp.float64:
            return self
        data = Data(*(xp.astype(array, xp.float64) for array in self.data))
        return Sample(self.ops, data, self.balanced, xp.astype(self.is_x_single, xp.float64))

    def once(self, function: Callable[["Sample"], Value]) -> Value:
        """function(self), for work that several methods share."""
        if function not in self._results:
            self._results[function] = function(self)
        return self._results[function]

    def _first(self, values: Array, size: Array) -> Array:
        position = self.ops.arange(values.shape[-1], self.dtype)
        return self.xp.astype(position < size[..., None], self.dtype)

    @cached_property
    def is_pair(self) -> Array:
        return self._first(self.data.x, self.n1)

    @cached_property
    def is_single(self) -> Array:
        return self._first(self.data.singles, self.m)

    @cached_property
    def is_x_single(self) -> Array:
        return self._first(self.data.singles, self.n2) if self._in_x is None else self._in_x

    @cached_property
    def is_y_single(self) -> Array:
        return self.is_single - self.is_x_single

    def _summary(self, size: Array, mean: Array, squares: Array, noise: Array) -> Moments:
        xp = self.xp
        blur = 2 * noise + rounding(xp, size) * xp.abs(mean)
        squares = xp.where(squares <= size * blur * blur, 0.0, squares)
        return Moments(size, mean, squares, squares / at_least(xp, size - 1, 1.0))

    def _moments(self, values: Array, present: Array, size: Array, noise: Array) -> Moments:
        xp = self.xp
        mean = xp.vecdot(values, present) / at_least(xp, size, 1.0)
        centred = values - mean[..., None]
        centred *= present
        return self._summary(size, mean, xp.vecdot(centred, centred), noise)

    def _pooled(self, first: Moments, second: Moments, noise: Array) -> Moments:
        size = first.size + second.size
        share = second.size / at_least(self.xp, size, 1.0)
        gap = second.mean - first.mean
        squares = first.squares + second.squares + gap * gap * first.size * share
        return self._summary(size, first.mean + share * gap, squares, noise)

    @cached_property
    def differences(self) -> Moments:
        return self._moments(self.data.differences, self.is_pair, self.n1, self.data.pair_noise)

    @cached_property
    def x_paired(self) -> Moments:
        return self._moments(self.data.x, self.is_pair, self.n1, self.data.pair_noise)

    @cached_property
    def y_paired(self) -> Moments:
        return self._moments(self.data.y, self.is_pair, self.n1, self.data.pair_noise)

    @cached_property
    def x_only(self) -> Moments:
        return self._moments(self.data.singles, self.is_x_single, self.n2, self.data.single_noise)

    @cached_property
    def y_only(self) -> Moments:
        return self._moments(self.data.singles, self.is_y_single, self.n3, self.data.single_noise)

    @cached_property
    def singles(self) -> Moments:
        return self._pooled(self.x_only, self.y_only, self.data.single_noise)

    @cached_property
    def x_all(self) -> Moments:
        return self._pooled(self.x_paired, self.x_only, self.noise)

    @cached_property
    def y_all(self) -> Moments:
        return self._pooled(self.y_paired, self.y_only, self.noise)

    @cached_property
    def everything(self) -> Moments:
        return self._pooled(self.x_all, self.y_all, self.noise)

    @cached_property
    def mean_difference(self) -> Array:
        """The mean of all x less the mean of all y."""
        x_shift = (self.x_only.mean - self.x_paired.mean) * self.n2 / self.x_all.size
        y_shift = (self.y_only.mean - self.y_paired.mean) * self.n3 / self.y_all.size
        return self.differences.mean + x_shift - y_shift

    @cached_property
    def decorrelation(self) -> Array:
        """1 − r over the pairs, in a form that keeps its digits when r is near 1.

        r is 0 if either column is constant.
        """
        xp = self.xp
        x, y = xp.sqrt(self.x_paired.squares), xp.sqrt(self.y_paired.squares)
        value = at_least(xp, (self.differences.squares - (x - y) ** 2) / (2 * x * y), 0.0)
        return xp.where((x == 0) | (y == 0), 1.0, xp.where(value > 2, 2.0, value))

    @cached_property
    def pair_spread(self) -> Array:
        """The root mean square of the differences, which no flip changes."""
        moments = self.differences
        return self.xp.sqrt(moments.squares / at_least(self.xp, self.n1, 2.0) + moments.mean**2)

    @cached_property
    def x_is_smaller(self) -> Array:
        """1 if the smaller group of singles is that of x, and else −1."""
        return 2 * self.xp.astype(self.n2 <= self.n3, self.dtype) - 1

    def centred_singles(self) -> Array:
        """Z, as a new array."""
        centred = self.data.singles - self.singles.mean[..., None]
        centred *= self.is_single
        return centred

    def studentize(self, difference: Array, se: Array, noise: Array) -> Array:
        """difference / se. Where se is 0, a difference that is mere rounding is 0 too."""
        xp = self.xp
        return ratio(
            xp, xp.where((se == 0) & (xp.abs(difference) <= 2 * noise), 0.0, difference), se
        )
