"""A function is known by its own instructions, and by what it does. Nothing else is looked into."""

import dis
import functools
import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pairperm._backends import host
from pairperm._random.distributions import Random
from pairperm._random.streams import Stream, derive_key
from pairperm._user_code.moment_statistics import MadeUpMoments, Moments, takes_ranks

_PYTHON = f"{sys.implementation.cache_tag}:"
# These depend on the layout of the text, or on what else was compiled with it.
_LAYOUT = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
_PROBED_RUNS = 8
_MOST_SUBJECTS_TOGETHER = 1_000  # larger cells fill a call alone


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
    """A digest from another version of Python, or of pairperm, tells nothing."""
    return earlier.startswith(_PYTHON) and source != earlier


class Case(NamedTuple):
    """A cell and a setting of a study, on which to try a function."""

    sizes: tuple[int, int, int]
    rho: float
    variance_ratio: float
    delta: float
    alternative: str
    factors: Mapping[str, Any]  # the user's own


def _random(blocks: int = 1) -> Random:
    """Each block has the same draws."""
    runs = np.tile(np.arange(_PROBED_RUNS, dtype=np.uint32), (blocks, 1))
    return Random(Stream(host().ops, derive_key(0, "probe").repeat(blocks, axis=0), runs))


def _generate(function: Callable[..., Any], *cases: Case) -> Any:
    """For a block of each case. They have the sizes and the text of the first."""

    def column(values: Sequence[Any]) -> Any:
        if not isinstance(values[0], float):
            return values[0]
        return np.reshape(values, (-1, 1, 1)) if values[1:] else np.float64(values[0])

    numbers = map(column, zip(*(case[1:4] for case in cases), strict=True))
    own = {name: column([case.factors[name] for case in cases]) for name in cases[0].factors}
    given = (host().ops.standard, _random(len(cases)), sum(cases[0].sizes), *numbers)
    return function(*given, **own)


def _generated(function: Callable[..., Any], *cases: Case) -> np.ndarray:
    return np.asarray(_generate(function, *cases)[:2], float)


def returned(function: Callable[..., Any], role: str, case: Case) -> Any:
    if role == "generator":
        return _generate(function, case)
    if takes_ranks(function) is not None:
        return function(host().ops.standard, Moments(MadeUpMoments()))
    xp, random, (n1, n2, _), n = host().ops.standard, _random(), case.sizes, sum(case.sizes)
    x, y = random.normal(n), random.normal(n) * case.variance_ratio**0.5 + case.delta
    x[..., n1 + n2 :], y[..., n1 : n1 + n2] = np.nan, np.nan
    return function(xp, x, y, *[case.alternative] * (role == "test"))


def returns_more(function: Callable[..., Any], role: str, cases: Sequence[Case]) -> bool | None:
    """A generator's true difference, or a test's estimate. None if it does not run on NumPy."""
    try:
        with host().scope():
            result = returned(function, role, cases[0])
    except Exception:
        return None
    return isinstance(result, tuple | list) and len(result) > 1 + (role == "generator")


def _output(function: Callable[..., Any], role: str, case: Case) -> np.ndarray:
    result = returned(function, role, case)
    parts = result if isinstance(result, tuple | list) else [result]
    return np.concatenate([np.asarray(part, float).ravel() for part in parts])


def _gives_the_same_together(function: Callable[..., Any], cases: Sequence[Case]) -> bool:
    alone = np.concatenate([_generated(function, case) for case in cases] * 2, axis=1)
    # Twice, so that even one case makes an array that no `if` or float() takes.
    together = _generated(function, *cases, *cases)
    return together.shape == alone.shape and np.allclose(together, alone, 1e-13, 1e-13, True)


def try_generator(function: Callable[..., Any], cases: Sequence[Case]) -> tuple[bool, bool]:
    """Whether it returns NaN, and whether it gives many cells in one call what each gets alone."""
    kinds = {
        (case.sizes, tuple(one for one in case.factors.items() if not isinstance(one[1], float)))
        for case in cases
    }
    has_gaps = False
    try:
        with host().scope():
            has_gaps = any(np.isnan(_generated(function, case)).any() for case in cases)
            return has_gaps, all(
                sum(sizes) <= _MOST_SUBJECTS_TOGETHER
                and _gives_the_same_together(
                    function,
                    [c._replace(sizes=sizes, factors={**c.factors, **dict(text)}) for c in cases],
                )
                for sizes, text in kinds
            )
    except Exception:
        return has_gaps, False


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
