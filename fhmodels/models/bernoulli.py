"""The Bernoulli process: exact scoring and sampling from any source of logits."""

from abc import abstractmethod
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from fhmodels.models.base import evaluate
from fhmodels.models.ranked import RankedModel
from fhmodels.shapes.entries import Entries, FreeEntries
from fhmodels.shapes.frontier import Frontier
from fhmodels.shapes.trees import RankedTrees

ENTRIES_AT_ONCE = 1 << 19


class BernoulliModel(RankedModel):
    """Fills the F-matrix in row-major order; a free entry is its lower value with probability sigmoid(logit).

        log P(tree) = sum over free entries of log sigmoid(+logit if lower else -logit)

    A subclass gives `logits`. One that looks beyond the neighbouring entries also keeps a memory of the
    tree, through the four `memory` hooks.
    """

    @abstractmethod
    def logits(self, entries: Entries, memory: Any) -> Tensor:
        """(E,) log-odds of the lower value, from earlier entries of the same tree only.

        Sampling also asks for diagonal entries that are not free, and ignores the answer.
        """

    def memory_of(self, trees: RankedTrees) -> Any:
        """For scoring: the memory of whole trees."""
        return None

    def empty_memory(self, num_leaves: Tensor, num_nodes: int) -> Any:
        """For sampling: the memory of trees that have only a root."""
        return None

    def memorise_parents(self, memory: Any, rank: int, parents: Tensor) -> None:
        """For sampling: the (B,) parents just chosen for the nodes of this rank."""

    def memorise_row(self, memory: Any, rank: int, lineages: Tensor) -> None:
        """For sampling: the (B,) diagonal entries that complete this row."""

    def _log_prob(self, trees: RankedTrees) -> Tensor:
        free = FreeEntries(trees)
        terms = partial(self._sum_by_tree, trees, self.memory_of(trees))
        total = terms(*free.on_diagonal())
        chunks = free.column_chunks(ENTRIES_AT_ONCE)
        parts = [
            evaluate(lambda columns: terms(*free.off_diagonal(columns)), chunk, recompute=len(chunks) > 1)
            for chunk in chunks
        ]
        return torch.stack([total, *parts]).sum(0)

    def _sum_by_tree(self, trees: RankedTrees, memory: Any, entries: Entries, is_lower: Tensor) -> Tensor:
        logits = self.logits(entries, memory).to(self.dtype)
        terms = logsigmoid(logits * (2 * is_lower.to(self.dtype) - 1))
        # Summing by row first keeps float32 accurate over millions of entries.
        width = trees.parents.shape[1]
        rows = (entries.tree * width + entries.row).long()
        return terms.new_zeros(len(trees) * width).scatter_add(0, rows, terms).view(-1, width).sum(1)

    def _sample(self, num_leaves: Tensor, generator: torch.Generator | None) -> Tensor:
        largest = int(num_leaves.max())
        num_nodes = max(1, largest - 1) if self.isochronous else 2 * largest - 1
        parents = num_leaves.new_full((num_nodes, len(num_leaves)), -1)
        frontier = Frontier(num_leaves)
        memory = self.empty_memory(num_leaves, num_nodes)
        last_ranks = 2 * num_leaves - 2
        all_inner = torch.ones_like(num_leaves, dtype=torch.bool)

        def draw_upper(entries: Entries) -> Tensor:
            logits = self.logits(entries, memory).to(self.dtype)
            return self._uniform(len(entries), generator) >= logits.sigmoid()

        for rank in range(1, num_nodes):
            # Until its parent is chosen a row equals the one above, so all its logits are known at once.
            candidates = frontier.free_entries(rank)
            parents[rank] = chosen = frontier.take_first(candidates, draw_upper(candidates))
            self.memorise_parents(memory, rank, chosen)

            is_inner = all_inner
            if not self.isochronous:
                has_room = frontier.lineages <= last_ranks - rank
                is_inner = draw_upper(frontier.diagonal_entries(rank)) & has_room | (frontier.lineages == 1)
            frontier.add_nodes(rank, is_inner)
            self.memorise_row(memory, rank, frontier.lineages)
        return parents.T


def top_down_logits(entries: Entries, dtype: torch.dtype) -> Tensor:
    """The logits with which the process is the top-down null."""
    lineages = entries.lineages.to(dtype)
    if entries.on_diagonal:
        remaining = 2 * entries.num_leaves - 2 - entries.row
        return ((lineages - 1) * (remaining + lineages + 1) / ((lineages + 1) * (remaining - lineages + 1))).log()
    return ((entries.up - entries.left) / (lineages - entries.up)).log()
