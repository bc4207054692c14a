"""Loading and calling a user's function."""

import functools
import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pairperm._backends import Array
from pairperm._errors import InputError


@functools.cache
def _import(reference: str, folders: tuple[str, ...]) -> Callable[..., Any]:
    module, _, name = reference.partition(":")
    # Last, so that a file beside the study cannot shadow an installed package.
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    importlib.invalidate_caches()
    try:
        function = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(f"Cannot load {reference!r}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"{reference!r} is not a function.")
    return function


@dataclass(frozen=True)
class UserFunction:
    """A function, or the 'module:function' under which each worker finds it for itself."""

    target: str | Callable[..., Any]
    folders: tuple[str, ...]  # in which to look for the module

    @classmethod
    def load(cls, target: str | Callable[..., Any], folder: Path | None) -> "UserFunction":
        function = cls(target, tuple(str(path.resolve()) for path in (folder, Path()) if path))
        function.resolve()
        return function

    def resolve(self) -> Callable[..., Any]:
        return _import(self.target, self.folders) if isinstance(self.target, str) else self.target

    @property
    def name(self) -> str:
        if isinstance(self.target, str):
            return self.target.partition(":")[2]
        inner = getattr(self.target, "func", self.target)
        return getattr(inner, "__name__", type(inner).__name__)

    def fingerprint(self) -> str:
        """Changes when the function's own source does, or the plain values bound to it."""
        function = self.resolve()
        bound: list[Any] = []
        while isinstance(function, functools.partial):
            bound += [*function.args, *sorted(function.keywords.items())]
            function = function.func
        bound += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
        try:
            source = inspect.getsource(function)
        except (OSError, TypeError):
            source = self.name
        values = [repr(value) for value in bound if " at 0x" not in repr(value)]
        return hashlib.blake2b(repr((source, values)).encode(), digest_size=8).hexdigest()

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.resolve()(*arguments)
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
