"""The course of a training: its losses, its best weights, and when to stop."""

import math
from dataclasses import dataclass, field

from torch import Tensor, nn

# A smaller gain, in nats per leaf, is kept but does not buy more time.
_MIN_GAIN = 2e-4
# In multiples of the patience. Grafted trees do not overfit, but after this they gain only thousandths of a nat.
_GRAFTING_LENGTH = 3


@dataclass
class Tracker:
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

    def record(self, train_loss: float, validation_loss: float, model: nn.Module) -> None:
        is_best = validation_loss < self.best_loss
        is_gain = validation_loss < self._loss(self.last_gain_epoch) - _MIN_GAIN
        weights = snapshot(model) if is_best else self.best_weights
        losses = {"train_loss": train_loss, "validation_loss": validation_loss}
        self.metrics.append(
            {"epoch": len(self.metrics), **losses, "grafted": int(self.is_grafting and bool(self.metrics))}
        )
        if is_best:
            self.best_weights, self.best_epoch = weights, self.epoch
        if is_gain:
            self.last_gain_epoch = self.epoch

    def has_stalled(self, patience: int) -> bool:
        return not self.is_grafting and self.epoch - self.last_gain_epoch >= patience

    def end_grafting_if_due(self, patience: int) -> None:
        """End the warm-up once it has had its time. The trees themselves then get their full patience."""
        if self.is_grafting and self.epoch >= _GRAFTING_LENGTH * patience:
            self.is_grafting, self.last_gain_epoch = False, self.epoch

    def _loss(self, epoch: int) -> float:
        return self.metrics[epoch]["validation_loss"] if self.metrics else math.inf


def snapshot(model: nn.Module) -> dict[str, Tensor]:
    return {name: tensor.detach().cpu().clone() for name, tensor in model.state_dict().items()}
