"""The choices that made a batch of tied trees, found without a loop over nodes.

Each level scans the open nodes from the oldest. A *visit* is one node in one such scan. It lasts for the
node's children on that level, and for one more moment, in which the scan moves on or the level ends.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.shapes import batching, topology
from fhmodels.shapes.tied.choices import (
    Answered,
    Answers,
    Choices,
    Situations,
    abundance_range,
    most_children,
    situations_from,
)
from fhmodels.shapes.tied.trees import TiedTrees


class _Visits(NamedTuple):
    """Visits, node after node. Nodes are given by their flat places, and a range of them excludes its end."""

    node: Tensor  # the candidate
    first_visit: Tensor  # the index of the first visit to it
    age: Tensor  # levels since the candidate's level
    level: Tensor  # the id of the level that is being filled
    level_start: Tensor  # the range of that level's nodes
    level_end: Tensor
    children_start: Tensor  # the range of the candidate's children among them
    children_end: Tensor


class _Edges(NamedTuple):
    """As each visit begins. The names are those of `Situations`."""

    waiting: Tensor
    forked: Tensor
    later: Tensor


class _Facts:
    """Named counts of one shape, as one table, so that one operation converts or selects them all."""

    def __init__(self, dtype: torch.dtype, **counts: Tensor) -> None:
        self._names, self._table = tuple(counts), torch.stack(tuple(counts.values())).flatten(1).to(dtype)

    def at(self, places: Tensor) -> dict[str, Tensor]:
        return dict(zip(self._names, _at(self._table, places).unbind(), strict=True))


class Scans:
    """Nodes lie in flat (B * width) arrays. Each tree gains the germline before its root, and a blank at its end."""

    def __init__(self, trees: TiedTrees, dtype: torch.dtype) -> None:
        in_tree = pad(trees.levels >= 0, (1, 1))
        self.width, self._dtype = in_tree.shape[1], dtype
        places = topology.node_ranks(in_tree)
        parents = (pad(trees.parents, (1, 1)) + 2) * in_tree - 1
        # The germline is on level 0 here, and the blanks are on a level beyond all others.
        levels = torch.where(in_tree, pad(trees.levels, (1, 1)) + 1, (self.width - 1) * (places > 0))
        abundances = pad(trees.abundances, (1, 1))
        children = topology.child_counts(parents)
        spans = (levels - levels.gather(1, parents.clamp(min=0))) * in_tree

        edges, forks = _sums_before(children), _sums_before(children.clamp(max=1))
        pending = (edges - places + 1).clamp_(min=1)
        self._children, self._edges_before, self._forks_before = children.flatten(), edges.flatten(), forks.flatten()
        # The facts of the tree when a node is due, and those of a node as the candidate.
        self._tree_facts = _Facts(
            dtype,
            num_leaves=trees.num_leaves[:, None].expand_as(parents),
            sites=(places - 1).expand_as(parents),
            placed=_sums_before(abundances),
            pending=pending,
            forks=forks - 1,
            crowded=_sums_before((abundances > (children < 2)).long()),
            spanned=_sums_before(spans),
        )
        self._node_facts = _Facts(
            dtype, children=children, abundance=abundances, span=spans, steps=topology.depths(parents)
        )
        ticks = in_tree / pending.to(dtype)  # the time that each node takes
        due_times = pad(ticks[:, :-1], (1, 0)).cumsum(1)
        self._due_times, self._birth_times = due_times.flatten(), (due_times + ticks).flatten()
        self._index_levels(levels, parents)
        self._num_visits = _count_visits(levels, parents, in_tree)

    def chunks(self, max_visits: int) -> list[slice]:
        """Arguments for `answers` that each cover about `max_visits` visits at most."""
        ends = self._num_visits.cumsum(0)
        return batching.chunks_by_cost(ends, int(ends[-1]), max_visits)

    def answers(self, candidates: slice) -> Answers:
        """Return the situations with these candidates, the flat place of each one's due node, and their choices."""
        visits = self._visits(candidates)
        edges = self._edges(visits)
        visit, taken, _ = _expand(_count_moments(visits, edges))
        due = _at(visits.children_start, visit) + taken
        situations = self._situations(visits, edges, visit, taken, due)
        is_parent, in_level = due < _at(visits.children_end, visit), due < _at(visits.level_end, visit)

        waiting, later = situations.waiting, situations.later
        ties = _where((situations.taken > 0) & (waiting + later > 0))
        parents = _where(in_level & (waiting * later > 0))
        answered = [
            (Choices.single("tie", situations, ties), _at(in_level, ties)),
            (Choices.single("parent", situations, parents), _at(is_parent, parents)),
            *self._answers_about_new_nodes(situations, due, _where(is_parent)),
        ]
        return situations, due, answered

    def _index_levels(self, levels: Tensor, parents: Tensor) -> None:
        """A level's id is its number plus the tree's first place, so `_keys` sort all nodes by (level, parent)."""
        offsets = self.width * torch.arange(len(levels), device=levels.device)[:, None]
        self._levels = (levels + offsets).flatten()
        self._keys = self._levels * self.width + parents.clamp(min=0).flatten()
        counts = torch.zeros_like(self._levels).scatter_add_(0, self._levels, torch.ones_like(self._levels))
        self._level_starts = pad(counts.cumsum(0), (1, 0))
        is_first = pad(self._keys.diff() != 0, (1, 0))
        self._first_siblings = (torch.arange(len(is_first), device=levels.device) * is_first).cummax(0).values

    def _visits(self, candidates: slice) -> _Visits:
        owner, number, first_visit = _expand(self._num_visits[candidates])
        node, age = owner + candidates.start, number + 1
        level = _at(self._levels, node) + age
        key = level * self.width + node % self.width
        end = torch.searchsorted(self._keys, key, right=True)
        has_children = _at(self._keys, end - 1) == key
        return _Visits(
            node=node,
            first_visit=first_visit,
            age=age,
            level=level,
            level_start=_at(self._level_starts, level),
            level_end=_at(self._level_starts, level + 1),
            children_start=torch.where(has_children, _at(self._first_siblings, end - 1), end),
            children_end=end,
        )

    def _edges(self, visits: _Visits) -> _Edges:
        """Return the pending edges as each visit begins."""

        def in_earlier_visits(counts: Tensor) -> Tensor:
            sums = _sums_before(counts)
            return sums - _at(sums, visits.first_visit)

        start, end = visits.children_start, visits.children_end
        # The later candidates' edges are all those of the later nodes, less those that have ended. Of the nodes
        # since the candidate's level, each has ended one, unless it is a child of the candidate or of an older node.
        made = _at(self._edges_before, visits.level_start) - _at(self._edges_before, visits.node + 1)
        nodes_since = visits.level_start - _at(self._level_starts, visits.level - visits.age + 1)
        return _Edges(
            waiting=_at(self._children, visits.node) - in_earlier_visits(end - start),
            forked=in_earlier_visits(_at(self._forks_before, end) - _at(self._forks_before, start)),
            later=made - nodes_since + in_earlier_visits(end - visits.level_start),
        )

    def _situations(self, visits: _Visits, edges: _Edges, visit: Tensor, taken: Tensor, due: Tensor) -> Situations:
        """Each moment is given by its visit, the children that the visit has had, and the node that is due."""
        last_start = _at(self._level_starts, visits.level - 1)
        young = _at(self._edges_before, visits.level_start) - _at(self._edges_before, last_start)
        # As each visit begins. `level_forks` and `forked` still lack the tree's forks before the node that is due.
        facts = _Facts(
            self._dtype,
            level=visits.level % self.width - 1,
            width=visits.children_start - visits.level_start,
            level_forks=-_at(self._forks_before, visits.level_start),
            last_width=visits.level_start - last_start,
            age=visits.age,
            waiting=edges.waiting,
            forked=edges.forked - _at(self._forks_before, visits.children_start),
            later=edges.later,
            later_young=torch.minimum(young, edges.later),
        ).at(visit)

        candidate, taken = _at(visits.node, visit), taken.to(self._dtype)
        forks = _at(self._forks_before, due).to(self._dtype)
        facts["width"].add_(taken)
        facts["waiting"].sub_(taken)
        facts["level_forks"].add_(forks)
        facts["forked"].add_(forks)
        time = (_at(self._due_times, due) - _at(self._birth_times, candidate)).clamp_(min=0)
        return situations_from(
            **self._tree_facts.at(due), **self._node_facts.at(candidate), **facts, time=time, taken=taken
        )

    def _answers_about_new_nodes(self, situations: Situations, due: Tensor, born: Tensor) -> list[Answered]:
        """`born` indexes the situations whose candidate is the parent of the node that is due."""
        new, room = self._node_facts.at(_at(due, born)), _at(situations.room, born)
        children, abundance = new["children"], new["abundance"]
        least, most = abundance_range(room, children, _at(situations.pending, born))
        none = torch.zeros_like(room)
        return [
            _runs("children", situations, born, least=none, final=children, most=most_children(room), children=none),
            _runs("abundance", situations, born, least=least, final=abundance, most=most, children=children),
        ]


def _count_visits(levels: Tensor, parents: Tensor, in_tree: Tensor) -> Tensor:
    """A node is visited on each level below it, down to the level of its last child."""
    last_levels = torch.zeros_like(levels).scatter_reduce_(1, parents.clamp(min=0), levels * in_tree, "amax")
    return (last_levels - levels).clamp_(min=0).flatten()


def _count_moments(visits: _Visits, edges: _Edges) -> Tensor:
    """Count one situation for each child.

    The last one needs a pending edge to choose, and a level that had not ended before.
    """
    children = visits.children_end - visits.children_start
    is_reached = (children > 0) | (visits.children_end < visits.level_end)
    return children + (is_reached & (edges.waiting - children + edges.later > 0))


def _sums_before(counts: Tensor) -> Tensor:
    """Along the last dimension, the sum of all that precede each."""
    return counts.cumsum(-1) - counts


def _at(values: Tensor, places: Tensor) -> Tensor:
    return values.index_select(-1, places)


def _where(mask: Tensor) -> Tensor:
    return mask.nonzero().squeeze(1)


def _expand(counts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Make `counts[i]` items for each i. Return their i, their number among its items, and its first item's place."""
    owner = torch.repeat_interleave(counts)
    first = _at(_sums_before(counts), owner)
    return owner, torch.arange(len(owner), device=owner.device) - first, first


def _runs(
    kind: str, situations: Situations, born: Tensor, least: Tensor, final: Tensor, most: Tensor, children: Tensor
) -> Answered:
    """Return the questions "one more?" that lead from `least` to `final`. None is asked at `most`."""
    owner, number, _ = _expand((final - least + (final < most)).long())
    least, final, most, children = _at(torch.stack([least, final, most, children]), owner)
    count = least + number
    return Choices(kind, situations, _at(born, owner), count, most - count, children), count < final
