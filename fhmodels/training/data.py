"""The validation split, and each epoch's batches. All of it follows from the seed and the epoch."""

import math
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import torch

from fhmodels.errors import InputError
from fhmodels.models.base import SCORED_NODES_AT_ONCE, TreeModel
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.ranked import draw_ranked
from fhmodels.phylograms.views import VIEWS
from fhmodels.training.grafting import Grafter
from fhmodels.training.settings import Settings

_MAX_VALIDATION_TREES = 2000
_MAX_VALIDATION_DRAWS = {"ranked": 16, "tied": 2}  # The order of tied siblings hardly matters.
_MAX_ADAPTING_TREES = 5000
_MIN_ACCELERATED_STEPS = 10  # in an epoch
_LEAVES_DRAWN_AT_ONCE = 8192  # A draw has a fixed cost, which small batches share.
_MAX_BATCHES_DRAWN_AT_ONCE = 16  # One huge tree pads all that are drawn with it.


class TrainingData:
    def __init__(
        self, trees: Phylograms, settings: Settings, view: str = "ranked", *, accelerated: bool = False
    ) -> None:
        if len(trees) < 2:
            raise InputError(f"{trees.ids[0]} is the only tree, and one must be held out; give 20 or more trees")
        self.seed = settings.seed
        # Whole trees are split, so no draw of a validation tree is ever trained on.
        held_out = min(max(1, round(settings.validation_share * len(trees))), len(trees) - 1, _MAX_VALIDATION_TREES)
        order = np.random.default_rng([self.seed, 0]).permutation(len(trees))
        self.validation, self.training = trees[np.sort(order[:held_out])], trees[np.sort(order[held_out:])]

        self.leaves = int(self.training.num_leaves.sum())
        self.batch_leaves = settings.batch_leaves or _default_batch_leaves(self.leaves, accelerated)
        self.num_batches = min(-(-self.leaves // self.batch_leaves), len(self.training))
        self.drawn_together = max(1, min(_LEAVES_DRAWN_AT_ONCE // self.batch_leaves, _MAX_BATCHES_DRAWN_AT_ONCE))
        self.prefetches = accelerated

        self._training_view, self._traits = VIEWS[view](self.training), VIEWS[view](trees).traits
        validation_view = VIEWS[view](self.validation)
        wanted = min(
            -(-settings.validation_leaves // int(self.validation.num_leaves.sum())), _MAX_VALIDATION_DRAWS[view]
        )

        def weighted(draws: int) -> list[tuple[np.ndarray, Any]]:
            batches = validation_view.batches(draws, self.seed, SCORED_NODES_AT_ONCE)
            return [(np.where(validation_view.varies[indices], 1 / draws, 1), batch) for indices, _, batch in batches]

        # By whether a factor depends on the draw: only that of the shape does.
        self._validation_batches = {True: weighted(wanted), False: weighted(1)}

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
        self, epoch: int, process: int, num_processes: int, grafter: Grafter | None = None, steps: slice = slice(None)
    ) -> Iterator[Any]:
        """A process's share of each batch, with ties drawn afresh. A share may be empty."""
        shares = [indices[process::num_processes] for indices in self.batch_indices(epoch)[steps]]
        for first in range(0, len(shares), self.drawn_together):
            group = shares[first : first + self.drawn_together]
            trees = self._draw(np.concatenate(group), epoch, grafter)
            for start, stop in pairwise(accumulate(map(len, group), initial=0)):
                yield trees[start:stop]

    def _draw(self, indices: np.ndarray, epoch: int, grafter: Grafter | None) -> Any:
        draws = np.full(len(indices), epoch)
        if grafter and len(indices):
            grafted = grafter.graft(indices, self.seed, epoch)
            return draw_ranked(grafted, np.arange(len(indices)), self.seed, draws, isochronous=False)
        return self._training_view.draw(indices, self.seed, draws)

    def adapt(self, model: TreeModel) -> None:
        """Show the model some of its training trees, and what holds for all the trees."""
        model.adapt(self._some_batches(model), **self._traits)

    def carry_over(self, model: TreeModel) -> dict[str, str]:
        return model.carry_over(list(self._some_batches(model)), self.seed, **self._traits)

    def _some_batches(self, model: TreeModel) -> Iterator[Any]:
        view = VIEWS[model.view](self.training[:: math.ceil(len(self.training) / _MAX_ADAPTING_TREES)])
        return (batch for *_, batch in view.batches(1, self.seed, SCORED_NODES_AT_ONCE))

    @torch.no_grad()
    def validation_loss(
        self, model: TreeModel, process: int = 0, num_processes: int = 1, factor: str = "shape"
    ) -> float:
        """Nats per leaf. The shares of all processes add up to it."""
        share = slice(process, None, num_processes)
        total = 0.0
        for weights, trees in self._validation_batches[factor == "shape"]:
            own = trees[share] if num_processes > 1 else trees
            total -= float(weights[share] @ model.log_factor(factor, own).cpu().numpy())
        return total / int(self.validation.num_leaves.sum())


def _default_batch_leaves(leaves: int, accelerated: bool) -> int:
    """An accelerator takes about as long for a larger step, but a set must still give enough steps to learn from."""
    on_cpu = int(np.clip(4 * math.sqrt(leaves), 512, 8192))
    return max(on_cpu, min(4 * on_cpu, leaves // _MIN_ACCELERATED_STEPS)) if accelerated else on_cpu
