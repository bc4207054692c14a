"""Importing users' modules, and importing them again once their files have changed."""

import importlib
import operator
import sys
import threading
import types
from collections.abc import Callable, Iterable
from importlib.machinery import PathFinder, SourceFileLoader
from pathlib import Path
from typing import Any

from pairperm._errors import InputError
from pairperm._methods.shared.fingerprints import Inventory, is_as_in_its_file

# For each module: its spec, which importlib.reload replaces, and its file when that was first seen.
_seen: dict[str, tuple[Any, bytes]] = {}
_added: list[str] = []  # to sys.path
importing = threading.RLock()


def _source(module: types.ModuleType) -> bytes | None:
    if module.__name__ in ("__main__", "__mp_main__"):
        return None
    if not isinstance(loader := getattr(module, "__loader__", None), SourceFileLoader):
        return None
    return Path(loader.path).read_bytes() if Path(loader.path).exists() else None


def _is_stale(module: types.ModuleType, inventory: Inventory) -> bool:
    if (source := _source(module)) is None:
        return False
    spec, before = _seen.get(module.__name__, (None, b""))
    _seen[module.__name__] = (module.__spec__, source)
    if spec is module.__spec__:
        return source != before
    # Python itself may have taken old bytecode, if the file changed within a second of it.
    own = (one for one in inventory.functions if one.__code__.co_filename == module.__file__)
    return not all(map(is_as_in_its_file, own))


def _run_again(modules: Iterable[types.ModuleType]) -> None:
    """From their text, not from cached bytecode; those that others import from come first."""
    for module in reversed(list(modules)):
        if (source := _source(module)) is not None:
            exec(compile(source, module.__file__ or "", "exec", dont_inherit=True), vars(module))
            _seen[module.__name__] = (module.__spec__, source)


def _find(name: str, folders: tuple[str, ...], afresh: bool) -> types.ModuleType:
    sys.path[:] = [path for path in sys.path if path not in _added]
    _added[:] = [folder for folder in folders if folder not in sys.path]
    # Last, so that a file beside the study cannot shadow an installed package. First only if that
    # gave other code: a worker may have been started with an earlier study's folder on its path.
    sys.path[:] = [*_added, *sys.path] if afresh else [*sys.path, *_added]
    importlib.invalidate_caches()
    # Another study's module of the same name must not stand in for this one's.
    for seen in _seen.keys() & sys.modules.keys():
        spec = None if "." in seen else PathFinder.find_spec(seen)
        if spec is not None and spec.origin != sys.modules[seen].__file__:
            del sys.modules[seen]
    return importlib.import_module(name)


def load(reference: str, folders: tuple[str, ...], afresh: bool = False) -> Callable[..., Any]:
    """The function that 'module:function' names, as its files now have it."""
    name, _, path = reference.partition(":")
    try:
        with importing:
            module = _find(name, folders, afresh)
            # An edit may have added the function.
            old: Any = module
            for step in path.split("."):
                old = getattr(old, step, None)
            inventory = Inventory(old)
            modules = {name: module} | inventory.modules
            stale = [one for one in modules.values() if _is_stale(one, inventory)]
            if stale or afresh or old is None:
                _run_again(modules.values())
            function = operator.attrgetter(path)(module)
    except Exception as error:
        raise InputError(f"Cannot load {reference!r}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"{reference!r} is not a function.")
    return function
