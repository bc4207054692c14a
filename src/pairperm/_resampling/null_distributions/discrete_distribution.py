"""Null distributions on the host, as sums of two weighted lists that are never formed in full."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pairperm._backends import host
from pairperm._resampling.statistics.search import bounded, huge, sums_below

_SIGN_BIT = np.int64(-(2**63))


def _ordinal(bits: np.ndarray) -> np.ndarray:
    """Map the bits of floats to integers in the floats' order, and back."""
    return np.where(bits < 0, _SIGN_BIT - bits, bits)


@dataclass(frozen=True)
class DiscreteDistribution:
    """One distribution in each row. Its weights count permutations."""

    long: np.ndarray  # ascending
    long_weights: np.ndarray
    short: np.ndarray
    short_weights: np.ndarray
    size: float

    @classmethod
    def of(
        cls,
        first: np.ndarray,
        second: np.ndarray | None = None,
        weights: tuple[np.ndarray, np.ndarray] | None = None,
        size: float | None = None,
    ) -> "DiscreteDistribution":
        second = np.zeros((len(first), 1)) if second is None else second
        lists = [np.asarray(bounded(np, a.astype(float))) for a in (first, second)]
        if weights is None:
            ones = [np.broadcast_to(1.0, values.shape) for values in lists]
            return cls(
                np.sort(lists[0]), ones[0], lists[1], ones[1], lists[0].shape[1] * lists[1].shape[1]
            )
        long, short = sorted((0, 1), key=lambda part: -lists[part].shape[1])
        order = np.argsort(lists[long])
        return cls(
            np.take_along_axis(lists[long], order, axis=1),
            weights[long][order],
            lists[short],
            np.broadcast_to(weights[short], lists[short].shape),
            size or 0.0,
        )

    def mirrored(self) -> "DiscreteDistribution":
        """Return the distribution of −T."""
        return DiscreteDistribution(
            -self.long[:, ::-1],
            self.long_weights[:, ::-1],
            -self.short,
            self.short_weights,
            self.size,
        )

    @cached_property
    def _from_top(self) -> np.ndarray:
        """Return the weights summed from the top, so that a small tail keeps its digits."""
        return np.pad(np.cumsum(self.long_weights[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def weight_above(self, bound: np.ndarray, inclusive: bool = False) -> np.ndarray:
        with np.errstate(all="ignore"):
            start = sums_below(host().ops, self.long, self.short, bound, inclusive=not inclusive)
        return np.sum(
            np.take_along_axis(self._from_top, np.asarray(start), axis=1) * self.short_weights,
            axis=1,
        )

    def critical_value(self, most: float) -> np.ndarray:
        """Find the least value with at most this weight above it, by bisection over all floats."""
        edge = np.full(len(self.long), 4 * huge(np, float))
        low, high = _ordinal((-edge).view(np.int64)), _ordinal(edge.view(np.int64))
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            enough = self.weight_above(_ordinal(middle).view(float)) <= most
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return unbounded(_ordinal(high).view(float))


def unbounded(values: np.ndarray) -> np.ndarray:
    return np.where(
        np.abs(values) > huge(np, values.dtype) / 2, np.copysign(np.inf, values), values
    )
