// A stand-in for libcuda.so.1, built against NVIDIA's cuda.h, that executes the PTX it is given. It is test equipment.
//
// It is as strict as the documentation allows: work waits in its stream until it is waited for, each handle and address
// belongs to one card, every access is checked, and a failed launch spoils its context. docs/gpu.md lists its settings.
#include <cuda.h>

#include <chrono>
#include <deque>
#include <fstream>
#include <memory>
#include <mutex>
#include <set>

#include "kernel.h"

using Work = std::function<CUresult()>;
struct CUctx_st { int card; CUresult failure = CUDA_SUCCESS; };
struct CUfunc_st { CUcontext context; Kernel kernel; };
struct CUmod_st { CUcontext context; CUfunc_st function; };
struct CUstream_st { CUcontext context; std::deque<Work> waiting; };
struct CUevent_st { CUcontext context; CUstream stream = nullptr; };

namespace {

constexpr int MOST_CARDS = 8, MULTIPROCESSORS = 2;
struct Allocation { CUcontext context; std::vector<uint8_t> bytes; };

std::recursive_mutex lock;  // for all below. A kernel runs without it.
bool is_started = false;
CUctx_st contexts[MOST_CARDS];
std::set<void *> handles;
std::map<uint64_t, Allocation> allocations;  // by region
std::map<const uint8_t *, size_t> page_locked;
std::map<std::string, int> calls;
uint64_t next_region = FIRST_REGION;
thread_local std::vector<CUcontext> stack;

double setting(const char *name, double usual) {
  const char *text = std::getenv(name);
  return text && *text ? std::atof(text) : usual;
}

int cards() {
  int count = std::min<int>(setting("STAND_IN_CARDS", 1), MOST_CARDS), shown = 0;
  if (!std::getenv("CUDA_VISIBLE_DEVICES")) return count;
  std::istringstream visible(std::getenv("CUDA_VISIBLE_DEVICES"));
  for (int card; visible >> card && card >= 0 && card < count; visible.ignore()) shown++;
  return shown;
}

void log(int card, const void *stream, const std::string &what, uint64_t amount, uint64_t more = 0) {
  std::lock_guard guard(lock);
  if (const char *path = std::getenv("STAND_IN_LOG"))
    std::ofstream(path, std::ios::app) << what << ' ' << card << ' ' << stream << ' ' << amount << ' ' << more << '\n';
}

// STAND_IN_FAULT is "WHAT CODE [FROM [CARD]]": from the FROMth time on, on that card or on all, WHAT gives that code.
int fault(const std::string &what, int own_card = stack.empty() ? -1 : stack.back()->card) {
  std::lock_guard guard(lock);
  std::istringstream text(std::getenv("STAND_IN_FAULT") ? std::getenv("STAND_IN_FAULT") : "");
  std::string failing;
  int code = 0, from = 1, card = -1;
  text >> failing >> code >> from >> card;
  if (failing != what || (card >= 0 && card != own_card)) return 0;
  return ++calls[what] >= from ? code : 0;
}

template <class Handle> bool is_own(Handle handle) { return handles.contains(handle) && handle->context == stack.back(); }

template <class Object> CUresult made(Object **handle, Object *object) {
  handles.insert(*handle = object);
  return CUDA_SUCCESS;
}

template <class Handle> CUresult destroyed(Handle handle) {
  if (!is_own(handle)) return CUDA_ERROR_INVALID_HANDLE;
  handles.erase(handle);
  delete handle;
  return CUDA_SUCCESS;
}

Regions regions_of(CUcontext context) {
  std::lock_guard guard(lock);
  Regions regions;
  for (auto &[region, allocation] : allocations)
    if (allocation.context == context) regions[region] = allocation.bytes;
  return regions;
}

uint8_t *on_card(CUcontext context, CUdeviceptr address, size_t size) {
  std::span<uint8_t> bytes = regions_of(context)[address >> OFFSET_BITS];
  return size && (address & OFFSET_MASK) + size <= bytes.size() ? bytes.data() + (address & OFFSET_MASK) : nullptr;
}

bool is_page_locked(const void *host, size_t size) {
  std::lock_guard guard(lock);
  auto found = page_locked.upper_bound((const uint8_t *)host);
  return found != page_locked.begin() && (--found, (const uint8_t *)host + size <= found->first + found->second);
}

// A real driver takes pageable memory too, but then the copy waits. So here that is an error.
CUresult copy(CUstream stream, CUdeviceptr address, void *host, size_t size, bool is_to_card) {
  if (!is_own(stream)) return CUDA_ERROR_INVALID_HANDLE;
  auto is_valid = [=] { return on_card(stream->context, address, size) && is_page_locked(host, size); };
  if (!is_valid()) return CUDA_ERROR_INVALID_VALUE;
  stream->waiting.push_back([=] {
    if (!is_valid()) return CUDA_ERROR_ILLEGAL_ADDRESS;
    void *there = on_card(stream->context, address, size);
    std::memcpy(is_to_card ? there : host, is_to_card ? host : there, size);
    if (int mask = is_to_card ? 0 : fault("results"))
      for (size_t i = 0; i < size; i++) ((uint8_t *)host)[i] ^= mask;
    log(stream->context->card, stream, is_to_card ? "in" : "out", size);
    return CUDA_SUCCESS;
  });
  return CUDA_SUCCESS;
}

CUresult launch(CUfunction function, CUstream stream, unsigned blocks, unsigned threads, std::vector<uint64_t> arguments) {
  using Clock = std::chrono::steady_clock;
  struct TimedOut {};
  if (int code = fault("kernel")) return CUresult(code);
  auto began = Clock::now();
  auto watch = [&, seconds = setting("STAND_IN_WATCHDOG", 0)] {
    if (seconds && std::chrono::duration<double>(Clock::now() - began).count() > seconds) throw TimedOut{};
  };
  log(stream->context->card, stream, "begin", blocks * threads);
  try {
    uint64_t local = function->kernel.run(blocks, threads, arguments, regions_of(stream->context), watch);
    log(stream->context->card, stream, "end", blocks * threads, local);
  } catch (BadAddress bad) {
    return bad.is_misaligned ? CUDA_ERROR_MISALIGNED_ADDRESS : CUDA_ERROR_ILLEGAL_ADDRESS;
  } catch (TimedOut) {
    return CUDA_ERROR_LAUNCH_TIMEOUT;
  }
  return CUDA_SUCCESS;
}

CUresult drained(CUstream stream) {
  std::unique_lock guard(lock);
  while (!stream->waiting.empty() && !stream->context->failure) {
    Work work = stream->waiting.front();
    stream->waiting.pop_front();
    guard.unlock();
    CUresult status = work();
    guard.lock();
    if (status) stream->context->failure = status;
  }
  stream->waiting.clear();
  return stream->context->failure;
}

}  // namespace

// `__func__` would have a suffix such as _v2, which the header adds.
#define CALL(name)                                         \
  std::unique_lock guard(lock);                            \
  if (!is_started) return CUDA_ERROR_NOT_INITIALIZED;      \
  if (int code = fault(name)) return CUresult(code)
#define IN_CONTEXT(name)                                   \
  CALL(name);                                              \
  if (stack.empty()) return CUDA_ERROR_INVALID_CONTEXT;    \
  if (stack.back()->failure) return stack.back()->failure
#define ON_CARD(name, card)                                \
  std::unique_lock guard(lock);                            \
  if (!is_started) return CUDA_ERROR_NOT_INITIALIZED;      \
  if (int code = fault(name, card)) return CUresult(code); \
  if (card < 0 || card >= cards()) return CUDA_ERROR_INVALID_DEVICE

CUresult cuDriverGetVersion(int *version) {
  *version = setting("STAND_IN_VERSION", 12000);
  return CUDA_SUCCESS;
}

CUresult cuInit(unsigned flags) {
  std::lock_guard guard(lock);
  if (int code = fault("cuInit")) return CUresult(code);
  is_started = !flags && cards();
  return flags ? CUDA_ERROR_INVALID_VALUE : is_started ? CUDA_SUCCESS : CUDA_ERROR_NO_DEVICE;
}

CUresult cuDeviceGetCount(int *count) {
  CALL("cuDeviceGetCount");
  *count = cards();
  return CUDA_SUCCESS;
}

CUresult cuDeviceGet(CUdevice *device, int ordinal) {
  ON_CARD("cuDeviceGet", ordinal);
  *device = ordinal;
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetName(char *name, int length, CUdevice device) {
  ON_CARD("cuDeviceGetName", device);
  std::snprintf(name, length, "Stand-in for a card");
  return CUDA_SUCCESS;
}

CUresult cuDeviceGetAttribute(int *value, CUdevice_attribute attribute, CUdevice device) {
  ON_CARD("cuDeviceGetAttribute", device);
  int capability = setting("STAND_IN_CAPABILITY", 50);
  switch (attribute) {
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR: *value = capability / 10; break;
    case CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR: *value = capability % 10; break;
    case CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT: *value = MULTIPROCESSORS; break;
    case CU_DEVICE_ATTRIBUTE_KERNEL_EXEC_TIMEOUT: *value = setting("STAND_IN_WATCHDOG", 0) > 0; break;
    default: return CUDA_ERROR_INVALID_VALUE;
  }
  return CUDA_SUCCESS;
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *context, CUdevice device) {
  ON_CARD("cuDevicePrimaryCtxRetain", device);
  contexts[device].card = device;
  log(device, nullptr, "open", 0);
  return made(context, &contexts[device]);
}

CUresult cuCtxPushCurrent(CUcontext context) {
  CALL("cuCtxPushCurrent");
  if (!handles.contains(context)) return CUDA_ERROR_INVALID_CONTEXT;
  stack.push_back(context);
  return CUDA_SUCCESS;
}

CUresult cuCtxPopCurrent(CUcontext *context) {
  CALL("cuCtxPopCurrent");
  if (stack.empty()) return CUDA_ERROR_INVALID_CONTEXT;
  if (context) *context = stack.back();
  stack.pop_back();
  return CUDA_SUCCESS;
}

CUresult cuMemAlloc(CUdeviceptr *address, size_t size) {
  IN_CONTEXT("cuMemAlloc");
  if (!size) return CUDA_ERROR_INVALID_VALUE;
  size_t wanted = size;
  for (auto [_, bytes] : regions_of(stack.back())) wanted += bytes.size();
  if (wanted > setting("STAND_IN_MEMORY", 2e9)) return CUDA_ERROR_OUT_OF_MEMORY;
  allocations[next_region] = {stack.back(), std::vector<uint8_t>(size, UNWRITTEN)};
  *address = next_region++ << OFFSET_BITS;
  return CUDA_SUCCESS;
}

CUresult cuMemFree(CUdeviceptr address) {
  IN_CONTEXT("cuMemFree");
  if (address & OFFSET_MASK || !on_card(stack.back(), address, 1)) return CUDA_ERROR_INVALID_VALUE;
  allocations.erase(address >> OFFSET_BITS);
  return CUDA_SUCCESS;
}

CUresult cuMemAllocHost(void **host, size_t size) {
  IN_CONTEXT("cuMemAllocHost");
  if (!size || !(*host = std::malloc(size))) return size ? CUDA_ERROR_OUT_OF_MEMORY : CUDA_ERROR_INVALID_VALUE;
  page_locked[(uint8_t *)std::memset(*host, UNWRITTEN, size)] = size;
  return CUDA_SUCCESS;
}

CUresult cuMemFreeHost(void *host) {
  IN_CONTEXT("cuMemFreeHost");
  if (!page_locked.erase((uint8_t *)host)) return CUDA_ERROR_INVALID_VALUE;
  std::free(host);
  return CUDA_SUCCESS;
}

CUresult cuMemcpyHtoDAsync(CUdeviceptr to, const void *from, size_t size, CUstream stream) {
  IN_CONTEXT("cuMemcpyHtoDAsync");
  return copy(stream, to, const_cast<void *>(from), size, true);
}

CUresult cuMemcpyDtoHAsync(void *to, CUdeviceptr from, size_t size, CUstream stream) {
  IN_CONTEXT("cuMemcpyDtoHAsync");
  return copy(stream, from, to, size, false);
}

CUresult cuModuleLoadDataEx(CUmodule *module, const void *image, unsigned count, CUjit_option *options, void **values) {
  std::map<CUjit_option, void *> given;
  for (unsigned i = 0; i < count; i++) given[options[i]] = values[i];
  char *errors = (char *)given[CU_JIT_ERROR_LOG_BUFFER];
  size_t room = errors ? (unsigned)(uintptr_t)given[CU_JIT_ERROR_LOG_BUFFER_SIZE_BYTES] : 0;
  IN_CONTEXT("cuModuleLoadDataEx");
  try {
    Kernel kernel((const char *)image);
    if (kernel.capability > setting("STAND_IN_CAPABILITY", 50)) throw std::invalid_argument("the card is too old");
    if (const char *folder = std::getenv("STAND_IN_PTX"))
      std::ofstream(folder + ("/" + std::to_string(std::hash<std::string>{}((const char *)image))) + ".ptx") << (const char *)image;
    log(stack.back()->card, nullptr, "load", std::hash<std::string>{}((const char *)image));
    return made(module, new CUmod_st{stack.back(), {stack.back(), std::move(kernel)}});
  } catch (const std::logic_error &error) {
    std::snprintf(errors, room, "%s", error.what());
    return CUDA_ERROR_INVALID_PTX;
  }
}

CUresult cuModuleGetFunction(CUfunction *function, CUmodule module, const char *name) {
  IN_CONTEXT("cuModuleGetFunction");
  if (!is_own(module)) return CUDA_ERROR_INVALID_HANDLE;
  return module->function.kernel.name == name ? made(function, &module->function) : CUDA_ERROR_NOT_FOUND;
}

CUresult cuModuleUnload(CUmodule module) {
  IN_CONTEXT("cuModuleUnload");
  if (is_own(module)) handles.erase(&module->function);
  return destroyed(module);
}

// Any other kind waits for the default stream, and so for whatever else the process has asked of the card.
CUresult cuStreamCreate(CUstream *stream, unsigned flags) {
  IN_CONTEXT("cuStreamCreate");
  return flags == CU_STREAM_NON_BLOCKING ? made(stream, new CUstream_st{stack.back()}) : CUDA_ERROR_INVALID_VALUE;
}

CUresult cuStreamDestroy(CUstream stream) {
  IN_CONTEXT("cuStreamDestroy");
  return destroyed(stream);
}

CUresult cuEventCreate(CUevent *event, unsigned flags) {
  IN_CONTEXT("cuEventCreate");
  if (flags & ~(CU_EVENT_BLOCKING_SYNC | CU_EVENT_DISABLE_TIMING)) return CUDA_ERROR_INVALID_VALUE;
  return made(event, new CUevent_st{stack.back()});
}

CUresult cuEventDestroy(CUevent event) {
  IN_CONTEXT("cuEventDestroy");
  return destroyed(event);
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
  IN_CONTEXT("cuEventRecord");
  if (!is_own(event) || !is_own(stream)) return CUDA_ERROR_INVALID_HANDLE;
  event->stream = stream;
  return CUDA_SUCCESS;
}

CUresult cuEventSynchronize(CUevent event) {
  IN_CONTEXT("cuEventSynchronize");
  if (!is_own(event)) return CUDA_ERROR_INVALID_HANDLE;
  guard.unlock();
  return event->stream ? drained(event->stream) : CUDA_SUCCESS;
}

CUresult cuLaunchKernel(CUfunction function, unsigned blocks, unsigned grid_y, unsigned grid_z, unsigned threads,
                        unsigned block_y, unsigned block_z, unsigned shared, CUstream stream, void **parameters, void **extra) {
  IN_CONTEXT("cuLaunchKernel");
  if (!is_own(function) || !is_own(stream)) return CUDA_ERROR_INVALID_HANDLE;
  bool is_in_one_row = grid_y == 1 && grid_z == 1 && block_y == 1 && block_z == 1;
  bool fits = blocks && blocks < 1u << 31 && threads && threads % LANES == 0 && threads <= function->kernel.most_threads;
  if (!is_in_one_row || !fits || shared || extra || !parameters) return CUDA_ERROR_INVALID_VALUE;
  std::vector<uint64_t> arguments(function->kernel.parameters.size());
  for (size_t i = 0; i < arguments.size(); i++) std::memcpy(&arguments[i], parameters[i], sizeof(uint64_t));
  stream->waiting.push_back([=] { return launch(function, stream, blocks, threads, arguments); });
  return CUDA_SUCCESS;
}

// As a driver does, it has a function only for a version that it has reached, and in the form of that version.
CUresult cuGetProcAddress(const char *symbol, void **found, int version, cuuint64_t, CUdriverProcAddressQueryResult *status) {
  struct Entry { void *function; int since; };
#define SINCE(version, name) {#name, {(void *)name, version}}
  static const std::map<std::string, Entry> entries{
      SINCE(2000, cuInit),              SINCE(2020, cuDriverGetVersion),       SINCE(2000, cuDeviceGet),
      SINCE(2000, cuDeviceGetCount),    SINCE(2000, cuDeviceGetName),          SINCE(2000, cuDeviceGetAttribute),
      SINCE(4000, cuCtxPushCurrent),    SINCE(7000, cuDevicePrimaryCtxRetain), SINCE(4000, cuCtxPopCurrent),
      SINCE(3020, cuMemAlloc),          SINCE(3020, cuMemFree),                SINCE(3020, cuMemAllocHost),
      SINCE(2000, cuMemFreeHost),       SINCE(3020, cuMemcpyHtoDAsync),        SINCE(3020, cuMemcpyDtoHAsync),
      SINCE(2010, cuModuleLoadDataEx),  SINCE(2000, cuModuleGetFunction),      SINCE(2000, cuModuleUnload),
      SINCE(2000, cuStreamCreate),      SINCE(4000, cuStreamDestroy),          SINCE(2000, cuEventCreate),
      SINCE(4000, cuEventDestroy),      SINCE(2000, cuEventRecord),            SINCE(2000, cuEventSynchronize),
      SINCE(4000, cuLaunchKernel),      SINCE(12000, cuGetProcAddress),
  };
  *found = nullptr;
  if (version > setting("STAND_IN_VERSION", 12000)) return CUDA_ERROR_INVALID_VALUE;
  auto entry = entries.find(symbol);
  if (entry != entries.end() && entry->second.since <= version) *found = entry->second.function;
  if (status) *status = *found ? CU_GET_PROC_ADDRESS_SUCCESS : CU_GET_PROC_ADDRESS_SYMBOL_NOT_FOUND;
  return CUDA_SUCCESS;
}

// For a test that shares its process with others: mend the cards. Returns how many things were never given back.
extern "C" int stand_in_reset() {
  std::lock_guard guard(lock);
  calls.clear();
  for (CUctx_st &context : contexts) context.failure = CUDA_SUCCESS, handles.erase(&context);
  int left = handles.size() + allocations.size() + page_locked.size();
  handles.clear(), allocations.clear(), page_locked.clear();
  return left;
}
