"""From checked data to results: which features can be tested, how, and with what warnings."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._analysis.designs.two_groups import standardise_groups, too_small, why_undefined
from pairperm._analysis.diagnostics.caveats import warn_of_the_test
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import Observations, sizes_of
from pairperm._analysis.inputs.options import Options
from pairperm._analysis.inputs.standard_form import StandardForm, standardise
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._errors import InputError, check_margin, finite_number, warn
from pairperm._methods.shared.method import Method
from pairperm._resampling.statistics.tails import one_sided_tests

_MAX_SHIFT = 1e100


def _reasons(observations: Observations, method: Method) -> np.ndarray:
    if observations.groups:
        return too_small(observations, method.sizes)
    sizes, needs = sizes_of(observations), method.sizes
    reasons = np.full(len(observations.x), "", dtype=object)
    for feature in np.flatnonzero(~needs.allow(*sizes)):
        n1, n2, n3 = (size[feature] for size in sizes)
        reasons[feature] = (
            f"{method.base.name} needs {needs.needs}; "
            f"the data have {n1} pairs, {n2} x only and {n3} y only"
        )
    if method.estimand.scale == "binary":
        both = np.concatenate((observations.x, observations.y), axis=1)
        odd = ~np.isnan(both) & (both != 0) & (both != 1)
        for feature in np.flatnonzero(odd.any(axis=1)):
            reasons[feature] = (
                f"{method.name} needs values of 0 and 1, yes and no, or true and false; "
                f"the data have {both[feature][odd[feature]][0]:g}"
            )
    return reasons


def testable(observations: Observations, method: Method) -> bool:
    return bool(np.any(_reasons(observations, method) == ""))


def _analyses(standard: StandardForm, cases: list[tuple[Options, float]]) -> list[Analysis]:
    """Automatic resampling becomes exact if that is cheap for all features in all cases."""
    with np.errstate(over="ignore"):
        for _, mu in cases:
            if np.any(abs(mu) * standard.factor > _MAX_SHIFT):
                raise InputError(f"mu = {mu!r} is out of all proportion to the data.")
    analyses = [
        Analysis(options, standard, np.full(len(standard.sign), mu)) for options, mu in cases
    ]
    if cases[0][0].resampling is None and len(standard.sign) == 1:
        # Alone, a feature whose p-value comes from permutations has their law for everything.
        return [one.permuted() if one.is_flat() else one for one in analyses]
    if cases[0][0].resampling != "auto":
        return analyses
    resampling = "exact" if all(analysis.is_cheap() for analysis in analyses) else "monte-carlo"
    return [analysis.with_options(resampling=resampling) for analysis in analyses]


def _sources(observations: Observations, cases: list[tuple[Options, float]]) -> list[Source]:
    options, method = cases[0][0], cases[0][0].method
    if not method.estimand.takes_mu and any(mu for _, mu in cases):
        raise InputError(f"{method.name} tests only for no difference; it takes no mu or margin.")
    reasons = _reasons(observations, method)
    features = np.flatnonzero(reasons == "")
    if not observations.shape and not len(features):
        raise InputError(f"Nothing usable: {reasons[0]}.")
    standard = (
        standardise_groups(observations)
        if observations.groups
        else standardise(observations, method.estimand.scale, orient=method.treats_x_and_y_alike)
    )
    analyses = _analyses(standard.select(features), cases)
    for analysis in analyses:
        found = analysis.feature_results
        for row in np.flatnonzero(np.isnan(found.statistic)).tolist():
            reasons[features[row]] = f"{method.name} {method.undefined}"
            if observations.groups:
                details = {name: own[row] for name, own in found.details.items()}
                reasons[features[row]] = why_undefined(observations, features[row], details)
    if len(unusable := np.flatnonzero(reasons != "")):
        if not observations.shape:
            remedy = "" if options.own or observations.groups else " derrick_test has no such gap."
            raise InputError(f"The test is undefined: {reasons[0]}.{remedy}")
        warn(
            f"{observations.which(unusable)}The result is NaN. For the first, "
            f"{reasons[unusable[0]]}."
        )
    sources = [
        Source(observations, analysis, features, reasons, mu)
        for analysis, (_, mu) in zip(analyses, cases, strict=True)
    ]
    warn_of_the_test(*sources)
    return sources


def run_test(observations: Observations, options: Options, mu: Any = 0.0) -> Result:
    return Result._of(_sources(observations, [(options, finite_number("mu", mu))])[0])


def run_equivalence(observations: Observations, options: Options, margin: Any) -> EquivalenceResult:
    if not options.method.one_sided:
        raise InputError(f"Equivalence needs one-sided tests; {options.method_name!r} has none.")
    tests = one_sided_tests(check_margin(margin))
    cases = [(replace(options, alternative=side), mu) for side, mu in tests]
    results = {
        result.alternative: result for result in map(Result._of, _sources(observations, cases))
    }
    return EquivalenceResult._of(*map(results.get, ("greater", "less")))
