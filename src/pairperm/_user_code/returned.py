"""Reading what a user's test returns: a p-value, and perhaps an estimate and its standard error."""

from typing import Any

import numpy as np

from pairperm._backends import Array
from pairperm._errors import InputError

ONE_AT_A_TIME = (
    " If it is written for one data set, as f(x, y, alternative, rng), list it as "
    '{ name = "...", test = f, vectorized = false }.'
)


def parts_of(result: Any) -> list[Any]:
    """Return the p-value, and then the estimate and its standard error as far as there are any."""
    is_listed = isinstance(result, tuple | list) and 1 <= len(result) <= 3
    # SciPy's results are tuples too, but with the statistic first.
    if hasattr(result, "pvalue") and not (is_listed and result[0] is result.pvalue):
        parts = [result.pvalue, getattr(result, "estimate", None), getattr(result, "se", None)]
        return parts[: 1 if parts[1] is None else 2 if parts[2] is None else 3]
    return list(result) if is_listed else [result]


def _no_decisions(name: str) -> InputError:
    return InputError(
        f"Your function {name!r} returned true or false, but a test must return its p-value. The "
        "study compares that with each alpha."
    )


def batch_values(function: Any, xp: Any, result: Any, shape: tuple[int, ...]) -> list[Array]:
    parts = parts_of(result)
    dtype = getattr(parts[0], "dtype", None)
    if isinstance(parts[0], bool) or (dtype is not None and dtype == xp.bool):
        raise _no_decisions(function.name)
    what = "one number for each data set"
    return [function.checked(part, shape, what, ONE_AT_A_TIME) for part in parts]


def unpaired_values(name: str, result: Any) -> list[float]:
    if isinstance(result, float):
        return [result]
    parts = [np.asarray(part) for part in parts_of(result)]
    if parts[0].dtype == bool:
        raise _no_decisions(name)
    if any(part.size != 1 or part.dtype.kind not in "fiu" for part in parts):
        raise InputError(
            f"Your function {name!r} must return a p-value, (pvalue, estimate), (pvalue, estimate, "
            f"se) or a result with the attribute pvalue, not {result!r:.80}. For a data set "
            "without a result, return NaN."
        )
    return [float(part.item()) for part in parts]
