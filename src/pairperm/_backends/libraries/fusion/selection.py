"""Order statistics of many rows without a sort, which CuPy would do over all rows at once."""

from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from pairperm._backends.libraries.fusion.elementwise import C_TYPES
from pairperm._backends.libraries.fusion.modules import Module
from pairperm._backends.libraries.fusion.source import THREADS, WARP

# A warp bisects for one rank of one row, which stays in the cache. Each bound moves on to a value
# of the row, so that some twenty passes are enough.
_SOURCE = """
extern "C" __global__ void KERNEL(const Number* __restrict__ values, const long long* ranks,
                                  Number* found, long long rows, int length, int wanted) {
  // Floats to whole numbers in the same order, and back.
  auto ordinal = [](long long bits) -> long long { return bits < 0 ? bits ^ ~0ull >> 1 : bits; };
  const long long own = (long long)blockIdx.x * (blockDim.x / 32) + threadIdx.x / 32;
  if (own >= rows * wanted) return;
  const Number* row = values + own / wanted * length;
  long long high = ~0ull >> 1, low = -high - 1;
  while (low < high) {
    const long long middle = (low >> 1) + (high >> 1) + (low & high & 1);
    long long below = low, above = high;
    int count = 0;
    for (int k = threadIdx.x % 32; k < length; k += 32) {
      const long long key = ordinal(__double_as_longlong(row[k]));
      if (key <= middle) ++count, below = max(below, key);
      else above = min(above, key);
    }
    for (int gap = 16; gap; gap /= 2) count += __shfl_xor_sync(~0u, count, gap);
    const bool enough = count > ranks[own % wanted];
    long long bound = enough ? below : above;
    for (int gap = 16; gap; gap /= 2) {
      const long long other = __shfl_xor_sync(~0u, bound, gap);
      bound = enough ? max(bound, other) : min(bound, other);
    }
    (enough ? high : low) = bound;
  }
  if (threadIdx.x % 32 == 0) found[own] = __longlong_as_double(ordinal(low));
}
"""


def selector(module: Module, dtype: np.dtype) -> Callable[[Any, Any], Any]:
    """select(values, ranks): the values that a sort of the last axis would put at these places."""
    kernel = module.add("select_ranks", _SOURCE.replace("Number", C_TYPES[dtype.name]))

    def select(values: Any, ranks: Any) -> Any:
        length = values.shape[-1]
        found = cupy.empty((*values.shape[:-1], ranks.size), values.dtype)
        sizes = (np.int64(values.size // length), np.int32(length), np.int32(ranks.size))
        kernel((-(-found.size * WARP // THREADS),), (THREADS,), (values, ranks, found, *sizes))
        return found

    return select
