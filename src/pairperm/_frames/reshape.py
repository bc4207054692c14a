"""x and y from the other shapes in which incomplete pairs are kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pairperm._errors import InputError, unknown
from pairperm._frames.containers import is_pandas, is_polars, read_numbers
from pairperm._frames.pairing import align


def from_samples(
    x_paired: Any, y_paired: Any, x_only: Any = (), y_only: Any = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Build x and y from the pairs and the singles of each arm.

    Subjects lie along the first axis. Two pandas objects pair by their labels.

    Examples
    --------
    >>> from_samples([1, 2], [3, 4], x_only=[5], y_only=[6])
    (array([ 1.,  2.,  5., nan]), array([ 3.,  4., nan,  6.]))
    """
    if is_pandas(x_paired) and is_pandas(y_paired):
        x_paired, y_paired = align(x_paired, y_paired, 0)
    given = {"x_paired": x_paired, "y_paired": y_paired, "x_only": x_only, "y_only": y_only}
    columns: Any = next(
        (part.columns for part in given.values() if is_pandas(part) and part.ndim == 2), None
    )
    for name, part in given.items():
        if is_pandas(part) and part.ndim == 2 and not part.columns.equals(columns):
            if set(part.columns) != set(columns):
                raise InputError(f"{name} has other features than the samples before it.")
            given[name] = part[columns]
    parts = [read_numbers(name, part).as_floats() for name, part in given.items()]
    if len(parts[0]) != len(parts[1]):
        raise InputError(
            f"x_paired and y_paired have unequal lengths: {len(parts[0])} and {len(parts[1])}."
        )
    filled = [part for part in parts if len(part)] or parts
    if len({part.shape[1:] for part in filled}) > 1:
        shapes = ", ".join(f"{name} {part.shape}" for name, part in zip(given, parts, strict=True))
        raise InputError(f"The samples differ in their features: {shapes}.")
    dtype = np.result_type(*filled)
    xp, yp, xu, yu = (part.reshape(len(part), *filled[0].shape[1:]).astype(dtype) for part in parts)
    return (
        np.concatenate((xp, xu, np.full_like(yu, np.nan))),
        np.concatenate((yp, np.full_like(xu, np.nan), yu)),
    )


def _sorted(labels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


def from_long(
    table: Any,
    *,
    subject: Any = "subject",
    condition: Any = "condition",
    value: Any = "value",
    x: Any = None,
    y: Any = None,
) -> tuple[Any, Any]:
    """Build x and y from a table with one row for each measurement.

    An absent row and an empty value both mean missing, and the order of rows never matters.

    Parameters
    ----------
    table
        A pandas or Polars frame, or a dict of columns.
    subject, condition, value
        Column names. A list of value columns gives one feature for each.
    x, y
        The conditions to compare. If the table has only two, they default to sorted order.

    Returns
    -------
    Two pandas objects, indexed by subject and named for their conditions.

    Examples
    --------
    >>> table = {"subject": [1, 1, 2], "condition": ["pre", "post", "pre"], "value": [5, 3, 4]}
    >>> x, y = from_long(table, x="pre", y="post")
    >>> x.tolist(), y.tolist()
    ([5.0, 4.0], [3.0, nan])
    """
    import pandas as pd

    if is_polars(table):
        table = {
            c.name: c.to_numpy() if c.dtype.is_float() else c.to_list() for c in table.get_columns()
        }
    try:
        frame = pd.DataFrame(table).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The table must be a data frame or a dict of equally long columns: {error}"
        ) from None
    values = value if isinstance(value, list) else [value]
    for name in (subject, condition, *values):
        if name not in frame.columns:
            raise unknown("column", name, map(str, frame.columns))
    numbers = pd.DataFrame(
        {name: read_numbers(str(name), frame[name]).as_floats() for name in values}
    )
    measured = numbers.notna().any(axis=1)
    for name in (subject, condition):
        if (orphans := measured & frame[name].isna()).any():
            raise InputError(f"The row at position {orphans.idxmax()} has a value but no {name!r}.")
    x, y = choose_conditions(_sorted(frame[condition][measured].unique().tolist()), x, y)
    arms = []
    for level in (x, y):
        rows = measured & frame[condition].isin([level])
        arm = numbers[rows].set_axis(pd.Index(frame[subject][rows].tolist(), name=subject))
        if arm.index.has_duplicates:
            twice = _sorted(arm.index[arm.index.duplicated()].tolist())[0]
            raise InputError(
                f"Subject {twice!r} has more than one value under the condition {level!r}."
            )
        arms.append(arm)
    subjects = _sorted(list({*arms[0].index, *arms[1].index}))
    first, second = (arm.reindex(subjects) for arm in arms)
    return (
        (first, second)
        if isinstance(value, list)
        else (first[value].rename(x), second[value].rename(y))
    )


def choose_conditions(levels: list[Any], x: Any, y: Any) -> tuple[Any, Any]:
    for level in (x, y):
        if level is not None and level not in levels:
            raise unknown("condition", level, map(str, levels))
    rest = [level for level in levels if level not in (x, y)]
    if x is not None and x == y:
        raise InputError(f"x and y are the same condition, {x!r}.")
    if (x is None or y is None) and len(levels) != 2:
        raise InputError(
            f"The table has {len(levels)} conditions with values "
            f"({', '.join(map(repr, levels[:20]))}), "
            "not 2. Name the two to compare as x and y (--x and --y on the command line)."
        )
    return rest.pop(0) if x is None else x, rest.pop(0) if y is None else y
