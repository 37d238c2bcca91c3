// The least that torch needs to believe in a CUDA device: an allocator, a device guard, hooks, and the few operations
// that make tensors or views of them. Tensors get the real CUDA dispatch key, but live in host memory.
// Every other operation falls through to kernels.py.

#include <ATen/CPUGeneratorImpl.h>
#include <ATen/EmptyTensor.h>
#include <ATen/detail/CUDAHooksInterface.h>
#include <ATen/ops/_reshape_alias_native.h>
#include <ATen/ops/as_strided_native.h>
#include <ATen/ops/unfold_native.h>
#include <ATen/ops/view_native.h>
#include <c10/core/impl/FakeGuardImpl.h>
#include <torch/library.h>

#include <cstring>

using namespace at;
using std::optional;

const Device GPU(kCUDA, 0);
const c10::DispatchKeySet CUDA_KEY(DispatchKey::CUDA);

// Memory. Each block starts with a header that holds its size.

const size_t HEADER = 64;
std::atomic<long> used;

extern "C" long bytes_in_use() { return used.load(); }

struct HostMemory : Allocator {
  DataPtr allocate(size_t size) override {
    auto* block = static_cast<char*>(aligned_alloc(HEADER, (size + 2 * HEADER - 1) / HEADER * HEADER));
    *reinterpret_cast<long*>(block) = size;
    used += size;
    memset(block + HEADER, 0xff, size);  // Reading what was never written gives NaN or -1.
    return {block + HEADER, block, release, GPU};
  }

  static void release(void* block) {
    used -= *static_cast<long*>(block);
    free(block);
  }

  void copy_data(void* to, const void* from, size_t size) const override { memcpy(to, from, size); }
} host_memory;
REGISTER_ALLOCATOR(kCUDA, &host_memory)

// One device with one stream.

struct Guard : c10::impl::NoOpDeviceGuardImpl<kCUDA> {
  Device getDevice() const override { return GPU; }
  Device exchangeDevice(Device) const override { return GPU; }
  c10::Stream getStream(Device) const noexcept override { return c10::Stream(c10::Stream::DEFAULT, GPU); }
  c10::Stream getDefaultStream(Device device) const override { return getStream(device); }
  c10::Stream exchangeStream(c10::Stream stream) const noexcept override { return stream; }
};
C10_REGISTER_GUARD_IMPL(CUDA, Guard);

struct GpuGenerator : CPUGeneratorImpl {
  GpuGenerator() { device_ = GPU; }
};

namespace at {
struct CUDAHooks : CUDAHooksInterface {
  CUDAHooks(CUDAHooksArgs) {}
  void init() const override {}
  bool isBuilt() const override { return true; }
  bool isAvailable() const override { return true; }
  bool hasPrimaryContext(DeviceIndex) const override { return true; }
  Allocator* getPinnedMemoryAllocator() const override { return c10::GetAllocator(kCPU); }
  Generator getNewGenerator(DeviceIndex) const override { return make_generator<GpuGenerator>(); }
};
REGISTER_CUDA_HOOKS(CUDAHooks);
}  // namespace at

// Making tensors, and pointing them at other storage.

Tensor new_tensor(IntArrayRef size, optional<ScalarType> dtype, optional<Layout>, optional<Device> device,
                  optional<bool>, optional<MemoryFormat> format) {
  TORCH_CHECK(!device || device->index() < 1, "CUDA error: invalid device ordinal");
  return at::detail::empty_generic(size, &host_memory, CUDA_KEY, dtype_or_default(dtype), format);
}

Tensor new_strided_tensor(IntArrayRef size, IntArrayRef stride, optional<ScalarType> dtype, optional<Layout>,
                          optional<Device>, optional<bool>) {
  return at::detail::empty_strided_generic(size, stride, &host_memory, CUDA_KEY, dtype_or_default(dtype));
}

void point_at(const Tensor& tensor, Storage storage, int64_t offset, IntArrayRef size, IntArrayRef stride) {
  auto* impl = tensor.unsafeGetTensorImpl();
  impl->set_storage_keep_dtype(storage);
  if (stride.size() == size.size()) {
    impl->set_sizes_and_strides(size, stride, offset);
  } else {
    impl->set_sizes_contiguous(size);
  }
}

Tensor& set_view(Tensor& tensor, Storage storage, int64_t offset, IntArrayRef size, IntArrayRef stride) {
  point_at(tensor, storage, offset, size, stride);
  return tensor;
}

Tensor& set_storage(Tensor& tensor, Storage storage) {
  return set_view(tensor, storage, 0, {int64_t(storage.nbytes() / tensor.itemsize())}, {1});
}

const Tensor& resize(const Tensor& tensor, IntArrayRef size, optional<MemoryFormat> format) {
  if (tensor.sizes() != size) {
    auto fresh = new_tensor(size, tensor.scalar_type(), {}, {}, {}, format);
    point_at(tensor, fresh.storage(), 0, size, fresh.strides());
  }
  return tensor;
}

// The same memory, as a CPU tensor.
Tensor on_host(const Tensor& tensor) {
  DataPtr data(tensor.storage().mutable_data(), Device(kCPU));
  Storage storage({}, tensor.storage().nbytes(), std::move(data), c10::GetAllocator(kCPU), true);
  auto twin =
      at::detail::make_tensor<TensorImpl>(std::move(storage), c10::DispatchKeySet(DispatchKey::CPU), tensor.dtype());
  twin.unsafeGetTensorImpl()->set_sizes_and_strides(tensor.sizes(), tensor.strides(), tensor.storage_offset());
  return twin;
}

TORCH_LIBRARY(pretend_gpu, m) {
  m.def("on_host(Tensor t) -> Tensor", torch::dispatch(DispatchKey::CompositeImplicitAutograd, on_host));
}

TORCH_LIBRARY_IMPL(aten, CUDA, m) {
  m.impl("empty.memory_format", new_tensor);
  m.impl("empty_strided", new_strided_tensor);
  m.impl("resize_", resize);
  m.impl("set_.source_Storage_storage_offset", set_view);
  m.impl("set_.source_Storage", set_storage);
  m.impl("as_strided", native::as_strided_tensorimpl);
  m.impl("view", native::view);
  m.impl("_reshape_alias", native::_reshape_alias);
  m.impl("unfold", native::unfold);
}
