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

    def __init__(self) -> None:
        # glibc gives memory back to the system, to be faulted in again for the next tile, until
        # it has once seen a large block freed.
        np.empty(30 << 20, dtype=np.uint8)

    def count(self, flags: Array) -> Array:
        # Counting bits is several times as fast as summing booleans.
        return np.bitwise_count(np.packbits(flags, axis=-1)).sum(axis=-1, dtype=np.int32)
