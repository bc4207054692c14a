"""CuPy on one CUDA device, with fused kernels."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import array_api_compat.cupy
import cupy
import cupyx.scipy.special
import numpy as np

from pairperm._backends.compiling import CompilingBackend, Traced
from pairperm._backends.cupy_indexing import checking, plain
from pairperm._backends.fusion.graph import UntraceableError
from pairperm._backends.fusion.tracing import trace
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array, Primitives
from pairperm._errors import InputError, UnavailableError, warn

_OLDEST = "14.2.0"


@contextmanager
def _first_use() -> Iterator[None]:
    # The wheels import without a GPU; only the first use of the device fails.
    try:
        yield
    except Exception as error:
        raise UnavailableError(
            f"CuPy is installed but has no usable GPU ({error}). It needs an NVIDIA GPU, a driver "
            "for the wheel's CUDA version (see nvidia-smi), and that version's toolkit, which the "
            "extras cupy-cuda12-ctk and cupy-cuda13-ctk bring. "
            "The backends numpy and jax run without one."
        ) from error


class _EagerPrimitives(Primitives):
    def call_own(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return plain(function(*map(checking, (self.xp, *arguments))))

    def peek_largest(self, sizes: Array) -> None:
        return None


class CupyBackend(CompilingBackend):
    name = "cupy"
    ops = _EagerPrimitives(array_api_compat.cupy, cupyx.scipy.special)
    compile_seconds = 0.15  # all sizes share their kernels, which CuPy keeps on disk
    _cpu_plan = Plan(1 << 17, warms_up=True)

    def __init__(self, device: int) -> None:
        super().__init__(device)
        if np.lib.NumpyVersion(cupy.__version__) < _OLDEST:
            raise UnavailableError(
                f"CuPy {cupy.__version__} is too old: upgrade it to {_OLDEST} or later. In older "
                "versions, a sort that runs out of memory can return wrong values in silence."
            )
        with _first_use(), self.scope():
            self.device_name = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
            cuda = (cupy.cuda.runtime.runtimeGetVersion(), cupy.cuda.runtime.driverGetVersion())
            # This finds a missing toolkit, and compiles nothing.
            cupy.cuda.nvrtc.getVersion()
            cupy.cuda.device.get_cublas_handle()
        runtime, driver = (f"{version // 1000}.{version % 1000 // 10}" for version in cuda)
        self.version = f"{cupy.__version__} (CUDA {runtime}, driver for {driver})"
        if os.environ.get("CUPY_TF32", "0") != "0":
            raise UnavailableError("CUPY_TF32 makes float32 products too coarse here; unset it.")

    @staticmethod
    def current_device() -> int:
        with _first_use():
            return cupy.cuda.runtime.getDevice()

    @staticmethod
    def device_of(array: Array) -> int:
        return array.device.id

    @staticmethod
    def count_gpus() -> int:
        return cupy.cuda.runtime.getDeviceCount()

    def scope(self) -> cupy.cuda.Device:
        # The current device is per thread, and a Device object must not be entered by two.
        return cupy.cuda.Device(self.device)

    def _trace(self, function: Callable[..., Any], outlines: Any) -> Traced:
        try:
            return trace(function, outlines)
        except InputError as error:
            # A user's function needs real arrays, or is faulty and will say so again.
            unsaid = [str(error)] if isinstance(error, UntraceableError) else []

        def unfused(*arrays: Any) -> Any:
            results = function(self.ops, *arrays)
            if unsaid:
                warn(unsaid.pop())
            return results

        return Traced(None, lambda: unfused)

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def synchronise(self) -> None:
        self.scope().synchronize()

    def _free_memory(self) -> int:
        with self.scope() as device:
            return int(device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())
