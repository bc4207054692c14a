"""A backend that compiles each kernel for each shape, side by side and ahead of its use."""

import functools
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, NamedTuple

from pairperm._backends.interface.backend import Backend
from pairperm._backends.interface.tree import Outline, map_arrays
from pairperm._backends.machine.allocator import release_freed_memory
from pairperm._progress import say_compiling

# Compiled code takes memory and memory maps, and a process that runs out of maps dies.
_MOST_KEPT = 48
_COMPILERS = 2  # at a time; each takes some 100 MB
_QUIET_SECONDS = 0.5


class Traced(NamedTuple):
    results: Any  # their outlines, or None if only a call can tell
    compile: Callable[[], Callable[..., Any]]  # mostly outside the interpreter


class _Program(NamedTuple):
    results: Any
    compiled: Future[Callable[..., Any]]


def _in_background(work: Callable[[], Any]) -> Future[Any]:
    """Do the work on a thread of its own, since a pool's threads would not survive a fork."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="pairperm-compiler").start()
    return future


class CompilingBackend(Backend):
    def __init__(self, device: Hashable) -> None:
        super().__init__(device)
        self._programs: OrderedDict[Hashable, _Program] = OrderedDict()
        self._listing, self._tracing = threading.Lock(), threading.RLock()
        self._compilers, self._waited = threading.Semaphore(_COMPILERS), threading.local()

    def seconds_compiling(self) -> float:
        return getattr(self._waited, "seconds", 0.0)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._waited.seconds = self.seconds_compiling() + time.perf_counter() - start

    def _trace(self, function: Callable[..., Any], outlines: Any) -> Traced:
        """Turn function(ops, *arrays) into a function of arrays with these outlines."""
        raise NotImplementedError

    def _compile(self, traced: Traced) -> Callable[..., Any]:
        with self._compilers, self.scope():
            compiled = traced.compile()
        release_freed_memory()
        return compiled

    def _known(self, key: Hashable) -> _Program | None:
        with self._listing:
            program = self._programs.get(key)
            if program is None or (program.compiled.done() and program.compiled.exception()):
                return None
            self._programs.move_to_end(key)
            return program

    def _program(self, kernel: Callable[..., Any], static: Hashable, arrays: Any) -> _Program:
        outlines = map_arrays(Outline.of, arrays)
        key = (kernel, static, repr(outlines))
        if program := self._known(key):
            return program
        with self._waiting(), self._tracing, self.scope():
            if program := self._known(key):
                return program
            traced = self._trace(functools.partial(_call, kernel, static), outlines)
            program = _Program(traced.results, _in_background(lambda: self._compile(traced)))
            with self._listing:
                self._programs[key] = program
                if len(self._programs) > _MOST_KEPT:
                    self._programs.popitem(last=False)
        return program

    def prepare(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        return self._program(kernel, static, arrays).results

    def ahead(self, preparing: Callable[[], object]) -> None:
        _in_background(preparing)

    def run(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        compiled = self._program(kernel, static, arrays).compiled
        with self._waiting():
            if not compiled.done() and wait([compiled], _QUIET_SECONDS).not_done:
                with say_compiling(self.name):
                    wait([compiled])
        with self.scope():
            return compiled.result()(*arrays)


def _call(kernel: Callable[..., Any], static: Hashable, ops: Any, *arrays: Any) -> Any:
    return kernel(ops, static, *arrays)
