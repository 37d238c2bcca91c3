"""Scoring each fold by a model that was trained on the others."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from fhmodels.crossvalidation.jobs import over_folds
from fhmodels.devices import flat_copy, limited_threads
from fhmodels.errors import InputError, counted, option, quoted, warn, whole_number
from fhmodels.evaluation.labels import Subjects, find_subjects
from fhmodels.evaluation.scoring.leads import Lead, lead_over
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.scoring.scores import Scores, scores_of
from fhmodels.evaluation.wording import aligned
from fhmodels.models.base import TreeModel
from fhmodels.models.together import ModelLike, nulls_for
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, models_and_trees
from fhmodels.training import choosing, hardware, results, splitting
from fhmodels.training.fitting import Training
from fhmodels.training.settings import Settings

USUAL_FOLDS = 5

# From a fold's number, the trees of the other folds, their subjects, all the trees, and a callback for the start.
Trainer = Callable[[int, Phylograms, Subjects, Phylograms, Callable[[], None]], TreeModel]


class HeldOut(NamedTuple):
    """The held-out scores of a model and of its nulls, in the order of the trees."""

    scores: Scores
    nulls: dict[str, Scores]
    seen: int  # how many trees match a training tree of their fold's model

    def summary(self, name: str, start: dict[str, np.ndarray], subjects: Subjects) -> str:
        """Set the model against its strongest null, and against any starting model's log-likelihoods by factor."""
        scores, count, leads = self.scores, len(subjects.names), dict[str, Lead]()
        strongest = results.strongest_null({null: losses.nats_per_leaf for null, losses in self.nulls.items()})
        rival = f"null {strongest}, or start" if start else f"null {strongest}"
        table = [["held-out nats per leaf", name, rival, "lead", f"95% interval over {counted(count, subjects.unit)}"]]
        own = _by_factor(scores)
        for prefix, others in (("", _by_factor(self.nulls[strongest])), ("start, ", start)):
            for factor, other in others.items():
                lead = lead_over(other, own[factor], scores.leaves, subjects.codes)
                losses = [f"{-values.sum() / scores.leaves.sum():.4f}" for values in (own[factor], other)]
                table.append(
                    [f"{prefix}{factor}s", *losses, f"{lead.estimate:+.4f}", f"{lead.low:+.4f} to {lead.high:+.4f}"]
                )
                leads.setdefault(factor, lead)
        verdict = results.describe_leads(name, strongest, leads, count)
        if self.seen:
            verdict = f"These figures are too good for {name}, as it was trained on {self.seen:,} of the trees."
        return f"{verdict}\n\n{aligned(table)}\n\nLower is better. {subjects.sentence}"


def _by_factor(scores: Scores) -> dict[str, np.ndarray]:
    found = {"shape": scores.log_likelihood, "length": scores.length_log_likelihood}
    return {factor: values for factor, values in found.items() if values is not None}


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
    if whole_number("jobs", jobs, 1) > 1 and not hardware.is_alone(settings.trainer):
        raise InputError("jobs gives each fold one device; give jobs=1, or leave out the settings for several devices")

    def train(
        number: int, others: Phylograms, subjects: Subjects, whole_set: Phylograms, on_start: Callable[[], None]
    ) -> TreeModel:
        start = choosing.choose_start(
            starts or [choosing.NO_START], flat_copy(template), others, subjects, seed, whole_set
        )
        training = Training(
            start.model,
            others,
            settings,
            splitting.split_by(subjects, settings),
            is_trained=bool(start.model.trained_on),
            whole_set=whole_set,
        )
        on_start()
        training.run(progress=progress)
        training.conclude()
        return training.model.to(training.trainer.strategy.root_device)

    subjects = find_subjects(trees, blocks)
    numbers = assign_folds(trees.num_leaves, subjects, folds, seed)
    return held_out_scores(
        train, trees, numbers, subjects, unusual=unusual, seed=seed, with_nulls=False, progress=progress, jobs=jobs
    ).scores


def assign_folds(num_leaves: np.ndarray, subjects: Subjects, count: int | None, seed: int) -> np.ndarray:
    """Return each tree's fold, from 1. The subjects are dealt to folds with about equal numbers of leaves.

    Without a `count` there are five folds, or one for each subject if the subjects are fewer.
    """
    names = subjects.names
    count = whole_number("folds", max(2, min(USUAL_FOLDS, len(names))) if count is None else count, 2)
    if len(names) < count:
        remedy = f"ask for at most {len(names)} folds with {option('folds')}" if len(names) > 1 else "give several"
        raise InputError(f"{counted(len(names), subjects.unit)} ({quoted(names)}) cannot fill {count} folds; {remedy}")
    folds = splitting.deal(subjects.codes, num_leaves, count, whole_number("seed", seed, 0))
    if len(folds) - np.bincount(folds).max() < 2:
        remedy = f"give {option('blocks', 'none', flag='--block')}" if subjects.source else f"raise {option('folds')}"
        raise InputError(f"one fold leaves only one tree to train on; give more trees, or {remedy}")
    return folds + 1


def require_unseen(start: TreeModel, trees: Phylograms) -> None:
    if seen := seen_in_training(start, trees):
        raise InputError(
            f"{seen:,} of these {counted(len(trees), 'tree')} match training trees of the starting model, so no fold "
            "can hold them out; start from a model that has not seen them, or from an untrained one"
        )


def held_out_scores(
    train: Trainer,
    trees: Phylograms,
    folds: np.ndarray,
    subjects: Subjects,
    *,
    unusual: bool,
    seed: int,
    with_nulls: bool,
    progress: bool,
    jobs: int,
) -> HeldOut:
    def score_fold(number: int, on_start: Callable[[], None]) -> HeldOut:
        held_out, others = trees[folds == number], subjects._replace(codes=subjects.codes[folds != number])
        # Sums depend on the number of threads, which must therefore not depend on the number of jobs.
        with limited_threads(1):
            model = train(number, trees[folds != number], others, trees, on_start)
            nulls = nulls_for(model) if with_nulls else []
            return HeldOut(
                scores_of([model], held_out, seed=seed, unusual=unusual, among=len(trees), progress=progress),
                {null.architecture: scores_of([null.to(model.device)], held_out, seed=seed) for null in nulls},
                seen_in_training(model, held_out),
            )

    parts = over_folds(score_fold, int(folds.max()), jobs, progress=progress)
    if seen := sum(part.seen for part in parts):
        warn(
            f"{seen:,} of these {counted(len(trees), 'tree')} match training trees, so their scores are not held out; "
            "read each family once, or keep its copies in one fold with "
            f"{option('blocks', flag='--block')}"
        )
    nulls = {name: _joined([part.nulls[name] for part in parts], folds, subjects, trees) for name in parts[0].nulls}
    return HeldOut(_joined([part.scores for part in parts], folds, subjects, trees), nulls, seen)


def _joined(parts: list[Scores], folds: np.ndarray, subjects: Subjects, trees: Phylograms) -> Scores:
    order = folds.argsort(kind="stable").argsort()
    columns: dict[str, Any] = {"fold": folds, "metadata": trees.metadata, "subjects": subjects.sentence}
    for name in (column.name for column in fields(Scores)):
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], np.ndarray):
            columns[name] = np.concatenate(values)[order]
        elif isinstance(values[0], list):
            texts = [text for fold_texts in values for text in fold_texts]
            columns[name] = [texts[index] for index in order]
    return Scores(**columns)
