"""The keywords of the public tests. Their descriptions are in shared_text.py."""

from typing import Annotated, Any, Literal, TypedDict

from pairperm._keywords import Default

Alternative = Literal["two-sided", "greater", "less"]
Scheme = Literal["auto", "exact", "monte-carlo", "sequential"]


class Direction(TypedDict, total=False):
    alternative: Annotated[Alternative, Default("two-sided")]


class Hypothesis(Direction, total=False):
    mu: Annotated[float, Default(0.0)]


class Weight(TypedDict, total=False):
    weight: Annotated[Literal["observations", "subjects"] | float, Default("observations")]


class Draws(TypedDict, total=False):
    n_resamples: Annotated[int, Default(9999)]
    rng: Annotated[Any, Default(None)]


class Resampling(Draws, total=False):
    resampling: Annotated[Scheme | Literal["crossed"], Default("auto")]
    pvalue_rule: Annotated[Literal["add-one", "paper"], Default("add-one")]
    max_resamples: Annotated[int, Default(1_000_000)]


class Computing(TypedDict, total=False):
    axis: Annotated[int, Default(0)]
    backend: Annotated[str | None, Default(None)]
    dtype: Annotated[Any, Default(None)]


class OptionalResampling(Draws, total=False):
    resampling: Annotated[Scheme | None, Default(None)]
    max_resamples: Annotated[int, Default(1_000_000)]


class FormulaTest(Hypothesis, OptionalResampling, Computing):
    pass


class TestOfNoDifference(Direction, OptionalResampling, Computing):
    pass


class WeightedFormulaTest(Hypothesis, Weight, OptionalResampling, Computing):
    pass


class MonteCarloTest(Hypothesis, Draws, Computing):
    pass


class PermutationTest(Hypothesis, Resampling, Computing):
    pass


class WeightedPermutationTest(Hypothesis, Weight, Resampling, Computing):
    pass


class EquivalenceTest(Weight, Resampling, Computing):
    pass
