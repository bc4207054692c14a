"""A user's function: finding it, making sure that every process has the same, and calling it."""

import uuid
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pairperm._backends import Array, Primitives, host
from pairperm._errors import InputError
from pairperm._methods.shared import user_modules
from pairperm._methods.shared.fingerprints import Inventory, released_fingerprint
from pairperm._random.distributions import Random
from pairperm._random.streams import Stream, derive_key

_PROBED_RUNS, _PROBED_SUBJECTS = 3, 24
_MOST_KEPT = 256
# The functions that this process has made sure of, by their tokens.
_confirmed: dict[str, Callable[..., Any]] = {}


def _probe(function: Callable[..., Any], role: str) -> list[float] | None:
    """A few sums of what it makes of fixed input. None if it fails, or is random by itself."""
    xp, runs = host().ops.standard, np.arange(_PROBED_RUNS, dtype=np.uint32)[None]

    def once() -> np.ndarray:
        random = Random(Stream(host().ops, derive_key(0, "probe"), runs))
        if role == "generator":
            return np.asarray(
                function(xp, random, _PROBED_SUBJECTS, *np.array([0.3, 1.7, 0.4])), float
            )
        x, y = random.normal(_PROBED_SUBJECTS) + 0.3, random.normal(_PROBED_SUBJECTS)
        x[..., -4:], y[..., -9:-4] = np.nan, np.nan
        return np.asarray(function(xp, x, y, *["two-sided"] * (role == "test")), float)

    try:
        with warnings.catch_warnings(), host().scope():
            warnings.simplefilter("ignore")
            first, second = (np.nan_to_num(once().ravel(), nan=7, posinf=8, neginf=9) for _ in "12")
    except Exception:
        return None
    weights = 1 + np.arange(len(first)) % 7
    sums = [float(weights @ np.abs(first)), float(weights @ np.abs(first - 1))]
    return sums if np.array_equal(first, second) else None


@dataclass(frozen=True)
class Fingerprint:
    text: str
    probe: list[float] | None
    live: str | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], role: str) -> "Fingerprint":
        probe, inventory = _probe(function, role), Inventory(function)
        return cls(inventory.text, probe, inventory.live)

    def matches(self, other: "Fingerprint") -> bool:
        """The last digits of the probe differ between machines."""
        if self.probe and other.probe and not np.allclose(self.probe, other.probe, 1e-9, 0):
            return False
        return self.text == other.text or (self.live is not None and self.live == other.live)


@dataclass(frozen=True)
class UserFunction:
    """Each loading has a token of its own, so no code that was compiled for another serves it."""

    target: str | Callable[..., Any] = field(compare=False)  # or its 'module:function'
    folders: tuple[str, ...] = field(compare=False)  # in which to look for the module
    role: str = field(compare=False)  # "generator", "test" or "statistic"
    fingerprint: Fingerprint | None = field(compare=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def load(
        cls, target: str | Callable[..., Any], folder: Path | None, role: str
    ) -> "UserFunction":
        folders = tuple(str(path.resolve()) for path in (folder, Path()) if path)
        function = user_modules.load(target, folders) if isinstance(target, str) else target
        loaded = cls(target, folders, role, Fingerprint.of(function, role))
        loaded._keep(function)
        return loaded

    @classmethod
    def local(cls, function: Callable[..., Any]) -> "UserFunction":
        """For a statistic of real data, which is neither stored nor sent to a worker."""
        return cls(function, (), "statistic", None)

    def _keep(self, function: Callable[..., Any]) -> None:
        _confirmed[self.token] = function
        if len(_confirmed) > _MOST_KEPT:
            del _confirmed[next(iter(_confirmed))]

    def resolve(self) -> Callable[..., Any]:
        """A worker may have imported another version for an earlier study."""
        with user_modules.importing:
            if self.fingerprint is None and callable(self.target):
                return self.target
            if self.token not in _confirmed:
                self._keep(self._confirm())
            return _confirmed[self.token]

    def _confirm(self) -> Callable[..., Any]:
        target, expected = self.target, self.fingerprint
        assert expected is not None
        if callable(target):
            if Fingerprint.of(target, self.role).matches(expected):
                return target
            target = f"{getattr(target, '__module__', '')}:{getattr(target, '__qualname__', '<')}"
        for afresh in () if "<" in target else (False, True):
            function = user_modules.load(target, self.folders, afresh)
            if Fingerprint.of(function, self.role).matches(expected):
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
        inner = getattr(self.target, "func", self.target)
        return getattr(inner, "__name__", type(inner).__name__)

    def is_stored_as(self, code: Any) -> bool:
        """Format 1 stores `code` as a text, and later formats as the fields of a Fingerprint."""
        if isinstance(code, str):
            return code == released_fingerprint(self.resolve(), self.name)
        return bool(code and self.fingerprint and self.fingerprint.matches(Fingerprint(**code)))

    def __call__(self, ops: Primitives, *arguments: Any) -> Any:
        try:
            return ops.call_own(self.name, self.resolve(), *arguments)
        except (MemoryError, InputError):
            raise
        except Exception as error:
            raise InputError(
                f"Your function {self.name!r} failed: {type(error).__name__}: {error}"
            ) from error

    def checked(self, result: Any, shape: tuple[int, ...], what: str) -> Array:
        if getattr(result, "shape", None) != shape:
            got = getattr(result, "shape", type(result).__name__)
            raise InputError(
                f"Your function {self.name!r} must return {what}, of shape {shape}, not {got}."
            )
        return result
