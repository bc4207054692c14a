"""Compiling kernels. NVRTC is slow to start, so the new kernels of a program share one module.

CuPy's cache on disk knows only whole modules, and a new size changes a few kernels. So the sources
of modules are kept too, and a later process borrows kernels from them, which CuPy need not compile.
"""

import contextlib
import functools
import hashlib
import re
import threading
from collections.abc import Callable
from typing import Any

import cupy

from pairperm._backends.machine.cache import cache_folder

_MOST_KEPT, _MOST_ON_DISK = 4096, 128  # kernels; modules
_owners: dict[str, "Module"] = {}  # of each kernel, by its name
_listing = threading.Lock()


@functools.cache
def compiler_options() -> tuple[str, ...]:
    # Without the parts of CUDA that no kernel here uses, it starts in half the time.
    return ("--minimal",) if cupy.cuda.nvrtc.getVersion() >= (12, 4) else ()


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()


def _folder() -> Any:
    return cache_folder(f"cupy-{cupy.__version__}")


@functools.cache
def _recall_modules() -> None:
    folder = _folder()
    with contextlib.suppress(OSError):  # another process may remove a file meanwhile
        paths = sorted(folder.glob("*.cu") if folder else (), key=lambda path: path.stat().st_mtime)
        for path in paths[:-_MOST_ON_DISK]:
            path.unlink()
        for path in paths[-_MOST_ON_DISK:]:
            if _digest(code := path.read_text("ascii", "replace")) == path.stem:
                names = re.findall(r"__global__ void (\w+)", code)
                _owners.update(dict.fromkeys(names, Module(code)))


class Module:
    def __init__(self, code: str = "") -> None:
        """Start a module, or with `code` recall a complete one that an earlier process compiled."""
        self._code, self._sources = code, dict[str, str]()
        self._borrowed: list[Module] = []
        self._loading, self._module = threading.Lock(), None

    def add(self, label: str, source: str) -> Callable[..., None]:
        """Add a source whose kernel is called KERNEL, and return launch(grid, block, arguments)."""
        name = f"{label}_{_digest(source)}"
        with _listing:
            _recall_modules()
            owner = _owners.get(name)
            if owner is None or owner is self:
                self._sources[name], owner = source.replace("KERNEL", name), self
        self._borrowed.append(owner)
        kernel = functools.cache(lambda: owner._load().get_function(name))
        return lambda *arguments: kernel()(*arguments)

    def close(self) -> None:
        """Mark the module as complete, so that later modules may use its kernels."""
        self._code = "\n".join(self._sources.values())
        with _listing:
            if len(_owners) > _MOST_KEPT:
                _owners.clear()
            _owners.update(dict.fromkeys(self._sources, self))

    def _load(self) -> Any:
        with self._loading:
            if self._code and self._module is None:
                module = cupy.RawModule(code=self._code, options=compiler_options())
                module.compile()
                self._module = module
                if self._sources and (folder := _folder()):
                    with contextlib.suppress(OSError):  # a file that is cut short is not recalled
                        (folder / f"{_digest(self._code)}.cu").write_text(self._code, "ascii")
        return self._module

    def compile(self) -> None:
        for module in dict.fromkeys([self, *self._borrowed]):
            module._load()
