// The driver calls that CuPy makes. A module is a shared library, and a launch runs at once.
#include <dlfcn.h>
#include <xmmintrin.h>

#include <mutex>
#include <string>

#include "library.h"

using namespace cuda_on_cpu;

namespace {

constexpr unsigned kFlushSubnormals = 0x8040;  // of results and of operands, in the MXCSR register
enum Attribute { kThreadsPerBlock = 0, kDynamicSharedBytes = 8 };

// Shared memory, thread indices and fibres are global, and atomics are plain operations.
std::mutex one_kernel_at_a_time;
Kernel idle_kernel;

bool fits_device(const Launch& launch) {
  const unsigned *grid = launch.grid, *block = launch.block;
  Word threads = Word(block[0]) * block[1] * block[2];
  return threads > 0 && threads <= kMostThreads && block[2] <= 64 && grid[0] && grid[1] &&
         grid[2] && grid[0] <= 0x7fffffff && grid[1] <= 65535 && grid[2] <= 65535;
}

}  // namespace

EXPORT int cuGetErrorName(int status, const char** name) {
  *name = status == kInvalidValue   ? "CUDA_ERROR_INVALID_VALUE"
          : status == kInvalidImage ? "CUDA_ERROR_INVALID_IMAGE"
          : status == kNotFound     ? "CUDA_ERROR_NOT_FOUND"
          : status == kLaunchFailed ? "CUDA_ERROR_LAUNCH_FAILED"
                                    : "CUDA_ERROR_NOT_SUPPORTED";
  return kSuccess;
}

EXPORT int cuGetErrorString(int status, const char** text) {
  *text = status == kInvalidValue   ? "the grid, block or shared memory is beyond a GPU's limits"
          : status == kInvalidImage ? "cuda_on_cpu cannot load this module"
          : status == kNotFound     ? "no extern \"C\" kernel has this name"
          : status == kLaunchFailed ? "threads wait at a warp barrier that others never reach"
                                    : "cuda_on_cpu does not emulate this";
  return kSuccess;
}

EXPORT int cuCtxGetDevice(int* device) { return *device = current_device, kSuccess; }

EXPORT int cuModuleLoad(void** module, const char* path) {
  *module = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  return *module ? kSuccess : kInvalidImage;
}

// Machine code for a GPU, which only an idle device accepts.
EXPORT int cuModuleLoadData(void** module, const void*) {
  *module = &idle_kernel;
  return settings.idle ? kSuccess : kNotSupported;
}

EXPORT int cuModuleUnload(void*) { return kSuccess; }

EXPORT int cuModuleGetFunction(void** kernel, void* module, const char* name) {
  if (settings.idle) return *kernel = &idle_kernel, kSuccess;
  *kernel = dlsym(module, (std::string("kernel_") + name).c_str());
  return *kernel ? kSuccess : kNotFound;
}

EXPORT int cuFuncGetAttribute(int* value, int attribute, const Kernel* kernel) {
  *value = attribute == kThreadsPerBlock      ? kMostThreads
           : attribute == kDynamicSharedBytes ? kernel->shared_limit
                                              : 0;
  return kSuccess;
}

EXPORT int cuFuncSetAttribute(Kernel* kernel, int attribute, unsigned value) {
  if (attribute != kDynamicSharedBytes) return kSuccess;
  if (value > kMostSharedBytes) return kInvalidValue;
  return kernel->shared_limit = value, kSuccess;
}

EXPORT int cuLaunchKernel(const Kernel* kernel, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                          unsigned block_x, unsigned block_y, unsigned block_z,
                          unsigned shared_bytes, void* /*stream*/, void** args, void** /*extra*/) {
  if (settings.idle) return report("launch", "idle", 0), kSuccess;
  Launch launch = {{grid_x, grid_y, grid_z}, {block_x, block_y, block_z}, args, &fibres};
  if (!fits_device(launch) || shared_bytes > kernel->shared_limit) return kInvalidValue;
  report("launch", kernel->name, kernel->operand_bytes(args));

  std::lock_guard<std::mutex> lock(one_kernel_at_a_time);
  unsigned control = _mm_getcsr();
  if (kernel->flushes_subnormals) _mm_setcsr(control | kFlushSubnormals);
  bool ended = kernel->run(launch);
  _mm_setcsr(control);  // which also clears the exception flags that the kernel raised
  return ended ? kSuccess : kLaunchFailed;
}

#define UNSUPPORTED(name) \
  EXPORT int name() { return kNotSupported; }
UNSUPPORTED(cuLaunchCooperativeKernel)
UNSUPPORTED(cuModuleGetGlobal_v2)
UNSUPPORTED(cuLinkCreate_v2)
UNSUPPORTED(cuOccupancyMaxPotentialBlockSize)
UNSUPPORTED(cuCtxGetCurrent)
UNSUPPORTED(cuCtxSetCurrent)
UNSUPPORTED(cuStreamGetCtx)
