"""glibc should keep the memory of a tile for the next, and give back that of a compiler."""

import ctypes
import functools
import os
import platform

import numpy as np

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED = 30 << 20


def release_freed_memory() -> None:
    """Give a compiler's memory back, since no other thread can use this thread's heap."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


@functools.cache
def reuse_freed_memory() -> None:
    # glibc raises its thresholds by itself once it has seen a large block freed,
    np.empty(_LARGEST_REUSED, dtype=np.uint8)
    # unless they were set, as Dask does for its workers. That makes a study three times as slow.
    if os.environ.get("MALLOC_TRIM_THRESHOLD_") == "65536" and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)
