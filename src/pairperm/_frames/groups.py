"""The caller's groups, paired with the subjects of x and y."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._analysis.inputs.observations import Groups, Observations
from pairperm._errors import InputError, one_of, warn
from pairperm._frames.containers import on_the_host
from pairperm._frames.labels import (
    counts_rows,
    refuse_lookalikes,
    subject_labels,
    warn_if_paired_by_position,
    warn_of_row_numbers,
    with_levels_of,
)
from pairperm._frames.long_tables import in_sorted_order, one_group_each
from pairperm._frames.spellings import levels_by_spelling


def _by_label(group: Any, subjects: Any) -> Any:
    """Align the groups with the subjects.

    A subject's group may be given many times if it is the same.
    """
    group = with_levels_of(subjects.to_series(), group, 0)
    if group.index.equals(subjects):
        return group
    if subjects.has_duplicates or subjects.nlevels != group.index.nlevels:
        raise InputError(
            "The labels of x and y repeat, or have other levels than those of group, so they "
            "cannot pair. Index all three by subject."
        )
    if subjects.name is not None and counts_rows(group.index) and set(group.index) != set(subjects):
        raise InputError(
            f"x and y are labelled by {subjects.name!r}, but the labels of group may be mere row "
            f"numbers. Index it by {subjects.name!r} too, as with set_index({subjects.name!r})."
        )
    starts_apart = len(group) == len(subjects) and set(group.index) != set(subjects)
    is_shifted = starts_apart and list(range(len(group))) in (list(subjects), list(group.index))
    group = one_group_each(group.dropna())
    lonely = subjects[~subjects.isin(group.index)].tolist()
    refuse_lookalikes(lonely, group.index[~group.index.isin(subjects)].tolist(), "group")
    if len(group) and len(lonely) == len(subjects):
        raise InputError(
            "No label of x and y is a label of group. Index it by subject too, or pass "
            ".to_numpy() of all three to pair them by position."
        )
    warn_of_row_numbers({"x and y": subjects, "group": group.index}, is_shifted)
    return group.astype(object).reindex(subjects)


def _own_order(group: Any) -> list[Any] | None:
    dtype = getattr(group, "dtype", None)
    if type(dtype).__name__ in ("CategoricalDtype", "Enum"):
        return list(dtype.categories)  # type: ignore[union-attr]
    return None


def _as_objects(group: Any) -> np.ndarray:
    if isinstance(group, str | bytes | Mapping | set | frozenset) or not hasattr(group, "__len__"):
        raise InputError(f"group must have one entry for each subject, not be {group!r:.60}.")
    if len(shape := getattr(group, "shape", (1,))) == 1:
        group = on_the_host(group)
        lists = (getattr(group, name, None) for name in ("tolist", "to_pylist", "to_list"))
        shape = (values := np.array(next(filter(None, lists), lambda: group)(), object)).shape
    if len(shape) != 1:
        raise InputError(f"group must be one column, not have the shape {shape}.")
    return values


def _is_a_level(value: Any) -> bool:
    import pandas as pd

    return not pd.isna(value) and value is not np.ma.masked and bool(str(value).strip())


def choose_reference(levels: list[Any], reference: Any) -> Any:
    listed = ", ".join(map(repr, levels[:10])) + ", ..." * (len(levels) > 10)
    if len(levels) < 2:
        found = f"only one group, {listed}" if levels else "no subject with a group"
        raise InputError(f"There is {found}; a comparison needs two.")
    if reference is not None and (np.ndim(reference) or reference not in levels):
        raise InputError(f"The reference {reference!r} is not one of the groups: {listed}.")
    return levels[0 if reference is None else levels.index(reference)]


def warn_of_no_group(count: int) -> None:
    if count:
        subjects = "1 subject has" if count == 1 else f"{count:,} subjects have"
        warn(f"{subjects} no group, and {'is' if count == 1 else 'are'} left out.")


def with_groups(
    observations: Observations, subjects: Any, group: Any, reference: Any, baseline: Any
) -> Observations:
    """Add the groups to the observations.

    `subjects` are the labels of x and y, if they have any.
    """
    if baseline is not None:
        roles = dict(zip(observations.names, "xy", strict=True)) | {"x": "x", "y": "y"}
        baseline = roles[one_of("baseline", baseline, roles)]
    order, x, y = _own_order(group), observations.x, observations.y
    labels = subject_labels(group, 0)
    if labels is not None and group.ndim == 1 and subjects is not None:
        group = _by_label(group, subjects)
    values = _as_objects(group)
    if len(values) != x.shape[1]:
        raise InputError(f"group has {len(values):,} entries, for {x.shape[1]:,} subjects.")
    warn_if_paired_by_position({"x and y": subjects, "group": labels})
    known: dict[Any, int] = {}
    try:
        codes = np.array([known.setdefault(value, len(known)) for value in values])
    except TypeError as error:
        raise InputError(f"Each entry of group must be a name or a number: {error}.") from None
    is_seen = ~(np.isnan(x) & np.isnan(y)).all(axis=0)
    if not is_seen.any():
        raise InputError("Nothing usable: x and y have no values.")
    present = set(codes[is_seen].tolist())
    names = {one: code for one, code in known.items() if code in present and _is_a_level(one)}
    level_of = levels_by_spelling(list(names), "group")
    levels = [one for one in order or in_sorted_order(list(names)) if one in level_of.values()]
    reference = level_of.get(reference, reference) if isinstance(reference, str) else reference
    levels = [one.item() if isinstance(one, np.generic) else one for one in levels]
    is_default, reference = reference is None, choose_reference(levels, reference)
    if len(levels) > 2:
        raise InputError(
            f"There are {len(levels):,} groups ({', '.join(map(repr, levels[:10]))}). Pass the "
            "subjects of two; on the command line, --between compares each with the reference."
        )
    [other] = (level for level in levels if level != reference)
    has_group = np.isin(codes, list(names.values()))
    warn_of_no_group(int(np.sum(is_seen & ~has_group)))
    in_group = np.isin(codes, [code for one, code in names.items() if level_of[one] == other])
    groups = Groups(
        np.broadcast_to(in_group, x.shape), [(other, reference)] * len(x), baseline, is_default
    )
    x, y = (np.where(has_group, condition, np.nan) for condition in (x, y))
    return replace(observations, x=x, y=y, groups=groups)
