"""What a function of moments computes, as a digest, so that code compiled for it can serve again.

The function runs on symbols. Each number that it takes from anywhere becomes part of the digest.
"""

import hashlib
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

_OPERATORS = "add sub mul truediv floordiv mod pow and or xor".split()  # noqa: SIM905
_OTHERS = "neg pos abs invert eq ne lt le gt ge call".split()  # noqa: SIM905


class _Symbol:
    __array_ufunc__ = None  # NumPy's numbers then leave their operators to this class

    def __init__(self, obstacles: list[str], *parts: Any) -> None:
        self._obstacles = obstacles
        self._digest = hashlib.blake2b(self._text(parts).encode(), digest_size=16).hexdigest()

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        self._obstacles.append("values")  # the function may catch the error and go on
        raise TypeError("a symbol has no values")

    __bool__ = __float__ = __index__ = __array__ = __iter__ = __len__ = __repr__ = _refuse

    def _text(self, part: Any) -> str:
        if isinstance(part, _Symbol):
            return part._digest
        if isinstance(part, tuple | list):
            return f"({','.join(map(self._text, part))})"
        if part is None or type(part) in (bool, int, float, str) or isinstance(part, np.number):
            return repr(part)
        return self._refuse()

    def __getattr__(self, name: str) -> "_Symbol":
        if name.startswith("_"):
            self._refuse()
        return _Symbol(self._obstacles, self, name)


def _operation(name: str) -> Callable[..., _Symbol]:
    def apply(self: _Symbol, *given: Any, **named: Any) -> _Symbol:
        return _Symbol(self._obstacles, name, self, given, sorted(named.items()))

    return apply


for _name in (*_OPERATORS, *(f"r{name}" for name in _OPERATORS), *_OTHERS):
    setattr(_Symbol, f"__{_name}__", _operation(_name))


def expression_digest(function: Callable[..., Any]) -> str | None:
    """Return None if the function does more than apply operators and functions of `xp`."""
    obstacles: list[str] = []
    try:
        result = function(_Symbol(obstacles, "xp"), _Symbol(obstacles, "m"))
        digest = _Symbol(obstacles, result)._digest
    except Exception:
        return None
    return None if obstacles else digest
