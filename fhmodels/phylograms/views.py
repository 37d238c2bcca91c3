"""What a model sees of a phylogram. Each model names its view, so training, scoring and data sets serve all alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch.utils.data import ConcatDataset, Dataset, Subset

from fhmodels.errors import InputError
from fhmodels.phylograms import ranked, tied
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.units import require_one_unit
from fhmodels.shapes.batching import NODES_AT_ONCE, size_groups
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees


class View(ABC):
    """A set of phylograms as batches of one type. Making a batch may take random choices: a draw."""

    max_validation_draws: int
    max_whole_set_draws = 1

    def __init__(self, trees: Phylograms) -> None:
        self.trees = trees

    @property
    @abstractmethod
    def varies(self) -> np.ndarray:
        """For each tree, whether its draws can differ."""

    @abstractmethod
    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> Any:
        """Return a batch that holds draw `draws[k]` of tree `indices[k]`."""

    @abstractmethod
    def first_draw_with_nodes(self, seed: int) -> tuple[Any, np.ndarray]:
        """Return the first draw of each tree, and for each of its places the row in the table of nodes, or -1."""

    def traits(self) -> dict[str, Any]:
        """Return what holds for the whole set, as arguments of a model's `adapt`. Refuse a set that no model fits."""
        return {}

    def chunks(self, count: int, max_nodes: int = NODES_AT_ONCE) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the tree indices and draw numbers of bounded batches. A tree that cannot vary is drawn once."""
        times = np.where(self.varies, count, 1)
        indices = np.repeat(np.arange(len(self.trees), dtype=np.int32), times)
        draws = (np.arange(len(indices)) - np.repeat(np.cumsum(times) - times, times)).astype(np.int32)
        return [(indices[group], draws[group]) for group in size_groups(self.trees.num_leaves[indices], max_nodes)]

    def batches(self, count: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        """Yield each of the `chunks` with its batch."""
        return ((indices, draws, self.draw(indices, seed, draws)) for indices, draws in self.chunks(count))


class RankedView(View):
    """A draw breaks the polytomies and ties."""

    max_validation_draws, max_whole_set_draws = 16, 4

    @property
    def varies(self) -> np.ndarray:
        return self.trees.has_ties

    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> RankedTrees:
        return ranked.draw_ranked(self.trees.nodes, indices, seed, draws, self.trees.isochronous)

    def first_draw_with_nodes(self, seed: int) -> tuple[RankedTrees, np.ndarray]:
        return ranked.ranked_with_nodes(self.trees.nodes, seed, self.trees.isochronous)


class TiedView(View):
    """The trees as they are. A draw only orders the siblings of each level."""

    max_validation_draws = 2  # The order of tied siblings hardly matters.

    @property
    def varies(self) -> np.ndarray:
        return self._log_orderings > 0

    def traits(self) -> dict[str, Any]:
        require_one_unit(self.trees)
        nodes, tolerance = self.trees.nodes, self.trees.rules["tolerance"]
        return {"whole": nodes.has_whole_lengths, "germline": bool(nodes.has_germline.any()), "tolerance": tolerance}

    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> TiedTrees:
        return tied.draw_tied(self.trees.nodes, indices, seed, draws).with_log_orderings(self._log_orderings[indices])

    def first_draw_with_nodes(self, seed: int) -> tuple[TiedTrees, np.ndarray]:
        nodes = self.trees.nodes
        batch, places = tied.tied_with_places(nodes, seed)
        # Where rounding has lost a branch, two nodes have one place. The upper node then stands for it.
        owners = np.full(batch.parents.shape, -1)
        owners[nodes.forest.trees[::-1], np.concatenate(places)[::-1]] = np.arange(len(nodes.parents))[::-1]
        return batch, owners

    @cached_property
    def _log_orderings(self) -> np.ndarray:
        return tied.count_log_orderings(self.trees.nodes)


VIEWS: dict[str, type[View]] = {"ranked": RankedView, "tied": TiedView}


class TreeDataset(Dataset[Phylograms]):
    """A PyTorch data set of single trees, for a training loop that you write.

    Give `collate` to the `DataLoader`. It breaks the ties anew for every batch, with torch's random numbers, so
    `torch.manual_seed` repeats the batches, with or without workers.

    Args:
        trees: `Phylograms`, as `fh.read` gives them.
        view: "ranked" for batches of `RankedTrees`, or "tied" for `TiedTrees`. Give the model's `view`.

    Examples:
        >>> import fhmodels as fh
        >>> dataset = TreeDataset(fh.read(fh.example_path()), view="tied")
        >>> len(next(iter(torch.utils.data.DataLoader(dataset, batch_size=8, collate_fn=dataset.collate))))
        8
    """

    def __init__(self, trees: Phylograms, *, view: str = "ranked") -> None:
        if not isinstance(trees, Phylograms):
            raise InputError(f"expected Phylograms, but got a {type(trees).__name__}; read files with fh.read first")
        if view not in VIEWS:
            raise InputError(f"the view {view!r} is unknown; give {' or '.join(VIEWS)}, or model.view")
        self.trees, self.view = trees, view

    def __len__(self) -> int:
        return len(self.trees)

    def __getitem__(self, index: int) -> Phylograms:
        return self.trees[index]

    def collate(self, items: Sequence[Phylograms]) -> Any:
        """Join trees into a batch, with a new draw of each tree. Use this as the `collate_fn` of a `DataLoader`.

        Args:
            items: items of this data set.

        Returns:
            `RankedTrees` or `TiedTrees`, according to `view`.
        """
        trees = Phylograms.cat(items)
        draws = torch.randint(1 << 62, (len(trees),), device="cpu").numpy()
        return VIEWS[self.view](trees).draw(np.arange(len(trees)), 0, draws)


AnyTrees = Phylograms | RankedTrees | TiedTrees | TreeDataset | Subset | ConcatDataset  # what `as_phylograms` takes
