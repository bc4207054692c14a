"""Calling a user's function on a few runs before a study, to see what it does."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import numpy as np

from pairperm._backends import host
from pairperm._backends.machine.threads import shared_by_threads
from pairperm._errors import InputError, warn
from pairperm._random.distributions import Random
from pairperm._random.streams import Stream, derive_key
from pairperm._user_code.moment_statistics import MadeUpMoments, Moments, takes_ranks
from pairperm._user_code.returned import parts_of

Function = Callable[..., Any]
# A test of one data set at a time is "unvectorized".
Role = Literal["generator", "test", "unvectorized", "statistic"]
_RUNS = tuple(range(8))
_MOST_SUBJECTS_TOGETHER = 1_000  # larger cells fill a call alone
_FEW_CASES = 3


class Case(NamedTuple):
    """A cell and a setting of a study, on which to try a function."""

    sizes: tuple[int, int, int]
    rho: float
    variance_ratio: float
    delta: float
    alternative: str
    factors: Mapping[str, Any]  # the user's own


_no_warnings = shared_by_threads(lambda: warnings.catch_warnings(action="ignore"))


@contextmanager
def quietly() -> Iterator[None]:
    """Silence warnings, which would only confuse since the data are made up."""
    with host().scope(), _no_warnings():
        yield


def _random(runs: Sequence[int] = _RUNS, blocks: int = 1, seed: int = 0) -> Random:
    """Make a source of random values that gives each block the same draws."""
    numbers = np.tile(np.array(runs, np.uint32), (blocks, 1))
    return Random(Stream(host().ops, derive_key(seed, "probe").repeat(blocks, axis=0), numbers))


def place_of_random(function: Function) -> int | Literal["keyword"] | None:
    """Return where a batched test takes its draws, or None if it has no use for them."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return None
    found = parameters.get("random")
    if found is None or not (found.default is found.empty or found.default is None):
        return None
    place = list(parameters).index("random")
    return place if found.kind is not found.KEYWORD_ONLY and place <= 4 else "keyword"


def call_test(
    function: Function, xp: Any, x: Any, y: Any, alternative: str, random: Any = None
) -> Any:
    arguments = [xp, x, y, alternative]
    place = None if random is None else place_of_random(function)
    if isinstance(place, int):
        arguments.insert(place, random)
    return function(*arguments, **({"random": random} if place == "keyword" else {}))


def generate(function: Function, random: Random, *cases: Case) -> Any:
    """Call a generator for a block of each case. They have the sizes and the text of the first."""

    def column(values: Sequence[Any]) -> Any:
        if not isinstance(values[0], float):
            return values[0]
        return np.reshape(values, (-1, 1, 1)) if values[1:] else np.float64(values[0])

    numbers = map(
        column, zip(*((case.rho, case.variance_ratio, case.delta) for case in cases), strict=True)
    )
    own = {name: column([case.factors[name] for case in cases]) for name in cases[0].factors}
    return function(host().ops.standard, random, sum(cases[0].sizes), *numbers, **own)


def _generated(
    function: Function, *cases: Case, runs: Sequence[int] = _RUNS, seed: int = 0
) -> np.ndarray:
    return np.asarray(generate(function, _random(runs, len(cases), seed), *cases)[:2], float)


def _data(case: Case, runs: Sequence[int]) -> tuple[np.ndarray, np.ndarray, Random]:
    random, (n1, n2, _), n = _random(runs), case.sizes, sum(case.sizes)
    x, y = np.asarray(random.normal(n)), random.normal(n) * case.variance_ratio**0.5 + case.delta
    x[..., n1 + n2 :], y[..., n1 : n1 + n2] = np.nan, np.nan
    return x, y, _random(runs, seed=1)


def returned(function: Function, role: Role, case: Case, runs: Sequence[int] = _RUNS) -> list[Any]:
    """Return the parts of the function's result."""
    xp = host().ops.standard
    if role == "generator":
        result = generate(function, _random(runs), case)
    elif takes_ranks(function) is not None:
        result = function(xp, Moments(MadeUpMoments()))
    else:
        x, y, random = _data(case, runs)
        if role == "unvectorized":
            return parts_of(function(x[0, 0], y[0, 0], case.alternative, np.random.default_rng(0)))
        if role == "test":
            return parts_of(call_test(function, xp, x, y, case.alternative, random))
        result = function(xp, x, y)
    return list(result) if isinstance(result, tuple | list) else [result]


def returns_more(function: Function, role: Role, cases: Sequence[Case]) -> bool | None:
    """Return whether a function also gives a true difference or an estimate.

    It is None if the function does not run on NumPy.
    """
    try:
        with quietly():
            return len(returned(function, role, cases[0])) > 1 + (role == "generator")
    except Exception:
        return None


def count_draws(function: Function, cases: Sequence[Case]) -> int | None:
    """Count the numbers that a batched test draws for a run. None if it takes no `random`."""
    if place_of_random(function) is None:
        return None
    try:
        with quietly():
            x, y, random = _data(case := max(cases, key=lambda one: sum(one.sizes)), [0])
            call_test(function, host().ops.standard, x, y, case.alternative, random)
    except Exception:
        return 0
    return random.drawn


def _gives_the_same_together(function: Function, cases: Sequence[Case]) -> bool:
    alone = np.concatenate([_generated(function, case) for case in cases] * 2, axis=1)
    # Twice, so that even one case makes an array that no `if` or float() takes.
    together = _generated(function, *cases, *cases)
    return together.shape == alone.shape and np.allclose(together, alone, 1e-13, 1e-13, True)


def try_generator(function: Function, cases: Sequence[Case]) -> tuple[bool, bool]:
    """Return whether a generator gives NaN, and whether it can serve many cells in one call."""
    kinds = {
        (case.sizes, tuple(one for one in case.factors.items() if not isinstance(one[1], float)))
        for case in cases
    }
    has_missing = False
    try:
        with quietly():
            has_missing = any(np.isnan(_generated(function, case)).any() for case in cases)
            return has_missing, all(
                sum(sizes) <= _MOST_SUBJECTS_TOGETHER
                and _gives_the_same_together(
                    function,
                    [c._replace(sizes=sizes, factors={**c.factors, **dict(text)}) for c in cases],
                )
                for sizes, text in kinds
            )
    except Exception:
        return has_missing, False


def _mixes_runs(function: Function, role: Role, case: Case) -> bool:
    def values(runs: Sequence[int]) -> list[np.ndarray]:
        parts = returned(function, role, case, runs)[: 2 if role == "generator" else None]
        return [np.asarray(part, float) for part in parts]

    try:
        with quietly():
            together = values(_RUNS)
            if any(part.shape[:2] != (1, len(_RUNS)) for part in together):
                return False  # the study's own error names the shape
            return not all(
                np.allclose(whole[:, [run]], alone, 1e-6, 1e-9, equal_nan=True)
                for run in _RUNS
                for whole, alone in zip(together, values([run]), strict=True)
            )
    except Exception:
        return False


def require_independent_runs(
    name: str, function: Function, role: Role, cases: Sequence[Case]
) -> None:
    """Raise an error if a data set's result depends on the others in its batch."""
    if role == "unvectorized" or takes_ranks(function) is not None:
        return
    if any(
        _mixes_runs(function, role, case) for case in cases[:: -(-len(cases) // _FEW_CASES) or 1]
    ):
        draws = {
            "generator": "the argument `random`",
            "test": "a parameter named `random`, or from `rng` with vectorized = false",
        }
        raise InputError(
            f"Your function {name!r} gives a data set another result alone than in a batch, so it "
            "mixes the data sets. The subjects lie along the last axis: give each mean, sum or "
            "sort axis=-1."
            + (f" Draw random numbers only from {draws[role]}." if role in draws else "")
        )


def require_seeded(name: str, function: Function, cases: Sequence[Case]) -> None:
    """Raise an error for a generator that draws the same runs whatever the seed."""
    try:
        with quietly():
            first, second = (_generated(function, cases[0], seed=seed) for seed in (0, 1))
            is_fixed = np.array_equal(first, second, equal_nan=True)
            is_constant = np.array_equal(first[:, :, 1:], first[:, :, :-1], equal_nan=True)
    except Exception:
        return
    message = (
        f"Your generator {name!r} gives the same data for every seed. Draw only from its argument "
        "`random`, as in random.normal(n), and not from a NumPy generator of its own."
    )
    if is_fixed and not is_constant:
        raise InputError(message)
    if is_fixed:
        warn(message)
