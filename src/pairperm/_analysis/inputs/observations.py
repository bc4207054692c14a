"""Checked data on the host, and the form in which results go back to the caller."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pairperm._backends import backend_for, library_of
from pairperm._errors import InputError
from pairperm._random.streams import MAX_SUBJECTS


@dataclass(frozen=True)
class Groups:
    """The subjects of each feature fall into a group and its reference."""

    in_group: np.ndarray  # (features, subjects)
    levels: Sequence[tuple[Any, Any]]  # for each feature: the group, and the reference
    baseline: str | None  # "x" or "y"
    is_default: bool = False  # whether nobody chose the reference

    def select(self, features: Any) -> "Groups":
        levels = [self.levels[one] for one in np.arange(len(self.levels))[features]]
        return replace(self, in_group=self.in_group[features], levels=levels)

    @property
    def names(self) -> tuple[Any, Any]:
        """Return names for the group and the reference that suit all features."""
        group, reference = (list(dict.fromkeys(own)) for own in zip(*self.levels, strict=True))
        return group[0] if len(group) == 1 else "each group", reference[0]


@dataclass(frozen=True)
class Observations:
    x: np.ndarray  # float64, (features, subjects), NaN where missing
    y: np.ndarray
    eps: np.ndarray  # for each feature, the relative spacing of the number type that it came in
    shape: tuple[int, ...]  # of the features; () for a single one
    labels: Sequence[Any] | None = None
    names: tuple[str, str] = ("x", "y")
    model: Any = None  # an array of the caller's library and device, unless that is NumPy
    groups: Groups | None = None
    offset: np.ndarray | float = 0.0  # taken off each feature's integers, to save their digits
    outcome: str | None = None  # the name of what was measured
    # For each feature: its own names of x and y, and another visit that predicts who is missing.
    visits: np.ndarray | None = None
    dropout_predictors: np.ndarray | None = None

    def select(self, features: Any, shape: tuple[int, ...] = ()) -> "Observations":
        x, y, eps = (array[features] for array in (self.x, self.y, self.eps))
        groups = self.groups and self.groups.select(features)
        offset = np.broadcast_to(self.offset, len(self.x))[features]
        visits, predictors = (
            None if own is None else own[features] for own in (self.visits, self.dropout_predictors)
        )
        return replace(
            self,
            x=x,
            y=y,
            eps=eps,
            shape=shape,
            labels=None,
            groups=groups,
            offset=offset,
            names=tuple(visits[0]) if visits is not None and len(visits) == 1 else self.names,
            visits=visits,
            dropout_predictors=predictors,
        )

    def by_group(self) -> "dict[str, Observations]":
        """Return the group and the reference, each with NaN for the other's subjects."""
        assert self.groups is not None
        return {
            role: replace(
                self, x=np.where(own, self.x, np.nan), y=np.where(own, self.y, np.nan), groups=None
            )
            for role, own in (("group", self.groups.in_group), ("reference", ~self.groups.in_group))
        }

    def label(self, feature: int) -> Any:
        if self.labels is not None:
            return self.labels[feature]
        index = tuple(int(i) for i in np.unravel_index(feature, self.shape))
        return index[0] if len(index) == 1 else index

    def which(self, features: np.ndarray) -> str:
        """Return the start of a message about some of many features."""
        if not self.shape:
            return ""
        named = ", ".join(repr(self.label(feature)) for feature in features[:3])
        more = ", ..." if len(features) > 3 else ""
        return f"{len(features):,} of {len(self.x):,} features ({named}{more}): "

    def position(self, key: Any) -> int:
        """Return the position of the feature with this label, or else with this index."""
        if not self.shape:
            raise TypeError("This is the result of a single feature; it cannot be indexed.")
        if self.labels is not None:
            matches = [index for index, label in enumerate(self.labels) if label == key]
            if len(matches) > 1:
                raise InputError(f"{len(matches)} features are labelled {key!r}.")
            if matches:
                return matches[0]
            if not isinstance(key, int | np.integer):
                raise KeyError(key)
        return int(np.arange(len(self.x)).reshape(self.shape)[key])

    def deliver(self, values: np.ndarray) -> Any:
        """Return a Python number for one feature, and the caller's kind of array for many."""
        if not self.shape:
            return values.item()
        shaped = values.reshape(self.shape).copy()
        if self.model is None:
            return shaped
        return backend_for(None, self.model).to_device(shaped)


def sizes_of(observations: Observations) -> list[np.ndarray]:
    has_x, has_y = ~np.isnan(observations.x), ~np.isnan(observations.y)
    return [kind.sum(axis=1) for kind in (has_x & has_y, has_x & ~has_y, ~has_x & has_y)]


def check_subjects(count: int) -> None:
    if count > MAX_SUBJECTS:
        raise InputError(f"There are {count:,} subjects; the limit is {MAX_SUBJECTS:,}.")


def on_host(values: Any) -> np.ndarray:
    return backend_for(None, values).to_host(values) if library_of(values) else np.asarray(values)
