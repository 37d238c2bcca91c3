"""Choosing a device, and sizing chunks of work to it."""

import torch

from fhmodels.errors import InputError

# The chunk sizes in this package suit a CPU's caches, and need up to this much memory.
_CHUNK_BYTES = 1 << 29
_MAX_SCALE = 64


def available_device(name: str) -> torch.device:
    """The named device, once it has been tried. `auto` is a CUDA GPU if there is one, and else the CPU."""
    try:
        automatic = "cuda" if torch.cuda.is_available() else "cpu"
        device = torch.device(automatic if name == "auto" else name)
        torch.zeros(1, device=device).item()
    except (AssertionError, ImportError, RuntimeError):
        raise InputError(f"the device {name!r} is not available here; use --device cpu or auto") from None
    return device


def chunk_scale(device: torch.device, *, repeatable: bool = False) -> int:
    """How many times a CPU's chunk fits in half of the device's free memory, as a power of two.

    Chunks decide which random numbers a sampled tree gets. So `repeatable` goes by a quarter of the
    device's whole memory, which other jobs cannot change.
    """
    if device.type != "cuda":
        return 1
    free, total = torch.cuda.mem_get_info(device)
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    room = total // 4 if repeatable else (free + cached) // 2
    return min(_MAX_SCALE, 1 << max(0, (room // _CHUNK_BYTES).bit_length() - 1))
