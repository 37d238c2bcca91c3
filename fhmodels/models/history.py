"""Logits from the whole tree so far."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from fhmodels.errors import whole_number
from fhmodels.models.bernoulli import BernoulliModel, top_down_logits
from fhmodels.models.neighbor import NUM_NEIGHBOR_FEATURES, NUM_POSITION_FEATURES, neighbor_features
from fhmodels.models.networks import LogitNetwork, seeded
from fhmodels.shapes import topology
from fhmodels.shapes.entries import Entries
from fhmodels.shapes.trees import RankedTrees

_NUM_NODE_FEATURES = 11
_NUM_FEATURES = NUM_NEIGHBOR_FEATURES + NUM_POSITION_FEATURES + _NUM_NODE_FEATURES


@dataclass
class _Memory:
    """(nodes, B) facts about each node, and what the recurrent state tells the two networks."""

    num_leaves: Tensor
    parents: Tensor
    depths: Tensor
    lineages: Tensor  # edges just below the node
    first_child: Tensor  # its rank; not before the current rank while there is none
    clock: Tensor  # when the node arose, if each rank takes 1 / lineages, as events in continuous time do
    state: Tensor  # (rows, B, state): before every row when scoring, before the current row when sampling


class HistoryModel(BernoulliModel):
    """logit = network(neighbours, position, node; recurrent state) + top-down logit

    A GRU reads the events so far: for each rank, where the node was hung and whether it is a leaf. Left
    of the diagonal, `node` describes the candidate parent: its age, its depth, its own branch, and what
    became of its first child. On the diagonal, a second network sees the same of the parent just chosen.

    >>> model = HistoryModel()
    >>> model.log_prob(model.sample(8, num_leaves=30)).shape
    torch.Size([8])
    """

    architecture = "history"
    default_weight_decay = 0.3

    def __init__(
        self, *, hidden: int = 64, state: int = 32, isochronous: bool = False, seed: int = 0
    ) -> None:
        super().__init__(isochronous=isochronous)
        self.hidden = whole_number("hidden", hidden, 1)
        self.state = whole_number("state", state, 1)
        with seeded(seed):
            self.recurrence = nn.GRU(_NUM_NODE_FEATURES + 3, self.state)
            self.parent_network = LogitNetwork(_NUM_FEATURES + self.state, self.hidden)
            self.leaf_network = LogitNetwork(_NUM_FEATURES + self.state, self.hidden)

    def logits(self, entries: Entries, memory: _Memory) -> Tensor:
        count = len(memory.num_leaves)
        place = entries.row * count + entries.tree
        node = memory.parents.flatten().index_select(0, place) if entries.on_diagonal else entries.column
        features = neighbor_features(entries, True, self.dtype)
        features += self._node_features(memory, entries.tree, entries.row, node)
        network = self.leaf_network if entries.on_diagonal else self.parent_network
        rows = entries.tree if len(memory.state) == 1 else place - count
        logits = network(torch.stack(features).T.to(self._anchor.dtype), memory.state.flatten(0, 1), rows)
        return logits.to(self.dtype) + top_down_logits(entries, self.dtype)

    def memory_of(self, trees: RankedTrees) -> _Memory:
        earlier, _ = topology.children(trees.parents)
        facts = (
            trees.parents.clamp(min=0),
            topology.depths(trees.parents),
            topology.lineages(earlier > 0),
            earlier,
        )
        parents, depths, lineages, first_child = (values.T.int().contiguous() for values in facts)
        waits = 1 / lineages[:-1].clamp(min=1).to(self.dtype)
        clock = nn.functional.pad(waits.cumsum(0), (0, 0, 1, 0))
        state = self._first_state(len(trees))
        memory = _Memory(trees.num_leaves, parents, depths, lineages, first_child, clock, state)
        last_row = int(trees.matrix_sizes.max()) - 1
        if last_row > 1:
            memory.state = torch.cat([memory.state, self._advance(memory, 1, last_row)])
        return memory

    def empty_memory(self, num_leaves: Tensor, num_nodes: int) -> _Memory:
        parents, depths, lineages, first_child = num_leaves.int().new_zeros(4, num_nodes, len(num_leaves))
        lineages[0] = 2
        first_child += num_nodes
        clock = torch.zeros_like(parents, dtype=self.dtype)
        clock[1:2] = 1 / 2
        state = self._first_state(len(num_leaves))
        return _Memory(num_leaves, parents, depths, lineages, first_child, clock, state)

    def memorise_parents(self, memory: _Memory, rank: int, parents: Tensor) -> None:
        memory.parents[rank] = parents
        memory.depths[rank] = memory.depths.gather(0, parents[None])[0] + 1
        memory.first_child.scatter_(
            0, parents[None], memory.first_child.gather(0, parents[None]).clamp_(max=rank)
        )

    def memorise_row(self, memory: _Memory, rank: int, lineages: Tensor) -> None:
        memory.lineages[rank] = lineages
        memory.clock[rank + 1 : rank + 2] = memory.clock[rank] + 1 / lineages.clamp(min=1).to(self.dtype)
        memory.state = self._advance(memory, rank, rank + 1)

    def settings(self) -> dict[str, Any]:
        return {"hidden": self.hidden, "state": self.state, **super().settings()}

    def _first_state(self, count: int) -> Tensor:
        return self._anchor.new_zeros(1, count, self.state)

    def _advance(self, memory: _Memory, start: int, stop: int) -> Tensor:
        """(stop - start, B, state): the state after each of these ranks."""
        shape = (stop - start, len(memory.num_leaves))
        tree = torch.arange(shape[1], dtype=torch.int32, device=self.device).repeat(shape[0])
        row = torch.arange(start, stop, dtype=torch.int32, device=self.device)[:, None].expand(shape)
        lineages = memory.lineages[start:stop]
        events = self._node_features(memory, tree, row.flatten(), memory.parents[start:stop].flatten())
        events += [
            (lineages - memory.lineages[start - 1 : stop - 1]).to(self.dtype).flatten(),
            lineages.clamp(min=1).to(self.dtype).log().flatten() - 2,
            (row.to(self.dtype) / memory.num_leaves - 1).flatten(),
        ]
        inputs = torch.stack(events).T.to(self._anchor.dtype).reshape(*shape, -1)
        return self.recurrence(inputs, memory.state)[0].to(self._anchor.dtype)

    def _node_features(self, memory: _Memory, tree: Tensor, row: Tensor, node: Tensor) -> list[Tensor]:
        """What was known of `node` before rank `row` was placed. Model files depend on these."""
        count = len(memory.num_leaves)

        def fact(values: Tensor, place: Tensor) -> Tensor:
            return values.flatten().index_select(0, place)

        here, own = row * count + tree, node * count + tree
        child, parent = torch.minimum(fact(memory.first_child, own), row), fact(memory.parents, own)
        # Without a child yet, the latest node stands in, so that nothing later is read.
        known_child = torch.minimum(child, row - 1).clamp_(min=1) * count + tree
        child_kind = fact(memory.lineages, known_child) - fact(memory.lineages, known_child - count)
        age, child_age, branch = (
            (a - b).to(self.dtype) for a, b in ((row, node), (row, child), (node, parent))
        )
        has_child = child_age.clamp(max=1)
        depth = fact(memory.depths, own).to(self.dtype)
        now, born = fact(memory.clock, here), fact(memory.clock, own)
        return [
            age.log() - 1,
            1 / age,
            (now - born + 0.02).log() + 1,
            (depth + 1).log() - 1.5,
            ((depth - fact(memory.depths, here - count)) / 4).clamp(-2, 2),
            (branch + 1).log() - 1,
            (born - fact(memory.clock, parent * count + tree) + 0.02).log() + 1,
            has_child,
            has_child * child_kind,
            (child_age + 1).log(),
            (now - fact(memory.clock, child * count + tree) + 0.02).log() + 2,
        ]
