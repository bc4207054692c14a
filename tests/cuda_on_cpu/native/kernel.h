// Included before every kernel source: CUDA C++ for g++, and the loops over blocks and threads.
#pragma once

#include "kernel_math.h"
#include "kernel_threads.h"

#define __CUDA_ARCH__ 800
#define __global__
#define __device__
#define __host__
#define __constant__
#define __grid_constant__
#define __shared__ static __attribute__((aligned(16)))
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))

namespace cuda_on_cpu {

alignas(16) inline char dynamic_shared[kMostSharedBytes];

// The bytes of a CuPy array, with a broadcast axis counted once. Other arguments have none.
template <class Array>
auto bytes_of(const Array& array, int) -> decltype(array.strides(), Word()) {
  Word bytes = sizeof(array[ptrdiff_t()]);
  for (int axis = 0; axis < Array::ndim; ++axis)
    if (array.strides()[axis] || !array.shape()[axis]) bytes *= array.shape()[axis];
  return bytes;
}
template <class Other> Word bytes_of(const Other&, long) { return 0; }

template <auto kernel, class Type = decltype(kernel)> struct Entry;

template <auto kernel, class... Parameter> struct Entry<kernel, void (*)(Parameter...)> {
  using Positions = std::index_sequence_for<Parameter...>;

  template <size_t... at> static Word sum_bytes(void** args, std::index_sequence<at...>) {
    return (bytes_of(*static_cast<Parameter*>(args[at]), 0) + ... + 0);
  }
  static Word operand_bytes(void** args) { return sum_bytes(args, Positions()); }

  template <size_t... at> static void call(void** args, std::index_sequence<at...>) {
    kernel(*static_cast<Parameter*>(args[at])...);
  }
  static void run_thread(unsigned thread, void** args) {
    threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y,
                 thread / blockDim.x / blockDim.y};
    call(args, Positions());
  }

  // Threads that never wait for each other run one after another.
  template <size_t... at> static void run_plain(void** args, std::index_sequence<at...>) {
    [](Parameter... copies) {
      for (unsigned z = 0; z < blockDim.z; ++z)
        for (unsigned y = 0; y < blockDim.y; ++y)
          for (unsigned x = 0; x < blockDim.x; ++x) threadIdx = {x, y, z}, kernel(copies...);
    }(*static_cast<Parameter*>(args[at])...);
  }

  template <bool has_barriers> static bool run(const Launch& launch) {
    gridDim = {launch.grid[0], launch.grid[1], launch.grid[2]};
    blockDim = {launch.block[0], launch.block[1], launch.block[2]};
    scheduler = launch.scheduler;
    for (unsigned z = 0; z < gridDim.z; ++z)
      for (unsigned y = 0; y < gridDim.y; ++y)
        for (unsigned x = 0; x < gridDim.x; ++x) {
          blockIdx = {x, y, z};
          if constexpr (!has_barriers) run_plain(launch.args, Positions());
          else if (!scheduler->run_block(block_threads(), run_thread, launch.args)) return false;
        }
    return true;
  }
};

}  // namespace cuda_on_cpu

#define CUDA_ON_CPU_KERNEL(symbol, name, has_barriers, flushes_subnormals, ...)                  \
  extern "C" {                                                                                   \
  __attribute__((visibility("default"), externally_visible)) cuda_on_cpu::Kernel kernel_##symbol \
      = {name, cuda_on_cpu::Entry<&__VA_ARGS__>::run<has_barriers>,                              \
         cuda_on_cpu::Entry<&__VA_ARGS__>::operand_bytes, flushes_subnormals,                    \
         cuda_on_cpu::kDefaultSharedBytes};                                                      \
  }
