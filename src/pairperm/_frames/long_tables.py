"""x and y from a table with one row for each measurement."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pairperm._analysis.diagnostics.dropout import MOST_VISITS, predictors_of_dropout
from pairperm._errors import InputError, unknown, warn
from pairperm._frames.containers import (
    is_arrow_table,
    is_polars,
    on_the_host,
    read_numbers,
    with_nan,
)
from pairperm._frames.labels import refuse_lookalikes

NOTES = "pairperm"  # the key in pandas' attrs, which must hold only what JSON can


def in_sorted_order(labels: Sequence[Any]) -> list[Any]:
    try:
        return sorted(labels)
    except TypeError:
        return sorted(labels, key=repr)


def _as_columns(table: Any) -> Any:
    """Convert a table's columns for pandas, keeping integers exact if some are missing."""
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


def _subjects(frame: Any, subject: Any) -> Any:
    """Return an index with the subject of each row."""
    import pandas as pd

    if isinstance(subject, list):
        return pd.MultiIndex.from_arrays([frame[name].tolist() for name in subject], names=subject)
    return pd.Index(frame[subject].tolist(), name=subject)


def _groups(column: Any, owners: Any, subjects: Any) -> Any:
    """Return each subject's group, which needs to be written in only one of its rows."""
    written = column.set_axis(owners)[owners.isin(subjects)].dropna()
    return one_group_each(written).reindex(subjects)


def one_group_each(groups: Any) -> Any:
    """Drop the repetitions from a series of groups that is indexed by subject."""
    groups = groups[~groups.reset_index(allow_duplicates=True).duplicated().to_numpy()]
    if groups.index.has_duplicates:
        subject = groups.index[groups.index.duplicated()].tolist()[0]
        first, second = groups[groups.index.isin([subject])].tolist()[:2]
        raise InputError(
            f"Subject {subject!r} is in two groups, {first!r} and {second!r}. If each group "
            "numbers its own subjects, identify them by both columns, as from_long does when its "
            "argument subject is a list."
        )
    return groups


def _predictors(x: Any, y: Any, groups: Any, others: dict[Any, Any]) -> dict[str, str]:
    """Return the other condition, if any, that predicts who is missing in each value column."""

    def rows(frame: Any) -> np.ndarray:
        return frame[~frame.index.duplicated()].reindex(x.index).to_numpy(float).T

    codes = np.zeros(len(x)) if groups is None else groups.factorize()[0]
    members = [codes == code for code in np.unique(codes[codes >= 0])[:MOST_VISITS]]
    visits = ((str(name), rows(frame)) for name, frame in others.items())
    found = predictors_of_dropout(rows(x), rows(y), members, visits)
    return {str(column): name for column, name in zip(x, found, strict=True) if name}


def from_long(
    table: Any,
    *,
    subject: Any = "subject",
    condition: Any = "condition",
    value: Any = "value",
    x: Any = None,
    y: Any = None,
    group: Any = None,
) -> tuple[Any, ...]:
    """Build x and y from a long table, which has one row for each measurement.

    An absent row and an empty value both mean that a value is missing. The order of the rows does
    not matter.

    Parameters
    ----------
    table : data frame or dict
        A pandas or Polars frame, an Arrow table, or a dict of columns.
    subject : str or list of str
        The column that identifies the subjects. Give several columns if the ids start again in each
        site or group.
    condition : str
        The column of the conditions, such as the visits.
    value : str or list of str
        The column of the measured values. A list gives one feature for each column.
    x, y : object, optional
        The two conditions to compare. If the table has only two, the default is their order in an
        ordered categorical column, and otherwise their sorted order.
    group : str, optional
        The column of the subjects' groups, for `two_group_test`.

    Returns
    -------
    x, y : pandas.Series or pandas.DataFrame
        The values, indexed by subject in sorted order. If another condition of the table predicts
        which of them are missing, a mixed model of x and y gives a warning.
    group : pandas.Series
        The group of each subject, in the same order. It is returned only if `group` is given.

    Raises
    ------
    InputError
        If a column or a condition is unknown, a value is not a number, or a subject has more than
        one value under a condition.

    See Also
    --------
    from_samples : x and y from separate paired and unpaired samples.
    two_group_test : The comparison of the mean changes of two groups.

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
    ids, values = (given if isinstance(given, list) else [given] for given in (subject, value))
    if not ids:
        raise InputError("subject must name at least one column.")
    for name in (*ids, condition, *values, *[group] * (group is not None)):
        if not isinstance(name, Hashable) or name not in frame.columns:
            raise unknown("column", name, map(str, frame.columns))
    numbers = pd.DataFrame(
        {name: with_nan([read_numbers(str(name), frame[name])])[0] for name in values}
    )
    measured = numbers.notna().any(axis=1)
    for name in (*ids, condition):
        if (orphans := measured & frame[name].isna()).any():
            raise InputError(f"The row at position {orphans.idxmax()} has a value but no {name!r}.")
    found = frame[condition][measured].drop_duplicates()
    is_ordered = getattr(found.dtype, "ordered", False)
    levels = found.sort_values().tolist() if is_ordered else in_sorted_order(found.tolist())
    x, y = choose_conditions(levels, x, y)
    subject = ids if len(ids) > 1 else ids[0]

    def measured_under(level: Any) -> Any:
        rows = measured & frame[condition].isin([level])
        return numbers[rows].set_axis(_subjects(frame[rows], subject))

    both = [measured_under(level) for level in (x, y)]
    for level, own in zip((x, y), both, strict=True):
        if own.index.has_duplicates:
            twice = in_sorted_order(own.index[own.index.duplicated()].tolist())[0]
            raise InputError(
                f"Subject {twice!r} has more than one value under the condition {level!r}. If the "
                "ids start again in each site or group, give subject a list of both columns."
            )
    of_x, of_y = (set(own.index) for own in both)
    refuse_lookalikes(of_x - of_y, of_y - of_x)
    if of_x.isdisjoint(of_y):
        warn(
            f"No {subject!r} has both conditions, so there are no pairs. If subjects were measured "
            "twice, that column must be the same both times."
        )
    subjects = in_sorted_order(list(of_x | of_y))
    first, second = (own.reindex(subjects) for own in both)
    groups = None
    if group is not None:
        known = frame.dropna(subset=ids)
        groups = _groups(known[group], _subjects(known, subject), first.index)
    others = [level for level in levels if level not in (x, y)][:MOST_VISITS]
    notes = {
        "outcome": None if isinstance(value, list) else str(value),
        "predictors": _predictors(first, second, groups, {n: measured_under(n) for n in others}),
    }
    if not isinstance(value, list):
        first, second = first[value].rename(x), second[value].rename(y)
    first.attrs[NOTES] = second.attrs[NOTES] = notes
    return (first, second) if group is None else (first, second, groups)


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
