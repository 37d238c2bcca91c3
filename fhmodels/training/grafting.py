"""Recombining a small set of trees, so that a network learns how they branch instead of learning them by heart.

Where lengths are whole mutation counts, a level means much the same in every tree. A branch, with all that
is below it, can then stand in for any other that hangs from the same level.
"""

import random
from collections import defaultdict

from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.levelling import LevelledShape, canonical_shape, child_lists

_MAX_LEAVES = 50_000  # A larger set is not learned by heart.
_MAX_SIZE_RATIO = 1.5
_ATTEMPTS = 10


def suits_grafting(trees: Phylograms) -> bool:
    """Whether the set is small, and most of its nodes are tied, so that its levels are mutation counts."""
    counts = trees.report.counts
    return not trees.isochronous and counts["leaves"] <= _MAX_LEAVES and 2 * counts["tied"] > counts["branches"]


class Grafter:
    """Replaces each branch, with probability `rate`, by a random one of the set from the same level."""

    def __init__(self, shapes: list[LevelledShape], rate: float) -> None:
        self._shapes, self._rate = shapes, rate
        self._children = [child_lists(shape.parents.tolist()) for shape in shapes]
        self._levels = [shape.levels.tolist() for shape in shapes]
        self._branches: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for tree, (children, levels) in enumerate(zip(self._children, self._levels, strict=True)):
            for group, level in zip(children, levels, strict=True):
                self._branches[level] += [(tree, child) for child in group]

    def graft(self, tree: int, seed: int, epoch: int) -> LevelledShape:
        """A variant of about the same size, or else the tree itself."""
        chance = random.Random(f"{seed} {epoch} {tree}")
        size = len(self._levels[tree])
        for _ in range(_ATTEMPTS):
            nodes, children = [(tree, 0)], []
            for donor, node in nodes:  # The list grows as children are found.
                group = self._children[donor][node]
                children.append(list(range(len(nodes), len(nodes) + len(group))))
                others = self._branches[self._levels[donor][node]]
                nodes += [chance.choice(others) if chance.random() < self._rate else (donor, child) for child in group]
                if len(nodes) > _MAX_SIZE_RATIO * size:
                    break
            if size / _MAX_SIZE_RATIO <= len(nodes) <= _MAX_SIZE_RATIO * size:
                return canonical_shape(children, [self._levels[donor][node] for donor, node in nodes], has_ties=True)
        return self._shapes[tree]
