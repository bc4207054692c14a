// The runtime calls for memory. Device memory is host memory that is entered in a register.
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>

#include "library.h"

using namespace cuda_on_cpu;

namespace {

enum Kind { kPageable = 0, kPinned = 1, kDevice = 2 };  // as in cudaMemoryType

struct Block {
  Kind kind = kPageable;
  int device = -2;
  Word size = 0;
};

struct PointerAttributes {
  int kind, device;
  const void *on_device, *on_host;
};

constexpr Word kAlignment = 512;
constexpr int kUnwritten = 0xff;  // NaN as a float, so that reading new memory shows

// Never destroyed: CuPy may free memory while the process ends.
std::mutex& guard = *new std::mutex;
auto& blocks = *new std::map<const char*, Block>;
auto& taken = *new std::map<int, Word>;

// The block that holds an address; its size counts from that address on.
Block find(const void* pointer) {
  std::lock_guard<std::mutex> lock(guard);
  auto address = static_cast<const char*>(pointer);
  auto after = blocks.upper_bound(address);
  if (after == blocks.begin()) return {};
  auto [start, block] = *std::prev(after);
  if (address >= start + block.size) return {};
  block.size -= address - start;
  return block;
}

int allocate(void** pointer, Word size, Kind kind) {
  *pointer = nullptr;
  if (size == 0) return kSuccess;
  std::lock_guard<std::mutex> lock(guard);
  if (kind == kDevice && size > settings.memory - taken[current_device]) return kOutOfMemory;
  if (posix_memalign(pointer, kAlignment, size)) return kOutOfMemory;
  blocks[static_cast<char*>(*pointer)] = {kind, current_device, size};
  if (kind == kDevice) taken[current_device] += size;
  return kSuccess;
}

int release(void* pointer) {
  if (!pointer) return kSuccess;
  std::lock_guard<std::mutex> lock(guard);
  auto entry = blocks.find(static_cast<char*>(pointer));
  if (entry == blocks.end()) return kInvalidValue;
  if (entry->second.kind == kDevice) taken[entry->second.device] -= entry->second.size;
  blocks.erase(entry);
  return std::free(pointer), kSuccess;
}

int copy(void* target, const void* source, Word size, bool blocking) {
  if (size == 0) return kSuccess;
  Block to = find(target), from = find(source);
  for (const Block& block : {to, from})
    if (block.kind != kPageable && size > block.size) return kInvalidValue;
  bool to_device = to.kind == kDevice, from_device = from.kind == kDevice;
  if (to_device || from_device)
    report("copy", !to_device ? "to_host" : from_device ? "on_device" : "to_device", size);
  if (blocking && !(to_device && from_device)) report("synchronise", "copy", 0);
  if (settings.idle && to_device) return kSuccess;
  if (settings.idle && from_device) return std::memset(target, 0, size), kSuccess;
  return std::memmove(target, source, size), kSuccess;
}

}  // namespace

EXPORT int cudaMalloc(void** pointer, Word size) {
  if (int status = allocate(pointer, size, kDevice)) return status;
  if (size && !settings.idle) std::memset(*pointer, kUnwritten, size);
  return kSuccess;
}

EXPORT int cudaFree(void* pointer) { return release(pointer); }
EXPORT int cudaHostAlloc(void** pointer, Word size) { return allocate(pointer, size, kPinned); }
EXPORT int cudaFreeHost(void* pointer) { return release(pointer); }

EXPORT int cudaMemGetInfo(Word* free, Word* total) {
  std::lock_guard<std::mutex> lock(guard);
  *total = settings.memory;
  *free = settings.memory - taken[current_device];
  return kSuccess;
}

EXPORT int cudaPointerGetAttributes(PointerAttributes* out, const void* pointer) {
  Block block = find(pointer);
  *out = {block.kind, block.device, block.kind == kPageable ? nullptr : pointer,
          block.kind == kDevice ? nullptr : pointer};
  return kSuccess;
}

EXPORT int cudaMemcpy(void* target, const void* source, Word size) {
  return copy(target, source, size, true);
}

EXPORT int cudaMemcpyAsync(void* target, const void* source, Word size) {
  return copy(target, source, size, false);
}

EXPORT int cudaMemcpyPeer(void* target, int, const void* source, int, Word size) {
  return copy(target, source, size, false);
}

EXPORT int cudaMemcpyPeerAsync(void* target, int, const void* source, int, Word size) {
  return copy(target, source, size, false);
}

EXPORT int cudaMemset(void* target, int value, Word size) {
  if (size == 0) return kSuccess;
  if (size > find(target).size) return kInvalidValue;
  report("launch", "memset", size);
  return std::memset(target, value, settings.idle ? 0 : size), kSuccess;
}

EXPORT int cudaMemsetAsync(void* target, int value, Word size) {
  return cudaMemset(target, value, size);
}
