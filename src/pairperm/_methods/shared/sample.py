"""Some data sets with their moments, which the methods share."""

from typing import NamedTuple

from pairperm._backends import Array, Primitives
from pairperm._lazy import lazy
from pairperm._methods.shared.moments import GroupMoments, SampleMoments
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.numerics import at_least, rounding
from pairperm._resampling.statistics.observed import NOT_NEEDED


class Origin(NamedTuple):
    """Where some data sets come from, as far as a user's function needs to know."""

    subjects: int = 0  # in each, with any that have no value
    keys: Array = NOT_NEEDED  # of each block's cell
    runs: Array = NOT_NEEDED  # the number of each run in its cell
    counted: Array | None = None  # false for the rows that only fill a call
    pairs: int = 0  # if all are known to have this many


class Sample(SampleMoments):
    """Data whose moments are computed from the subjects' values."""

    def __init__(
        self,
        ops: Primitives,
        data: Data,
        balanced: bool = False,
        in_x: Array | None = None,
        are_replicates: bool = False,
        origin: Origin | None = None,
    ) -> None:
        """Wrap some data.

        `in_x` is 1 for the unpaired values of x, where those are not the first.
        """
        noises = (data.pair_noise, data.unpaired_noise)
        super().__init__(ops, (data.n1, data.n2, data.n3), noises, are_replicates)
        self.data, self._in_x, self.origin = data, in_x, origin or Origin()
        self.balanced = balanced  # known beforehand: n2 = n3 in every row

    def in_float64(self) -> "Sample":
        xp = self.xp
        if self.dtype == xp.float64:
            return self
        data = Data(*(xp.astype(array, xp.float64) for array in self.data))
        in_x = xp.astype(self.is_x_only, xp.float64)
        return Sample(self.ops, data, self.balanced, in_x, self.are_replicates)

    def _first(self, values: Array, size: Array) -> Array:
        position = self.ops.arange(values.shape[-1], self.dtype)
        return self.xp.astype(position < size[..., None], self.dtype)

    @lazy
    def is_pair(self) -> Array:
        return self._first(self.data.x, self.n1)

    @lazy
    def is_unpaired(self) -> Array:
        return self._first(self.data.reassigned, self.m)

    @lazy
    def is_x_only(self) -> Array:
        return self._first(self.data.reassigned, self.n2) if self._in_x is None else self._in_x

    @lazy
    def is_y_only(self) -> Array:
        return self.is_unpaired - self.is_x_only

    def _moments(self, values: Array, present: Array, size: Array, noise: Array) -> GroupMoments:
        xp = self.xp
        mean = xp.vecdot(values, present) / at_least(xp, size, 1.0)
        centred = values - mean[..., None]
        centred *= present
        return self._group(size, lambda: mean, xp.vecdot(centred, centred), noise)

    @lazy
    def differences(self) -> GroupMoments:
        return self._moments(self.data.differences, self.is_pair, self.n1, self.pair_noise)

    @lazy
    def x_paired(self) -> GroupMoments:
        return self._moments(self.data.x, self.is_pair, self.n1, self.pair_noise)

    @lazy
    def y_paired(self) -> GroupMoments:
        return self._moments(self.data.y, self.is_pair, self.n1, self.pair_noise)

    @lazy
    def x_only(self) -> GroupMoments:
        return self._moments(self.data.reassigned, self.is_x_only, self.n2, self.unpaired_noise)

    @lazy
    def y_only(self) -> GroupMoments:
        return self._moments(self.data.reassigned, self.is_y_only, self.n3, self.unpaired_noise)

    @lazy
    def pair_spread(self) -> Array:
        """Return the root mean square of the differences, which no flip changes."""
        moments = self.differences
        return self.xp.sqrt(moments.squares / at_least(self.xp, self.n1, 2.0) + moments.mean**2)

    @lazy
    def relative_error(self) -> Array:
        """Return how far rounding may have moved a sum of values, relative to their spread."""
        xp, spread = self.xp, self.pair_spread + self.xp.sqrt(self.unpaired.variance)
        return rounding(xp, self.n) + xp.where(spread > 0, self.noise / spread, 0.0)

    @lazy
    def x_is_smaller(self) -> Array:
        """Return 1 if x has at most as many unpaired observations as y, and else −1."""
        return 2 * self.xp.astype(self.n2 <= self.n3, self.dtype) - 1

    def centred_unpaired(self) -> Array:
        """Return the centred unpaired values Z, as a new array."""
        centred = self.data.reassigned - self.unpaired.mean[..., None]
        centred *= self.is_unpaired
        return centred
