"""The device library, and how it takes the place of CUDA's driver and runtime."""

import ctypes
import functools
import itertools
import os
import re
from types import ModuleType, SimpleNamespace

import numpy as np

from cuda_on_cpu import _build, _symbols

IDLE = os.environ.get("CUDA_ON_CPU_IDLE", "0") not in ("", "0")
# These need no device.
_KEPT = {"cudaGetErrorName", "cudaGetErrorString", "cudaRuntimeGetVersion", "cudaCreateChannelDesc"}


@functools.cache
def library() -> ctypes.CDLL:
    """It bears the driver's name, so that CuPy gets it when it asks the loader for the driver."""
    flags = ("-std=c++17", "-O2", "-fPIC", "-shared", "-fvisibility=hidden", "-fcf-protection=none")
    linking = ("-Wl,-soname,libcuda.so.1", "-Wl,-Bsymbolic", "-ldl")
    sources = sorted(_build.NATIVE.glob("*.cpp"))
    path = _build.cached(
        f"device-{_build.digest(flags, linking)}.so",
        lambda output: _build.compiler(*flags, *sources, *linking, "-o", output),
    )
    return ctypes.CDLL(str(path))


def _setting(name: str, default: int) -> int:
    text = os.environ.get(name) or str(default)
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {text!r}.")
    return int(text)


def _visible_devices() -> int:
    """As in CUDA, the list ends at its first entry that names no device."""
    present = [str(number) for number in range(_setting("CUDA_ON_CPU_DEVICES", 1))]
    listed = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(present)).split(",")
    return len(list(itertools.takewhile(present.__contains__, listed)))


def replace_runtime(runtime: ModuleType) -> None:
    """CUDA's runtime is linked into CuPy's module, so its functions are diverted in memory."""
    own = library()
    memory = ctypes.c_ulonglong(_setting("CUDA_ON_CPU_MEMORY_MB", 4096) << 20)
    own.configure(runtime.runtimeGetVersion(), _visible_devices(), memory, IDLE)
    functions = _symbols.functions(runtime.__file__, known="PyInit_runtime")
    if "cudaMalloc" not in functions:
        raise RuntimeError("cuda_on_cpu needs a CuPy wheel for CUDA 13 with its symbols.")
    for name, address in functions.items():
        if re.fullmatch(r"cuda[A-Z]\w+", name) and name not in _KEPT:
            _symbols.divert(address, getattr(own, name, own.unsupported))


def view(pointer: int, dtype: np.dtype, shape: tuple, steps: tuple | None = None) -> np.ndarray:
    """Device memory as a NumPy array. `steps` are strides in elements."""
    interface = {
        "version": 3,
        "data": (pointer, False),
        "typestr": dtype.str,
        "shape": tuple(shape),
        "strides": steps and tuple(step * dtype.itemsize for step in steps),
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface))
