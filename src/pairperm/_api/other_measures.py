"""Comparisons by ranks, by proportions, and in standard deviations."""

from typing import Any, Unpack

from pairperm._analysis.inference.effect_size import EffectSize, measure_effect
from pairperm._analysis.results.objects import Result
from pairperm._api.edge import run
from pairperm._api.keywords import (
    Computing,
    TestOfNoDifference,
)
from pairperm._api.shared_text import with_shared_text
from pairperm._backends import backend_for, float_type
from pairperm._frames.pairing import read_arrays
from pairperm._keywords import spelled_out


@with_shared_text
@spelled_out
def rank_test(x: Any, y: Any, **keywords: Unpack[TestOfNoDifference]) -> Result:
    """Test the relative effect θ = P(x > y) + ½·P(x = y) of partially paired data with ranks.

    This test suits ordinal data and data with outliers. θ compares the x of one subject with the y
    of another, and is ½ under the null hypothesis. The estimate and the interval are for θ.

    The statistic is referred to a t distribution with Satterthwaite's degrees of freedom. That is
    liberal for few or heavily tied values, for which ``resampling="auto"`` is the remedy. Where the
    estimated variance is zero, the p-value always comes from the permutation distribution.

    Parameters
    ----------
    {data}
    {alternative}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.
    proportions_test : The test of two proportions.

    References
    ----------
    Konietschke F, Harrar SW, Lange K, Brunner E (2012). Ranking procedures for matched pairs with
    missing data: asymptotic theory and a small sample approximation. Comput Stat Data Anal 56,
    1090–1102.

    Examples
    --------
    >>> rank_test([4, 6, 7, 8], [1, 2, 3, 5], resampling="exact").pvalue
    0.125
    """
    return run("relative-effect", x, y, **keywords)


@with_shared_text
@spelled_out
def proportions_test(x: Any, y: Any, **keywords: Unpack[TestOfNoDifference]) -> Result:
    """Test two proportions of partially paired data with the z8 test of Derrick and others.

    The values may be 1 and 0, true and false, or yes and no. The statistic
    (x̄ − ȳ) / √[P(1−P)·(1/nx + 1/ny − 2·r·n1/(nx·ny))] is referred to N(0, 1). P is the mean of all
    values, and r is the correlation of the n1 complete pairs.

    In small samples the test can be liberal or conservative. With ``resampling="exact"`` it is
    valid at any size, and without unpaired observations it is then McNemar's exact test.

    Parameters
    ----------
    {data}
    {alternative}
    {draws}
    {optional_resampling}
    {computing}

    {result}

    {errors}

    See Also
    --------
    rank_test : The rank test for ordinal data or data with outliers.
    permutation_test : The studentized permutation test of Amro and Pauly.

    References
    ----------
    Derrick B, Dobson-Mckittrick A, Toher D, White P (2015). Test statistics for comparing two
    proportions with partially overlapping samples. J Appl Quant Methods 10(3).

    Examples
    --------
    >>> proportions_test(["yes", "yes", "no", "yes"], ["no", "yes", "no", None]).estimate
    0.41666...
    """
    return run("derrick-proportions", x, y, **keywords)


@with_shared_text
@spelled_out
def effect_size(x: Any, y: Any, **keywords: Unpack[Computing]) -> EffectSize:
    """Estimate the standardised mean difference d = (x̄ − ȳ)/√[(sx² + sy²)/2] from all values.

    The standard error extends Bonett's to incomplete pairs. For a large effect in skewed data, the
    interval can cover the true value too rarely.

    Parameters
    ----------
    {data}
    {computing}

    Returns
    -------
    EffectSize
        The estimate, its bias-corrected form, its standard error and its confidence interval.

    {errors}

    See Also
    --------
    permutation_test : The studentized permutation test of Amro and Pauly.
    rank_test : The rank test for ordinal data or data with outliers.

    References
    ----------
    Bonett DG (2008). Confidence intervals for standardized linear contrasts of means. Psychol
    Methods 13, 99–109. doi:10.1037/1082-989X.13.2.99

    Examples
    --------
    {example_data}
    >>> round(effect_size(x, y).estimate, 4)
    1.2103
    """
    backend, dtype = backend_for(keywords["backend"], x, y), float_type(keywords["dtype"])
    return measure_effect(read_arrays(x, y, keywords["axis"]), backend, dtype)
