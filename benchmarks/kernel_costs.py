"""What the fused kernels ask of a GPU beyond bytes: float64 instructions, and scattered reads.

Both are read off each kernel's source, for one warp, and multiplied by its threads and its loops.
"""

import functools
import re
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np

_WARP, _SECTOR = 32, 32  # threads; bytes that a device reads at a time
_BYTES = {
    "double": 8,
    "long long": 8,
    "float": 4,
    "int": 4,
    "unsigned": 4,
    "short": 2,
    "char": 1,
    "bool": 1,
}
# Rough numbers of float64 instructions.
_INSTRUCTIONS = {
    r"\b(exp|log|pow|a?tan|a?sin|a?cos|erf)\w*\(": 25,
    r"sqrt\(": 12,
    "/": 10,
    "[-+*<>]": 1,
}
_TURNS = 4  # of a loop that ends early: a search takes some 10 turns for one bracket of three


class Card(NamedTuple):
    """Published rates for each second. This project has measured none of them."""

    name: str
    bytes: float
    float64: float  # fused multiply-adds
    float32: float

    def seconds(self, cost, more):
        """Estimate a time as the sum of that for the bytes, the arithmetic and the launches."""
        double = more["float64"] + cost.gemm_flops["float64"] / 2
        arithmetic = double / self.float64 + cost.gemm_flops["float32"] / 2 / self.float32
        return (
            max(cost.kernel_bytes, more["bytes"]) / self.bytes + arithmetic + cost.launches * 10e-6
        )


T4, A100 = Card("T4", 320e9, 127e9, 4.05e12), Card("A100", 1.5e12, 4.85e12, 9.7e12)


def _evaluate(text, values):
    """Return an index for each thread of a warp, or None if it depends on the data."""
    text = re.sub(r"\((int|long long)\)", "", text).replace("/", "//").replace("Idx.x", "Idx")
    try:
        return eval(text, {"__builtins__": {}, "min": np.minimum, "max": np.maximum}, values)
    except (NameError, SyntaxError):
        return None


def _is_scattered(places, size):
    """Whether a warp's read takes over 4 times the sectors that its values would fill."""
    distinct = np.unique(places)
    return len(np.unique(distinct * size // _SECTOR)) > 4 * np.ceil(len(distinct) * size / _SECTOR)


@functools.cache
def _of_a_thread(source, numbers):
    head, *lines = source.splitlines()
    kinds = re.findall(r"const (?:(?:un)?signed )?([a-z ]+)\* __restrict__ (a\d+)", head)
    sizes = {name: _BYTES[kind] for kind, name in kinds}
    values = dict(zip(re.findall(r" (n\d+)[,)]", head), map(int, numbers), strict=False))
    values |= {"blockIdx": 0, "threadIdx": np.arange(_WARP)}
    found, turns = Counter(), [1]
    for line in map(str.strip, lines):
        if loop := re.fullmatch(
            r"for \([a-z ]+ k = (.*); k < (\w+); (?:\+\+k|k \+= (\d+))\) \{", line
        ):
            values["k"] = _evaluate(loop[1], values)
            count = np.max(values[loop[2]] - values["k"]) / int(loop[3] or 1)
            turns.append(turns[-1] * (min(count, _TURNS) if "break;" in source else np.ceil(count)))
        elif line.endswith("{") or line == "}":
            turns = [*turns, turns[-1]] if line.endswith("{") else turns[:-1]
        elif statement := re.fullmatch(r"(?:const )?(?:([a-z ]+) )?(\w+) = (.*);", line):
            kind, name, text = statement.groups()
            if read := re.fullmatch(r"(a\d+)\[(\w+)\]", text):
                places = _evaluate(read[2], values)
                found["scattered"] += turns[-1] * (
                    places is not None and _is_scattered(places, sizes[read[1]])
                )
            elif kind in ("int", "long long") and (index := _evaluate(text, values)) is not None:
                values[name] = index
            elif kind == "double" or (kind is None and f"double {name} =" in source):
                weights = (
                    weight for form, weight in _INSTRUCTIONS.items() if re.search(form, text)
                )
                found["float64"] += turns[-1] * next(weights, 0)
    return found


@contextmanager
def counting():
    """Count for the programs that are traced inside. The key "peak" is that of CuPy's pool."""
    import cupy

    from pairperm._backends.libraries.fusion import program

    totals, make = Counter(), program._kernel

    def counted(step, stored, module):
        launch, kernel = make(step, stored, module), program.write_kernel(step, stored)
        threads = kernel.blocks * program.THREADS
        with np.errstate(all="ignore"):
            each = _of_a_thread(kernel.source, tuple(kernel.numbers)) if threads else {}

        def run(*arrays):
            results = launch.run(*arrays)
            totals.update({name: count * threads for name, count in each.items()})
            totals["bytes"] += sum(array.nbytes for array in (*arrays, *results))
            totals["peak"] = max(totals["peak"], cupy.get_default_memory_pool().used_bytes())
            return results

        return launch._replace(run=run)

    with mock.patch.object(program, "_kernel", counted):
        yield totals
