"""CuPy on one CUDA device, with fused kernels."""

import os
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import array_api_compat.cupy
import cupy
import cupyx.scipy.special
import numpy as np

from pairperm._backends.interface.array import Array
from pairperm._backends.interface.compiling import CompilingBackend, Traced
from pairperm._backends.interface.plan import Plan
from pairperm._backends.interface.primitives import Primitives
from pairperm._backends.libraries.cupy_indexing import checking, plain
from pairperm._backends.libraries.fusion.graph import UntraceableError
from pairperm._backends.libraries.fusion.modules import compiler_options
from pairperm._backends.libraries.fusion.tracing import trace
from pairperm._backends.machine.versions import cupy_distributions, require_version
from pairperm._errors import InputError, UnavailableError, warn

_PROBE = 'extern "C" __global__ void pairperm_probe(int* flag) { *flag = 1; }'
_OUT_OF_MEMORY = re.compile(
    "out of memory|OUT_OF_MEMORY|ALLOC_FAILED|cudaErrorMemoryAllocation|bad_alloc"
)


@contextmanager
def _first_use(problem: str, remedy: str) -> Iterator[None]:
    """Explain a failure, since CuPy imports without a GPU or a toolkit and fails only when used."""
    try:
        yield
    except Exception as error:
        if len(names := cupy_distributions()) > 1:
            remedy = f"{' and '.join(names)} conflict: uninstall them all, and install one."
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        raise UnavailableError(
            f"CuPy is installed but {problem} ({cause}). {remedy} The backends numpy and jax run "
            "without a GPU."
        ) from error


def _finding_the_device() -> AbstractContextManager[None]:
    # In older versions, a sort that runs out of memory can return wrong values in silence.
    require_version("cupy", cupy.__version__)
    remedy = "It needs an NVIDIA GPU, and a driver for the CUDA version of its wheel."
    return _first_use("has no usable GPU", remedy)


def _using_the_toolkit() -> AbstractContextManager[None]:
    major = cupy.cuda.runtime.runtimeGetVersion() // 1000
    remedy = (
        "It needs CUDA's compiler, headers and cuBLAS. To get them, run "
        f'pip install ".[cupy-cuda{major}-ctk]" in the project\'s folder.'
    )
    older_card = " A card older than the T4, such as a V100, needs CuPy for CUDA 12."
    return _first_use("cannot run a kernel", remedy + older_card * (major > 12))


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
        with _finding_the_device(), self.scope():
            self.device_name = cupy.cuda.runtime.getDeviceProperties(device)["name"].decode()
            cuda = (cupy.cuda.runtime.runtimeGetVersion(), cupy.cuda.runtime.driverGetVersion())
        with _using_the_toolkit(), self.scope():
            cupy.cuda.device.get_cublas_handle()
            probe = cupy.RawKernel(_PROBE, "pairperm_probe", compiler_options())
            probe((1,), (1,), (cupy.empty(1, np.int32),))
            self.synchronise()
        runtime, driver = (f"{version // 1000}.{version % 1000 // 10}" for version in cuda)
        self.version = f"{cupy.__version__} (CUDA {runtime}, driver for {driver})"
        if os.environ.get("CUPY_TF32", "0") != "0":
            raise UnavailableError("CUPY_TF32 makes float32 products too coarse here; unset it.")

    @staticmethod
    def current_device() -> int:
        with _finding_the_device():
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

    def _is_out_of_memory(self, error: Exception) -> bool:
        """Recognise a lack of memory, also in cuBLAS, Thrust and the loader.

        Those libraries bypass CuPy's memory pool.
        """
        if not (isinstance(error, MemoryError) or _OUT_OF_MEMORY.search(str(error))):
            return False
        traceback.clear_frames(error.__traceback__)  # they hold the arrays of the failed batch
        with self.scope():
            cupy.get_default_memory_pool().free_all_blocks()
        return True
