"""The errors and the warning that users see, and the checks that every layer shares."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """Data, an argument, a file or a result folder cannot be used as given."""


class UnavailableError(RuntimeError):
    """A backend, a device, an extra or a resource is missing; the message says how to get it."""


class DataWarning(UserWarning):
    """The result stands, but something about the data limits what it means."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect warnings in place of showing them.

    Unlike catch_warnings, it affects only this thread.
    """
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Warn at the line of the user's code that called the package."""
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    package = str(Path(__file__).parent) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def missing_extra(what: str, extra: str) -> UnavailableError:
    return UnavailableError(
        f"{what} is not installed. Add the extra pairperm[{extra}]: "
        f'in the project\'s folder, run pip install ".[{extra}]"'
    )


def unknown(what: str, value: Any, known: Iterable[str]) -> InputError:
    names = list(known)
    close = difflib.get_close_matches(str(value).lower(), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(names)}.")


def one_of(what: str, value: Any, known: Iterable[str]) -> str:
    names = list(known)
    if not isinstance(value, str) or value not in names:
        raise unknown(what, value, names)
    return value


def whole_number(what: str, value: Any, low: int, high: int | None = None) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < low:
        raise InputError(f"{what} must be a whole number of at least {low}, not {value!r}.")
    if high is not None and value > high:
        raise InputError(f"{what} is {int(value):,}; the limit is {high:,}.")
    return int(value)


def finite_number(what: str, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    return number


def proportion(what: str, value: Any) -> float:
    number = finite_number(what, value)
    if not 0 < number < 1:
        raise InputError(f"{what} must lie strictly between 0 and 1, not {value!r}.")
    return number


def check_margin(margin: Any) -> tuple[float, float]:
    """Return a margin as (low, high), of which one may be infinite."""
    try:
        ends = list(margin)
    except TypeError:
        ends = [-finite_number("margin", margin), margin]
    if len(ends) == 2 and not isinstance(margin, str):
        low, high = (
            end if end == open_end else finite_number("margin", end)
            for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if low < high and not math.isinf(low) & math.isinf(high):
            return float(low), float(high)
    raise InputError(
        "margin must be a positive number, or (low, high) with low < high and at most one "
        f"infinite end, not {margin!r}."
    )
