"""Tracing a user's function, so that it either does what it does on real arrays or runs unfused."""

from collections.abc import Callable
from typing import Any

import array_api_compat.cupy as eager
import cupy
import numpy as np

from pairperm._backends.interface.primitives import past_the_end
from pairperm._backends.libraries.fusion import elementwise, graph, namespace
from pairperm._backends.libraries.fusion.graph import Node, UntraceableError
from pairperm._errors import InputError


class _Namespace:
    """What the tracer lacks or refuses is left to CuPy, which has it or raises the real error."""

    def __getattr__(self, name: str) -> Any:
        if getattr(eager, name) is not None and not hasattr(namespace, name):
            raise UntraceableError(f"xp.{name} is not fused")
        found = getattr(namespace, name)
        if not callable(found) or isinstance(found, type):
            return found

        def call(*arguments: Any, **keywords: Any) -> Any:
            obstacles = graph.current().obstacles
            before = len(obstacles)
            try:
                return found(*arguments, **keywords)
            except Exception:
                del obstacles[before:]
                raise UntraceableError(f"xp.{name} is not fused for these arguments") from None

        return call


class OwnCode:
    """The users' functions of one program. Each has a flag, which a wrong index sets."""

    def __init__(self) -> None:
        self._flags: dict[str, Any] = {}

    def call(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        def guard(positions: Node, length: int) -> Node:
            if name not in self._flags:
                self._flags[name] = cupy.zeros((), np.int32)
            inputs = [
                graph.cast(positions, np.int64),
                graph.constant(length, (), np.int64),
                graph.constant(self._flags[name].data.ptr, (), np.uint64),
            ]
            text = "{0} < -{1} || {0} >= {1} ? (*(int*){2} = 1, 0) : {0}"
            return elementwise.mapped(text, inputs, np.int64)

        trace = graph.current()
        trace.guard = guard
        try:
            result = function(_Namespace(), *arguments)
        except Exception as error:
            trace.obstacles.append(f"{type(error).__name__}: {error}")
        finally:
            trace.guard = None
        if trace.obstacles:
            raise UntraceableError(
                f"Your function {name!r} runs unfused on CuPy, which is slower: "
                f"{trace.obstacles[0]}."
            )
        return result

    def check(self) -> None:
        """Check a user's indices, which waits for the device if they are arrays."""
        for name, flag in self._flags.items():
            if flag.get():
                flag.set(np.zeros((), np.int32))
                raise InputError(past_the_end(name))
