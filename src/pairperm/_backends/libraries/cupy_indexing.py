"""For a user's function that runs unfused: CuPy arrays that refuse an index past the end.

CuPy's own let it wrap around in silence.
"""

from typing import Any

import cupy
import numpy as np


def _extremes(index: Any) -> list[Any]:
    """Reduce one entry of an index to its extremes, so that NumPy can check the index cheaply."""
    if not isinstance(index, cupy.ndarray | np.ndarray | list):
        return [index]
    array = cupy.asarray(index)
    if array.dtype == bool or not array.size:
        return [slice(None)] * (array.ndim if array.dtype == bool else 1)
    return [[array.min().item(), array.max().item()]]


def _check(shape: tuple[int, ...], key: Any) -> None:
    entries = key if isinstance(key, tuple) else [key]
    np.empty(shape, dtype=[])[tuple(one for entry in entries for one in _extremes(entry))]


class _Checked(cupy.ndarray):
    def __getitem__(self, key: Any) -> Any:
        _check(self.shape, key)
        return checking(super().__getitem__(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        _check(self.shape, key)
        super().__setitem__(key, value)

    def take(self, indices: Any, axis: int | None = None, out: Any = None) -> Any:
        _check((self.size if axis is None else self.shape[axis],), indices)
        return checking(super().take(indices, axis, out))


class _Source:
    """A namespace, or a source of random numbers, whose functions give such arrays."""

    def __init__(self, source: Any) -> None:
        self._source = source

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._source, name)
        if not callable(found) or isinstance(found, type):
            return found
        return lambda *given, **named: _results(found(*given, **named))


def _results(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_results, value))
    return value.view(type=_Checked) if type(value) is cupy.ndarray else value


def checking(argument: Any) -> Any:
    return _results(argument) if isinstance(argument, cupy.ndarray | str) else _Source(argument)


def plain(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(plain, value))
    return value.view(type=cupy.ndarray) if isinstance(value, _Checked) else value
