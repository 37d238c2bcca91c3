"""The uniform distribution over shapes."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from fhmodels.errors import MAX_TABLE_LEAVES
from fhmodels.models.ranked.nulls import DiagonalModel, Odds
from fhmodels.shapes.ranked.counting import log_count_trees
from fhmodels.shapes.ranked.trees import RankedTrees


class Uniform(DiagonalModel):
    """The uniform null model, in which every ranked shape of n leaves has the probability 1 / `count_trees(n)`.

    It has no parameters. Sampling needs a table of O(n^2) numbers, which is computed once.

    Args:
        isochronous: whether the model is for trees whose leaves were all sampled at one time.

    Examples:
        >>> Uniform().log_prob(RankedTrees.from_parents([-1, 0, 0, 2, 2])).exp()
        tensor([0.2500])
    """

    architecture = "uniform"
    _max_sampled_leaves = MAX_TABLE_LEAVES

    def _log_prob(self, trees: RankedTrees) -> Tensor:
        log_counts = _log_counts(int(trees.num_leaves.max()), self.isochronous)
        return -self._constant(log_counts)[trees.num_leaves - 1]

    def _constant(self, values: np.ndarray) -> Tensor:
        return torch.as_tensor(values, dtype=self.dtype, device=self.device)

    def _sample(self, num_leaves: Tensor, sizes: range, generator: torch.Generator | None) -> Tensor:
        if self.isochronous:
            return self._grow_cherries(self._sample_cherry_counts(num_leaves, sizes[-1], generator), generator)
        return super()._sample(num_leaves, sizes, generator)

    def _chain(self, max_leaves: int) -> Odds:
        table = self._constant(_leaf_probabilities(max_leaves))

        def odds(rank: Tensor | int, lineages: Tensor) -> tuple[Tensor, Tensor]:
            leaf = table[(rank + 2 - lineages) // 2, lineages]
            return leaf, 1 - leaf

        return odds

    def _sample_cherry_counts(self, num_leaves: Tensor, largest: int, generator: torch.Generator | None) -> Tensor:
        """Return an (inner nodes, B) tensor of how many inner nodes have no inner child, once each rank is placed."""
        at_most, unchanged = map(self._constant, _cherry_probabilities(max(1, largest - 1)))
        last_ranks = (num_leaves - 2).clamp(min=0)
        cherries = (at_most[last_ranks] <= self._uniform(len(num_leaves), generator)[:, None]).sum(1)
        counts = cherries.repeat(len(unchanged), 1)
        for rank in range(len(unchanged) - 1, 0, -1):
            is_new = self._uniform(len(num_leaves), generator) >= unchanged[rank][counts[rank]]
            counts[rank - 1] = counts[rank] - (is_new & (rank <= last_ranks)).long()
        return counts

    def _grow_cherries(self, counts: Tensor, generator: torch.Generator | None) -> Tensor:
        """A node adds a cherry under a node with one leaf, or moves one by going under a cherry."""
        parents = counts.new_full(counts.shape, -1)
        cherries, singles = counts.new_zeros(2, len(counts) + 1, counts.shape[1])
        for rank in range(1, len(counts)):
            num_cherries = counts[rank - 1 : rank]
            num_singles = rank + 1 - 2 * num_cherries
            adds = counts[rank] > num_cherries
            slot = self._random_index(torch.where(adds, num_singles, num_cherries)[0], generator)[None]
            parent = torch.where(adds, singles.gather(0, slot), cherries.gather(0, slot))
            last_single = singles.gather(0, (num_singles - 1).clamp(min=0))
            singles.scatter_(0, torch.where(adds, slot, num_singles), torch.where(adds, last_single, parent))
            cherries.scatter_(0, torch.where(adds, num_cherries, slot), rank)
            parents[rank] = parent[0]
        return parents.T


@lru_cache(maxsize=16)
def _log_counts(max_leaves: int, isochronous: bool) -> np.ndarray:
    return np.array([log_count_trees(n, isochronous) for n in range(1, max_leaves + 1)])


@lru_cache(maxsize=1)
def _leaf_probabilities(max_leaves: int) -> np.ndarray:
    """[leaves so far, edges below]: the share of partial trees in that state whose last node is a leaf."""
    table = np.zeros((max_leaves + 1, max_leaves + 2), dtype=np.float32)
    edges = np.arange(max_leaves + 2)
    log_ways = np.where(edges == 2, 0.0, -np.inf)
    for rank in range(1, 2 * max_leaves - 2):
        onward = np.pad(log_ways + np.log(np.maximum(edges, 1)), 1, constant_values=-np.inf)
        by_leaf, by_inner = onward[2:], onward[:-2]
        log_ways = np.logaddexp(by_leaf, by_inner)
        log_ways[0] = -np.inf
        reached = np.flatnonzero(np.isfinite(log_ways))
        table[(rank + 2 - reached) // 2, reached] = np.exp(by_leaf[reached] - log_ways[reached])
    return table


@lru_cache(maxsize=1)
def _cherry_probabilities(num_inner: int) -> tuple[np.ndarray, np.ndarray]:
    """[rank, cherries]: the share of trees with at most so many, and of those whose last node added none."""
    cherries = np.arange(num_inner // 2 + 2)
    at_most = np.zeros((num_inner, len(cherries)), dtype=np.float32)
    unchanged = np.zeros_like(at_most)
    at_most[0, 1:] = 1
    log_ways = np.where(cherries == 1, 0.0, -np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for rank in range(1, num_inner):
            moved = log_ways + np.log(cherries)
            added = np.roll(log_ways + np.log(np.maximum(rank + 1 - 2 * cherries, 0)), 1)
            log_ways = np.logaddexp(moved, added)
            unchanged[rank] = np.nan_to_num(np.exp(moved - log_ways))
            totals = np.exp(log_ways - log_ways.max()).cumsum()
            at_most[rank] = totals / totals[-1]
    return at_most, unchanged
