"""What `Growth` keeps of the nodes and the trees from one step to the next."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

# What a tree asks next. In PARENT its candidate has been passed over; otherwise it is still in question.
TIE, PARENT, CHILDREN, ABUNDANCE, DONE = range(5)


class Nodes(NamedTuple):
    """What is kept of each node: the columns of the table of nodes. Most are facts of `Situations`."""

    children: Tensor
    abundance: Tensor
    span: Tensor
    steps: Tensor
    level: Tensor
    birth_time: Tensor
    waiting: Tensor
    forked: Tensor
    parent: Tensor  # its place


@dataclass
class GrowingTrees:
    """The unfinished trees, as (B,) tensors."""

    number: Tensor  # its place in the batch
    start: Tensor  # of its nodes in the table
    phase: Tensor
    candidate: Tensor  # its place
    # The facts of `Situations` that are the same for all candidates.
    num_leaves: Tensor
    nodes: Tensor
    placed: Tensor
    pending: Tensor
    forks: Tensor
    crowded: Tensor
    spanned: Tensor
    level: Tensor
    width: Tensor
    level_forks: Tensor
    last_width: Tensor
    # The scan of this level.
    clock: Tensor
    taken: Tensor  # children of the candidate on this level
    later: Tensor  # pending edges of the later candidates
    young: Tensor  # edges from the level before
    level_edges: Tensor  # edges from this level
    # The new node.
    children: Tensor  # so far
    extra: Tensor  # its leaves so far, beyond those that it must have

    def count_in(self, new: Nodes, born: Tensor, is_fork: Tensor) -> None:
        """`born` is 1 for the trees that have gained their `new` node, and 0 for those where it is a blank."""
        self.nodes += born
        self.placed += new.abundance
        self.pending += new.children - born
        self.forks += is_fork
        self.crowded += new.abundance > (new.children < 2)
        self.spanned += new.span
        self.width += born
        self.level_forks += is_fork
        self.taken = self.taken + born  # Not in place, as it is a row of the parent's situation.
        self.level_edges += new.children
        self.children -= new.children

    def start_levels(self, starts: Tensor) -> None:
        self.phase.masked_fill_(starts, PARENT)
        self.candidate.masked_fill_(starts, 0)
        self.later = torch.where(starts, self.pending, self.later)
        self.young = torch.where(starts, self.level_edges, self.young)
        self.last_width = torch.where(starts, self.width, self.last_width)
        self.level += starts
        for values in (self.width, self.level_forks, self.level_edges):
            values.masked_fill_(starts, 0)

    def select(self, index: Tensor) -> "GrowingTrees":
        return GrowingTrees(**{name: values.index_select(0, index) for name, values in vars(self).items()})
