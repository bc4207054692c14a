"""A function is known by its own instructions, and by what it does. Nothing else is looked into."""

import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pairperm._user_code.moment_statistics import takes_ranks
from pairperm._user_code.trials import Case, Role, quietly, returned

_PYTHON = f"{sys.implementation.cache_tag}:"
# These depend on the layout of the text, or on what else was compiled with it.
_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}


def _instructions(code: types.CodeType) -> list[Any]:
    def operand(step: dis.Instruction) -> Any:
        if isinstance(step.argval, types.CodeType):
            return _instructions(step.argval)
        if isinstance(step.argval, frozenset):  # whose order differs between processes
            return sorted(map(repr, step.argval))
        return None if step.opcode in dis.hasjrel else step.argval

    steps = (step for step in dis.get_instructions(code) if step.opname not in _LAYOUT)
    return [(step.opname.replace("METHOD", "ATTR"), operand(step)) for step in steps]


def own_source(function: Any) -> str:
    """Return a digest of a function's body and of the numbers bound to it.

    Comments do not count.
    """
    bound: list[Any] = [] if (ranks := takes_ranks(function)) is None else [ranks]
    while isinstance(function := inspect.unwrap(function), functools.partial):
        bound += [*function.args, *(value for _, value in sorted(function.keywords.items()))]
        function = function.func
    body = function if hasattr(function, "__code__") else type(function).__call__
    bound += getattr(body, "__defaults__", None) or ()
    bound += (getattr(body, "__kwdefaults__", None) or {}).values()
    facts = (
        _instructions(body.__code__) if hasattr(body, "__code__") else None,
        [value for value in bound if isinstance(value, int | float)],
    )
    return _PYTHON + hashlib.blake2b(ascii(facts).encode(), digest_size=8).hexdigest()


def is_edited(source: str, earlier: str) -> bool:
    """Return whether the body has changed. A digest of another Python or pairperm tells nothing."""
    return earlier.startswith(_PYTHON) and source != earlier


def behaviour(
    function: Callable[..., Any], role: Role, cases: Sequence[Case]
) -> list[float] | None:
    """Return two sums of a function's output for each case, or None if it does not run on NumPy."""
    sums = []
    try:
        with quietly():
            for case in cases:
                parts = [np.asarray(one, float).ravel() for one in returned(function, role, case)]
                values = np.nan_to_num(np.concatenate(parts), nan=7, posinf=8, neginf=9)
                weights = 1 + np.arange(values.size) % 7
                sums += [float(weights @ np.abs(values.ravel() - shift)) for shift in (0, 1)]
    except Exception:
        return None
    return sums


def behave_alike(first: list[float] | None, second: list[float] | None) -> bool:
    """Compare two such lists of sums, whose last digits differ between machines."""
    return first is None or second is None or np.allclose(first, second, 1e-9, 0, equal_nan=True)
