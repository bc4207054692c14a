"""The layout in which every method sees its data sets, real or simulated."""

from typing import NamedTuple

from pairperm._backends import Array


class Data(NamedTuple):
    """Data sets of shape (blocks, rows). Values lie along a last axis, padded with zeros.

    A row is a run or a feature, and the rows of a block share their replicates. A size that is the
    same for all of them has shape (blocks, 1) or (1, 1). On the host there is no axis of blocks.
    """

    x: Array  # of the pairs
    y: Array
    differences: Array  # x - y, taken before any centring
    # What a replicate reassigns: the unpaired x and then the unpaired y, or two groups' subjects.
    reassigned: Array
    n1: Array
    n2: Array
    n3: Array
    pair_noise: Array  # how far rounding may have moved one difference
    unpaired_noise: Array

    @property
    def width(self) -> int:
        """The random values in one replicate."""
        return self.x.shape[-1] + self.reassigned.shape[-1]

    def select(self, rows: Array) -> "Data":
        return Data(*(array[rows] for array in self))
