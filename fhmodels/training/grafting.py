"""Recombining a small set of trees, so that a network learns how they branch instead of learning them by heart.

Where lengths are whole mutation counts, a level means much the same in every tree. A branch, with all that
is below it, can then stand in for any other that hangs from the same level.
"""

import random
from collections import defaultdict

import numpy as np

from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.forest import Forest, pieces
from fhmodels.phylograms.ranked import with_every_leaf
from fhmodels.phylograms.table import NodeTable, tabulate

_MAX_LEAVES = 50_000  # A larger set is not learned by heart.
_MAX_SIZE_RATIO = 1.5


def suits_grafting(trees: Phylograms) -> bool:
    """Whether the set is small, and most of its nodes are tied, so that its levels are mutation counts."""
    counts = trees.report.counts
    return not trees.isochronous and counts["leaves"] <= _MAX_LEAVES and 2 * counts["tied"] > counts["branches"]


class Grafter:
    """Replaces each branch, with probability `rate`, by a random one of the set from the same level."""

    def __init__(self, nodes: NodeTable, rate: float) -> None:
        self._rate = rate
        parents, levels, sizes, _ = with_every_leaf(nodes)
        self._parents, self._levels = (
            [piece.tolist() for piece in pieces(values, sizes)] for values in (parents, levels)
        )
        self._children: list[list[list[int]]] = [[[] for _ in own] for own in self._parents]
        self._branches: dict[int, list[tuple[int, int]]] = defaultdict(list)  # by the level that they hang from
        for tree, own in enumerate(self._parents):
            for node, parent in enumerate(own[1:], 1):
                self._children[tree][parent].append(node)
                self._branches[self._levels[tree][parent]].append((tree, node))

    def graft(self, trees: np.ndarray, seed: int, epochs: np.ndarray) -> NodeTable:
        """Return the variant of tree `trees[k]` for epoch `epochs[k]`."""
        pairs = zip(trees.tolist(), epochs.tolist(), strict=True)
        variants = [self._variant(tree, random.Random(f"{seed} {epoch} {tree}")) for tree, epoch in pairs]
        return tabulate(
            Forest.of([parents for parents, _ in variants]), np.concatenate([levels for _, levels in variants])
        )

    def _variant(self, tree: int, chance: random.Random, attempts: int = 10) -> tuple[list[int], list[int]]:
        """Return the parents and levels of a variant of about the same size, or else of the tree itself."""
        size = len(self._levels[tree])
        for _ in range(attempts):
            nodes, parents = [(tree, 0)], [-1]
            for place, (donor, node) in enumerate(nodes):  # The list grows as children are found.
                group = self._children[donor][node]
                parents += [place] * len(group)
                others = self._branches[self._levels[donor][node]]
                nodes += [chance.choice(others) if chance.random() < self._rate else (donor, child) for child in group]
                if len(nodes) > _MAX_SIZE_RATIO * size:
                    break
            if size / _MAX_SIZE_RATIO <= len(nodes) <= _MAX_SIZE_RATIO * size:
                return parents, [self._levels[donor][node] for donor, node in nodes]
        return self._parents[tree], self._levels[tree]
