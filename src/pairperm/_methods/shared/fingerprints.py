"""What a user's function is: its code and values, and those of the user's code that it reaches."""

import contextlib
import dis
import functools
import hashlib
import inspect
import linecache
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pairperm._backends import backend_for, library_of

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_CHANGES = {"add", "append", "clear", "extend", "insert", "pop", "remove", "setdefault", "update"}
_DEEPEST = 40


def digest(value: Any) -> str:
    text = repr(value).encode(errors="backslashreplace")
    return hashlib.blake2b(text, digest_size=8).hexdigest()


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _bytecode(code: types.CodeType) -> list[Any]:
    def plain(constant: Any) -> Any:
        if isinstance(constant, frozenset):  # whose order differs between processes
            return sorted(map(repr, constant))
        return None if isinstance(constant, types.CodeType) else repr(constant)

    return [(one.co_code, one.co_names, list(map(plain, one.co_consts))) for one in _nested(code)]


@functools.lru_cache(maxsize=16)
def _compiled(source: str) -> list[list[Any]]:
    try:
        return list(map(_bytecode, _nested(compile(source, "", "exec", dont_inherit=True))))
    except (SyntaxError, ValueError):
        return []


def is_as_in_its_file(function: types.FunctionType) -> bool:
    """False if the file has been edited since, or if there is none."""
    code = function.__code__
    linecache.checkcache(code.co_filename)
    return _bytecode(code) in _compiled("".join(linecache.getlines(code.co_filename)))


def _written_to(code: types.CodeType) -> set[str]:
    """Outer names that a function changes as it runs, such as caches and counters."""
    found = set()
    for one in _nested(code):
        steps = list(dis.get_instructions(one))
        loads = {
            (step.positions.lineno, step.positions.col_offset): step.argval
            for step in steps
            if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF") and step.positions
        }
        for step in steps:
            is_call = step.opname in ("LOAD_METHOD", "LOAD_ATTR") and step.argval in _CHANGES
            if step.opname in ("STORE_GLOBAL", "STORE_DEREF"):
                found.add(step.argval)
            elif (is_call or step.opname in ("STORE_SUBSCR", "STORE_ATTR")) and step.positions:
                found.add(loads.get((step.positions.lineno, step.positions.col_offset)))
    return found


class Inventory:
    """`text` stays the same under another version of Python, and `live` needs no file."""

    def __init__(self, function: Any) -> None:
        inner = inspect.unwrap(getattr(function, "func", function))
        self._package = (getattr(inner, "__module__", None) or "").partition(".")[0]
        self.functions: list[types.FunctionType] = []
        self.modules: dict[str, types.ModuleType] = {}
        self._open: list[int] = []
        self._described: set[types.FunctionType] = set()
        values = self._describe(function)
        self.live = digest([values, [_bytecode(one.__code__) for one in self.functions]])
        self.text = digest([values, list(map(self._source, self.functions))])

    @staticmethod
    def _source(function: types.FunctionType) -> Any:
        code = function.__code__
        return inspect.getsource(code) if is_as_in_its_file(function) else _bytecode(code)

    def _is_the_users(self, module: str | None, file: str | None) -> bool:
        package = (module or "").partition(".")[0]
        if package == "pairperm" or package in sys.stdlib_module_names:
            return False
        is_installed = file is None or file.startswith(_LIBRARIES) or "-packages" in file
        return package in (self._package, "__main__") or not is_installed

    def _note_module(self, name: str | None) -> bool:
        module = sys.modules.get(name or "")
        is_own = self._is_the_users(name, getattr(module, "__file__", None))
        if is_own and module is not None:
            self.modules[module.__name__] = module
        return is_own

    def _function(self, function: types.FunctionType) -> Any:
        code = function.__code__
        if function in self._described or not self._is_the_users(
            function.__module__, code.co_filename
        ):
            return function.__qualname__, self._describe(getattr(function, "__wrapped__", None))
        self._described.add(function)
        self.functions.append(function)
        self._note_module(function.__module__)
        names = sorted({name for one in _nested(code) for name in one.co_names})
        outer = {name: function.__globals__[name] for name in names if name in function.__globals__}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                outer[name] = cell.cell_contents
        changing = _written_to(code)
        for name, value in outer.items():
            if isinstance(value, types.ModuleType) and self._note_module(value.__name__):
                outer[name] = {own: vars(value)[own] for own in names if own in vars(value)}
        steady = {name: value for name, value in outer.items() if name not in changing}
        return self._describe((function.__defaults__, function.__kwdefaults__, steady))

    def _describe(self, value: Any) -> Any:
        if isinstance(value, str | bytes | int | float | complex | None):
            return repr(value)
        if id(value) in self._open or len(self._open) > _DEEPEST:
            return "..."
        self._open.append(id(value))
        found = self._parts(value)
        self._open.pop()
        return found

    def _parts(self, value: Any) -> Any:
        match value:
            case types.FunctionType():
                return self._function(value)
            case types.ModuleType():
                return value.__name__
            case types.MethodType() | staticmethod() | classmethod():
                return self._describe((value.__func__, getattr(value, "__self__", None)))
            case functools.partial():
                return self._describe((value.func, value.args, value.keywords))
            case type() if self._note_module(value.__module__):
                own = {n: v for n, v in vars(value).items() if callable(v) or not n.startswith("_")}
                return self._describe((own, value.__bases__))
            case type():
                return value.__qualname__
            case Mapping():
                return sorted((repr(key), self._describe(item)) for key, item in value.items())
            case list() | tuple():
                return list(map(self._describe, value))
            case set() | frozenset():
                return sorted(map(repr, map(self._describe, value)))
        if hasattr(value, "shape") and hasattr(value, "__array__"):
            array = (
                backend_for(None, value).to_host(value) if library_of(value) else np.asarray(value)
            )
            content = (
                array.tolist()
                if array.dtype.hasobject
                else hashlib.blake2b(array.tobytes()).hexdigest()
            )
            return array.shape, array.dtype.name, self._describe(content)
        if self._note_module(type(value).__module__):
            return self._describe((type(value), getattr(value, "__dict__", None)))
        # Of a library's object: what it wraps, and what it says of itself but for its address.
        wrapped = self._describe(getattr(value, "__wrapped__", None))
        return re.sub(r"(?i)( at)? 0x[0-9a-f]+", "", repr(value)), wrapped


def released_fingerprint(function: Any, name: str) -> str:
    """As result folders of format 1 have it: the function's own source, and its bound values."""
    bound: list[Any] = []
    while isinstance(function, functools.partial):
        bound += [*function.args, *sorted(function.keywords.items())]
        function = function.func
    bound += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        source = name
    return digest((source, [repr(value) for value in bound if " at 0x" not in repr(value)]))
