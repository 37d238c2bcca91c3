"""`fit`: training from Python."""

from dataclasses import dataclass, field
from typing import Any

import torch

from fhmodels.devices import flat_copy
from fhmodels.errors import InputError, warn
from fhmodels.models.base import TreeModel
from fhmodels.models.record import record_of
from fhmodels.models.yardsticks import null_cautions, nulls_for
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.given import GivenTrees, phylograms_of
from fhmodels.training.cautions import ultrametric_cautions
from fhmodels.training.data import TrainingData
from fhmodels.training.hardware import is_accelerated
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.settings import Settings
from fhmodels.training.trainer import build_trainer, run

# Steps this small gain little from more threads, and stall whenever one of them waits for a core.
_MAX_ONE_THREAD_LEAVES = 512


@dataclass(frozen=True)
class FitResult:
    """Losses are in nats per leaf, on the validation trees unless named otherwise."""

    validation_loss: float
    null_losses: dict[str, float]
    best_epoch: int
    metrics: list[dict[str, float]] = field(repr=False)  # the rows of metrics.csv
    validation_ids: list[str] = field(repr=False)
    # For a model of lengths too. The losses above are then those of the shapes alone.
    validation_length_loss: float | None = None
    null_length_losses: dict[str, float] = field(default_factory=dict)
    # Of a trained model that training started from, by factor: "shape", and "length" unless that started afresh.
    start_losses: dict[str, float] = field(default_factory=dict)


def fit(
    model: TreeModel,
    trees: GivenTrees,
    *,
    seed: int = Settings.seed,
    validation_share: float = Settings.validation_share,
    validation_leaves: int = Settings.validation_leaves,
    batch_leaves: int | None = None,
    grafting: float | None = None,
    learning_rate: float | None = None,
    weight_decay: float | None = None,
    averaging: float = Settings.averaging,
    max_epochs: int = Settings.max_epochs,
    patience: int | None = None,
    trainer: dict[str, Any] | None = None,
    progress: bool = True,
) -> FitResult:
    """Train `model` in place by maximum likelihood, and leave it with its best weights.

    It keeps them after Ctrl-C or a `TrainingError` too. `None` picks a value that suits the model and the data.
    A model that is trained already is the start: the prior is centred on its weights, and it remembers both sets.
    A path, or anything else that `fh.read` takes, is read as the model's kind (`isochronous`), and otherwise with
    the defaults, not by a start's rules. For other options, give what `fh.read` gives.

    Args:
        seed: sets the validation split, the batches and the tie-breaking.
        validation_leaves: validation trees with fewer leaves in all are drawn several times, to reach this many.
        batch_leaves: leaves in one step, over all processes.
        grafting: share of branches swapped between training trees during a warm-up; 0 for no warm-up.
        averaging: decay of the running mean of the weights, which is what is validated and kept.
        patience: epochs without a better validation loss before training stops.
        trainer: arguments for Lightning's Trainer, such as {"accelerator": "cpu"}. Its loggers and callbacks get
            `train_loss` and `validation_loss` after each epoch.
    """
    if not isinstance(model, TreeModel):
        raise InputError(
            f"fit trains a model in place, but model is a {type(model).__name__}; "
            "give what fh.load gives for a path or name, or a new model"
        )
    settings = Settings(
        seed=seed,
        validation_share=validation_share,
        validation_leaves=validation_leaves,
        batch_leaves=batch_leaves,
        grafting=grafting,
        learning_rate=learning_rate,
        weight_decay=weight_decay,
        averaging=averaging,
        max_epochs=max_epochs,
        patience=patience,
        trainer=trainer or {},
    )
    trees = phylograms_of(trees, isochronous=model.isochronous)
    training = Training(model, trees, settings, progress=progress, is_start=bool(model.trained_on))
    training.run()
    return training.result()


class Training:
    """One model, its data and a trainer. The module trains a copy, and the model gets the best weights."""

    def __init__(
        self, model: TreeModel, trees: Phylograms, settings: Settings, *, progress: bool, is_start: bool = False
    ) -> None:
        if not any(weight.requires_grad for weight in model.parameters()):
            raise InputError(f"the {model.architecture} model has nothing to train; use it as it is")
        model.require_kind(trees.isochronous)
        self.model = model
        self.trainer = build_trainer(settings, progress=progress)
        self.data = TrainingData(trees, settings, model.view, accelerated=is_accelerated(self.trainer))
        start = flat_copy(model).eval() if is_start else None
        afresh = self.data.carry_over(model) if is_start else {}
        self._start_losses = {
            factor: self.data.validation_loss(start, factor=factor)
            for factor in model.factors
            if start and factor not in afresh
        }
        self.data.adapt(model)
        self.module = LikelihoodModule(model, self.data, settings, afresh if is_start else None)
        if self.trainer.is_global_zero:
            for message in ultrametric_cautions(model, trees) + null_cautions(f"the {model.architecture} model", model):
                warn(message)
            for factor, cause in afresh.items():
                warn(f"only the shapes start from the trained model, as {cause}; the {factor}s start afresh")
        self._record = record_of(trees.num_leaves, trees.nodes.fingerprints, trees.rules, model.trained_on)
        self._null_losses = {
            factor: {null.architecture: self.data.validation_loss(null, factor=factor) for null in nulls_for(model)}
            for factor in model.factors
        }

    def run(self) -> None:
        threads = torch.get_num_threads()
        try:
            if self.data.batch_leaves <= _MAX_ONE_THREAD_LEAVES:
                torch.set_num_threads(1)
            if not self.module.is_finished:
                run(self.trainer, self.module)
            elif self.trainer.is_global_zero:
                self.module.on_start()
                self.module.log_past_epochs(self.trainer.loggers)
                for logger in self.trainer.loggers:
                    logger.finalize("success")
        finally:
            torch.set_num_threads(threads)
            self.adopt_best_weights()

    def adopt_best_weights(self) -> None:
        if weights := self.module.books.best_weights():
            self.model.load_state_dict(weights)
            self.model.trained_on = self._record

    def result(self) -> FitResult:
        losses = self.module.books.best_losses()
        return FitResult(
            losses["shape"],
            self._null_losses["shape"],
            self.module.books.shape.best_epoch,
            self.module.books.metrics(),
            self.data.validation.ids,
            losses.get("length"),
            self._null_losses.get("length", {}),
            self._start_losses,
        )
