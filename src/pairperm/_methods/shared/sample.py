"""A batch of incomplete paired data sets, and the moments that the tests share."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from pairperm._backends import Array, Backend
from pairperm._resampling.numerics import at_least, ratio, rounding


class Data(NamedTuple):
    """Data sets of shape (blocks, rows). Values lie along a last axis, padded with zeros.

    A size that every row of a block shares has shape (blocks, 1) or (1, 1).
    """

    x: Array  # of the pairs
    y: Array
    differences: Array  # x - y, taken before any centring
    singles: Array  # the x singles, then the y singles
    n1: Array
    n2: Array
    n3: Array
    pair_noise: Array  # how far rounding may have moved one difference
    single_noise: Array


class Moments(NamedTuple):
    size: Array
    mean: Array
    squares: Array  # about the mean; exactly 0 if the values differ only by rounding
    variance: Array


class Sample:
    """Data with its moments, each computed once however many tests ask for it."""

    def __init__(
        self, backend: Backend, data: Data, short_keys: bool, balanced: bool = False
    ) -> None:
        self.backend, self.xp, self.data = backend, backend.xp, data
        self.short_keys = short_keys
        self.balanced = balanced  # known beforehand: n2 = n3 in every row
        self.dtype = data.x.dtype
        self.n1, self.n2, self.n3 = data.n1, data.n2, data.n3
        self.m = data.n2 + data.n3
        self.n = data.n1 + self.m
        self.noise = self.xp.maximum(data.pair_noise, data.single_noise)

    def _first(self, values: Array, size: Array) -> Array:
        position = self.backend.arange(values.shape[-1], self.dtype)
        return self.xp.astype(position < size[..., None], self.dtype)

    @cached_property
    def is_pair(self) -> Array:
        return self._first(self.data.x, self.n1)

    @cached_property
    def is_single(self) -> Array:
        return self._first(self.data.singles, self.m)

    @cached_property
    def is_x_single(self) -> Array:
        return self._first(self.data.singles, self.n2)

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
        present = self.is_single - self.is_x_single
        return self._moments(self.data.singles, present, self.n3, self.data.single_noise)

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

    def studentize(self, difference: Array, se: Array, noise: Array) -> Array:
        """difference / se. Where se is 0, a difference that is mere rounding is 0 too."""
        xp = self.xp
        return ratio(
            xp, xp.where((se == 0) & (xp.abs(difference) <= 2 * noise), 0.0, difference), se
        )


def as_columns(
    backend: Backend, x: Array, y: Array, singles: Array, sizes: Sequence[Array]
) -> tuple[Array, Array]:
    """Values in the layout of Data as two columns, with NaN for a missing value.

    The sizes n1, n2 and n3 come with a last axis of length 1.
    """
    xp, (n1, n2, n3) = backend.xp, sizes
    is_pair = backend.arange(x.shape[-1], x.dtype) < n1
    position = backend.arange(singles.shape[-1], x.dtype)
    arms = ((x, position < n2), (y, (position >= n2) & (position < n2 + n3)))
    first, second = (
        xp.concat((xp.where(is_pair, paired, xp.nan), xp.where(own, singles, xp.nan)), axis=-1)
        for paired, own in arms
    )
    return first, second
