"""The test of two groups."""

from typing import Any, Unpack

from pairperm._analysis.inputs.options import check_group_options
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._analysis.run import run_equivalence, run_test
from pairperm._api.edge import as_html
from pairperm._api.keywords import FormulaTest
from pairperm._errors import InputError
from pairperm._frames.groups import with_groups
from pairperm._frames.pairing import read_subjects
from pairperm._keywords import spelled_out


@spelled_out
def two_group_test(
    x: Any,
    y: Any,
    group: Any,
    *,
    reference: Any = None,
    baseline: str | None = None,
    margin: float | tuple[float, float] | None = None,
    **keywords: Unpack[FormulaTest],
) -> Result | EquivalenceResult:
    """Did one group change by another amount than the reference group?

    The estimate is μx − μy in the group, less that in the reference. The mixed model is fitted in
    each, so it uses all values of x and y, and the groups may differ in variance, correlation and
    drop-out. It does not allow for drop-out that depends on a third visit.
    Without gaps this is Welch's test of the changes. `details` has each group's sizes, fitted means
    and change, and `groups` their names.

    Parameters
    ----------
    group
        Each subject's group, of which there must be two. A pandas series pairs with pandas x and y
        by its labels, and anything else by position. `from_long` returns x, y and the groups in
        one order. Subjects without a group are left out, with a warning.
    reference
        The group to compare with. The default is the first category, or else the first in sorted
        order.
    baseline
        "x" or "y": the measurement that was made before randomisation. Adjusting for it gains
        power, as in an analysis of covariance, but is biased if the groups were not randomised.
    margin
        Test for equivalence or non-inferiority instead, as `equivalence_test` does.
    resampling
        None for the t law. "auto", "exact", "monte-carlo" and "sequential" deal whole subjects out
        to groups of the same sizes, which is exact in a randomised trial of a treatment that
        changes nothing.

    The other arguments are those of `permutation_test`. The fit is in float64 for any `dtype`.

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
