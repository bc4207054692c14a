"""Compiling the kernels that CuPy generates or is given, with g++ in place of NVRTC."""

import functools
import os
import re
from pathlib import Path
from typing import Any

import cupy
from cuda import pathfinder
from cupy.cuda import compiler, function

from cuda_on_cpu import _build, _meter, _translate

_FLAGS = (
    *("-std=c++17", "-O1", "-fPIC", "-pipe", "-w", "-fvisibility=hidden", "-fwhole-program"),
    *("-fwrapv", "-fno-strict-aliasing", "-fno-math-errno", "-fno-threadsafe-statics"),
    *("-fno-asynchronous-unwind-tables", "-fno-exceptions", "-fexpensive-optimizations"),
)
_LINKING = ("-shared", "-nodefaultlibs", "-Wl,-z,defs", "-lm", "-lc", "-lgcc")
_LEADING_HEADERS = re.compile(r"(#include <cupy/[\w.]+>\n)*")


@functools.cache
def _processor_flags() -> tuple[str, ...]:
    features = Path("/proc/cpuinfo").read_text().split()
    return tuple(f"-m{name}" for name in ("fma", "popcnt") if name in features)


def _flags(options: tuple[str, ...]) -> tuple[str, ...]:
    """A GPU fuses a * b + c into one rounding unless told not to, and so does g++ here."""
    fuses = not any(option.endswith("fmad=false") for option in options)
    toolkit = f"-I{pathfinder.find_nvidia_header_directory('cudart')}"
    paths = [f"-I{_build.NATIVE}"]
    paths += [option for option in options if option.startswith("-I") and option != toolkit]
    return (*_FLAGS, *_processor_flags(), f"-ffp-contract={'fast' if fuses else 'off'}", *paths)


@functools.cache
def _precompiled(headers: str, flags: tuple[str, ...]) -> Path:
    """A header of kernel.h and CuPy's own, which g++ then need not parse for each kernel."""
    text = f'#include "{_build.NATIVE / "kernel.h"}"\n{headers}'
    name = f"headers-{_build.digest(text, flags, cupy.__version__)}.h"
    header = _build.cached(name, lambda output: output.write_text(text))
    _build.cached(
        f"{name}.gch", lambda output: _build.compiler(*flags, "-xc++-header", header, "-o", output)
    )
    return header


def _compile(source: str, options: tuple[str, ...], expressions: list[str]) -> Path:
    headers = _LEADING_HEADERS.match(source)[0]
    flags = _flags(options)
    macros = [option for option in options if option.startswith(("-D", "-U"))]
    code = _translate.translate(source.removeprefix(headers), macros, expressions)
    # Where the headers lie makes no difference, so environments share their kernels.
    portable = [flag for flag in flags if not flag.startswith("-I")]
    name = f"{_build.digest(headers, code, portable, macros, _LINKING, cupy.__version__)}.so"
    header = None if (_build.cache_folder() / name).exists() else _precompiled(headers, flags)

    def make(output: Path) -> None:
        arguments = (*flags, *macros, "-include", header, "-xc++", "-", *_LINKING, "-o", output)
        _build.compiler(*arguments, source=code)

    return _build.cached(name, make)


def _check_with_nvrtc(source: str, options: tuple[str, ...], expressions: list[str]) -> None:
    """Raises CuPy's CompileException if the real compiler refuses the source."""

    def check(output: Path) -> None:
        compiler.compile_using_nvrtc(
            source, (*options, "-ftz=true"), arch="80", name_expressions=expressions
        )
        output.touch()

    key = _build.digest(
        source, options, expressions, cupy.__version__, cupy.cuda.nvrtc.getVersion()
    )
    _build.cached(f"{key}.nvrtc", check)


class _Function(function.Function):
    """A RawKernel gets bare pointers, so the meter learns the sizes of its operands here."""

    def __call__(self, grid: tuple, block: tuple, args: Any, *more: Any, **named: Any) -> None:
        super().__call__(grid, block, args, *more, **named)
        arrays = [arg for arg in args if isinstance(arg, cupy.ndarray)]
        _meter.record("operands", self.name, sum(array.nbytes for array in arrays))


class _RawModule(function.Module):
    def get_function(self, name: str) -> function.Function:
        kernel = _Function(self, name)
        kernel.name = {symbol: text for text, symbol in self.mapping.items()}.get(name, name)
        return kernel


def _load_module(
    source: str, options: tuple[str, ...] = (), *, name_expressions: Any = None, **_: Any
) -> function.Module:
    expressions = sorted(name_expressions or ())
    if os.environ.get("CUDA_ON_CPU_NVRTC", "0") not in ("", "0"):
        _check_with_nvrtc(source, options, expressions)
    try:
        path = _compile(source, options, expressions)
    except _build.BuildError as error:
        raise compiler.CompileException(str(error), source, "kernel", options, "g++") from None
    module = function.Module() if "CArray<" in source else _RawModule()
    module.load_file(str(path))
    module._set_mapping({text: _translate.symbol_of(text) for text in expressions})
    _meter.record("compile")
    return module


def replace_compiler() -> None:
    compiler._compile_module_with_cache = _load_module
    # CuPy insists on a folder of CUDA headers, which only the check with NVRTC reads.
    find = pathfinder.find_nvidia_header_directory
    pathfinder.find_nvidia_header_directory = functools.cache(
        lambda name: find(name) or (str(_build.NATIVE) if name == "cudart" else None)
    )
