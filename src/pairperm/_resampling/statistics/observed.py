"""What a method hands to the engine: a statistic, and how its replicates come about, if any do.

Arrays have the axes (blocks, rows), either of which may have length 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

from pairperm._backends import Array, Primitives
from pairperm._random.streams import Stream
from pairperm._resampling.statistics.data import Data

NOT_NEEDED: Any = None  # stands for an array that is never read, such as the se of a replicate


@dataclass(frozen=True, kw_only=True)
class ObservedStatistic:
    """A statistic referred to Student's t, or to N(0, 1) if df is None. NaN means undefined."""

    statistic: Array
    estimate: Array
    se: Array  # 0 tells of a zero variance; without an estimate, it is the statistic's own scale
    df: Array | None = None
    error: Array | float = 0.0  # relative, of the statistic, if it exceeds that of a plain sum
    weight: Array | None = None  # of the pairs, to be reported
    # More to report, by name. Names that start with "sd" are in the data's unit.
    details: dict[str, Array] = field(default_factory=dict)
    # The estimate to report, where it takes a search that only real data are worth.
    solve: Callable[[], Array] | None = None
    # Flags for data on which the test is known to mislead, by name. Only real data ask for them.
    diagnostics: Callable[[], dict[str, Array]] = dict

    @property
    def student_df(self) -> Array:
        """Return the df of a statistic that is known to be referred to Student's t."""
        assert self.df is not None
        return self.df


# It must be hashable, and equal to another that computes the same.
Statistic: TypeAlias = Callable[[Primitives, Data], ObservedStatistic]


class Steady(NamedTuple):
    """A part's formula, with NaN wherever rounding could matter much."""

    formula: Callable[..., Array]
    # Elsewhere, a relative error e in the terms moves it by at most weight · slope · e, as long as
    # slope · e is below 0.1.
    slope: Array
    weight: Array


@dataclass(frozen=True, kw_only=True)
class Part:
    """One part of a statistic: an elementwise function of sums of terms.

    There is a term for each subject, along a last axis. A replicate of the pairs sums them with
    random signs. A replicate of the unpaired values sums over those that it assigns to the smaller
    group, which is that of x if n2 ≤ n3. Terms are scaled like those of a mean of values with the
    standard deviation `spread`.
    """

    terms: dict[str, Array]
    # formula(ops, **sums, **constants): a plain function, which may overwrite the sums.
    formula: Callable[..., Array]
    observed: Array
    noise: Array  # how far rounding may have moved one of those values
    spread: Array | float = 1.0
    constants: dict[str, Array] = field(default_factory=dict)
    powers: dict[str, int] = field(default_factory=dict)  # of the terms that are not linear
    steady: Steady | None = None  # optional, and only for speed


@dataclass(frozen=True, kw_only=True)
class Permuted(ObservedStatistic):
    """The sum of two independent parts. It has Monte Carlo, crossed and exact p-values."""

    pairs: Part
    unpaired: Part


@dataclass(frozen=True, kw_only=True)
class Resampled(ObservedStatistic):
    """A statistic that draws its own replicates. It has Monte Carlo and sequential p-values.

    evaluate(**operands, **draw(stream)) has shape (blocks, rows, replicates), for any slice of the
    operands' blocks and rows. A replicate within `tolerance` of the statistic ties with it.
    """

    tolerance: Array
    operands: dict[str, Any]  # arrays (blocks, rows, values), or containers of them
    draw: Callable[[Stream], dict[str, Any]]
    evaluate: Callable[..., Array]
    width: int | None = None  # array elements that one replicate draws, if not the data's width
    cost: int = 1  # array elements that one replicate of one row takes


@dataclass(frozen=True, eq=False)
class Scheme:
    """How to get the summaries of replicates, such as their moments, for any formula of them.

    summarise(**operands, **draw(stream)) takes any slice of the operands' blocks and rows. The
    tests of a study that have the same scheme object share its work.
    """

    operands: dict[str, Any]
    draw: Callable[[Stream], dict[str, Any]]
    summarise: Callable[..., Any]
    width: int | None = None
    cost: int = 1
    # A slower scheme with the same summaries, and the rows for which only that one is accurate.
    fallback: "Scheme | None" = None
    needs_fallback: Array | None = None


class Screen(NamedTuple):
    """A quicker formula, which is NaN wherever it may be off by more than `error`."""

    formula: Callable[[Any], Array]
    error: Array | float


@dataclass(frozen=True, kw_only=True)
class Recomputed(ObservedStatistic):
    """A formula of summaries that flips and reassignments change. It has exact p-values too."""

    tolerance: Array
    scheme: Scheme
    formula: Callable[[Any], Array]  # a replicate for which it is NaN ties with the statistic
    screen: Screen | None = None
    cost: int = 1  # which multiplies that of the scheme

    def on_fallback(self) -> "Recomputed":
        return replace(self, scheme=self.scheme.fallback or self.scheme)
