"""What every model shares: the two verbs, the kind of tree, and the record of its training."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from fhmodels.errors import InputError, whole_number
from fhmodels.models.storage import FINGERPRINTS, write_model_file
from fhmodels.output import PathLike
from fhmodels.shapes import topology
from fhmodels.shapes.batching import size_groups, slices
from fhmodels.shapes.trees import RankedTrees, require_kind

SCORED_NODES_AT_ONCE = 1 << 18
SAMPLED_NODES_AT_ONCE = 1 << 20

ARCHITECTURES: dict[str, type["TreeModel"]] = {}


@dataclass(frozen=True)
class TrainingRecord:
    """What a model needs from its training set in order to be used alone."""

    leaf_counts: dict[int, int]  # how many trees had each size
    rules: dict[str, Any]  # the reading options that shaped them
    fingerprints: np.ndarray = field(repr=False, compare=False)  # hashes of their shapes with ties


class TreeModel(nn.Module, ABC):
    """A distribution over the ranked tree shapes of one kind, given the number of leaves."""

    architecture: ClassVar[str]  # the name in model files and configs
    view: ClassVar[str] = "ranked"  # what the model sees of a phylogram
    default_learning_rate: ClassVar[float] = 0.01
    default_weight_decay: ClassVar[float] = 0.0
    default_grafting: ClassVar[float] = 0.0
    _anchor: Tensor

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "architecture" in vars(cls):
            ARCHITECTURES[cls.architecture] = cls

    def __init__(self, *, isochronous: bool = False) -> None:
        super().__init__()
        self.isochronous = bool(isochronous)
        self.trained_on: TrainingRecord | None = None
        # Lets a model without weights follow .to() and .double().
        self.register_buffer("_anchor", torch.zeros(0), persistent=False)

    @property
    def device(self) -> torch.device:
        return self._anchor.device

    @property
    def dtype(self) -> torch.dtype:
        """The type of log-probabilities: that of the weights, but at least float32."""
        return torch.promote_types(self._anchor.dtype, torch.float32)

    def log_prob(self, trees: RankedTrees) -> Tensor:
        """(B,) natural logarithm of each tree's probability, given its leaf count. Differentiable."""
        if not isinstance(trees, RankedTrees):
            raise TypeError(f"log_prob takes RankedTrees, not {type(trees).__name__}; call .rank() or use fh.score")
        require_kind(trees.isochronous, self.isochronous, f"this {self.architecture} model")
        parts = list(slices(trees.to(self.device), SCORED_NODES_AT_ONCE))
        results = [evaluate(self._log_prob, part, recompute=len(parts) > 1) for part in parts]
        return torch.cat(results) if results else self._anchor.to(self.dtype)

    def forward(self, trees: RankedTrees) -> Tensor:
        return self.log_prob(trees)

    @torch.no_grad()
    def sample(self, count: int, num_leaves: Any = None, *, generator: torch.Generator | None = None) -> RankedTrees:
        """`count` independent trees.

        `num_leaves` is one size, or a (count,) tensor of sizes. A trained model may go without, and then
        draws the sizes from those of its training trees.
        """
        sizes = self._sample_sizes(whole_number("count", count, 0), num_leaves, generator)
        width = 2 * int(sizes.max()) - 1 if count else 1
        parents = sizes.new_full((count, width), -1)
        for group in size_groups(sizes.cpu().numpy(), SAMPLED_NODES_AT_ONCE):
            index = torch.as_tensor(group, device=self.device)
            with torch.inference_mode():  # The loop over ranks is many small steps, whose overhead this trims.
                part = self._sample(sizes[index], generator)
            if self.isochronous:
                part = topology.with_tied_leaves(part, sizes[index])
            else:
                part = part.masked_fill(topology.node_ranks(part) > 2 * sizes[index, None] - 2, -1)
            parents[:, : part.shape[1]].index_copy_(0, index, part)
        return RankedTrees(parents, sizes, self.isochronous)

    def save(self, path: PathLike) -> None:
        """Write a model file that `fh.load` reads."""
        metadata = {"architecture": self.architecture, "settings": json.dumps(self.settings())}
        tensors = dict(self.state_dict())
        if record := self.trained_on:
            metadata |= {"leaf_counts": json.dumps(record.leaf_counts), "rules": json.dumps(record.rules)}
            tensors[FINGERPRINTS] = torch.from_numpy(record.fingerprints)
        write_model_file(path, metadata, tensors)

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments, as plain values."""
        return {"isochronous": self.isochronous}

    def penalty(self) -> Tensor | float:
        """Nats that training adds once to the whole set's negative log-likelihood."""
        return 0.0

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.settings().items())

    @abstractmethod
    def _log_prob(self, trees: RankedTrees) -> Tensor:
        """For a bounded, non-empty batch on the model's device."""

    @abstractmethod
    def _sample(self, num_leaves: Tensor, generator: torch.Generator | None) -> Tensor:
        """(B, nodes) parents for a bounded batch: inner nodes only if isochronous, and any padding."""

    def _uniform(self, count: int, generator: torch.Generator | None) -> Tensor:
        own = self.device
        return torch.rand(
            count, generator=generator, dtype=self.dtype, device=generator.device if generator else own
        ).to(own)

    def _random_index(self, sizes: Tensor, generator: torch.Generator | None) -> Tensor:
        """For each size, a uniform index below it; 0 where the size is not positive."""
        return torch.minimum((self._uniform(len(sizes), generator) * sizes).long(), sizes - 1).clamp_(min=0)

    def _sample_sizes(self, count: int, num_leaves: Any, generator: torch.Generator | None) -> Tensor:
        if num_leaves is None:
            if self.trained_on is None:
                raise InputError(
                    f"this {self.architecture} model has no training sizes to draw from; give num_leaves (--leaves)"
                )
            known, times = torch.tensor(sorted(self.trained_on.leaf_counts.items()), device=self.device).T
            picks = self._random_index(times.sum().expand(count), generator)
            return known[torch.searchsorted(times.cumsum(0), picks, right=True)]
        sizes = torch.as_tensor(num_leaves, device=self.device)
        if sizes.shape not in ((), (count,)) or (count and (sizes.is_floating_point() or bool((sizes < 1).any()))):
            raise InputError(f"num_leaves must be one whole number of at least 1, or {count} of them")
        return sizes.long().expand(count).clone()


def evaluate(function: Callable[[Any], Tensor], argument: Any, *, recompute: bool) -> Tensor:
    """Call `function`. With `recompute`, the backward pass repeats it instead of storing its activations."""
    if recompute and torch.is_grad_enabled():
        return checkpoint(function, argument, use_reentrant=False, preserve_rng_state=False)
    return function(argument)
