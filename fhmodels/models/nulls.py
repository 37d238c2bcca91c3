"""The paper's two null models, which have no parameters.

Each draws the diagonal of the F-matrix, and then hangs every node on a uniformly chosen edge. Given its
diagonal, a shape of n leaves therefore has probability 2^(n-1) / prod_k F[k, k]. On isochronous shapes
the diagonal is fixed, and both are the Yule law 2^(n-1-cherries) / (n-1)!.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from fhmodels.models.ranked import RankedModel
from fhmodels.shapes import topology
from fhmodels.shapes.matrices import matrix_size
from fhmodels.shapes.statistics import count_cherries, lineage_counts
from fhmodels.shapes.trees import RankedTrees

# From a node's rank and the number of edges just below it, its odds of leaf to inner.
Odds = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


class DiagonalModel(RankedModel):
    """A null whose diagonal is a Markov chain from the last rank back to the root."""

    @abstractmethod
    def _chain(self, max_leaves: int) -> Odds:
        """The chain's steps, for trees up to this size."""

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
        size = matrix_size(sizes[-1], self.isochronous)
        if self.isochronous:
            diagonal = torch.arange(2, max(size, 1) + 2, device=self.device)[:, None].expand(-1, len(num_leaves))
        else:
            diagonal = self._sample_diagonal(size, num_leaves, generator)
        return self._hang_nodes(diagonal, generator)

    def _sample_diagonal(self, size: int, num_leaves: Tensor, generator: torch.Generator | None) -> Tensor:
        """(size + 1, B) edges below each rank; 0 from a tree's last rank on."""
        diagonal = num_leaves.new_zeros(size + 1, len(num_leaves))
        last_ranks = 2 * num_leaves - 2
        ranks = torch.arange(size + 1, device=self.device)
        odds = self._chain(size // 2 + 1)
        for rank in range(size - 1, 0, -1):
            diagonal[rank] += last_ranks == rank + 1
            below = diagonal[rank]
            leaf, inner = odds(ranks[rank], below)
            is_leaf = self._uniform(len(below), generator) * (leaf + inner) >= inner
            diagonal[rank - 1] = (below - 1 + 2 * is_leaf) * (below > 0)
        return diagonal

    def _hang_nodes(self, diagonal: Tensor, generator: torch.Generator | None) -> Tensor:
        """Each node takes a random edge from an unordered pool, which lists the edges by their upper node."""
        parents = diagonal.new_full(diagonal.shape, -1)
        pool = diagonal.new_zeros(int(diagonal.max()) + 1, diagonal.shape[1])
        for rank in range(1, len(diagonal)):
            above = diagonal[rank - 1 : rank]
            slot = self._random_index(above[0], generator)[None]
            parents[rank] = pool.gather(0, slot)[0]
            last = pool.gather(0, (above - 1).clamp_(min=0))
            pool.scatter_(0, slot, last.masked_fill_(diagonal[rank] > above, rank))
            pool.scatter_(0, above, rank)
        return parents.T


class Coalescent(DiagonalModel):
    """Lineages merge backward in time, every pair at the same rate.

    With V = F[k, k] edges below rank k, and L = k + 2 - V, the node of rank k is a leaf with probability
    C(L, 2) / (C(L, 2) + C(V, 2)).

    >>> Coalescent().log_prob(RankedTrees.from_parents([-1, 0, 0, 2, 2])).exp()
    tensor([0.5000])
    """

    architecture = "coalescent"

    def _chain(self, max_leaves: int) -> Odds:
        return lambda k, v: ((k + 2 - v) * (k + 1 - v), v * (v - 1))


class TopDown(DiagonalModel):
    """Every diagonal is equally likely: P = 2^(n-1) / (Catalan(n-1) prod_k F[k, k]).

    >>> TopDown().sample(3, num_leaves=20).num_leaves
    tensor([20, 20, 20])
    """

    architecture = "top-down"

    def _chain(self, max_leaves: int) -> Odds:
        # The numbers of diagonals that arrive by either step, from the ballot theorem.
        return lambda k, v: ((v + 1) * (k + 2 - v), (v - 1) * (k + 2 + v))
