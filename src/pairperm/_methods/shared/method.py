"""The kinds of method. A method's class says what it can do, and the rest of pairperm asks it."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any, ClassVar, Literal

from pairperm._backends import Primitives
from pairperm._lazy import lazy
from pairperm._methods.shared.sample import Origin, Sample
from pairperm._methods.shared.sizes import Sizes, all_parts
from pairperm._resampling.null_distributions.features import Uses
from pairperm._resampling.statistics.data import Data
from pairperm._resampling.statistics.observed import (
    ObservedStatistic,
    Permuted,
    Recomputed,
    Resampled,
)
from pairperm._resampling.statistics.tails import Tails


class Form(Enum):
    """How a statistic relates to the data's unit and to the estimate, which sets its intervals."""

    STUDENTIZED = auto()  # the estimate over its standard error
    UNIT_FREE = auto()  # any other statistic that has no unit, and that grows with x
    IN_DATA_UNITS = auto()  # such as a difference of means
    QUADRATIC = auto()  # large for a difference in either direction
    UNKNOWN = auto()  # a user's statistic that comes without an estimate


@dataclass(frozen=True)
class Estimand:
    """What a method estimates and tests."""

    name: str = "mean({x}) − mean({y})"
    # Its value under the null hypothesis, unless it is a difference in the data's unit.
    null: float | None = None
    bounds: tuple[float, float] = (-math.inf, math.inf)
    # What the method needs of real data: any affine image, their ranks, or values of 0 and 1.
    # A user's function gets the values as they are.
    scale: Literal["numbers", "ranks", "binary", "raw"] = "numbers"

    @property
    def takes_mu(self) -> bool:
        return self.scale in ("numbers", "raw")


@dataclass(frozen=True)
class Method:
    """What all methods have in common. Only its subclasses can be registered."""

    name: str
    title: str
    # If it has a parameter `weight`, it gets the user's weight.
    function: Callable[..., ObservedStatistic]
    sizes: Sizes
    form: Form
    _: KW_ONLY
    uses: Callable[[Any, Any, Any, str | float], Uses] = all_parts
    estimand: Estimand = Estimand()
    undefined: str = "estimates a negative variance for these data"  # why a statistic is NaN
    allows_dropout: bool = False  # whether it assumes only MAR, where the others assume MCAR
    reference: str = ""
    listed: int = 100  # lists of methods are in this order, and then in that of their files
    weight: str | float | None = None  # a study may give one method a weight of its own

    # What the function takes and returns, and the interval methods for each form that it may have.
    takes: ClassVar[type] = Sample
    returns: ClassVar[type[ObservedStatistic]] = ObservedStatistic
    intervals_by_form: ClassVar[dict[Form, tuple[str, ...]]] = {}
    resampling: ClassVar[tuple[str, ...]] = ()
    is_absolute: ClassVar[bool] = False  # whether two-sided means the upper tail of |statistic|
    # Whether exchanging x and y only turns the statistic round, so that real data may be oriented.
    treats_x_and_y_alike: ClassVar[bool] = False
    reads_subjects: ClassVar[bool] = False  # whether it must be told how many there are

    def __post_init__(self) -> None:
        if self.form not in self.intervals_by_form:
            forms = ", ".join(map(str, self.intervals_by_form)) or "none; use one of its subclasses"
            raise TypeError(
                f"The method {self.name!r} has the form {self.form}. The forms that a "
                f"{type(self).__name__} can have are: {forms}."
            )

    def check_function(self) -> None:
        """Raise TypeError unless the function is annotated as this kind of method needs."""
        signature = inspect.signature(self.function, eval_str=True)
        found = (next(iter(signature.parameters.values())).annotation, signature.return_annotation)
        if found != (self.takes, self.returns):
            given, result = (getattr(kind, "__name__", kind) for kind in found)
            raise TypeError(
                f"The function of the {type(self).__name__} {self.name!r} must take a "
                f"{self.takes.__name__} and return {self.returns.__name__}, but it takes a {given} "
                f"and returns {result}. Register it as another kind of method."
            )

    @lazy
    def takes_weight(self) -> bool:
        weight = inspect.signature(self.function).parameters.get("weight")
        return weight is not None and weight.default is weight.empty

    @property
    def intervals(self) -> tuple[str, ...]:
        """Return the ways to build an interval. The first is the default."""
        return self.intervals_by_form[self.form]

    @property
    def base(self) -> "Method":
        """Return the base test of a permutation version, and otherwise the method itself."""
        return self

    @property
    def factors(self) -> tuple["Method", ...]:
        """Return the tests whose p-values it combines, if any."""
        return ()

    @property
    def variant(self) -> str | None:
        """Return the p-value rule that takes the place of a study's own, if any."""
        return None

    @property
    def one_sided(self) -> bool:
        return self.form is not Form.QUADRATIC

    @property
    def has_units(self) -> bool:
        return self.form is Form.IN_DATA_UNITS

    @property
    def estimates(self) -> bool:
        return self.form is not Form.UNKNOWN

    @property
    def has_se(self) -> bool:
        """Return whether it is a t or z test with an estimate and its standard error."""
        return self.base.intervals == ("wald",)

    @property
    def named_intervals(self) -> tuple[str, ...]:
        """Return the intervals that a user may ask for.

        A test with only one gives that for any name.
        """
        is_only = self.intervals in (("wald",), ("quantile",))
        return ("wald", "quantile", "inversion") if is_only else self.intervals

    @property
    def reports_se(self) -> bool:
        """Return whether an interval is built from the standard error of its estimate."""
        return bool({"wald", "quantile"} & set(self.intervals))

    @property
    def estimates_the_difference(self) -> bool:
        return self.estimates and self.estimand.null is None and not self.factors

    def replicate_work(self, width: int) -> int:
        """Return roughly what a replicate of so many values costs beyond its matrix products.

        The unit is a replicate of the paper's test. This only sizes calls and tasks.
        """
        return sum(part.replicate_work(width) for part in self.factors)

    def fuses(self, sizes_are_fixed: bool) -> bool:
        """Return whether a compiler for the CPU is known to speed its replicates up."""
        return all(part.fuses(sizes_are_fixed) for part in self.factors)

    def tails(self, n_resamples: int, alternative: str, rule: str) -> Tails:
        is_absolute = self.is_absolute and alternative == "two-sided"
        return Tails(n_resamples, alternative, self.variant or rule, is_absolute)

    def pvalue_from_parts(self, largest: Any) -> Any:
        """Return the p-value from the largest of its parts'. A test without parts is its own."""
        return largest ** max(1, len(self.factors))

    def level_of_parts(self, alpha: float) -> float:
        """Return the level at which all parts must reject. This inverts `pvalue_from_parts`."""
        return math.sqrt(alpha) if self.factors else alpha

    def smallest_pvalue(self, null_size: float, alternative: str) -> float:
        tails = 2 if alternative == "two-sided" and not self.is_absolute else 1
        return self.pvalue_from_parts(min(1.0, tails / null_size))

    def formula(self, weight: str | float) -> Callable[[Any], ObservedStatistic]:
        """Return the function with its weight, if it takes one."""
        if not self.takes_weight:
            return self.function
        return functools.partial(
            self.function, weight=weight if self.weight is None else self.weight
        )

    def _observed_statistic(self, sample: Sample, weight: str | float) -> ObservedStatistic:
        return self.formula(weight)(sample)

    def apply(self, sample: Sample, weight: str | float) -> ObservedStatistic:
        outcome = self._observed_statistic(sample, weight)
        if type(outcome) is not self.returns:
            raise TypeError(
                f"The {type(self).__name__} {self.name!r} must return {self.returns.__name__}, "
                f"not {type(outcome).__name__}."
            )
        return outcome


class PermutationTest(Method):
    """A statistic that adds a part for the pairs to a part for the unpaired observations."""

    returns = Permuted
    intervals_by_form: ClassVar = {
        Form.STUDENTIZED: ("quantile", "inversion"),
        Form.UNIT_FREE: ("inversion",),
        Form.IN_DATA_UNITS: ("inversion",),
    }
    resampling = ("monte-carlo", "exact", "crossed", "sequential")
    treats_x_and_y_alike = True


@dataclass(frozen=True, kw_only=True)
class StudyVariant(PermutationTest):
    """A permutation test under another p-value rule, which only a study can name."""

    rule: Literal["crossed", "randomised"]

    intervals_by_form: ClassVar = {Form.STUDENTIZED: ()}

    @property
    def variant(self) -> str:
        return self.rule


class ResamplingTest(Method):
    """A statistic that draws replicates in its own way. Two-sided, it takes absolute values."""

    returns = Resampled
    intervals_by_form: ClassVar = {
        Form.UNIT_FREE: ("inversion",),
        Form.IN_DATA_UNITS: ("inversion",),
        Form.QUADRATIC: (),
    }
    resampling = ("monte-carlo",)
    is_absolute = True
    treats_x_and_y_alike = True


@dataclass(frozen=True)
class Applied:
    """A method with its weight: a Statistic for the engine."""

    method: Method
    weight: str | float
    on_fallback: bool = False  # whether the replicates come from the fallback of their scheme
    subjects: int = 0  # of every data set, for a method that reads them

    def __call__(self, ops: Primitives, data: Data) -> ObservedStatistic:
        test = self.method.apply(Sample(ops, data, origin=Origin(self.subjects)), self.weight)
        return test.on_fallback() if self.on_fallback and isinstance(test, Recomputed) else test
