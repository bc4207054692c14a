"""The sizes (n1, n2, n3) that a test can take, and the parts that it uses. Numbers or arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pairperm._resampling.null_distributions.features import Uses


@dataclass(frozen=True)
class Sizes:
    needs: str
    allow: Callable[[Any, Any, Any], Any]


def has_pairs(n1: Any) -> Any:
    return n1 >= 2


def has_unpaired(n2: Any, n3: Any) -> Any:
    return (n2 >= 2) & (n3 >= 2)


def all_parts(n1: Any, n2: Any, n3: Any, weight: str | float) -> Uses:
    return Uses(np.ones_like(n1, bool), np.ones_like(n1, bool))


def pairs_only(n1: Any, n2: Any, n3: Any, weight: str | float) -> Uses:
    return Uses(np.ones_like(n1, bool), np.zeros_like(n1, bool))


def unpaired_only(n1: Any, n2: Any, n3: Any, weight: str | float) -> Uses:
    return Uses(np.zeros_like(n1, bool), np.ones_like(n1, bool))


def usable_parts(n1: Any, n2: Any, n3: Any, weight: str | float) -> Uses:
    """Return which parts are used. A part that is too small is left out."""
    return Uses(np.asarray(has_pairs(n1)), np.asarray(has_unpaired(n2, n3)))


EITHER_PART = Sizes(
    "at least 2 pairs, or at least 2 unpaired values of each of x and y",
    lambda n1, n2, n3: has_pairs(n1) | has_unpaired(n2, n3),
)
BOTH_CONDITIONS = Sizes(
    "at least 2 values of each of x and y", lambda n1, n2, n3: (n1 + n2 >= 2) & (n1 + n3 >= 2)
)
UNPAIRED_IN_ONE_CONDITION = Sizes(
    "at least 2 pairs, and at least 2 unpaired values that are all of x or all of y",
    lambda n1, n2, n3: (n1 >= 2) & (n2 + n3 >= 2) & (n2 * n3 == 0),
)
BOTH_PARTS = Sizes(
    "at least 2 pairs, and at least 2 unpaired values of each of x and y",
    lambda n1, n2, n3: has_pairs(n1) & has_unpaired(n2, n3),
)
