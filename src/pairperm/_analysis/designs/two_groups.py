"""The design with two groups, whose changes are compared."""

from typing import Any

import numpy as np

from pairperm._analysis.designs import group_diagnostics
from pairperm._analysis.designs.design import Design, Effect, sizes_in_words
from pairperm._analysis.designs.group_form import standardise_groups
from pairperm._analysis.inference.source import Source
from pairperm._analysis.inputs.observations import Groups, Observations, on_host, sizes_of
from pairperm._analysis.inputs.standard_form import StandardForm
from pairperm._methods.shared.method import Method
from pairperm._methods.two_groups import ROLES
from pairperm._text import Facts, printable

_PARTS = ("pairs", "x_only", "y_only")
_MOST_CHECKED_FEATURES, _MOST_CHECKED_SUBJECTS = 12, 20_000  # a replicate takes two fits


def _groups(observations: Observations) -> Groups:
    assert observations.groups is not None
    return observations.groups


def _baseline(observations: Observations) -> str:
    return printable(observations.names[_groups(observations).baseline == "y"])


def _in_words(level: Any) -> str:
    text = printable(level)
    return (
        f"in group {text}" if len(text) < 2 or not any(map(str.isalpha, text)) else f"with {text}"
    )


class TwoGroups(Design):
    reassigned, has_effect_size = "subjects", False

    def why_untestable(self, observations: Observations, method: Method) -> np.ndarray:
        reasons = np.full(len(observations.x), "", dtype=object)
        for place, sizes in enumerate(map(sizes_of, observations.by_group().values())):
            for feature in np.flatnonzero(~method.sizes.allow(*sizes)).tolist():
                level = _groups(observations).levels[feature][place]
                found = sizes_in_words(("x", "y"), *(size[feature] for size in sizes))
                reasons[feature] = (
                    f"the group {level!r} is too small, with {found}; each group needs "
                    f"{method.sizes.needs}"
                )
        return reasons

    def standardise(self, observations: Observations, method: Method) -> StandardForm:
        return standardise_groups(observations)

    def why_undefined(self, one: Observations, method: Method, details: dict[str, float]) -> str:
        x, y = one.names
        for role, level in zip(ROLES, _groups(one).names, strict=True):
            if np.isnan(details[f"change_{role}"]):
                return (
                    f"in the group {level!r}, the complete pairs do not show how {x} and {y} are "
                    "related, since one of them is constant in those pairs, or they are almost "
                    "perfectly correlated. To compare complete changes instead, remove that "
                    "group's subjects with a missing value"
                )
        return (
            f"{_baseline(one)} does not vary within the groups, so there is nothing to adjust for. "
            "Leave out the baseline, and name the two measurements as x and y (--x and --y)"
        )

    def sizes(self, observations: Observations) -> dict[str, np.ndarray]:
        return {
            f"n_{part}_{role}": size
            for role, own in observations.by_group().items()
            for part, size in zip(_PARTS, sizes_of(own), strict=True)
        }

    def needs_checking(self, observations: Observations, method: Method) -> tuple[np.ndarray, int]:
        most = min(_MOST_CHECKED_FEATURES, _MOST_CHECKED_SUBJECTS // observations.x.shape[1])
        return group_diagnostics.may_mislead_the_t_test(observations), most

    def way_to_permute(self, source: Source) -> str:
        return "resampling='auto' (--resampling monte-carlo)"

    def warn(self, source: Source) -> None:
        group_diagnostics.warn_of_groups(source)

    def facts(self, result: dict[str, Any], source: Source) -> Facts:
        observations, details, facts = source.observations, source.details(), []
        groups, (x, y) = _groups(observations), map(printable, observations.names)
        for role, level in zip(ROLES, groups.names, strict=True):
            sizes = sizes_in_words((x, y), *(details[f"n_{part}_{role}"] for part in _PARTS))
            facts.append((role, f"{printable(level)}: {sizes}"))
            if not result["reason"]:
                first, second = (details[f"mean_{side}_{role}"] for side in "xy")
                means = f"fitted means {first:.6g} ({x}) and {second:.6g} ({y})"
                facts.append(("", f"{means}, {x} minus {y} {details[f'change_{role}']:.6g}"))
        if groups.baseline and not result["reason"]:
            name = _baseline(observations)
            apart, changes = (
                details[f"{what}_group"] - details[f"{what}_reference"]
                for what in (f"mean_{groups.baseline}", "change")
            )
            text = (
                f"for {name}, with the slope {details['slope']:.4g}. The changes differ by "
                f"{changes:.4g}, but the estimate allows for the groups' difference of {apart:.4g} "
                f"in {name}."
            )
            facts.append(("adjusted", text))
        return facts

    def notes(self, source: Source) -> Facts:
        observations, groups, notes = source.observations, _groups(source.observations), []
        if groups.baseline and observations.shape:
            text = "An estimate is not the difference of the changes, since it allows for the"
            notes.append(("adjusted", f"{text} groups' difference at baseline."))
        if groups.is_default:
            text = "is the reference by default, as the first group. To change it, use --reference."
            notes.append(("note", f"{printable(groups.names[1])} {text}"))
        is_permuted = source.is_one_result and source.analysis.options.resampling
        if is_permuted and group_diagnostics.are_unlike(observations):
            text = (
                "The groups differ in spread and in drop-out. Unless the treatment has no effect "
                "at all, permutations can then reject too often, and the t distribution is safer."
            )
            notes.append(("advice", text))
        return notes

    def claim(self, source: Source, feature: int, effect: Effect) -> tuple[str, Effect]:
        one, details = source.observations.select([feature]), source.details()
        changes = [on_host(details[f"change_{role}"]).ravel()[feature] for role in ROLES]
        (x, y), (group, reference) = map(printable, one.names), map(_in_words, _groups(one).names)
        outcome = printable(one.outcome or "the mean")
        if _groups(one).baseline is None:
            subject = f"The difference in {outcome}, {x} minus {y},"
            return f"{subject} was {effect.in_words()} {group} than {reference}", effect.positive()
        if _groups(one).baseline == "x":
            x, y, effect, changes = y, x, effect.reversed(), [-change for change in changes]
        if changes[0] * changes[1] <= 0:
            claim = f"the change in {outcome} was {effect.in_words()}"
        elif changes[0] < 0:
            claim = f"{outcome} fell by {effect.in_words('less', 'more')}"
        else:
            claim = f"{outcome} rose by {effect.in_words('more', 'less')}"
        return f"From {y} to {x}, {claim} {group} than {reference}", effect.positive()

    def methods(self, source: Source, tests: str, hypothesis: str) -> list[str]:
        observations, groups = source.observations, _groups(source.observations)
        x, y, group, reference = map(printable, (*observations.names, *groups.names))
        outcome = f" in {printable(observations.outcome)}" if observations.outcome else ""
        sentences = [
            f"We compared the change{outcome}, mean({x}) − mean({y}), in {group} with that in "
            f"{reference}. {hypothesis} In each group we fitted a mixed model for repeated "
            "measures (normal, unstructured covariance, REML), with standard errors from the "
            "observed information and Satterthwaite's degrees of freedom."
        ]
        if groups.baseline:
            name = _baseline(observations)
            sentences.append(f"We adjusted for {name}, which was measured before randomisation.")
        if source.analysis.options.resampling:
            sentences.append("Whole subjects were permuted between the groups.")
        return sentences
