"""Putting the emulation under CuPy, at the moment when CuPy is imported."""

import functools
import importlib.machinery
import sys
from types import ModuleType
from typing import Any


def install() -> None:
    """Make CuPy run on the CPU in this process. It must not have been imported yet."""
    sys.meta_path.insert(0, _CupyFinder)


def is_installed() -> bool:
    return _CupyFinder in sys.meta_path


class _CupyFinder:
    """Finds CuPy as usual, but with a loader that goes on to activate the emulation."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> Any:
        spec = importlib.machinery.PathFinder.find_spec(name, path) if name == "cupy" else None
        if spec is not None and spec.origin is not None:
            spec.loader = _CupyLoader(name, spec.origin)
        return spec


class _CupyLoader(importlib.machinery.SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _activate()


@functools.cache
def _activate() -> None:
    import cupy
    from cupy._core import _accelerator
    from cupy_backends.cuda import libs

    from cuda_on_cpu import _cublas, _device, _kernels, _thrust

    _device.replace_runtime(cupy.cuda.runtime)
    if not _device.IDLE:
        _kernels.replace_compiler()
    libs.cublas = sys.modules[f"{libs.__name__}.cublas"] = _cublas
    for name in ("sort", "argsort"):
        setattr(
            cupy.cuda.thrust, name, (lambda *_: None) if _device.IDLE else getattr(_thrust, name)
        )
    # CUB is machine code for GPUs. Without it, CuPy generates its own reductions and scans.
    _accelerator.set_routine_accelerators([])
    _accelerator.set_reduction_accelerators([])
    _accelerator.set_elementwise_accelerators([])
