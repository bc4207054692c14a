"""How many replicates a simulated test needs to have the power of the test that a user will run.

With B replicates, a p-value near the level falls on either side of it by chance. That costs power
if the level is small, or if a small exact test has few p-values and one lies close to it.
"""

import math
from collections import defaultdict

import numpy as np
from scipy.special import bdtr

from pairperm._errors import InputError
from pairperm._methods.shared.method import Method, PermutationTest
from pairperm._methods.shared.sizes import has_pairs, has_unpaired
from pairperm._resampling.statistics.tails import most_extremes, tail_level

USUAL = 999
_GRID = [step * 10**power - 1 for power in range(3, 7) for step in (1, 2, 5)] + [10**7 - 1]
# A small exact test can have a p-value so near the level that no number of replicates would do.
_MOST_FOR_SMALL_GROUPS = 99_999
# The power that may be lost. The usual replicates lose a little less at the usual level.
_TOLERATED = 0.0075
_SMALL_STUDY = 30


def _power_lost(replicates: int, level: float, group: float) -> float:
    """Estimate the power that is lost if p-values are the multiples of 1/group.

    About 0.3/j of the power lies at the j-th p-value, and a very large effect has all at the first.
    """
    multiples = np.arange(1, min(group, 8 * level * group + 3) + 1)
    allowed = most_extremes(level, replicates + 1) - 1
    pvalues = np.minimum(multiples / group, 1)
    rejects = bdtr(allowed, replicates, pvalues) if allowed >= 0 else 0
    errors = rejects - (pvalues <= level)
    return max(abs(0.3 * np.sum(errors / multiples)), abs(errors[0]))


def _group_sizes(method: Method, n: int, missing: list[float]) -> dict[int, float]:
    """Return the probability of each size of the permutation group."""
    x, y = missing
    chances = ((1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y)
    both = bool(method.uses(2, 2, 2, "observations").unpaired)
    found: dict[int, float] = defaultdict(float)
    for n1, n2, n3 in np.ndindex(n + 1, n + 1 if y else 1, n + 1 if x else 1):
        if (sizes := (n1, n2, n3, n - n1 - n2 - n3))[-1] >= 0 and method.sizes.allow(n1, n2, n3):
            ways = math.factorial(n) / math.prod(map(math.factorial, sizes))
            group = 2 ** (n1 * has_pairs(n1)) * math.comb(
                n2 + n3, n2 * (has_unpaired(n2, n3) & both)
            )
            found[group] += ways * math.prod(map(pow, chances, sizes))
    return found


def enough_replicates(
    method: Method, alpha: float, alternative: str, n: int, missing: list[float]
) -> int:
    root = method.level_of_parts(alpha)
    level = tail_level(root, "greater" if method.is_absolute else alternative)
    smooth = round(1000 / level)  # a group so large that its steps play no part
    groups = (
        _group_sizes(method, n, missing)
        if isinstance(method, PermutationTest) and n <= _SMALL_STUDY
        else {}
    )
    coarse = {
        size: chance for size, chance in groups.items() if level * size < 10 and chance > 1e-3
    }
    for replicates in _GRID:
        lost = sum(chance * _power_lost(replicates, level, size) for size, chance in coarse.items())
        if _power_lost(replicates, level, smooth) <= _TOLERATED and (
            lost <= _TOLERATED or replicates >= _MOST_FOR_SMALL_GROUPS
        ):
            return replicates
    raise InputError(
        f"At alpha = {alpha:g}, {method.name} needs over {_GRID[-1]:,} replicates in every run. "
        "Plan with method='asymptotic', or set n_resamples."
    )
