"""The choices by which a tied tree grows, and what is known when each is made."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

TREE_FACTS = ("num_leaves", "sites", "placed", "pending", "forks", "crowded", "spanned")
LEVEL_FACTS = ("level", "width", "level_forks", "last_width")
_CANDIDATE_FACTS = ("children", "abundance", "span", "steps", "age", "time", "waiting", "taken", "forked")


@dataclass(frozen=True)
class Situations:
    """R moments in the growth of tied trees, with all that a `TiedModel` may know at each moment.

    In each situation, the next node is about to be added, and one earlier node is the candidate for its parent. An edge
    is pending while it has no lower end yet. Each fact below is a floating-point (R,) tensor, and none depends on later
    nodes. The root counts as the child of a germline node with one edge, on level -1.

    Attributes:
        table: a (facts, R) tensor with a row for each fact.
        names: the names of the facts, in the order of those rows.
        num_leaves: the number of leaves that the finished tree will have.
        sites: the number of nodes so far.
        placed: the number of leaves so far.
        pending: the number of pending edges.
        forks: the number of nodes so far that have children.
        crowded: the number of nodes so far that have more leaves than they must have.
        spanned: the number of levels that each finished branch spans, summed over those branches.
        level: the number of the level that is being filled.
        width: the number of nodes on this level so far.
        level_forks: the number of nodes on this level so far that have children.
        last_width: the number of nodes on the previous level.
        children: the candidate's number of children.
        abundance: the candidate's number of leaves.
        span: the number of levels that the branch above the candidate spans.
        steps: the number of branches from the germline to the candidate.
        age: the number of levels since the candidate's level.
        time: the time since the candidate arose, if each node takes 1 / `pending`, as events in continuous time do.
        waiting: the candidate's number of pending edges.
        taken: the candidate's number of children on this level so far.
        forked: the number of the candidate's children so far that have children.
        later: the number of pending edges of the later candidates.
        later_young: the number of those later edges that start on the previous level.
    """

    table: Tensor

    names: ClassVar[tuple[str, ...]] = (*TREE_FACTS, *LEVEL_FACTS, *_CANDIDATE_FACTS, "later", "later_young")

    def __getattr__(self, name: str) -> Tensor:
        if name not in self.names:
            raise AttributeError(f"Situations has no fact {name!r}")
        vars(self).update(zip(self.names, self.table.unbind(), strict=True))  # Later reads find all rows at once.
        return vars(self)[name]

    @property
    def room(self) -> Tensor:
        """The most leaves that the next node can have on it and below it."""
        return self.num_leaves - self.placed - self.pending + 1

    def __len__(self) -> int:
        return self.table.shape[1]


@dataclass(frozen=True)
class Choices:
    """E yes-or-no questions of one kind, by which tied trees grow. `TiedModel.logits` is given these.

    There are four kinds:

    - `tie`: is the next node on the current level too? The candidate is the parent of the previous node.
    - `parent`: is the candidate the parent of the next node?
    - `children`: does the new node have more than `count` children?
    - `abundance`: does the new node have more than `count` leaves?

    Attributes:
        kind: the kind of all these questions.
        situations: the `Situations` in which the questions are asked.
        situation: an (E,) tensor with each question's index in `situations`.
        count: an (E,) tensor of the new node's children or leaves so far. It is 0 for `tie` and `parent`.
        room: an (E,) tensor of how many more children or leaves the node can have. It is 0 for `tie` and `parent`.
        children: for `abundance`, an (E,) tensor of the new node's number of children. Otherwise it is 0.
        kinds: the names of the four kinds.
    """

    kind: str
    situations: Situations
    situation: Tensor
    count: Tensor
    room: Tensor
    children: Tensor

    kinds: ClassVar[tuple[str, ...]] = ("tie", "parent", "children", "abundance")

    @classmethod
    def single(cls, kind: str, situations: Situations, situation: Tensor) -> "Choices":
        """Internal: build questions of a kind that counts nothing.

        Args:
            kind: "tie" or "parent".
            situations: the situations in which the questions are asked.
            situation: each question's index in `situations`.

        Returns:
            The questions.
        """
        zeros = situations.table.new_zeros(1).expand(len(situation))
        return cls(kind, situations, situation, zeros, zeros, zeros)

    def __len__(self) -> int:
        return self.situation.shape[0]


def situations_from(**facts: Tensor) -> Situations:
    """Build the table from every fact by name, in any order. They are broadcast to one shape, which is flattened."""
    rows = torch.broadcast_tensors(*(facts[name] for name in Situations.names))
    return Situations(torch.stack(rows).flatten(1))


def most_children(room: Tensor) -> Tensor:
    """One child would need a leaf beside it, so a room of 1 allows none."""
    return room * (room > 1)


def abundance_range(room: Tensor, children: Tensor, pending: Tensor) -> tuple[Tensor, Tensor]:
    """Return the fewest and most leaves of a new node. A tip on the last pending edge takes all that are left."""
    most = room - children
    return torch.where(children + pending == 1, most, children < 2), most


def columns(table: Tensor, index: Tensor) -> Tensor:
    """table[:, index], by the way that is fastest on a CPU."""
    return table.gather(1, index.expand(len(table), -1))


Answered = tuple[Choices, Tensor]  # and whether each answer was yes
Answers = tuple[Situations, Tensor, list[Answered]]  # as `Scans.answers` gives them


class Prepared(NamedTuple):
    """What scoring needs of a batch's situations or levels, whatever the weights. Training works it out ahead."""

    table: Tensor  # (facts, R)
    places: Tensor  # (R,) of each column's node or level, in a flat (trees * width) array
    width: int
    # For situations, by kind of choice: (E,) columns of the table, and (4, E) count, room, children and answer.
    choices: tuple[tuple[Tensor, Tensor], ...] = ()

    @classmethod
    def from_answers(cls, answers: Answers, width: int) -> "Prepared":
        situations, due, answered = answers
        choices = ((one.situation, torch.stack([one.count, one.room, one.children, yes])) for one, yes in answered)
        return cls(situations.table, due, width, tuple(choices))

    def answers(self) -> Answers:
        """Return copies, since a user's model may change them in place, and validation uses them again."""
        situations, answered = Situations(self.table.clone()), []
        for kind, (columns, values) in zip(Choices.kinds, self.choices, strict=True):
            count, room, children, is_yes = values.clone()
            answered.append((Choices(kind, situations, columns, count, room, children), is_yes.bool()))
        return situations, self.places, answered

    def of_trees(self, start: int, stop: int) -> "Prepared":
        """Return the facts of a range of the trees. This needs the tensors on the CPU."""
        columns = _between(self.places, start * self.width, stop * self.width)
        parts = ((index, values, _between(index, columns.start, columns.stop)) for index, values in self.choices)
        choices = tuple((index[part] - columns.start, values[:, part]) for index, values, part in parts)
        return Prepared(self.table[:, columns], self.places[columns] - start * self.width, self.width, choices)

    def to(self, device: torch.device | str) -> "Prepared":
        def moved(values: Tensor) -> Tensor:
            return values.to(device, non_blocking=values.is_cpu)

        choices = tuple((moved(columns), moved(values)) for columns, values in self.choices)
        return Prepared(moved(self.table), moved(self.places), self.width, choices)


def _between(values: Tensor, low: int, high: int) -> slice:
    return slice(*values.numpy().searchsorted([low, high]).tolist())
