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
    """Turn the statistic so that large values speak for the alternative."""
    return {"two-sided": xp.abs, "greater": xp.positive, "less": xp.negative}[alternative](
        statistic
    )


def tail_probability(statistic: Array, df: Array) -> np.ndarray:
    """Return P(T > statistic) on the host, which is never 0.

    Infinite df mean the normal distribution.
    """
    normal, student = scipy.special.ndtr(-statistic), scipy.special.stdtr(df, -statistic)
    return np.maximum(np.where(np.isinf(df), normal, student), np.finfo(float).tiny)


def complement(level: float) -> float:
    """Return 1 − level, never rounded down.

    In floating point, 1 - 0.9 is below 0.1, which a p-value can equal.
    """
    return 1 - level + 2.0**-53


def most_extremes(level: float, size: float) -> float:
    """Return the largest count with count / size <= level, as a p-value is rounded."""
    count = float(math.floor(level * size))
    if size >= 2**53:
        return count
    return max(c for c in (count - 1, count, count + 1) if c / size <= level)


def one_sided_tests(margin: tuple[float, float]) -> list[tuple[str, float]]:
    """Return the alternatives and null values that must all be rejected to show equivalence.

    These are the two one-sided tests (TOST), or the only one for non-inferiority.
    """
    ends = zip(("greater", "less"), margin, strict=True)
    return [(alternative, end) for alternative, end in ends if math.isfinite(end)]


@dataclass(frozen=True)
class Tails:
    """How counts among `n_resamples` replicates become p-values, for real data and for studies."""

    n_resamples: int
    alternative: str
    rule: str = "add-one"  # or "paper", "crossed" or "randomised"
    is_absolute: bool = False  # whether the replicates are absolute values, with only an upper tail

    @property
    def total(self) -> int:
        """Return the number of values that are counted. Crossed sums include the observed parts."""
        return (self.n_resamples + 1) ** 2 if self.rule == "crossed" else self.n_resamples

    @property
    def size(self) -> int:
        """Return the denominator of a p-value.

        Except under the paper's rule, it includes the data.
        """
        return self.total + (self.rule not in ("paper", "crossed"))

    @property
    def tested(self) -> str:
        """Return the tails in which the counts are tested."""
        return "greater" if self.is_absolute else self.alternative

    def extremes(self, xp: Any, above: Array, below: Array) -> list[Array]:
        """Count, for each tail that is tested, the replicates at least as extreme as the data."""
        upper, lower = self.size - below, self.size - above
        if self.tested != "two-sided":
            return [upper if self.tested == "greater" else lower]
        if self.rule == "paper":  # its lower tail is 1 − p1, which is 0 if all replicates tie
            lower = xp.where(above + below > 0, below, lower)
        return [upper, lower]

    def limits(self, alphas: tuple[float, ...]) -> list[float]:
        """Return the largest counts that reject. A compiler may round a quotient in its own way."""
        return [most_extremes(tail_level(alpha, self.tested), self.size) for alpha in alphas]
