"""Model files: safetensors that hold tensors and plain values, so loading never runs code."""

import importlib
import json
import pkgutil
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch
from torch import Tensor

from fhmodels._version import __version__
from fhmodels.errors import InputError, excerpt
from fhmodels.models.base import ARCHITECTURES, TrainingRecord, TreeModel
from fhmodels.output import PathLike, write_atomically
from fhmodels.shapes.trees import kind_name

FORMAT = "fhmodels-model"
FORMAT_VERSION = 1
MODEL_FILE_NAME = "model.safetensors"
NULL_NAMES = ("coalescent", "top-down", "uniform")

_FINGERPRINTS = "training.fingerprints"
_WHAT_IS_A_MODEL = "give a run folder, a model file, coalescent, top-down, uniform or beta:ALPHA,BETA"


def architectures() -> dict[str, type[TreeModel]]:
    """Every model class in this package, by name. A new file needs no further registration."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return ARCHITECTURES


def is_built_in(model: PathLike) -> bool:
    return isinstance(model, str) and (model in NULL_NAMES or model.startswith("beta:"))


def load(model: PathLike, *, isochronous: bool | None = None) -> TreeModel:
    """A model on the CPU from a model file, a run folder, or a built-in name.

    The names are `coalescent`, `top-down`, `uniform` and `beta:ALPHA,BETA`; write `./uniform` for a path
    of that name. `isochronous` sets the kind of a built-in model, and must agree with that of a file.
    """
    if is_built_in(model):
        return _built_in(str(model), bool(isochronous))
    path = Path(model)
    if path.is_dir():
        path /= MODEL_FILE_NAME
        if not path.exists():
            raise InputError(f"{model}: this folder holds no {MODEL_FILE_NAME}; {_WHAT_IS_A_MODEL}")
    loaded = _read_model(path)
    if isochronous not in (None, loaded.isochronous):
        raise InputError(
            f"{model}: this model is for {kind_name(loaded.isochronous)} trees, and the kinds cannot be mixed; "
            f"use a model trained on {kind_name(not loaded.isochronous)} ones"
        )
    return loaded


def save_model(model: TreeModel, path: PathLike) -> None:
    tensors = {name: tensor.detach().cpu().clone() for name, tensor in model.state_dict().items()}
    metadata = {
        "format": FORMAT,
        "format_version": str(FORMAT_VERSION),
        "written_by": f"fhmodels {__version__}",
        "architecture": model.architecture,
        "settings": json.dumps(model.settings()),
    }
    if record := model.trained_on:
        metadata["leaf_counts"] = json.dumps(record.leaf_counts)
        metadata["rules"] = json.dumps(record.rules)
        tensors[_FINGERPRINTS] = torch.from_numpy(record.fingerprints)
    content = safetensors.torch.save(tensors, metadata)
    # The library orders the metadata at random. Sorted, equal models give equal files.
    end = 8 + int.from_bytes(content[:8], "little")
    header = json.dumps(json.loads(content[8:end]), sort_keys=True, separators=(",", ":")).encode()
    header += b" " * (-len(header) % 8)
    write_atomically(path, len(header).to_bytes(8, "little") + header + content[end:])


def _built_in(name: str, isochronous: bool) -> TreeModel:
    architecture, _, arguments = name.partition(":")
    if name in NULL_NAMES:
        return architectures()[name](isochronous=isochronous)
    try:
        alpha, beta = map(float, arguments.split(","))
    except ValueError:
        raise InputError(f"{name}: this needs two numbers; write it like beta:10,1") from None
    settings: dict[str, Any] = {"alpha": alpha, "beta": beta, "isochronous": isochronous}
    return architectures()[architecture](**settings)


def _read_model(path: Path) -> TreeModel:
    metadata, tensors = _read_safetensors(path)
    if metadata.get("format") != FORMAT:
        raise InputError(
            f"{path}: this safetensors file is from another program, not an fhmodels model; {_WHAT_IS_A_MODEL}"
        )
    try:
        version, architecture = int(metadata["format_version"]), metadata.get("architecture", "")
        if version > FORMAT_VERSION:
            raise _TooNew(f"model format {version} is newer than this program's {FORMAT_VERSION}")
        if architecture not in architectures():
            raise _TooNew(f"this version knows no architecture {excerpt(architecture)}")
        return _assemble(architectures()[architecture], metadata, tensors)
    except _TooNew as error:
        raise InputError(f"{path}: {error}; upgrade fhmodels") from None
    except (ArithmeticError, AttributeError, KeyError, RuntimeError, TypeError, ValueError):
        raise InputError(
            f"{path}: the model file is damaged, as its description and weights do not fit; restore it or train again"
        ) from None


class _TooNew(Exception):
    pass


def _read_safetensors(path: Path) -> tuple[dict[str, str], dict[str, Tensor]]:
    try:
        with path.open("rb") as raw:
            head = raw.read(9)
    except OSError as error:
        raise InputError(f"{path}: cannot open this model ({error.strerror}); {_WHAT_IS_A_MODEL}") from None
    # Safetensors starts with a small 64-bit length and a brace.
    if head[4:8].strip(b"\0") or head[8:] not in (b"", b"{"):
        raise InputError(f"{path}: this is not a model file; {_WHAT_IS_A_MODEL}")
    try:
        with safetensors.safe_open(path, "pt", device="cpu") as file:
            return file.metadata() or {}, {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    except safetensors.SafetensorError:
        raise InputError(f"{path}: the model file is truncated or damaged; copy it again, or train again") from None


def _assemble(model_class: type[TreeModel], metadata: dict[str, str], tensors: dict[str, Tensor]) -> TreeModel:
    fingerprints = tensors.pop(_FINGERPRINTS, None)
    # On the meta device, settings that claim a huge model cost nothing before the weights refute them.
    with torch.device("meta"):
        model = model_class(**json.loads(metadata["settings"]))
    model.load_state_dict(tensors, assign=True)
    if any(tensor.isnan().any() for tensor in tensors.values()):
        raise ValueError("a weight is not a number")
    dtype = next((tensor.dtype for tensor in tensors.values()), torch.float32)
    model._anchor = torch.zeros(0, dtype=dtype, device="cpu")
    if fingerprints is not None:
        leaf_counts = {int(size): int(count) for size, count in json.loads(metadata["leaf_counts"]).items()}
        model.trained_on = TrainingRecord(leaf_counts, dict(json.loads(metadata["rules"])), fingerprints.numpy())
    return model
