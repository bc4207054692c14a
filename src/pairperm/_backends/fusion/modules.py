"""Compiling kernels. NVRTC is slow to start, so the new kernels of a program share one module."""

import functools
import hashlib
import threading
from collections.abc import Callable
from typing import Any

import cupy

_MOST_KEPT = 4096
_owners: dict[str, "Module"] = {}  # of each kernel, by its name
_listing = threading.Lock()


@functools.cache
def _options() -> tuple[str, ...]:
    # Without the parts of CUDA that no kernel here uses, it starts in half the time.
    return ("--minimal",) if cupy.cuda.nvrtc.getVersion() >= (12, 4) else ()


class Module:
    def __init__(self) -> None:
        self._sources: dict[str, str] = {}
        self._borrowed: list[Module] = []
        self._loading = threading.Lock()

    def add(self, label: str, source: str) -> Callable[..., None]:
        """For a source whose kernel is called KERNEL: launch(grid, block, arguments)."""
        name = f"{label}_{hashlib.blake2b(source.encode(), digest_size=6).hexdigest()}"
        with _listing:
            owner = _owners.get(name)
            if owner is None or owner is self:
                self._sources[name], owner = source.replace("KERNEL", name), self
        self._borrowed.append(owner)
        kernel = functools.cache(lambda: owner._load().get_function(name))
        return lambda *arguments: kernel()(*arguments)

    def close(self) -> None:
        """It is complete, and later modules may borrow from it."""
        self._module = cupy.RawModule(code="\n".join(self._sources.values()), options=_options())
        with _listing:
            if len(_owners) > _MOST_KEPT:
                _owners.clear()
            _owners.update(dict.fromkeys(self._sources, self))

    def _load(self) -> Any:
        with self._loading:
            if self._sources:
                self._module.compile()
        return self._module

    def compile(self) -> None:
        for module in dict.fromkeys([self, *self._borrowed]):
            module._load()
