"""x and y from the other shapes in which incomplete pairs are kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pairperm._errors import InputError, unknown, warn
from pairperm._frames.containers import (
    column_names,
    is_arrow_table,
    is_pandas,
    is_polars,
    on_the_host,
    read_numbers,
    with_nan,
)
from pairperm._frames.labels import align, in_column_order, refuse_lookalikes


def from_samples(
    x_paired: Any, y_paired: Any, x_only: Any = (), y_only: Any = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Build x and y from the pairs and the singles of each arm.

    Subjects lie along the first axis. Two pandas objects pair by their labels, which must be the
    same. Frames match their columns by name.

    Examples
    --------
    >>> from_samples([1, 2], [3, 4], x_only=[5], y_only=[6])
    (array([ 1.,  2.,  5., nan]), array([ 3.,  4., nan,  6.]))
    """
    if is_pandas(x_paired) and is_pandas(y_paired):
        x_paired, y_paired = align(x_paired, y_paired, 0, all_paired=True)
    given = {"x_paired": x_paired, "y_paired": y_paired, "x_only": x_only, "y_only": y_only}
    model = next((part for part in given.values() if column_names(part)), None)
    ordered = {name: in_column_order(part, model, "the samples") for name, part in given.items()}
    parts = with_nan([read_numbers(name, part) for name, part in ordered.items()])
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


def in_sorted_order(labels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


def _as_columns(table: Any) -> Any:
    """Columns for pandas, which by itself makes floats of a list of integers with gaps."""
    import pandas as pd

    def column(values: Any, order: Any = None) -> Any:
        if order is not None:
            return pd.Categorical(values, order, ordered=True)
        values = on_the_host(values)
        if np.ma.isMaskedArray(values) and values.dtype.kind != "f":
            values = values.tolist()
        is_list = isinstance(values, list | tuple)
        return np.fromiter(values, object, len(values)) if is_list else values

    if is_polars(table):
        orders = {
            c.name: c.dtype.categories.to_list()
            for c in table.get_columns()
            if type(c.dtype).__name__ == "Enum"
        }
        return {
            c.name: column(c.to_numpy() if c.dtype.is_float() else c.to_list(), orders.get(c.name))
            for c in table.get_columns()
        }
    if is_arrow_table(table):
        return table.to_pandas(integer_object_nulls=True)
    if isinstance(table, dict):
        return {name: column(values) for name, values in table.items()}
    return table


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
        A pandas or Polars frame, an Arrow table, or a dict of columns.
    subject, condition, value
        Column names. A list of value columns gives one feature for each.
    x, y
        The conditions to compare. If the table has only two, they default to the order of an
        ordered categorical column, and else to sorted order.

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

    try:
        frame = pd.DataFrame(_as_columns(table)).reset_index(drop=True)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The table must be a data frame or a dict of equally long columns: {error}"
        ) from None
    values = value if isinstance(value, list) else [value]
    for name in (subject, condition, *values):
        if name not in frame.columns:
            raise unknown("column", name, map(str, frame.columns))
    numbers = pd.DataFrame(
        {name: with_nan([read_numbers(str(name), frame[name])])[0] for name in values}
    )
    measured = numbers.notna().any(axis=1)
    for name in (subject, condition):
        if (orphans := measured & frame[name].isna()).any():
            raise InputError(f"The row at position {orphans.idxmax()} has a value but no {name!r}.")
    levels = frame[condition][measured].drop_duplicates()
    is_ordered = getattr(levels.dtype, "ordered", False)
    x, y = choose_conditions(
        levels.sort_values().tolist() if is_ordered else in_sorted_order(levels.tolist()), x, y
    )
    arms = []
    for level in (x, y):
        rows = measured & frame[condition].isin([level])
        arm = numbers[rows].set_axis(pd.Index(frame[subject][rows].tolist(), name=subject))
        if arm.index.has_duplicates:
            twice = in_sorted_order(arm.index[arm.index.duplicated()].tolist())[0]
            raise InputError(
                f"Subject {twice!r} has more than one value under the condition {level!r}."
            )
        arms.append(arm)
    of_x, of_y = (set(arm.index) for arm in arms)
    refuse_lookalikes(of_x - of_y, of_y - of_x)
    if of_x.isdisjoint(of_y):
        warn(
            f"No {subject!r} has both conditions, so there are no pairs. If subjects were measured "
            "twice, that column must be the same both times."
        )
    subjects = in_sorted_order(list(of_x | of_y))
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
