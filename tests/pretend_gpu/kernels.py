"""Running CUDA operations with the CPU's kernels, after the checks that CUDA would make.

With PRETEND_GPU_NOISE=1, floats are added in a random order and scanned in float32, as CUDA does.
"""

import os
import warnings

import torch
from torch.nn.functional import linear
from torch.utils._pytree import tree_leaves, tree_map_only

_MEMORY = 2 << 30  # With this much, the package chooses the same chunks as on a CPU.
_IS_NOISY = bool(os.environ.get("PRETEND_GPU_NOISE"))
_ANSWERS = {
    "is_available": True,
    "is_initialized": True,
    "is_bf16_supported": True,
    "is_current_stream_capturing": False,
    "device_count": 1,
    "current_device": 0,
    "_exchange_device": 0,
    "_maybe_exchange_device": 0,
    "get_device_capability": (8, 0),
    "get_device_name": "pretend",
    "get_rng_state": torch.zeros(16, dtype=torch.uint8),
    **dict.fromkeys(["_lazy_init", "set_device", "synchronize", "empty_cache", "manual_seed_all", "set_rng_state"]),
}

_on_host = torch.ops.pretend_gpu.on_host.default
_noise = torch.Generator()
# A registration lasts only as long as its library.
_every_operation, _aten = torch.library.Library("_", "IMPL"), torch.library.Library("aten", "IMPL")


def install(bytes_in_use):
    for name, answer in _ANSWERS.items():
        setattr(torch.cuda, name, lambda *_, answer=answer, **__: answer)
    torch.cuda.mem_get_info = lambda *_: (_MEMORY - bytes_in_use(), _MEMORY)
    torch.cuda.memory_reserved = torch.cuda.memory_allocated = lambda *_: bytes_in_use()
    _every_operation.fallback(_kernel, "CUDA")
    _aten.impl("copy_", lambda *args: _kernel(torch.ops.aten.copy_.default, *args), "CUDA")
    for key in ("CUDA", "AutogradCUDA"):
        _aten.impl("lstm.input", _lstm, key)
    torch.autograd.set_multithreading_enabled(False)
    torch.backends.cudnn.enabled = False
    torch.UntypedStorage.clone = _clone_of_storage
    _noise.seed()


def _kernel(operation, *args, **kwargs):
    name = operation.__name__.split(".")[0].rstrip("_")
    _require_one_device(name, args, kwargs)
    if generator := kwargs.get("generator"):
        if generator.device.type != "cuda":
            raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
        kwargs["generator"] = torch.Generator().set_state(generator.get_state())
    if not torch._C._should_allow_numbers_as_tensors(name):  # The dispatcher has unwrapped its scalars.
        args = [
            torch.as_tensor(value, device="cpu") if str(slot.type) == "Tensor" and not torch.is_tensor(value) else value
            for value, slot in zip(args, operation._schema.arguments, strict=False)
        ]
    tensors = _tensors_in((args, kwargs))
    twins = {id(tensor): _on_host(tensor) if tensor.is_cuda else tensor for tensor in tensors}
    host_args, host_kwargs = tree_map_only(torch.Tensor, lambda tensor: twins[id(tensor)], (args, kwargs))
    result = _as_cuda_would(operation, name, host_args, host_kwargs | ({"device": "cpu"} if "device" in kwargs else {}))
    if generator:
        generator.set_state(host_kwargs["generator"].get_state())
    for tensor in tensors:  # The kernel may have resized an `out`.
        if tensor.is_cuda and (twin := twins[id(tensor)]).shape != tensor.shape:
            _on_host(tensor.resize_(twin.shape)).copy_(twin)
    originals = {id(twins[id(tensor)]): tensor for tensor in tensors}
    return tree_map_only(torch.Tensor, lambda x: originals[id(x)] if id(x) in originals else _uploaded(x), result)


def _require_one_device(name, args, kwargs):
    # Indices, and tensors of one number, may be on the CPU.
    checked = [args[0], *args[2:3]] if name in ("index", "_index_put_impl") else (args, kwargs)
    if name != "copy" and any(tensor.ndim and not tensor.is_cuda for tensor in _tensors_in(checked)):
        raise RuntimeError(f"Expected all tensors to be on the same device, but found cuda:0 and cpu ({name})")


def _as_cuda_would(operation, name, args, kwargs):
    if name in ("nonzero", "nonzero_static"):  # CUDA lays these out column by column.
        return operation(*args, **kwargs).T.contiguous().T
    writes_values = len(args) == 4 and torch.is_tensor(args[3]) and "reduce" not in operation.__name__
    if name in ("scatter", "index_copy") and writes_values:
        _warn_about_conflicting_writes(name, *args)
    if _IS_NOISY and name in ("scatter_add", "index_add") and args[0].is_floating_point() and args[2].numel():
        target, dim, index, source = args[:4]
        order = torch.randperm(index.shape[dim if index.ndim > 1 else 0], generator=_noise)
        args = (target, dim, *(part.index_select(dim if part.ndim > 1 else 0, order) for part in (index, source)))
    if _IS_NOISY and name == "cumsum" and args[0].dtype == torch.float32 and args[0].ndim:
        sums, step = args[0].movedim(args[1], 0).clone(), 1  # A CPU would add in float64.
        while step < len(sums):
            sums[step:], step = sums[step:] + sums[:-step], 2 * step
        return kwargs["out"].copy_(sums.movedim(0, args[1]))
    return operation(*args, **kwargs)


def _warn_about_conflicting_writes(name, target, dim, index, source):
    """On CUDA, any of several writes to one place may win. So writing in reverse must give the same result."""
    if name == "scatter":
        source = source[tuple(map(slice, index.shape))]
    write = getattr(torch, name)
    reverse = write(target, dim, *(part.flip(dim if part.ndim > 1 else 0) for part in (index, source)))
    if not torch.allclose(write(target, dim, index, source).double(), reverse.double(), 0, 0, equal_nan=True):
        warnings.warn(f"{name} writes different values to one place", RuntimeWarning, stacklevel=4)


def _lstm(inputs, state, weights, *_):
    """In place of cuDNN: one layer, in plain operations."""
    (hidden,), (cell,), outputs = *state, []
    for from_input in linear(inputs, weights[0], weights[2]):
        admit, forget, candidate, emit = (from_input + linear(hidden, weights[1], weights[3])).chunk(4, 1)
        cell = forget.sigmoid() * cell + admit.sigmoid() * candidate.tanh()
        hidden = emit.sigmoid() * cell.tanh()
        outputs.append(hidden)
    return torch.stack(outputs), hidden[None], cell[None]


def _tensors_in(values):
    return [value for value in tree_leaves(values) if isinstance(value, torch.Tensor)]


def _uploaded(values):
    result = torch.empty_strided(values.shape, values.stride(), dtype=values.dtype, device="cuda")
    _on_host(result).copy_(values)
    return result


def _clone_of_storage(storage):
    return torch.empty(0, dtype=torch.uint8, device=storage.device).set_(storage).clone().untyped_storage()
