"""A set of trees that have been read, with their ties still open."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmodels.errors import InputError, whole_number
from fhmodels.phylograms.levelling import LevelledShape, ranked_shape
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report import Omissions, ReadReport, TreeAccount
from fhmodels.phylograms.resolving import resolve
from fhmodels.shapes.batching import size_groups

if TYPE_CHECKING:
    from fhmodels.shapes.trees import RankedTrees

_NODES_AT_ONCE = 1 << 16


class Phylograms:
    """Rooted trees with polytomies and ties, as `fh.read` gives them. `rank` resolves them.

    >>> from fhmodels import read
    >>> clones = read("((a:1,b:2):0.5,c:4,naive:3);")
    >>> clones.rank().parents
    tensor([[-1,  0,  1,  1,  0]])
    """

    def __init__(
        self,
        shapes: list[LevelledShape],
        accounts: list[TreeAccount],
        omissions: Omissions,
        options: ReadOptions,
    ) -> None:
        self._shapes, self._accounts, self._omissions, self._options = shapes, accounts, omissions, options
        self.ids = [account.id for account in accounts]
        self.num_leaves = np.array([shape.num_leaves for shape in shapes], dtype=np.int64)
        self.has_ties = np.array([shape.has_ties for shape in shapes], dtype=bool)

    @property
    def isochronous(self) -> bool:
        return self._options.isochronous

    @property
    def rules(self) -> dict[str, Any]:
        """The reading options that shaped these trees: `tolerance`, `ancestors` and `merge_identical`."""
        return self._options.rules

    @property
    def report(self) -> ReadReport:
        return ReadReport(self._accounts, self._omissions, self._options)

    def rank(self, seed: int = 0, draw: int = 0) -> "RankedTrees":
        """Resolve polytomies and ties at random. A tree's result depends on its shape, `seed` and `draw` alone."""
        return self._rank(np.arange(len(self)), seed, np.full(len(self), whole_number("draw", draw, 0)))

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, index: Any) -> "Phylograms":
        """Select by slice, indices or mask. A single index gives a set of one."""
        if not isinstance(index, slice):
            index = np.atleast_1d(index)
            index = index if index.size else index.astype(int)
        chosen = np.arange(len(self))[index].tolist()
        shapes, accounts = [self._shapes[i] for i in chosen], [self._accounts[i] for i in chosen]
        return Phylograms(shapes, accounts, Omissions(), self._options)

    def __iter__(self) -> Iterator["Phylograms"]:
        for shape, account in zip(self._shapes, self._accounts, strict=True):
            yield Phylograms([shape], [account], Omissions(), self._options)

    def __repr__(self) -> str:
        return f"Phylograms({len(self)} trees, {int(self.num_leaves.sum())} leaves)"

    def _fingerprints(self) -> np.ndarray:
        return np.array([shape.fingerprint for shape in self._shapes], dtype=np.int64)

    def _rank(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> "RankedTrees":
        """Draw `draws[k]` of tree `indices[k]`."""
        return rank_shapes([self._shapes[i] for i in indices.tolist()], seed, draws, self.isochronous)

    def _draws(self, count: int, seed: int, max_nodes: int) -> Iterator[tuple[np.ndarray, np.ndarray, "RankedTrees"]]:
        """Tree indices, draw numbers and shapes, in bounded batches. A tree without ties is drawn once."""
        times = np.where(self.has_ties, count, 1)
        indices = np.repeat(np.arange(len(self)), times)
        draws = np.arange(len(indices)) - np.repeat(np.cumsum(times) - times, times)
        for group in size_groups(self.num_leaves[indices], max_nodes):
            yield indices[group], draws[group], self._rank(indices[group], seed, draws[group])


def rank_shapes(shapes: list[LevelledShape], seed: int, draws: np.ndarray, isochronous: bool) -> "RankedTrees":
    # Imported here so that reading alone, as in `inspect`, does not wait for torch.
    import torch

    from fhmodels.shapes.topology import with_tied_leaves
    from fhmodels.shapes.trees import RankedTrees

    seed = whole_number("seed", seed, 0)
    sizes = np.array([shape.num_leaves for shape in shapes], dtype=np.int64)
    vectors = np.full((len(shapes), 2 * sizes.max(initial=1) - 1), -1)
    for group in size_groups(sizes, _NODES_AT_ONCE):
        part = resolve([shapes[i] for i in group.tolist()], seed, draws[group])
        vectors[group, : part.shape[1]] = part
    parents, num_leaves = torch.from_numpy(vectors), torch.from_numpy(sizes)
    return RankedTrees(with_tied_leaves(parents, num_leaves) if isochronous else parents, num_leaves, isochronous)


def as_phylograms(trees: "Phylograms | RankedTrees", rules: dict[str, Any] | None = None) -> Phylograms:
    """Lets every verb take ranked shapes too, as trees without ties that were read by these rules."""
    from fhmodels.shapes.trees import RankedTrees

    if not isinstance(trees, Phylograms | RankedTrees):
        raise InputError(f"expected trees, but got a {type(trees).__name__}; read files with fh.read first")
    if not len(trees):
        raise InputError("there are no trees; give at least one")
    if isinstance(trees, Phylograms):
        return trees
    sizes = trees.num_leaves.tolist()
    vectors = trees.parents.cpu().numpy()
    shapes = [ranked_shape(row[: 2 * n - 1].tolist(), trees.isochronous) for row, n in zip(vectors, sizes, strict=True)]
    accounts = [TreeAccount(str(number), size) for number, size in enumerate(sizes, 1)]
    return Phylograms(shapes, accounts, Omissions(), ReadOptions(isochronous=trees.isochronous, **rules or {}))
