"""Phylograms for a training loop of one's own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch.utils.data import ConcatDataset, Dataset, Subset

from fhmodels.errors import InputError
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import VIEWS
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees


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
