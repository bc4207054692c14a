"""The tests. Each checks its input at this edge and hands over to the inference layer."""

from typing import Any

from pairperm._analysis.observations import Observations
from pairperm._analysis.options import Options, check_options
from pairperm._analysis.results import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence, run_test
from pairperm._backends import get_backend, library_of
from pairperm._errors import InputError, one_of
from pairperm._frames.pairing import read_arrays
from pairperm._methods.one_arm import FORMS


def _read(
    method: str, x: Any, y: Any, axis: Any, backend: str | None, dtype: Any, **keywords: Any
) -> tuple[Observations, Options]:
    chosen = get_backend(backend, library_of(x), library_of(y))
    options = check_options(method, chosen, dtype=dtype, **keywords)
    return read_arrays(x, y, axis), options


def permutation_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    weight: str | float = "observations",
    resampling: str = "auto",
    n_resamples: int = 9999,
    pvalue_rule: str = "add-one",
    rng: Any = None,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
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
    return run_test(
        *_read(
            "permutation",
            x,
            y,
            axis,
            backend,
            dtype,
            alternative=alternative,
            weight=weight,
            resampling=resampling,
            n_resamples=n_resamples,
            pvalue_rule=pvalue_rule,
            rng=rng,
        ),
        mu,
    )


def equivalence_test(
    x: Any,
    y: Any,
    margin: float | tuple[float, float],
    *,
    weight: str | float = "observations",
    resampling: str = "auto",
    n_resamples: int = 9999,
    pvalue_rule: str = "add-one",
    rng: Any = None,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> EquivalenceResult:
    """Two one-sided permutation tests, to show that μx − μy lies within a margin.

    `margin` is (low, high), or a positive number for (−margin, margin). The p-value is the larger
    of those for "greater" at low and "less" at high. The other arguments are those of
    `permutation_test`.
    """
    read = _read(
        "permutation",
        x,
        y,
        axis,
        backend,
        dtype,
        weight=weight,
        resampling=resampling,
        n_resamples=n_resamples,
        pvalue_rule=pvalue_rule,
        rng=rng,
    )
    return run_equivalence(*read, margin)


def asymptotic_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    weight: str | float = "observations",
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The statistic T of `permutation_test`, referred to N(0, 1). Liberal in small samples.

    The arguments are those of `permutation_test`.
    """
    return run_test(
        *_read("asymptotic", x, y, axis, backend, dtype, alternative=alternative, weight=weight), mu
    )


def lin_stivers_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The test of Lin and Stivers, which assumes equal variances.

    (x̄ − ȳ) / √[(1/nx + 1/ny − 2·n1·r/(nx·ny))·(Q1 + Q2)/(n − 2)] is referred to t with n − 4
    degrees of freedom. Q1 and Q2 are the sums of squares of all x and of the y singles.

    The arguments are those of `permutation_test`.
    """
    return run_test(*_read("lin-stivers", x, y, axis, backend, dtype, alternative=alternative), mu)


def kim_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The t3 test of Kim and others.

    [n1·mean(D) + h·(mean(xu) − mean(yu))] / √[n1·var(D) + h²·se2²] is referred to N(0, 1), with h
    the harmonic mean of the numbers of singles.

    The arguments are those of `permutation_test`.
    """
    return run_test(*_read("kim", x, y, axis, backend, dtype, alternative=alternative), mu)


def derrick_test(
    x: Any,
    y: Any,
    *,
    equal_var: bool = False,
    alternative: str = "two-sided",
    mu: float = 0.0,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The partially overlapping samples t-test of Derrick and others (2017).

    (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·r·sx·sy·n1/(nx·ny)] is referred to a t law whose degrees of
    freedom lie between the paired and the unpaired ones. `equal_var` pools the two variances.
    It also serves when only one arm has singles. The other arguments are those of
    `permutation_test`.
    """
    if equal_var not in (True, False):
        raise InputError(f"equal_var must be True or False, not {equal_var!r}.")
    method = "derrick-equal-var" if equal_var else "derrick"
    return run_test(*_read(method, x, y, axis, backend, dtype, alternative=alternative), mu)


def looney_jones_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The corrected z-test of Looney and Jones (2003).

    (x̄ − ȳ) / √[sx²/nx + sy²/ny − 2·n1·sxy/(nx·ny)] is referred to N(0, 1). The test is undefined
    where that variance is negative.

    The arguments are those of `permutation_test`.
    """
    return run_test(*_read("looney-jones", x, y, axis, backend, dtype, alternative=alternative), mu)


def weighted_z_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The weighted Z-test of Kuan and Huang (2013).

    The normal scores of the paired t-test and of Welch's test are combined with the weights
    √(2·n1) and √(n2 + n3).

    The arguments are those of `permutation_test`.
    """
    return run_test(*_read("weighted-z", x, y, axis, backend, dtype, alternative=alternative), mu)


def maritz_test(
    x: Any,
    y: Any,
    *,
    alternative: str = "two-sided",
    mu: float = 0.0,
    n_resamples: int = 9999,
    rng: Any = None,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The permutation test of Maritz (1995), on x̄ − ȳ.

    A replicate swaps the two slots of each subject, singles included, with probability ½. That
    law is symmetric, so the two-sided p-value is the tail of |x̄ − ȳ|.

    The arguments are those of `permutation_test`.
    """
    return run_test(
        *_read(
            "maritz",
            x,
            y,
            axis,
            backend,
            dtype,
            alternative=alternative,
            n_resamples=n_resamples,
            rng=rng,
        ),
        mu,
    )


def one_arm_test(
    x: Any,
    y: Any,
    *,
    statistic: str = "wald",
    alternative: str = "two-sided",
    mu: float = 0.0,
    n_resamples: int = 9999,
    rng: Any = None,
    axis: int = 0,
    backend: str | None = None,
    dtype: Any = None,
) -> Result:
    """The bootstrap tests of Amro, Pauly and Ramosaj (2021), for singles in one arm only.

    `statistic` is "wald", "anova" or "mats": a quadratic form in the mean difference of the pairs
    and that between the singles and the other arm. Replicates come from a normal law with the
    data's covariance. The tests are two-sided only. The other arguments are those of
    `permutation_test`.
    """
    method = f"one-arm-{one_of('statistic', statistic, FORMS)}"
    return run_test(
        *_read(
            method,
            x,
            y,
            axis,
            backend,
            dtype,
            alternative=alternative,
            n_resamples=n_resamples,
            rng=rng,
        ),
        mu,
    )
