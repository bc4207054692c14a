"""Further tests of two means, for comparisons and to reproduce published work."""

from typing import Any, Literal, Unpack

from pairperm._analysis.results.objects import Result
from pairperm._api.edge import run
from pairperm._api.keywords import (
    FormulaTest,
    MonteCarloTest,
    PermutationTest,
    WeightedFormulaTest,
)
from pairperm._api.shared_text import with_shared_text
from pairperm._errors import InputError, one_of
from pairperm._keywords import spelled_out
from pairperm._methods.one_arm import FORMS


@with_shared_text
@spelled_out
def asymptotic_test(x: Any, y: Any, **keywords: Unpack[WeightedFormulaTest]) -> Result:
    """Test two means by referring the statistic of Amro and Pauly to N(0, 1).

    The statistic is T of `permutation_test`. This test is liberal in small samples.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {weight}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    {amro_pauly}

    Examples
    --------
    {example_data}
    >>> round(asymptotic_test(x, y).statistic, 4)
    4.0688
    """
    return run("asymptotic", x, y, **keywords)


@with_shared_text
@spelled_out
def lin_stivers_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the test of Lin and Stivers (1974), which assumes equal variances.

    The statistic (x̄ − ȳ) / √[(1/nx + 1/ny − 2·n1·r/(nx·ny))·(Q1 + Q2)/(n − 2)] is referred to the t
    distribution with n − 4 degrees of freedom. There are n subjects, of whom n1 are complete pairs
    with the correlation r. Q1 and Q2 are the centred sums of squares of all x and of the unpaired
    values of y.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Lin PE, Stivers LE (1974). On difference of means with incomplete data. Biometrika 61, 325–334.
    doi:10.1093/biomet/61.2.325

    Examples
    --------
    {example_data}
    >>> round(lin_stivers_test(x, y).pvalue, 4)
    0.0069
    """
    return run("lin-stivers", x, y, **keywords)


@with_shared_text
@spelled_out
def kim_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the t3 test of Kim and others (2005).

    The statistic [n1·mean(D) + h·(mean(xu) − mean(yu))] / √[n1·var(D) + h²·se2²] is referred to
    N(0, 1). D holds the differences of the n1 pairs, and xu and yu are the unpaired observations.
    h is the harmonic mean of their two sizes, and se2 is Welch's standard error for them.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    weighted_z_test : A weighted combination of the paired and the unpaired test.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Kim BS et al. (2005). Statistical methods of translating microarray data into clinically
    relevant diagnostic information in colorectal cancer. Bioinformatics 21, 517–528.

    Examples
    --------
    {example_data}
    >>> round(kim_test(x, y).pvalue, 4)
    0.0005
    """
    return run("kim", x, y, **keywords)


@with_shared_text
@spelled_out
def derrick_test(
    x: Any, y: Any, *, equal_var: bool = False, **keywords: Unpack[FormulaTest]
) -> Result:
    """Test two means with the t-test for partially overlapping samples of Derrick and others.

    The statistic (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·r·sx·sy·n1/(nx·ny)] is referred to a t
    distribution whose degrees of freedom lie between those of the paired and the unpaired test. r
    is the correlation of the n1 complete pairs. The test also applies when only x or only y has
    unpaired observations.

    Parameters
    ----------
    {data}
    equal_var : bool
        If true, the variances of x and y are taken to be equal, and are pooled.
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    mixed_model_test : The mixed model for repeated measures, which allows for drop-out.
    looney_jones_test : A similar statistic that is referred to the normal distribution.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Derrick B, Russ B, Toher D, White P (2017). Test statistics for the comparison of means for two
    samples that include both paired and independent observations. J Mod Appl Stat Methods 16,
    137–157. doi:10.22237/jmasm/1493597280

    Examples
    --------
    {example_data}
    >>> round(derrick_test(x, y).pvalue, 4)
    0.0053
    """
    if equal_var not in (True, False):
        raise InputError(f"equal_var must be True or False, not {equal_var!r}.")
    return run("derrick-equal-var" if equal_var else "derrick", x, y, **keywords)


@with_shared_text
@spelled_out
def looney_jones_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the corrected z-test of Looney and Jones (2003).

    The statistic (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·n1·sxy/(nx·ny)] is referred to N(0, 1), where sxy
    is the covariance of the n1 complete pairs. The test is undefined where the variance under the
    root is negative.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Looney SW, Jones PW (2003). A method for comparing two normal means using combined samples of
    correlated and uncorrelated data. Stat Med 22, 1601–1610.

    Examples
    --------
    {example_data}
    >>> round(looney_jones_test(x, y).pvalue, 4)
    0.0002
    """
    return run("looney-jones", x, y, **keywords)


@with_shared_text
@spelled_out
def weighted_z_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the weighted Z-test of Kuan and Huang (2013).

    The paired t-test of the n1 pairs and Welch's test of the n2 + n3 unpaired observations each
    give a normal score. The two scores are combined with the weights √(2·n1) and √(n2 + n3).

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.
    adaptive_test : A permutation test that adapts to correlation and skewness.

    References
    ----------
    Kuan PF, Huang B (2013). A simple and robust method for partially matched samples using the
    p-values pooling approach. Stat Med 32, 3247–3259. doi:10.1002/sim.5758

    Examples
    --------
    {example_data}
    >>> round(weighted_z_test(x, y).pvalue, 4)
    0.0045
    """
    return run("weighted-z", x, y, **keywords)


@with_shared_text
@spelled_out
def maritz_test(x: Any, y: Any, **keywords: Unpack[MonteCarloTest]) -> Result:
    """Test two means with the permutation test of Maritz (1995), whose statistic is x̄ − ȳ.

    A replicate exchanges x and y within each subject with probability ½, also where one of the two
    is missing. The permutation distribution is symmetric, so the two-sided p-value is the upper
    tail of the absolute difference. The test assumes that x and y are missing equally often.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {computing}

    {result}

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Maritz JS (1995). A permutation paired test allowing for missing values. Aust J Stat 37,
    153–159. doi:10.1111/j.1467-842x.1995.tb00649.x

    Examples
    --------
    {example_data}
    >>> round(maritz_test(x, y, rng=1).pvalue, 4)
    0.0039
    """
    return run("maritz", x, y, **keywords)


@with_shared_text
@spelled_out
def one_arm_test(
    x: Any,
    y: Any,
    *,
    statistic: Literal["wald", "anova", "mats"] = "wald",
    **keywords: Unpack[MonteCarloTest],
) -> Result:
    """Test two means with a bootstrap test for data in which only x or only y has missing values.

    These are the tests of Amro, Pauly and Ramosaj (2021), whose word for x or y is "arm". The
    statistic is a quadratic form in two mean differences: that of the pairs, and that between the
    unpaired observations and the other measurement. Replicates are drawn from a normal distribution
    with the estimated covariance matrix. The tests have no interval, and `alternative` must be
    "two-sided".

    Parameters
    ----------
    {data}
    statistic : {"wald", "anova", "mats"}
        The Wald-type, the ANOVA-type or the modified ANOVA-type statistic.
    {alternative}
    {mu}
    {draws}
    {computing}

    {result}

    {errors}

    See Also
    --------
    mixed_model_test : The mixed model for repeated measures, which allows for drop-out.
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.

    References
    ----------
    Amro L, Pauly M, Ramosaj B (2021). Asymptotic-based bootstrap approach for matched pairs with
    missingness in a single arm. Biom J 63, 1389–1405.

    Examples
    --------
    {example_data}
    >>> round(one_arm_test(x[:9], y[:9], rng=1).pvalue, 4)
    0.0391
    """
    return run(f"one-arm-{one_of('statistic', statistic, FORMS)}", x, y, **keywords)


@with_shared_text
@spelled_out
def einsporn_habtzghi_test(x: Any, y: Any, **keywords: Unpack[PermutationTest]) -> Result:
    """Test two means with the permutation test of Einsporn and Habtzghi (2013).

    The test assumes equal variances. Its statistic is w·mean(D) + (1 − w)·(mean(xu) − mean(yu)). D
    holds the differences of the n1 pairs, and xu and yu are the n2 and n3 unpaired observations.
    The weight is w = 1/(1 + 2·n2·n3·(1 − r)/(n1·(n2 + n3))), with r the correlation of the pairs.

    The replicates are those of `permutation_test`, with w held fixed. A two-sided p-value is twice
    the smaller tail, and the interval inverts the test.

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
    adaptive_test : A permutation test that adapts to correlation and skewness.

    References
    ----------
    Einsporn RL, Habtzghi D (2013). Combining paired and two-sample data using a permutation test.
    J Data Sci 11, 767–779. doi:10.6339/JDS.2013.11(4).1164

    Examples
    --------
    {example_data}
    >>> round(einsporn_habtzghi_test(x, y).pvalue, 4)
    0.0141
    """
    return run("einsporn-habtzghi", x, y, **keywords)


@with_shared_text
@spelled_out
def ekbohm_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the test of Ekbohm (1976), which assumes equal variances.

    The estimate is that of generalised least squares, given the correlation of the n1 complete
    pairs and a pooled variance. Its t statistic has n1 degrees of freedom.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    mixed_model_test : The mixed model for repeated measures, which allows for drop-out.
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.

    References
    ----------
    Ekbohm G (1976). On comparing means in the paired case with incomplete data on both responses.
    Biometrika 63, 299–304. doi:10.1093/biomet/63.2.299

    Examples
    --------
    {example_data}
    >>> round(ekbohm_test(x, y).pvalue, 4)
    0.0021
    """
    return run("ekbohm", x, y, **keywords)


@with_shared_text
@spelled_out
def bhoj_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the Z test of Bhoj (1989), which assumes equal variances.

    The paired t statistic and the pooled t statistic of the unpaired observations are turned into
    normal deviates U1 and U2. The statistic (U1 + L·U2)/√(1 + L²) is referred to N(0, 1). Here
    L² = 2·n2·n3·(1 − r)/(n1·(n2 + n3)), for n1 pairs with the correlation r and n2 and n3 unpaired
    observations of x and y.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    weighted_z_test : A weighted combination of the paired and the unpaired test.
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.

    References
    ----------
    Bhoj DS (1989). On comparing correlated means in the presence of incomplete data. Biom J 31,
    279–288.

    Examples
    --------
    {example_data}
    >>> round(bhoj_test(x, y).pvalue, 4)
    0.0089
    """
    return run("bhoj", x, y, **keywords)


@with_shared_text
@spelled_out
def samawi_vogel_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Test two means with the test of Samawi and Vogel (2014).

    The pairs and the unpaired observations get equal weight. The statistic
    (mean(D) + mean(xu) − mean(yu)) / √(se1² + se2²) is referred to a t distribution with
    Satterthwaite's degrees of freedom. D holds the differences, xu and yu are the unpaired
    observations, and se1 and se2 are the standard errors of the two parts. The estimate is half the
    numerator. No other implementation has confirmed these results.

    Parameters
    ----------
    {data}
    {alternative}
    {mu}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    derrick_test : The t-test for partially overlapping samples, which allows for unequal variances.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Samawi HM, Vogel R (2014). Notes on two sample tests for partially correlated (paired) data. J
    Appl Stat 41, 109–117.

    Examples
    --------
    {example_data}
    >>> round(samawi_vogel_test(x, y).pvalue, 4)
    0.0475
    """
    return run("samawi-vogel", x, y, **keywords)
