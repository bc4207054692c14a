"""The numbers in one list, array or frame, whichever library it comes from. Never modified."""

import decimal
import numbers
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pairperm._analysis.inputs.decimals import EPS32, EPS64
from pairperm._analysis.inputs.observations import on_host
from pairperm._backends import library_of
from pairperm._errors import InputError

_SINGLE_PRECISION = ("float32", "float16", "float[pyarrow]", "float", "halffloat")
OUTCOMES = {
    **dict.fromkeys(("pass", "success", "positive", "present"), 1.0),
    **dict.fromkeys(("fail", "failure", "negative", "absent"), 0.0),
}
ANSWERS = {"yes": 1.0, "y": 1.0, "true": 1.0, "no": 0.0, "n": 0.0, "false": 0.0} | OUTCOMES


def is_frame_or_series(value: Any, library: str) -> bool:
    """Test the type without importing the library, whose objects exist only if the caller did."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, module.Series | module.DataFrame)


def is_pandas(value: Any) -> bool:
    return is_frame_or_series(value, "pandas")


def is_polars(value: Any) -> bool:
    return is_frame_or_series(value, "polars")


def comes_from(value: Any, library: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library for kind in type(value).__mro__)


def is_arrow_table(value: Any) -> bool:
    return comes_from(value, "pyarrow") and hasattr(value, "column_names")


def column_names(value: Any) -> list[Any] | None:
    """Return the column names of any library's frame, or None for anything else."""
    if is_arrow_table(value):
        return value.column_names
    is_frame = (is_pandas(value) or is_polars(value)) and len(value.shape) == 2
    return list(value.columns) if is_frame else None


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray  # float64, or integers, which may be too large for that
    missing: np.ndarray  # missing values that are not NaN
    eps: np.ndarray  # the relative spacing of the type that each value came in
    labels: list[Any]  # of the leading axes, or None for one without

    @property
    def is_whole(self) -> bool:
        return self.values.dtype.kind in "iuO"

    @property
    def is_too_long_for_floats(self) -> bool:
        return self.is_whole and bool(
            np.any(np.abs(self.values[~self.missing].astype(float)) > 2**53)
        )

    def with_nan(self, exact: bool) -> np.ndarray:
        """Return the values in a float type that shows their precision, or as integers."""
        if exact:
            return np.where(self.missing, np.nan, self.values.astype(object))
        values = np.where(self.missing, np.nan, self.values.astype(float))
        return values.astype(np.float32) if values.size and self.eps.min() > EPS64 else values


def with_nan(parts: Sequence[Numbers]) -> list[np.ndarray]:
    """Return samples that belong together, with NaN for missing values and no digit lost."""
    exact = any(part.is_too_long_for_floats for part in parts)
    return [part.with_nan(exact) for part in parts]


def _eps_of(dtypes: Sequence[Any]) -> np.ndarray:
    names = (str(dtype).lower().removeprefix("torch.") for dtype in dtypes)
    return np.array([EPS32 if name in _SINGLE_PRECISION else EPS64 for name in names])


def _is_foreign_array(value: Any) -> bool:
    return (
        isinstance(value, np.ma.MaskedArray)
        or bool(library_of(value))
        or comes_from(value, "torch")
    )


def _from_tensor(tensor: Any) -> np.ndarray:
    """Convert a tensor.

    A mask is true where there is a value, and a sparse tensor leaves out zeros.
    """
    if hasattr(tensor, "get_mask"):
        values, present = (_from_tensor(part) for part in (tensor.get_data(), tensor.get_mask()))
        return np.ma.masked_array(values, ~present)
    tensor = tensor.detach().cpu()
    tensor = tensor.to_dense() if "sparse" in str(getattr(tensor, "layout", "")) else tensor
    return (tensor.float() if "bfloat" in str(tensor.dtype) else tensor).numpy()


def on_the_host(values: Any) -> Any:
    """Convert any library's array to NumPy's, and leave anything else as it is."""
    if comes_from(values, "torch"):
        return _from_tensor(values)
    return on_host(values) if library_of(values) else values


def _unwrap(source: Any) -> tuple[Any, Any, list[Any]]:
    """Return the source as an array, the precision of its columns, and its labels."""
    if is_pandas(source):
        dtypes = list(source.dtypes) if source.ndim == 2 else [source.dtype]
        if len(set(dtypes)) == 1 and isinstance(dtypes[0], np.dtype) and dtypes[0].kind in "iubf":
            return source.to_numpy(), EPS64, list(source.axes)
        if all(dtype.kind == "f" for dtype in dtypes):
            return source.to_numpy(float, na_value=np.nan), _eps_of(dtypes), list(source.axes)
        masked = np.ma.masked_array(source.astype(object).to_numpy(), source.isna().to_numpy())
        return masked, _eps_of(dtypes), list(source.axes)
    if is_polars(source):
        is_frame = len(source.shape) == 2
        dtypes = source.dtypes if is_frame else [source.dtype]
        if all(dtype.is_float() for dtype in dtypes):
            values = source.to_numpy()
        else:
            values = np.array(source.rows() if is_frame else source.to_list(), dtype=object)
        return values, _eps_of(dtypes), [None, source.columns] if is_frame else []
    if comes_from(source, "pyarrow"):
        columns = source.columns if is_arrow_table(source) else [source]
        if all(str(column.type) in ("double", "float") for column in columns):
            values = np.array([np.asarray(column, float) for column in columns])
        else:
            values = np.array([column.to_pylist() for column in columns], dtype=object)
        eps = _eps_of([column.type for column in columns])
        return (
            (values.T, eps, [None, source.column_names])
            if is_arrow_table(source)
            else (values[0], eps, [])
        )
    if isinstance(source, Sequence):
        kinds = {type(row): row for row in source}
        arrays = {kind for kind, row in kinds.items() if _is_foreign_array(row)}
        rows = [on_the_host(row).tolist() if type(row) in arrays else row for row in source]
        eps = _eps_of([getattr(row, "dtype", "") for row in source[:1]]).max(initial=EPS64)
        return np.array(rows, dtype=object), eps, []
    return on_the_host(source), EPS64, []


def _place(name: str, labels: list[Any], index: Sequence[Any]) -> str:
    axes = [*labels, *[None] * len(index)]
    steps = (
        int(i) if axis is None else list(axis)[i] for i, axis in zip(index, axes, strict=False)
    )
    return f"{name}[{', '.join(map(repr, steps))}]"


def _from_objects(
    name: str, labels: list[Any], values: np.ndarray, masked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Convert Python objects to numbers, and flag the missing values among them."""
    pandas_na = getattr(sys.modules.get("pandas"), "NA", None)
    absent = [value is None or value is pandas_na or value is np.ma.masked for value in values.flat]
    missing = masked | np.array(absent, bool).reshape(values.shape)
    values = np.where(missing, 0, values)
    real = numbers.Real | decimal.Decimal | np.bool_
    if odd := {
        k for k in set(map(type, values.flat)) if not issubclass(k, real) or k is np.timedelta64
    }:
        index, value = next(item for item in np.ndenumerate(values) if type(item[1]) in odd)
        at, is_text = _place(name, labels, index), isinstance(value, str | bytes)
        if isinstance(value, Sequence | np.ndarray) and not is_text:
            raise InputError(f"The rows of {name} have unequal lengths, at {at}.")
        if _answer(value) is not value:
            raise InputError(f"{at} is {value!r}. For yes and no, use proportions_test.")
        raise InputError(
            f"{at} is {'text' if is_text else f'a {type(value).__name__}'}, not a number: "
            f"{value!r}. Mark a missing value with NaN or None."
        )
    try:
        floats = values.astype(float)
    except OverflowError:
        raise InputError(f"{name} holds a number beyond the range of float64.") from None
    missing |= np.isnan(floats)
    if np.any(np.abs(floats) > 2**53) and all(
        isinstance(v, numbers.Integral) for v in values[~missing]
    ):
        # NumPy's own integers would wrap round when they are subtracted.
        return np.vectorize(int, [object])(np.where(missing, 0, values)), missing
    return floats, missing


def _answer(value: Any) -> Any:
    return ANSWERS.get(value.strip().casefold(), value) if isinstance(value, str) else value


def read_numbers(name: str, source: Any, answers: bool = False) -> Numbers:
    """Read the numbers of any container. With `answers`, words such as yes and no are 1 and 0."""
    if isinstance(source, str | bytes | Mapping | set | frozenset):
        raise InputError(
            f"{name} must be an array or a list of numbers, not a {type(source).__name__}."
        )
    unwrapped, eps, labels = _unwrap(source)
    values = np.asarray(unwrapped)
    if values.ndim == 0:
        raise InputError(f"{name} must have one value for each subject, not be {source!r}.")
    missing = np.ma.getmaskarray(unwrapped if np.ma.isMaskedArray(unwrapped) else values)
    if values.dtype.kind in "OUST":
        values = values.astype(object)
        values = np.frompyfunc(_answer, 1, 1)(values) if answers else values
        eps = EPS32 if np.float32 in set(map(type, values.flat)) and not labels else eps
        values, missing = _from_objects(name, labels, values, missing)
    elif values.dtype == np.float16:
        # So coarse a type is read as the decimals that it prints as.
        values = values.astype(str).astype(float)
    elif "float" in values.dtype.name:
        eps = EPS32 if values.dtype.itemsize <= 4 else eps
        with np.errstate(over="ignore"):
            values = values.astype(float)
    elif values.dtype.kind not in "iub":
        raise InputError(f"{name} has the type {values.dtype}; it must hold real numbers.")
    if values.dtype.kind == "f" and len(infinite := np.argwhere(np.isinf(values) & ~missing)):
        raise InputError(
            f"{_place(name, labels, infinite[0])} is infinite ({len(infinite)} in all). "
            "Values must be finite; mark a missing one with NaN."
        )
    return Numbers(values, missing, np.broadcast_to(eps, values.shape), labels)
