"""The Lightning module."""

import copy
import math
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from types import SimpleNamespace
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.loggers import Logger
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from fhmodels.errors import InputError, TrainingError
from fhmodels.models.base import TreeModel
from fhmodels.models.registry import is_built_in_class
from fhmodels.training.data import TrainingData, ValidationBatches
from fhmodels.training.grafting import Grafter, suits_grafting
from fhmodels.training.settings import Settings
from fhmodels.training.tracking import TrainingState

_MIN_EPOCHS = 5  # of the patience, and of fine-tuning
_MAX_FINE_TUNING_STEPS = 1000

Batch = SimpleNamespace  # It holds the `trees`, which Lightning would otherwise take apart to move or cast them.


@dataclass
class Epochs:
    """Lightning's source of batches. It calls `remaining` as each epoch begins, or resumes."""

    remaining: Callable[[], Iterator[Any]]
    length: int

    def __len__(self) -> int:
        return self.length

    def __iter__(self) -> Iterator[Any]:
        yield from self.remaining()


class CentredPrior:
    """A normal prior around the starting weights, in place of the model's usual prior around zero.

    It covers the biases too, which alone would overfit twenty trees. A factor that was reset keeps its usual prior.
    """

    def __init__(self, model: TreeModel, reset_factors: Collection[str]) -> None:
        self._model, self._reset_factors = model, reset_factors
        self._centre = self._weights().detach().clone()
        # A user's penalty may be anything, so it stays.
        self._has_custom_penalty = not is_built_in_class(
            next(base for base in type(model).__mro__ if "penalty" in vars(base))
        )

    def penalty(self) -> Tensor:
        weights = self._weights()
        self._centre = self._centre.to(weights)
        total = self._model.start_precision / 2 * (weights - self._centre).square().sum()
        if self._has_custom_penalty:
            return total + self._model.penalty()
        return total + sum(self._model.further_factors[name].penalty() for name in self._reset_factors)

    def _weights(self) -> Tensor:
        named = self._model.named_parameters()
        return torch.cat(
            [weight.flatten() for name, weight in named if self._model.factor_of(name) not in self._reset_factors]
        )


class LikelihoodModule(pl.LightningModule):
    """Minimises nats per leaf with AdamW, and validates a running mean of the weights after each epoch."""

    def __init__(
        self, model: TreeModel, data: TrainingData, settings: Settings, reset_factors: Collection[str] | None = None
    ) -> None:
        """For a trained model, `reset_factors` names the factors to train from scratch. Otherwise it is None."""
        super().__init__()
        self.model = copy.deepcopy(model).train()
        self.averaged = copy.deepcopy(model).requires_grad_(False).eval()
        self.copies = nn.ModuleList()  # of the model, if it is they that are validated
        self.data, self._all_data, self.settings = data, data.with_all_trees(), settings
        self.learning_rate = settings.learning_rate or model.default_learning_rate
        self._prior = None if reset_factors is None else CentredPrior(self.model, reset_factors)
        usual_decay = 0.0 if self._prior else model.default_weight_decay  # It would pull toward zero.
        self.weight_decay = usual_decay if settings.weight_decay is None else settings.weight_decay
        patience = settings.patience or max(_MIN_EPOCHS, math.ceil(model.default_patience_steps / data.num_batches))
        tuning = _fine_tuning_epochs(model, settings, data.num_batches) if self._prior else 0
        self.grafting = settings.grafting
        if self.grafting is None:
            self.grafting = model.default_grafting if suits_grafting(data.training) and not tuning else 0.0
        if self.grafting and tuning:
            raise InputError("grafting needs early stopping, which fine_tuning_epochs turns off; set one of them to 0")
        if self.grafting and model.isochronous:
            raise InputError("grafting needs the depths of leaves, which isochronous trees lack; set it to 0")
        if self.grafting and model.view != "ranked":
            raise InputError(f"grafting loses the lengths that the {model.architecture} model needs; set it to 0")
        self.grafter = Grafter(data.training.nodes, self.grafting) if self.grafting else None
        self.state = TrainingState(self.model, patience, tuning, is_grafting=bool(self.grafting))
        self._weights, self._means = list(self.model.parameters()), list(self.averaged.parameters())
        self.restored_optimizer_state: dict[str, Any] | None = None
        self.streams: dict[Any, Generator[Any, None, None]] = {}  # the batches, under the phase that they are for
        # Both are called in the first process only. The flag says that training is ending.
        self.on_start: Callable[[], None] = lambda: None
        self.on_resumable: Callable[[bool], None] = lambda is_last: None

    @property
    def is_finished(self) -> bool:
        return self.state.is_complete or self.state.epoch >= self.settings.max_epochs

    @property
    def _epoch_data(self) -> TrainingData:
        return self._all_data if self.state.uses_all_trees else self.data

    @property
    def _share(self) -> slice:
        """This process's trees of a batch."""
        return slice(self.trainer.global_rank, None, self.trainer.world_size)

    @cached_property
    def _validation_batches(self) -> ValidationBatches:
        return self.data.validation_batches(self.averaged, self._share)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        # In mixed precision, Lightning refuses to clip the gradients for a fused kernel.
        fused = self.device.type in ("cpu", "cuda") and "mixed" not in self.trainer.precision
        optimizer = torch.optim.AdamW(
            self._weights, self.learning_rate, weight_decay=self.weight_decay, fused=fused, foreach=not fused
        )
        if self.restored_optimizer_state is not None:
            optimizer.load_state_dict(optimizer.state_dict() | {"state": self.restored_optimizer_state})
        return optimizer

    def prepare_data(self) -> None:
        """Call `on_start`.

        This is the first hook after all processes have joined, and the last before the loggers open their files.
        """
        if self.trainer.is_global_zero:
            self.on_start()

    def train_dataloader(self) -> Epochs:
        return Epochs(self._remaining_batches, self.data.num_batches)

    def on_train_start(self) -> None:
        if not self.state.shape.metrics or self.state.steps_done >= self.trainer.num_training_batches:
            self._finish_epoch()
        self.log_past_epochs(self.trainer.loggers)
        # A callback that monitors a loss must find one, even if training stops before an epoch ends.
        self.trainer.callback_metrics.update({name: torch.tensor(loss) for name, loss in self.state.losses(-1).items()})

    def log_past_epochs(self, loggers: list[Logger]) -> None:
        for logger in loggers:
            for epoch in range(self.state.epoch + 1):
                logger.log_metrics(_known(self.state.losses(epoch)) | {"epoch": epoch}, step=epoch)
            logger.save()

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, dataloader_idx: int) -> Batch:
        return Batch(trees=batch.trees.to(device))

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        by_factor = torch.stack([-self.model.log_factor(factor, batch.trees).sum() for factor in self.model.factors])
        self.state.add_step(batch.trees.num_leaves.sum(), by_factor)
        nats = by_factor.sum()
        penalty = (self._prior or self.model).penalty()
        # DDP averages over processes. Dividing by a constant weighs every leaf alike, whatever its batch.
        loss = (nats * self.trainer.world_size * self.data.num_batches + penalty) / self._epoch_data.leaves
        if self.trainer.world_size > 1 or not nats.requires_grad:
            # A share may have no free entry of some kind, yet DDP waits for a gradient of every weight.
            loss = loss + 0 * sum(weight.sum() for weight in self.model.parameters())
        return loss

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_index: int) -> None:
        steps = self.state.epoch * self.data.num_batches + self.state.steps_done
        decay = min(self.settings.averaging, steps / (steps + 9))
        get_ema_multi_avg_fn(decay)(self._means, self._weights, None)
        self.state.steps_done += 1
        # Lightning also calls `on_train_epoch_end` for an epoch that was cut short, so the steps are counted here.
        if self.state.steps_done >= self.trainer.num_training_batches:
            self._finish_epoch()
            row = _known(self.state.losses(-1)) | dict.fromkeys(("epoch", "step"), float(self.state.epoch))
            self.log_dict(row, on_step=False, on_epoch=True, batch_size=1)

    def on_train_end(self) -> None:
        if self.state.steps_done:
            self.state.gather_steps(self._summed)
            if not self.state.epoch:
                # No epoch counts, but the caller should get more than the untrained model.
                self.state.record_interim(self._validate(), self.averaged)
        # A checkpoint holds no gradients, so with accumulation that of an earlier epoch must do.
        if self.trainer.is_global_zero and not (self.state.steps_done and self.trainer.accumulate_grad_batches > 1):
            self.on_resumable(True)

    def _remaining_batches(self) -> Iterator[Any]:
        state, length = self.state, int(self.trainer.num_training_batches)
        data, grafter = phase = self._epoch_data, self.grafter if state.shape.is_grafting else None
        if phase not in self.streams:
            step = state.epoch * data.num_batches + state.steps_done
            self.streams = {phase: data.batches(self.averaged, step, length, self._share, grafter)}
        return (Batch(trees=trees) for trees in islice(self.streams[phase], length - state.steps_done))

    def _finish_epoch(self) -> None:
        self.state.gather_steps(self._summed)
        validation_losses = self._validate()
        if self.state.has_diverged(validation_losses):
            raise TrainingError(
                f"the loss is huge or not finite in epoch {self.state.epoch + 1}, so an earlier model is kept; "
                f"lower the learning rate (optimizer.learning_rate, now {self.learning_rate:g}), "
                "or use trainer.precision=32-true"
            )
        self.state.close_epoch(validation_losses, self.averaged)
        if self.state.epoch == self.state.fine_tuning_epochs > 0:
            self._all_data.adapt(self.model)  # The nulls that the model carries must learn from the same trees.
        self.trainer.should_stop |= self.is_finished
        if self.trainer.is_global_zero:
            self.on_resumable(False)

    def _validate(self) -> list[float]:
        for mean, buffer in zip(self.averaged.buffers(), self.model.buffers(), strict=True):
            mean.copy_(buffer)
        nats = self.data.validation_nats(self.averaged, self._validation_batches)
        return self._summed([float(values.sum() / self.data.validation.num_leaves.sum()) for values in nats.values()])

    def _summed(self, values: list[float]) -> list[float]:
        """Add up the values of all processes."""
        if self.trainer.world_size == 1:
            return values
        shares = torch.tensor(values, dtype=torch.float64, device=self.device)
        return self.trainer.strategy.reduce(shares, reduce_op="sum").tolist()


def _fine_tuning_epochs(model: TreeModel, settings: Settings, num_batches: int) -> int:
    """Return the epochs of fine-tuning, or 0 for early stopping, which a patience or a warm-up asks for."""
    if settings.fine_tuning_epochs is not None or settings.patience or settings.grafting:
        return settings.fine_tuning_epochs or 0
    return max(_MIN_EPOCHS, min(model.default_fine_tuning_epochs, _MAX_FINE_TUNING_STEPS // num_batches))


def _known(losses: dict[str, float]) -> dict[str, float]:
    return {name: loss for name, loss in losses.items() if not math.isnan(loss)}
