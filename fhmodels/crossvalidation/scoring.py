"""Scoring each fold by a model that was trained on the others."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from fhmodels.crossvalidation.folds import Folds, assign_folds
from fhmodels.crossvalidation.jobs import over_folds
from fhmodels.devices import flat_copy, limited_threads
from fhmodels.errors import InputError, counted, option, warn, whole_number
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.scoring.scores import Scores, scores_of
from fhmodels.evaluation.subjects import Subjects, find_subjects
from fhmodels.models.base import TreeModel
from fhmodels.models.baselines import nulls_for
from fhmodels.models.together import ModelLike
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, models_and_trees
from fhmodels.training.choosing import NO_START, choose_start
from fhmodels.training.fitting import Training
from fhmodels.training.hardware import is_alone
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import split_by

# From a fold's number, the trees of the other folds, their subjects, all the trees, and a callback for the start.
Trainer = Callable[[int, Phylograms, Subjects, Phylograms, Callable[[], None]], TreeModel]


class HeldOut(NamedTuple):
    """The held-out scores of a model and of its nulls, in the order of the trees."""

    scores: Scores
    nulls: dict[str, Scores]
    seen: int  # how many trees match a training tree of their fold's model


def crossvalidate(
    model: ModelLike,
    trees: TreesLike,
    *,
    folds: int | None = None,
    blocks: Any = None,
    starts: Sequence[str] | None = None,
    unusual: bool = False,
    seed: int = 0,
    progress: bool = True,
    jobs: int = 1,
    **fit_options: Any,
) -> Scores:
    """Give every tree a held-out score, from a copy of the model that was trained without the tree's fold.

    The model itself is not changed. If it is trained already, each copy is fine-tuned from it, as in `fit`.

    Args:
        model: a trainable model, or its path or name.
        trees: `Phylograms`, a batch of trees, or anything that `fh.read` takes. Files are read as in `fit`.
        folds: the number of folds, at least 2. The default is 5, or the number of subjects if that is smaller.
            The folds get about equal numbers of leaves.
        blocks: each tree's subject, such as its mouse. The trees of a subject share a fold. Name a column of
            `trees.metadata`, a mapping or `Series` whose keys name the trees, or a list with a label for each tree.
            The default is a column such as `subject_id`, `donor` or `mouse`, and "none" turns that off.
        starts: for an untrained `PhylogramModel`, the starting models among which each fold chooses, as in `fh.train`.
        unusual: whether to look for outliers, as `score` does. This adds `p_value` and `reason`.
        seed: the random seed for the folds, the training and the scoring.
        progress: whether to show progress bars on a terminal or in a notebook.
        jobs: how many folds to work on at once, each in a process with one thread. On a CPU the scores are the
            same for any number. The other processes get copies of any loggers and callbacks.
        **fit_options: further arguments of `fit`, such as `max_epochs`.

    Returns:
        `Scores` in the order of the trees, with each tree's `fold`. Its `subjects` says which labels were used.
    """
    (template,), trees = models_and_trees([model], trees)
    if starts and (template.trained_on or len(set(starts)) < 2 or isinstance(starts, str)):
        raise InputError("starts takes several names, and an untrained model; give a single starting model as model")
    require_unseen(template, trees)

    settings = Settings(seed=seed, trainer=fit_options.pop("trainer", None) or {}, **fit_options)
    if whole_number("jobs", jobs, 1) > 1 and not is_alone(settings.trainer):
        raise InputError("jobs gives each fold one device; give jobs=1, or leave out the settings for several devices")

    def train(
        number: int, others: Phylograms, subjects: Subjects, whole_set: Phylograms, on_start: Callable[[], None]
    ) -> TreeModel:
        start = choose_start(starts or [NO_START], flat_copy(template), others, subjects, seed, whole_set)
        training = Training(
            start.model,
            others,
            settings,
            split_by(subjects, settings),
            is_trained=bool(start.model.trained_on),
            whole_set=whole_set,
        )
        on_start()
        training.run(progress=progress)
        training.conclude()
        return training.model.to(training.trainer.strategy.root_device)

    assignment = assign_folds(trees.num_leaves, find_subjects(trees, blocks), folds, seed)
    return held_out_scores(
        train, trees, assignment, unusual=unusual, seed=seed, with_nulls=False, progress=progress, jobs=jobs
    ).scores


def require_unseen(start: TreeModel, trees: Phylograms) -> None:
    if seen := seen_in_training(start, trees):
        raise InputError(
            f"{seen:,} of these {counted(len(trees), 'tree')} match training trees of the starting model, so no fold "
            "can hold them out; start from a model that has not seen them, or from an untrained one"
        )


def held_out_scores(
    train: Trainer,
    trees: Phylograms,
    folds: Folds,
    *,
    unusual: bool,
    seed: int,
    with_nulls: bool,
    progress: bool,
    jobs: int,
) -> HeldOut:
    def score_fold(number: int, on_start: Callable[[], None]) -> HeldOut:
        is_held_out = folds.of_trees == number
        # Sums depend on the number of threads, which must therefore not depend on the number of jobs.
        with limited_threads(1):
            subjects = folds.subjects._replace(codes=folds.subjects.codes[~is_held_out])
            model, held_out = train(number, trees[~is_held_out], subjects, trees, on_start), trees[is_held_out]
            nulls = nulls_for(model) if with_nulls else []
            return HeldOut(
                scores_of([model], held_out, seed=seed, unusual=unusual, among=len(trees), progress=progress),
                {null.architecture: scores_of([null.to(model.device)], held_out, seed=seed) for null in nulls},
                seen_in_training(model, held_out),
            )

    parts = over_folds(score_fold, int(folds.of_trees.max()), jobs, progress=progress)
    if seen := sum(part.seen for part in parts):
        warn(
            f"{seen:,} of these {counted(len(trees), 'tree')} match training trees, so their scores are not held out; "
            "read each family once, or keep its copies in one fold with "
            f"{option('blocks', flag='--block')}"
        )
    nulls = {name: _joined([part.nulls[name] for part in parts], folds, trees) for name in parts[0].nulls}
    return HeldOut(_joined([part.scores for part in parts], folds, trees), nulls, seen)


def _joined(parts: list[Scores], folds: Folds, trees: Phylograms) -> Scores:
    order = folds.of_trees.argsort(kind="stable").argsort()
    columns: dict[str, Any] = {"fold": folds.of_trees, "metadata": trees.metadata, "subjects": folds.subjects.sentence}
    for name in (column.name for column in fields(Scores)):
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], np.ndarray):
            columns[name] = np.concatenate(values)[order]
        elif isinstance(values[0], list):
            texts = [text for fold_texts in values for text in fold_texts]
            columns[name] = [texts[index] for index in order]
    return Scores(**columns)
