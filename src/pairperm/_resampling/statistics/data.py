"""The layout in which every method sees its data sets, real or simulated."""

from collections.abc import Callable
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
        """Return the number of random values in one replicate."""
        return self.x.shape[-1] + self.reassigned.shape[-1]

    @property
    def sizes(self) -> tuple[Array, Array, Array]:
        return self.n1, self.n2, self.n3

    def map_fields(
        self, of_values: Callable[[Array], Array], of_rows: Callable[[Array], Array]
    ) -> "Data":
        """Apply one function to the fields that have an axis of values, and another to the rest."""
        values = map(of_values, (self.x, self.y, self.differences, self.reassigned))
        return Data(*values, *map(of_rows, (*self.sizes, self.pair_noise, self.unpaired_noise)))

    def select(self, rows: Array) -> "Data":
        return Data(*(array[rows] for array in self))
