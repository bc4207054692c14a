"""A method's registration. Real data, simulations and the command line all work from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pairperm._backends import Primitives
from pairperm._methods.shared.sample import Sample
from pairperm._methods.shared.sizes import Sizes, all_parts
from pairperm._resampling.data import Data
from pairperm._resampling.features import Uses
from pairperm._resampling.outcomes import Outcome

EVERY_LAW = ("monte-carlo", "exact", "crossed")


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    function: Callable[..., Outcome]  # of a Sample, and of the user's weight if it takes one
    sizes: Sizes
    uses: Callable[[Any, Any, Any, str | float], Uses] = all_parts
    intervals: tuple[str, ...] = ("wald",)  # the first is the default
    resampling: tuple[str, ...] = ()
    takes_weight: bool = False
    folds: bool = False  # whether two-sided means the upper tail of |statistic|
    one_sided: bool = True
    has_units: bool = False  # whether the statistic is in the data's unit
    # For simulations only: "crossed" or "randomised" in place of plain Monte Carlo.
    variant: str | None = None
    listed: int = 100  # lists of methods are in this order, and then in that of their files

    @property
    def has_parts(self) -> bool:
        """Whether its outcome is Permuted."""
        return self.resampling == EVERY_LAW

    def apply(self, sample: Sample, weight: str | float) -> Outcome:
        return self.function(sample, weight) if self.takes_weight else self.function(sample)


@dataclass(frozen=True)
class Applied:
    """A method with its weight: a Statistic for the engine."""

    method: Method
    weight: str | float

    def __call__(self, ops: Primitives, data: Data) -> Outcome:
        return self.method.apply(Sample(ops, data), self.weight)
