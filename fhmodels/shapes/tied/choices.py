"""The choices by which a tied tree grows, and what is known when each is made."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import torch
from torch import Tensor


class _Fact:
    def __set_name__(self, owner: "type[Situations]", name: str) -> None:
        self._row = len(owner.names)
        owner.names = (*owner.names, name)

    def __get__(self, situations: "Situations", owner: type) -> Tensor:
        return self if situations is None else situations._rows[self._row]


@dataclass(frozen=True)
class Situations:
    """Moments in the growth of trees. In each, the next node is due, and one open node is the candidate parent.

    Every attribute is a floating-point (R,) tensor, and a row of `table`. None looks ahead.
    The root counts as the child of a germline node with one edge, on level -1.
    """

    table: Tensor  # (facts, R)

    names: ClassVar[tuple[str, ...]] = ()

    # The tree so far.
    num_leaves = _Fact()  # n, the size that it will have
    sites = _Fact()  # nodes
    placed = _Fact()  # leaves
    pending = _Fact()  # edges that await a lower end
    forks = _Fact()  # nodes with children
    crowded = _Fact()  # nodes with more leaves than they must have
    spanned = _Fact()  # levels that the finished branches span, summed
    # The level that is being filled.
    level = _Fact()
    width = _Fact()  # its nodes so far
    level_forks = _Fact()  # those of them with children
    last_width = _Fact()  # nodes of the level before
    # The candidate.
    children = _Fact()  # k
    abundance = _Fact()  # a
    span = _Fact()  # levels that its own branch spans
    steps = _Fact()  # branches from the germline
    age = _Fact()  # levels since its own
    time = _Fact()  # the same, if each node takes 1 / pending, as events in continuous time do
    waiting = _Fact()  # its pending edges
    taken = _Fact()  # its children on this level so far
    forked = _Fact()  # its children so far that have children
    # The later candidates.
    later = _Fact()  # their pending edges
    later_young = _Fact()  # those of them from the level before

    @cached_property
    def _rows(self) -> tuple[Tensor, ...]:
        return self.table.unbind()

    @property
    def room(self) -> Tensor:
        """r: the most leaves that the next node can have on it and below it."""
        return self.num_leaves - self.placed - self.pending + 1

    def __len__(self) -> int:
        return self.table.shape[1]


@dataclass(frozen=True)
class Choices:
    """Yes-or-no questions of one kind, as (E,) tensors. Each is asked in one of `situations`.

    | `kind` | Asks |
    | --- | --- |
    | `tie` | Is the next node on this level too? The candidate is the last node's parent. |
    | `parent` | Is the candidate its parent? |
    | `children` | Does it have one more child than `count`? |
    | `abundance` | Does it have one more leaf than `count`? |
    """

    kind: str
    situations: Situations
    situation: Tensor  # index into `situations`
    count: Tensor  # the new node's children or leaves so far; 0 for tie and parent
    room: Tensor  # how many more it can have; 0 for tie and parent
    children: Tensor  # for abundance, the new node's k; otherwise 0

    kinds: ClassVar[tuple[str, ...]] = ("tie", "parent", "children", "abundance")

    @classmethod
    def single(cls, kind: str, situations: Situations, situation: Tensor) -> "Choices":
        """Questions that are no part of a run."""
        zeros = situations.table.new_zeros(1).expand(len(situation))
        return cls(kind, situations, situation, zeros, zeros, zeros)

    def __len__(self) -> int:
        return self.situation.shape[0]


def situations_from(**facts: Tensor) -> Situations:
    """From every fact by name, in any order. They are broadcast to one shape, which is flattened."""
    rows = torch.broadcast_tensors(*(facts[name] for name in Situations.names))
    return Situations(torch.stack(rows).flatten(1))


def most_children(room: Tensor) -> Tensor:
    """One child would need a leaf beside it, so a room of 1 allows none."""
    return room * (room > 1)


def abundance_range(room: Tensor, children: Tensor, pending: Tensor) -> tuple[Tensor, Tensor]:
    """The fewest and most leaves of a new node. A tip on the last pending edge takes all that are left."""
    most = room - children
    return torch.where(children + pending == 1, most, children < 2), most


def columns(table: Tensor, index: Tensor) -> Tensor:
    """table[:, index], by the way that is fastest on a CPU."""
    return table.gather(1, index.expand(len(table), -1))
