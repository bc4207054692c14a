"""From checked data to results: which features can be tested, how, and with what warnings."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._analysis.observations import Observations
from pairperm._analysis.options import Options
from pairperm._analysis.pvalues import Analysis
from pairperm._analysis.results import EquivalenceResult, Result, Source, sizes_of
from pairperm._analysis.standard_form import StandardForm, standardise
from pairperm._errors import InputError, finite_number, warn
from pairperm._methods.shared.sizes import ONE_ARM

_MAX_SHIFT = 1e100


def _which(observations: Observations, features: np.ndarray) -> str:
    if not observations.shape:
        return ""
    named = ", ".join(repr(observations.label(feature)) for feature in features[:3])
    more = ", ..." if len(features) > 3 else ""
    return f"{len(features):,} of {len(observations.x):,} features ({named}{more}): "


def _reasons(observations: Observations, options: Options) -> np.ndarray:
    sizes, needs = sizes_of(observations), options.method.sizes
    reasons = np.full(len(observations.x), "", dtype=object)
    for feature in np.flatnonzero(~needs.allow(*sizes)):
        n1, n2, n3 = (size[feature] for size in sizes)
        reasons[feature] = (
            f"{options.method_name} needs {needs.needs}; "
            f"the data have {n1} pairs, {n2} x only and {n3} y only"
        )
    return reasons


def _warn_unused(source: Source) -> None:
    options = source.analysis.options
    n1, n2, n3 = (size[source.features] for size in sizes_of(source.observations))
    uses_pairs, uses_singles = options.method.uses(n1, n2, n3, options.weight)
    # Values that a weight of 0 or 1, or a test of pairs alone, leaves out on purpose are no loss.
    wants_pairs, wants_singles = options.method.uses(2, 2, 2, options.weight)
    unused = 2 * n1 * (wants_pairs & ~uses_pairs) + (n2 + n3) * (wants_singles & ~uses_singles)
    if unused.any():
        one_arm = ONE_ARM.allow(n1, n2, n3)[unused > 0].any()
        warn(
            f"{_which(source.observations, source.features[unused > 0])}"
            f"{unused.sum():,} {'value is' if unused.sum() == 1 else 'values are'} unused, "
            "since the test "
            "takes pairs only if there are at least 2, and singles only if each arm has "
            "at least 2. "
            f"{'one_arm_test, ' if one_arm else ''}derrick_test, looney_jones_test and maritz_test "
            "can use them."
        )


def _warn_degenerate(source: Source) -> None:
    found = source.analysis.findings
    zero_variance = (found.se == 0) & ~found.constant
    for flags, message in (
        (found.constant, "The data are constant, or x equals y + mu throughout, so p = 1."),
        (
            zero_variance,
            "A variance is zero, so the statistic may be infinite and the interval a point; "
            "only a permutation p-value means much here.",
        ),
        (
            found.coarse,
            "The values differ only in the last digits of their number type, so many replicates "
            "count as ties and the p-value is conservative.",
        ),
        (found.pvalue == 0, "No replicate was as extreme, and the paper's rule then gives p = 0."),
    ):
        if flags.any():
            warn(_which(source.observations, source.features[flags]) + message)


def _analyses(standard: StandardForm, cases: list[tuple[Options, float]]) -> list[Analysis]:
    """Automatic resampling becomes exact if that is cheap for all features in all cases."""
    with np.errstate(over="ignore"):
        for _, mu in cases:
            if np.any(abs(mu) * standard.factor > _MAX_SHIFT):
                raise InputError(f"mu = {mu!r} is out of all proportion to the data.")
    analyses = [
        Analysis(options, standard, np.full(len(standard.sign), mu)) for options, mu in cases
    ]
    if cases[0][0].resampling != "auto":
        return analyses
    resampling = "exact" if all(analysis.is_cheap() for analysis in analyses) else "monte-carlo"
    return [replace(a, options=replace(a.options, resampling=resampling)) for a in analyses]


def _sources(observations: Observations, cases: list[tuple[Options, float]]) -> list[Source]:
    reasons = _reasons(observations, cases[0][0])
    features = np.flatnonzero(reasons == "")
    if not observations.shape and not len(features):
        raise InputError(f"Nothing usable: {reasons[0]}.")
    standard = standardise(observations, orient=bool(cases[0][0].resampling))
    analyses = _analyses(standard.select(features), cases)
    for analysis in analyses:
        undefined = features[np.isnan(analysis.findings.statistic)]
        reasons[undefined] = (
            f"{analysis.options.method_name} estimates a negative variance for these data"
        )
    if len(unusable := np.flatnonzero(reasons != "")):
        if not observations.shape:
            raise InputError(f"The test is undefined: {reasons[0]}. derrick_test has no such gap.")
        warn(
            f"{_which(observations, unusable)}The result is NaN. For the first, "
            f"{reasons[unusable[0]]}."
        )
    sources = [
        Source(observations, analysis, features, reasons, mu)
        for analysis, (_, mu) in zip(analyses, cases, strict=True)
    ]
    _warn_unused(sources[0])
    _warn_degenerate(sources[0])
    return sources


def run_test(observations: Observations, options: Options, mu: Any = 0.0) -> Result:
    return Result._of(_sources(observations, [(options, finite_number("mu", mu))])[0])


def check_margin(margin: Any) -> tuple[float, float]:
    if np.ndim(margin) == 0:
        half = finite_number("margin", margin)
        low, high = -half, half
    elif np.shape(margin) == (2,):
        low, high = (finite_number("margin", end) for end in margin)
    else:
        low = high = 0.0
    if low >= high:
        raise InputError(
            f"margin must be a positive number or (low, high) with low < high, not {margin!r}."
        )
    return low, high


def run_equivalence(observations: Observations, options: Options, margin: Any) -> EquivalenceResult:
    if not options.method.one_sided:
        raise InputError(f"Equivalence needs one-sided tests; {options.method_name!r} has none.")
    cases = [
        (replace(options, alternative=alternative), mu)
        for alternative, mu in zip(("greater", "less"), check_margin(margin), strict=True)
    ]
    return EquivalenceResult._of(*map(Result._of, _sources(observations, cases)))
