"""From a CUDA source to a source for g++ that exports each of its kernels."""

import re
from collections.abc import Iterable

from cuda_on_cpu import _build

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_INCLUDE = re.compile(r"^[ \t]*#[ \t]*include.*", re.MULTILINE)
_ATTRIBUTE = re.compile(r"__launch_bounds__\s*\([^)]*\)")
# The text since the last statement, and the name. Templates are exported only on request.
_KERNEL = re.compile(r"(?:^|(?<=[;{}]))([^;{}]*?)\b__global__\b[\w\s]*?(\w+)\s*\(")
_BARRIER = re.compile(r"\b__(syncthreads|syncwarp|shfl_)")
_DYNAMIC_SHARED = re.compile(
    r"\bextern\s+__shared__\s+(?:__align__\s*\([^;]*?\)\s+)?([^;]+?)\s*\b(\w+)\s*\[\s*\]"
)


def symbol_of(expression: str) -> str:
    """The exported name of an instance of a template."""
    return f"instance_{_build.digest(expression)}"


def _kernel_names(code: str, macros: Iterable[str]) -> list[str]:
    code = _INCLUDE.sub("", code)
    if code.count("__global__") > 1 or re.search(r"#\s*define(.*\\\n)*.*__global__", code):
        code = _build.compiler(
            "-E", "-P", "-D__CUDA_ARCH__=800", *macros, "-xc++", "-", source=code
        )
    if not re.search(r'extern\s*"C"', code):
        return []
    found = _KERNEL.findall(_ATTRIBUTE.sub("", code))
    return sorted({name for before, name in found if not re.search(r"\btemplate\b", before)})


def translate(source: str, macros: Iterable[str], expressions: Iterable[str]) -> str:
    code = _COMMENT.sub("", source)
    foreign_headers = any("cupy/" not in line for line in _INCLUDE.findall(code))
    shared, *bodies = code.split("__global__")

    def traits(name: str) -> str:
        """Of one kernel, if nothing but kernels follows the first; else of the whole source."""
        own = [body for body in bodies if re.match(rf"\s*void {re.escape(name)}\(", body)]
        text = shared + own[0] if own and "__device__" not in "".join(bodies) else code
        barriers = foreign_headers or _BARRIER.search(text) is not None
        # CuPy has a GPU flush subnormal float32 numbers to zero. A CPU would for float64 too.
        flushes = re.search(r"\bdouble\b", text) is None
        return f"{barriers:d}, {flushes:d}"

    source = _DYNAMIC_SHARED.sub(r"\1* const \2 = (\1*)cuda_on_cpu::dynamic_shared", source)
    source = re.sub(r"\bstatic\s+__shared__|__shared__\s+static\b", "__shared__", source)
    source = re.sub(r"\b__noinline__\b", "", source)
    kernels = {name: name for name in _kernel_names(code, macros)}
    kernels |= {symbol_of(expression): expression for expression in expressions}
    exports = [
        f'CUDA_ON_CPU_KERNEL({symbol}, "{name}", {traits(name)}, {name})'
        for symbol, name in kernels.items()
    ]
    return "\n".join([source, *exports, ""])
