"""One or several comparisons from a table, as the features of one batch."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pairperm._analysis.diagnostics.dropout import predictors_of_dropout
from pairperm._analysis.inputs.observations import Groups, Observations
from pairperm._errors import InputError
from pairperm._files.cells.table import Table
from pairperm._files.layouts.between import Arms
from pairperm._files.layouts.choice import Choice
from pairperm._files.layouts.loaded import Loaded
from pairperm._methods.two_groups import ROLES

MAX_COMPARED_VALUES = 200_000_000


class Comparison(NamedTuple):
    stratum: tuple[str, ...]  # its level of each --by column
    names: tuple[str, str]
    subjects: np.ndarray | None
    x: np.ndarray  # (subjects,) or (subjects, features)
    y: np.ndarray
    others: dict[str, np.ndarray]  # the same subjects' values at other visits, if they are wanted
    groups: np.ndarray | None = None  # with --between, each subject's
    levels: tuple[str, ...] = ()  # and then the group, and the reference


def _against_the_reference(found: list[Comparison], arms: Arms) -> Iterator[Comparison]:
    for one in found:
        assert one.groups is not None
        for code in arms.others:
            own = np.isin(one.groups, (code, arms.reference))
            levels = (arms.labels.names[code], arms.labels.names[arms.reference])
            in_group = one.groups[own] == code
            others = {name: values[own] for name, values in one.others.items()}
            x, y = one.x[own], one.y[own]
            yield Comparison(one.stratum, one.names, None, x, y, others, in_group, levels)


def _require_visits_in_both_groups(found: list[Comparison]) -> None:
    """Refuse comparisons if each of them has a visit that one of its groups never had."""
    absent = []
    for one in found:
        assert one.groups is not None
        parts = itertools.product(
            zip(one.names, (one.x, one.y), strict=True),
            zip(one.levels, (one.groups, ~one.groups), strict=True),
        )
        lacking = [
            (name, level) for (name, values), (level, own) in parts if np.isnan(values[own]).all()
        ]
        if not lacking:
            return
        absent += lacking
    raise InputError(
        f"{absent[0][0]!r} has no values in the group {absent[0][1]!r}. If the names of the visits "
        "include the group, as REDCap's baseline_arm_1 and baseline_arm_2 do, give each visit one "
        "name in all groups."
    )


def _predictors(found: list[Comparison], observations: Observations) -> np.ndarray:
    names = dict.fromkeys(name for one in found for name in one.others)
    visits = (
        (name, _side_by_side([one.others.get(name, one.x * np.nan) for one in found], np.nan))
        for name in names
    )
    groups = observations.groups
    members = [groups.in_group, ~groups.in_group] if groups else [np.array(True)]
    return predictors_of_dropout(observations.x, observations.y, members, visits)


def _side_by_side(parts: Sequence[np.ndarray], padding: float) -> np.ndarray:
    """Stack the parts into an array of shape (comparisons × features, subjects)."""
    rows = [np.atleast_2d(part.T) for part in parts]
    if len(rows) == 1:
        return rows[0]
    shape = (len(rows), len(rows[0]), max(row.shape[1] for row in rows))
    if 2 * np.prod(shape) > MAX_COMPARED_VALUES:
        raise InputError(
            f"{shape[0] * shape[1]:,} comparisons of up to {shape[2]:,} subjects are past the "
            f"limit of {MAX_COMPARED_VALUES:,} values. Take fewer at a time with --where."
        )
    whole = np.full(shape, padding)
    for place, row in enumerate(rows):
        whole[place, :, : row.shape[1]] = row
    return whole.reshape(-1, shape[2])


def _label(one: Comparison, feature: str | None, visits_vary: bool, groups_vary: bool) -> str:
    parts = [" − ".join(one.names)] * visits_vary + [" vs ".join(one.levels)] * groups_vary
    return ", ".join((*filter(None, [feature]), *one.stratum, *parts))


def together(
    found: list[Comparison],
    tables: Sequence[Table],
    chosen: Choice,
    arms: Arms | None,
    by: Sequence[str] = (),
    features: Sequence[str] | None = None,
    outcome: str | None = None,
) -> Loaded:
    if arms is not None:
        found = list(_against_the_reference(found, arms))
        _require_visits_in_both_groups(found)
    rows = [(one, feature) for one in found for feature in features or [None]]  # type: ignore[list-item]
    x, y = (_side_by_side([getattr(one, side) for one in found], np.nan) for side in "xy")
    varying = (len({getattr(one, what) for one in found}) > 1 for what in ("names", "levels"))
    (visits_vary, groups_vary), is_several = varying, bool(by) or len(found) > 1
    labels = [_label(*row, visits_vary, groups_vary) for row in rows] if is_several else features
    of_x, of_y = ({one.names[side] for one in found} for side in (0, 1))
    any_one = "condition" if arms is None else "visit"
    names = (any_one if len(of_x) > 1 else of_x.pop(), any_one if len(of_y) > 1 else of_y.pop())
    loaded = Loaded.of((x, y), names, tables, labels)
    visits = np.array([one.names for one, _ in rows], object)
    observations = replace(loaded.observations, outcome=outcome, visits=visits)
    if arms is not None:
        flags = _side_by_side([one.groups for one in found if one.groups is not None], False)
        in_group = flags.repeat(len(rows) // len(found), axis=0)
        roles = set(map(chosen.role_of_baseline, {one.names for one in found}))
        if len(roles) > 1:
            raise InputError("With several --x, the baseline must be y.")
        levels = [(one.levels[0], one.levels[1]) for one, _ in rows]
        groups = Groups(in_group, levels, roles.pop(), is_default=chosen.reference is None)
        observations = replace(observations, groups=groups)
    if any(one.others for one in found):
        observations = replace(observations, dropout_predictors=_predictors(found, observations))
    loaded = replace(loaded, observations=observations)
    if not is_several:
        return loaded
    taken = ("x", "y", *ROLES * bool(arms))
    design = {
        f"by_{name}" if name in taken else name: [one.stratum[n] for one, _ in rows]
        for n, name in enumerate(by)
    }
    design |= {name: [one.names[n] for one, _ in rows] for n, name in enumerate("xy")}
    first = found[0].subjects
    same = all(first is not None and np.array_equal(one.subjects, first) for one in found)  # type: ignore[arg-type]
    return replace(loaded, design=design, same_subjects=same)
