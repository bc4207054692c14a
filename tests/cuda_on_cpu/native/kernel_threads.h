// For kernels: thread indices, barriers, warp exchanges and atomics.
#pragma once

#include <string.h>

#include <type_traits>
#include <utility>

#include "launch.h"

struct dim3 {
  unsigned x, y, z;
};
inline dim3 threadIdx, blockIdx, blockDim, gridDim;
constexpr int warpSize = cuda_on_cpu::kWarp;

namespace cuda_on_cpu {

inline const Scheduler* scheduler;

inline unsigned block_threads() { return blockDim.x * blockDim.y * blockDim.z; }

inline int lane() {
  return (threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z)) % kWarp;
}

// Other threads run in the meantime and set threadIdx to their own.
inline const Word* meet_block(Word offer) {
  dim3 own = threadIdx;
  const Word* words = scheduler->meet_block(offer);
  return threadIdx = own, words;
}

inline const Word* meet_warp(unsigned mask, Word offer) {
  dim3 own = threadIdx;
  const Word* words = scheduler->meet_warp(mask, offer);
  return threadIdx = own, words;
}

// The value of the lane at `position` in this thread's group of `width` lanes, or else its own.
template <class T> T shuffle(unsigned mask, T value, int position, int width) {
  static_assert(sizeof(T) <= sizeof(Word), "CUDA shuffles at most eight bytes");
  Word word = 0;
  memcpy(&word, &value, sizeof(T));
  const Word* words = meet_warp(mask, word);
  if (0 <= position && position < width)
    memcpy(&value, &words[lane() / width * width + position], sizeof(T));
  return value;
}

}  // namespace cuda_on_cpu

inline void __syncthreads() { cuda_on_cpu::meet_block(0); }

inline void __syncwarp(unsigned mask = ~0u) { cuda_on_cpu::meet_warp(mask, 0); }

template <class T> T __shfl_sync(unsigned mask, T value, int source, int width = warpSize) {
  return cuda_on_cpu::shuffle(mask, value, source & (width - 1), width);
}
template <class T> T __shfl_up_sync(unsigned mask, T value, int step, int width = warpSize) {
  return cuda_on_cpu::shuffle(mask, value, cuda_on_cpu::lane() % width - step, width);
}
template <class T> T __shfl_down_sync(unsigned mask, T value, int step, int width = warpSize) {
  return cuda_on_cpu::shuffle(mask, value, cuda_on_cpu::lane() % width + step, width);
}
template <class T> T __shfl_xor_sync(unsigned mask, T value, int bits, int width = warpSize) {
  return cuda_on_cpu::shuffle(mask, value, (cuda_on_cpu::lane() % width) ^ bits, width);
}

// CuPy's headers name these. One thread runs at a time, so they are plain operations.
#define ATOMIC(name, T, result) \
  inline T name(T* old, T value) { return std::exchange(*old, static_cast<T>(result)); }
#define ORDERED_ATOMICS(T)                            \
  ATOMIC(atomicMin, T, value < *old ? value : *old)   \
  ATOMIC(atomicMax, T, value > *old ? value : *old)   \
  ATOMIC(atomicAnd, T, *old & value)                  \
  ATOMIC(atomicOr, T, *old | value)                   \
  ATOMIC(atomicXor, T, *old ^ value)
#define INTEGER_ATOMICS(T)                            \
  ORDERED_ATOMICS(T)                                  \
  ATOMIC(atomicAdd, T, *old + value)                  \
  ATOMIC(atomicExch, T, value)                        \
  inline T atomicCAS(T* old, T expected, T value) {   \
    return std::exchange(*old, *old == expected ? value : *old); \
  }
INTEGER_ATOMICS(int)
INTEGER_ATOMICS(unsigned)
INTEGER_ATOMICS(unsigned long long)
ORDERED_ATOMICS(long long)
ATOMIC(atomicSub, int, *old - value)
ATOMIC(atomicSub, unsigned, *old - value)
ATOMIC(atomicInc, unsigned, *old >= value ? 0 : *old + 1)
ATOMIC(atomicAdd, float, *old + value)
ATOMIC(atomicAdd, double, *old + value)
ATOMIC(atomicExch, float, value)
#undef INTEGER_ATOMICS
#undef ORDERED_ATOMICS
#undef ATOMIC
