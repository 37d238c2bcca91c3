"""`fit`: training from Python."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fhmodels.devices import flat_copy, limited_threads
from fhmodels.errors import InputError, option, warn, worded
from fhmodels.evaluation.labels import find_subjects
from fhmodels.evaluation.scoring.leads import Lead, critical_t, error_of_mean
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.models.base import TreeModel
from fhmodels.models.record import record_of
from fhmodels.models.tied.phylogram import PhylogramModel
from fhmodels.models.together import nulls_for
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.units import is_ultrametric
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.training import choosing, hardware, tracking
from fhmodels.training.data import TrainingData
from fhmodels.training.module import LikelihoodModule
from fhmodels.training.results import FitResult, ValidationWarning, strongest_null
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import Split, folds_of, split_by
from fhmodels.training.trainer import build_trainer, run
from fhmodels.training.whole_set import MAX_ONE_THREAD_LEAVES, SMALL_SET_LEAVES, WholeSetModule, suits_whole_set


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
    method: str | None = None,
) -> FitResult:
    """Train a model in place by maximum likelihood.

    A `PhylogramModel` or `NeighborModel` is fitted to a small set by L-BFGS, and learns from all the trees. Copies that
    have not seen some trees give the validation losses. Other models, large sets and GPUs use AdamW on minibatches, and
    so does any call that sets an argument from `validation_share` to `fine_tuning_epochs`. An untrained model then
    stops early, and keeps the weights with the best validation loss, even after Ctrl-C or a `TrainingError`.

    A trained model is fine-tuned: a prior holds its weights near their starting values, and the last epochs train on
    all the trees. `fh.train` chooses such a starting model for you.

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
        method: "lbfgs" or "adamw", in place of the choice above.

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
        method=method,
    )
    trees = phylograms_of(trees, isochronous=model.isochronous)
    split = split_by(find_subjects(trees, blocks), settings)
    weights, record = tracking.snapshot(model), model.trained_on
    try:
        training = Training(model, trees, settings, split, is_trained=bool(record))
        training.run(progress=progress)
    except BaseException:
        if model.trained_on is record:  # No trained weights were kept, but the model was adapted to the trees.
            model.load_state_dict(weights)
        raise
    return training.conclude() if training.trainer.is_global_zero else training.result()


def train(
    trees: TreesLike,
    *,
    starts: Sequence[str] | None = None,
    seed: int = Settings.seed,
    blocks: Any = None,
    progress: bool = True,
    **fit_options: Any,
) -> tuple[TreeModel, FitResult]:
    """Train a new `PhylogramModel` from the best starting model, as the command `fhmodels train` does.

    On a small set, it tries no starting model and each pretrained model that has not seen the trees. The one whose fit
    scores held-out shapes best is then fine-tuned, if it clearly beats training from scratch.

    Args:
        trees: `Phylograms`, a batch of trees, or anything that `fh.read` takes.
        starts: the paths or names of the starting models to try instead, where "none" stands for no starting model.
        seed: the random seed for the weights, the folds and the order of siblings.
        blocks: each tree's subject, as in `fit`.
        progress: whether to show a progress bar on a terminal or in a notebook.
        **fit_options: further arguments of `fit`.

    Returns:
        The model, and a `FitResult` whose `start` says which starting model was used and whom to cite.
    """
    settings = Settings(seed=seed, trainer=fit_options.pop("trainer", None) or {}, **fit_options)
    trees, untrained = phylograms_of(trees, isochronous=False), PhylogramModel(seed=seed)
    candidates = (
        [starts] if isinstance(starts, str) else starts or choosing.default_candidates(untrained, trees, settings)
    )
    start = choosing.choose_start(candidates, untrained, trees, find_subjects(trees, blocks), seed, trees)
    result = fit(
        start.model, trees, seed=seed, blocks=blocks, trainer=settings.trainer, progress=progress, **fit_options
    )
    return start.model, replace(result, start=choosing.sentence_on(start.source, start.reason))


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
        accelerated, workers = (
            hardware.is_accelerated(self.trainer),
            hardware.num_workers(self.trainer, settings.workers),
        )
        is_suited = not accelerated and suits_whole_set(model, trees, settings)
        self.method = settings.method or ("lbfgs" if is_suited else "adamw")
        held_out = [split.held_out]
        if self.method == "lbfgs":
            if not hasattr(model, "whole_set_prior") or self.trainer.world_size > 1:
                raise InputError(
                    "the method lbfgs is for phylogram and neighbor in one process; start a run with adamw"
                )
            self.trainer.gradient_clip_val = None
            settings = replace(settings, batch_leaves=int(trees.num_leaves.sum()))
            if trees.num_leaves.sum() <= SMALL_SET_LEAVES:
                held_out = folds_of(split.units, trees.num_leaves, settings.seed)
        options: dict[str, Any] = {"accelerated": accelerated, "whole_set": whole_set, "workers": workers}
        self._parts = [TrainingData(trees, settings, model.view, held_out=part, **options) for part in held_out]
        self.data, validated = self._parts[0], np.concatenate(held_out)
        self._units, self._leaves = split.units[validated], trees.num_leaves[validated]
        self.validation_ids = [trees.ids[tree] for tree in np.sort(validated)]

        start = flat_copy(model).eval() if is_trained else None
        models, reset_factors = [model, *(flat_copy(model) for _ in held_out[1:])], dict[str, str]()
        for each, data in zip(models, self._parts, strict=True):
            reset_factors |= data.carry_over(each) if start else {}
            data.adapt(each)
        self.module = (
            WholeSetModule(models, self._parts, settings, reset_factors if start else None)
            if self.method == "lbfgs"
            else LikelihoodModule(model, self.data, settings, reset_factors if start else None)
        )
        self._seen = seen_in_training(start, trees) if start else 0
        if self.trainer.is_global_zero:
            self._warn_at_the_start(trees, reset_factors)
        self._first_weights = tracking.snapshot(model)
        self._record = record_of(trees.nodes, trees.rules, model.trained_on)
        self._batches = [data.validation_batches(each) for each, data in zip(models, self._parts, strict=True)]
        nulls = zip(*map(nulls_for, models), strict=True)
        self._null_nats = {copies[0].architecture: self._validation_nats(copies) for copies in nulls}
        kept = [factor for factor in model.factors if factor not in reset_factors]
        self._start_nats = self._validation_nats([start] * len(models), kept) if start else {}

    def run(self, *, progress: bool = True) -> None:
        try:
            if not self.module.is_finished:
                is_small = self.method == "lbfgs" or self.data.batch_leaves <= MAX_ONE_THREAD_LEAVES
                with limited_threads(1 if is_small else None):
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
        nulls = {
            factor: {name: self._per_leaf(nats[factor]) for name, nats in self._null_nats.items()} for factor in losses
        }
        names = (name for name, _ in self.model.named_parameters())
        changed = {self.model.factor_of(name) for name in names if not kept[name].equal(self._first_weights[name])}
        return FitResult(
            losses["shape"],
            nulls["shape"],
            state.shape.best_epoch,
            state.metrics(),
            self.validation_ids,
            losses.get("length"),
            nulls.get("length", {}),
            {factor: self._per_leaf(nats) for factor, nats in self._start_nats.items()},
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

        # Where the validated weights are gone, the final weights show how much the trees vary.
        final = self._validation_nats([self.model] * len(self._parts))
        held_out = self._validation_nats([each.to(self.model.device) for each in self.module.copies]) or final
        losses, null = state.best_losses(), strongest_null(result.null_losses)
        if round(losses["shape"], 4) >= round(result.null_losses[null], 4) and not is_null:
            warn(
                f"{name} does not beat the strongest null, {null}, on the shapes of the validation trees; "
                "try more trees, more epochs or another model",
                ValidationWarning,
            )
        for factor, nats in self._start_nats.items():
            if self._lead(nats, held_out[factor], losses[factor]).high < 0:
                warn(
                    f"{name} is clearly worse than its starting model on the {factor}s of the validation trees; "
                    "lower the learning rate, or keep the starting model. `crossvalidate --from` compares the two",
                    ValidationWarning,
                )
        if is_null or self._seen:
            return result
        return replace(
            result,
            leads={
                factor: self._lead(self._null_nats[null][factor], held_out[factor], losses[factor]) for factor in losses
            },
            num_units=len(np.unique(self._units)),
            overfit=losses["shape"] - self._per_leaf(final["shape"]) if result.epochs_on_all_trees else None,
        )

    def _warn_at_the_start(self, trees: Phylograms, reset_factors: dict[str, str]) -> None:
        if not trees.isochronous and is_ultrametric(trees):
            warn(
                f"these trees are ultrametric (all tips at one depth), but the {self.model.architecture} model's "
                "sampled trees will not be; train a ranked model such as neighbor, and read them with "
                + option("isochronous", True)
                + worded(", and give that to the model too", "")
            )
        for factor, cause in reset_factors.items():
            if cause:
                warn(f"only the shapes are fine-tuned, and the {factor}s are trained from scratch, as {cause}")
        if self._seen:
            warn(
                f"{self._seen:,} of these trees match training trees of the starting model, so the validation "
                "losses look too good; to avoid that, start from a model that has not seen them",
                ValidationWarning,
            )

    def _validation_nats(self, models: Sequence[Any], factors: Sequence[str] = ()) -> dict[str, np.ndarray]:
        """Return the nats of the held-out trees by factor. Each part of the trees is scored by its own model."""
        parts = [
            data.validation_nats(model, {factor: batches[factor] for factor in factors or batches})
            for model, data, batches in zip(models, self._parts, self._batches, strict=False)
        ]
        return {factor: np.concatenate([part[factor] for part in parts]) for factor in next(iter(parts), {})}

    def _per_leaf(self, nats: np.ndarray) -> float:
        return float(nats.sum() / self._leaves.sum())

    def _lead(self, rival: np.ndarray, nats: np.ndarray, loss: float) -> Lead:
        """Return the lead of the reported `loss` over a rival, with the margin that the trees' `nats` give."""
        error, freedom = error_of_mean(rival - nats, self._units, self._leaves)
        estimate, margin = self._per_leaf(rival) - loss, float(error * critical_t(freedom))
        return Lead(estimate, estimate - margin, estimate + margin)
