"""Holding one family of models against trees: likelihoods, samples and odd trees."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from fhmodels.evaluation.comparison.classifier import classify
from fhmodels.evaluation.comparison.findings import (
    BAND_POSITIONS,
    OUTLIER_LEVEL,
    Family,
    Likelihood,
    ModelFit,
    Outlier,
    SetSummary,
    SizeClass,
)
from fhmodels.evaluation.comparison.realism import within_size_shifts, within_size_spreads
from fhmodels.evaluation.sampling import derived_generator, samples_of_sizes
from fhmodels.evaluation.scoring.leads import lead_over
from fhmodels.evaluation.scoring.outliers import chance_of_as_many, outlier_tests
from fhmodels.evaluation.scoring.overlap import TELLING_LEAVES, seen_in_training
from fhmodels.evaluation.scoring.scores import further_factor, log_probs_by_draw
from fhmodels.evaluation.sizes import size_classes, spanning_sizes
from fhmodels.evaluation.statistics import NODES_AT_ONCE, StatisticSet
from fhmodels.evaluation.subjects import Subjects
from fhmodels.models.base import TreeModel
from fhmodels.models.baselines import NULLS
from fhmodels.output import progress_bar
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import VIEWS
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.ranked.statistics import lineage_counts
from fhmodels.shapes.ranked.trees import RankedTrees

_ROUNDING = 1e-6  # nats per leaf
_SAMPLED_TREES = 2000
_NUM_LISTED = 8
_NUM_EXAMPLES = 4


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
        """A few trees from small to large."""
        return self.trees[spanning_sizes(self.trees.num_leaves, _NUM_EXAMPLES)]

    def assess(self, models: Mapping[str, TreeModel]) -> Family:
        """The models are of one view, and at least one is a null."""
        trees, leaves = self.trees, self.trees.num_leaves
        view_name = next(iter(models.values())).view
        view = VIEWS[view_name](trees)
        blocks = self.subjects.codes
        log_probs = log_probs_by_draw(list(models.values()), view, self.draws, self.seed, self.progress)
        by_draw = dict(zip(models, log_probs, strict=True))
        nats = {name: -model.combine_draws(by_draw[name]).mean(1) for name, model in models.items()}
        nulls = [name for name, model in models.items() if isinstance(model, NULLS)]
        best_null = min(nulls, key=lambda name: nats[name].sum())
        classes = size_classes(leaves)
        by_class = [classes == number for number in range(classes.max() + 1)]
        overall = likelihoods(nats, best_null, leaves, blocks, 1)
        by_size = [
            likelihoods(
                {name: nats[name][members] for name in nats}, best_null, leaves[members], blocks[members], len(by_class)
            )
            for members in by_class
        ]

        germlines = trees.nodes.has_germline
        statistics = StatisticSet(
            view_name, bool(germlines.all()) and all(model.samples_germlines for model in models.values())
        )
        repeats = max(2, math.ceil(_SAMPLED_TREES / len(trees)))
        real = self._real_summary(statistics, min(self.draws, repeats))
        # Copies of a tree must not be on both sides of a cross-validation. Small trees are alike by chance.
        kinship = np.where(leaves >= TELLING_LEAVES, trees.nodes.fingerprints, -1 - blocks)
        if self.subjects.source:
            kinship = blocks
        fits = []
        with progress_bar("Sampling", len(models), unit=" models", show=self.progress) as bar:
            for name, model in models.items():
                sampled, examples = self._sampled_summary(model, statistics, repeats)
                shifts = within_size_shifts(real.values, sampled.values, leaves, blocks)
                spreads = within_size_spreads(real.values, sampled.values, leaves, blocks)
                may_be_judged = name not in nulls or len(nulls) == len(models)
                fit = ModelFit(
                    name=name,
                    architecture=model.architecture,
                    is_null=name in nulls,
                    has_seen_trees=seen_in_training(model, trees) > 0,
                    likelihood=overall[name],
                    likelihood_by_size=[by_model[name] for by_model in by_size],
                    further={
                        factor: float(-further_factor(model, factor, view).sum() / leaves.sum())
                        for factor in model.further_factors
                    },
                    within_size=dict(zip(statistics.names, shifts, strict=True)),
                    spreads=dict(zip(statistics.names, spreads, strict=True)),
                    classifier=classify(real.values, sampled.values, leaves, kinship, self.seed, explain=may_be_judged),
                    summary=sampled,
                    examples=examples,
                )
                fits.append(fit)
                bar.update()
        fits.sort(key=lambda fit: round(fit.likelihood.nats_per_leaf, 6))

        best = fits[0].name
        odd, chance = self._outliers(models[best], germlines)
        sizes = [
            SizeClass(int(leaves[members].min()), int(leaves[members].max()), int(members.sum()))
            for members in by_class
        ]
        return Family(view_name, fits, best_null, sizes, real, len(odd), chance, odd[:_NUM_LISTED])

    def _real_summary(self, statistics: StatisticSet, draws: int) -> SetSummary:
        values, band = statistics.of_trees(self.trees, draws, self.seed), None
        if statistics.view == "ranked":
            groups = [self.trees[group] for group in size_groups(self.trees.num_leaves, NODES_AT_ONCE)]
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

    def _outliers(self, model: TreeModel, germlines: np.ndarray) -> tuple[list[Outlier], float]:
        """Return the outliers, and the chance of as many if the model is true."""
        found = outlier_tests(model, self.trees, germlines, self.draws, self.seed, self.progress)
        odd = [index for index, one in enumerate(found) if one.p_value <= OUTLIER_LEVEL]
        odd.sort(key=lambda index: (found[index].p_value, -found[index].deviation))
        outliers = [Outlier(self.trees[index], found[index].p_value, found[index].reason) for index in odd]
        return outliers, chance_of_as_many(found, self.trees.num_leaves, OUTLIER_LEVEL)


def _lineages(batch: RankedTrees) -> np.ndarray:
    rows = torch.from_numpy(BAND_POSITIONS) * (batch.matrix_sizes[:, None] - 1).clamp(min=0)
    return (lineage_counts(batch).gather(1, rows.round().long()) / batch.num_leaves[:, None]).numpy()


def _band(curves: Iterable[np.ndarray]) -> np.ndarray:
    return np.percentile(np.concatenate(list(curves)), [10, 50, 90], axis=0)


def likelihoods(
    nats: Mapping[str, np.ndarray], null: str, leaves: np.ndarray, blocks: np.ndarray, tests: int
) -> dict[str, Likelihood]:
    """Return nats per leaf, and the difference from the null's with Student's interval by the jackknife over blocks."""
    found, blocks = {}, np.unique(blocks, return_inverse=True)[1]
    for name, values in nats.items():
        gaps = values - nats[null]
        difference = float(gaps.sum() / leaves.sum())
        interval, is_worse = None, difference == math.inf
        if blocks.any() and gaps.any() and math.isfinite(difference):
            plain, strict = (lead_over(nats[null], values, leaves, blocks, each) for each in (1, tests))
            interval, is_worse = (plain.low, plain.high), strict.low > _ROUNDING
        found[name] = Likelihood(float(values.sum() / leaves.sum()), difference, interval, is_worse)
    return found
