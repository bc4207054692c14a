"""Importing users' modules, and importing them again once their files have changed."""

import ast
import functools
import importlib
import importlib.util
import inspect
import operator
import sys
import sysconfig
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from pairperm._backends.machine.threads import shared_by_threads
from pairperm._errors import InputError

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)
# For each module: its spec, which importlib.reload replaces, and its file when that was first seen.
_seen: dict[str, tuple[Any, bytes]] = {}
importing = threading.RLock()


@functools.cache
def on_path(folders: tuple[str, ...], first: bool) -> Callable[[], AbstractContextManager[None]]:
    """Search these folders for modules meanwhile."""

    @contextmanager
    def searched() -> Iterator[None]:
        added, place = list(dict.fromkeys(folders)), 0 if first else len(sys.path)
        sys.path[place:place] = added
        try:
            yield
        finally:
            for folder in added:
                places = [at for at, path in enumerate(sys.path) if path == folder]
                del sys.path[places[first - 1] if places else slice(0)]

    return shared_by_threads(searched)


def _source(module: types.ModuleType) -> bytes | None:
    loader = getattr(module, "__loader__", None)
    if module.__name__ in ("__main__", "__mp_main__") or not isinstance(loader, SourceFileLoader):
        return None
    return Path(loader.path).read_bytes() if Path(loader.path).exists() else None


def _with_its_imports(module: types.ModuleType, seen: set[str]) -> Iterator[types.ModuleType]:
    """List the user's modules that a module imports, and then the module itself."""
    seen.add(module.__name__)
    for node in ast.walk(ast.parse(_source(module) or b"")):
        names = [alias.name for alias in getattr(node, "names", ()) if isinstance(alias, ast.alias)]
        if isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                relative = "." * node.level + (node.module or "")
                parent = importlib.util.resolve_name(relative, module.__package__)
                names = [parent, *(f"{parent}.{name}" for name in names)]
        for name in names:
            file = getattr(sys.modules.get(name), "__file__", None) or _LIBRARIES[0]
            if name not in seen and not file.startswith(_LIBRARIES) and "-packages" not in file:
                yield from _with_its_imports(sys.modules[name], seen)
    yield module


def _compiled(module: types.ModuleType, source: bytes) -> types.CodeType:
    return compile(source, module.__file__ or "", "exec", dont_inherit=True)


def _codes_within(code: types.CodeType) -> list[types.CodeType]:
    inner = (one for one in code.co_consts if isinstance(one, types.CodeType))
    return [code, *(nested for one in inner for nested in _codes_within(one))]


def _is_stale(module: types.ModuleType) -> bool:
    if (source := _source(module)) is None:
        return False
    spec, before = _seen.get(module.__name__, (None, b""))
    _seen[module.__name__] = (module.__spec__, source)
    if spec is module.__spec__:
        return source != before
    # Python itself may have taken old bytecode, if the file changed within a second of it.
    written = _codes_within(_compiled(module, source))
    functions = (inspect.unwrap(f) for f in vars(module).values() if type(f) is types.FunctionType)
    loaded = (one.__code__ for one in functions if type(one) is types.FunctionType)
    return any(code.co_filename == module.__file__ and code not in written for code in loaded)


def _find(name: str) -> types.ModuleType:
    importlib.invalidate_caches()
    # Another study's module of the same name must not stand in for this one's.
    for seen in _seen.keys() & sys.modules.keys():
        spec = None if "." in seen else PathFinder.find_spec(seen)
        if spec is not None and spec.origin != sys.modules[seen].__file__:
            del sys.modules[seen]
    return importlib.import_module(name)


def load(reference: str, folders: tuple[str, ...], afresh: bool = False) -> Callable[..., Any]:
    """Load the function that 'module:function' names, as its files now have it."""
    name, _, path = reference.partition(":")
    try:
        # Last, so that a file beside the study cannot shadow an installed package. First only if
        # that gave other code: a worker may have an earlier study's folder on its path.
        with importing, on_path(folders, afresh)():
            modules = list(_with_its_imports(module := _find(name), set()))
            stale = list(filter(_is_stale, modules))
            if stale or afresh or not hasattr(module, path.partition(".")[0]):
                for one in modules:  # from their text, not from cached bytecode
                    if (source := _source(one)) is not None:
                        exec(_compiled(one, source), vars(one))
            function = operator.attrgetter(path)(module)
    except Exception as error:
        raise InputError(f"Cannot load {reference!r}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"{reference!r} is not a function.")
    return function
