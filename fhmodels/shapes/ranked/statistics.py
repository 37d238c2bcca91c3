"""Summary statistics of ranked tree shapes."""

import torch
from torch import Tensor

from fhmodels.shapes import topology
from fhmodels.shapes.ranked.trees import RankedTrees


def shape_statistics(trees: RankedTrees) -> dict[str, Tensor]:
    """Return integer (B,) tensors by name. Lengths take one unit of time between ranks.

    - `cherries`: inner nodes whose children are both leaves.
    - `internal_length`: summed length of the edges that end in an inner node.
    - `total_length`: summed length of all edges.
    - `sackin`: summed number of edges from the root to each leaf.
    - `colless`: summed difference between the leaf counts of each inner node's two subtrees.
    - `height`: most edges from the root to a leaf.
    - `max_lineages`: most edges that exist at one time.

    >>> int(shape_statistics(RankedTrees.from_parents([-1, 0, 0, 2, 2]))["total_length"])
    6
    """
    parents = trees.parents
    earlier, later = topology.children(parents)
    is_inner = later > 0
    is_leaf = (parents >= 0) & ~is_inner
    ranks = torch.minimum(topology.node_ranks(parents), trees.matrix_sizes[:, None])
    lengths = (ranks - parents) * (parents >= 0)
    depths = topology.depths(parents)
    leaves_below = topology.sum_over_descendants(parents, is_leaf.long())
    return {
        "cherries": count_cherries(trees),
        "internal_length": (lengths * is_inner).sum(1),
        "total_length": lengths.sum(1),
        "sackin": (depths * is_leaf).sum(1),
        "colless": (leaves_below.gather(1, earlier) - leaves_below.gather(1, later)).abs().sum(1),
        "height": depths.amax(1),
        "max_lineages": lineage_counts(trees).amax(1).clamp(min=1),
    }


def lineage_counts(trees: RankedTrees) -> Tensor:
    """Return the diagonals of the F-matrices, as a (B, M) tensor that is padded with zeros."""
    counts = topology.lineages(topology.child_counts(trees.parents) > 0)
    return counts * (topology.node_ranks(counts) < trees.matrix_sizes[:, None])


def count_cherries(trees: RankedTrees) -> Tensor:
    is_leaf = topology.child_counts(trees.parents) == 0
    return (topology.sum_over_children(trees.parents, is_leaf.long()) == 2).sum(1)
