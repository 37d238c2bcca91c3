"""The paper's two null models, which have no parameters.

Each draws the diagonal of the F-matrix, and then hangs every node on a uniformly chosen edge. Given its
diagonal, a shape of n leaves therefore has probability 2^(n-1) / prod_k F[k, k]. On isochronous shapes
the diagonal is fixed, and both are the Yule distribution 2^(n-1-cherries) / (n-1)!.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from fhmodels.models.ranked.base import RankedModel
from fhmodels.shapes import topology
from fhmodels.shapes.ranked.statistics import count_cherries, lineage_counts
from fhmodels.shapes.ranked.trees import RankedTrees

# From a node's rank and the number of edges just below it, its odds of leaf to inner.
Odds = Callable[[Tensor | int, Tensor], tuple[Tensor, Tensor]]


class DiagonalModel(RankedModel):
    """A null whose diagonal is a Markov chain from the last rank back to the root."""

    @abstractmethod
    def _chain(self, max_leaves: int) -> Odds:
        """Return the chain's steps, for trees up to this size."""

    def _log_prob(self, trees: RankedTrees) -> Tensor:
        lineages = lineage_counts(trees)
        in_tree = lineages > 0
        log_probs = -lineages.clamp(min=1).to(self.dtype).log()
        sibling_swaps = trees.num_leaves - 1
        if self.isochronous:
            # The last row's edges all end in leaves: nothing is chosen there, and cherries have no order.
            in_tree &= lineages < trees.num_leaves[:, None]
            sibling_swaps = sibling_swaps - count_cherries(trees)
        else:
            odds = self._chain(trees.parents.shape[1] // 2 + 1)
            leaf, inner = odds(topology.node_ranks(lineages), lineages)
            chosen = torch.where(topology.child_counts(trees.parents) > 0, inner, leaf)
            log_probs += (chosen.to(self.dtype) / (leaf + inner)).log()
        return torch.where(in_tree, log_probs, 0).sum(1) + sibling_swaps.to(self.dtype) * math.log(2)

    def _sample(self, num_leaves: Tensor, sizes: range, generator: torch.Generator | None) -> Tensor:
        if self.isochronous:
            diagonal = torch.arange(2, max(sizes[-1], 2) + 1, device=self.device)[:, None].expand(-1, len(num_leaves))
        else:
            diagonal = self._sample_diagonal(num_leaves, sizes, generator)
        return self._hang_nodes(diagonal, generator)

    def _sample_diagonal(self, num_leaves: Tensor, sizes: range, generator: torch.Generator | None) -> Tensor:
        """Return the (nodes, B) edges below each rank; 1 from a tree's last rank on."""
        diagonal = num_leaves.new_ones(2 * sizes[-1] - 1, len(num_leaves))
        uniform = self._uniform(diagonal.numel(), generator).view_as(diagonal)
        odds, last_rows = self._chain(sizes[-1]), 2 * num_leaves - 3
        below = diagonal[-1]
        for rank in range(len(diagonal) - 2, 0, -1):
            leaf, inner = odds(rank, below)
            below = torch.add(below - 1, uniform[rank] * (leaf + inner) >= inner, alpha=2, out=diagonal[rank - 1])
            if rank > 2 * sizes[0] - 3:
                below.masked_fill_(rank > last_rows, 1)
        return diagonal

    def _hang_nodes(self, diagonal: Tensor, generator: torch.Generator | None) -> Tensor:
        """Each node takes a random edge from an unordered pool, which lists the edges by their upper node."""
        parents = diagonal.new_full(diagonal.shape, -1)
        pool = diagonal.new_zeros(len(diagonal) + 2, diagonal.shape[1])
        ends = diagonal[:-1].contiguous()
        taken = self._random_index(ends.flatten(), generator).view_as(ends)
        # The gap is filled with the node's own edge from just past the pool's end, or for a leaf with the last edge.
        fillers = torch.minimum(ends, diagonal[1:])
        for rank in range(1, len(diagonal)):
            slot = taken[rank - 1 : rank]
            torch.gather(pool, 0, slot, out=parents[rank : rank + 1])
            pool.scatter_(0, ends[rank - 1 : rank], rank)
            pool.scatter_(0, slot, pool.gather(0, fillers[rank - 1 : rank]))
        return parents.T


class Coalescent(DiagonalModel):
    """The coalescent null model of ranked shapes: lineages merge backward in time, every pair at the same rate.

    It has no parameters. With V = F[k, k] edges below rank k, and L = k + 2 - V, the node of rank k is a leaf with the
    probability::

        C(L, 2) / (C(L, 2) + C(V, 2))

    Args:
        isochronous: whether the model is for trees whose leaves were all sampled at one time. The model is then the
            Yule distribution.

    Examples:
        >>> Coalescent().log_prob(RankedTrees.from_parents([-1, 0, 0, 2, 2])).exp()
        tensor([0.5000])
    """

    architecture = "coalescent"

    def _chain(self, max_leaves: int) -> Odds:
        return lambda k, v: ((k + 2 - v) * (k + 1 - v), v * (v - 1))


class TopDown(DiagonalModel):
    """The top-down null model of ranked shapes, in which every diagonal of the F-matrix is equally likely.

    It has no parameters. A shape of n leaves has the probability::

        2^(n-1) / (Catalan(n-1) prod_k F[k, k])

    Args:
        isochronous: whether the model is for trees whose leaves were all sampled at one time. The model is then the
            Yule distribution.

    Examples:
        >>> TopDown().sample(3, num_leaves=20).num_leaves
        tensor([20, 20, 20])
    """

    architecture = "top-down"

    def _chain(self, max_leaves: int) -> Odds:
        # The numbers of diagonals that arrive by either step, from the ballot theorem.
        return lambda k, v: ((v + 1) * (k + 2 - v), (v - 1) * (k + 2 + v))
