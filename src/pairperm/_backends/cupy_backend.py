"""CuPy on the current CUDA device."""

import os

import array_api_compat.cupy
import cupy
import cupyx.scipy.special
import numpy as np

from pairperm._backends.backend import Backend
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array, Primitives
from pairperm._errors import UnavailableError


class _CupyPrimitives(Primitives):
    def peek_largest(self, sizes: Array) -> None:
        return None


class CupyBackend(Backend):
    name = "cupy"
    version = cupy.__version__

    def __init__(self) -> None:
        # The wheels import without a GPU; only the first use of the device fails.
        try:
            self.device = cupy.cuda.Device(cupy.cuda.runtime.getDevice())
            properties = cupy.cuda.runtime.getDeviceProperties(self.device.id)
            float(cupy.sum(cupy.ones((2, 2)) @ cupy.ones((2, 2))))
        except Exception as error:
            raise UnavailableError(
                f"CuPy is installed but has no usable GPU ({error}). It needs an NVIDIA GPU, its "
                "driver, and the CUDA toolkit of the wheel's version (see nvidia-smi). "
                "The backends numpy and jax run without one."
            ) from error
        if os.environ.get("CUPY_TF32", "0") != "0":
            raise UnavailableError("CUPY_TF32 makes float32 products too coarse here; unset it.")
        self.device_name = properties["name"].decode()
        ops = _CupyPrimitives(array_api_compat.cupy, cupyx.scipy.special, self.device)
        super().__init__(ops, Plan(1 << 17))

    def scope(self) -> cupy.cuda.Device:
        # The current device is per thread, and a Device object must not be entered by two.
        return cupy.cuda.Device(self.device.id)

    def to_host(self, array: Array) -> np.ndarray:
        return cupy.asnumpy(array)

    def synchronise(self) -> None:
        self.device.synchronize()

    def _free_memory(self) -> int:
        return int(self.device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())
