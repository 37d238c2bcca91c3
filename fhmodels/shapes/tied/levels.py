"""Tied trees level by level, which is how their lengths are modelled."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.shapes import topology
from fhmodels.shapes.tied.trees import TiedTrees

NUM_LEVEL_FACTS = 16


class Levels:
    """(B, levels) facts that hold for every order of tied siblings. Level 0 is the root's, below the stem."""

    def __init__(self, trees: TiedTrees) -> None:
        self._trees, self._in_tree = trees, trees.levels >= 0
        self._levels = trees.levels.clamp(min=0)
        self.counts = trees.levels.amax(1) + 1
        self.numbers = torch.arange(int(self.counts.max()), device=trees.device)
        self.exists = self.numbers < self.counts[:, None]
        self._above = self._levels.gather(1, trees.parents.clamp(min=0))
        blank = self._levels.new_zeros(self.exists.shape)
        # The latest and the earliest level from which a branch ends here.
        self.youngest = blank.scatter_reduce(1, self._levels, self._above, "amax")
        self.oldest = blank.scatter_reduce(1, self._levels, self._above, "amin", include_self=False)

    def gaps(self) -> Tensor:
        """Return the stem, and then the distance of each level from the one before."""
        gaps = self._sum(self._trees.gaps)
        return torch.cat([self._trees.stems[:, None].to(gaps.dtype), gaps[:, 1:]], 1)

    def node_gaps(self, gaps: Tensor) -> Tensor:
        """Return the inverse of `gaps`, without the stem."""
        is_first = pad(self._trees.levels.diff(dim=1) > 0, (1, 0))
        return gaps.gather(1, self._levels) * is_first

    def facts(self, dtype: torch.dtype) -> Tensor:
        """Return (NUM_LEVEL_FACTS, B, levels) logarithms and shares, which say how a level lies in the shape."""
        trees = self._trees
        children = trees.num_children
        by_node = (
            self._in_tree,
            children,
            children > 0,
            self._levels - self._above == 1,
            topology.depths(trees.parents),
        )
        nodes, edges, forks, short, steps = (self._sum(values.to(dtype)) for values in by_node)
        number, count = self.numbers.to(dtype).expand_as(nodes), self.counts[:, None].to(dtype).expand_as(nodes)
        crossing = (edges - nodes).cumsum(1) - edges + nodes + 1
        steps = steps / nodes.clamp(min=1)
        counted = [
            number,
            (count - number - 1).clamp(min=0),
            trees.num_leaves[:, None].to(dtype).expand_as(nodes),
            nodes,
            pad(nodes, (1, -1)),
            pad(nodes, (-1, 1)),
            crossing.clamp(min=0),
            pad(edges, (1, -1)),
            forks,
            short,
            number - self.youngest,
            number - self.oldest,
            steps,
        ]
        shares = [number == 0, number == 1, 3 * count / nodes.sum(1, keepdim=True) - 1.5]
        return torch.cat([torch.stack(counted).add_(0.5).log_().sub_(1), torch.stack(shares)])

    def _sum(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.exists.shape).scatter_add(1, self._levels, values * self._in_tree)
