"""Comparisons by ranks, by proportions, and in standard deviations."""

from typing import Any, Unpack

from pairperm._analysis.inference.effect_size import EffectSize, measure_effect
from pairperm._analysis.results.objects import Result
from pairperm._api.edge import run
from pairperm._api.keywords import (
    Computing,
    TestOfNoDifference,
)
from pairperm._backends import backend_for, float_type
from pairperm._frames.pairing import read_arrays
from pairperm._keywords import spelled_out


@spelled_out
def rank_test(x: Any, y: Any, **keywords: Unpack[TestOfNoDifference]) -> Result:
    """The rank test of the relative effect θ = P(x > y) + ½·P(x = y), for ordinal data or outliers.

    θ compares an x with the y of another subject, and is ½ under the null hypothesis. The estimate
    and the interval are for θ. The statistic is referred to a t law with Satterthwaite's degrees
    of freedom. That law is liberal for few or heavily tied values: use `resampling="auto"`. Where
    the variance is zero, the p-value is always that of the permutations. The arguments are those of
    `permutation_test`.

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


@spelled_out
def proportions_test(x: Any, y: Any, **keywords: Unpack[TestOfNoDifference]) -> Result:
    """The z8 test of two proportions, for values of 1 and 0, true and false, or yes and no.

    (x̄ − ȳ) / √[P(1−P)·(1/nx + 1/ny − 2·r·n1/(nx·ny))] is referred to N(0, 1), with P the mean of
    all values. In small samples it can be liberal or conservative: `resampling="exact"` is right at
    any size, and without singles is McNemar's exact test. The arguments are those of
    `permutation_test`.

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


@spelled_out
def effect_size(x: Any, y: Any, **keywords: Unpack[Computing]) -> EffectSize:
    """The standardised mean difference d = (x̄ − ȳ)/√[(sx² + sy²)/2], from all values.

    Its standard error extends Bonett's to incomplete pairs. The interval can cover too rarely for
    a large effect in skewed data. The arguments are those of `permutation_test`.

    References
    ----------
    Bonett DG (2008). Confidence intervals for standardized linear contrasts of means. Psychol
    Methods 13, 99–109. doi:10.1037/1082-989X.13.2.99

    Examples
    --------
    >>> x = [5.1, 6.3, 4.8, 7.0, 5.9, 6.6, 6.1, 7.4, 5.5, None, None, None]
    >>> y = [4.6, 5.4, 4.9, 5.8, 5.2, 6.0, None, None, None, 4.4, 5.6, 5.0]
    >>> round(effect_size(x, y).estimate, 4)
    1.2103
    """
    backend, dtype = backend_for(keywords["backend"], x, y), keywords["dtype"]
    precision = "float64" if dtype is None else float_type(dtype)
    return measure_effect(read_arrays(x, y, keywords["axis"]), backend, precision)
