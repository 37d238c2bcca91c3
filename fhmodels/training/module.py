"""The Lightning module."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from fhmodels.errors import InputError, TrainingError
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import levelled_shapes
from fhmodels.training.data import TrainingData
from fhmodels.training.grafting import Grafter, suits_grafting
from fhmodels.training.settings import Settings
from fhmodels.training.tracking import Tracker, snapshot

_DIVERGED = 1e6  # nats per leaf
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
        self.patience = settings.patience or max(
            _MIN_PATIENCE_EPOCHS, math.ceil(model.default_patience_steps / data.num_batches)
        )
        self.grafting = settings.grafting
        if self.grafting is None:
            self.grafting = model.default_grafting if suits_grafting(data.training) else 0.0
        if self.grafting and model.isochronous:
            raise InputError("grafting needs the depths of leaves, which isochronous trees lack; set it to 0")
        if self.grafting and model.view != "ranked":
            raise InputError(f"grafting loses the lengths that the {model.architecture} model needs; set it to 0")
        self.grafter = Grafter(levelled_shapes(data.training), self.grafting) if self.grafting else None
        # Factors share no weights, so each keeps those of its own best epoch.
        self.trackers = {factor: Tracker(is_grafting=bool(self.grafting)) for factor in model.factors}
        self.after_epoch: Callable[[], None] = lambda: None  # called in the first process only
        self._optimizer_state: dict[str, Any] | None = None
        self._epoch_totals: list[Tensor] = []  # each step's leaves, and its nats by factor

    @property
    def tracker(self) -> Tracker:
        return self.trackers["shape"]

    @property
    def has_stalled(self) -> bool:
        return all(tracker.has_stalled(self.patience) for tracker in self.trackers.values())

    @property
    def is_finished(self) -> bool:
        return self.has_stalled or self.tracker.epoch >= self.settings.max_epochs

    def best_weights(self) -> dict[str, Tensor]:
        return {
            name: self.trackers[self.model.factor_of(name)].best_weights[name] for name in self.tracker.best_weights
        }

    def metrics(self) -> list[dict[str, float]]:
        """A row an epoch. A factor beyond the shape adds two columns, such as `validation_length_loss`."""
        rows = [dict(row) for row in self.tracker.metrics]
        for factor in self.model.factors[1:]:
            for row, own in zip(rows, self.trackers[factor].metrics, strict=False):
                row |= {f"{part}_{factor}_loss": own[f"{part}_loss"] for part in ("train", "validation")}
        return rows

    def checkpoint(self) -> dict[str, Any]:
        return {
            "weights": snapshot(self.model),
            "averaged": snapshot(self.averaged),
            "optimizer": self.trainer.optimizers[0].state_dict()["state"],
            "tracker": vars(self.tracker),
            **{f"{factor}_tracker": vars(self.trackers[factor]) for factor in self.model.factors[1:]},
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        self.model.load_state_dict(checkpoint["weights"])
        self.averaged.load_state_dict(checkpoint["averaged"])
        self._optimizer_state = checkpoint["optimizer"]
        for factor in self.model.factors:
            self.trackers[factor] = Tracker(**checkpoint["tracker" if factor == "shape" else f"{factor}_tracker"])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        self._weights, self._means = list(self.model.parameters()), list(self.averaged.parameters())
        # With a gradient scaler, the fused kernel would unscale only after the clipping.
        fused = self.device.type in ("cpu", "cuda") and self.trainer.precision != "16-mixed"
        optimizer = torch.optim.AdamW(
            self._weights, self.learning_rate, weight_decay=self.weight_decay, fused=fused, foreach=not fused
        )
        if self._optimizer_state is not None:
            optimizer.load_state_dict(optimizer.state_dict() | {"state": self._optimizer_state})
        return optimizer

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: float | None = None, gradient_clip_algorithm: str | None = None
    ) -> None:
        """Lightning's own refuses a fused optimiser in mixed precision, and takes the norm tensor by tensor."""
        gradients = [weight.grad for weight in self._weights if weight.grad is not None]
        if not (gradient_clip_val and gradient_clip_val > 0 and gradients):
            return
        if gradient_clip_algorithm == "value":
            nn.utils.clip_grad_value_(self._weights, gradient_clip_val)
        else:
            norm = torch.cat([gradient.flatten() for gradient in gradients]).norm()
            nn.utils.clip_grads_with_norm_(self._weights, gradient_clip_val, norm)

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def on_train_start(self) -> None:
        if not self.tracker.metrics:
            self._finish_epoch(0.0, *[0.0] * len(self.trackers))

    def transfer_batch_to_device(self, batch: "_Batch", device: torch.device, dataloader_idx: int) -> "_Batch":
        return _Batch(batch.trees.to(device))

    def training_step(self, batch: "_Batch", batch_index: int) -> Tensor:
        by_factor = torch.stack([-self.model.log_factor(factor, batch.trees).sum() for factor in self.trackers])
        leaves = batch.trees.num_leaves.sum(0, keepdim=True).to(by_factor.dtype)
        self._epoch_totals.append(torch.cat([leaves, by_factor.detach()]))
        nats = by_factor.sum()
        # DDP averages over processes. Dividing by a constant weighs every leaf alike, whatever its batch.
        loss = (nats * self.trainer.world_size * self.data.num_batches + self.model.penalty()) / self.data.leaves
        if self.trainer.world_size > 1 or not nats.requires_grad:
            # A share may have no free entry of some kind, yet DDP waits for a gradient of every weight.
            loss = loss + 0 * sum(weight.sum() for weight in self.model.parameters())
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_index: int) -> None:
        steps = self.tracker.epoch * self.data.num_batches + batch_index
        decay = min(self.settings.averaging, steps / (steps + 9))
        get_ema_multi_avg_fn(decay)(self._means, self._weights, None)

    def on_train_epoch_end(self) -> None:
        totals, self._epoch_totals = torch.stack(self._epoch_totals).sum(0), []
        self._finish_epoch(*totals.tolist())

    def _finish_epoch(self, leaves: float, *nats: float) -> None:
        trainer = self.trainer
        share = (trainer.global_rank, trainer.world_size)
        totals = [leaves, *nats, *(self.data.validation_loss(self.averaged, *share, name) for name in self.trackers)]
        if trainer.world_size > 1:
            shares = torch.tensor(totals, dtype=torch.float64, device=self.device)
            totals = trainer.strategy.reduce(shares, reduce_op="sum").tolist()
        leaves, summed, validation_losses = totals[0], totals[1 : 1 + len(nats)], totals[1 + len(nats) :]
        if not (abs(sum(summed)) <= _DIVERGED * leaves and abs(sum(validation_losses)) <= _DIVERGED):  # Or NaN.
            raise TrainingError(
                f"the loss is huge or not finite in epoch {self.tracker.epoch + 1}, and the best model before that "
                f"is kept; lower the learning rate (optimizer.learning_rate, now {self.learning_rate:g}), "
                "or use trainer.precision=32-true"
            )
        for tracker, total, validation_loss in zip(self.trackers.values(), summed, validation_losses, strict=True):
            tracker.record(total / leaves if leaves else math.nan, validation_loss, self.averaged)
        self.tracker.end_grafting_if_stalled(self.patience)
        trainer.should_stop |= self.is_finished
        if trainer.is_global_zero:
            self.after_epoch()


class _Batch:
    """Keeps Lightning from taking a batch of trees apart to move or cast it."""

    def __init__(self, trees: Any) -> None:
        self.trees = trees


class _Batches:
    """Asks the module for the epoch, which Lightning does not pass to a batch source."""

    def __init__(self, module: LikelihoodModule) -> None:
        self._module = module

    def __len__(self) -> int:
        return self._module.data.num_batches

    def __iter__(self) -> Iterator[_Batch]:
        module, trainer = self._module, self._module.trainer
        grafter = module.grafter if module.tracker.is_grafting else None
        for trees in module.data.batches(module.tracker.epoch + 1, trainer.global_rank, trainer.world_size, grafter):
            yield _Batch(trees)
