"""The Lightning module."""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from fhmodels.errors import InputError, TrainingError, whole_number
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import levelled_shapes
from fhmodels.training.batches import Batch, Batches, prefetched
from fhmodels.training.data import TrainingData
from fhmodels.training.grafting import Grafter, suits_grafting
from fhmodels.training.settings import Settings
from fhmodels.training.tracking import Tracker, snapshot

_DIVERGED = 1e6  # nats per leaf
_MIN_PATIENCE_EPOCHS = 5


class LikelihoodModule(pl.LightningModule):
    """Minimises nats per leaf with AdamW, and validates a running mean of the weights after each epoch.

    No step uses a global random state, so `checkpoint()` between two steps is all that an exact resume needs.
    """

    def __init__(self, model: TreeModel, data: TrainingData, settings: Settings) -> None:
        super().__init__()
        self.model = copy.deepcopy(model).train()
        self.averaged = copy.deepcopy(model).requires_grad_(False).eval()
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
        self.steps_done = 0  # of the epoch under way
        # Both are called in the first process only. The flag says that training is ending.
        self.on_start: Callable[[], None] = lambda: None
        self.on_resumable: Callable[[bool], None] = lambda is_last: None
        self._interim: dict[str, Tracker] = {}  # after a stop inside the first epoch
        self._optimizer_state: dict[str, Any] | None = None
        self._step_totals: list[Tensor] = []  # each step's leaves, and its nats by factor
        self._epoch_totals = [0.0] * (1 + len(self.trackers))  # of earlier steps, over all processes

    @property
    def tracker(self) -> Tracker:
        return self.trackers["shape"]

    @property
    def has_stalled(self) -> bool:
        return all(tracker.has_stalled(self.patience) for tracker in self.trackers.values())

    @property
    def is_finished(self) -> bool:
        return self.has_stalled or self.tracker.epoch >= self.settings.max_epochs

    def best_losses(self) -> dict[str, float]:
        return {factor: tracker.best_loss for factor, tracker in (self._interim or self.trackers).items()}

    def has_improved(self) -> bool:
        return any(tracker.best_epoch for tracker in (self._interim or self.trackers).values())

    def best_weights(self) -> dict[str, Tensor]:
        trackers = self._interim or self.trackers
        return {name: trackers[self.model.factor_of(name)].best_weights[name] for name in self.tracker.best_weights}

    def metrics(self) -> list[dict[str, float]]:
        """A row an epoch. A factor beyond the shape adds two columns, such as `validation_length_loss`."""
        return [row | self._losses(epoch) for epoch, row in enumerate(self.tracker.metrics)]

    def checkpoint(self) -> dict[str, Any]:
        return {
            "weights": snapshot(self.model),
            "averaged": snapshot(self.averaged),
            "optimizer": self.trainer.optimizers[0].state_dict()["state"],
            "tracker": vars(self.tracker),
            **{f"{factor}_tracker": vars(self.trackers[factor]) for factor in self.model.factors[1:]},
            "steps_done": self.steps_done,
            "epoch_totals": self._epoch_totals,
        }

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Whatever does not fit fails here, before training or any file sees it."""
        for factor in self.model.factors:
            self.trackers[factor] = _fitting_tracker(
                checkpoint["tracker" if factor == "shape" else f"{factor}_tracker"]
            )
        self.model.load_state_dict(self.best_weights())
        self.model.load_state_dict(checkpoint["weights"])
        self.averaged.load_state_dict(checkpoint["averaged"])
        weights = list(self.model.parameters())
        self._optimizer_state = {
            index: _fitting_state(state, weights[index]) for index, state in checkpoint["optimizer"].items()
        }
        self.steps_done = whole_number("steps_done", checkpoint.get("steps_done", 0), 0, self.data.num_batches)
        totals = checkpoint.get("epoch_totals", self._epoch_totals)
        self._epoch_totals = [float(total) for total, _ in zip(totals, self._epoch_totals, strict=True)]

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

    def prepare_data(self) -> None:
        """The first hook after all processes have joined, and the last before the loggers open their files."""
        if self.trainer.is_global_zero:
            self.on_start()

    def train_dataloader(self) -> Batches:
        return Batches(self._remaining_batches, self.data.num_batches)

    def on_train_start(self) -> None:
        if not self.tracker.metrics or self.steps_done >= self.trainer.num_training_batches:
            self._finish_epoch()
        self.log_past_epochs(self.trainer.loggers)
        # A callback that monitors a loss must find one, even if training stops before an epoch ends.
        self.trainer.callback_metrics.update({name: torch.tensor(loss) for name, loss in self._losses(-1).items()})

    def log_past_epochs(self, loggers: list[Logger]) -> None:
        for logger in loggers:
            for epoch in range(self.tracker.epoch + 1):
                losses = {name: loss for name, loss in self._losses(epoch).items() if not math.isnan(loss)}
                logger.log_metrics(losses | {"epoch": epoch}, step=epoch)
            logger.save()

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return Batch(batch.trees.to(device))

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        by_factor = torch.stack([-self.model.log_factor(factor, batch.trees).sum() for factor in self.trackers])
        leaves = batch.trees.num_leaves.sum(0, keepdim=True).to(by_factor.dtype)
        self._step_totals.append(torch.cat([leaves, by_factor.detach()]))
        nats = by_factor.sum()
        # DDP averages over processes. Dividing by a constant weighs every leaf alike, whatever its batch.
        loss = (nats * self.trainer.world_size * self.data.num_batches + self.model.penalty()) / self.data.leaves
        if self.trainer.world_size > 1 or not nats.requires_grad:
            # A share may have no free entry of some kind, yet DDP waits for a gradient of every weight.
            loss = loss + 0 * sum(weight.sum() for weight in self.model.parameters())
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_index: int) -> None:
        steps = self.tracker.epoch * self.data.num_batches + self.steps_done
        decay = min(self.settings.averaging, steps / (steps + 9))
        get_ema_multi_avg_fn(decay)(self._means, self._weights, None)
        self.steps_done += 1
        # Lightning also calls `on_train_epoch_end` for an epoch that was cut short, so the steps are counted here.
        if self.steps_done >= self.trainer.num_training_batches:
            self._finish_epoch()
            row = self._losses(-1) | dict.fromkeys(("epoch", "step"), float(self.tracker.epoch))
            self.log_dict(row, on_step=False, on_epoch=True, batch_size=1)

    def on_train_end(self) -> None:
        if self.steps_done:
            self._epoch_totals = self._gather_totals()
            if not self.tracker.epoch:
                # No epoch counts, but the caller should get more than the untrained model.
                self._interim = copy.deepcopy(self.trackers)
                for tracker, loss in zip(self._interim.values(), self._validate(), strict=True):
                    tracker.record(math.nan, loss, self.averaged)
        # A checkpoint holds no gradients, so with accumulation that of an earlier epoch must do.
        if self.trainer.is_global_zero and not (self.steps_done and self.trainer.accumulate_grad_batches > 1):
            self.on_resumable(True)

    def _remaining_batches(self) -> Iterator[Any]:
        trainer = self.trainer
        grafter = self.grafter if self.tracker.is_grafting else None
        steps = slice(self.steps_done, int(trainer.num_training_batches))
        batches = self.data.batches(self.tracker.epoch + 1, trainer.global_rank, trainer.world_size, grafter, steps)
        return prefetched(batches, self.data.drawn_together + 1) if self.data.prefetches else batches

    def _losses(self, epoch: int) -> dict[str, float]:
        return {
            f"{part}_loss" if factor == "shape" else f"{part}_{factor}_loss": tracker.metrics[epoch][f"{part}_loss"]
            for factor, tracker in self.trackers.items()
            for part in ("train", "validation")
        }

    def _finish_epoch(self) -> None:
        (leaves, *nats), validation_losses = self._gather_totals(), self._validate()
        if not (abs(sum(nats)) <= _DIVERGED * leaves and abs(sum(validation_losses)) <= _DIVERGED):  # Or NaN.
            raise TrainingError(
                f"the loss is huge or not finite in epoch {self.tracker.epoch + 1}, and the best model before that "
                f"is kept; lower the learning rate (optimizer.learning_rate, now {self.learning_rate:g}), "
                "or use trainer.precision=32-true"
            )
        for tracker, total, validation_loss in zip(self.trackers.values(), nats, validation_losses, strict=True):
            tracker.record(total / leaves if leaves else math.nan, validation_loss, self.averaged)
            tracker.end_grafting_if_due(self.patience)
        self.steps_done, self._epoch_totals = 0, [0.0] * len(self._epoch_totals)
        self.trainer.should_stop |= self.is_finished
        if self.trainer.is_global_zero:
            self.on_resumable(False)

    def _gather_totals(self) -> list[float]:
        if not self._step_totals:
            return self._epoch_totals
        # In float64, the sum hardly depends on where the epoch was interrupted.
        own, self._step_totals = torch.stack(self._step_totals).cpu().double().sum(0).tolist(), []
        return [earlier + later for earlier, later in zip(self._epoch_totals, self._summed(own), strict=True)]

    def _validate(self) -> list[float]:
        for mean, buffer in zip(self.averaged.buffers(), self.model.buffers(), strict=True):
            mean.copy_(buffer)
        share = (self.trainer.global_rank, self.trainer.world_size)
        return self._summed([self.data.validation_loss(self.averaged, *share, factor) for factor in self.trackers])

    def _summed(self, values: list[float]) -> list[float]:
        """Over all processes."""
        if self.trainer.world_size == 1:
            return values
        shares = torch.tensor(values, dtype=torch.float64, device=self.device)
        return self.trainer.strategy.reduce(shares, reduce_op="sum").tolist()


def _fitting_tracker(stored: dict[str, Any]) -> Tracker:
    tracker = Tracker(**stored)
    columns = {"epoch": int, "train_loss": float, "validation_loss": float, "grafted": int}
    tracker.metrics = [{name: kind(row[name]) for name, kind in columns.items()} for row in tracker.metrics]
    for epoch in (tracker.best_epoch, tracker.last_gain_epoch):
        whole_number("epoch", epoch, 0, tracker.epoch)
    return tracker


def _fitting_state(state: dict[str, Tensor], weight: Tensor) -> dict[str, Tensor]:
    """AdamW's state for a weight. The fused kernel trusts its size and layout, so a damaged one must fail here."""
    moments = {name: state[name].reshape(weight.shape).contiguous() for name in ("exp_avg", "exp_avg_sq")}
    return moments | {"step": state["step"].reshape(())}
