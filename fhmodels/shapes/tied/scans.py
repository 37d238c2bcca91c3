"""The choices that made a batch of tied trees, found without a loop over sites.

Each level scans the open sites from the oldest. A *visit* is one site in one such scan. It lasts for the
site's children on that level, and for one more moment, in which the scan moves on or the level ends.
"""

from itertools import pairwise

import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.shapes import topology
from fhmodels.shapes.tied.choices import Choices, Situations, abundance_range, columns, most_children
from fhmodels.shapes.tied.trees import TiedTrees

Answered = tuple[Choices, Tensor]  # and whether each answer was yes


class Scans:
    """Sites lie in flat (B * width) arrays. Each tree gains the germline before its root, and a blank at its end."""

    def __init__(self, trees: TiedTrees, dtype: torch.dtype) -> None:
        in_tree = pad(trees.levels >= 0, (1, 1))
        self.width = width = in_tree.shape[1]
        places = topology.node_ranks(in_tree)
        parents = (pad(trees.parents, (1, 1)) + 2) * in_tree - 1
        levels = torch.where(in_tree, pad(trees.levels, (1, 1)) + 1, (width - 1) * (places > 0))
        abundances = pad(trees.abundances, (1, 1))
        children = topology.child_counts(parents)
        spans = (levels - levels.gather(1, parents.clamp(min=0))) * in_tree

        counted = torch.stack([abundances, children, children > 0, abundances > (children < 2), spans])
        placed, edges, forks, crowded, spanned = counted.cumsum(2) - counted
        pending = (edges - places + 1).clamp_(min=1)
        ticks = in_tree / pending.to(dtype)
        clock = pad(ticks[:, :-1], (1, 0)).cumsum(1)
        sizes = trees.num_leaves[:, None].expand_as(placed)
        before = (sizes, (places - 1).expand_as(placed), placed, pending, forks - 1, crowded, spanned)
        self._before = torch.stack(before).flatten(1).to(dtype)
        self._own = torch.stack([children, abundances, spans, topology.depths(parents)]).flatten(1).to(dtype)
        self._clock, self._born = clock.flatten(), (clock + ticks).flatten()
        self._edges, self._forks, self._children = edges.flatten(), forks.flatten(), children.flatten()

        # A level is known by its number plus the tree's first place, which sorts all sites by (level, parent).
        offsets = width * torch.arange(len(trees), device=trees.device)[:, None]
        self._levels = (levels + offsets).flatten()
        self._keys = self._levels * width + parents.clamp(min=0).flatten()
        counts = torch.zeros_like(self._levels).scatter_add_(0, self._levels, torch.ones_like(self._levels))
        self._level_starts = pad(counts.cumsum(0), (1, 0))
        is_first = pad(self._keys.diff() != 0, (1, 0))
        self._first_siblings = (torch.arange(len(is_first), device=trees.device) * is_first).cummax(0).values

        last_levels = torch.zeros_like(levels).scatter_reduce_(1, parents.clamp(min=0), levels * in_tree, "amax")
        self._visits = (last_levels - levels).clamp_(min=0).flatten()

    def chunks(self, max_visits: int) -> list[slice]:
        """Arguments for `answers` that each cover about `max_visits` visits at most."""
        ends = self._visits.cumsum(0)
        total = int(ends[-1])
        if total <= max_visits:
            return [slice(0, len(ends))]
        marks = torch.arange(max_visits, total, max_visits, device=ends.device)
        cuts = [0, *torch.searchsorted(ends, marks).tolist(), len(ends)]
        return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]

    def answers(self, candidates: slice) -> tuple[Situations, Tensor, list[Answered]]:
        """The situations with these candidates, the flat place of the site that is due in each, and their choices."""
        situations, due, is_yes, in_level = self._situations(candidates)
        waiting, later = situations.waiting, situations.later
        ties = _where((situations.taken > 0) & (waiting + later > 0))
        parents = _where(in_level & (waiting * later > 0))
        born = _where(is_yes)
        children, abundances = columns(self._own[:2], _at(due, born))
        room = situations.room.index_select(0, born)
        least, most = abundance_range(room, children, situations.pending.index_select(0, born))
        none = torch.zeros_like(room)
        return (
            situations,
            due,
            [
                (Choices.single("tie", situations, ties), in_level.index_select(0, ties)),
                (Choices.single("parent", situations, parents), is_yes.index_select(0, parents)),
                _runs("children", situations, born, none, children, most_children(room), none),
                _runs("abundance", situations, born, least, abundances, most, children),
            ],
        )

    def _situations(self, candidates: slice) -> tuple[Situations, Tensor, Tensor, Tensor]:
        """Also the site that is due, whether the candidate is its parent, and whether it is on this level."""
        owner, number, first_visit = _expand(self._visits[candidates])
        site = owner + candidates.start
        own_level = _at(self._levels, site)
        level = own_level + number + 1
        start, end = _at(self._level_starts, level), _at(self._level_starts, level + 1)
        key = level * self.width + site % self.width
        high = torch.searchsorted(self._keys, key, right=True)
        low = torch.where(_at(self._keys, high - 1) == key, _at(self._first_siblings, high - 1), high)

        # The F-matrix's entry for this site falls by the children of it and of all older sites.
        per_visit = torch.stack([high - low, high - start, _at(self._forks, high) - _at(self._forks, low)])
        summed = per_visit.cumsum(1) - per_visit
        gone, older_gone, forked = summed - columns(summed, first_visit)
        edges, own_end = _at(self._edges, start), _at(self._level_starts, own_level + 1)
        later = edges - start - _at(self._edges, site + 1) + own_end + older_gone
        last_start = _at(self._level_starts, level - 1)
        waiting = _at(self._children, site) - gone
        taken = per_visit[0]
        has_last = (waiting - taken + later > 0) & ((taken > 0) | (high < end))
        facts = torch.stack(
            [
                level % self.width - 1,
                start - last_start,
                number + 1,
                later,
                torch.minimum(edges - _at(self._edges, last_start), later),
                low - start,
                -_at(self._forks, start),
                waiting,
                forked - _at(self._forks, low),
            ]
        ).to(self._before.dtype)

        visit, step, _ = _expand(taken + has_last)
        due, site = _at(low, visit) + step, _at(site, visit)
        level, last_width, age, later, young, width, level_forks, waiting, forked = columns(facts, visit)
        forks, moment = _at(self._forks, due), step.to(facts.dtype)
        time = _at(self._clock, due) - _at(self._born, site)
        table = torch.cat(
            [
                columns(self._before, due),
                torch.stack([level, width + moment, level_forks + forks, last_width]),
                columns(self._own, site),
                torch.stack([age, time.clamp_(min=0), waiting - moment, moment, forked + forks, later, young]),
            ]
        )
        return Situations(table), due, due < _at(high, visit), due < _at(end, visit)


def _at(values: Tensor, places: Tensor) -> Tensor:
    return values.index_select(0, places)


def _where(mask: Tensor) -> Tensor:
    return mask.nonzero().squeeze(1)


def _expand(counts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """`counts[i]` items for each i: their i, their number among its items, and the place of its first."""
    owner = torch.repeat_interleave(counts)
    first = _at(counts.cumsum(0) - counts, owner)
    return owner, torch.arange(len(owner), device=owner.device) - first, first


def _runs(
    kind: str, situations: Situations, born: Tensor, least: Tensor, final: Tensor, most: Tensor, children: Tensor
) -> Answered:
    """The questions "one more?" that lead from `least` to `final`. None is asked at `most`."""
    owner, number, _ = _expand((final - least + (final < most)).long())
    least, final, most, children = columns(torch.stack([least, final, most, children]), owner)
    count = least + number
    return Choices(kind, situations, _at(born, owner), count, most - count, children), count < final
