"""The design with one group, in which x is compared with y."""

import math
from typing import Any

import numpy as np

from pairperm._analysis.designs import one_group_diagnostics
from pairperm._analysis.designs.design import Design, Effect, sizes_in_words
from pairperm._analysis.diagnostics.small_samples import is_small_or_tied
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import Observations, sizes_of
from pairperm._analysis.inputs.standard_form import StandardForm, standardise
from pairperm._methods.shared.method import Method
from pairperm._text import Facts, printable

_MOST_CHECKED_VALUES = 4_000  # over all features


class OneGroup(Design):
    reassigned, has_effect_size = "unpaired observations", True
    simpler_test = " An alternative is derrick_test, which fits no model."

    def why_untestable(self, observations: Observations, method: Method) -> np.ndarray:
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

    def standardise(self, observations: Observations, method: Method) -> StandardForm:
        return standardise(observations, method.estimand.scale, orient=method.treats_x_and_y_alike)

    def why_undefined(self, one: Observations, method: Method, details: dict[str, float]) -> str:
        return f"{method.name} {method.undefined}"

    def sizes(self, observations: Observations) -> dict[str, np.ndarray]:
        return {}

    def needs_checking(self, observations: Observations, method: Method) -> tuple[np.ndarray, int]:
        flags = is_small_or_tied(observations.x, observations.y, method.estimand.scale == "numbers")
        return flags, _MOST_CHECKED_VALUES // observations.x.shape[1]

    def way_to_permute(self, source: Source) -> str:
        return f"resampling='auto' (--method {source.analysis.options.method_name}-permuted)"

    def warn(self, source: Source) -> None:
        one_group_diagnostics.warn_of_one_group(source)

    def facts(self, result: dict[str, Any], source: Source) -> Facts:
        sizes = (result[name] for name in ("n_pairs", "n_x_only", "n_y_only"))
        return [("data", sizes_in_words(source.observations.names, *sizes))]

    def notes(self, source: Source) -> Facts:
        advice = source.is_one_result and one_group_diagnostics.advice(source)
        return [("advice", advice)] if advice else []

    def claim(self, source: Source, feature: int, effect: Effect) -> tuple[str, Effect]:
        one = source.observations.select([feature])
        estimand, (x, y) = source.analysis.options.method.estimand, map(printable, one.names)
        outcome = one.outcome and printable(one.outcome)
        if estimand.null is not None and not math.isnan(effect.estimate):
            side = "lower" if effect.estimate < estimand.null else "higher"
            claim = f"tended to be {side}" if effect.estimate != estimand.null else "was no higher"
            subject = (
                f"{outcome} {claim} for {x} than for {y}" if outcome else f"{x} {claim} than {y}"
            )
            measure = "a relative effect" if estimand.null else "an effect on the ranks"
            return f"By rank, {subject}, with {measure} of {effect.shown(effect.estimate)}", effect
        opening = "On average"
        if math.isnan(effect.estimate):  # the test has none, so the data give the direction
            means = [
                np.nanmean(own / 4) * 4 if np.any(own == own) else 0.0 for own in (one.x, one.y)
            ]
            opening = "On average over the observed values"
            effect = effect._replace(estimate=means[0] - means[1])
        if estimand.scale == "binary":
            subject = f"The proportion of {outcome}" if outcome else "The proportion"
            claim = f"{subject} was {effect.in_words()} for {x} than for {y}"
        elif outcome:
            claim = f"{opening}, {outcome} was {effect.in_words()} for {x} than for {y}"
        else:
            claim = f"{opening}, {x} was {effect.in_words()} than {y}"
        return claim, effect.positive()

    def methods(self, source: Source, tests: str, hypothesis: str) -> list[str]:
        observations = source.observations
        (x, y), outcome = map(printable, observations.names), observations.outcome
        compared = f"{printable(outcome)} between {x} and {y}" if outcome else f"{x} and {y}"
        sentences = [f"We compared {compared} with {tests}. {hypothesis}"]
        if not observations.shape:
            pairs, x_only, y_only = (int(size[0]) for size in sizes_of(observations))
            sentences.append(
                f"There were {pairs:,} complete pairs, {x_only:,} subjects with only {x} and "
                f"{y_only:,} with only {y}."
            )
        return sentences
