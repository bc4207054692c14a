"""The caller's x and y, paired and checked."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pairperm._analysis.inputs.observations import Observations, check_subjects
from pairperm._backends import library_of
from pairperm._errors import InputError, whole_number
from pairperm._frames.containers import Numbers, is_pandas, is_polars, read_numbers
from pairperm._frames.labels import (
    align,
    in_column_order,
    subject_labels,
    warn_if_paired_by_position,
    warn_of_repeated_subjects,
)
from pairperm._frames.long_tables import NOTES


def _by_feature(array: np.ndarray, axis: int) -> np.ndarray:
    return np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis])


def _as_rows(x: Numbers, y: Numbers, axis: int) -> list[np.ndarray]:
    """Return floats of shape (features, subjects), and the offset taken from each row."""
    offset = np.zeros(x.values.size // x.values.shape[axis])
    values = [_by_feature(condition.values, axis) for condition in (x, y)]
    missing = [_by_feature(condition.missing, axis) for condition in (x, y)]
    if x.is_whole and y.is_whole and (x.is_too_long_for_floats or y.is_too_long_for_floats):
        # A common offset changes no result, and taking it off first saves the last digits.
        both = np.concatenate([part.astype(object) for part in values], axis=1)
        first = np.argmin(np.concatenate(missing, axis=1), axis=1)[:, None]
        common = np.take_along_axis(both, first, axis=1)
        values, offset = np.split(both - common, 2, axis=1), common.ravel().astype(float)
    rows = [
        np.where(absent, np.nan, part.astype(float))
        for part, absent in zip(values, missing, strict=True)
    ]
    return [*rows, offset]


def _check_shapes(shape: tuple[int, ...], other: tuple[int, ...], axis: int) -> None:
    if shape != other:
        flat = len(shape) == len(other) == 1
        sizes = f"lengths: {shape[0]} and {other[0]}" if flat else f"shapes: {shape} and {other}"
        raise InputError(
            f"x and y have unequal {sizes}. Each needs one row for each subject, with NaN where "
            "a value is missing; from_samples builds them from separate samples."
        )
    if not -len(shape) <= axis < len(shape):
        raise InputError(f"axis {axis} is out of range for data of shape {shape}.")
    if not math.prod(shape):
        raise InputError(f"Nothing usable: x and y are empty, with shape {shape}.")


def _names(x: Any, y: Any) -> tuple[str, str]:
    first, second = (
        side.name if (is_pandas(side) or is_polars(side)) and len(side.shape) == 1 else None
        for side in (x, y)
    )
    usable = (
        isinstance(first, str) and isinstance(second, str) and first and second and first != second
    )
    return (str(first), str(second)) if usable else ("x", "y")


def read_arrays(x: Any, y: Any, axis: Any = 0, answers: bool = False) -> Observations:
    return read_subjects(x, y, axis, answers)[0]


def read_subjects(x: Any, y: Any, axis: Any, answers: bool = False) -> tuple[Observations, Any]:
    """Read x and y, and also return the pandas labels of the subjects if they have any."""
    axis = whole_number("axis", axis, -64)
    for source in (x, y):  # before any copy is made
        shape = (len(source),) if isinstance(source, Sequence) else getattr(source, "shape", ())
        if -len(shape) <= axis < len(shape):
            check_subjects(shape[axis])
    if is_pandas(x) and is_pandas(y) and x.ndim == y.ndim:
        x, y = align(x, y, axis)
    else:
        y = in_column_order(y, x)
    conditions = read_numbers("x", x, answers), read_numbers("y", y, answers)
    shape = conditions[0].values.shape
    _check_shapes(shape, conditions[1].values.shape, axis)
    axis %= len(shape)
    check_subjects(shape[axis])
    labelled = (
        condition.labels[1 - axis] for condition in conditions if len(condition.labels) == 2
    )
    x_rows, y_rows, offset = _as_rows(*conditions, axis)
    observations = Observations(
        x=x_rows,
        y=y_rows,
        eps=np.maximum(*(condition.eps.max(axis=axis) for condition in conditions)).ravel(),
        offset=offset,
        shape=shape[:axis] + shape[axis + 1 :],
        labels=next((list(found) for found in labelled if found is not None), None),
        names=_names(x, y),
        model=next((side for side in (x, y) if library_of(side)), None),
    )
    indexes = {"x": subject_labels(x, axis), "y": subject_labels(y, axis)}
    warn_if_paired_by_position(indexes)
    subjects = next((index for index in indexes.values() if index is not None), None)
    warn_of_repeated_subjects(subjects, (~np.isnan(rows).all(axis=0) for rows in (x_rows, y_rows)))
    return _with_the_long_table(observations, x, y), subjects


def _with_the_long_table(observations: Observations, x: Any, y: Any) -> Observations:
    """Add what from_long has noted about the table that both x and y come from."""
    notes, others = (side.attrs.get(NOTES) if is_pandas(side) else None for side in (x, y))
    if not notes or notes != others:
        return observations
    observed = map(str, observations.labels or [notes["outcome"]])
    predictors = np.array([notes["predictors"].get(name, "") for name in observed], object)
    return replace(
        observations,
        outcome=notes["outcome"],
        dropout_predictors=predictors if len(predictors) == len(observations.x) else None,
    )
