"""Logits from the whole tree so far."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from fhmodels.errors import whole_number
from fhmodels.models.bernoulli import BernoulliModel, top_down_logits
from fhmodels.models.networks import LogitNetwork, cache_blocks, seeded
from fhmodels.shapes import topology
from fhmodels.shapes.entries import Entries
from fhmodels.shapes.trees import RankedTrees

_CACHED_ENTRIES = 1 << 16
_NUM_NODE_FEATURES = 9
_NUM_ENTRY_FEATURES = 6


@dataclass
class _Memory:
    """Facts about the nodes, each (nodes, B), and what follows from them for some rows.

    Those rows are all from 1 on when scoring, and the current one when sampling.
    """

    num_leaves: Tensor
    parents: Tensor
    depths: Tensor
    lineages: Tensor  # edges just below the node
    first_child: Tensor  # its rank; not before the current rank while there is none
    clock: Tensor  # when the node arose, if each rank takes 1 / lineages, as events in continuous time do
    context: Tensor  # (rows * B, state): the recurrent state before the row
    chosen: Tensor = field(init=False)  # (features, rows * B): the parent of the row's node
    recurrent: tuple[Tensor, Tensor] | None = None
    first_row: int = 1


class HistoryModel(BernoulliModel):
    """logit = network(entry, node; recurrent state) + top-down logit

    An LSTM reads the events so far: for each rank, where the node was hung and whether it is a leaf. Left
    of the diagonal, `node` describes the candidate parent: its age, its depth, its own branch, and what
    became of its first child. On the diagonal, a second network sees the same of the parent just chosen.

    >>> model = HistoryModel()
    >>> model.log_prob(model.sample(8, num_leaves=30)).shape
    torch.Size([8])
    """

    architecture = "history"
    default_weight_decay = 0.1
    default_grafting = 0.15

    def __init__(self, *, hidden: int = 32, state: int = 16, isochronous: bool = False, seed: int = 0) -> None:
        super().__init__(isochronous=isochronous)
        self.hidden = whole_number("hidden", hidden, 1)
        self.state = whole_number("state", state, 1)
        num_inputs = _NUM_ENTRY_FEATURES + _NUM_NODE_FEATURES + self.state
        with seeded(seed):
            self.recurrence = nn.LSTM(_NUM_NODE_FEATURES + 3, self.state)
            self.parent_network = LogitNetwork(num_inputs, self.hidden)
            # The diagonal has few entries and most of the signal, so its network can afford twice the width.
            self.leaf_network = LogitNetwork(num_inputs, 2 * self.hidden)

    def logits(self, entries: Entries, memory: _Memory) -> Tensor:
        blocks = cache_blocks(len(entries), _CACHED_ENTRIES, self.device)
        return torch.cat([self._evaluate(entries[block], memory) for block in blocks])

    def memory_of(self, trees: RankedTrees) -> _Memory:
        earlier, _ = topology.children(trees.parents)
        facts = (
            trees.parents.clamp(min=0),
            topology.depths(trees.parents),
            topology.lineages(earlier > 0),
            earlier.clamp(min=1),
        )
        parents, depths, lineages, first_child = (values.int().T.contiguous() for values in facts)
        clock = nn.functional.pad((1 / lineages[:-1].clamp(min=1).to(self.dtype)).cumsum(0), (0, 0, 1, 0))
        context = self._anchor.new_zeros(len(trees), self.state)
        memory = _Memory(trees.num_leaves, parents, depths, lineages, first_child, clock, context)
        rows = slice(1, max(1, int(trees.matrix_sizes.max())))
        memory.chosen = self._describe_parents(memory, rows)
        if rows.stop > 1:
            memory.context = torch.cat([context, self._read_events(memory, rows)])
        return memory

    def empty_memory(self, num_leaves: Tensor, num_nodes: int) -> _Memory:
        parents, depths, lineages, first_child = num_leaves.int().new_zeros(4, num_nodes + 1, len(num_leaves))
        lineages[0] = 2
        first_child += num_nodes
        clock = torch.zeros_like(parents, dtype=self.dtype)
        clock[1] = 1 / 2
        context = self._anchor.new_zeros(len(num_leaves), self.state)
        return _Memory(num_leaves, parents, depths, lineages, first_child, clock, context)

    def memorise_parents(self, memory: _Memory, rank: int, parents: Tensor) -> None:
        memory.parents[rank] = parents
        memory.depths[rank] = memory.depths.gather(0, parents[None])[0] + 1
        memory.first_child.scatter_(0, parents[None], memory.first_child.gather(0, parents[None]).clamp_(max=rank))
        memory.chosen = self._describe_parents(memory, slice(rank, rank + 1))

    def memorise_row(self, memory: _Memory, rank: int, lineages: Tensor) -> None:
        memory.lineages[rank] = lineages
        memory.clock[rank + 1] = memory.clock[rank] + 1 / lineages.to(self.dtype)
        memory.context, memory.first_row = self._read_events(memory, slice(rank, rank + 1)), rank + 1

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "state": self.state, **super().settings()}

    def _evaluate(self, entries: Entries, memory: _Memory) -> Tensor:
        tree, row = entries.tree.int(), entries.row.int()
        place = tree.add(row - memory.first_row, alpha=len(memory.num_leaves))
        if entries.on_diagonal:
            network, node = self.leaf_network, [values.index_select(0, place) for values in memory.chosen]
        else:
            network, node = self.parent_network, _node_features(memory, tree, row, entries.column.int())
        features = torch.stack(_entry_features(entries, self.dtype) + node).T.to(self._anchor.dtype)
        return network(features, memory.context, place).to(self.dtype) + top_down_logits(entries, self.dtype)

    def _describe_parents(self, memory: _Memory, rows: slice) -> Tensor:
        parents = memory.parents[rows]
        tree = torch.arange(parents.shape[1], dtype=torch.int32, device=self.device).repeat(len(parents))
        row = torch.arange(rows.start, rows.stop, dtype=torch.int32, device=self.device)[:, None].expand_as(parents)
        return torch.stack(_node_features(memory, tree, row.flatten(), parents.flatten()))

    def _read_events(self, memory: _Memory, rows: slice) -> Tensor:
        """(rows * B, state): the recurrent state after each of these rows."""
        lineages = memory.lineages[rows].to(self.dtype)
        row = torch.arange(rows.start, rows.stop, dtype=self.dtype, device=self.device)[:, None]
        step = lineages - memory.lineages[rows.start - 1 : rows.stop - 1]
        own = torch.stack([step, lineages.clamp(min=1).log() - 2, row / memory.num_leaves - 1])
        events = torch.cat([memory.chosen, own.flatten(1)]).T.reshape(*lineages.shape, -1)
        # Rounding errors would add up along the ranks, and not every CPU has a bf16 kernel.
        with torch.autocast(self.device.type, enabled=False):
            states, memory.recurrent = self.recurrence(events.to(self._anchor.dtype), memory.recurrent)
        return states.flatten(0, 1)


# Model files depend on the features below: change them only under a new architecture name.


def _entry_features(entries: Entries, dtype: torch.dtype) -> list[Tensor]:
    left, up, lineages, row, num_leaves = (
        values.to(dtype) for values in (entries.left, entries.up, entries.lineages, entries.row, entries.num_leaves)
    )
    return [
        lineages.log() - 2,
        (lineages - up).log() - 1,
        2 * left / lineages - 1,
        row / num_leaves - 1,
        num_leaves.log() - 3,
        2 * lineages / (2 * num_leaves - 1 - row) - 1,
    ]


def _node_features(memory: _Memory, tree: Tensor, row: Tensor, node: Tensor) -> list[Tensor]:
    """What was known of `node` before rank `row` was placed."""
    count, dtype = len(memory.num_leaves), memory.clock.dtype

    def fact(values: Tensor, place: Tensor) -> Tensor:
        return values.view(-1).index_select(0, place)

    here, own = tree.add(row, alpha=count), tree.add(node, alpha=count)
    # Without a child yet, the current row stands in, and `has_child` hides what is read there.
    child_rank = torch.minimum(fact(memory.first_child, own), row)
    child, parent_rank = tree.add(child_rank, alpha=count), fact(memory.parents, own)
    has_child = (row - child_rank).clamp_(max=1).to(dtype)
    child_is_inner = fact(memory.lineages, child) - fact(memory.lineages, child - count)
    now, born, age = fact(memory.clock, here), fact(memory.clock, own), (row - node).to(dtype)
    return [
        age.log() - 1,
        age.reciprocal(),
        (now - born + 0.02).log_() + 1,
        (fact(memory.depths, own) + 1).to(dtype).log_() - 1.5,
        (node - parent_rank + 1).to(dtype).log_() - 1,
        (born - fact(memory.clock, tree.add(parent_rank, alpha=count)) + 0.02).log_() + 1,
        has_child,
        has_child * child_is_inner,
        (now - fact(memory.clock, child) + 0.02).log_() + 2,
    ]
