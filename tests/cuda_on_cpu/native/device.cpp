// The runtime calls for devices, streams and events. All work is done by the time a call returns.
#include <atomic>
#include <cstdio>
#include <cstring>

#include "library.h"

namespace cuda_on_cpu {

using Listener = void (*)(const char* event, const char* name, Word amount);

Settings settings;
thread_local int current_device;
static std::atomic<Listener> listener;

void report(const char* event, const char* name, Word amount) {
  if (Listener listen = listener) listen(event, name, amount);
}

}  // namespace cuda_on_cpu

using namespace cuda_on_cpu;

namespace {

// The start of CUDA 13's cudaDeviceProp.
struct Properties {
  char name[256], identifiers[32];
  Word memory, shared_per_block;
  int registers_per_block, warp;
  Word pitch;
  int threads_per_block, block[3], grid[3], padding_or_clock_rate;
  Word constant_memory;
  int major, minor;
};
constexpr int kPropertiesBytes = 1008;

// By the numbers of cudaDeviceAttr; others are zero.
constexpr int kAttributes[][2] = {
    {1, kMostThreads}, {2, 1024},   {3, 1024},   {4, 64},     {5, 0x7fffffff},
    {6, 65535},        {7, 65535},  {8, kDefaultSharedBytes}, {9, 65536},
    {10, kWarp},       {12, 65536}, {16, 1},     {39, 2048},  {41, 1},
    {75, 8},           {76, 0},     {95, 1},     {97, kMostSharedBytes},
};

bool exists(int device) { return 0 <= device && device < settings.devices; }

int wait(const char* what) { return report("synchronise", what, 0), kSuccess; }

}  // namespace

EXPORT void configure(int runtime_version, int devices, Word memory, int idle) {
  settings = {runtime_version, devices, memory, idle != 0};
}

EXPORT void set_listener(Listener listen) { listener = listen; }

EXPORT int unsupported() { return kNotSupported; }

EXPORT int cudaGetLastError() { return kSuccess; }

EXPORT int cudaDriverGetVersion(int* version) {
  return *version = settings.runtime_version, kSuccess;
}

EXPORT int cudaGetDeviceCount(int* count) { return *count = settings.devices, kSuccess; }

EXPORT int cudaGetDevice(int* device) { return *device = current_device, kSuccess; }

EXPORT int cudaSetDevice(int device) {
  return exists(device) ? (current_device = device, kSuccess) : kInvalidDevice;
}

EXPORT int cudaDeviceCanAccessPeer(int* can, int, int) { return *can = 0, kSuccess; }

EXPORT int cudaDeviceGetAttribute(int* value, int attribute, int device) {
  if (!exists(device)) return kInvalidDevice;
  *value = 0;
  for (const auto& known : kAttributes)
    if (known[0] == attribute) *value = known[1];
  return kSuccess;
}

EXPORT int cudaGetDeviceProperties(Properties* out, int device) {
  if (!exists(device)) return kInvalidDevice;
  std::memset(out, 0, kPropertiesBytes);
  *out = {"CPU emulation of a CUDA device (cuda_on_cpu, not a GPU)",
          {}, settings.memory, kDefaultSharedBytes, 65536, kWarp, 0x7fffffff,
          kMostThreads, {1024, 1024, 64}, {0x7fffffff, 65535, 65535}, 0, 65536, 8, 0};
  return kSuccess;
}

EXPORT int cudaDeviceGetPCIBusId(char* text, int length, int device) {
  return std::snprintf(text, length, "0000:%02x:00.0", device), kSuccess;
}

EXPORT int cudaDeviceSynchronize() { return wait("device"); }

EXPORT int cudaStreamCreate(char** stream) { return *stream = new char, kSuccess; }
EXPORT int cudaStreamCreateWithFlags(char** stream) { return cudaStreamCreate(stream); }
EXPORT int cudaStreamCreateWithPriority(char** stream) { return cudaStreamCreate(stream); }
EXPORT int cudaStreamDestroy(char* stream) { return delete stream, kSuccess; }
EXPORT int cudaStreamSynchronize() { return wait("stream"); }
EXPORT int cudaStreamQuery() { return kSuccess; }
EXPORT int cudaStreamWaitEvent() { return kSuccess; }
EXPORT int cudaStreamIsCapturing(void*, int* capturing) { return *capturing = 0, kSuccess; }

// CuPy asks an event whether a copy from pinned memory has ended.
EXPORT int cudaEventCreateWithFlags(char** event) { return *event = new char, kSuccess; }
EXPORT int cudaEventDestroy(char* event) { return delete event, kSuccess; }
EXPORT int cudaEventRecord() { return kSuccess; }
EXPORT int cudaEventSynchronize() { return wait("event"); }
EXPORT int cudaEventQuery() { return kSuccess; }
