"""The keywords of the public tests. `permutation_test` documents them."""

from typing import Annotated, Any, TypedDict

from pairperm._keywords import Default


class Direction(TypedDict, total=False):
    alternative: Annotated[str, Default("two-sided")]


class Hypothesis(Direction, total=False):
    mu: Annotated[float, Default(0.0)]


class Weight(TypedDict, total=False):
    weight: Annotated[str | float, Default("observations")]


class Draws(TypedDict, total=False):
    n_resamples: Annotated[int, Default(9999)]
    rng: Annotated[Any, Default(None)]


class Resampling(Draws, total=False):
    resampling: Annotated[str, Default("auto")]
    pvalue_rule: Annotated[str, Default("add-one")]
    max_resamples: Annotated[int, Default(1_000_000)]


class Computing(TypedDict, total=False):
    axis: Annotated[int, Default(0)]
    backend: Annotated[str | None, Default(None)]
    dtype: Annotated[Any, Default(None)]


class OptionalResampling(Draws, total=False):
    resampling: Annotated[str | None, Default(None)]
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
