"""Further tests of two means, for comparisons and to reproduce published work."""

from typing import Any, Unpack

from pairperm._analysis.results.objects import Result
from pairperm._api.edge import run
from pairperm._api.keywords import (
    FormulaTest,
    MonteCarloTest,
    PermutationTest,
    WeightedFormulaTest,
)
from pairperm._errors import InputError, one_of
from pairperm._keywords import spelled_out
from pairperm._methods.one_arm import FORMS


@spelled_out
def asymptotic_test(x: Any, y: Any, **keywords: Unpack[WeightedFormulaTest]) -> Result:
    """The statistic T of `permutation_test`, referred to N(0, 1). Liberal in small samples.

    The arguments are those of `permutation_test`.

    References
    ----------
    Amro L, Pauly M (2017). Permuting incomplete paired data: a novel exact and asymptotic correct
    randomization test. J Stat Comput Simul 87, 1148–1159. doi:10.1080/00949655.2016.1249871

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(asymptotic_test(x, y).statistic, 4)
    4.0688
    """
    return run("asymptotic", x, y, **keywords)


@spelled_out
def lin_stivers_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The test of Lin and Stivers, which assumes equal variances.

    (x̄ − ȳ) / √[(1/nx + 1/ny − 2·n1·r/(nx·ny))·(Q1 + Q2)/(n − 2)] is referred to t with n − 4
    degrees of freedom. Q1 and Q2 are the sums of squares of all x and of the y singles.

    The arguments are those of `permutation_test`.

    References
    ----------
    Lin PE, Stivers LE (1974). On difference of means with incomplete data. Biometrika 61, 325–334.
    doi:10.1093/biomet/61.2.325

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(lin_stivers_test(x, y).pvalue, 4)
    0.0069
    """
    return run("lin-stivers", x, y, **keywords)


@spelled_out
def kim_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The t3 test of Kim and others.

    [n1·mean(D) + h·(mean(xu) − mean(yu))] / √[n1·var(D) + h²·se2²] is referred to N(0, 1), with h
    the harmonic mean of the numbers of singles.

    The arguments are those of `permutation_test`.

    References
    ----------
    Kim BS et al. (2005). Statistical methods of translating microarray data into clinically
    relevant diagnostic information in colorectal cancer. Bioinformatics 21, 517–528.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(kim_test(x, y).pvalue, 4)
    0.0005
    """
    return run("kim", x, y, **keywords)


@spelled_out
def derrick_test(
    x: Any, y: Any, *, equal_var: bool = False, **keywords: Unpack[FormulaTest]
) -> Result:
    """The partially overlapping samples t-test of Derrick and others (2017).

    (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·r·sx·sy·n1/(nx·ny)] is referred to a t law whose degrees of
    freedom lie between the paired and the unpaired ones. `equal_var` pools the two variances.
    It also serves when only one arm has singles. The other arguments are those of
    `permutation_test`.

    References
    ----------
    Derrick B, Russ B, Toher D, White P (2017). Test statistics for the comparison of means for two
    samples that include both paired and independent observations. J Mod Appl Stat Methods 16,
    137–157. doi:10.22237/jmasm/1493597280

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(derrick_test(x, y).pvalue, 4)
    0.0053
    """
    if equal_var not in (True, False):
        raise InputError(f"equal_var must be True or False, not {equal_var!r}.")
    return run("derrick-equal-var" if equal_var else "derrick", x, y, **keywords)


@spelled_out
def looney_jones_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The corrected z-test of Looney and Jones (2003).

    (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·n1·sxy/(nx·ny)] is referred to N(0, 1). The test is undefined
    where that variance is negative.

    The arguments are those of `permutation_test`.

    References
    ----------
    Looney SW, Jones PW (2003). A method for comparing two normal means using combined samples of
    correlated and uncorrelated data. Stat Med 22, 1601–1610.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(looney_jones_test(x, y).pvalue, 4)
    0.0002
    """
    return run("looney-jones", x, y, **keywords)


@spelled_out
def weighted_z_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The weighted Z-test of Kuan and Huang (2013).

    The normal scores of the paired t-test and of Welch's test are combined with the weights
    √(2·n1) and √(n2 + n3).

    The arguments are those of `permutation_test`.

    References
    ----------
    Kuan PF, Huang B (2013). A simple and robust method for partially matched samples using the
    p-values pooling approach. Stat Med 32, 3247–3259. doi:10.1002/sim.5758

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(weighted_z_test(x, y).pvalue, 4)
    0.0045
    """
    return run("weighted-z", x, y, **keywords)


@spelled_out
def maritz_test(x: Any, y: Any, **keywords: Unpack[MonteCarloTest]) -> Result:
    """The permutation test of Maritz (1995), on x̄ − ȳ.

    A replicate swaps the two slots of each subject, singles included, with probability ½. That
    law is symmetric, so the two-sided p-value is the tail of |x̄ − ȳ|.

    The arguments are those of `permutation_test`.

    References
    ----------
    Maritz JS (1995). A permutation paired test allowing for missing values. Aust J Stat 37,
    153–159. doi:10.1111/j.1467-842x.1995.tb00649.x

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(maritz_test(x, y, rng=1).pvalue, 4)
    0.0039
    """
    return run("maritz", x, y, **keywords)


@spelled_out
def one_arm_test(
    x: Any, y: Any, *, statistic: str = "wald", **keywords: Unpack[MonteCarloTest]
) -> Result:
    """The bootstrap tests of Amro, Pauly and Ramosaj (2021), for singles in one arm only.

    `statistic` is "wald", "anova" or "mats": a quadratic form in the mean difference of the pairs
    and that between the singles and the other arm. Replicates come from a normal law with the
    data's covariance. The tests are two-sided only. The other arguments are those of
    `permutation_test`.

    References
    ----------
    Amro L, Pauly M, Ramosaj B (2021). Asymptotic-based bootstrap approach for matched pairs with
    missingness in a single arm. Biom J 63, 1389–1405.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(one_arm_test(x[:9], y[:9], rng=1).pvalue, 4)
    0.0391
    """
    return run(f"one-arm-{one_of('statistic', statistic, FORMS)}", x, y, **keywords)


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

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(einsporn_habtzghi_test(x, y).pvalue, 4)
    0.0141
    """
    return run("einsporn-habtzghi", x, y, **keywords)


@spelled_out
def ekbohm_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Ekbohm's test, which assumes equal variances.

    The generalised least squares estimate, at the pairs' correlation and a pooled variance, is
    referred to t with n1 degrees of freedom.

    The arguments are those of `permutation_test`.

    References
    ----------
    Ekbohm G (1976). On comparing means in the paired case with incomplete data on both responses.
    Biometrika 63, 299–304. doi:10.1093/biomet/63.2.299

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(ekbohm_test(x, y).pvalue, 4)
    0.0021
    """
    return run("ekbohm", x, y, **keywords)


@spelled_out
def bhoj_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """Bhoj's Z test of 1989, which assumes equal variances.

    The paired t and the singles' pooled t become normal deviates U1 and U2, and
    (U1 + L·U2)/√(1 + L²) is referred to N(0, 1), with L² = 2·n2·n3·(1 − r)/(n1·(n2 + n3)).

    The arguments are those of `permutation_test`.

    References
    ----------
    Bhoj DS (1989). On comparing correlated means in the presence of incomplete data. Biom J 31,
    279–288.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(bhoj_test(x, y).pvalue, 4)
    0.0089
    """
    return run("bhoj", x, y, **keywords)


@spelled_out
def samawi_vogel_test(x: Any, y: Any, **keywords: Unpack[FormulaTest]) -> Result:
    """The test of Samawi and Vogel, which gives the pairs and the singles equal weight.

    (mean(D) + mean(xu) − mean(yu)) / √(se1² + se2²) is referred to t with Satterthwaite's degrees
    of freedom. The estimate is half the numerator. No other implementation has confirmed it.

    The arguments are those of `permutation_test`.

    References
    ----------
    Samawi HM, Vogel R (2014). Notes on two sample tests for partially correlated (paired) data. J
    Appl Stat 41, 109–117.

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(samawi_vogel_test(x, y).pvalue, 4)
    0.0475
    """
    return run("samawi-vogel", x, y, **keywords)
