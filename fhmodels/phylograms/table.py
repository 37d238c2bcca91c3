"""The table that stores a set's trees. Batches of ranked and of tied trees are made from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from fhmodels.phylograms.forest import Forest, ranges
from fhmodels.shapes.lengths import is_fractional

_BY_NODE = ("parents", "levels", "abundances", "follows_leaves")


@dataclass(frozen=True, eq=False)
class NodeTable:
    """Trees end to end in flat arrays, in an order that depends neither on labels nor on the order of children.

    A tree's nodes are in breadth-first order, and siblings are sorted by a hash of their subtrees. `tabulate` makes
    a table. In isochronous trees every leaf is a separate node, on the last level.
    """

    # By node.
    parents: np.ndarray  # the place within the tree; -1 for a root
    levels: np.ndarray
    abundances: np.ndarray
    follows_leaves: np.ndarray  # whether the node's hash sorts after the leaves that hang from its parent
    # By level.
    depths: np.ndarray  # below the root
    # By tree.
    num_nodes: np.ndarray
    num_levels: np.ndarray
    num_leaves: np.ndarray
    stems: np.ndarray  # from the germline to the root; NaN without a germline
    fingerprints: np.ndarray  # hashes of the shapes with their ties
    polytomies: np.ndarray  # Here and in `tied`, a node's leaves count as its children.
    tied: np.ndarray  # nodes that share their level
    names: np.ndarray  # `NodeNames`, or None for a tree that was not read

    @classmethod
    def cat(cls, tables: Sequence["NodeTable"]) -> "NodeTable":
        return cls(*(np.concatenate([getattr(table, column.name) for table in tables]) for column in fields(cls)))

    def __len__(self) -> int:
        return len(self.num_nodes)

    def take(self, trees: np.ndarray) -> "NodeTable":
        """Return the trees at these positions. The time depends on their size, not on the size of the table."""
        rows = dict.fromkeys(_BY_NODE, ranges(self.first_nodes[trees], self.num_nodes[trees]))
        rows["depths"] = ranges(self.first_levels[trees], self.num_levels[trees])
        return NodeTable(*(getattr(self, column.name)[rows.get(column.name, trees)] for column in fields(self)))

    def names_in(self, tree: int) -> list[str]:
        """Return the name of each node of one tree, or "" where it has none."""
        names, size = self.names[tree], int(self.num_nodes[tree])
        return names.by_node(size) if names else [""] * size

    @cached_property
    def first_nodes(self) -> np.ndarray:
        return np.cumsum(self.num_nodes) - self.num_nodes

    @cached_property
    def first_levels(self) -> np.ndarray:
        return np.cumsum(self.num_levels) - self.num_levels

    @property
    def forest(self) -> Forest:
        return Forest.of_places(self.parents, self.num_nodes)

    @property
    def node_depths(self) -> np.ndarray:
        return self.depths[np.repeat(self.first_levels, self.num_nodes) + self.levels]

    @property
    def lengths(self) -> np.ndarray:
        """The length of the branch above each node, which is 0 for a root."""
        depths, parents = self.node_depths, self.forest.parents
        return np.where(parents < 0, 0, depths - depths[parents])

    @property
    def has_ties(self) -> np.ndarray:
        return self.polytomies + self.tied > 0

    @property
    def has_germline(self) -> np.ndarray:
        return ~np.isnan(self.stems)

    @property
    def has_whole_lengths(self) -> bool:
        # From one tree's last level to the next tree's root, the difference is not positive.
        return not (is_fractional(np.diff(self.depths)).any() or is_fractional(self.stems).any())


def hanging_leaves(abundances: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Count the leaves that Newick would hang from each node by zero branches. A tip with one leaf is that leaf."""
    return np.where((degrees > 0) | (abundances > 1), abundances, 0).astype(np.int64)
