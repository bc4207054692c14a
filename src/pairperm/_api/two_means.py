"""The tests. Each checks its input at this edge and hands over to the analysis."""

from typing import Any, Unpack

from pairperm._analysis.observations import Observations
from pairperm._analysis.options import Options, check_options
from pairperm._analysis.results import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence, run_test
from pairperm._api.keywords import (
    EquivalenceTest,
    FormulaTest,
    MonteCarloTest,
    PermutationTest,
    WeightedFormulaTest,
    WeightedPermutationTest,
)
from pairperm._backends import backend_for
from pairperm._errors import InputError, one_of
from pairperm._frames.pairing import read_arrays
from pairperm._keywords import spelled_out
from pairperm._methods.one_arm import FORMS


def _read(
    method: str, x: Any, y: Any, *, axis: Any, backend: str | None, **keywords: Any
) -> tuple[Observations, Options]:
    options = check_options(method, backend_for(backend, x, y), **keywords)
    return read_arrays(x, y, axis), options


def _test(method: str, x: Any, y: Any, **keywords: Any) -> Result:
    mu = keywords.pop("mu")
    return run_test(*_read(method, x, y, **keywords), mu)


@spelled_out
def permutation_test(x: Any, y: Any, **keywords: Unpack[WeightedPermutationTest]) -> Result:
    """The studentized permutation test of Amro and Pauly (2017) for μx − μy = mu.

    The statistic is T = √a·T1 + √(1−a)·T2, with T1 the paired t of the complete pairs and T2
    Welch's t of the singles. A replicate flips the signs of the differences and reassigns the
    singles to the two arms.

    Parameters
    ----------
    x, y
        One row for each subject; NaN, None, pd.NA or a mask marks a missing value. Further axes
        are features. Two pandas objects pair by their labels.
    alternative
        "two-sided", "greater" (μx − μy > mu) or "less".
    mu
        The difference under the null hypothesis.
    weight
        The weight a of the pairs: "observations" (2·n1/(n + n1)), "subjects" (n1/n), or a
        number from 0 to 1.
    resampling
        "exact", "monte-carlo", "crossed" (every drawn flip with every drawn reassignment), or
        "auto", which is exact where that is cheap and else Monte Carlo.
    n_resamples
        The replicates to draw, unless the test is exact.
    pvalue_rule
        "add-one" counts the data as a replicate, and is never 0. "paper" does not, and implies
        Monte Carlo.
    rng
        A seed or a NumPy Generator. Without one, the result reports the seed that was drawn.
    axis
        The axis of the subjects.
    backend
        "numpy", "jax" or "cupy". The default is the library of the inputs if that is not NumPy,
        else the environment's PAIRPERM_BACKEND, else NumPy.
    dtype
        "float64" (the default) or "float32", for the computation.

    Examples
    --------
    >>> x = [0.3, 0.7, 1.1, 0.6, 0.9, 0.2, 0.4, None, None, None]
    >>> y = [0.1, 0.9, 0.9, 0.2, None, None, None, 0.2, 0.1, 0.4]
    >>> permutation_test(x, y, alternative="greater").pvalue
    0.121875
    """
    return _test("permutation", x, y, **keywords)


@spelled_out
def equivalence_test(
    x: Any, y: Any, margin: float | tuple[float, float], **keywords: Unpack[EquivalenceTest]
) -> EquivalenceResult:
    """Two one-sided permutation tests, to show that μx − μy lies within a margin.

    `margin` is (low, high), or a positive number for (−margin, margin). The p-value is the larger
    of those for "greater" at low and "less" at high. The other arguments are those of
    `permutation_test`.
    """
    return run_equivalence(*_read("permutation", x, y, **keywords), margin)


@spelled_out
def asymptotic_test(x: Any, y: Any, **keywords: Unpack[WeightedFormulaTest]) -> Result:
    """The statistic T of `permutation_test`, referred to N(0, 1). Liberal in small samples.

    The arguments are those of `permutation_test`.
    """
    return _test("asymptotic", x, y, **keywords)


@spelled_out
def lin_stivers_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The test of Lin and Stivers, which assumes equal variances.

    (x̄ − ȳ) / √[(1/nx + 1/ny − 2·n1·r/(nx·ny))·(Q1 + Q2)/(n − 2)] is referred to t with n − 4
    degrees of freedom. Q1 and Q2 are the sums of squares of all x and of the y singles.

    The arguments are those of `permutation_test`.
    """
    return _test("lin-stivers", x, y, **keywords)


@spelled_out
def kim_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The t3 test of Kim and others.

    [n1·mean(D) + h·(mean(xu) − mean(yu))] / √[n1·var(D) + h²·se2²] is referred to N(0, 1), with h
    the harmonic mean of the numbers of singles.

    The arguments are those of `permutation_test`.
    """
    return _test("kim", x, y, **keywords)


@spelled_out
def derrick_test(
    x: Any, y: Any, *, equal_var: bool = False, **keywords: Unpack[FormulaTest]
) -> Result:
    """The partially overlapping samples t-test of Derrick and others (2017).

    (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·r·sx·sy·n1/(nx·ny)] is referred to a t law whose degrees of
    freedom lie between the paired and the unpaired ones. `equal_var` pools the two variances.
    It also serves when only one arm has singles. The other arguments are those of
    `permutation_test`.
    """
    if equal_var not in (True, False):
        raise InputError(f"equal_var must be True or False, not {equal_var!r}.")
    return _test("derrick-equal-var" if equal_var else "derrick", x, y, **keywords)


@spelled_out
def looney_jones_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The corrected z-test of Looney and Jones (2003).

    (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·n1·sxy/(nx·ny)] is referred to N(0, 1). The test is undefined
    where that variance is negative.

    The arguments are those of `permutation_test`.
    """
    return _test("looney-jones", x, y, **keywords)


@spelled_out
def weighted_z_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The weighted Z-test of Kuan and Huang (2013).

    The normal scores of the paired t-test and of Welch's test are combined with the weights
    √(2·n1) and √(n2 + n3).

    The arguments are those of `permutation_test`.
    """
    return _test("weighted-z", x, y, **keywords)


@spelled_out
def maritz_test(x: Any, y: Any, **keywords: Unpack[MonteCarloTest]) -> Result:
    """The permutation test of Maritz (1995), on x̄ − ȳ.

    A replicate swaps the two slots of each subject, singles included, with probability ½. That
    law is symmetric, so the two-sided p-value is the tail of |x̄ − ȳ|.

    The arguments are those of `permutation_test`.
    """
    return _test("maritz", x, y, **keywords)


@spelled_out
def one_arm_test(
    x: Any, y: Any, *, statistic: str = "wald", **keywords: Unpack[MonteCarloTest]
) -> Result:
    """The bootstrap tests of Amro, Pauly and Ramosaj (2021), for singles in one arm only.

    `statistic` is "wald", "anova" or "mats": a quadratic form in the mean difference of the pairs
    and that between the singles and the other arm. Replicates come from a normal law with the
    data's covariance. The tests are two-sided only. The other arguments are those of
    `permutation_test`.
    """
    return _test(f"one-arm-{one_of('statistic', statistic, FORMS)}", x, y, **keywords)


@spelled_out
def einsporn_habtzghi_test(x: Any, y: Any, **keywords: Unpack[PermutationTest]) -> Result:
    """The permutation test of Einsporn and Habtzghi (2013), which assumes equal variances.

    The statistic is w·mean(D) + (1 − w)·(mean(xu) − mean(yu)), with D the differences, xu and yu
    the singles, w = 1/(1 + 2·n2·n3·(1 − r)/(n1·(n2 + n3))) and r the correlation of the pairs.
    Its replicates are those of `permutation_test`, with w held fixed. A two-sided p-value is twice
    the smaller tail. The interval is by inversion.

    The arguments are those of `permutation_test`.

    References
    ----------
    Einsporn RL, Habtzghi D (2013). Combining paired and two-sample data using a permutation test.
    J Data Sci 11, 767–779. doi:10.6339/JDS.2013.11(4).1164
    """
    return _test("einsporn-habtzghi", x, y, **keywords)
