"""A user's function: finding it, making sure that every process has the same, and calling it."""

import functools
import inspect
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from pairperm._backends import Array, Primitives, host
from pairperm._errors import InputError, warn
from pairperm._user_code import modules, trials
from pairperm._user_code.expressions import expression_digest
from pairperm._user_code.identity import behave_alike, behaviour, is_edited, own_source
from pairperm._user_code.moment_statistics import (
    MomentUse,
    name_of_function,
    require_subjects,
    takes_ranks,
    try_moment_statistic,
)
from pairperm._user_code.returned import ONE_AT_A_TIME
from pairperm._user_code.trials import Case, Role

_MOST_KEPT = 256
_USUAL_CASE = Case((8, 4, 4), 0.0, 1.0, 0.0, "two-sided", {})
# The functions that this process has made sure of, by their tokens.
_confirmed: dict[str, Callable[..., Any]] = {}


def _cannot_take(function: Callable[..., Any], count: int, names: Sequence[str] = ()) -> str:
    """Return why a function cannot take so many arguments and these keywords, or nothing."""
    try:
        inspect.signature(function).bind(*range(count), **dict.fromkeys(names))
    except ValueError:  # it has no signature
        return ""
    except TypeError as error:
        return str(error)
    return ""


@dataclass(frozen=True)
class UserFunction:
    """Two are equal, and share compiled code, only if they are known to compute the same."""

    target: str | Callable[..., Any] = field(compare=False)  # or its 'module:function'
    folders: tuple[str, ...] = field(compare=False)  # in which to look for the module
    role: Role = field(compare=False)
    source: str | None = field(compare=False)
    cases: Sequence[Case] = field(default=(), compare=False)
    outputs: list[float] | None = field(default=None, compare=False)  # on those, if they repeat
    repeats: bool = field(default=True, compare=False)
    takes_many_cells: bool = field(default=False, compare=False)  # a generator, in one call
    makes_missing: bool = field(default=False, compare=False)
    returns_more: bool | None = field(default=None, compare=False)
    draws: int | None = field(default=None, compare=False)  # for a run, by a test with `random`
    moments: MomentUse | None = field(default=None, compare=False)  # of a moment statistic
    token: str = field(default_factory=lambda: uuid.uuid4().hex, compare=False)  # of this loading
    computes: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def load(
        cls,
        target: str | Callable[..., Any],
        folder: Path | None,
        role: Role,
        cases: Sequence[Case],
    ) -> "UserFunction":
        paths = (folder, Path()) if isinstance(target, str) else ()
        folders = tuple(str(path.resolve()) for path in paths if path)
        function = modules.load(target, folders) if isinstance(target, str) else target
        loaded = cls(target, folders, role, own_source(function), cases)
        loaded._keep(function)
        loaded = loaded if role == "generator" else loaded._tried(function)
        outputs = loaded._behaviour(function)
        with modules.on_path(folders, False)():
            loaded = replace(
                loaded,
                returns_more=trials.returns_more(function, role, cases),
                draws=trials.count_draws(function, cases) if role == "test" else None,
            )
        if behave_alike(outputs, loaded._behaviour(function)):
            with modules.on_path(folders, False)():
                if role == "generator":
                    trials.require_seeded(loaded.name, function, cases)
                trials.require_independent_runs(loaded.name, function, role, cases)
                absent, many = trials.try_generator(function, cases if role == "generator" else ())
            return replace(
                loaded, outputs=outputs, takes_many_cells=many and bool(cases), makes_missing=absent
            )
        warn(
            f"Your function {loaded.name!r} does not repeat its output for the same input. A seed "
            "then does not fix the counts, a result folder may miss edits, and a compiling backend "
            "reuses its first draws. Draw only from the `random` or `rng` that it is given."
        )
        return replace(loaded, repeats=False)

    @classmethod
    def local(cls, function: Callable[..., Any]) -> "UserFunction":
        """Wrap a statistic of real data, which is neither stored nor sent to a worker."""
        loaded, cases = cls(function, (), "statistic", None)._tried(function), [_USUAL_CASE]
        if behave_alike(*(behaviour(function, "statistic", cases) for _ in range(2))):
            trials.require_independent_runs(loaded.name, function, "statistic", cases)
        return loaded

    def _tried(self, function: Callable[..., Any]) -> "UserFunction":
        """Find out what a moment statistic reads and returns."""
        ranks = takes_ranks(function)
        if self.role == "unvectorized":
            if ranks is not None:
                raise InputError(f"The moment statistic {self.name!r} takes no vectorized = false.")
            if problem := _cannot_take(function, 4):
                raise InputError(
                    f"With vectorized = false, your function {self.name!r} must take "
                    f"(x, y, alternative, rng): {problem}."
                )
            return self
        if ranks is None:
            require_subjects(self.name, function, ONE_AT_A_TIME * (self.role == "test"))
            return self
        with self._running():
            tried = replace(self, moments=try_moment_statistic(self.name, function, ranks))
            digest = expression_digest(function)
        return replace(tried, computes=f"{digest} {own_source(function)}") if digest else tried

    def _keep(self, function: Callable[..., Any]) -> None:
        _confirmed[self.token] = function
        if len(_confirmed) > _MOST_KEPT:
            del _confirmed[next(iter(_confirmed))]

    def _behaviour(self, function: Callable[..., Any]) -> list[float] | None:
        with modules.on_path(self.folders, False)():
            return behaviour(function, self.role, self.cases)

    def _is_the_same(self, function: Callable[..., Any]) -> bool:
        return not is_edited(own_source(function), self.source or "") and (
            self.outputs is None or behave_alike(self._behaviour(function), self.outputs)
        )

    def resolve(self) -> Callable[..., Any]:
        """Load the function, since a worker may have imported an earlier version of it."""
        if self.source is None and callable(self.target):
            return self.target
        with modules.importing:
            if self.token not in _confirmed:
                self._keep(self._confirm())
            return _confirmed[self.token]

    def _confirm(self) -> Callable[..., Any]:
        if callable(target := self.target):
            if self._is_the_same(target):
                return target
            target = f"{getattr(target, '__module__', '')}:{getattr(target, '__qualname__', '<')}"
        for afresh in () if "<" in target else (False, True):
            if self._is_the_same(function := modules.load(target, self.folders, afresh)):
                return function
        raise InputError(
            f"Your function {self.name!r} is not the same on a worker as here. Give every worker "
            "the same files, and set the values that it uses in its module or bind them with "
            "functools.partial. Restart the workers if the module cannot be imported again."
        )

    @property
    def name(self) -> str:
        if isinstance(self.target, str):
            return self.target.partition(":")[2]
        return name_of_function(self.target)

    def require_factors(self, names: Sequence[str]) -> None:
        """Check that a generator takes these factors after its six usual arguments."""
        if problem := _cannot_take(self.resolve(), 6, names):
            usual = ", ".join(["xp, random, n, rho, variance_ratio, delta", *names])
            raise InputError(
                f"Your generator {self.name!r} must take ({usual}), where any after delta are the "
                f"factors of [design.own]: {problem}."
            )

    @contextmanager
    def resolved(self) -> Iterator[Callable[..., Any]]:
        """Yield the function itself, with its folder searched for any imports within it."""
        with modules.on_path(self.folders, False)():
            yield self.resolve()

    @contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with modules.on_path(self.folders, False)():  # for imports within the function
                yield
        except (MemoryError, InputError):
            raise
        except Exception as error:
            raise InputError(
                f"Your function {self.name!r} failed: {type(error).__name__}: {error}"
                + ONE_AT_A_TIME * (self.role == "test" and takes_ranks(self.resolve()) is None)
            ) from error

    def __call__(self, ops: Primitives, *arguments: Any, **factors: Any) -> Any:
        with self._running():
            return ops.call_own(self.name, functools.partial(self.resolve(), **factors), *arguments)

    def test(self, ops: Primitives, x: Array, y: Array, alternative: str, random: Any) -> Any:
        """Call a batched test, with draws if it takes any."""
        with self._running():
            call = functools.partial(trials.call_test, self.resolve())
            return ops.call_own(
                self.name, call, x, y, alternative, *[random] * (random is not None)
            )

    def sample(self, case: Case, random: Any) -> np.ndarray:
        """Return a generator's x and y, on the host."""
        with self._running(), trials.quietly():
            return np.asarray(trials.generate(self.resolve(), random, case)[:2], float)

    def true_difference(self, case: Case) -> float:
        """Return the true difference of a generator that gives it after x and y."""
        with self._running(), host().scope():
            values = np.unique(
                np.asarray(trials.returned(self.resolve(), self.role, case)[2], float)
            )
        if len(values) != 1 or not np.isfinite(values[0]):
            raise InputError(
                f"After x and y, your generator {self.name!r} may return only the true "
                "mean(x) − mean(y): one finite number, which does not depend on the draws."
            )
        return float(values[0]) + 0.0

    def checked(self, result: Any, shape: tuple[int, ...], what: str, hint: str = "") -> Array:
        if getattr(result, "shape", None) != shape:
            got = getattr(result, "shape", type(result).__name__)
            raise InputError(
                f"Your function {self.name!r} must return {what}, of shape {shape}, not {got}."
                + hint
            )
        return result
