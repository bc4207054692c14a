"""From checked data to results: which features can be tested, how, and with what warnings."""

from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._analysis.designs.design import Design
from pairperm._analysis.designs.one_group import OneGroup
from pairperm._analysis.designs.two_groups import TwoGroups
from pairperm._analysis.diagnostics.caveats import warn_of_the_test
from pairperm._analysis.inference.pvalues import Analysis
from pairperm._analysis.inference.source import AsHtml, Source
from pairperm._analysis.inputs.observations import Observations
from pairperm._analysis.inputs.options import Options
from pairperm._analysis.inputs.standard_form import StandardForm
from pairperm._analysis.results.objects import EquivalenceResult, Result
from pairperm._errors import InputError, check_margin, finite_number, warn
from pairperm._methods.shared.method import Method
from pairperm._resampling.statistics.tails import one_sided_tests

_MAX_SHIFT = 1e100


def _design_of(observations: Observations) -> Design:
    return TwoGroups() if observations.groups else OneGroup()


def testable(observations: Observations, method: Method) -> bool:
    return bool(np.any(_design_of(observations).why_untestable(observations, method) == ""))


def _analyses(standard: StandardForm, cases: list[tuple[Options, float]]) -> list[Analysis]:
    """Set up each case.

    Automatic resampling is exact if that is cheap for all features in all cases.
    """
    with np.errstate(over="ignore"):
        for _, mu in cases:
            if np.any(abs(mu) * standard.factor > _MAX_SHIFT):
                raise InputError(f"mu = {mu!r} is out of all proportion to the data.")
    analyses = [
        Analysis(options, standard, np.full(len(standard.sign), mu)) for options, mu in cases
    ]
    if cases[0][0].resampling is None and len(standard.sign) == 1:
        # Alone, a feature whose p-value comes from permutations uses them for everything.
        return [one.permuted() if one.is_flat() else one for one in analyses]
    if cases[0][0].resampling != "auto":
        return analyses
    resampling = "exact" if all(analysis.is_cheap() for analysis in analyses) else "monte-carlo"
    return [analysis.with_options(resampling=resampling) for analysis in analyses]


def _sources(
    observations: Observations, cases: list[tuple[Options, float]], as_html: AsHtml
) -> list[Source]:
    options, method = cases[0][0], cases[0][0].method
    if not method.estimand.takes_mu and any(mu for _, mu in cases):
        raise InputError(f"{method.name} tests only for no difference; it takes no mu or margin.")
    design = _design_of(observations)
    reasons = design.why_untestable(observations, method)
    features = np.flatnonzero(reasons == "")
    if not observations.shape and not len(features):
        raise InputError(f"Nothing usable: {reasons[0]}.")
    analyses = _analyses(design.standardise(observations, method).select(features), cases)
    for found in (analysis.feature_results for analysis in analyses):
        for row in np.flatnonzero(np.isnan(found.statistic)):
            one, details = observations.select([features[row]]), found.details
            own = {name: values[row] for name, values in details.items()}
            reasons[features[row]] = design.why_undefined(one, method, own)
    if len(unusable := np.flatnonzero(reasons != "")):
        if not observations.shape:
            is_built_in = isinstance(design, OneGroup) and not options.own
            remedy = " derrick_test is defined for such data." * is_built_in
            raise InputError(f"The test is undefined: {reasons[0]}.{remedy}")
        warn(
            f"{observations.which(unusable)}The result is NaN. For the first, "
            f"{reasons[unusable[0]]}."
        )
    sources = [
        Source(observations, analysis, features, reasons, mu, design, as_html)
        for analysis, (_, mu) in zip(analyses, cases, strict=True)
    ]
    warn_of_the_test(*sources)
    return sources


def run_test(
    observations: Observations, options: Options, mu: Any = 0.0, as_html: AsHtml = None
) -> Result:
    return Result._of(_sources(observations, [(options, finite_number("mu", mu))], as_html)[0])


def run_equivalence(
    observations: Observations, options: Options, margin: Any, as_html: AsHtml = None
) -> EquivalenceResult:
    if not options.method.one_sided:
        raise InputError(f"Equivalence needs one-sided tests; {options.method_name!r} has none.")
    tests = one_sided_tests(check_margin(margin))
    cases = [(replace(options, alternative=side), mu) for side, mu in tests]
    results = {
        result.alternative: result
        for result in map(Result._of, _sources(observations, cases, as_html))
    }
    return EquivalenceResult._of(*map(results.get, ("greater", "less")))
