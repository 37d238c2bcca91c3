"""The table that stores a set's trees. Batches of ranked and of tied trees are made from it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from fhmodels.phylograms.forest import Forest, narrow, ranges
from fhmodels.phylograms.labels.node_names import ForestNames, Held
from fhmodels.shapes.lengths import is_fractional

_BY_NODE = ("parents", "levels", "abundances", "follows_leaves")
_MASK = (1 << 63) - 1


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
    names: np.ndarray  # `NodeNames` with the leaves' labels, or None for a tree that was not read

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

    def by_leaf(self, of_trees: Sequence[list[Held] | None]) -> list[list[Held]]:
        """Share out what each name of each tree holds, and return what the leaves of each node get.

        A tip with a value for each of its cells gives each leaf one value. A leaf of merged tips has all their values.
        """
        found: list[list[Held]] = [[] for _ in self.abundances]
        for names, first, held in zip(self.names, self.first_nodes, of_trees, strict=True):
            for (node, cells), values in zip(names.table.tolist(), held, strict=True) if held else ():
                found[first + node] += [(each,) for each in values] if len(values) == cells else [values] * cells
        return [
            [*leaves[: count - 1], sum(leaves[count - 1 :], ())] if leaves else [()] * count
            for leaves, count in zip(found, self.abundances.tolist(), strict=True)
        ]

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


def tabulate(
    forest: Forest,
    levels: np.ndarray,
    *,
    abundances: np.ndarray | None = None,
    depths: np.ndarray | None = None,
    stems: np.ndarray | None = None,
    names: ForestNames | None = None,
    isochronous: bool = False,
) -> NodeTable:
    """Make the table of nodes. A tip on its parent's level is added to the parent's abundance.

    By default each tip is one leaf, the levels are one unit apart, and no tree has a germline or names.
    Each shape gets one order and one hash. Draws and model files depend on that hash, so it never changes.
    """
    is_tip = forest.degrees == 0
    abundances = is_tip.astype(np.int64) if abundances is None else abundances
    joins = is_tip & (forest.parents >= 0) & (levels == levels[forest.parents])
    abundances = abundances + np.bincount(forest.parents[joins], abundances[joins], len(forest)).astype(np.int64)
    if names:
        names.move(forest.homes(joins))
    forest, levels, abundances = forest.without(joins), levels[~joins], abundances[~joins]

    roots, degrees = forest.roots, forest.degrees
    hanging = hanging_leaves(abundances, degrees)
    generations = forest.generations()
    leaf_hashes = _scrambled(levels.astype(np.uint64) + 1)
    node_values = levels.astype(np.uint64) + 1 + hanging.astype(np.uint64) * leaf_hashes
    hashes = _subtree_hashes(forest, generations, node_values)
    order, places = _breadth_first(forest, generations, hashes)
    if names:
        names.move(places)
    num_levels = np.maximum.reduceat(levels, roots) + 1
    first_levels = np.cumsum(num_levels) - num_levels
    if depths is None:
        depths = np.arange(float(num_levels.sum())) - np.repeat(first_levels, num_levels)

    # An isochronous tree's leaves are not ranked, so they are no tie.
    members = (1 + hanging) * ((degrees > 0) | (not isochronous))
    on_level = np.bincount(first_levels[forest.trees] + levels, members).astype(np.int64)
    return NodeTable(
        parents=narrow(np.append(places, -1)[forest.parents[order]]),
        levels=narrow(levels[order]),
        abundances=narrow(abundances[order]),
        follows_leaves=((hashes > leaf_hashes[forest.parents]) & (forest.parents >= 0))[order],
        depths=depths,
        num_nodes=np.bincount(forest.trees),
        num_levels=num_levels,
        num_leaves=np.add.reduceat(abundances, roots),
        stems=np.full(len(roots), np.nan) if stems is None else stems,
        fingerprints=hashes[roots].astype(np.int64),
        polytomies=forest.count(degrees + hanging > 2),
        tied=np.add.reduceat(on_level * (on_level > 1), first_levels),
        names=names.by_tree() if names else np.full(len(roots), None),
    )


def _scrambled(values: np.ndarray) -> np.ndarray:
    values = values * 0x3F58476D1CE4E5B9 & _MASK
    values = (values ^ values >> 31) * 0x14D049BB133111EB & _MASK
    return values ^ values >> 29


def _subtree_hashes(forest: Forest, generations: list[np.ndarray], node_values: np.ndarray) -> np.ndarray:
    """Return each node's hash, which mixes the node's value with the sum of its children's hashes."""
    hashes = np.append(node_values, np.uint64(0))  # The roots add to the spare last place.
    for nodes in reversed(generations):
        hashes[nodes] = _scrambled(hashes[nodes])
        np.add.at(hashes, forest.parents[nodes], hashes[nodes])
    return hashes[:-1]


def _breadth_first(forest: Forest, generations: list[np.ndarray], hashes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes in their new order, and each node's new place within its tree."""
    roots, *later = generations
    places = np.zeros(len(forest), dtype=np.int64)
    places[roots], placed = np.arange(len(roots)), len(roots)
    for nodes in later:
        by_parent_and_hash = np.lexsort((hashes[nodes], places[forest.parents[nodes]]))
        places[nodes[by_parent_and_hash]] = np.arange(placed, placed + len(nodes))
        placed += len(nodes)
    order = np.argsort(forest.trees * len(forest) + places)
    places[order] = np.arange(len(forest)) - roots[forest.trees]
    return order, places
