"""The validation split, and each epoch's batches. All of it follows from the seed and the epoch."""

import math
from collections.abc import Iterator

import numpy as np
import torch

from fhmodels.errors import InputError
from fhmodels.models.base import SCORED_NODES_AT_ONCE, TreeModel
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.drawing import rank_shapes
from fhmodels.phylograms.views import VIEWS
from fhmodels.shapes.trees import RankedTrees
from fhmodels.training.grafting import Grafter
from fhmodels.training.settings import Settings

_MAX_VALIDATION_TREES = 2000
_VALIDATION_LEAVES = 10_000  # A smaller validation set is drawn several times, to steady its loss.
_MAX_VALIDATION_DRAWS = 16


class TrainingData:
    def __init__(self, trees: Phylograms, settings: Settings, view: str = "ranked") -> None:
        if len(trees) < 2:
            raise InputError(f"{trees.ids[0]} is the only tree, and one must be held out; give 20 or more trees")
        self.seed = settings.seed
        # Whole trees are split, so no draw of a validation tree is ever trained on.
        held_out = min(max(1, round(settings.validation_share * len(trees))), len(trees) - 1, _MAX_VALIDATION_TREES)
        order = np.random.default_rng([self.seed, 0]).permutation(len(trees))
        self.validation, self.training = trees[np.sort(order[:held_out])], trees[np.sort(order[held_out:])]

        self.leaves = int(self.training.num_leaves.sum())
        self.batch_leaves = settings.batch_leaves or int(np.clip(4 * math.sqrt(self.leaves), 512, 8192))
        self.num_batches = min(math.ceil(self.leaves / self.batch_leaves), len(self.training))

        wanted = math.ceil(_VALIDATION_LEAVES / self.validation.num_leaves.sum())
        self._draws = min(wanted, _MAX_VALIDATION_DRAWS)
        self._training_view, self._validation_view = VIEWS[view](self.training), VIEWS[view](self.validation)
        self._validation_batches = list(self._validation_view.batches(self._draws, self.seed, SCORED_NODES_AT_ONCE))

    def batch_indices(self, epoch: int) -> list[np.ndarray]:
        """Every training tree once, in batches of like-sized trees and about equal numbers of leaves."""
        random = np.random.default_rng([self.seed, epoch])
        sizes = self.training.num_leaves
        order = np.argsort(np.log(sizes) + random.normal(0, 0.2, len(sizes)))
        marks = np.arange(1, self.num_batches) * (self.leaves / self.num_batches)
        cuts = np.searchsorted(np.cumsum(sizes[order]), marks, side="right")
        # A huge tree spans several marks. Moving them apart leaves no batch empty.
        least = np.arange(1, self.num_batches)
        cuts = np.clip(np.maximum.accumulate(cuts - least), 0, len(sizes) - self.num_batches) + least
        batches = np.split(order, cuts)
        return [batches[index] for index in random.permutation(len(batches))]

    def batches(
        self, epoch: int, process: int, num_processes: int, grafter: Grafter | None = None
    ) -> Iterator[RankedTrees]:
        """A process's share of each batch, with ties drawn afresh. A share may be empty."""
        for indices in self.batch_indices(epoch):
            share = indices[process::num_processes]
            draws = np.full(len(share), epoch)
            if grafter:
                yield rank_shapes([grafter.graft(i, self.seed, epoch) for i in share.tolist()], self.seed, draws, False)
            else:
                yield self._training_view.draw(share, self.seed, draws)

    @torch.no_grad()
    def validation_loss(self, model: TreeModel, process: int = 0, num_processes: int = 1) -> float:
        """Nats per leaf. The shares of all processes add up to it."""
        share = slice(process, None, num_processes)
        total = 0.0
        for indices, _, trees in self._validation_batches:
            weights = np.where(self._validation_view.varies[indices[share]], 1 / self._draws, 1)
            total -= float(weights @ model.log_prob(trees[share]).cpu().numpy())
        return total / int(self.validation.num_leaves.sum())
