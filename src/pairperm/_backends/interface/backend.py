"""A backend: a device, the primitives for its kernels, and the plan that suits it."""

import os
import threading
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pairperm._backends.interface.array import Array
from pairperm._backends.interface.plan import Plan
from pairperm._backends.interface.primitives import Primitives
from pairperm._backends.machine.threads import usable_cores
from pairperm._errors import InputError, UnavailableError, whole_number

Value = TypeVar("Value")
_SMALLEST_TILE = 1024
_MOST_JOBS = 256


def _setting(name: str) -> int | None:
    """Read a positive whole number from the environment, if it is set."""
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    if not text.isdecimal():
        raise InputError(f"{name} must be a whole number of at least 1, not {text!r}.")
    return whole_number(name, int(text), 1)


class Backend:
    name: str
    version: str
    device_name = "CPU"
    ops: Primitives
    compile_seconds = 0.0  # of a kernel with replicates, roughly
    _cpu_plan: Plan

    def __init__(self, device: Hashable = None) -> None:
        self.device = device  # as plain values, which can be pickled
        self._plans: dict[int | None, Plan] = {}
        self._spent: dict[Hashable, float] = {}
        self._planning = threading.Lock()

    @staticmethod
    def current_device() -> Hashable:
        return None

    @staticmethod
    def device_of(array: Array) -> Hashable:
        return None

    @staticmethod
    def count_gpus() -> int:
        return 0

    def scope(self) -> AbstractContextManager[Any]:
        """Return the per-thread settings under which arrays are made and used."""
        # Zero variances divide by zero on purpose.
        return np.errstate(all="ignore")

    def run(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        """Run kernel(ops, static, *arrays), where all that is not an array is in `static`."""
        with self.scope():
            return kernel(self.ops, static, *arrays)

    def prepare(self, kernel: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
        """Start to compile for arrays or their outlines. Gives the results' outlines, or None."""

    def ahead(self, preparing: Callable[[], object]) -> None:
        """Call `prepare` for later work in the background. That work will raise any error again."""

    def repays_compiling(self, key: Hashable, seconds: float) -> bool:
        """Return whether the host has now spent as long on a job as compiling it would take."""
        if len(self._spent) > _MOST_JOBS:
            self._spent.clear()
        self._spent[key] = self._spent.get(key, 0.0) + seconds
        return self._spent[key] >= self.compile_seconds

    def to_device(self, values: Any) -> Array:
        with self.scope():
            return self.ops.xp.asarray(np.asarray(values), device=self.ops.device)

    def to_host(self, array: Array) -> np.ndarray:
        """Wait for an array and copy it to the host."""
        return np.asarray(array)

    @property
    def smallest_safe_number(self) -> float:
        """Return the least float64 that the caller's operations would not turn into 0."""
        return 0.0

    def seconds_compiling(self) -> float:
        """Return how long this thread has waited for tracing and compiling so far."""
        return 0.0

    def synchronise(self) -> None:
        """Wait for all work queued on the device."""

    @property
    def has_gpu(self) -> bool:
        return self._free_memory() is not None

    def threads(self) -> int:
        """Return how many host threads should feed the device."""
        if self.has_gpu:
            return 1
        return _setting("PAIRPERM_THREADS") or usable_cores()

    @property
    def plan(self) -> Plan:
        megabytes = _setting("PAIRPERM_MEMORY_MB")
        if megabytes not in self._plans:
            memory = megabytes << 20 if megabytes else self._free_memory()
            plan = self._cpu_plan
            plan = plan.on_threads(self.threads()) if memory is None else plan.filling(memory)
            self._plans.setdefault(megabytes, plan)
        return self._plans[megabytes]

    @plan.setter
    def plan(self, plan: Plan) -> None:
        self._plans[_setting("PAIRPERM_MEMORY_MB")] = plan

    def attempt(self, work: Callable[[Plan], Value]) -> Value:
        """Return work(plan). If memory runs out, halve the plan for good and do the work again."""
        while True:
            plan = self.plan
            try:
                return work(plan)
            except Exception as error:
                if not self._is_out_of_memory(error):
                    raise
                if plan.tile <= _SMALLEST_TILE:
                    raise UnavailableError(
                        f"The {self.name} backend ran out of memory on its smallest "
                        "batch. Free the device, or lower block_size or the number of subjects."
                    ) from error
            with self._planning:
                if self.plan == plan:
                    self.plan = replace(plan, tile=plan.tile // 2)

    def _free_memory(self) -> int | None:
        """Return a GPU's free bytes, or None on a CPU, whose tiles are sized for its cache."""
        return None

    def _is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)
