"""The statistics by which trees are compared: their values, their names in words, and classes of size."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fhmodels.errors import counted, warn
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.views import VIEWS
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.shapes.batching import slices
from fhmodels.shapes.ranked import statistics
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.statistics import tied_statistics
from fhmodels.shapes.tied.trees import TiedTrees

_CLASS_STARTS = [step * 10**power for power in range(7) for step in (5, 10, 20)]
_TREES_A_CLASS = 10


class Words(NamedTuple):
    title: str
    meaning: str


RANKED = {
    "cherries": Words("cherries", "pairs of leaves that are each other's closest relatives"),
    "internal_length": Words("internal length", "summed length, in ranks, of the branches that end in a split"),
    "total_length": Words("total length", "summed length, in ranks, of all branches"),
    "sackin": Words("Sackin index", "splits between the root and a leaf, summed over leaves; high in lopsided trees"),
    "colless": Words("Colless index", "difference in leaves between the two sides of a split, summed over splits"),
    "height": Words("height", "most splits between the root and a leaf"),
    "max_lineages": Words("most lineages", "largest number of branches that exist side by side"),
}
TIED = {
    "nodes": Words("nodes", "distinct sequences in the tree, observed or inferred"),
    "levels": Words("levels", "distinct depths at which there is a node"),
    "polytomies": Words("polytomies", "nodes from which three or more branches leave"),
    "largest_burst": Words("largest burst", "most branches that leave one node"),
    "root_branches": Words("branches at the root", "branches that leave the common ancestor"),
    "max_abundance": Words("largest abundance", "most identical leaves on one node"),
    "sampled_ancestors": Words("sampled ancestors", "nodes that were observed and also have descendants"),
    "mean_steps": Words("mean steps", "branches between the root and a leaf, on average"),
    "max_steps": Words("most steps", "most branches between the root and a leaf"),
    "balance": Words("balance", "1 if every node divides its descendants evenly; near 0 for a long ladder"),
    "largest_clade": Words("largest clade", "share of the leaves below one branch of the root"),
    "stem": Words("stem", "distance from the germline to the common ancestor"),
    "mean_depth": Words("mean depth", "distance from the germline to a leaf, on average"),
    "max_depth": Words("greatest depth", "distance from the germline to the farthest leaf"),
    "depth_sd": Words("spread of depths", "standard deviation of the leaves' depths"),
    "tree_length": Words("tree length", "summed length of all branches below the root"),
    "mean_branch": Words("mean branch", "length of a branch, on average"),
    "longest_branch": Words("longest branch", "length of the longest branch below the root"),
    "terminal_share": Words("terminal share", "share of the tree length in branches that end in a tip"),
    "mean_distance": Words("mean distance", "distance between two leaves, on average"),
}
WORDS = RANKED | TIED


def tree_statistics(trees: TreesLike) -> dict[str, Tensor]:
    """Measure the trees as they are, with their ties and lengths. No random draw enters these statistics.

    Identical sequences are one node. Depths count from the germline, or from the root if there is none.

    Args:
        trees: the trees, or anything that `fh.read` takes.

    Returns:
        For each statistic, such as `largest_burst` or `mean_depth`, a tensor with one value a tree.

    Examples:
        >>> from fhmodels import read
        >>> values = tree_statistics(read("((a:1,b:1,c:4):2,naive:0);"))
        >>> int(values["largest_burst"]), float(values["mean_depth"])
        (3, 4.0)
    """
    return _of_batch(trees.to("cpu")) if isinstance(trees, TiedTrees) else of_first_draws(phylograms_of(trees), "tied")


def shape_statistics(trees: TreesLike, *, seed: int = 0) -> dict[str, Tensor]:
    """Measure ranked shapes, with one unit of length between ranks.

    Args:
        trees: the trees, or anything that `fh.read` takes. Ties are broken by one random draw, with a warning.
        seed: for that draw.

    Returns:
        An integer tensor for each of `cherries`, `internal_length`, `total_length`, `sackin`, `colless`, `height` and
        `max_lineages`, with one value a tree.

    Examples:
        >>> int(shape_statistics(RankedTrees.from_parents([-1, 0, 0, 2, 2]))["total_length"])
        6
    """
    if isinstance(trees, RankedTrees):
        return _of_batch(trees)
    trees = phylograms_of(trees)
    if tied := int(trees.has_ties.sum()):
        warn(
            f"the ties of {counted(tied, 'tree')} were broken at random, so these values change with the seed; "
            "fh.tree_statistics measures the trees as they are"
        )
    return of_first_draws(trees, "ranked", seed)


@dataclass(frozen=True)
class StatisticSet:
    """The statistics of one family, taken alike of given trees and of samples."""

    view: str
    stems: bool = True  # False unless both sides have a germline

    @property
    def names(self) -> list[str]:
        return list(TIED if self.view == "tied" else RANKED)

    def of_batch(self, batch: Any) -> np.ndarray:
        """Return (B, statistics), rounded so that the order of a sum cannot make equal trees differ."""
        if self.view == "tied" and not self.stems:
            batch = replace(batch, stems=torch.zeros_like(batch.stems))
        values = _of_batch(batch.to("cpu"))
        mantissas, exponents = np.frexp(np.column_stack([values[name].double() for name in self.names]))
        return np.ldexp(np.round(mantissas * 2**32), exponents - 32)

    def of_trees(self, trees: Phylograms, draws: int = 1, seed: int = 0) -> np.ndarray:
        """Return (trees, draws, statistics). A tied tree gets one draw, as its statistics do not depend on it."""
        view, draws = VIEWS[self.view](trees), 1 if self.view == "tied" else draws
        values = np.zeros((len(trees), draws, len(self.names)))
        for indices, numbers, batch in view.batches(draws, seed):
            values[indices, numbers] = self.of_batch(batch)
        values[~view.varies] = values[~view.varies, :1]
        return values


def counts_below(table: np.ndarray) -> np.ndarray:
    """Return for each entry of (rows, statistics) how many entries of its column are smaller."""
    return np.stack([np.sort(column).searchsorted(column) for column in table.T], 1)


def _of_batch(batch: RankedTrees | TiedTrees) -> dict[str, Tensor]:
    measure = tied_statistics if isinstance(batch, TiedTrees) else statistics.shape_statistics
    parts = [measure(part) for part in [*slices(batch)] or [batch]]
    return {name: torch.cat([part[name] for part in parts]) for name in parts[0]}


def of_first_draws(trees: Phylograms, view: str, seed: int = 0) -> dict[str, Tensor]:
    parts = [(indices, _of_batch(batch)) for indices, _, batch in VIEWS[view](trees).batches(1, seed)]
    order = np.argsort(np.concatenate([indices for indices, _ in parts]))
    return {name: torch.cat([values[name] for _, values in parts])[order] for name in parts[0][1]}


def size_classes(num_leaves: np.ndarray) -> np.ndarray:
    """Return each tree's class, from 0. Classes start at 5, 10, 20, 50, ... leaves, and are joined to hold ten trees.

    >>> np.bincount(size_classes(np.repeat([2, 5, 12, 60, 277], [90, 4, 8, 10, 1]))).tolist()
    [90, 12, 11]
    """
    starts, taken = [], 0
    for start in _CLASS_STARTS:
        below = int((num_leaves < start).sum())
        if min(below - taken, len(num_leaves) - below) >= _TREES_A_CLASS:
            starts.append(start)
            taken = below
    return np.searchsorted(starts, num_leaves, side="right")


def spanning_sizes(num_leaves: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of up to `count` trees, from the smallest to the largest in about equal ratios of size.

    >>> spanning_sizes(np.array([2, 2, 2, 2, 277, 3, 9, 60]), 4).tolist()
    [0, 6, 7, 4]
    """
    logs, count = np.log(np.asarray(num_leaves, dtype=float)), min(count, len(num_leaves))
    chosen = []
    for target in np.roll(np.linspace(logs.min(), logs.max(), count), 1):  # The two ends choose first.
        chosen.append(int(np.abs(logs - target).argmin()))
        logs[chosen[-1]] = np.inf
    return np.array(sorted(chosen, key=lambda index: (num_leaves[index], index)))
