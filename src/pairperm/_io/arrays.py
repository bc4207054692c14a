"""Whatever holds the caller's numbers, as checked observations. Inputs are never modified."""

import decimal
import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pairperm._backends import library_of
from pairperm._errors import InputError, whole_number
from pairperm._inference.observations import Observations, check_subjects, on_host

_EPS = float(np.finfo(float).eps)


def is_pandas(value: Any) -> bool:
    pd = sys.modules.get("pandas")
    return pd is not None and isinstance(value, pd.Series | pd.DataFrame)


def is_polars(value: Any) -> bool:
    pl = sys.modules.get("polars")
    return pl is not None and isinstance(value, pl.Series | pl.DataFrame)


def is_missing(value: Any) -> bool:
    pd = sys.modules.get("pandas")
    return value is None or value is np.ma.masked or (pd is not None and value is pd.NA)


class _Arm:
    """One argument as numbers of any NumPy type, with its gaps and its labels."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self.eps = name, _EPS
        self.labels: list[Any] = []
        if isinstance(source, str | bytes | Mapping | set | frozenset):
            raise InputError(
                f"{name} must be an array or a list of numbers, not a {type(source).__name__}."
            )
        if is_pandas(source):
            self.labels = list(source.axes)
            values = self._from_pandas(source)
        elif is_polars(source):
            self.labels = [None, source.columns] if hasattr(source, "columns") else []
            values = self._from_polars(source)
        elif library_of(source):
            values = on_host(source)
        elif isinstance(source, Sequence):
            values = self._from_list(source)
        else:
            values = source
        self.missing = np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else False
        self.values = np.asarray(np.ma.getdata(values) if np.ma.isMaskedArray(values) else values)
        if self.values.ndim == 0:
            raise InputError(f"{name} must have one value for each subject, not be {source!r}.")
        self._make_numeric()

    def _from_list(self, source: Sequence[Any]) -> np.ndarray:
        rows = [
            row.astype(object).filled(np.nan) if np.ma.isMaskedArray(row) else row for row in source
        ]
        return np.array(rows, dtype=object)

    def _from_pandas(self, source: Any) -> np.ndarray:
        dtypes = set(source.dtypes) if source.ndim == 2 else {source.dtype}
        if all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in dtypes) or all(
            "float" in str(dtype).lower() for dtype in dtypes
        ):
            if any(
                str(dtype).lower() in ("float32", "float[pyarrow]", "float16") for dtype in dtypes
            ):
                self.eps = float(np.finfo(np.float32).eps)
            if dtypes == {np.dtype("float16")}:
                return source.to_numpy()
            return source.to_numpy(dtype=float, na_value=np.nan)
        if any(str(dtype).lower() == "float32" for dtype in dtypes):
            self.eps = float(np.finfo(np.float32).eps)
        if len(dtypes) == 1 and all(isinstance(d, np.dtype) and d.kind in "iub" for d in dtypes):
            return source.to_numpy()
        return np.where(source.isna(), None, source.astype(object).to_numpy())

    def _from_polars(self, source: Any) -> np.ndarray:
        dtypes = source.dtypes if hasattr(source, "dtypes") else [source.dtype]
        if any(str(dtype) == "Float32" for dtype in dtypes):
            self.eps = float(np.finfo(np.float32).eps)
        if all(dtype.is_float() for dtype in dtypes):
            return source.to_numpy()
        return np.array(
            source.rows() if hasattr(source, "rows") else source.to_list(), dtype=object
        )

    def where(self, index: Any) -> str:
        labels = [*self.labels, *[None] * len(index)]
        steps = (
            int(i) if axis is None else list(axis)[i]
            for i, axis in zip(index, labels, strict=False)
        )
        return f"{self.name}[{', '.join(map(repr, steps))}]"

    def _from_objects(self) -> None:
        flat = self.values.ravel()
        gaps = np.array([is_missing(value) for value in flat], dtype=bool)
        self.missing = self.missing | gaps.reshape(self.values.shape)
        flat = np.where(self.missing.ravel(), 0, flat)
        kinds = set(map(type, flat))
        if odd := {
            k
            for k in kinds
            if not issubclass(k, numbers.Real | decimal.Decimal | np.bool_) or k is np.timedelta64
        }:
            place = next(index for index, value in enumerate(flat) if type(value) in odd)
            value, at = flat[place], self.where(np.unravel_index(place, self.values.shape))
            if getattr(value, "shape", None) == () and not isinstance(value, np.generic):
                self.values = np.array([on_host(v)[()] for v in flat], object).reshape(
                    self.values.shape
                )
                return self._from_objects()
            if isinstance(value, Sequence | np.ndarray) and not isinstance(value, str | bytes):
                raise InputError(f"The rows of {self.name} have unequal lengths, at {at}.")
            kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
            raise InputError(
                f"{at} is {kind}, not a number: {value!r}. Mark a missing value with NaN or None."
            )
        if np.float32 in kinds:
            self.eps = float(np.finfo(np.float32).eps)
        try:
            values = flat.astype(float)
        except OverflowError:
            raise InputError(f"{self.name} holds a number beyond the range of float64.") from None
        gaps = np.isnan(values)
        if np.any(np.abs(values) > 2**53) and all(
            isinstance(v, numbers.Integral) for v in flat[~gaps]
        ):
            self.missing = self.missing | gaps.reshape(self.values.shape)
            values = np.where(gaps, 0, flat)
        self.values = values.reshape(self.values.shape)
        return None

    def _make_numeric(self) -> None:
        if self.values.dtype.kind in "OUS" or self.values.dtype == np.dtypes.StringDType():
            self.values = self.values.astype(object)
            self._from_objects()
        elif "float" in self.values.dtype.name and self.values.dtype.itemsize <= 2:
            # So coarse a type is read as the decimals that it prints as.
            self.values = (
                self.values.astype(np.float16 if self.values.dtype == np.float16 else np.float32)
                .astype(str)
                .astype(float)
            )
        elif self.values.dtype.kind == "f":
            self.eps = max(self.eps, float(np.finfo(self.values.dtype).eps))
        elif self.values.dtype.kind not in "iub":
            raise InputError(
                f"{self.name} has the type {self.values.dtype}; it must hold real numbers."
            )
        self.missing = np.broadcast_to(self.missing, self.values.shape)
        if self.values.dtype.kind == "f":
            with np.errstate(over="ignore"):
                self.values = self.values.astype(float)
            if len(infinite := np.argwhere(np.isinf(self.values) & ~self.missing)):
                raise InputError(
                    f"{self.where(infinite[0])} is infinite ({len(infinite)} in all). "
                    "Values must be finite; mark a missing one with NaN."
                )


def as_floats(name: str, source: Any) -> np.ndarray:
    """One sample in a float type that shows its precision, with NaN where it is missing."""
    arm = _Arm(name, source)
    values = np.where(arm.missing, np.nan, arm.values.astype(float))
    return values.astype(np.float32) if arm.eps > _EPS else values


def align(x: Any, y: Any, axis: int) -> tuple[Any, Any]:
    """Pair subjects by label, and features too. A subject on one side only is a single."""
    for number, (of_x, of_y) in enumerate(zip(x.axes, y.axes, strict=True)):
        if of_x.equals(of_y):
            continue
        what = "subject" if number == axis % x.ndim else "feature"
        for name, labels in (("x", of_x), ("y", of_y)):
            if labels.has_duplicates:
                raise InputError(
                    f"The {what} label {labels[labels.duplicated()].tolist()[0]!r} occurs more than once "
                    f"in {name}, so the labels cannot pair x with y."
                )
        only = of_x.symmetric_difference(of_y, sort=False)
        if what == "feature" and len(only):
            raise InputError(
                f"The feature {only.tolist()[0]!r} is in only one of x and y ({len(only)} in all)."
            )
        shared = of_x.intersection(of_y)
        if not len(shared) and {str(label) for label in of_x} & {str(label) for label in of_y}:
            raise InputError(
                f"The labels of x ({of_x.dtype}) and y ({of_y.dtype}) look alike but differ in type, "
                "so no subject pairs. Convert one index."
            )
        union = of_x.union(of_y, sort=False)
        x, y = (_keeping_integers(side).reindex(union, axis=number) for side in (x, y))
    return x, y


def _keeping_integers(side: Any) -> Any:
    """Gaps would turn integers into floats, which lose digits past 2**53."""
    dtypes = side.dtypes if side.ndim == 2 else [side.dtype]
    return side.astype(object) if all(dtype.kind in "iu" for dtype in dtypes) else side


def _by_feature(x: _Arm, y: _Arm, axis: int) -> list[np.ndarray]:
    values, missing = (
        [np.moveaxis(array, axis, -1).reshape(-1, array.shape[axis]) for array in arrays]
        for arrays in ((x.values, y.values), (x.missing, y.missing))
    )
    if all(part.dtype.kind in "iuO" for part in values) and any(
        np.abs(part.astype(float)).max() > 2**53 for part in values
    ):
        # A common offset changes no result, and taking it off first saves the last digits.
        both = np.concatenate([part.astype(object) for part in values], axis=1)
        first = np.argmin(np.concatenate(missing, axis=1), axis=1)[:, None]
        values = np.split(both - np.take_along_axis(both, first, axis=1), 2, axis=1)
    return [
        np.where(gaps, np.nan, part.astype(float))
        for part, gaps in zip(values, missing, strict=True)
    ]


def read_arrays(x: Any, y: Any, axis: Any = 0) -> Observations:
    axis = whole_number("axis", axis, -64)
    if is_pandas(x) and is_pandas(y) and x.ndim == y.ndim:
        x, y = align(x, y, axis)
    elif (
        is_polars(x)
        and is_polars(y)
        and hasattr(x, "columns")
        and hasattr(y, "columns")
        and axis % 2 == 0
    ):
        if only := sorted(set(x.columns) ^ set(y.columns)):
            raise InputError(
                f"The feature {only[0]!r} is in only one of x and y ({len(only)} in all)."
            )
        y = y.select(y.get_column(name) for name in x.columns)
    for source in (x, y):
        shape = getattr(
            source, "shape", (len(source),) if isinstance(source, Sequence) and axis == 0 else ()
        )
        if -len(shape) <= axis < len(shape):
            check_subjects(shape[axis])
    first, second = _Arm("x", x), _Arm("y", y)
    shape = first.values.shape
    if shape != second.values.shape:
        sizes = f"shapes: {shape} and {second.values.shape}"
        if len(shape) == second.values.ndim == 1:
            sizes = f"lengths: {shape[0]} and {len(second.values)}"
        raise InputError(
            f"x and y have unequal {sizes}. Each needs one row for each subject, with NaN where "
            "a value is missing; from_samples builds them from separate samples."
        )
    if not -len(shape) <= axis < len(shape):
        raise InputError(f"axis {axis} is out of range for data of shape {shape}.")
    if not math.prod(shape):
        raise InputError(f"Nothing usable: x and y are empty, with shape {shape}.")
    axis %= len(shape)
    labelled = [arm.labels[1 - axis] for arm in (first, second) if len(arm.labels) == 2]
    labels = next((list(found) for found in labelled if found is not None), None)
    names = [getattr(side, "name", None) if len(shape) == 1 else None for side in (x, y)]
    return Observations(
        *_by_feature(first, second, axis),
        eps=max(first.eps, second.eps),
        shape=shape[:axis] + shape[axis + 1 :],
        labels=labels,
        names=(names[0], names[1])
        if all(isinstance(n, str) and n for n in names) and names[0] != names[1]
        else ("x", "y"),
        model=next((side for side in (x, y) if library_of(side)), None),
    )
