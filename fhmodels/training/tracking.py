"""The course of a training: its losses, its best weights, and when to stop."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor, nn

from fhmodels.models.base import TreeModel
from fhmodels.training.results import loss_column

# A smaller gain, in nats per leaf, is kept but does not buy more time.
_MIN_GAIN = 2e-4
# In multiples of the patience. Grafted trees do not overfit, but after this they gain only thousandths of a nat.
_GRAFTING_LENGTH = 3
_DIVERGED = 1e6  # nats per leaf


@dataclass
class Tracker:
    """The epochs of one factor of a model. Its fields are stored in checkpoints under their names."""

    metrics: list[dict[str, float]] = field(default_factory=list)  # a row an epoch; epoch 0 is before training
    best_weights: dict[str, Tensor] = field(default_factory=dict)
    best_epoch: int = 0
    last_gain_epoch: int = 0
    is_grafting: bool = False  # whether the next epoch still belongs to the warm-up on grafted trees

    @property
    def epoch(self) -> int:
        """The last finished epoch."""
        return len(self.metrics) - 1

    @property
    def best_loss(self) -> float:
        return self._loss(self.best_epoch)

    def record(self, train_loss: float, validation_loss: float, model: nn.Module, *, keep: bool = False) -> None:
        """Add an epoch. With `keep`, keep its weights whatever the loss; `best_epoch` is then the last with a loss."""
        is_best = keep or validation_loss < self.best_loss
        is_gain = validation_loss < self._loss(self.last_gain_epoch) - _MIN_GAIN
        weights = snapshot(model) if is_best else self.best_weights
        self.metrics.append(
            {
                "epoch": len(self.metrics),
                "train_loss": train_loss,
                "validation_loss": validation_loss,
                "grafted": int(self.is_grafting and bool(self.metrics)),
            }
        )
        if is_best:
            self.best_weights, self.best_epoch = weights, self.best_epoch if math.isnan(validation_loss) else self.epoch
        if is_gain:
            self.last_gain_epoch = self.epoch

    def has_stalled(self, patience: int) -> bool:
        return not self.is_grafting and self.epoch - self.last_gain_epoch >= patience

    def _loss(self, epoch: int) -> float:
        return self.metrics[epoch]["validation_loss"] if self.metrics else math.inf


class TrainingState:
    """A tracker for each factor of a model, and the totals of the current epoch.

    Factors share no weights, so with early stopping each factor keeps the weights of its best epoch. Fine-tuning keeps
    the last weights. After `fine_tuning_epochs` it trains on the validation trees too, and has no validation loss.
    """

    def __init__(self, model: TreeModel, patience: int, fine_tuning_epochs: int, *, is_grafting: bool) -> None:
        self.trackers = {factor: Tracker(is_grafting=is_grafting) for factor in model.factors}
        self.patience, self.fine_tuning_epochs = patience, fine_tuning_epochs
        self.final_share = 0.5  # epochs on all trees, for each epoch before them
        self.steps_done = 0  # of the epoch under way
        self.epoch_totals = [0.0] * (1 + len(self.trackers))  # leaves, then nats by factor, over all processes
        self._step_totals: list[Tensor] = []  # the same for each later step of this process, still on its device
        self._interim: dict[str, Tracker] = {}  # after a stop inside the first epoch
        self._factor_of = model.factor_of

    @property
    def shape(self) -> Tracker:
        """The tracker of the factor that every model has."""
        return self.trackers["shape"]

    @property
    def epoch(self) -> int:
        """The last finished epoch."""
        return self.shape.epoch

    @property
    def uses_all_trees(self) -> bool:
        """Whether the epoch under way trains on the validation trees too."""
        return 0 < self.fine_tuning_epochs <= self.epoch

    @property
    def is_complete(self) -> bool:
        if self.fine_tuning_epochs:
            return self.epoch >= (1 + self.final_share) * self.fine_tuning_epochs
        return all(tracker.has_stalled(self.patience) for tracker in self.trackers.values())

    def best_losses(self) -> dict[str, float]:
        return {factor: tracker.best_loss for factor, tracker in (self._interim or self.trackers).items()}

    def best_weights(self) -> dict[str, Tensor]:
        trackers = self._interim or self.trackers
        return {name: trackers[self._factor_of(name)].best_weights[name] for name in self.shape.best_weights}

    def losses(self, epoch: int) -> dict[str, float]:
        """Return an epoch's training and validation losses, by their column names, such as `validation_length_loss`."""
        return {
            loss_column(part, factor): tracker.metrics[epoch][f"{part}_loss"]
            for factor, tracker in self.trackers.items()
            for part in ("train", "validation")
        }

    def metrics(self) -> list[dict[str, float]]:
        """Return a row for each epoch."""
        return [row | self.losses(epoch) for epoch, row in enumerate(self.shape.metrics)]

    def add_step(self, leaves: Tensor, nats_by_factor: Tensor) -> None:
        self._step_totals.append(torch.cat([leaves.to(nats_by_factor.dtype).view(1), nats_by_factor.detach()]))

    def gather_steps(self, over_processes: Callable[[list[float]], list[float]]) -> None:
        """Bring `epoch_totals` up to date. All processes must call this together."""
        if self._step_totals:
            # In float64, the sum hardly depends on where the epoch was interrupted.
            totals, self._step_totals = torch.stack(self._step_totals).cpu().double().sum(0).tolist(), []
            self.epoch_totals = [old + new for old, new in zip(self.epoch_totals, over_processes(totals), strict=True)]

    def has_diverged(self, validation_losses: list[float]) -> bool:
        leaves, *nats = self.epoch_totals
        return not (abs(sum(nats)) <= _DIVERGED * leaves and abs(sum(validation_losses)) <= _DIVERGED)  # Or NaN.

    def close_epoch(self, validation_losses: list[float], model: nn.Module) -> None:
        leaves, *nats = self.epoch_totals
        losses = [math.nan] * len(nats) if self.uses_all_trees else validation_losses
        for tracker, total, loss in zip(self.trackers.values(), nats, losses, strict=True):
            tracker.record(total / leaves if leaves else math.nan, loss, model, keep=self.fine_tuning_epochs > 0)
            if tracker.is_grafting and tracker.epoch >= _GRAFTING_LENGTH * self.patience:
                # The warm-up has had its time, and the trees themselves now get their full patience.
                tracker.is_grafting, tracker.last_gain_epoch = False, tracker.epoch
        self.steps_done, self.epoch_totals = 0, [0.0] * len(self.epoch_totals)

    def record_interim(self, validation_losses: list[float], model: nn.Module) -> None:
        """Let `model` compete for the best weights, without counting an epoch."""
        self._interim = copy.deepcopy(self.trackers)
        for tracker, loss in zip(self._interim.values(), validation_losses, strict=True):
            tracker.record(math.nan, loss, model, keep=self.fine_tuning_epochs > 0 and math.isfinite(loss))


def snapshot(model: nn.Module) -> dict[str, Tensor]:
    return {name: tensor.detach().cpu().clone() for name, tensor in model.state_dict().items()}
