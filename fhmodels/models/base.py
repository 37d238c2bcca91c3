"""The base class of all models."""

import inspect
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, update_wrapper
from typing import Any, ClassVar, Generic, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from fhmodels.devices import chunk_size, with_fixed_chunks
from fhmodels.errors import MAX_LEAVES, MAX_SEED, MAX_TREES, InputError, option, warn, whole_number
from fhmodels.models import networks, registry, storage
from fhmodels.models.record import TrainingRecord
from fhmodels.output import PathLike
from fhmodels.shapes.batching import NODES_AT_ONCE, Trees, size_groups, slices

LEAVES_PREPARED_AT_ONCE = 8192  # Preparing has a fixed cost, which small training batches share.
SAMPLED_NODES_AT_ONCE = 1 << 20
_FAR = 1.5  # times the largest training tree, or the smallest tree over this


class TreeModel(nn.Module, ABC, Generic[Trees]):
    """The base class of all models: a probability distribution over trees, given their number of leaves.

    A model is a `torch.nn.Module`, so its results follow `.to(device)` and `.double()`. To write a new model, subclass
    `BernoulliModel` for ranked shapes or `TiedModel` for tied trees.

    Args:
        isochronous: whether the model is for trees whose leaves were all sampled at one time.

    Attributes:
        isochronous: the kind of tree that the model is for.
        trained_on: None before training. Afterwards, its `leaf_counts` say how many training trees had each size, and
            its `rules` are the options of `fh.read` that shaped those trees.
        architecture: the model's name in model files, configs and tables. A subclass goes by its class name unless it
            sets this.
        view: "ranked" if the model takes `RankedTrees`, and "tied" if it takes `TiedTrees`.
        default_learning_rate: the learning rate that `fit` uses unless you give one. A subclass may set it.
        default_weight_decay: the same for the weight decay.
        default_fine_tuning_epochs: the same for the epochs of fine-tuning.
        start_precision: in fine-tuning, the precision of the normal prior around the starting weights. A larger value
            keeps the weights closer to the starting model. A subclass may set it.
    """

    architecture: ClassVar[str]
    view: ClassVar[str]
    default_draws: ClassVar[int] = 16  # for a score
    default_learning_rate: ClassVar[float] = 0.01
    default_weight_decay: ClassVar[float] = 0.0
    default_grafting: ClassVar[float] = 0.0
    default_patience_steps: ClassVar[int] = 1000
    default_fine_tuning_epochs: ClassVar[int] = 40
    start_precision: ClassVar[float] = 100.0
    _batch_type: ClassVar[type]
    _max_sampled_leaves: ClassVar[int] = MAX_LEAVES
    _arguments: tuple[tuple[Any, ...], dict[str, Any], str]  # of the constructor, and how they were written then

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        registry.register(cls)

    def __init__(self, *, isochronous: bool = False) -> None:
        super().__init__()
        self.isochronous = bool(isochronous)
        self.trained_on: TrainingRecord | None = None
        # Lets a model without weights follow .to() and .double().
        self._anchor: Tensor = nn.Buffer(torch.zeros(0), persistent=False)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        model = super().__new__(cls)
        vars(model)["_arguments"] = args, kwargs, repr((args, kwargs))
        return model

    # Otherwise `help` shows (*args, **kwargs) for a class that inherits this constructor.
    update_wrapper(__new__, __init__, assigned=())

    @property
    def device(self) -> torch.device:
        """The device on which the model scores and samples."""
        return self._anchor.device

    @property
    def dtype(self) -> torch.dtype:
        """The type of the log-probabilities, which is the type of the weights but at least float32."""
        return torch.promote_types(self._anchor.dtype, torch.float32)

    @property
    def further_factors(self) -> dict[str, Any]:
        """Internal: the modules that give the factors of the likelihood beyond the shape's, by name.

        Factors share no weights. Each such module has `penalty` and `incomparable`, as `Lengths` has.
        """
        return {}

    @property
    def factors(self) -> tuple[str, ...]:
        """Internal: the names of all the factors of the likelihood, with "shape" first."""
        return ("shape", *self.further_factors)

    @property
    def samples_germlines(self) -> bool:
        """Internal: whether the sampled trees have a stem from a germline."""
        return False

    def log_prob(self, trees: Trees) -> Tensor:
        """Compute the exact log-probability of each tree, given its number of leaves.

        The result is differentiable, so use `torch.no_grad()` when you only score. The model is then in evaluation mode
        for the call, as it is in `sample`. A tied model gives the probability of the tree with its nodes in the given
        order, without the branch lengths.

        This method cannot take the `Phylograms` that `fh.read` gives, because a tree with ties has no one exact value:
        it stands for many ranked shapes, or many orders of its nodes. `fh.score` takes them, and combines several
        draws. `trees.rank()` and `trees.tied()` give one draw each.

        Args:
            trees: a batch of B trees: `RankedTrees` for a ranked model, or `TiedTrees` for a tied model.

        Returns:
            A (B,) tensor of natural logarithms, on the model's device.
        """
        return self._in_parts(self._log_prob, trees)

    def forward(self, trees: Trees) -> Tensor:
        """Compute `log_prob`, so that the model can be called like any other module.

        Args:
            trees: a batch of B trees.

        Returns:
            A (B,) tensor of log-probabilities.
        """
        return self.log_prob(trees)

    @torch.no_grad()
    def sample(
        self, count: int, num_leaves: Any = None, *, generator: torch.Generator | None = None, seed: int | None = None
    ) -> Trees:
        """Sample independent trees from the model.

        Args:
            count: the number of trees.
            num_leaves: one size for all the trees, or a sequence of `count` sizes. If it is None, a trained model picks
                each size at random from the sizes of its training trees.
            generator: a `torch.Generator` for the random numbers. By default, torch's global generator is used.
            seed: the seed of a new generator. Give either this or `generator`.

        Returns:
            `RankedTrees` from a ranked model, or `TiedTrees` with branch lengths from a tied model.
        """
        if seed is not None and generator is not None:
            raise InputError("seed and generator both set the random numbers; give only one of them")
        if seed is not None:
            generator = torch.Generator(self.device).manual_seed(whole_number("seed", seed, 0, MAX_SEED))
        sizes = self._sample_sizes(whole_number("count", count, 0, MAX_TREES), num_leaves, generator)
        self._warn_if_extrapolating(sizes)
        groups = size_groups(sizes.cpu().numpy(), chunk_size(SAMPLED_NODES_AT_ONCE, self, self.device, sampling=True))
        indices = [torch.as_tensor(group, device=self.device) for group in groups]
        with networks.evaluation_mode(self):
            return self._sample_groups(sizes, indices, generator)

    def save(self, path: PathLike) -> None:
        """Write the model to a safetensors file that `fh.load` reads.

        The model is first rebuilt as `fh.load` would rebuild it, and must then give some random trees the same scores.

        Args:
            path: the file to write. An existing file is replaced.

        Raises:
            InputError: if the file would not give the same model back. Nothing is written then.
        """
        metadata = {"architecture": self.architecture, "dtype": str(self._anchor.dtype).removeprefix("torch.")}
        tensors = {name: tensor.detach().cpu().clone().contiguous() for name, tensor in self.state_dict().items()}
        try:
            metadata["settings"] = json.dumps(_with_text_keys(self._saved_settings()))
            self._require_same(storage.rebuilt(type(self), metadata, tensors).to(self.device))
        except Exception as error:  # A user's constructor may raise anything.
            cause = " ".join(str(error).split())[:200]
            raise InputError(
                f"{path}: this {self.architecture} model would not load as it is ({cause}); "
                "let its `settings` method give the arguments that rebuild it, as numbers, text and lists, "
                "and keep all other state in parameters or buffers"
            ) from error
        if not registry.is_built_in_class(type(self)):
            metadata["module"] = type(self).__module__
        if record := self.trained_on:
            names = ("leaf_counts", "earlier_leaf_counts", "rules", "has_germline")
            metadata |= {name: json.dumps(getattr(record, name)) for name in names}
            tensors[storage.FINGERPRINTS] = torch.from_numpy(record.fingerprints)
        storage.write_model_file(path, metadata, tensors)

    def settings(self) -> dict[str, Any]:
        """Give the constructor's arguments, from which `fh.load` rebuilds the model.

        If a subclass does not override this, its file stores the arguments that its constructor was given.

        Returns:
            The arguments by name, as numbers, text and lists.
        """
        return {"isochronous": self.isochronous}

    def penalty(self) -> Tensor | float:
        """Give the penalty on the weights, such as minus the logarithm of a prior. A subclass may override this.

        Returns:
            The nats that `fit` adds once to the negative log-likelihood of the whole training set.
        """
        return 0.0

    def extra_repr(self) -> str:
        """Internal: list the settings for `repr`.

        Returns:
            The settings, written as arguments.
        """
        return ", ".join(f"{name}={value}" for name, value in self.settings().items())

    # Training, scoring and the commands reach both families of models through these methods.

    def adapt(self, trees: Trees | Iterable[Trees], **traits: Any) -> None:
        """Take from the training trees whatever is not learned by gradient descent. Ranked models need nothing.

        `fit` calls this before the first step, and again when fine-tuning adds the validation trees.

        Args:
            trees: a batch of training trees, or several batches.
            **traits: facts about the whole set of trees. `TiedModel.adapt` lists them.
        """

    def carry_over(self, trees: list[Trees], seed: int, **traits: Any) -> dict[str, str]:
        """Internal: prepare a trained model for fine-tuning, and reset any factor that cannot describe the new trees.

        Args:
            trees: batches of the new training trees.
            seed: the random seed for the weights that are reset.
            **traits: as in `adapt`.

        Returns:
            The reason for each reset, by the name of the factor.
        """
        return {}

    def prepared_batches(self, trees: Trees, ranges: list[tuple[int, int]]) -> list[Trees]:
        """Internal: cut trees into training batches, and do in advance the work that does not depend on the weights.

        Args:
            trees: a batch on the CPU.
            ranges: the first index of each new batch, and the index after its last.

        Returns:
            A batch for each range.
        """
        return [trees[start:stop] for start, stop in ranges]

    def log_factor(self, factor: str, trees: Trees) -> Tensor:
        """Internal: estimate one factor of the log-likelihood from one draw of each tree.

        Args:
            factor: "shape", or for a tied model also "length".
            trees: a batch of B draws.

        Returns:
            A (B,) tensor of natural logarithms.
        """
        return self.log_prob(trees)

    def factor_of(self, weight: str) -> str:
        """Internal: find the factor of the likelihood that a weight belongs to.

        Args:
            weight: a key of the state dict.

        Returns:
            The name of the factor.
        """
        part = getattr(self, weight.partition(".")[0], None)
        return next((name for name, module in self.further_factors.items() if module is part), "shape")

    def incomparable_factors(self, other: "TreeModel") -> dict[str, str]:
        """Internal: find the factors in which another model of this family gives likelihoods of something else.

        Args:
            other: a model with the same `view`.

        Returns:
            The reason for each such factor, by its name.
        """
        causes = {name: part.incomparable(other.further_factors[name]) for name, part in self.further_factors.items()}
        return {name: cause for name, cause in causes.items() if cause}

    def combine_draws(self, log_probs: np.ndarray) -> np.ndarray:
        """Internal: turn the log-probabilities of several draws of each tree into the terms of its score.

        Args:
            log_probs: a (trees, draws) array.

        Returns:
            An array of the same shape. The mean of a row is the tree's score, and its spread gives the standard error.
        """
        return log_probs

    @abstractmethod
    def require_kind(self, isochronous: bool) -> None:
        """Internal: raise `InputError` unless the model is for this kind of tree.

        Args:
            isochronous: whether the trees were read as isochronous.
        """

    @abstractmethod
    def _test_trees(self) -> Trees:
        """Return the trees on which `save` compares the model with its file."""

    @abstractmethod
    def _log_prob(self, trees: Trees) -> Tensor:
        """Compute `log_prob` for a non-empty batch of bounded size on the model's device."""

    @abstractmethod
    def _sample_groups(self, sizes: Tensor, groups: list[Tensor], generator: torch.Generator | None) -> Trees:
        """Return trees of these sizes, drawn one bounded group of indices at a time."""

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

    def _not_a_number(self) -> InputError:
        return InputError(
            f"cannot sample from this {self.architecture} model, as it gives the logit NaN to a choice with two "
            "possible answers; check its weights and its `logits` method"
        )

    def _scoring_mode(self) -> AbstractContextManager[None]:
        """With gradients the mode stays, since cuDNN refuses the backward pass of an LSTM in evaluation mode."""
        return nullcontext() if torch.is_grad_enabled() else networks.evaluation_mode(self)

    def _in_parts(self, function: Callable[[Trees], Tensor], trees: Trees) -> Tensor:
        self._check(trees)
        parts = list(slices(trees.to(self.device), chunk_size(NODES_AT_ONCE, self, self.device)))
        function = with_fixed_chunks(function, self.device)
        with self._scoring_mode():
            results = [evaluate(function, part, self.device, recompute=len(parts) > 1) for part in parts]
        return torch.cat(results) if results else self._anchor.to(self.dtype)

    def _saved_settings(self) -> dict[str, Any]:
        """Return the settings to store.

        A subclass with a new constructor but no new `settings` stores its arguments.
        """
        nearest = next(vars(base) for base in type(self).__mro__ if {"__init__", "settings"} & vars(base).keys())
        if "settings" in nearest:
            return self.settings()
        args, kwargs, as_given = self._arguments
        if repr((args, kwargs)) != as_given:
            raise ValueError("an argument of its constructor has changed since")
        bound = inspect.signature(nearest["__init__"]).bind(self, *args, **kwargs)
        bound.apply_defaults()
        names = [name for name, each in bound.signature.parameters.items() if each.kind < each.VAR_POSITIONAL]
        if len(bound.args) > len(names):
            raise TypeError("an argument of its constructor has no name")
        return dict(zip(names[1:], bound.args[1:], strict=True)) | bound.kwargs

    def _require_same(self, twin: "TreeModel") -> None:
        if len([*twin.parameters()]) != len([*self.parameters()]):
            raise ValueError("its constructor does not share the same weights")
        if not torch.allclose(self._test_scores(), twin._test_scores(), rtol=1e-5, atol=1e-5, equal_nan=True):
            raise ValueError("it would give other probabilities")

    @torch.no_grad()
    def _test_scores(self) -> Tensor:
        trees = self._test_trees()
        try:
            with networks.seeded(0):
                return torch.stack([self.log_factor(factor, trees) for factor in self.factors])
        except (IndexError, RuntimeError, ValueError):  # A user's model may be for smaller trees only.
            return self._anchor.new_full((), torch.nan, dtype=self.dtype)

    def _warn_if_extrapolating(self, sizes: Tensor) -> None:
        if self.trained_on:
            smallest, largest = min(self.trained_on.all_leaf_counts), max(self.trained_on.all_leaf_counts)
            if ((sizes * _FAR < smallest) | (sizes > largest * _FAR)).any():
                warn(
                    f"the sampled trees lie far outside the training range of {smallest} to {largest} leaves; "
                    f"the {self.architecture} model is extrapolating there"
                )

    def _uniform(self, count: int, generator: torch.Generator | None) -> Tensor:
        device = generator.device if generator else self.device
        return torch.rand(count, generator=generator, dtype=self.dtype, device=device).to(self.device)

    def _random_index(self, sizes: Tensor, generator: torch.Generator | None) -> Tensor:
        """Return, for each size, a uniform index below it; 0 where the size is not positive."""
        return torch.minimum((self._uniform(len(sizes), generator) * sizes).long(), sizes - 1).clamp_(min=0)

    def _sample_sizes(self, count: int, num_leaves: Any, generator: torch.Generator | None) -> Tensor:
        if num_leaves is None:
            if self.trained_on is None:
                raise InputError(
                    f"this {self.architecture} model is untrained, so it knows no tree sizes; "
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


def evaluate(function: Callable[[Any], Tensor], argument: Any, device: torch.device, *, recompute: bool) -> Tensor:
    """Call `function`. With `recompute`, the backward pass repeats it instead of storing its activations."""
    if recompute and torch.is_grad_enabled():
        # Dropout must draw the same numbers again, and torch restores only the generators of its arguments' devices.
        return checkpoint(lambda _: function(argument), torch.zeros(0, device=device), use_reentrant=False)
    return function(argument)


@cache
def fixed_trees(null: str, **settings: Any) -> Any:
    """Return the same few random trees from a null model every time."""
    model = registry.architectures()[null](**settings)
    return model.sample(16, [*range(2, 34, 2)], seed=0)


def _with_text_keys(value: Any) -> Any:
    """Return the value, unless it holds a dictionary whose keys JSON would turn into text."""
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        raise TypeError("the keys of a dictionary must be text")
    for item in value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ():
        _with_text_keys(item)
    return value
