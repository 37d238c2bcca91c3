"""The Bernoulli process: exact scoring and sampling from any source of logits."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from fhmodels.devices import chunk_scale, chunk_size
from fhmodels.models import base, networks
from fhmodels.models.ranked.base import RankedModel
from fhmodels.models.ranked.dense import EntryProbabilities, entry_probabilities
from fhmodels.shapes.ranked.contexts import sum_by_context
from fhmodels.shapes.ranked.entries import Entries, FreeEntries
from fhmodels.shapes.ranked.frontier import Frontier
from fhmodels.shapes.ranked.trees import RankedTrees

ENTRIES_AT_ONCE = 1 << 19
_CACHED_ENTRIES = 1 << 17  # Smaller chunks stay in a CPU's cache, but each would cost a backward pass a repeat.
_KEYS_AT_ONCE = 1 << 24  # possible contexts, at five bytes each
_SMALL_TABLE = 1 << 17  # Evaluating this many entries costs less than a call of `logits` for each row.

_Method = TypeVar("_Method", bound=Callable[..., Tensor])
_IGNORING_THE_TREE: set[Callable[..., Tensor]] = set()


def ignores_the_tree(logits: _Method) -> _Method:
    """Marks a built-in `logits` that reads neither `entries.tree` nor any memory of the trees.

    Entries that differ only in their tree are then evaluated once. An override does not inherit the mark.
    """
    _IGNORING_THE_TREE.add(logits)
    return logits


class BernoulliModel(RankedModel):
    """The base class for a new model of ranked shapes.

    The model fills the F-matrix row by row. An entry with two valid values is called free, and takes the lower value
    with probability sigmoid(logit)::

        log P(tree) = sum over free entries of log sigmoid(+logit if lower else -logit)

    `entry_probabilities` states this process on dense matrices, with the paper's bounds. `log_prob` and `sample` give
    the same result from parent vectors, because an entry left of the diagonal is free exactly when its column's node
    could be the parent of its row's node and need not be.

    A subclass defines `logits`, and inherits exact scoring and sampling, training and saving. To look beyond the
    neighbouring entries, it also keeps a memory of the trees, which may be any object. The hooks are called in this
    order::

        scoring:   memory_of, then logits for the entries of all rows, in any number of calls
        sampling:  empty_memory, then for each rank from 1 on:
                   logits left of the diagonal, memorise_parents, logits on the diagonal, memorise_row

    Scoring and sampling must give an entry the same logit. `logits` is not called where no entry can be free.

    Args:
        isochronous: whether the model is for trees whose leaves were all sampled at one time.
    """

    _max_sampled_leaves = 200_000  # The time grows with the square of the size, to about an hour a tree.

    def entry_probabilities(self, trees: RankedTrees | Tensor) -> EntryProbabilities:
        """Give each entry of the F-matrices its valid values, and the probability of the lower one.

        Args:
            trees: a batch of B `RankedTrees`, or a (B, M, M) integer tensor of F-matrices that are padded with zeros.
                B * M * M may be at most 50 million, such as 5,000 trees of 50 leaves.

        Returns:
            Dense (B, M, M) tensors on the model's device. The probabilities are differentiable.

        Examples:
            >>> from fhmodels import NeighborModel
            >>> model = NeighborModel()
            >>> f = model.sample(8, num_leaves=5).f_matrices()
            >>> free, lower, upper, p = model.entry_probabilities(f)
            >>> torch.allclose(torch.where(f == lower, p, 1 - p).log().mul(free).sum((1, 2)), model.log_prob(f))
            True
        """
        self._check(trees := self._as_trees(trees))
        trees = trees.to(self.device)
        with self._scoring_mode():
            memory = self.memory_of(trees) if len(trees) else None
            return entry_probabilities(trees, partial(self._logits, memory=memory), self.dtype)

    @abstractmethod
    def logits(self, entries: Entries, memory: Any) -> Tensor:
        """For subclasses: give the log-odds that each entry takes its lower value.

        A logit may depend only on earlier entries of the same tree. Scoring asks only about free entries. Sampling also
        asks about the entries below and ignores the answers, which may be infinite or NaN but must not raise an error:

        - the candidate parents after the one that is then chosen;
        - diagonal entries that are not free;
        - rows past the last row of a tree that is smaller than others in its batch. So `row` may exceed 2n - 3, but it
          stays below the `num_nodes` that `empty_memory` was given.

        Args:
            entries: E entries of the F-matrices, with their neighbours. E may be 0.
            memory: the result of `memory_of` in scoring, or of `empty_memory` in sampling.

        Returns:
            An (E,) tensor of logits.
        """

    def memory_of(self, trees: RankedTrees) -> Any:
        """For subclasses: build the memory with which whole trees are scored.

        This method sees later entries too, so `logits` must take care to use only what precedes each entry.

        Args:
            trees: the batch that is being scored.

        Returns:
            Any object, which `logits` then gets. It may carry gradients. The default is None.
        """

    def empty_memory(self, num_leaves: Tensor, num_nodes: int) -> Any:
        """For subclasses: build the memory for sampling, when each tree has only its root.

        Sampling runs in `torch.inference_mode`.

        Args:
            num_leaves: a (B,) tensor of the sizes that the trees will have.
            num_nodes: every tree gets the ranks from 1 to `num_nodes` - 1, and ranks past a tree's last node are
                dropped afterwards. Isochronous trees get only their inner nodes.

        Returns:
            Any object, which `logits`, `memorise_parents` and `memorise_row` then get. The default is None.
        """

    def memorise_parents(self, memory: Any, rank: int, parents: Tensor) -> None:
        """For subclasses: record the parents that sampling has just chosen.

        Args:
            memory: the result of `empty_memory`, to be changed in place.
            rank: the rank of the new nodes.
            parents: a (B,) tensor of the ranks of their parents.
        """

    def memorise_row(self, memory: Any, rank: int, lineages: Tensor) -> None:
        """For subclasses: record the diagonal entries with which sampling has just finished a row.

        Args:
            memory: the result of `empty_memory`, to be changed in place.
            rank: the rank of the new nodes.
            lineages: a (B,) tensor of the entries F[rank, rank]. An entry is one more than the previous diagonal entry
                if the new node is an inner node, and one less if it is a leaf.
        """

    def surprises(self, trees: RankedTrees, uniform: Tensor) -> dict[str, Tensor]:
        """Internal: share out each tree's log-probability among its nodes.

        Row i of the F-matrix makes node i: the entries left of the diagonal choose its parent, and the last its kind.

        Args:
            trees: a batch of B trees on the model's device.
            uniform: (2, B) random numbers, which only a model of lengths needs.

        Returns:
            For each kind of choice, a (2, B, nodes) tensor of the surprise in nats and of its expected value.
        """
        free, memory, width = FreeEntries(trees), self.memory_of(trees), trees.parents.shape[1]
        parts = {kind: uniform.new_zeros(2, trees.parents.numel()) for kind in ("parent", "children")}
        for chunk in (None, *free.column_chunks(chunk_size(ENTRIES_AT_ONCE, self, self.device))):
            entries, is_lower = free.on_diagonal() if chunk is None else free.off_diagonal(chunk)
            terms = networks.surprise_and_entropy(self._logits(entries, memory), is_lower.bool())
            parts["children" if chunk is None else "parent"].index_add_(1, entries.tree * width + entries.row, terms)
        return {kind: values.view(2, len(trees), width) for kind, values in parts.items()}

    @property
    def _shares_contexts(self) -> bool:
        return getattr(self.logits, "__func__", None) in _IGNORING_THE_TREE

    def _logits(self, entries: Entries, memory: Any) -> Tensor:
        return self.logits(entries, memory).to(self.dtype)

    def _log_prob(self, trees: RankedTrees) -> Tensor:
        free, memory = FreeEntries(trees), self.memory_of(trees)
        step = chunk_size(ENTRIES_AT_ONCE, self, self.device)
        if self.device.type == "cpu" and not torch.is_grad_enabled():
            step = min(step, _CACHED_ENTRIES)
        if self._shares_contexts:
            max_keys = _KEYS_AT_ONCE * chunk_scale(self.device)
            totals = sum_by_context(free, partial(self._both_terms, memory, step), step, max_keys)
            if totals is not None:
                return totals

        def by_tree(entries: Entries, is_lower: Tensor) -> Tensor:
            terms = logsigmoid(self._logits(entries, memory) * (2 * is_lower.to(self.dtype) - 1))
            # Summing by row first keeps float32 accurate over millions of entries.
            rows = entries.row.add(entries.tree, alpha=trees.parents.shape[1]).long()
            return terms.new_zeros(trees.parents.numel()).scatter_add(0, rows, terms).view_as(trees.parents).sum(1)

        total, chunks = by_tree(*free.on_diagonal()), free.column_chunks(step)
        for chunk in chunks:
            total = total + base.evaluate(
                lambda part: by_tree(*free.off_diagonal(part)), chunk, self.device, recompute=len(chunks) > 1
            )
        return total

    def _both_terms(self, memory: Any, step: int, entries: Entries) -> Tensor:
        """Return the (E, 2) log-probabilities of the upper and the lower value."""

        def terms(start: int) -> Tensor:
            logits = self._logits(entries[start : start + step], memory)
            return logsigmoid(torch.stack([-logits, logits], 1))

        starts = range(0, max(1, len(entries)), step)
        return torch.cat([base.evaluate(terms, start, self.device, recompute=len(starts) > 1) for start in starts])

    def _sample(self, num_leaves: Tensor, sizes: range, generator: torch.Generator | None) -> Tensor:
        num_nodes = max(1, sizes[-1] - 1) if self.isochronous else 2 * sizes[-1] - 1
        parents = num_leaves.new_full((num_nodes, len(num_leaves)), -1)
        frontier = Frontier(num_leaves, sizes, self.isochronous)
        memory = self.empty_memory(num_leaves, num_nodes)
        # A chance of NaN leaves NaN in place of the random number that it met, so one read at the end finds it.
        on_diagonal = self._uniform(parents.numel() * (not self.isochronous), generator).view(-1, len(num_leaves))
        draw_inner = self._diagonal_sampler(frontier, memory, on_diagonal)
        uniform = self._uniform(parents.numel(), generator).view_as(parents)

        def upper_chances(entries: Entries) -> Tensor:
            return self._logits(entries, memory).neg().sigmoid_()

        for rank in range(1, num_nodes):
            parents[rank] = chosen = frontier.choose_parents(upper_chances, uniform[rank], self._shares_contexts)
            self.memorise_parents(memory, rank, chosen)
            frontier.add_nodes(draw_inner())
            self.memorise_row(memory, rank, frontier.lineages)
        last_rows = num_leaves - 2 if self.isochronous else 2 * num_leaves - 3
        is_used = torch.arange(num_nodes, device=self.device)[:, None] <= last_rows
        if (uniform.isnan() & is_used).any() | on_diagonal.isnan().any():
            raise self._not_a_number()
        return parents.T

    def _diagonal_sampler(self, frontier: Frontier, memory: Any, uniform: Tensor) -> Callable[[], Tensor]:
        """Return a function that draws whether each tree's next node is inner.

        It uses up the (nodes, B) random numbers.
        """
        (num_nodes, count), sizes = uniform.shape, frontier.sizes
        if self.isochronous:
            all_inner = torch.ones(count, dtype=torch.bool, device=self.device)
            return lambda: all_inner

        def leaf_chances(entries: Entries) -> Tensor:
            is_full = entries.lineages + entries.row > 2 * entries.num_leaves - 2
            chances = self._logits(entries, memory).sigmoid().masked_fill_(is_full, 1)
            return chances.masked_fill_(entries.lineages == 1, 0)

        def is_inner(chances: Tensor) -> Tensor:
            return uniform[frontier.rank].sub_(chances) >= 0

        # For small trees, all that the diagonal can ask fits a table, by row, size and lineages.
        most_lineages = max(2, sizes[-1])
        width = len(sizes) * most_lineages
        if not self._shares_contexts or (width > count and width * num_nodes > _SMALL_TABLE):
            return lambda: is_inner(leaf_chances(frontier.diagonal_entries()))
        axes = ((1, num_nodes), (sizes.start, sizes.stop), (1, most_lineages + 1))
        grid = torch.cartesian_prod(*(torch.arange(*axis, device=self.device) for axis in axes))
        row, num_leaves, lineages = grid.T.contiguous()
        table = leaf_chances(Entries.diagonal(torch.zeros_like(row), row, lineages, num_leaves)).view(-1, width)
        starts = frontier.size_indices * most_lineages - 1
        return lambda: is_inner(table[frontier.rank - 1].index_select(0, starts + frontier.lineages))


def top_down_logits(entries: Entries, dtype: torch.dtype) -> Tensor:
    """Return the logits with which the process is the top-down null."""
    if entries.on_diagonal:
        lineages = entries.lineages.to(dtype)
        remaining = 2 * entries.num_leaves - 2 - entries.row
        return ((lineages - 1) * (remaining + lineages + 1) / ((lineages + 1) * (remaining - lineages + 1))).log()
    return (entries.up - entries.left).to(dtype).div_(entries.lineages - entries.up).log_()
