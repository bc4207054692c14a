"""NumPy on the CPU."""

import array_api_compat.numpy
import numpy as np
import scipy.special

from pairperm._backends.backend import Backend
from pairperm._backends.plan import Plan
from pairperm._backends.primitives import Array, Primitives


def _count(flags: Array) -> Array:
    # Both are several times as fast as summing booleans.
    if flags.shape[-1] < 256:
        return flags.view(np.uint8).sum(axis=-1, dtype=np.uint8).astype(np.int32)
    return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int32)


class _NumpyPrimitives(Primitives):
    def counter(self, most: int) -> type:
        return np.uint8 if most < 256 else np.int32

    def running_max(self, values: Array) -> Array:
        return np.maximum.accumulate(values, axis=0)

    def count(self, *flags: Array) -> list[Array]:
        return list(map(_count, flags))


class NumpyBackend(Backend):
    name = "numpy"
    version = np.__version__
    ops = _NumpyPrimitives(array_api_compat.numpy, scipy.special)
    # Past the cache: with smaller tiles, threads spend their time handing over the interpreter.
    _cpu_plan = Plan(1 << 18)
