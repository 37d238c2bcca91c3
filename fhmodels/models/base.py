"""What every model shares: the two verbs, the kind of tree, and the record of its training."""

import inspect
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Generic, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from fhmodels.devices import chunk_size
from fhmodels.errors import InputError, option, whole_number
from fhmodels.limits import MAX_LEAVES, MAX_SEED, MAX_TREES
from fhmodels.models import registry
from fhmodels.models.record import TrainingRecord
from fhmodels.models.storage import FINGERPRINTS, write_model_file
from fhmodels.output import PathLike
from fhmodels.shapes.batching import Trees, size_groups, slices

SCORED_NODES_AT_ONCE = 1 << 18
SAMPLED_NODES_AT_ONCE = 1 << 20


class TreeModel(nn.Module, ABC, Generic[Trees]):
    """A distribution over the trees of one kind, given the number of leaves.

    To write your own, subclass `BernoulliModel` for ranked shapes or `TiedModel` for tied trees.
    """

    architecture: ClassVar[str]  # the name in model files and configs
    view: ClassVar[str]  # what the model sees of a phylogram: "ranked" or "tied"
    factors: ClassVar[tuple[str, ...]] = ("shape",)  # parts of the likelihood, which share no weights
    default_draws: ClassVar[int] = 16  # for a score
    default_learning_rate: ClassVar[float] = 0.01
    default_weight_decay: ClassVar[float] = 0.0
    default_grafting: ClassVar[float] = 0.0
    default_patience_steps: ClassVar[int] = 1000
    default_fine_tuning_epochs: ClassVar[int] = 40
    start_precision: ClassVar[float] = 100.0  # of the prior around the weights, when training starts from them
    _batch_type: ClassVar[type]
    _max_sampled_leaves: ClassVar[int] = MAX_LEAVES
    _anchor: Tensor
    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        registry.register(cls)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        vars(model)["_arguments"] = args, kwargs
        return model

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

    def log_prob(self, trees: Trees) -> Tensor:
        """(B,) natural logarithm of each tree's probability, given its leaf count. Differentiable."""
        return self._in_parts(self._log_prob, trees)

    def forward(self, trees: Trees) -> Tensor:
        return self.log_prob(trees)

    @torch.no_grad()
    def sample(
        self, count: int, num_leaves: Any = None, *, generator: torch.Generator | None = None, seed: int | None = None
    ) -> Trees:
        """`count` independent trees.

        `num_leaves` is one size, or a (count,) tensor of sizes. A trained model may go without, and then
        picks the sizes from those of its training trees. A `seed` stands for a new generator with that seed.
        """
        if seed is not None:
            if generator is not None:
                raise InputError("seed and generator both set the random numbers; give only one of them")
            generator = torch.Generator(self.device).manual_seed(whole_number("seed", seed, 0, MAX_SEED))
        sizes = self._sample_sizes(whole_number("count", count, 0, MAX_TREES), num_leaves, generator)
        groups = size_groups(sizes.cpu().numpy(), chunk_size(SAMPLED_NODES_AT_ONCE, self, self.device, sampling=True))
        return self._sample_groups(sizes, [torch.as_tensor(group, device=self.device) for group in groups], generator)

    def save(self, path: PathLike) -> None:
        """Write a model file that `fh.load` reads."""
        try:
            metadata = {"architecture": self.architecture, "settings": json.dumps(self._saved_settings())}
        except TypeError as error:
            raise InputError(
                f"{path}: cannot save the arguments of {self.architecture} ({error}); "
                "let its `settings` method give them as numbers, text and lists"
            ) from None
        if not registry.is_built_in_class(type(self)):
            metadata["module"] = type(self).__module__
        tensors = dict(self.state_dict())
        if record := self.trained_on:
            metadata |= {"leaf_counts": json.dumps(record.leaf_counts), "rules": json.dumps(record.rules)}
            if record.earlier_leaf_counts:
                metadata["earlier_leaf_counts"] = json.dumps(record.earlier_leaf_counts)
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

    # How training, scoring and the commands serve both families of models.

    def adapt(self, trees: Trees | Iterable[Trees], **traits: Any) -> None:
        """Take from the training trees what is not learned by gradient. `fit` calls this first.

        Fine-tuning calls it again when the validation trees join the training trees.
        """

    def carry_over(self, trees: list[Trees], seed: int, **traits: Any) -> dict[str, str]:
        """Prepare a trained model for other trees. Gives the factors that had to start afresh, each with the cause."""
        return {}

    def prepared_batches(self, trees: Trees, ranges: list[tuple[int, int]]) -> list[Trees]:
        """A batch for each range of these trees on the CPU. It may carry work that no weight affects."""
        return [trees[start:stop] for start, stop in ranges]

    def log_factor(self, factor: str, trees: Trees) -> Tensor:
        """(B,) one draw's estimate of the logarithm of one of `factors`."""
        return self.log_prob(trees)

    def penalty_of(self, factor: str) -> Tensor | float:
        """The part of `penalty` that is on a factor beyond the shape."""
        return 0.0

    def factor_of(self, weight: str) -> str:
        """Which of `factors` an entry of the state dict belongs to."""
        return "shape"

    def combine_draws(self, log_probs: np.ndarray) -> np.ndarray:
        """(trees, draws) values whose mean is a tree's score, and whose spread gives its standard error."""
        return log_probs

    @abstractmethod
    def require_kind(self, isochronous: bool) -> None:
        """Refuse trees that were read as the other kind."""

    @abstractmethod
    def _log_prob(self, trees: Trees) -> Tensor:
        """For a bounded, non-empty batch on the model's device."""

    @abstractmethod
    def _sample_groups(self, sizes: Tensor, groups: list[Tensor], generator: torch.Generator | None) -> Trees:
        """Trees of these sizes, drawn one bounded group of indices at a time."""

    def _check(self, trees: Any) -> None:
        """Refuse trees of another type or kind."""
        if not isinstance(trees, self._batch_type):
            raise TypeError(
                f"this {self.architecture} model takes {self._batch_type.__name__}, not {type(trees).__name__}; "
                f"call .{'rank' if self.view == 'ranked' else 'tied'}() on what fh.read gives, or use fh.score"
            )
        self.require_kind(getattr(trees, "isochronous", False))

    def _require_size(self, num_leaves: int) -> int:
        subject = f"{option('num_leaves', flag='--leaves')} for the {self.architecture} model"
        return whole_number(subject, num_leaves, 1, self._max_sampled_leaves)

    def _in_parts(self, function: Callable[[Trees], Tensor], trees: Trees) -> Tensor:
        self._check(trees)
        parts = list(slices(trees.to(self.device), chunk_size(SCORED_NODES_AT_ONCE, self, self.device)))
        results = [evaluate(function, part, recompute=len(parts) > 1) for part in parts]
        return torch.cat(results) if results else self._anchor.to(self.dtype)

    def _saved_settings(self) -> dict[str, Any]:
        """A subclass with its own constructor but inherited `settings` is rebuilt from what it was given."""
        nearest = next(vars(base) for base in type(self).__mro__ if {"__init__", "settings"} & vars(base).keys())
        if "settings" in nearest:
            return self.settings()
        args, kwargs = self._arguments
        signature = inspect.signature(nearest["__init__"])
        bound = signature.bind(self, *args, **kwargs)
        bound.apply_defaults()
        settings: dict[str, Any] = {}
        for name, value in list(bound.arguments.items())[1:]:
            kind = signature.parameters[name].kind
            if kind is inspect.Parameter.VAR_KEYWORD:
                settings |= value
            elif kind is not inspect.Parameter.VAR_POSITIONAL:
                settings[name] = value
            elif value:
                raise TypeError(f"*{name} has no names")
        return settings

    def _uniform(self, count: int, generator: torch.Generator | None) -> Tensor:
        device = generator.device if generator else self.device
        return torch.rand(count, generator=generator, dtype=self.dtype, device=device).to(self.device)

    def _random_index(self, sizes: Tensor, generator: torch.Generator | None) -> Tensor:
        """For each size, a uniform index below it; 0 where the size is not positive."""
        return torch.minimum((self._uniform(len(sizes), generator) * sizes).long(), sizes - 1).clamp_(min=0)

    def _sample_sizes(self, count: int, num_leaves: Any, generator: torch.Generator | None) -> Tensor:
        if num_leaves is None:
            if self.trained_on is None:
                raise InputError(
                    f"this {self.architecture} model has no training sizes to draw from; "
                    f"give {option('num_leaves', flag='--leaves')}"
                )
            known, times = torch.tensor(sorted(self.trained_on.leaf_counts.items()), device=self.device).T
            picks = self._random_index(times.sum().expand(count), generator)
            return known[torch.searchsorted(times.cumsum(0), picks, right=True)]
        if type(num_leaves) is int and (count or num_leaves):
            return torch.full((count,), self._require_size(num_leaves), device=self.device)
        sizes = torch.as_tensor(num_leaves, device=self.device)
        if sizes.shape not in ((), (count,)) or (
            count and (sizes.is_floating_point() or bool(((sizes < 1) | (sizes.long() > MAX_LEAVES)).any()))
        ):
            raise InputError(f"num_leaves must be one whole number from 1 to {MAX_LEAVES:,}, or {count} of them")
        return sizes.long().expand(count).clone()


def evaluate(function: Callable[[Any], Tensor], argument: Any, *, recompute: bool) -> Tensor:
    """Call `function`. With `recompute`, the backward pass repeats it instead of storing its activations."""
    if recompute and torch.is_grad_enabled():
        return checkpoint(function, argument, use_reentrant=False, preserve_rng_state=False)
    return function(argument)
