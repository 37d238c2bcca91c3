"""Logits from the whole tree so far."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from fhmodels.errors import MAX_WIDTH, whole_number
from fhmodels.models.networks import LogitNetwork, run_in_full_precision, scaled, seeded
from fhmodels.models.ranked.process import BernoulliModel, top_down_logits
from fhmodels.shapes import matrices, topology
from fhmodels.shapes.ranked.entries import Entries
from fhmodels.shapes.ranked.trees import RankedTrees

_NUM_NODE_FEATURES = 9
_NUM_ENTRY_FEATURES = 6


@dataclass
class _Memory:
    """Facts about the nodes, rank after rank, and what follows from them for some rows.

    Those rows are all from 1 on when scoring, and the current one when sampling.
    """

    num_leaves: Tensor
    family: Tensor  # (3, nodes * B): parent, depth, and first child, which lies ahead while there is none
    steps: Tensor  # (nodes, B): 1 for an inner node, -1 for a leaf
    clock: Tensor  # (nodes, B): when the node arose, if each rank takes 1 / lineages, as events in continuous time do
    context: Tensor  # (rows * B, state): the recurrent state before the row
    chosen: Tensor = field(init=False)  # (features, rows * B): the parent of the row's node
    recurrent: tuple[Tensor, Tensor] | None = None
    first_row: int = 1
    trees: Tensor = field(init=False)  # when sampling: 0 to B - 1
    lineages: Tensor = field(init=False)  # when sampling: after the last whole row


class HistoryModel(BernoulliModel):
    """A recurrent network for ranked shapes, which sees the whole tree so far.

    The logit of a free entry of the F-matrix is::

        network(entry, node, recurrent state) + logit of the top-down null

    An LSTM reads, for each rank so far, where the node was attached and whether it is a leaf. Left of the diagonal,
    `node` describes the candidate parent: its age, its depth, the branch above it, and what became of its first child.
    On the diagonal, a second network sees the same facts about the parent that was just chosen.

    Args:
        hidden: the width of the hidden layers that choose parents. The layers that choose leaves are twice as wide.
        state: the size of the LSTM's state.
        isochronous: whether the model is for trees whose leaves were all sampled at one time.
        seed: the random seed for the initial weights.

    Examples:
        >>> model = HistoryModel()
        >>> model.log_prob(model.sample(8, num_leaves=30)).shape
        torch.Size([8])
    """

    architecture = "history"
    default_weight_decay = 0.1
    default_grafting = 0.15

    def __init__(self, *, hidden: int = 32, state: int = 16, isochronous: bool = False, seed: int = 0) -> None:
        super().__init__(isochronous=isochronous)
        self.hidden = whole_number("hidden", hidden, 1, MAX_WIDTH)
        self.state = whole_number("state", state, 1, MAX_WIDTH)
        num_inputs = _NUM_ENTRY_FEATURES + _NUM_NODE_FEATURES + self.state
        with seeded(seed):
            self.recurrence = nn.LSTM(_NUM_NODE_FEATURES + 3, self.state)
            self.parent_network = LogitNetwork(num_inputs, self.hidden)
            # The diagonal has few entries and most of the signal, so its network can afford twice the width.
            self.leaf_network = LogitNetwork(num_inputs, 2 * self.hidden)

    def logits(self, entries: Entries, memory: _Memory) -> Tensor:
        dtype = memory.clock.dtype
        place = entries.tree.add(entries.row - memory.first_row, alpha=len(memory.num_leaves))
        if entries.on_diagonal:
            network, node = self.leaf_network, memory.chosen.index_select(1, place)
        else:
            network, node = self.parent_network, _node_features(memory, entries.tree, entries.row, entries.column)
        features = torch.cat([_entry_features(entries, dtype), node])
        return network(features.T, memory.context, place) + top_down_logits(entries, dtype)

    def memory_of(self, trees: RankedTrees) -> _Memory:
        earlier, _ = topology.children(trees.parents)
        family = torch.stack([trees.parents.clamp(min=0), topology.depths(trees.parents), earlier.clamp(min=1)])
        is_inner = (earlier > 0).T.contiguous()
        steps = 2 * is_inner.to(self.dtype) - 1
        lineages = (steps.cumsum(0) + 1).clamp_(min=1)
        clock = nn.functional.pad(lineages[:-1].reciprocal().cumsum(0), (0, 0, 1, 0))
        context = self._anchor.new_zeros(len(trees), self.state)
        memory = _Memory(trees.num_leaves, family.int().mT.reshape(3, -1), steps, clock, context)

        rows = slice(1, matrices.matrix_size(len(steps) // 2 + 1, self.isochronous) or 1)
        row = torch.arange(rows.start, rows.stop, dtype=torch.int32, device=self.device)
        tree = torch.arange(len(trees), dtype=torch.int32, device=self.device).repeat(len(row))
        row, parents = row.repeat_interleave(len(trees)), memory.family[0, len(trees) : rows.stop * len(trees)]
        memory.chosen = _node_features(memory, tree, row, parents)
        if len(row):
            shares = row.view(-1, len(trees)).to(self.dtype) / trees.num_leaves
            memory.context = torch.cat([context, self._read_events(memory, steps[rows], lineages[rows], shares)])
        return memory

    def empty_memory(self, num_leaves: Tensor, num_nodes: int) -> _Memory:
        family = num_leaves.new_zeros(3, num_nodes * len(num_leaves))
        family[2] = num_nodes
        steps, clock = self._anchor.new_zeros(2, num_nodes + 1, len(num_leaves), dtype=self.dtype)
        clock[1] = 1 / 2
        memory = _Memory(num_leaves, family, steps, clock, self._anchor.new_zeros(len(num_leaves), self.state))
        memory.lineages = torch.full_like(clock[0], 2)
        memory.trees = torch.arange(len(num_leaves), device=self.device)
        return memory

    def memorise_parents(self, memory: _Memory, rank: int, parents: Tensor) -> None:
        tree, count = memory.trees, len(parents)
        row, places = torch.full_like(tree, rank), tree.add(parents, alpha=count)
        _, depths, first_children = memory.family.unbind()
        memory.family[:2, rank * count : (rank + 1) * count] = torch.stack([parents, depths[places] + 1])
        first_children.scatter_reduce_(0, places, row, "amin")
        memory.chosen = _node_features(memory, tree, row, parents)

    def memorise_row(self, memory: _Memory, rank: int, lineages: Tensor) -> None:
        lineages = lineages.to(memory.clock.dtype)
        steps = torch.sub(lineages, memory.lineages, out=memory.steps[rank])
        torch.add(memory.clock[rank], lineages.reciprocal(), out=memory.clock[rank + 1])
        shares = torch.full_like(lineages, rank).div_(memory.num_leaves)
        memory.context = self._read_events(memory, steps, lineages, shares)
        memory.lineages, memory.first_row = lineages, rank + 1

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "state": self.state, **super().settings()}

    def _read_events(self, memory: _Memory, steps: Tensor, lineages: Tensor, shares: Tensor) -> Tensor:
        """Return the (rows * B, state) recurrent state after each row of `memory.chosen`. A share is i / n."""
        outcomes = scaled([(steps, 1, 0), (lineages.log(), 1, -2), (shares, 1, -1)])
        events = torch.cat([memory.chosen, outcomes]).T.reshape(-1, len(memory.num_leaves), self.recurrence.input_size)
        states, memory.recurrent = run_in_full_precision(self.recurrence, events, memory.recurrent)
        return states.flatten(0, 1)


# Model files depend on the features below: change them only under a new architecture name.


def _entry_features(entries: Entries, dtype: torch.dtype) -> Tensor:
    counts = [entries.left, entries.up, entries.lineages, entries.row, entries.num_leaves]
    left, up, lineages, row, num_leaves = torch.stack(counts).to(dtype).unbind()
    return scaled(
        [
            (lineages.log(), 1, -2),
            ((lineages - up).log_(), 1, -1),
            (left / lineages, 2, -1),
            (row / num_leaves, 1, -1),
            (num_leaves.log(), 1, -3),
            (lineages / (row + 1).sub_(num_leaves, alpha=2), -2, -1),  # over the 2n - 1 - i nodes still to come
        ]
    )


def _node_features(memory: _Memory, tree: Tensor, row: Tensor, node: Tensor) -> Tensor:
    """Return what was known of `node` before rank `row` was placed."""
    count, clock = len(memory.num_leaves), memory.clock.view(-1)
    node_place = tree.add(node, alpha=count)
    parent, depth, first_child = (facts.index_select(0, node_place) for facts in memory.family.unbind())
    # Without a child yet, the current row stands in, and `has_child` hides what is read there.
    ranks = torch.stack([row, node, parent, torch.minimum(first_child, row)])
    places = torch.add(tree, ranks, alpha=count)
    times = clock.index_select(0, places.view(-1)).view_as(places)
    ranks = ranks.to(clock.dtype)
    age, branch_length, since_child = _spans(ranks).unbind()
    log_age, log_branch_length, log_since_child = _spans(times).add_(0.02).log_().unbind()
    has_child = since_child.clamp_(max=1)
    return scaled(
        [
            (age.log(), 1, -1),
            (age.reciprocal(), 1, 0),
            (log_age, 1, 1),
            (depth.to(clock.dtype).log1p_(), 1, -1.5),
            (branch_length.log1p_(), 1, -1),
            (log_branch_length, 1, 1),
            (has_child, 1, 0),
            (has_child * memory.steps.view(-1).index_select(0, places[3]), 1, 0),
            (log_since_child, 1, 2),
        ]
    )


def _spans(moments: Tensor) -> Tensor:
    """Return the spans from the node to now, from its parent to it, and from its first child to now."""
    now, born, parent, child = moments.unbind()
    return torch.stack([now - born, born - parent, now - child])
