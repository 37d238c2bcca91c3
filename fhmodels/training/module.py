"""The Lightning module."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor

from fhmodels.errors import InputError, TrainingError
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import levelled_shapes
from fhmodels.shapes.trees import RankedTrees
from fhmodels.training.data import TrainingData
from fhmodels.training.grafting import Grafter, suits_grafting
from fhmodels.training.settings import Settings
from fhmodels.training.tracking import Tracker, snapshot

_DIVERGED = 1e6  # nats per leaf
_PATIENCE_STEPS = 1000
_MIN_PATIENCE_EPOCHS = 5


class LikelihoodModule(pl.LightningModule):
    """Minimises nats per leaf with AdamW, and validates a running mean of the weights after each epoch.

    No step uses a global random state, so `checkpoint()` between epochs is all that an exact resume needs.
    """

    def __init__(self, model: TreeModel, data: TrainingData, settings: Settings) -> None:
        super().__init__()
        self.model = copy.deepcopy(model).train()
        self.averaged = copy.deepcopy(model).requires_grad_(False)
        self.data, self.settings = data, settings
        self.learning_rate = settings.learning_rate or model.default_learning_rate
        self.weight_decay = model.default_weight_decay if settings.weight_decay is None else settings.weight_decay
        self.patience = settings.patience or max(_MIN_PATIENCE_EPOCHS, math.ceil(_PATIENCE_STEPS / data.num_batches))
        self.grafting = settings.grafting
        if self.grafting is None:
            self.grafting = model.default_grafting if suits_grafting(data.training) else 0.0
        if self.grafting and model.isochronous:
            raise InputError("grafting needs the depths of leaves, which isochronous trees lack; set it to 0")
        self.grafter = Grafter(levelled_shapes(data.training), self.grafting) if self.grafting else None
        self.tracker = Tracker(is_grafting=bool(self.grafting))
        self.after_epoch: Callable[[], None] = lambda: None  # called in the first process only
        self._optimizer_state: dict[str, Any] | None = None
        self._epoch_totals: list[Tensor] = []  # nats and leaves of each step

    @property
    def is_finished(self) -> bool:
        return self.tracker.has_stalled(self.patience) or self.tracker.epoch >= self.settings.max_epochs

    def checkpoint(self) -> dict[str, Any]:
        return {
            "weights": snapshot(self.model),
            "averaged": snapshot(self.averaged),
            "optimizer": self.trainer.optimizers[0].state_dict()["state"],
            "tracker": vars(self.tracker),
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.model.load_state_dict(checkpoint["weights"])
        self.averaged.load_state_dict(checkpoint["averaged"])
        self._optimizer_state = checkpoint["optimizer"]
        self.tracker = Tracker(**checkpoint["tracker"])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        optimizer = torch.optim.AdamW(
            self.model.parameters(), self.learning_rate, weight_decay=self.weight_decay, foreach=True
        )
        if self._optimizer_state is not None:
            optimizer.load_state_dict(optimizer.state_dict() | {"state": self._optimizer_state})
        return optimizer

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def on_train_start(self) -> None:
        if not self.tracker.metrics:
            self._finish_epoch(0.0, 0.0)

    def training_step(self, batch: tuple[Tensor, Tensor], batch_index: int) -> Tensor:
        nats = -self.model.log_prob(RankedTrees(*batch, self.model.isochronous)).sum()
        self._epoch_totals.append(torch.stack([nats.detach(), batch[1].sum().to(nats.dtype)]))
        # DDP averages over processes. Dividing by a constant weighs every leaf alike, whatever its batch.
        loss = (nats * self.trainer.world_size * self.data.num_batches + self.model.penalty()) / self.data.leaves
        if self.trainer.world_size > 1 or not nats.requires_grad:
            # A share may have no free entry of some kind, yet DDP waits for a gradient of every weight.
            loss = loss + 0 * sum(weight.sum() for weight in self.model.parameters())
        return loss

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Any, batch_index: int) -> None:
        steps = self.tracker.epoch * self.data.num_batches + batch_index
        decay = min(self.settings.averaging, steps / (steps + 9))
        for mean, weight in zip(self.averaged.parameters(), self.model.parameters(), strict=True):
            mean.lerp_(weight, 1 - decay)

    def on_train_epoch_end(self) -> None:
        totals, self._epoch_totals = torch.stack(self._epoch_totals).sum(0), []
        self._finish_epoch(*totals.tolist())

    def _finish_epoch(self, nats: float, leaves: float) -> None:
        trainer = self.trainer
        validation_loss = self.data.validation_loss(self.averaged, trainer.global_rank, trainer.world_size)
        if trainer.world_size > 1:
            shares = torch.tensor([nats, leaves, validation_loss], dtype=torch.float64, device=self.device)
            nats, leaves, validation_loss = trainer.strategy.reduce(shares, reduce_op="sum").tolist()
        if not (nats <= _DIVERGED * leaves and validation_loss <= _DIVERGED):  # Also catches NaN.
            raise TrainingError(
                f"the loss is huge or not finite in epoch {self.tracker.epoch + 1}, and the best model before that "
                f"is kept; lower the learning rate (optimizer.learning_rate, now {self.learning_rate:g}), "
                "or use trainer.precision=32-true"
            )
        self.tracker.record(nats / leaves if leaves else math.nan, validation_loss, self.averaged)
        self.tracker.end_grafting_if_stalled(self.patience)
        trainer.should_stop |= self.is_finished
        if trainer.is_global_zero:
            self.after_epoch()


class _Batches:
    """Asks the module for the epoch, which Lightning does not pass to a batch source."""

    def __init__(self, module: LikelihoodModule) -> None:
        self._module = module

    def __len__(self) -> int:
        return self._module.data.num_batches

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor]]:
        module, trainer = self._module, self._module.trainer
        grafter = module.grafter if module.tracker.is_grafting else None
        for trees in module.data.batches(module.tracker.epoch + 1, trainer.global_rank, trainer.world_size, grafter):
            yield trees.parents, trees.num_leaves
