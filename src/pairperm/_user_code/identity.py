"""A function is known by its own instructions, and by what it does. Nothing else is looked into."""

import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends import host
from pairperm._random.distributions import Random
from pairperm._random.streams import Stream, derive_key

_PYTHON = f"{sys.implementation.cache_tag}:"
# These depend on the layout of the text, or on what else was compiled with it.
_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
_PROBED_RUNS = 8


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
    """A digest of its body, and of the numbers that are bound to it. Comments do not count."""
    bound = []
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
    """A digest from another version of Python, or of pairperm, tells nothing."""
    return earlier.startswith(_PYTHON) and source != earlier


class Case(NamedTuple):
    """A cell and a setting of a study, on which to try a function."""

    sizes: tuple[int, int, int]
    rho: float
    variance_ratio: float
    delta: float
    alternative: str


def _output(function: Callable[..., Any], role: str, case: Case) -> np.ndarray:
    xp, (n1, n2, _), n = host().ops.standard, case.sizes, sum(case.sizes)
    runs = np.arange(_PROBED_RUNS, dtype=np.uint32)[None]
    random = Random(Stream(host().ops, derive_key(0, "probe"), runs))
    if role == "generator":
        return np.asarray(function(xp, random, n, *np.array(case[1:4])), float)
    x, y = random.normal(n), random.normal(n) * case.variance_ratio**0.5 + case.delta
    x[..., n1 + n2 :], y[..., n1 : n1 + n2] = np.nan, np.nan
    return np.asarray(function(xp, x, y, *[case.alternative] * (role == "test")), float)


def behaviour(function: Callable[..., Any], role: str, cases: Sequence[Case]) -> list[float] | None:
    """Two sums of its output for each case. None if it does not run on NumPy."""
    sums = []
    try:
        with host().scope():
            for case in cases:
                values = np.nan_to_num(_output(function, role, case), nan=7, posinf=8, neginf=9)
                weights = 1 + np.arange(values.size) % 7
                sums += [float(weights @ np.abs(values.ravel() - shift)) for shift in (0, 1)]
    except Exception:
        return None
    return sums


def behave_alike(first: list[float] | None, second: list[float] | None) -> bool:
    """The last digits differ between machines."""
    return first is None or second is None or np.allclose(first, second, 1e-9, 0, equal_nan=True)
