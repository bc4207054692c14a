"""The test of two groups."""

from typing import Any, Literal, Unpack, overload

from pairperm._analysis.inputs.options import check_group_options
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence, run_test
from pairperm._api.edge import as_html
from pairperm._api.keywords import FormulaTest
from pairperm._api.shared_text import with_shared_text
from pairperm._errors import InputError
from pairperm._frames.groups import with_groups
from pairperm._frames.pairing import read_subjects
from pairperm._keywords import spelled_out


@overload
def two_group_test(
    x: Any,
    y: Any,
    group: Any,
    *,
    reference: Any = None,
    baseline: Literal["x", "y"] | None = None,
    margin: None = None,
    **keywords: Unpack[FormulaTest],
) -> Result: ...
@overload
def two_group_test(
    x: Any,
    y: Any,
    group: Any,
    *,
    reference: Any = None,
    baseline: Literal["x", "y"] | None = None,
    margin: float | tuple[float, float],
    **keywords: Unpack[FormulaTest],
) -> EquivalenceResult: ...
@with_shared_text
@spelled_out
def two_group_test(
    x: Any,
    y: Any,
    group: Any,
    *,
    reference: Any = None,
    baseline: Literal["x", "y"] | None = None,
    margin: float | tuple[float, float] | None = None,
    **keywords: Unpack[FormulaTest],
) -> Result | EquivalenceResult:
    """Test whether two groups differ in their mean change, as in a trial with drop-out.

    The estimate is μx − μy in one group minus μx − μy in the reference group. A mixed model for
    repeated measures (MMRM) is fitted in each group. The test therefore uses all values of x and y,
    and the groups may differ in variance, correlation and drop-out. It does not allow for drop-out
    that depends on a third visit. Without missing values it is Welch's test of the changes.

    The permutation test reassigns whole subjects to groups of the same sizes. It is exact in a
    randomised trial of a treatment that has no effect. The model is fitted in float64 for any
    `dtype`.

    Parameters
    ----------
    {data}
    group : array_like
        The group of each subject. There must be two groups, and subjects without one are left out
        with a warning. A pandas series is matched to pandas x and y by its labels, and anything
        else by position. `from_long` returns x, y and the groups in the same order.
    reference : object, optional
        The label of the reference group. The default is the first category of a categorical, and
        otherwise the first label in sorted order.
    baseline : {"x", "y"}, optional
        The measurement that was made before randomisation. Adjusting for it gains power, as in an
        analysis of covariance (ANCOVA), but is biased if the groups were not randomised.
    margin : float or tuple of float, optional
        If it is given, the test is one of equivalence within (low, high), or within
        (−margin, margin) for a number. An infinite end gives a test of non-inferiority.
    alternative : {"two-sided", "greater", "less"}
        "greater" claims that x − y is larger in the group than in the reference group, and "less"
        that it is smaller.
    mu : float
        The difference between the two mean changes under the null hypothesis.
    {draws}
    {optional_resampling}
    {computing}

    Returns
    -------
    Result or EquivalenceResult
        The latter is returned if there is a margin. ``groups`` has the two labels, and a `Result`'s
        ``details`` has the sizes, fitted means and change of each group.

    {errors}

    See Also
    --------
    mixed_model_test : The mixed model for repeated measures, which allows for drop-out.
    from_long : x and y from a table with one row for each measurement.
    sample_size : The sample size for a given power.

    References
    ----------
    Bland JM, Altman DG (2011). Comparisons against baseline within randomised groups are often used
    and can be highly misleading. Trials 12, 264. doi:10.1186/1745-6215-12-264

    Examples
    --------
    >>> before = [20, 24, 19, 27, 22, 25, 21, 23, 26, 18, 24, 22, 28, 20, 25, 21, 23, 27]
    >>> after = [15, 17, 16, 20, 14, 21, 15, 19, None, 18, 22, 23, 25, 19, 26, 18, 22, None]
    >>> arm = ["drug"] * 9 + ["placebo"] * 9
    >>> result = two_group_test(after, before, arm, reference="placebo", baseline="y")
    >>> round(result.estimate, 1), result.pvalue < 0.01
    (-4.5, True)
    """
    given: dict[str, Any] = dict(keywords)
    mu, axis, backend = (given.pop(name) for name in ("mu", "axis", "backend"))
    if margin is not None and (mu != 0 or given["alternative"] != "two-sided"):
        raise InputError("A margin sets the hypotheses; leave mu and alternative out.")
    options = check_group_options(baseline is not None, **given)
    observations = with_groups(*read_subjects(x, y, axis, answers=True), group, reference, baseline)
    options = options.placed(observations.x.shape, backend, x, y)
    if margin is None:
        return run_test(observations, options, mu, as_html)
    return run_equivalence(observations, options, margin, as_html)
