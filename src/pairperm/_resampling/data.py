"""The layout in which every method sees its data sets, real or simulated."""

from collections.abc import Sequence
from typing import NamedTuple

from pairperm._backends import Array, Primitives


class Data(NamedTuple):
    """Data sets of shape (blocks, rows). Values lie along a last axis, padded with zeros.

    A row is a run or a feature, and the rows of a block share their replicates. A size that is the
    same for all of them has shape (blocks, 1) or (1, 1). On the host there is no axis of blocks.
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

    @property
    def width(self) -> int:
        """The random values in one replicate."""
        return self.x.shape[-1] + self.singles.shape[-1]

    def select(self, rows: Array) -> "Data":
        return Data(*(array[rows] for array in self))


def as_columns(
    ops: Primitives, x: Array, y: Array, singles: Array, sizes: Sequence[Array], axis: int = -1
) -> tuple[Array, Array]:
    """Values in the layout of Data as two columns, with NaN for a missing value.

    The subjects lie along `axis`, where the sizes n1, n2 and n3 have the length 1.
    """
    xp, (n1, n2, n3) = ops.xp, sizes
    of_pairs, position = (
        xp.reshape(ops.arange(part.shape[axis], x.dtype), (-1, *[1] * (-1 - axis)))
        for part in (x, singles)
    )
    is_pair = of_pairs < n1
    arms = ((x, position < n2), (y, (position >= n2) & (position < n2 + n3)))
    first, second = (
        xp.concat((xp.where(is_pair, paired, xp.nan), xp.where(own, singles, xp.nan)), axis=axis)
        for paired, own in arms
    )
    return first, second
