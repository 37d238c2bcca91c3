"""Tied trees while they grow, for sampling.

In each step a tree looks at a few candidates, and gets as far with its next site as one block of each kind
of question takes it. A tree that needs more questions goes on in the next step, while the others move
ahead. So no tree waits for another, and a step reads from the device only once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from fhmodels.shapes.tied.choices import Choices, Situations, abundance_range, columns, most_children

Asker = Callable[[Choices], Tensor]  # draws whether each answer is yes

# What a tree asks next. In _PARENT its candidate has been passed over; otherwise it is still in question.
_TIE, _PARENT, _CHILDREN, _ABUNDANCE, _DONE = range(5)
_NUM_SHARED = Situations.names.index("children")  # The facts before this one are the same for all candidates.
_KEPT = ("children", "abundance", "span", "steps", "level", "born", "waiting", "forked", "parent")  # of each site

_FIRST_BLOCKS = {_PARENT: 3, _CHILDREN: 4, _ABUNDANCE: 1}
_WORTHWHILE_QUESTIONS = 1024  # A smaller block costs no less.
_WIDEN_ABOVE, _NARROW_BELOW = 0.3, 0.05  # shares of the trees for which a block was too short
_DROP_FINISHED_AT = 0.1


@dataclass
class _Trees:
    """The unfinished trees, which are the last dimension of each tensor."""

    start: Tensor  # of its sites in the table
    phase: Tensor
    candidate: Tensor  # its place
    shared: Tensor  # (_NUM_SHARED, B)
    clock: Tensor
    taken: Tensor  # children of the candidate on this level
    later: Tensor  # pending edges of the later candidates
    young: Tensor  # edges from the level before
    level_edges: Tensor  # edges from this level
    children: Tensor  # of the new site, so far
    extra: Tensor  # its leaves so far, beyond those that it must have


class Growth:
    """Call `step` until it gives False, then take `result`. Place 0 of each tree is the germline."""

    def __init__(self, num_leaves: Tensor, dtype: torch.dtype) -> None:
        count, self._width = len(num_leaves), 2 * int(num_leaves.max()) + 1
        self._numbers = torch.arange(max(count, self._width, _WORTHWHILE_QUESTIONS), device=num_leaves.device)
        self._counts = self._numbers.to(dtype)[:, None]
        sites = self._counts.new_zeros(count, self._width, len(_KEPT))
        for name, value in {"children": 1, "level": -1, "waiting": 1}.items():
            sites[:, 0, _KEPT.index(name)] = value
        self._sites, self._is_open = sites.flatten(0, 1), sites[:, :, _KEPT.index("waiting")] > 0

        shared = sites.new_zeros(_NUM_SHARED, count)
        facts = Situations(shared)
        for values, start in ((facts.num_leaves, num_leaves), (facts.pending, 1), (facts.last_width, 1)):
            values += start
        first = torch.zeros_like(num_leaves)
        starts = self._numbers[:count] * self._width
        self._trees = _Trees(starts, first + _CHILDREN, first, shared, *sites.new_zeros(7, count))
        self._blocks = dict(_FIRST_BLOCKS)
        self._used = self._widest = 1  # places, in the unfinished trees and in all

    def step(self, asker: Callable[[Situations], Asker]) -> bool:
        """`asker` is shown this step's situations, and then asked the questions in them."""
        trees = self._trees
        own = self._numbers[: len(trees.start)]
        places, kept, situations = self._candidates()
        ask = asker(situations)

        level_ends = (trees.phase == _TIE) & ~ask(Choices.single("tie", situations, own))
        is_scanning = (trees.phase <= _PARENT) & ~level_ends
        everywhere = torch.arange(len(situations), device=own.device)
        is_parent = ask(Choices.single("parent", situations, everywhere)) | (situations.later == 0)
        slot = self._first((is_parent & (situations.waiting > 0)).view(places.shape)) * is_scanning
        was_done = trees.phase == _DONE
        trees.phase = torch.where(is_scanning, _PARENT + (slot < len(places)), trees.phase)
        chosen = own.add(slot.clamp_(max=len(places) - 1), alpha=len(own))
        parent = Situations(columns(situations.table, chosen))
        trees.candidate, trees.taken, trees.later = places.view(-1).index_select(0, chosen), parent.taken, parent.later

        def run(phase: int, count: Tensor, most: Tensor, children: Tensor) -> Tensor:
            """Ask a block of "one more?", and move on the trees that get a no or have no more room."""
            counts = count + self._counts[: self._blocks[phase]]
            room = (most - counts).clamp_(min=0)
            situation, children = (values.repeat(len(counts)) for values in (chosen, children))
            choices = Choices(Choices.kinds[phase], situations, situation, counts.view(-1), room.view(-1), children)
            is_due = trees.phase == phase
            gained = self._first(~ask(choices).view(counts.shape) | (room == 0)) * is_due
            count = count + gained
            trees.phase = trees.phase + (is_due & ((gained < len(counts)) | (count == most)))
            return count

        room = parent.room
        trees.children = run(_CHILDREN, trees.children, most_children(room), torch.zeros_like(room))
        least, most = abundance_range(room, trees.children, parent.pending)
        abundance = run(_ABUNDANCE, least + trees.extra, most, trees.children)
        trees.extra = (abundance - least) * (trees.phase == _ABUNDANCE)

        is_born = (trees.phase == _DONE) & ~was_done
        self._add_sites(is_born, parent, kept.index_select(0, chosen), abundance)
        goes_on = is_born & (Situations(trees.shared).pending > 0)
        trees.phase.masked_fill_(goes_on, _TIE)
        self._start_levels(level_ends | (goes_on & (parent.waiting + parent.later == 1)))
        return self._plan()

    def result(self) -> tuple[Tensor, Tensor, Tensor]:
        """Padded (B, sites) parents, levels and abundances."""
        sites = self._sites.view(-1, self._width, len(_KEPT))[:, 1 : self._widest]
        span, parent, level, abundance = (
            sites[:, :, _KEPT.index(name)].long() for name in ("span", "parent", "level", "abundance")
        )
        return parent - 1, level.masked_fill_(span == 0, -1), abundance

    def _candidates(self) -> tuple[Tensor, Tensor, Situations]:
        """(block, B) places of each tree's next candidates, what is kept of them, and their situations."""
        trees, block = self._trees, self._blocks[_PARENT]
        stays = trees.phase != _PARENT
        ranks = self._is_open[:, : self._used].cumsum(1)
        wanted = ranks.gather(1, trees.candidate[:, None]) + ~stays[:, None] + self._numbers[:block]
        places = torch.searchsorted(ranks, wanted).T.clamp(max=self._used - 1).contiguous()
        places[0] = torch.where(stays, trees.candidate, places[0])
        kept = self._sites.index_select(0, (places + trees.start).view(-1))
        facts = kept.T.reshape(len(_KEPT), block, -1)
        level, born, waiting, forked = facts[4:8]
        later = (torch.addcmul(trees.later, waiting[0], stays) - waiting.cumsum(0)).clamp_(min=0)
        taken = trees.taken * stays * (self._counts[:block] == 0)
        age, time = Situations(trees.shared).level - level, trees.clock - born
        moving = torch.stack([age, time, waiting, taken, forked, later, torch.minimum(later, trees.young)])
        table = torch.cat([trees.shared[:, None].expand(-1, block, -1), facts[:4], moving])
        return places, kept, Situations(table.flatten(1))

    def _first(self, mask: Tensor) -> Tensor:
        """For each column, its first true row, or the number of rows."""
        return len(mask) - (mask * (len(mask) - self._numbers[: len(mask), None])).amax(0)

    def _add_sites(self, is_born: Tensor, parent: Situations, kept: Tensor, abundance: Tensor) -> None:
        trees = self._trees
        born = is_born.to(kept.dtype)
        children, abundance, span = trees.children * born, abundance * born, parent.age * born
        is_fork, zero = children.clamp(max=1), torch.zeros_like(born)
        trees.clock = torch.addcdiv(trees.clock, born, parent.pending.clamp(min=1))

        kept[:, _KEPT.index("waiting")] -= born
        kept[:, _KEPT.index("forked")] += is_fork
        place = parent.sites.long() + 1
        steps, level, above = parent.steps + 1, parent.level, trees.candidate * born
        new = torch.stack([children, abundance, span, steps, level, trees.clock, children, zero, above], 1)
        # A tree without a new site writes a blank where its next one will go.
        self._sites.index_copy_(0, trees.start + trees.candidate, kept).index_copy_(0, trees.start + place, new)
        is_open = torch.stack([parent.waiting > born, children > 0], 1)
        self._is_open.scatter_(1, torch.stack([trees.candidate, place], 1), is_open)

        is_crowded = abundance > (children < 2)
        gains = [zero, born, abundance, children - born, is_fork, is_crowded, span, zero, born, is_fork, zero]
        trees.shared += torch.stack(gains)
        trees.taken = trees.taken + born
        trees.level_edges = trees.level_edges + children
        trees.children = trees.children - children

    def _start_levels(self, starts: Tensor) -> None:
        trees, facts = self._trees, Situations(self._trees.shared)
        trees.phase.masked_fill_(starts, _PARENT)
        trees.candidate.masked_fill_(starts, 0)
        trees.later = torch.where(starts, facts.pending, trees.later)
        trees.young = torch.where(starts, trees.level_edges, trees.young)
        facts.level.add_(starts)
        facts.last_width.copy_(torch.where(starts, facts.width, facts.last_width))
        for values in (facts.width, facts.level_forks, trees.level_edges):
            values.masked_fill_(starts, 0)

    def _plan(self) -> bool:
        """Drop finished trees, and fit the blocks to the rest. They depend on past draws only, so the law holds."""
        trees, facts = self._trees, Situations(self._trees.shared)
        was_short = trees.phase * (trees.candidate > 0)
        counts = torch.stack([was_short == phase for phase in _FIRST_BLOCKS] + [trees.phase < _DONE]).sum(1)
        largest = torch.stack([facts.sites, facts.pending, facts.room]).amax(1).long()
        *short, active, sites, pending, room = torch.cat([counts, largest]).tolist()
        self._used, self._widest = sites + 1, max(self._widest, sites + 1)
        if not active:
            return False
        for (phase, block), count, most in zip(self._blocks.items(), short, (pending + 1, room, room), strict=True):
            if count > _WIDEN_ABOVE * active:
                block += (block + 1) // 2
            elif count < _NARROW_BELOW * active:
                block = max(block - (block + 3) // 4, _FIRST_BLOCKS[phase])
            self._blocks[phase] = max(1, min(max(block, _WORTHWHILE_QUESTIONS // active), most))
        if active < (1 - _DROP_FINISHED_AT) * len(trees.start):
            index = (trees.phase == _DONE).byte().argsort(stable=True)[:active]
            self._trees = _Trees(**{name: values.index_select(-1, index) for name, values in vars(trees).items()})
            self._is_open = self._is_open.index_select(0, index)
        return True
