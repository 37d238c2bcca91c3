"""The validation split, and each epoch's batches. All of it follows from the seed and the epoch."""

import copy
import math
from collections.abc import Generator, Iterator
from functools import partial
from itertools import accumulate, count, groupby, pairwise
from typing import Any, Self

import numpy as np
import torch

from fhmodels.models.base import LEAVES_PREPARED_AT_ONCE, TreeModel
from fhmodels.phylograms import ranked, views
from fhmodels.phylograms.collection import Phylograms
from fhmodels.training import hardware, splitting
from fhmodels.training.grafting import Grafter
from fhmodels.training.settings import Settings

_MAX_ADAPTING_TREES = 5000
_WHOLE_SET_LEAVES = 9000  # in all the draws of an epoch
_MIN_ACCELERATED_STEPS = 10  # in an epoch
_ACCELERATED_FACTOR = 4  # for the leaves of a batch, and of a group of batches
_MAX_BATCHES_DRAWN_AT_ONCE = 16

ValidationBatches = dict[str, list[tuple[np.ndarray, Any]]]  # by factor; each batch follows its trees' positions


class TrainingData:
    def __init__(
        self,
        trees: Phylograms,
        settings: Settings,
        view: str = "ranked",
        *,
        accelerated: bool = False,
        whole_set: Phylograms | None = None,
        workers: int = 0,
        held_out: np.ndarray | None = None,
    ) -> None:
        """If `trees` are part of a `whole_set`, that set decides the kind of lengths.

        `held_out` has the positions of the validation trees. By default they are chosen at random.
        """
        self.seed = settings.seed
        # Whole trees are split, so no draw of a validation tree is ever trained on.
        positions = np.arange(len(trees))
        is_held_out = np.isin(positions, splitting.random_units(positions, settings) if held_out is None else held_out)
        self.validation, self.training = trees[is_held_out], trees[~is_held_out]

        self.leaves = int(self.training.num_leaves.sum())
        self.batch_leaves = settings.batch_leaves or _default_batch_leaves(self.leaves, accelerated)
        self.num_batches = min(-(-self.leaves // self.batch_leaves), len(self.training))
        at_once = LEAVES_PREPARED_AT_ONCE * (_ACCELERATED_FACTOR if accelerated else 1)
        self.drawn_together = max(1, min(at_once // self.batch_leaves, _MAX_BATCHES_DRAWN_AT_ONCE))
        self._max_padding = 1.5 if accelerated else 4  # between the largest trees of batches that are drawn together
        self._workers = workers
        self._plans: dict[int, list[np.ndarray]] = {}  # the latest group's `batch_indices`, by epoch from 0

        self._training_view, self._view_of_all = views.VIEWS[view](self.training), views.VIEWS[view](trees)
        self._traits = views.VIEWS[view](whole_set or trees).traits()
        validation_view = views.VIEWS[view](self.validation)
        wanted = min(
            -(-settings.validation_leaves // int(self.validation.num_leaves.sum())),
            validation_view.max_validation_draws,
        )

        # Only the factor of the shape depends on the draw.
        self._for_shape, self._for_others = (
            [(indices, batch) for indices, _, batch in validation_view.batches(draws, self.seed)]
            for draws in (wanted, 1)
        )
        self._draws = np.where(validation_view.varies, wanted, 1)

    def with_all_trees(self) -> Self:
        """Return a copy that trains on the validation trees too, in the same number of batches an epoch."""
        data = copy.copy(self)
        data.training, data._training_view = self._view_of_all.trees, self._view_of_all
        data.leaves, data._plans = int(data.training.num_leaves.sum()), {}
        return data

    def batch_indices(self, epoch: int) -> list[np.ndarray]:
        """Return every training tree once, in batches of like-sized trees and about equal numbers of leaves."""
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
        self, model: TreeModel, first_step: int, epoch_length: int, share: slice, grafter: Grafter | None
    ) -> Generator[Any, None, None]:
        """Yield a process's `share` of each batch from a step on, without end. A share may be empty.

        Only the first `epoch_length` batches of each epoch are used. Batches are drawn and prepared in groups that run
        on across epochs. A group depends only on the numbers of its steps, so a resumed run forms the same ones.
        """

        def steps_by_group() -> Iterator[tuple[int, Iterator[int]]]:
            steps = (step for step in count(first_step) if step % self.num_batches < epoch_length)
            return groupby(steps, lambda step: step // self.drawn_together)

        on_host = model if model.device.type == "cpu" else copy.deepcopy(model).cpu()  # Workers have no GPU.
        prepare = partial(self._prepared_group, on_host, share=share, grafter=grafter)
        groups = hardware.prepared_ahead(prepare, (number for number, _ in steps_by_group()), self._workers)
        for group, (_, steps) in zip(groups, steps_by_group(), strict=False):
            yield from (group[step % self.drawn_together] for step in steps)

    def _prepared_group(self, model: TreeModel, number: int, share: slice, grafter: Grafter | None) -> dict[int, Any]:
        """Return the batches of one group, by their index in the group."""
        epochs, places = np.divmod(number * self.drawn_together + np.arange(self.drawn_together), self.num_batches)
        self._plans = {epoch: self._plans.get(epoch) or self.batch_indices(epoch + 1) for epoch in set(epochs.tolist())}
        group = [self._plans[epoch][place][share] for epoch, place in zip(epochs, places, strict=True)]
        # Trees are padded to the largest that is drawn with them, so batches of much smaller ones go apart.
        largest = np.array([self.training.num_leaves[indices].max(initial=1) for indices in group])
        classes, batches = np.emath.logn(self._max_padding, largest.max() / largest).astype(int), dict[int, Any]()
        for members in (np.flatnonzero(classes == value) for value in np.unique(classes)):
            sizes = [len(group[member]) for member in members]
            indices = np.concatenate([group[member] for member in members])
            trees = self._draw(indices, np.repeat(epochs[members] + 1, sizes), grafter)
            ranges = list(pairwise(accumulate(sizes, initial=0)))
            batches.update(zip(members, model.prepared_batches(trees, ranges), strict=True))
        return batches

    def _draw(self, indices: np.ndarray, epochs: np.ndarray, grafter: Grafter | None) -> Any:
        if grafter and len(indices):
            grafted = grafter.graft(indices, self.seed, epochs)
            return ranked.draw_ranked(grafted, np.arange(len(indices)), self.seed, epochs, isochronous=False)
        return self._training_view.draw(indices, self.seed, epochs)

    def adapt(self, model: TreeModel) -> None:
        """Call the model's `adapt` with some training trees, and with the facts about the whole set."""
        model.adapt(self._some_batches(model), **self._traits)

    def carry_over(self, model: TreeModel) -> dict[str, str]:
        return model.carry_over(list(self._some_batches(model)), self.seed, **self._traits)

    def _some_batches(self, model: TreeModel) -> Iterator[Any]:
        view = views.VIEWS[model.view](self.training[:: math.ceil(len(self.training) / _MAX_ADAPTING_TREES)])
        return (batch for *_, batch in view.batches(1, self.seed))

    def training_batches(self, model: TreeModel, epoch: int = 0) -> list[Any]:
        """Return an epoch's draws of all the training trees, prepared for this model and on its device.

        L-BFGS would fit the luck of one draw of a small set's ties, so such a set is drawn several times.
        """
        view = self._training_view
        count = int(np.clip(_WHOLE_SET_LEAVES // self.leaves, 1, view.max_whole_set_draws))
        return [
            _prepared(model, view.draw(indices, self.seed, first + draw))
            for draw in range(epoch * count, (epoch + 1) * count)
            for indices, first in view.chunks(1)
        ]

    def validation_batches(self, model: TreeModel, share: slice = slice(None)) -> ValidationBatches:
        """Return a process's `share` of the validation trees, prepared for this model and on its device."""
        return {
            factor: [
                (indices[share], _prepared(model, trees[share]))
                for indices, trees in (self._for_shape if factor == "shape" else self._for_others)
            ]
            for factor in model.factors
        }

    @torch.no_grad()
    def validation_nats(self, model: TreeModel, batches: ValidationBatches) -> dict[str, np.ndarray]:
        """Return each validation tree's negative log-likelihood by factor, or this process's part of that."""
        nats = {factor: np.zeros(len(self.validation)) for factor in batches}
        for factor, parts in batches.items():
            for indices, trees in parts:
                values = model.log_factor(factor, trees).cpu().numpy()
                np.subtract.at(nats[factor], indices, values / self._draws[indices] if factor == "shape" else values)
        return nats


def _prepared(model: TreeModel, trees: Any) -> Any:
    return model.prepared_batches(trees, [(0, len(trees))])[0].to(model.device)


def _default_batch_leaves(leaves: int, accelerated: bool) -> int:
    """An accelerator takes about as long for a larger step, but a set must still give enough steps to learn from."""
    on_cpu = int(np.clip(4 * math.sqrt(leaves), 512, 8192))
    return max(on_cpu, min(_ACCELERATED_FACTOR * on_cpu, leaves // _MIN_ACCELERATED_STEPS)) if accelerated else on_cpu
