"""Levelled shapes as tied trees: their sites, and a random order among siblings of one level."""

from collections.abc import Sequence

import numpy as np
import torch

from fhmodels.reading.levelling import LevelledShape
from fhmodels.shapes import topology
from fhmodels.shapes.hashing import draw_streams, mix
from fhmodels.shapes.tied.orderings import log_orderings
from fhmodels.shapes.tied.trees import TiedTrees

_LOT_BITS = 39  # leaves room in a sort key for the parent's place


class Sites:
    """The sites of some trees as padded (trees, sites) arrays, in an order that owes nothing to a draw."""

    def __init__(self, shapes: Sequence[LevelledShape]) -> None:
        sizes = np.array([len(shape.parents) for shape in shapes])
        starts = np.cumsum(sizes) - sizes
        tree = np.repeat(np.arange(len(shapes)), sizes)
        above = np.concatenate([shape.parents for shape in shapes]) + starts[tree]
        above[starts] = starts
        levels = np.concatenate([shape.levels for shape in shapes]).astype(np.int64)

        nodes = np.arange(len(tree))
        is_site = levels > levels[above]
        is_site[starts] = True
        home = np.where(is_site, nodes, above)
        while not is_site[home].all():
            home = home[home]
        is_leaf = np.bincount(above[above != nodes], minlength=len(nodes)) == 0
        number = np.cumsum(is_site) - 1
        sites = np.flatnonzero(is_site)
        parents, first, tree = number[home[above[sites]]], number[starts], tree[sites]
        place = np.arange(len(sites)) - first[tree]

        def padded(values: np.ndarray, fill: int) -> np.ndarray:
            table = np.full((len(shapes), place.max() + 1), fill, dtype=values.dtype)
            table[tree, place] = values
            return table

        levels = levels[sites]
        level_starts = np.cumsum([0, *(len(shape.depths) for shape in shapes)])
        self.depths = padded(np.concatenate([shape.depths for shape in shapes])[level_starts[tree] + levels], 0)
        self.parents = padded(np.where(place > 0, parents - first[tree], -1), -1)
        self.levels = padded(levels, -1)
        self.abundances = padded(np.bincount(number[home[is_leaf]], minlength=len(sites)), 0)
        self.stems = np.array([shape.stem or 0.0 for shape in shapes])
        self.log_orderings = log_orderings(self.parents, self.levels, self.abundances)
        self._classes = padded(_path_ranks(parents, levels), len(sites))
        self._fingerprints = np.array([shape.fingerprint for shape in shapes], dtype=np.uint64)

    def ordered(self, trees: np.ndarray, seed: int, draws: np.ndarray) -> TiedTrees:
        """Draw `draws[k]` of tree `trees[k]`: uniform among the ordered trees of its shape.

        Sites are ordered by the levels on their way up to the root. Where those are all equal, the order is
        that of a walk down the tree which takes siblings at random.
        """
        width = self.parents.shape[1]
        places = np.arange(width, dtype=np.uint64)
        lots = mix(
            draw_streams(self._fingerprints[trees], seed, draws)[:, None] + places * np.uint64(0x9E3779B97F4A7C15)
        )
        all_parents, index = torch.from_numpy(self.parents), torch.from_numpy(trees)
        sizes = topology.sum_over_descendants(all_parents, torch.ones_like(all_parents))[index]
        parents = all_parents[index]
        keys = parents.numpy() << _LOT_BITS | (lots >> np.uint64(64 - _LOT_BITS)).astype(np.int64)
        siblings = torch.from_numpy(keys.argsort(1))
        walk = topology.sum_over_ancestors(parents, 1 + topology.sum_over_earlier_siblings(parents, sizes, siblings))
        order = torch.from_numpy((self._classes[trees] << 32 | walk.numpy()).argsort(1))

        def reordered(values: np.ndarray) -> torch.Tensor:
            return torch.from_numpy(values[trees]).gather(1, order)

        new_places = torch.empty_like(order).scatter_(1, order, torch.arange(width).expand_as(order))
        parents, levels, depths = parents.gather(1, order), reordered(self.levels), reordered(self.depths)
        return TiedTrees(
            torch.where(parents < 0, -1, new_places.gather(1, parents.clamp(min=0))),
            levels,
            reordered(self.abundances),
            depths.diff(dim=1, prepend=depths[:, :1]).clamp_(min=0),
            torch.from_numpy(self.stems[trees]),
            torch.from_numpy(self.log_orderings[trees]),
        )


def _path_ranks(parents: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Ranks of the sequences of levels from each site up to its root, by doubling. A root is its own parent."""
    ranks, jump = levels, parents
    while True:
        ranks = np.unique(ranks << 32 | ranks[jump], return_inverse=True)[1]
        if not levels[jump].any():
            return ranks
        jump = jump[jump]
