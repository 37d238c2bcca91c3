"""The model file as a container: safetensors that hold tensors and plain values, so loading never runs code."""

import hashlib
import json
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from fhmodels._version import __version__
from fhmodels.errors import InputError
from fhmodels.models import networks, registry
from fhmodels.output import PathLike, write_atomically

FORMAT = "fhmodels-model"
FORMAT_VERSION = 2
FINGERPRINTS = "training.fingerprints"
WHAT_IS_A_MODEL = "give a run folder, a model file, pretrained:NAME, coalescent, top-down, uniform or beta:ALPHA,BETA"


def write_model_file(path: PathLike, metadata: dict[str, str], tensors: dict[str, Tensor]) -> None:
    stamp = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "written_by": f"fhmodels {__version__}"}
    description, body = _split(safetensors.torch.save(tensors, stamp | metadata))
    description["__metadata__"]["checksum"] = hashlib.sha256(_header(description) + body).hexdigest()
    header = _header(description)
    write_atomically(path, len(header).to_bytes(8, "little") + header + body)


def read_model_file(path: Path) -> tuple[dict[str, str], dict[str, Tensor]]:
    try:
        with path.open("rb") as file:
            head = file.read(9)
            # Safetensors starts with a small 64-bit length and a brace.
            if head[4:8].strip(b"\0") or head[8:] not in (b"", b"{"):
                raise InputError(f"{path}: this is not a model file; {WHAT_IS_A_MODEL}, before any trees")
            content = head + file.read()
        tensors = {name: tensor.clone() for name, tensor in safetensors.torch.load(content).items()}
    except OSError as error:
        raise InputError(f"{path}: cannot open this model ({error.strerror}); {WHAT_IS_A_MODEL}") from None
    except (safetensors.SafetensorError, KeyError):  # The latter is for a type that torch lacks.
        raise damaged(path) from None
    description, body = _split(content)
    metadata = description.get("__metadata__") or {}
    if metadata.get("format") != FORMAT:
        raise InputError(
            f"{path}: this safetensors file is from another program, not an fhmodels model; {WHAT_IS_A_MODEL}"
        )
    version = metadata.get("format_version", "")
    if version.isdecimal() and float(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: model format {version} is newer than this program's {FORMAT_VERSION}; upgrade fhmodels"
        )
    checksum = metadata.pop("checksum", None)
    # In version 1 the checksum covers only the tensors, and the earliest files have none.
    covered = body if version == "1" else _header(description) + body
    if checksum != hashlib.sha256(covered).hexdigest() and (checksum or version != "1"):
        raise damaged(path)
    return metadata, tensors


def rebuilt(model_class: Any, metadata: dict[str, str], tensors: dict[str, Tensor]) -> Any:
    """Return the model that a file's settings and state dict describe, on the CPU."""
    # On the meta device, settings that claim a huge model cost nothing before the weights refute them.
    # A user's class needs a real device, as it may share weights or keep tensors outside its state dict.
    is_built_in = registry.is_built_in_class(model_class)
    with torch.device("meta" if is_built_in else "cpu"), networks.seeded(0):
        model = model_class(**json.loads(metadata["settings"]))
    # A file of version 1 names no type, and its weights tell it best.
    floats = (
        tensors[name].dtype for name in (*dict(model.named_parameters()), *tensors) if tensors[name].is_floating_point()
    )
    dtype = getattr(torch, metadata["dtype"]) if "dtype" in metadata else next(floats, torch.float32)
    if dtype != model._anchor.dtype:
        model.to(dtype)
    model._anchor = torch.zeros(0, dtype=dtype, device="cpu")
    for name, tensor in model.state_dict(keep_vars=True).items():
        tensor.data = tensor.data.to(tensors[name].dtype)
    model.load_state_dict(tensors, assign=is_built_in)
    if any(tensor.isnan().any() for tensor in tensors.values()):
        raise ValueError("a weight is not a number")
    return model


def _split(content: bytes) -> tuple[dict[str, Any], bytes]:
    """Return a file's header, which follows its 64-bit length, and the bytes of its tensors."""
    end = 8 + int.from_bytes(content[:8], "little")
    return json.loads(content[8:end]), content[end:]


def _header(description: dict[str, Any]) -> bytes:
    """Write a header with its keys sorted, so that equal models give equal files. The library's order is random."""
    header = json.dumps(description, sort_keys=True, separators=(",", ":")).encode()
    return header + b" " * (-len(header) % 8)


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: the model file is truncated, damaged or edited, as its parts do not fit; copy it or train again"
    )
