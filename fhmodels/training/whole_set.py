"""Fitting a `phylogram` or `neighbor` model to a set that fits in one batch, by L-BFGS under normal priors.

The priors keep the networks from overfitting, so nothing stops early, and the model learns from every tree.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import methodcaller
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector

from fhmodels.devices import side_by_side
from fhmodels.evaluation.sampling import workers_for
from fhmodels.models.base import TreeModel
from fhmodels.models.ranked.neighbor import NeighborModel
from fhmodels.models.tied.phylogram import PhylogramModel
from fhmodels.phylograms.collection import Phylograms
from fhmodels.shapes.tied.scans import Scans
from fhmodels.training.data import TrainingData
from fhmodels.training.module import Batch, LikelihoodModule
from fhmodels.training.settings import TRAINER_DEFAULTS, Settings

MAX_LEAVES = 12_000
SMALL_SET_LEAVES = 3000  # Up to this size, every tree is held out in turn, and the starting model is chosen.
# A ranked shape, or a tree without ties, takes time in proportion to the square of its size.
_MAX_SQUARED_LEAVES, _MAX_VISITS = 1 << 20, 1 << 16
# Steps this small gain little from more threads, and stall whenever one of them waits for a core.
MAX_ONE_THREAD_LEAVES = 512
_ITERATIONS = 25  # in an epoch
_VALIDATED_EPOCHS = 2  # As many on all the trees follow.
_LEAST_GAIN = 1e-5  # nats per leaf; only near a starting model does so small a step show convergence
# These keys of the trainer say where to train and what to report, and not how to optimise.
_NEUTRAL_KEYS = ("accelerator", "logger", "callbacks")
_USUAL_TRAINER = TRAINER_DEFAULTS | {"num_nodes": 1, "strategy": "auto", "precision": "32-true"}


def suits_whole_set(model: TreeModel, trees: Phylograms, settings: Settings, max_leaves: int = MAX_LEAVES) -> bool:
    """Whether the model is a plain `phylogram` or `neighbor`, the trees are few, and the optimiser was left alone."""
    is_usual = replace(settings, seed=Settings.seed, workers=None, trainer={}) == Settings() and all(
        key in _NEUTRAL_KEYS or (key, value) in _USUAL_TRAINER.items() for key, value in settings.trainer.items()
    )
    if not is_usual or trees.isochronous != model.isochronous or trees.num_leaves.sum() > max_leaves:
        return False
    if type(model) is NeighborModel:
        return (trees.num_leaves**2).sum() <= _MAX_SQUARED_LEAVES
    return type(model) is PhylogramModel and len(Scans(trees.tied(), torch.float32).chunks(_MAX_VISITS)) == 1


class Posterior:
    """The posterior of one factor's weights. The prior of a trained factor is centred on its present weights."""

    def __init__(self, model: Any, factor: str, *, is_trained: bool) -> None:
        self._model, self._factor = model, factor
        self._least_gain = _LEAST_GAIN if is_trained else 1e-9
        part = model.further_factors.get(factor, model)
        self._weights = list(part.network.parameters())
        near_the_start = parameters_to_vector(self._weights).detach(), torch.tensor(model.start_precision)
        self._prior = near_the_start if is_trained else part.whole_set_prior()

    def loss(self, batches: Sequence[Any]) -> Tensor:
        """Return the negative log-likelihood of some trees, in nats per leaf."""
        nats = -torch.cat([self._model.log_factor(self._factor, batch) for batch in batches]).sum()
        return nats / sum(int(batch.num_leaves.sum()) for batch in batches)

    def climb(self, batches: Sequence[Any], leaves: int) -> None:
        """Move the weights toward the mode, given one or more draws of trees with so many `leaves`.

        Each call starts L-BFGS afresh, so a checkpoint needs only the weights.
        """
        centre, precision = (values.to(self._weights[0]) for values in self._prior)
        optimizer = torch.optim.LBFGS(
            self._weights, max_iter=_ITERATIONS, tolerance_change=self._least_gain, line_search_fn="strong_wolfe"
        )

        def loss_with_gradient() -> Tensor:
            optimizer.zero_grad()
            penalty = (precision * (parameters_to_vector(self._weights) - centre).square()).sum() / 2
            loss = self.loss(batches) + penalty / leaves
            loss.backward()
            return loss.detach()

        if any(weight.requires_grad for weight in self._weights):
            optimizer.step(loss_with_gradient)


class WholeSetModule(LikelihoodModule):
    """An epoch is one step, of several iterations of L-BFGS.

    The first epochs fit a copy of the model for each held-out part of the trees, and those copies give the validation
    loss. The model then goes on from the first copy, with all the trees.
    """

    def __init__(
        self, models: Sequence[TreeModel], parts: Sequence[TrainingData], settings: Settings, reset_factors: Any
    ) -> None:
        super().__init__(models[0], parts[0], replace(settings, averaging=0.0), reset_factors)
        self.state.fine_tuning_epochs, self.state.final_share = _VALIDATED_EPOCHS, 1.0
        self.automatic_optimization = False
        self.copies.extend(map(copy.deepcopy, models))
        self._fits: list[tuple[Any, TrainingData]] = list(zip(self.copies, parts, strict=True))
        # The factors share no weights, so a thread for each changes no result.
        self._workers = workers_for(self.model) if self.data.leaves > MAX_ONE_THREAD_LEAVES else 1
        trained = () if reset_factors is None else set(self.model.factors) - set(reset_factors)
        self._posteriors = {
            model: [Posterior(model, factor, is_trained=factor in trained) for factor in model.factors]
            for model in (self.model, *self.copies)
        }

    def configure_optimizers(self) -> Any:
        """Give Lightning no optimiser, since each `Posterior` has its own."""

    def training_step(self, batch: Batch, batch_index: int) -> Any:
        fits = [(self.model, self._all_data)] if self.state.uses_all_trees else self._fits
        for model, data in fits:
            batches = data.training_batches(model, self.state.epoch)
            list(side_by_side(methodcaller("climb", batches, data.leaves), self._posteriors[model], self._workers))
            with torch.no_grad():
                nats = data.leaves * torch.stack([posterior.loss(batches) for posterior in self._posteriors[model]])
            self.state.add_step(nats.new_tensor(data.leaves), nats)
        self.model.load_state_dict(fits[0][0].state_dict())

    def _remaining_batches(self) -> Iterator[Any]:
        yield Batch(trees=torch.zeros(0))  # The step takes its trees from the data.

    def _validate(self) -> list[float]:
        self.averaged.load_state_dict(self.model.state_dict())
        nats = [data.validation_nats(model, data.validation_batches(model)) for model, data in self._fits]
        leaves = sum(int(data.validation.num_leaves.sum()) for _, data in self._fits)
        return [sum(float(part[factor].sum()) for part in nats) / leaves for factor in self.model.factors]
