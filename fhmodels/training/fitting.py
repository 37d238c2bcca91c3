"""`fit`: training from Python."""

import warnings
from typing import Any

import numpy as np

from fhmodels.devices import flat_copy, limited_threads
from fhmodels.errors import InputError, option, warn, worded
from fhmodels.evaluation.scoring.leads import lead_over, log_likelihoods
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.subjects import find_subjects
from fhmodels.models.base import TreeModel
from fhmodels.models.baselines import nulls_for
from fhmodels.models.record import record_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.units import is_ultrametric
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.training.data import TrainingData
from fhmodels.training.hardware import is_accelerated, num_workers
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.results import FitResult, ValidationWarning, losses_by_factor, verdicts
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import Split, split_by
from fhmodels.training.tracking import snapshot
from fhmodels.training.trainer import build_trainer, run

# Steps this small gain little from more threads, and stall whenever one of them waits for a core.
_MAX_ONE_THREAD_LEAVES = 512


def fit(
    model: TreeModel,
    trees: TreesLike,
    *,
    seed: int = Settings.seed,
    blocks: Any = None,
    validation_share: float = Settings.validation_share,
    validation_leaves: int = Settings.validation_leaves,
    batch_leaves: int | None = None,
    grafting: float | None = None,
    learning_rate: float | None = None,
    weight_decay: float | None = None,
    averaging: float = Settings.averaging,
    max_epochs: int = Settings.max_epochs,
    patience: int | None = None,
    fine_tuning_epochs: int | None = None,
    trainer: dict[str, Any] | None = None,
    progress: bool = True,
    workers: int | None = None,
) -> FitResult:
    """Train a model in place by maximum likelihood.

    Some trees are held out for validation. An untrained model stops early, and keeps the weights with the best
    validation loss, even after Ctrl-C or a `TrainingError`. A trained model is fine-tuned instead: a prior holds its
    weights near their starting values, the last epochs train on all the trees, and the last weights are kept.

    Where the default is None, a value is chosen to suit the model and the trees.

    Args:
        model: the model to train. It must be an object, not a path or a name.
        trees: `Phylograms`, a batch of trees, or anything that `fh.read` takes. Files are read with the default
            options, except that `isochronous` follows the model. For other options, call `fh.read` yourself, perhaps
            with `**model.trained_on.rules`.
        seed: the random seed for the validation split, the batches and the breaking of ties.
        blocks: each tree's subject, as in `fh.crossvalidate`. Whole subjects are held out, unless they are too few.
            The default is a label such as `subject_id`, `donor` or `mouse`, and "none" turns that off.
        validation_share: the share of the trees to hold out, from one tree to 2,000, as nearly as the subjects allow.
        validation_leaves: if the validation trees have fewer leaves than this in all, their ties are broken several
            times, which steadies the validation loss.
        batch_leaves: the number of leaves in one step, over all processes. The default is from 512 to 8,192 by the size
            of the set, and up to four times that on a GPU.
        grafting: the share of branches that are swapped between training trees during a warm-up, or 0 for no warm-up.
            By default only `HistoryModel` has one, on small sets with many ties.
        learning_rate: the learning rate of AdamW. The default is the model's `default_learning_rate`, usually 0.01.
        weight_decay: the weight decay of AdamW. The default is the model's `default_weight_decay`, or 0 in fine-tuning.
        averaging: the decay of the running mean of the weights, which is what is validated and kept. 0 turns it off.
        max_epochs: the most epochs to train for.
        patience: the number of epochs without a better validation loss after which training stops. For a trained model,
            giving this or `grafting` chooses early stopping instead of fine-tuning.
        fine_tuning_epochs: for a trained model, the number of epochs that hold out the validation trees. Half as many
            epochs on all the trees follow. 0 chooses early stopping.
        trainer: arguments for Lightning's `Trainer`, such as `{"accelerator": "cpu"}`. Its loggers and callbacks get
            `train_loss` and `validation_loss` after each epoch.
        progress: whether to show a progress bar on a terminal or in a notebook.
        workers: how many processes prepare batches ahead, or 0 to prepare them between the steps. The trained weights
            are the same for any number. The default is 0 on a CPU, and up to 4 for a GPU on Linux.

    Returns:
        A `FitResult` with the validation losses of the model and of the null models.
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
        fine_tuning_epochs=fine_tuning_epochs,
        trainer=trainer or {},
        workers=workers,
    )
    trees = phylograms_of(trees, isochronous=model.isochronous)
    split = split_by(find_subjects(trees, blocks), settings)
    weights, record = snapshot(model), model.trained_on
    try:
        training = Training(model, trees, settings, split, is_trained=bool(record))
        training.run(progress=progress)
    except BaseException:
        if model.trained_on is record:  # No trained weights were kept, but the model was adapted to the trees.
            model.load_state_dict(weights)
        raise
    return training.conclude() if training.trainer.is_global_zero else training.result()


def warn_about_validation(message: str) -> None:
    warnings.warn(message, ValidationWarning, stacklevel=4)


class Training:
    """One model, its data and a trainer. The module trains a copy, and the model gets the weights that are kept."""

    def __init__(
        self,
        model: TreeModel,
        trees: Phylograms,
        settings: Settings,
        split: Split,
        *,
        is_trained: bool = False,
        whole_set: Phylograms | None = None,
    ) -> None:
        if not any(weight.requires_grad for weight in model.parameters()):
            raise InputError(f"the {model.architecture} model has nothing to train; use it as it is")
        model.require_kind(trees.isochronous)
        self.model, self.split = model, split
        self.trainer = build_trainer(settings)
        accelerated, workers = is_accelerated(self.trainer), num_workers(self.trainer, settings.workers)
        self.data = data = TrainingData(
            trees,
            settings,
            model.view,
            accelerated=accelerated,
            whole_set=whole_set,
            workers=workers,
            held_out=split.held_out,
        )
        self._starting_model = starting_model = flat_copy(model).eval() if is_trained else None
        reset_factors = data.carry_over(model) if is_trained else {}
        self.data.adapt(model)
        self.module = LikelihoodModule(model, self.data, settings, reset_factors if is_trained else None)
        self._seen = seen_in_training(starting_model, trees) if starting_model else 0
        if self.trainer.is_global_zero:
            if not trees.isochronous and is_ultrametric(trees):
                warn(
                    f"these trees are ultrametric (all tips at one depth), but the {model.architecture} model's "
                    "sampled trees will not be; train a ranked model such as neighbor, and read them with "
                    + option("isochronous", True)
                    + worded(", and give that to the model too", "")
                )
            for factor, cause in reset_factors.items():
                warn(f"only the shapes are fine-tuned, and the {factor}s are trained from scratch, as {cause}")
            if self._seen:
                warn_about_validation(
                    f"{self._seen:,} of these trees match training trees of the starting model, so the validation "
                    "losses look too good; to avoid that, start from a model that has not seen them"
                )
        self._first_weights = snapshot(model)
        self._record = record_of(trees.nodes, trees.rules, model.trained_on)
        batches = data.validation_batches(model)
        self._null_losses = {null.architecture: data.validation_losses(null, batches) for null in nulls_for(model)}
        kept = {factor: parts for factor, parts in batches.items() if factor not in reset_factors}
        self._start_losses = data.validation_losses(starting_model, kept) if starting_model else {}

    def run(self, *, progress: bool = True) -> None:
        try:
            if not self.module.is_finished:
                with limited_threads(1 if self.data.batch_leaves <= _MAX_ONE_THREAD_LEAVES else None):
                    run(self.trainer, self.module, progress=progress)
            elif self.trainer.is_global_zero:
                self.module.on_start()
                self.module.log_past_epochs(self.trainer.loggers)
                for logger in self.trainer.loggers:
                    logger.finalize("success")
        finally:
            self.adopt_best_weights()

    def adopt_best_weights(self) -> None:
        if weights := self.module.state.best_weights():
            self.model.load_state_dict(weights)
            self.model.trained_on = self._record

    def result(self) -> FitResult:
        state = self.module.state
        losses, kept = state.best_losses(), state.best_weights()
        nulls = {factor: {name: null[factor] for name, null in self._null_losses.items()} for factor in losses}
        names = (name for name, _ in self.model.named_parameters())
        changed = {self.model.factor_of(name) for name in names if not kept[name].equal(self._first_weights[name])}
        return FitResult(
            losses["shape"],
            nulls["shape"],
            state.shape.best_epoch,
            state.metrics(),
            self.data.validation.ids,
            losses.get("length"),
            nulls.get("length", {}),
            self._start_losses,
            state.epoch - state.shape.best_epoch if state.fine_tuning_epochs else None,
            tuple(factor for factor in losses if factor not in changed),
            self.model.architecture,
            self.split.sentence,
            self._seen,
        )

    def conclude(self) -> FitResult:
        """Warn if the training fell short, and give its result. Python and the commands share these warnings."""
        result, state, name = self.result(), self.module.state, self.model.architecture
        is_null = name in result.null_losses  # A null starts from its fit to the trees.
        for factor in (factor for factor in result.unchanged_factors if not is_null):
            first = "starting" if factor in result.start_losses else "untrained"
            warn(
                f"training never improved on the {first} model's {factor}s, so their weights are unchanged; "
                "try more trees or a lower learning rate"
            )
        if not state.is_complete:
            where = f"inside epoch {state.epoch + 1}" if state.steps_done else f"at epoch {state.epoch}"
            missing = ", before it learned from the validation trees," if result.epochs_on_all_trees == 0 else ""
            remedy = worded("allow it more steps or time", "continue with --resume")
            if self.module.is_finished:
                remedy = worded("give a larger max_epochs", "use --resume with a larger trainer.max_epochs")
            warn(f"training stopped {where}{missing} and might improve further; {remedy}")
        for is_success, sentence in verdicts(result):
            if not is_success:
                warn_about_validation(sentence)
        for factor, (loss, _) in losses_by_factor(result).items():
            if self._is_clear_loss(factor, loss - result.start_losses.get(factor, loss)):
                warn_about_validation(
                    f"{name} is clearly worse than its starting model on the {factor}s of the validation trees; "
                    "lower the learning rate, or keep the starting model. `crossvalidate --from` compares the two"
                )
        return result

    def _is_clear_loss(self, factor: str, gap: float) -> bool:
        """Whether this rise of the validation loss is outside its 95% interval around zero.

        The weights of the validated epoch may be gone, so the final weights show how much the trees vary.
        """
        trees = self.data.validation
        if not (self._starting_model and gap > 0 and len(trees) > 1):
            return False
        old, new = (log_likelihoods(each, factor, trees, self.data.seed) for each in (self._starting_model, self.model))
        lead = lead_over(old, new, trees.num_leaves, np.arange(len(trees)))
        return gap > lead.high - lead.estimate
