"""Loading a model from a file, a run folder or a built-in name."""

import json
import os
from pathlib import Path

import torch
from torch import Tensor

from fhmodels.errors import InputError, excerpt, warn
from fhmodels.models import registry, storage
from fhmodels.models.base import TreeModel
from fhmodels.models.ranked.beta import BetaBernoulli
from fhmodels.models.record import TrainingRecord, migrated_rules
from fhmodels.models.tied.constant_logits import NUM_MEMORYLESS_CONSTANTS
from fhmodels.output import PathLike
from fhmodels.shapes.ranked.trees import kind_name

NULL_NAMES = ("coalescent", "top-down", "uniform")
PRETRAINED = ("g001", "gcreplay", "np-klh")  # A name always means the same weights.


def is_built_in(model: object) -> bool:
    return isinstance(model, str) and (model in NULL_NAMES or model.startswith("beta:"))


def load(model: PathLike, *, isochronous: bool | None = None) -> TreeModel:
    """Load a model from a file, from a run folder or by name. Loading never runs code from the file.

    Args:
        model: the path of a model file or a run folder, or a name. The pretrained models are `pretrained:g001`,
            `pretrained:gcreplay` and `pretrained:np-klh`. The null models are `coalescent`, `top-down`, `uniform` and
            `beta:ALPHA,BETA`. Write `./uniform` for a path that has such a name.
        isochronous: whether a null model is for isochronous trees; by default it is not. For any other model, a value
            that disagrees with the file is an error.

    Returns:
        The model, on the CPU.
    """
    if is_built_in(model):
        return _built_in(str(model), bool(isochronous))
    is_pretrained = isinstance(model, str) and model.startswith("pretrained:")
    path = _pretrained_path(str(model)) if is_pretrained else Path(os.path.expanduser(model))
    if path.is_dir():
        path /= "model.safetensors"
        if not path.exists():
            raise InputError(f"{model}: this folder holds no {path.name}; {storage.WHAT_IS_A_MODEL}")
    metadata, tensors = storage.read_model_file(path)
    model_class = _model_class(path, metadata.get("architecture", ""), metadata.get("module"))
    if "null_logits" in tensors and "has_memoryless" not in tensors:
        warn(
            f"{model} was saved before the memoryless null existed, so it has only the branching null, which may be "
            "easier to beat; repeat its `train` command with --resume, or train it again"
        )
        tensors["memoryless_constants"] = tensors["null_logits"].new_zeros(NUM_MEMORYLESS_CONSTANTS)
        tensors["has_memoryless"] = torch.tensor(False)
    if model == "pretrained:gcreplay":  # Its file knows the training trees with their cells, and this list without.
        hashes = path.with_name("gcreplay_shapes.txt").read_text().split()
        tensors[storage.FINGERPRINTS] = torch.cat([tensors[storage.FINGERPRINTS], torch.tensor([*map(int, hashes)])])
    try:
        loaded = _assemble(model_class, metadata, tensors)
    except (ArithmeticError, AttributeError, KeyError, RuntimeError, TypeError, ValueError):
        raise storage.damaged(path) from None
    if is_pretrained and loaded.trained_on:  # Their trees had no floor above the tolerance, so none was kept.
        loaded.trained_on.rules["keep_floors"] = False
    if isochronous not in (None, loaded.isochronous):
        raise InputError(
            f"{model}: this model is for {kind_name(loaded.isochronous)} trees, and the kinds cannot be mixed; "
            f"use a model trained on {kind_name(not loaded.isochronous)} ones"
        )
    return loaded


def _pretrained_path(model: str) -> Path:
    name = model.partition(":")[2]
    if name not in PRETRAINED:
        known = " or ".join(f"pretrained:{choice}" for choice in PRETRAINED)
        raise InputError(f"{model}: there is no pretrained model of this name; give {known}")
    return Path(__file__).parents[1] / "data" / f"{name}.safetensors"


def _built_in(name: str, isochronous: bool) -> TreeModel:
    if name in NULL_NAMES:
        return registry.architectures()[name](isochronous=isochronous)
    try:
        alpha, beta = map(float, name.removeprefix("beta:").split(","))
    except ValueError:
        raise InputError(f"{name}: this needs two numbers; write it like beta:10,1") from None
    return BetaBernoulli(alpha, beta, isochronous=isochronous)


def _model_class(path: Path, architecture: str, module: str | None) -> type[TreeModel]:
    if module is None:
        if architecture not in registry.architectures():
            raise InputError(f"{path}: this version knows no architecture {excerpt(architecture)}; upgrade fhmodels")
        return registry.architectures()[architecture]
    if model_class := registry.users_class(architecture, module):
        return model_class
    remedy = f"import {excerpt(module, 100)} in Python before you load it"
    if module == "__main__":
        remedy = "run or import the script or notebook that defines it before you load it"
    raise InputError(f"{path}: this model is of the class {excerpt(architecture)}, which is not defined here; {remedy}")


def _assemble(model_class: type[TreeModel], metadata: dict[str, str], tensors: dict[str, Tensor]) -> TreeModel:
    fingerprints = tensors.pop(storage.FINGERPRINTS, None)
    model = storage.rebuilt(model_class, metadata, tensors)
    if fingerprints is not None:
        latest, earlier = (
            {int(size): int(count) for size, count in json.loads(text).items()}
            for text in (metadata["leaf_counts"], metadata.get("earlier_leaf_counts", "{}"))
        )
        rules = migrated_rules(dict(json.loads(metadata["rules"])))
        # In an older file, only a model of lengths tells.
        has_germline = (
            metadata["has_germline"] == "true" if "has_germline" in metadata else bool(tensors.get("lengths.has_stem"))
        )
        model.trained_on = TrainingRecord(latest, rules, fingerprints.numpy(), earlier, has_germline)
    return model
