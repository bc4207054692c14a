"""Matching the subjects and the features of labelled containers."""

import itertools
import re
from collections.abc import Iterable
from typing import Any

from pairperm._errors import InputError, warn
from pairperm._frames.containers import column_names, is_arrow_table, is_pandas
from pairperm._text import folded

# Names that columns of subjects commonly have, and no other columns.
SUBJECT = re.compile(
    r"id|pid|ptid|u?subjid|(subj(ect)?|sujet|pat(ient(en)?)?|paciente|pt|participant|proband|person|"
    r"respondent|individual|child|animal|mouse|rat|donor)[ _.-]?(id|no\.?|nr\.?|num|number|code)?"
)


def _require_same_features(only_in_one: list[Any], among: str = "x and y") -> None:
    if only_in_one:
        raise InputError(
            f"The feature {only_in_one[0]!r} is in only one of {among} ({len(only_in_one)} in all)."
        )


def in_column_order(frame: Any, model: Any, among: str = "x and y") -> Any:
    """Put a frame's columns in the order of another's, whichever libraries they are from."""
    own, wanted = column_names(frame), column_names(model)
    if own is None or wanted is None or own == wanted:
        return frame
    if type(frame) is not type(model) and not set(map(str, own)) & set(map(str, wanted)):
        return frame  # one library has named the columns by itself
    places = {str(name): place for place, name in enumerate(own)}
    _require_same_features(sorted(set(places) ^ set(map(str, wanted))), among)
    if len(places) != len(own) or len(own) != len(wanted):
        raise InputError(
            f"The columns of {among} are in different orders, and a name occurs twice."
        )
    order = [places[str(name)] for name in wanted]
    return (
        frame.select(order)
        if is_arrow_table(frame)
        else frame.iloc[:, order]
        if is_pandas(frame)
        else frame[:, order]
    )


def _as_text(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_as_text, label))
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", str(label).strip())


def refuse_lookalikes(x_only: Iterable[Any], y_only: Iterable[Any], name: str = "y") -> None:
    """Refuse labels such as 1 and "1", which find no partner only because of their types."""
    known = {_as_text(label): label for label in x_only}
    for label in y_only:
        other = known.get(_as_text(label), label)
        both = zip(
            *(one if isinstance(one, tuple) else (one,) for one in (label, other)), strict=False
        )
        if any(isinstance(a, str) != isinstance(b, str) for a, b in both):
            raise InputError(
                f"The labels {other!r} of x and {label!r} of {name} look alike but differ in type, "
                "so they do not pair. Convert all labels to one type."
            )


def with_levels_of(x: Any, y: Any, axis: int) -> Any:
    wanted, own = (list(side.axes[axis].names) for side in (x, y))
    if wanted == own or len(own) == 1:
        return y
    if len(set(own)) == len(own) and set(own) == set(wanted):
        return y.reorder_levels(wanted) if axis == 0 else y.reorder_levels(wanted, axis=1)
    if any(
        name in own and own.index(name) != at for at, name in enumerate(wanted) if name is not None
    ):
        raise InputError(
            f"The labels of x have the levels {wanted}, and those of y {own}. Name them alike."
        )
    return y


def subject_labels(source: Any, axis: int) -> Any:
    """Return the pandas index along the axis of the subjects, or None if there is none."""
    return source.axes[axis] if is_pandas(source) else None


def counts_rows(index: Any) -> bool:
    """Return whether an index may be the row numbers that pandas gives by default."""
    return index.name is None and index.dtype.kind == "i"


def warn_if_paired_by_position(indexes: dict[str, Any]) -> None:
    """Warn if one of two inputs has labels and the other has none, so that they are ignored."""
    for (name, index), (other, lacking) in itertools.permutations(indexes.items()):
        if index is None or lacking is not None:
            continue
        if not (counts_rows(index) and index.is_monotonic_increasing):
            warn(
                f"The subjects have labels in {name} but not in {other}, so they are paired by "
                "position, which is wrong if their orders differ. from_long sorts its subjects, "
                "and its argument group returns the groups in the same order. Index all inputs by "
                "subject, or pass .to_numpy() of all if the orders do agree."
            )


def warn_of_row_numbers(indexes: dict[str, Any], is_shifted: bool = False) -> None:
    """Warn if one of two different indexes may hold row numbers, and the other subjects' ids."""
    for (name, index), (other, ids) in itertools.permutations(indexes.items()):
        if counts_rows(index) and (ids.name is not None or is_shifted):
            warn(
                f"The labels of {name} may be mere row numbers, but they are paired with the "
                f"labels of {other}, which differ from them. That can give each subject another "
                "one's data. Index all inputs by the same column of ids, as with set_index."
            )
            return


def warn_of_repeated_subjects(index: Any, is_seen: Iterable[Any]) -> None:
    """Warn if an index of subjects has one twice among the values of x, or among those of y."""
    if index is None or not SUBJECT.fullmatch(folded(str(index.name))) or index.is_unique:
        return
    for labels in (index[seen] for seen in is_seen):
        if labels.has_duplicates:
            warn(
                f"The {index.name!r} {labels[labels.duplicated()].tolist()[0]!r} occurs more than "
                f"once, and {len(labels):,} rows of {labels.nunique():,} subjects are tested as if "
                "each were a subject. That makes the p-value far too small. Keep one row for each "
                "subject, as from_long does."
            )
            return


def align(x: Any, y: Any, axis: int, all_paired: bool = False) -> tuple[Any, Any]:
    """Pair subjects and features by their labels. A subject on one side only is unpaired."""
    for number in range(x.ndim):
        y = with_levels_of(x, y, number)
        of_x, of_y = x.axes[number], y.axes[number]
        if of_x.equals(of_y):
            continue
        what = "subject" if number == axis % x.ndim else "feature"
        for name, labels in (("x", of_x), ("y", of_y)):
            if labels.has_duplicates:
                raise InputError(
                    f"The {what} label {labels[labels.duplicated()].tolist()[0]!r} occurs more "
                    f"than once in {name}, so the labels cannot pair x with y."
                )
        if of_x.nlevels != of_y.nlevels:
            raise InputError(
                f"The labels of x have {of_x.nlevels} levels, and those of y {of_y.nlevels}."
            )
        x_only, y_only = of_x[~of_x.isin(of_y)].tolist(), of_y[~of_y.isin(of_x)].tolist()
        if what == "feature":
            _require_same_features(x_only + y_only)
        refuse_lookalikes(x_only, y_only)
        if all_paired and x_only + y_only:
            raise InputError(
                f"The label {(x_only + y_only)[0]!r} is in only one of x_paired and y_paired. "
                "Index both by subject, or pass .to_numpy() of each to pair them by position."
            )
        if len(x_only) == len(of_x) > 0 < len(of_y):
            warn(
                "No label is in both x and y, so there are no pairs. If they were cut from one "
                "long table, use from_long, or index both by subject. For two independent "
                "samples, use from_samples."
            )
        elif what == "subject":
            warn_of_row_numbers({"x": of_x, "y": of_y})
        union = of_x.union(of_y, sort=False)
        x, y = (_keeping_integers(side).reindex(union, axis=number) for side in (x, y))
    return x, y


def _keeping_integers(side: Any) -> Any:
    """Keep integers as objects, since missing values would make them floats, which lose digits."""
    dtypes = side.dtypes if side.ndim == 2 else [side.dtype]
    return side.astype(object) if all(dtype.kind in "iu" for dtype in dtypes) else side
