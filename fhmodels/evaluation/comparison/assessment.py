"""Holding one family of models against trees, by likelihoods, sampled trees and outliers, and what that finds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from fhmodels.evaluation.comparison.realism import (
    Auc,
    Classifier,
    Shift,
    Spread,
    classify,
    within_size_shifts,
    within_size_spreads,
)
from fhmodels.evaluation.labels import Subjects
from fhmodels.evaluation.sampling import derived_generator, samples_of_sizes
from fhmodels.evaluation.scoring import leads, overlap, scores
from fhmodels.evaluation.scoring.outliers import OutlierTest, chance_of_as_many, outlier_tests
from fhmodels.evaluation.statistics import StatisticSet, size_classes, spanning_sizes
from fhmodels.models.base import TreeModel
from fhmodels.models.together import NULLS
from fhmodels.output import with_progress
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import VIEWS
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.ranked.statistics import lineage_counts
from fhmodels.shapes.ranked.trees import RankedTrees

BAND_POSITIONS = np.linspace(0, 1, 41)
OUTLIER_LEVEL = 0.01
_ROUNDING = 1e-6  # nats per leaf
_SAMPLED_TREES = 2000
_NUM_LISTED = 8


@dataclass(frozen=True)
class SetSummary:
    """The statistics of the real trees, or of one model's samples at the same leaf counts."""

    names: list[str]
    values: np.ndarray  # (real trees, draws or samples of each, statistics)
    lineage_band: np.ndarray | None  # (3, positions) percentiles 10, 50, 90 of lineages per leaf; of ranked shapes

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        return {name: self.values[..., index].ravel() for index, name in enumerate(self.names)}


@dataclass(frozen=True)
class Likelihood:
    nats_per_leaf: float
    difference: float  # from the best null; negative is better
    interval: list[float] | None  # of the difference: 95%, by the jackknife over subjects
    is_worse: bool  # than that null beyond chance; that of a size class allows for the number of classes


@dataclass(frozen=True)
class SizeClass:
    smallest: int
    largest: int
    num_trees: int

    def __str__(self) -> str:
        return f"{self.smallest:,}" + (f" to {self.largest:,}" if self.largest > self.smallest else "")


@dataclass(frozen=True)
class ModelFit:
    name: str
    architecture: str
    is_null: bool
    has_seen_trees: bool
    likelihood: Likelihood
    likelihood_by_size: list[Likelihood]
    further: dict[str, float]  # nats per leaf of the factors beyond the shape
    within_size: dict[str, Shift | None]  # None where nothing varies
    spreads: dict[str, Spread | None]
    classifier: Classifier | None  # None on too few trees
    summary: SetSummary
    examples: Any  # a batch of samples, of the sizes of the real examples

    @property
    def called(self) -> str:
        """Return the name for a sentence. A user's name, such as `run`, is quoted, or it would look like a word."""
        return self.name if self.is_null else f"the model '{self.name}'"

    @property
    def by_size(self) -> list[tuple[Likelihood, Auc | None]]:
        aucs = self.classifier.by_size if self.classifier else [None] * len(self.likelihood_by_size)
        return list(zip(self.likelihood_by_size, aucs, strict=True))

    @property
    def seen_by_classifier(self) -> list[str]:
        return [self.summary.names[index] for index in self.classifier.saw] if self.classifier else []


@dataclass(frozen=True)
class Family:
    """The models of one view, which alone can be ranked against each other."""

    view: str
    fits: list[ModelFit]  # best first
    best_null: str
    sizes: list[SizeClass]
    real: SetSummary
    num_outliers: int  # trees at or below OUTLIER_LEVEL under the best model
    outliers_p_value: float  # the chance of as many if that model is true
    outliers: list[tuple[Phylograms, OutlierTest]]  # the most extreme of them

    @property
    def judged(self) -> ModelFit:
        """Return the model whose sampled trees the verdict is about: the best that is no null, if there is one."""
        return next((fit for fit in self.fits if not fit.is_null), self.fits[0])

    @property
    def shown(self) -> list[ModelFit]:
        """Return all fits but those of the weaker nulls, which would crowd the pictures and the table by size."""
        return [fit for fit in self.fits if not fit.is_null or fit.name == self.best_null]


@dataclass(frozen=True)
class Assessment:
    """The trees and the settings that all the models of a comparison face."""

    trees: Phylograms
    subjects: Subjects
    draws: int
    seed: int
    progress: bool

    @property
    def examples(self) -> Phylograms:
        """Return a few trees from small to large."""
        return self.trees[spanning_sizes(self.trees.num_leaves, count=4)]

    def assess(self, models: Mapping[str, TreeModel]) -> Family:
        """Judge models of one view, of which at least one is a null."""
        trees, leaves, blocks = self.trees, self.trees.num_leaves, self.subjects.codes
        view_name = next(iter(models.values())).view
        view = VIEWS[view_name](trees)
        by_draw = scores.log_probs_by_draw(list(models.values()), view, self.draws, self.seed, self.progress)
        nats = {name: -models[name].combine_draws(each).mean(1) for name, each in zip(models, by_draw, strict=True)}
        nulls = [name for name, model in models.items() if isinstance(model, NULLS)]
        best_null = min(nulls, key=lambda name: nats[name].sum())
        classes = size_classes(leaves)
        by_class = [classes == number for number in range(classes.max() + 1)]

        has_stems = trees.nodes.has_germline.all() and all(model.samples_germlines for model in models.values())
        statistics, repeats = StatisticSet(view_name, bool(has_stems)), max(2, math.ceil(_SAMPLED_TREES / len(trees)))
        real = self._real_summary(statistics, min(self.draws, repeats))
        # Copies of a tree must not be on both sides of a cross-validation. Small trees are alike by chance.
        shapes = np.where(leaves >= overlap.TELLING_LEAVES, trees.nodes.fingerprints, -1 - blocks)
        kinship = blocks if self.subjects.source else shapes
        fits = []
        for name, model in with_progress(models.items(), "Sampling", len(models), unit=" models", show=self.progress):
            sampled, examples = self._sampled_summary(model, statistics, repeats)
            both, may_be_judged = (real.values, sampled.values), name not in nulls or len(nulls) == len(models)
            fit = ModelFit(
                name=name,
                architecture=model.architecture,
                is_null=name in nulls,
                has_seen_trees=overlap.seen_in_training(model, trees) > 0,
                likelihood=likelihood_of(nats[name], nats[best_null], leaves, blocks),
                likelihood_by_size=[
                    likelihood_of(nats[name][rows], nats[best_null][rows], leaves[rows], blocks[rows], len(by_class))
                    for rows in by_class
                ],
                further={
                    factor: float(-scores.log_likelihoods(model, factor, view).sum() / leaves.sum())
                    for factor in model.further_factors
                },
                within_size=dict(zip(real.names, within_size_shifts(*both, leaves, blocks), strict=True)),
                spreads=dict(zip(real.names, within_size_spreads(*both, leaves, blocks), strict=True)),
                classifier=classify(*both, leaves, kinship, self.seed, explain=may_be_judged),
                summary=sampled,
                examples=examples,
            )
            fits.append(fit)
        fits.sort(key=lambda fit: round(fit.likelihood.nats_per_leaf, 6))

        outliers, chance = self._outliers(models[fits[0].name])
        sizes = [SizeClass(int(leaves[rows].min()), int(leaves[rows].max()), int(rows.sum())) for rows in by_class]
        return Family(view_name, fits, best_null, sizes, real, len(outliers), chance, outliers[:_NUM_LISTED])

    def _real_summary(self, statistics: StatisticSet, draws: int) -> SetSummary:
        values, band = statistics.of_trees(self.trees, draws, self.seed), None
        if statistics.view == "ranked":
            groups = [self.trees[group] for group in size_groups(self.trees.num_leaves)]
            band = _band(_lineages(group.rank(self.seed, draw)) for group in groups for draw in range(draws))
        return SetSummary(statistics.names, values, band)

    def _sampled_summary(self, model: TreeModel, statistics: StatisticSet, repeats: int) -> tuple[SetSummary, Any]:
        generator, sizes = derived_generator(model, self.seed), np.tile(self.trees.num_leaves, repeats)
        values, curves = np.empty((len(sizes), len(statistics.names))), []
        for indices, batch in samples_of_sizes(model, sizes, generator):
            values[indices] = statistics.of_batch(batch)
            if statistics.view == "ranked":
                curves.append(_lineages(batch))
        by_tree = values.reshape(repeats, len(self.trees), -1).swapaxes(0, 1)
        examples = model.sample(len(self.examples), self.examples.num_leaves, generator=generator).to("cpu")
        return SetSummary(statistics.names, by_tree, _band(curves) if curves else None), examples

    def _outliers(self, model: TreeModel) -> tuple[list[tuple[Phylograms, OutlierTest]], float]:
        """Return the outliers, the most extreme first, and the chance of as many if the model is true."""
        trees = self.trees
        found = outlier_tests(model, trees, trees.nodes.has_germline, self.draws, self.seed, self.progress)
        outliers = [(trees[index], test) for index, test in enumerate(found) if test.p_value <= OUTLIER_LEVEL]
        outliers.sort(key=lambda outlier: (outlier[1].p_value, -outlier[1].deviation))
        return outliers, chance_of_as_many(found, trees.num_leaves, OUTLIER_LEVEL)


def _lineages(batch: RankedTrees) -> np.ndarray:
    rows = torch.from_numpy(BAND_POSITIONS) * (batch.matrix_sizes[:, None] - 1).clamp(min=0)
    return (lineage_counts(batch).gather(1, rows.round().long()) / batch.num_leaves[:, None]).numpy()


def _band(curves: Iterable[np.ndarray]) -> np.ndarray:
    return np.percentile(np.concatenate(list(curves)), [10, 50, 90], axis=0)


def likelihood_of(
    nats: np.ndarray, null: np.ndarray, leaves: np.ndarray, blocks: np.ndarray, tests: int = 1
) -> Likelihood:
    """Return nats per leaf, and the difference from the null's with Student's interval by the jackknife over blocks."""
    per_leaf, difference = float(nats.sum() / leaves.sum()), float((nats - null).sum() / leaves.sum())
    if not (np.ptp(blocks) and (nats != null).any() and math.isfinite(difference)):
        return Likelihood(per_leaf, difference, None, difference == math.inf)
    plain, strict = (leads.lead_over(null, nats, leaves, blocks, count) for count in (1, tests))
    return Likelihood(per_leaf, difference, [plain.low, plain.high], strict.low > _ROUNDING)
