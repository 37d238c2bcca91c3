"""Tied trees while they grow, for sampling.

In each step a tree looks at a few candidates, and gets as far with its next node as one block of each kind
of question takes it. A tree that needs more questions goes on in the next step, while the others move
ahead. So no tree waits for another, and a step reads from the device only once.
"""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import torch
from torch import Tensor

from fhmodels.shapes.tied.choices import (
    LEVEL_FACTS,
    TREE_FACTS,
    Choices,
    Situations,
    abundance_range,
    columns,
    most_children,
    situations_from,
)

Asker = Callable[[Choices], Tensor]  # draws whether each answer is yes

# What a tree asks next, as in `Choices.kinds`. In PARENT its candidate has been passed over;
# otherwise it is still in question.
TIE, PARENT, CHILDREN, ABUNDANCE, DONE = range(5)

_FIRST_BLOCKS = {PARENT: 3, CHILDREN: 4, ABUNDANCE: 1}
_WORTHWHILE_QUESTIONS = 1024  # A smaller block costs no less.
_WIDEN_ABOVE, _NARROW_BELOW = 0.3, 0.05  # shares of the trees for which a block was too short
_DROP_FINISHED_AT = 0.1


class _Nodes(NamedTuple):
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


class _GrowingTrees(SimpleNamespace):
    """The unfinished trees, as (B,) tensors. They also have the facts of `Situations` about the tree and the level."""

    def __init__(self, num_leaves: Tensor, dtype: torch.dtype) -> None:
        zeros = partial(torch.zeros_like, num_leaves, dtype=dtype)
        at_the_start = {"num_leaves": zeros() + num_leaves, "pending": zeros() + 1, "last_width": zeros() + 1}
        super().__init__(
            **{name: zeros() for name in TREE_FACTS + LEVEL_FACTS} | at_the_start,
            number=torch.arange(len(num_leaves), device=num_leaves.device),  # the tree's place in the batch
            phase=torch.full_like(num_leaves, CHILDREN),  # The root's parent is no choice.
            candidate=torch.zeros_like(num_leaves),  # its place
            clock=zeros(),
            taken=zeros(),  # children of the candidate on this level
            later=zeros(),  # pending edges of the later candidates
            young=zeros(),  # edges from the level before
            level_edges=zeros(),  # edges from this level
            children=zeros(),  # of the new node so far
            extra=zeros(),  # its leaves so far, beyond those that it must have
        )

    def count_in(self, new: _Nodes, born: Tensor, is_fork: Tensor) -> None:
        """`born` is 1 for the trees that have gained their `new` node, and 0 for those where it is a blank."""
        self.sites += born
        self.placed += new.abundance
        self.pending += new.children - born
        self.forks += is_fork
        self.crowded += new.abundance > (new.children < 2)
        self.spanned += new.span
        self.width += born
        self.level_forks += is_fork
        self.level_edges += new.children
        self.children -= new.children

    def start_levels(self, starts: Tensor) -> None:
        self.phase.masked_fill_(starts, PARENT)
        self.candidate.masked_fill_(starts, 0)
        for name, at_the_start in (("later", self.pending), ("young", self.level_edges), ("last_width", self.width)):
            setattr(self, name, torch.where(starts, at_the_start, getattr(self, name)))
        self.level += starts
        for values in (self.width, self.level_forks, self.level_edges):
            values.masked_fill_(starts, 0)


class Growth:
    """Call `step` until it gives False, then take `result`. Place 0 of each tree is the germline."""

    def __init__(self, num_leaves: Tensor, dtype: torch.dtype) -> None:
        count, self._width = len(num_leaves), 2 * int(num_leaves.max()) + 1
        self._numbers = torch.arange(max(count, self._width, _WORTHWHILE_QUESTIONS), device=num_leaves.device)
        self._counts = self._numbers.to(dtype)[:, None]
        table = self._counts.new_zeros(count, self._width, len(_Nodes._fields))
        germline = _Nodes(*table[:, 0].unbind(1))
        germline.children.fill_(1)
        germline.waiting.fill_(1)
        germline.level.fill_(-1)
        self._table, self._is_open = table.flatten(0, 1), _Nodes(*table.unbind(2)).waiting > 0

        self._trees = _GrowingTrees(num_leaves, dtype)
        self._blocks = dict(_FIRST_BLOCKS)
        self._used = self._widest = 1  # places, in the unfinished trees and in all

    def step(self, asker: Callable[[Situations, Tensor], Asker]) -> bool:
        """`asker` is shown this step's situations and the tree of each, and then asked the questions in them.

        Every tree is asked every kind, and heeds only those of its phase. The order and the sizes of the four
        blocks decide which trees a seed gives.
        """
        trees, was_done = self._trees, self._trees.phase == DONE
        places, rows, situations = self._candidates()
        ask = asker(situations, trees.number.repeat(len(places)))

        # The tie is asked of the first candidate, which is the last node's parent.
        level_ends = (trees.phase == TIE) & ~ask(Choices.single("tie", situations, self._numbers[: len(was_done)]))
        chosen = self._ask_parent(ask, situations, level_ends)
        parent = Situations(columns(situations.table, chosen))
        trees.candidate = places.view(-1).index_select(0, chosen)
        trees.taken, trees.later = parent.taken, parent.later
        abundance = self._ask_children_and_abundance(ask, situations, chosen, parent)

        is_born = (trees.phase == DONE) & ~was_done
        self._add_nodes(is_born, parent, rows.index_select(0, chosen), abundance)
        goes_on = is_born & (trees.pending > 0)
        trees.phase.masked_fill_(goes_on, TIE)
        took_the_last_edge = parent.waiting + parent.later == 1
        trees.start_levels(level_ends | (goes_on & took_the_last_edge))
        return self._plan()

    def result(self) -> tuple[Tensor, Tensor, Tensor]:
        """Give the padded (B, nodes) parents, levels and abundances."""
        nodes = _Nodes(*self._table.view(-1, self._width, len(_Nodes._fields))[:, 1 : self._widest].unbind(2))
        return nodes.parent.long() - 1, nodes.level.long().masked_fill_(nodes.span == 0, -1), nodes.abundance.long()

    def _candidates(self) -> tuple[Tensor, Tensor, Situations]:
        """List each tree's next open nodes, beginning with its candidate if that is still in question.

        The results are their (block, B) places, copies of their rows in the table of nodes, and their situations.
        In the last two, candidate c of tree b is number c * B + b.
        """
        trees, block = self._trees, self._blocks[PARENT]
        stays = trees.phase != PARENT
        ranks = self._is_open[:, : self._used].cumsum(1)
        wanted = ranks.gather(1, trees.candidate[:, None]) + ~stays[:, None] + self._numbers[:block]
        places = torch.searchsorted(ranks, wanted).T.clamp(max=self._used - 1).contiguous()
        places[0] = torch.where(stays, trees.candidate, places[0])
        rows = self._table.index_select(0, places.add(trees.number, alpha=self._width).view(-1))
        nodes = _Nodes(*rows.T.reshape(len(_Nodes._fields), block, -1).unbind())
        return places, rows, self._situations(nodes, stays)

    def _situations(self, nodes: _Nodes, stays: Tensor) -> Situations:
        """Describe each of the (block, B) candidates as it will be if the candidates before it are passed over."""
        trees, is_first = self._trees, self._counts[: len(nodes.waiting)] == 0
        later = (torch.addcmul(trees.later, nodes.waiting[0], stays) - nodes.waiting.cumsum(0)).clamp_(min=0)
        return situations_from(
            **{name: getattr(trees, name) for name in TREE_FACTS + LEVEL_FACTS},
            children=nodes.children,
            abundance=nodes.abundance,
            span=nodes.span,
            steps=nodes.steps,
            age=trees.level - nodes.level,
            time=trees.clock - nodes.birth_time,
            waiting=nodes.waiting,
            taken=trees.taken * stays * is_first,
            forked=nodes.forked,
            later=later,
            later_young=torch.minimum(later, trees.young),
        )

    def _ask_parent(self, ask: Asker, situations: Situations, level_ends: Tensor) -> Tensor:
        """Find the candidate at which each tree stops, which is the first with a yes or else the block's last."""
        trees, block, count = self._trees, self._blocks[PARENT], len(level_ends)
        is_scanning = (trees.phase <= PARENT) & ~level_ends
        everywhere = torch.arange(len(situations), device=level_ends.device)
        is_parent = ask(Choices.single("parent", situations, everywhere)) | (situations.later == 0)
        slot = self._first((is_parent & (situations.waiting > 0)).view(block, count)) * is_scanning
        trees.phase = torch.where(is_scanning, PARENT + (slot < block), trees.phase)
        return self._numbers[:count].add(slot.clamp_(max=block - 1), alpha=count)

    def _ask_children_and_abundance(
        self, ask: Asker, situations: Situations, chosen: Tensor, parent: Situations
    ) -> Tensor:
        """Count the new node's children, and then its leaves. The result is its leaves so far."""
        trees, room = self._trees, parent.room

        def count_up(phase: int, count: Tensor, most: Tensor, children: Tensor) -> Tensor:
            """Ask a block of "one more?", and move on the trees that get a no or have no more room."""
            counts = count + self._counts[: self._blocks[phase]]
            left = (most - counts).clamp_(min=0)
            situation, children = (values.repeat(len(counts)) for values in (chosen, children))
            choices = Choices(Choices.kinds[phase], situations, situation, counts.view(-1), left.view(-1), children)
            is_due = trees.phase == phase
            gained = self._first(~ask(choices).view(counts.shape) | (left == 0)) * is_due
            count = count + gained
            trees.phase = trees.phase + (is_due & ((gained < len(counts)) | (count == most)))
            return count

        trees.children = count_up(CHILDREN, trees.children, most_children(room), torch.zeros_like(room))
        least, most = abundance_range(room, trees.children, parent.pending)
        abundance = count_up(ABUNDANCE, least + trees.extra, most, trees.children)
        trees.extra = (abundance - least) * (trees.phase == ABUNDANCE)
        return abundance

    def _first(self, mask: Tensor) -> Tensor:
        """Give the first true row of each column, or the number of rows if it has none."""
        return len(mask) - (mask * (len(mask) - self._numbers[: len(mask), None])).amax(0)

    def _add_nodes(self, is_born: Tensor, parent: Situations, parent_rows: Tensor, abundance: Tensor) -> None:
        """A tree without a new node writes a blank where its next one will go, and counts nothing."""
        trees, born = self._trees, is_born.to(parent_rows.dtype)
        trees.clock = torch.addcdiv(trees.clock, born, parent.pending.clamp(min=1))
        children = trees.children * born
        is_fork = children.clamp(max=1)
        new = _Nodes(
            children=children,
            abundance=abundance * born,
            span=parent.age * born,
            steps=parent.steps + 1,
            level=parent.level,
            birth_time=trees.clock,
            waiting=children,
            forked=torch.zeros_like(born),
            parent=trees.candidate * born,
        )
        old = _Nodes(*parent_rows.unbind(1))
        old.waiting.sub_(born)
        old.forked.add_(is_fork)

        place = trees.sites.long() + 1
        self._table.index_copy_(0, trees.candidate.add(trees.number, alpha=self._width), parent_rows)
        self._table.index_copy_(0, place.add(trees.number, alpha=self._width), torch.stack(new, 1))
        is_open = torch.stack([parent.waiting > born, children > 0], 1)
        self._is_open.scatter_(1, torch.stack([trees.candidate, place], 1), is_open)
        trees.taken = trees.taken + born  # Not in place, as it is a row of the parent's situation.
        trees.count_in(new, born, is_fork)

    def _plan(self) -> bool:
        """Drop finished trees, and resize the blocks. Only past answers decide this, so sampling stays exact."""
        trees = self._trees
        was_short = trees.phase * (trees.candidate > 0)
        counts = torch.stack([trees.phase < DONE, *(was_short == phase for phase in self._blocks)]).sum(1)
        largest = torch.stack([trees.sites, trees.pending, trees.num_leaves - trees.placed - trees.pending]).amax(1)
        active, *short, nodes, pending, spare = torch.cat([counts, largest.long()]).tolist()  # the step's one read
        self._used, self._widest = nodes + 1, max(self._widest, nodes + 1)
        if not active:
            return False
        most = {PARENT: pending + 1, CHILDREN: spare + 1, ABUNDANCE: spare + 1}
        for phase, count in zip(self._blocks, short, strict=True):
            self._blocks[phase] = max(1, min(_next_block(phase, self._blocks[phase], count, active), most[phase]))
        if active < (1 - _DROP_FINISHED_AT) * len(trees.number):
            index = (trees.phase == DONE).byte().argsort(stable=True)[:active]
            vars(trees).update({name: values.index_select(0, index) for name, values in vars(trees).items()})
            self._is_open = self._is_open.index_select(0, index)
        return True


def _next_block(phase: int, block: int, num_short: int, num_active: int) -> int:
    """Widen the block if its questions were too few for many trees, and narrow it if they were for hardly any."""
    if num_short > _WIDEN_ABOVE * num_active:
        block += (block + 1) // 2
    elif num_short < _NARROW_BELOW * num_active:
        block = max(block - (block + 3) // 4, _FIRST_BLOCKS[phase])
    return max(block, _WORTHWHILE_QUESTIONS // num_active)
