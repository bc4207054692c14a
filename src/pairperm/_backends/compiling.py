"""A backend that compiles each kernel for each shape, and keeps the latest ones."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

from pairperm._backends.backend import Backend
from pairperm._backends.tree import map_arrays

# Compiled code takes memory and memory maps, and a process that runs out of maps dies.
_MOST_KEPT = 48
_compiling = threading.RLock()  # keeps two threads from compiling the same shape


class CompilingBackend(Backend):
    def __init__(self, device: Hashable) -> None:
        super().__init__(device)
        self._compiled: OrderedDict[Hashable, Callable[..., Any]] = OrderedDict()

    def _compile(self, function: Callable[..., Any], arrays: Any) -> Callable[..., Any]:
        """From function(ops, *arrays) to a function of such arrays."""
        raise NotImplementedError

    def run(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        key = (kernel, static, repr(map_arrays(lambda a: (a.shape, a.dtype.char), arrays)))
        with self.scope():
            with _compiling:
                compiled = self._compiled.pop(key, None) or self._compile(
                    functools.partial(_call, kernel, static), arrays
                )
                self._compiled[key] = compiled
                if len(self._compiled) > _MOST_KEPT:
                    self._compiled.popitem(last=False)
            return compiled(*arrays)


def _call(kernel: Callable[..., Any], static: Hashable, ops: Any, *arrays: Any) -> Any:
    return kernel(ops, static, *arrays)
