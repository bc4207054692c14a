"""From counts of replicates to p-values and decisions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from pairperm._backends import Array

ALTERNATIVES = ("two-sided", "greater", "less")
PVALUE_RULES = ("add-one", "paper")


def tail_level(alpha: float, alternative: str) -> float:
    return alpha / 2 if alternative == "two-sided" else alpha


def strength(xp: Any, alternative: str, statistic: Array) -> Array:
    """The statistic, turned so that large values speak for the alternative."""
    return {"two-sided": xp.abs, "greater": xp.positive, "less": xp.negative}[alternative](
        statistic
    )


def tail_probability(statistic: np.ndarray, df: np.ndarray) -> np.ndarray:
    """P(T > statistic) on the host, under the normal law where df is infinite. It is never 0."""
    normal, student = scipy.special.ndtr(-statistic), scipy.special.stdtr(df, -statistic)
    return np.maximum(np.where(np.isinf(df), normal, student), np.finfo(float).tiny)


def complement(level: float) -> float:
    """1 − level, never short by rounding: 1 - 0.9 is below 0.1, which a p-value can equal."""
    return 1 - level + 2.0**-53


def most_extremes(level: float, size: float) -> float:
    """The largest count with count / size <= level, in the arithmetic of the p-value itself."""
    count = float(math.floor(level * size))
    if size >= 2**53:
        return count
    return max(c for c in (count - 1, count, count + 1) if c / size <= level)


@dataclass(frozen=True)
class Tails:
    """A p-value rule for a law of `total` replicates."""

    total: Any
    alternative: str
    # Whether the observed data count as one more replicate. Exact and crossed laws hold them.
    add_one: bool = False
    paper: bool = False

    @property
    def size(self) -> Any:
        return self.total + self.add_one

    def extremes(self, above: Array, below: Array) -> list[Array]:
        """For each tail that is tested, the number of replicates at least as extreme as T."""
        upper, lower = self.size - below, self.size - above
        if self.alternative != "two-sided":
            return [upper if self.alternative == "greater" else lower]
        # The paper takes 1 − p1 as its lower tail, which leaves the ties out.
        return [upper, below if self.paper else lower]

    def limits(self, alphas: tuple[float, ...]) -> list[float]:
        """Counts are compared, not quotients, which a compiler may round in its own way."""
        return [most_extremes(tail_level(alpha, self.alternative), self.size) for alpha in alphas]
