"""The model file as a container: safetensors that hold tensors and plain values, so loading never runs code."""

import hashlib
import json
from pathlib import Path

import safetensors
import safetensors.torch
from torch import Tensor

from fhmodels._version import __version__
from fhmodels.errors import InputError
from fhmodels.output import PathLike, write_atomically

FORMAT = "fhmodels-model"
FORMAT_VERSION = 1
FINGERPRINTS = "training.fingerprints"
WHAT_IS_A_MODEL = "give a run folder, a model file, pretrained:NAME, coalescent, top-down, uniform or beta:ALPHA,BETA"
_BROKEN = "the model file is truncated or damaged; copy it again, or train again"


def write_model_file(path: PathLike, metadata: dict[str, str], tensors: dict[str, Tensor]) -> None:
    stamp = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "written_by": f"fhmodels {__version__}"}
    copies = {name: tensor.detach().cpu().clone().contiguous() for name, tensor in tensors.items()}
    content = safetensors.torch.save(copies, stamp | metadata)
    # The library orders the metadata at random. Sorted, equal models give equal files.
    end = 8 + int.from_bytes(content[:8], "little")
    description = json.loads(content[8:end])
    description["__metadata__"]["checksum"] = _checksum(content)
    header = json.dumps(description, sort_keys=True, separators=(",", ":")).encode()
    header += b" " * (-len(header) % 8)
    write_atomically(path, len(header).to_bytes(8, "little") + header + content[end:])


def read_model_file(path: Path) -> tuple[dict[str, str], dict[str, Tensor]]:
    try:
        with path.open("rb") as raw:
            head = raw.read(9)
        # Safetensors starts with a small 64-bit length and a brace.
        if head[4:8].strip(b"\0") or head[8:] not in (b"", b"{"):
            raise InputError(f"{path}: this is not a model file; {WHAT_IS_A_MODEL}, before any trees")
        with safetensors.safe_open(path, "pt", device="cpu") as file:
            metadata = file.metadata() or {}
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    except OSError as error:
        raise InputError(f"{path}: cannot open this model ({error.strerror}); {WHAT_IS_A_MODEL}") from None
    except safetensors.SafetensorError:
        raise InputError(f"{path}: {_BROKEN}") from None
    if metadata.get("format") != FORMAT:
        raise InputError(
            f"{path}: this safetensors file is from another program, not an fhmodels model; {WHAT_IS_A_MODEL}"
        )
    version = metadata.get("format_version", "")
    if not version.isdecimal() or len(version) > 9:
        raise damaged(path)
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: model format {version} is newer than this program's {FORMAT_VERSION}; upgrade fhmodels"
        )
    if "checksum" in metadata and metadata["checksum"] != _checksum(path.read_bytes()):  # Older files have none.
        raise InputError(f"{path}: {_BROKEN}")
    return metadata, tensors


def _checksum(content: bytes) -> str:
    """The SHA-256 of the tensors, which follow the header and its 64-bit length."""
    return hashlib.sha256(content[8 + int.from_bytes(content[:8], "little") :]).hexdigest()


def damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: the model file is damaged, as its description and weights do not fit; restore it or train again"
    )
