"""NumPy on the CPU."""

import array_api_compat.numpy
import numpy as np
import scipy.special

from pairperm._backends.base import Array, Backend


class NumpyBackend(Backend):
    name = "numpy"
    version = np.__version__
    xp = array_api_compat.numpy
    special = scipy.special
    # Past the cache: with smaller tiles, threads spend their time handing over the interpreter.
    tile = 1 << 18

    def less_square(self, minuend: Array | float, root: Array) -> Array:
        square = np.square(root)
        return np.subtract(minuend, square, out=square)

    def sqrt_in_place(self, values: Array) -> Array:
        return np.sqrt(values, out=values)

    def running_max(self, values: Array) -> Array:
        return np.maximum.accumulate(values, axis=0)

    def count(self, flags: Array) -> Array:
        # Both are several times as fast as summing booleans.
        if flags.shape[-1] < 256:
            return flags.view(np.uint8).sum(axis=-1, dtype=np.uint8).astype(np.int32)
        return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int32)
