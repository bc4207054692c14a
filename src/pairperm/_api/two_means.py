"""The tests of two means that most data call for."""

from collections.abc import Callable
from typing import Any, Literal, Unpack

from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence
from pairperm._api.edge import as_html, read, run
from pairperm._api.keywords import (
    EquivalenceTest,
    FormulaTest,
    PermutationTest,
    WeightedPermutationTest,
)
from pairperm._api.shared_text import with_shared_text
from pairperm._errors import one_of
from pairperm._keywords import spelled_out


@with_shared_text
@spelled_out
def permutation_test(
    x: Any,
    y: Any,
    *,
    statistic: Callable[..., Any] | None = None,
    **keywords: Unpack[WeightedPermutationTest],
) -> Result:
    """Test two means of partially paired data with the permutation test of Amro and Pauly.

    The null hypothesis is μx − μy = mu. The statistic is T = √a·T1 + √(1−a)·T2, where T1 is the
    paired t statistic of the complete pairs and T2 is Welch's statistic of the unpaired
    observations. A replicate flips the signs of the differences, and reassigns the unpaired
    observations to x and y. The test assumes that values are missing completely at random (MCAR).

    Parameters
    ----------
    {data}
    statistic : callable, optional
        A statistic of your own in place of T, which must be large when x is above y. A
        `moment_statistic` is the fastest kind. It has exact p-values, and an interval if it returns
        an estimate. Any other function f(xp, x, y) receives x − mu and y, with the subjects that
        have a value along the last axis and NaN for missing values. It returns one number for each
        data set, and its p-value is sampled. Neither kind takes `weight` or crossed resampling.
    {alternative}
    {mu}
    {weight}
    {draws}
    {resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    equivalence_test : Two one-sided tests (TOST) for equivalence or non-inferiority.
    adaptive_test : A permutation test that adapts to correlation and skewness.
    mixed_model_test : The mixed model for repeated measures, which allows for drop-out.
    moment_statistic : The decorator for a fast statistic of your own.

    References
    ----------
    {amro_pauly}

    Examples
    --------
    >>> x = [0.3, 0.7, 1.1, 0.6, 0.9, 0.2, 0.4, None, None, None]
    >>> y = [0.1, 0.9, 0.9, 0.2, None, None, None, 0.2, 0.1, 0.4]
    >>> permutation_test(x, y, alternative="greater").pvalue
    0.121875
    """
    return run("permutation", x, y, statistic=statistic, **keywords)


@with_shared_text
@spelled_out
def equivalence_test(
    x: Any,
    y: Any,
    margin: float | tuple[float, float],
    *,
    method: str = "permutation",
    **keywords: Unpack[EquivalenceTest],
) -> EquivalenceResult:
    """Show that μx − μy lies within a margin, with two one-sided tests (TOST).

    The p-value is the larger of two: that of the alternative "greater" at the lower end of the
    margin, and that of "less" at the upper end. Each test shifts x by its end of the margin. That
    is unsound where few pairs differ, as with rare events, and such data get a warning.

    Parameters
    ----------
    {data}
    margin : float or tuple of float
        The ends (low, high), or a positive number for (−margin, margin). For a test of
        non-inferiority, make one end infinite.
    method : str
        The name of any test of means that has one-sided forms, such as "adaptive" or "mixed-model".
        A t or z test is permuted only if its name ends in "-permuted", or if `resampling` is not
        "auto".
    {weight}
    {draws}
    {resampling}
    {computing}

    Returns
    -------
    EquivalenceResult
        The p-value and the estimate, with the results of the two one-sided tests.

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.
    two_group_test : The comparison of the mean changes of two groups.

    References
    ----------
    {amro_pauly}

    Examples
    --------
    {example_data}
    >>> round(equivalence_test(x, y, margin=1.5).pvalue, 4)
    0.007
    """
    return run_equivalence(*read(method, x, y, **keywords), margin, as_html)


@with_shared_text
@spelled_out
def adaptive_test(x: Any, y: Any, **keywords: Unpack[PermutationTest]) -> Result:
    """Test two means with a permutation statistic that adapts to correlation and skewness.

    The statistic is T = √a·H1 + √(1−a)·H2. H1 comes from the paired t statistic and H2 from Welch's
    statistic of the unpaired observations. Each is turned into an approximately normal score and
    corrected for skewness by Hall's transformation. The weight a follows the precision of the two
    parts. The replicates are those of `permutation_test`, so both tests are exact under the same
    conditions. The estimate is the value of mu at which T = 0, and the interval inverts the test.

    This variant is pairperm's own and has had no peer review. The manual gives its caveats.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.

    References
    ----------
    {amro_pauly}

    Hall P (1992). On the removal of skewness by transformation. J R Stat Soc B 54, 221–228.

    Examples
    --------
    {example_data}
    >>> round(adaptive_test(x, y).pvalue, 4)
    0.0141
    """
    return run("adaptive", x, y, **keywords)


@with_shared_text
@spelled_out
def mixed_model_test(
    x: Any, y: Any, *, se: Literal["usual", "observed"] = "usual", **keywords: Unpack[FormulaTest]
) -> Result:
    """Test two means with the mixed model for repeated measures (MMRM).

    The model is bivariate normal with an unstructured covariance matrix. It is fitted by REML, and
    the test uses Satterthwaite's degrees of freedom. It uses every value of x and y, and its
    estimate remains valid when values are missing at random (MAR), as when drop-out depends on the
    value that was observed. Without unpaired observations it is the paired t-test, and without
    pairs it is Welch's test. The result's ``details`` has the fitted correlation and standard
    deviations.

    Parameters
    ----------
    {data}
    se : {"usual", "observed"}
        The "usual" standard error is that of ``gls`` in R's nlme, and is too small when drop-out
        depends on the observed value. "observed" uses the observed information matrix instead.
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    two_group_test : The comparison of the mean changes of two groups.
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Kenward MG, Molenberghs G (1998). Likelihood based frequentist inference when data are missing
    at random. Stat Sci 13, 236–247.

    Examples
    --------
    {example_data}
    >>> round(mixed_model_test(x, y, se="observed").estimate, 4)
    0.6516
    """
    observed = one_of("se", se, ("usual", "observed")) == "observed"
    return run("mixed-model-observed" if observed else "mixed-model", x, y, **keywords)


@with_shared_text
@spelled_out
def multiplication_test(
    x: Any,
    y: Any,
    *,
    statistic: Literal["mean", "rank"] = "mean",
    **keywords: Unpack[PermutationTest],
) -> Result:
    """Test with the multiplication-combination test of Amro, Konietschke and Pauly (2019).

    The pairs and the unpaired observations are permuted separately, and the p-value is the square
    of the larger of their two p-values. A small p-value does not show an effect in both parts: with
    a large effect in the pairs alone, the test rejects 22% of the time at the level 0.05.

    The test has no estimate and no interval. The result's statistic is that of the part with the
    larger p-value, and ``details`` has both parts.

    Parameters
    ----------
    {data}
    statistic : {"mean", "rank"}
        "mean" uses the paired t statistic and Welch's statistic. "rank" uses the statistic of
        `rank_test` in each part, and takes no `mu`.
    {alternative}
    {mu}
    {draws}
    {resampling_without_crossed}
    {computing}

    {result}

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.
    rank_test : The rank test for ordinal data or data with outliers.

    References
    ----------
    Amro L, Konietschke F, Pauly M (2019). Multiplication-combination tests for incomplete paired
    data. Stat Med 38, 3243–3255. doi:10.1002/sim.8178

    Examples
    --------
    {example_data}
    >>> round(multiplication_test(x, y).pvalue, 4)
    0.04
    """
    return run(
        f"multiplication-{one_of('statistic', statistic, ('mean', 'rank'))}", x, y, **keywords
    )
