"""What a test's function returns: a statistic with a known law, or one with its replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from pairperm._backends import Array
from pairperm._random.streams import Stream

Evaluate: TypeAlias = Callable[[Sequence[Array], Sequence[Array]], Array]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """A statistic referred to Student's t, or to N(0, 1) if df is None. NaN means undefined."""

    statistic: Array
    estimate: Array
    se: Array  # of the estimate; 0 tells of a zero variance
    df: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Resampled(Outcome):
    """A statistic referred to its own replicates.

    evaluate(operands, draw(stream)) has shape (blocks, rows, replicates), for any slice of the
    operands' rows (axis 1; one of length 1 serves all rows). A replicate within `tolerance` of
    the statistic ties with it.
    """

    tolerance: Array
    operands: Sequence[Array]
    draw: Callable[[Stream], Sequence[Array]]
    evaluate: Evaluate
    cost: int = 1  # array elements that one replicate of one row takes
    # A faster, float32 version, whose tolerance bounds its error.
    screen: Callable[[], "Resampled"] | None = None
    # For a sum of independent parts: the same as evaluate, with the two parts on axis -2.
    evaluate_parts: Evaluate | None = None
