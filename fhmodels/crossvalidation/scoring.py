"""Scoring each fold by a model that was trained on the others."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from fhmodels.crossvalidation.folds import Folds, deal_folds
from fhmodels.devices import flat_copy
from fhmodels.errors import counted, option, warn
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.evaluation.scoring.scores import Scores, scores_of
from fhmodels.models.base import TreeModel
from fhmodels.models.together import GivenModel, load_together
from fhmodels.models.yardsticks import nulls_for
from fhmodels.output import progress_bar
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.given import GivenTrees, kind_of, phylograms_of
from fhmodels.training.fitting import fit

Trainer = Callable[[int, Phylograms], TreeModel]  # from a fold's number and the trees of the others


class Lead(NamedTuple):
    """Of a model over a null, in nats per leaf. Positive favours the model."""

    estimate: float
    low: float  # of the 95% interval
    high: float


class HeldOut(NamedTuple):
    """In the order of the trees."""

    scores: Scores
    nulls: dict[str, Scores]
    seen: int  # trees that their fold's model has met after all


def crossvalidate(
    model: GivenModel,
    trees: GivenTrees,
    *,
    folds: int = 5,
    blocks: Any = None,
    unusual: bool = False,
    seed: int = 0,
    progress: bool = True,
    **fit_options: Any,
) -> Scores:
    """Score every tree by a copy of `model` that was trained without its fold. The result also has `fold`.

    `model` itself is not changed. If it is trained, each copy starts from it, as in `fit`. It may be given by its path
    or name. A path of trees is read as in `fit` too.

    Args:
        blocks: labels for trees that belong together, such as those of one mouse, which then share a fold. Give the
            name of a column of `trees.metadata`, a mapping or `Series` whose keys name the trees, or a list.
        unusual: as in `score`.
        fit_options: further arguments of `fit`, such as `max_epochs`.
    """
    (start,) = load_together([model], kind_of(trees))
    trees = phylograms_of(trees, isochronous=start.isochronous)

    def train(number: int, others: Phylograms) -> TreeModel:
        own = flat_copy(start)
        fit(own, others, seed=seed, progress=progress, **fit_options)
        return own

    dealt = deal_folds(trees, folds, blocks, seed)
    return held_out_scores(train, trees, dealt, unusual=unusual, seed=seed, with_nulls=False, progress=progress).scores


def held_out_scores(
    train: Trainer, trees: Phylograms, folds: Folds, *, unusual: bool, seed: int, with_nulls: bool, progress: bool
) -> HeldOut:
    seen = 0
    parts: list[Scores] = []
    null_parts: dict[str, list[Scores]] = {}
    with progress_bar("Folds", len(folds.numbers), unit=" folds", show=progress) as bar:
        for number in folds.numbers:
            is_held_out = folds.of_trees == number
            model, held_out = train(number, trees[~is_held_out]), trees[is_held_out]
            parts.append(scores_of([model], held_out, seed=seed, unusual=unusual, progress=progress))
            seen += seen_in_training(model, held_out)
            for null in nulls_for(model) if with_nulls else []:
                null_parts.setdefault(null.architecture, []).append(scores_of([null], held_out, seed=seed))
            bar.update()
    if seen:
        warn(
            f"{seen:,} of these {counted(len(trees), 'tree')} match training trees of their fold's model beyond "
            "chance, so their scores are not held out; start from a model that has not seen them, and if the set holds "
            f"a family more than once, keep its trees together with {option('blocks', flag='--block')}"
        )
    nulls = {name: _joined(scores, folds, trees) for name, scores in null_parts.items()}
    return HeldOut(_joined(parts, folds, trees), nulls, seen)


def lead_over(null: np.ndarray, model: np.ndarray, leaves: np.ndarray, blocks: np.ndarray) -> Lead:
    """From log-likelihoods by tree. The interval is Student's, for a ratio of two sums over independent blocks."""
    gains, sizes = np.bincount(blocks, model - null), np.bincount(blocks, leaves)
    estimate, count = gains.sum() / sizes.sum(), len(sizes)
    # Leaving out one block at a time allows for a few large ones, which a plain standard error would not.
    without = (gains.sum() - gains) / (sizes.sum() - sizes)
    margin = stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * without.var())
    return Lead(float(estimate), float(estimate - margin), float(estimate + margin))


def _joined(parts: list[Scores], folds: Folds, trees: Phylograms) -> Scores:
    order = folds.of_trees.argsort(kind="stable").argsort()
    columns: dict[str, Any] = {"fold": folds.of_trees, "metadata": trees.metadata}
    for name in (column.name for column in fields(Scores)):
        values = [getattr(part, name) for part in parts]
        if isinstance(values[0], np.ndarray):
            columns[name] = np.concatenate(values)[order]
        elif isinstance(values[0], list):
            texts = [text for own in values for text in own]
            columns[name] = [texts[index] for index in order]
    return Scores(**columns)
