"""Users' own generators, tests and statistics."""

import functools
import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pairperm._backends import Array
from pairperm._errors import InputError
from pairperm._methods.registry import Method, Sizes
from pairperm._methods.shared.sample import Sample, as_columns
from pairperm._methods.shared.t_statistics import TIE_SLACK
from pairperm._random.matrices import among_first, signs, sort_keys
from pairperm._random.streams import Stream
from pairperm._resampling.numerics import rounding
from pairperm._resampling.outcomes import Outcome, Resampled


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


def _sizes(sample: Sample) -> list[Array]:
    return [size[..., None] for size in (sample.n1, sample.n2, sample.n3)]


def _call(function: UserFunction, sample: Sample, columns: Sequence[Array], *more: Any) -> Array:
    result = function(sample.xp, *columns, *more)
    result = function.checked(result, columns[0].shape[:-1], "one number for each data set")
    return sample.xp.astype(result, sample.dtype)


def _observed(function: UserFunction, sample: Sample, *more: Any) -> Array:
    data = sample.data
    columns = as_columns(sample.backend, data.x, data.y, data.singles, _sizes(sample))
    return _call(function, sample, columns, *more)


@dataclass(frozen=True, kw_only=True)
class OwnPvalue(Outcome):
    """The outcome of a user's test, whose statistic is its p-value."""


def _own_test(function: UserFunction, alternative: str, sample: Sample) -> OwnPvalue:
    pvalue = _observed(function, sample, alternative)
    pvalue = sample.xp.where((pvalue >= 0) & (pvalue <= 1), pvalue, sample.xp.nan)
    return OwnPvalue(statistic=pvalue, estimate=pvalue, se=pvalue)


def _own_statistic(function: UserFunction, sample: Sample) -> Resampled:
    """Nothing is known of the statistic's form, so each tile is permuted literally."""
    backend, xp, data = sample.backend, sample.xp, sample.data
    width = data.singles.shape[-1]

    def draw(stream: Stream) -> tuple[Array, Array]:
        kept = signs(stream, data.x.shape[-1], sample.dtype).mT > 0
        return kept[:, None, ...], sort_keys(stream, width, sample.short_keys)[:, None, ...]

    def evaluate(operands: Sequence[Array], drawn: Sequence[Array]) -> Array:
        x, y, singles, n1, n2, n3 = (operand[..., None, :] for operand in operands)
        m, smaller = (xp.astype(size, xp.int64) for size in (n2 + n3, xp.where(n2 <= n3, 0.0, n3)))
        order = xp.argsort(among_first(backend, drawn[1], m).mT, axis=-1, stable=False)
        # The order starts with the smaller group, as in the built-in test; x has to come first.
        place = (backend.arange(width) + smaller) % xp.maximum(m, xp.ones_like(m))
        order = xp.take_along_axis(order, xp.broadcast_to(place, order.shape), axis=-1)
        singles = xp.take_along_axis(*xp.broadcast_arrays(singles, order), axis=-1)
        swapped = (xp.where(drawn[0], x, y), xp.where(drawn[0], y, x))
        return _call(function, sample, as_columns(backend, *swapped, singles, (n1, n2, n3)))

    statistic = _observed(function, sample)
    size = xp.where(xp.isfinite(statistic), xp.abs(statistic), 0.0)
    return Resampled(
        statistic=statistic,
        estimate=statistic,
        se=statistic,
        tolerance=TIE_SLACK * rounding(xp, sample.n) * (1 + size),
        operands=(data.x, data.y, data.singles, *_sizes(sample)),
        draw=draw,
        evaluate=evaluate,
        cost=data.x.shape[-1] + width,
    )


@dataclass(frozen=True)
class UserMethod:
    name: str
    function: UserFunction
    permuted: bool

    def method(self, alternative: str) -> Method:
        function: Callable[[Sample], Outcome] = functools.partial(
            _own_test, self.function, alternative
        )
        if self.permuted:
            function = functools.partial(_own_statistic, self.function)
        return Method(
            self.name,
            self.name,
            function,
            Sizes("", lambda n1, n2, n3: n1 >= 0),
            intervals=(),
            resampling=("monte-carlo",) if self.permuted else (),
        )
