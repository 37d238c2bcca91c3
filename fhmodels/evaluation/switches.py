"""`switches`: whether a label of leaves, such as the isotype, clusters on the trees."""

from dataclasses import dataclass

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, whole_number
from fhmodels.evaluation.wording import LEVEL
from fhmodels.phylograms.labels.suspects import require_one_spelling
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.coercion import TreesLike, phylograms_of

_SHUFFLES = 999
_MAX_LABELS = 100  # in one tree


@dataclass(frozen=True, repr=False)
class Switches:
    """How often a label changes along the trees. Printing it says whether the label clusters.

    Attributes:
        column: the label's name.
        switches: for each tree, the fewest changes of the label that the tree needs.
        expected_switches: for each tree, the mean of that number after shuffling the labels within the tree.
        is_informative: for each tree, whether shuffling changed its number.
        p_value: the share of shuffles, with the data as one of them, that need no more changes over all trees.
        unknown_leaves: the number of leaves without a label, which take no part.
    """

    column: str
    switches: np.ndarray
    expected_switches: np.ndarray
    is_informative: np.ndarray
    p_value: float
    unknown_leaves: int

    def __repr__(self) -> str:
        verdict = "clusters" if self.p_value < LEVEL else "is not shown to cluster"
        return (
            f"The label {excerpt(self.column)} {verdict} on the trees: "
            f"{counted(int(self.switches.sum()), 'switch', 'switches')} "
            f"against {self.expected_switches.sum():,.1f} expected, p = {self.p_value:.3g}, from "
            f"{counted(int(self.is_informative.sum()), 'informative tree')} of {len(self.switches):,}. "
            f"Leaves without the label: {self.unknown_leaves:,}."
        )


def switches(trees: TreesLike, column: str, *, seed: int = 0) -> Switches:
    """Count the fewest changes of a label that each tree needs, and test the total against 999 shuffles.

    A node's leaves are its children, and each of their labels counts once, so that identical sequences are no evidence
    of clustering. A shuffle exchanges the labels of a tree's nodes.

    Args:
        trees: trees with a label of leaves, as `fh.read` gives them.
        column: the label's name.
        seed: for the shuffles.

    Returns:
        The counts and the p-value.

    Examples:
        >>> tree = "((a[&type=M]:1,b[&type=M]:1):1,(c[&type=G]:1,d[&type=G]:1):1);"
        >>> switches(tree, "type").switches.tolist()
        [1]
    """
    trees = phylograms_of(trees)
    nodes, random = trees.nodes, np.random.default_rng(whole_number("seed", seed, 0))
    labels, counts = trees.metadata.by_leaf(nodes, column), np.zeros((len(trees), 1 + _SHUFFLES), np.int32)
    subject = f"{trees.metadata.source(column)}: the column {excerpt(column)}"
    for tree, (first, size, names) in enumerate(zip(nodes.first_nodes, nodes.num_nodes, nodes.names, strict=True)):
        by_node = [set().union(*leaves) for leaves in labels[first : first + size]]
        require_one_spelling(subject, distinct := sorted(set().union(*by_node)))
        if len(distinct) > _MAX_LABELS:
            raise InputError(
                f"{subject} has {len(distinct):,} labels in {excerpt(trees.ids[tree], 80)}, which is past the limit "
                f"of {_MAX_LABELS}; choose a column of classes, such as isotypes"
            )
        if len(distinct) > 1:
            holds = np.array([[label in own for own in by_node] for label in distinct])
            # More cells are likelier to hold several labels, so only nodes with as many values change places.
            values = np.array([*map(len, names.labels[column_name(column)])]) * (names.table[:, 1] > 0)
            kinds = np.bincount(names.table[:, 0].clip(0), values, size) * holds.any(0)
            orders = np.arange(size, dtype=np.int32)[:, None].repeat(1 + _SHUFFLES, 1)
            for kind in np.unique(kinds):
                orders[kinds == kind, 1:] = random.permuted(orders[kinds == kind, 1:], axis=0)
            counts[tree] = _fewest_changes(nodes.parents[first : first + size], holds, orders)
    return Switches(
        column,
        switches=counts[:, 0].astype(int),
        expected_switches=counts[:, 1:].mean(1),
        is_informative=np.ptp(counts, axis=1) > 0,
        p_value=float((counts.sum(0) <= counts[:, 0].sum()).mean()),
        unknown_leaves=sum(not held for leaves in labels for held in leaves),
    )


def _fewest_changes(parents: np.ndarray, holds: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return the parsimony score under each order, by Hartigan's (1973) rule, which is exact for polytomies.

    `holds` is (labels, nodes), and each column of `orders` says whose labels each node gets.
    Each child votes for all its best labels, and each vote that loses is one change.
    """
    changes, from_children = len(parents) - 1 + holds.sum(), dict[int, np.ndarray]()
    for node in reversed(range(len(parents))):
        votes = holds[:, orders[node]].astype(np.int32) + from_children.pop(node, 0)
        changes = changes - votes.max(0)
        from_children[parents[node]] = from_children.get(parents[node], 0) + (votes == votes.max(0))
    return changes
