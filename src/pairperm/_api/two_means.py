"""The tests of two means that most data call for."""

from collections.abc import Callable
from typing import Any, Unpack

from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence
from pairperm._api.edge import as_html, read, run
from pairperm._api.keywords import (
    EquivalenceTest,
    FormulaTest,
    PermutationTest,
    WeightedPermutationTest,
)
from pairperm._errors import one_of
from pairperm._keywords import spelled_out


@spelled_out
def permutation_test(
    x: Any,
    y: Any,
    *,
    statistic: Callable[..., Any] | None = None,
    **keywords: Unpack[WeightedPermutationTest],
) -> Result:
    """The studentized permutation test of Amro and Pauly (2017) for μx − μy = mu.

    The statistic is T = √a·T1 + √(1−a)·T2, with T1 the paired t of the complete pairs and T2
    Welch's t of the singles. A replicate flips the signs of the differences and reassigns the
    singles to the two arms.

    Parameters
    ----------
    x, y
        One row for each subject; NaN, None, pd.NA or a mask marks a missing value. Further axes
        are features. Two pandas objects pair by their labels.
    statistic
        Your own statistic in place of T, which is large when x is above y. A `moment_statistic` is
        the quickest, has exact p-values, and has an interval if it returns an estimate. Any other
        function f(xp, x, y) gets x − mu and y, with the subjects that have a value along the last
        axis and NaN for missing values. It returns one number for each data set, and its p-value
        is sampled. Neither kind has crossed resampling.
    alternative
        "two-sided", "greater" (μx − μy > mu) or "less".
    mu
        The difference under the null hypothesis.
    weight
        The weight a of the pairs: "observations" (2·n1/(n + n1)), "subjects" (n1/n), or a
        number from 0 to 1.
    resampling
        "exact", "monte-carlo", "crossed" (every drawn flip with every drawn reassignment),
        "sequential" (more replicates for small p-values only), or "auto", which is exact where
        that is cheap and else Monte Carlo. A t or z test takes all but "crossed", and is then
        referred to these replicates in place of its own law, which the default None keeps.
    n_resamples
        The replicates to draw, unless the test is exact.
    max_resamples
        A sequential test goes on until 20 replicates are as extreme as T, or up to this number.
    pvalue_rule
        "add-one" counts the data as a replicate, and is never 0. "paper" does not, and implies
        Monte Carlo.
    rng
        A seed or a NumPy Generator. Without one, the result reports the seed that was drawn.
    axis
        The axis of the subjects.
    backend
        "numpy", "jax", "cupy" or "auto". The default is the library of the inputs if that is not
        NumPy, else the environment's PAIRPERM_BACKEND, else NumPy.
    dtype
        "float64" (the default) or "float32", for the computation.

    References
    ----------
    Amro L, Pauly M (2017). Permuting incomplete paired data: a novel exact and asymptotic correct
    randomization test. J Stat Comput Simul 87, 1148–1159. doi:10.1080/00949655.2016.1249871

    Examples
    --------
    >>> x = [0.3, 0.7, 1.1, 0.6, 0.9, 0.2, 0.4, None, None, None]
    >>> y = [0.1, 0.9, 0.9, 0.2, None, None, None, 0.2, 0.1, 0.4]
    >>> permutation_test(x, y, alternative="greater").pvalue
    0.121875
    """
    return run("permutation", x, y, statistic=statistic, **keywords)


@spelled_out
def equivalence_test(
    x: Any,
    y: Any,
    margin: float | tuple[float, float],
    *,
    method: str = "permutation",
    **keywords: Unpack[EquivalenceTest],
) -> EquivalenceResult:
    """Two one-sided tests, to show that μx − μy lies within a margin.

    `margin` is (low, high), or a positive number for (−margin, margin). The p-value is the larger
    of those for "greater" at low and "less" at high. For non-inferiority, make one end infinite.
    `method` names any test of means that has one-sided forms, such as "adaptive" or "mixed-model".
    Data in which few pairs differ, as with rare events, cannot be shifted, and get a warning.
    The other arguments are those of `permutation_test`.

    References
    ----------
    Amro L, Pauly M (2017). Permuting incomplete paired data: a novel exact and asymptotic correct
    randomization test. J Stat Comput Simul 87, 1148–1159. doi:10.1080/00949655.2016.1249871

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(equivalence_test(x, y, margin=1.5).pvalue, 4)
    0.007
    """
    return run_equivalence(*read(method, x, y, **keywords), margin, as_html)


@spelled_out
def adaptive_test(x: Any, y: Any, **keywords: Unpack[PermutationTest]) -> Result:
    """The permutation test, with a statistic that adapts to correlation and skew.

    T = √a·H1 + √(1−a)·H2. Each H is the t of `permutation_test`'s part, turned into nearly a normal
    score and freed of skew by Hall's transformation. The weight a follows the parts' precision.
    The replicates are those of `permutation_test`, so the test is exact where that one is. The
    estimate is the mu at which T = 0, and the interval is by inversion.

    This variant is pairperm's own and has had no peer review; the manual gives its caveats. The
    arguments are those of `permutation_test`.

    References
    ----------
    Amro L, Pauly M (2017). Permuting incomplete paired data: a novel exact and asymptotic correct
    randomization test. J Stat Comput Simul 87, 1148–1159. doi:10.1080/00949655.2016.1249871

    Hall P (1992). On the removal of skewness by transformation. J R Stat Soc B 54, 221–228.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(adaptive_test(x, y).pvalue, 4)
    0.0141
    """
    return run("adaptive", x, y, **keywords)


@spelled_out
def mixed_model_test(
    x: Any, y: Any, *, se: str = "usual", **keywords: Unpack[FormulaTest]
) -> Result:
    """The mixed model for repeated measures: normal, unstructured, REML, with Satterthwaite's df.

    It uses every value, also when only one arm has singles, and its estimate stays right when
    drop-out depends on the value that was seen. The "usual" standard error is that of nlme's gls,
    and is too small under such drop-out; `se="observed"` takes the observed information instead.
    Without singles this is the paired t-test, and without pairs Welch's. `details` has the fitted
    correlation and standard deviations. The other arguments are those of `permutation_test`.

    References
    ----------
    Kenward MG, Molenberghs G (1998). Likelihood based frequentist inference when data are missing
    at random. Stat Sci 13, 236–247.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(mixed_model_test(x, y, se="observed").estimate, 4)
    0.6516
    """
    observed = one_of("se", se, ("usual", "observed")) == "observed"
    return run("mixed-model-observed" if observed else "mixed-model", x, y, **keywords)


@spelled_out
def multiplication_test(
    x: Any, y: Any, *, statistic: str = "mean", **keywords: Unpack[PermutationTest]
) -> Result:
    """The multiplication-combination test, which goes by the weaker of the two parts.

    The pairs and the singles are each permuted alone, and p is the square of the larger p-value.
    A small p does not show an effect in both: with one in the pairs alone, it rejects 0.22 at 0.05.
    `statistic` is "mean" for the two t statistics, or "rank" for those of `rank_test`, which takes
    no mu. There is no estimate. The result's statistic is that of the weaker part, and `details`
    has both. The other arguments are those of `permutation_test`; there is no crossed law.

    References
    ----------
    Amro L, Konietschke F, Pauly M (2019). Multiplication-combination tests for incomplete paired
    data. Stat Med 38, 3243–3255. doi:10.1002/sim.8178

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(multiplication_test(x, y).pvalue, 4)
    0.04
    """
    return run(
        f"multiplication-{one_of('statistic', statistic, ('mean', 'rank'))}", x, y, **keywords
    )
