"""Arrays that travel together under names: in dicts, named tuples, tuples and lists."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outline:
    """All that a compiler needs of an array."""

    shape: tuple[int, ...]
    dtype: Any

    @classmethod
    def of(cls, array: Any) -> "Outline":
        return cls(array.shape, array.dtype)

    def __repr__(self) -> str:
        return f"{self.dtype.str}{self.shape}"  # a type's own text is slow to make


def map_arrays(function: Callable[[Any], Any], tree: Any) -> Any:
    """Apply a function to each array in some containers, and keep the containers.

    None stays None.
    """
    if isinstance(tree, dict):
        return {name: map_arrays(function, branch) for name, branch in tree.items()}
    if isinstance(tree, tuple | list):
        branches = [map_arrays(function, branch) for branch in tree]
        return getattr(tree, "_make", type(tree))(branches)
    return None if tree is None else function(tree)


def arrays_in(tree: Any) -> list[Any]:
    found: list[Any] = []
    map_arrays(found.append, tree)
    return found


def with_arrays(tree: Any, arrays: Iterable[Any]) -> Any:
    """Fill the containers of `tree` with other arrays, in the order of arrays_in."""
    remaining = iter(arrays)
    return map_arrays(lambda _: next(remaining), tree)
