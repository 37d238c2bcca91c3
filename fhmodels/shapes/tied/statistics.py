"""Statistics of a tree as it is. None of them depends on a draw, on names or on the order of siblings."""

import torch
from torch import Tensor

from fhmodels.shapes import topology
from fhmodels.shapes.tied.trees import TiedTrees


def tied_statistics(trees: TiedTrees) -> dict[str, Tensor]:
    """Return the (B,) tensors by name: integers for counts and float64 for the rest.

    See `fh.tree_statistics`.
    """
    parents, abundances, children = trees.parents, trees.abundances, trees.num_children
    leaves, nodes = trees.num_leaves.double(), trees.num_sites
    below = topology.sum_over_descendants(parents, abundances).double()
    steps = topology.depths(parents)
    depths, stems = trees.gaps.double().cumsum(1), trees.stems.double()
    branches = (depths - depths.gather(1, parents.clamp(min=0))) * (parents >= 0)
    length = branches.sum(1)

    def over_leaves(values: Tensor) -> Tensor:
        return (values * abundances).sum(1) / leaves

    # Measured from the deepest leaf, equal depths have a spread of exactly 0.
    short = depths[:, -1:] - depths
    pairs = (leaves * (leaves - 1) / 2).clamp(min=1)
    return {
        "nodes": nodes,
        "levels": trees.levels.amax(1) + 1,
        "polytomies": (children > 2).sum(1),
        "largest_burst": children.amax(1),
        "root_branches": children[:, 0],
        "max_abundance": abundances.amax(1),
        "sampled_ancestors": ((children > 0) & (abundances > 0)).sum(1),
        "mean_steps": over_leaves(steps),
        "max_steps": steps.amax(1),
        "balance": _balance(parents, children, below, below - abundances),
        "largest_clade": (below * (parents == 0)).amax(1) / leaves,
        "stem": stems,
        "mean_depth": stems + over_leaves(depths),
        "max_depth": stems + depths[:, -1],
        "depth_sd": over_leaves((short - over_leaves(short)[:, None]).square()).sqrt(),
        "tree_length": length,
        "mean_branch": length / (nodes - 1).clamp(min=1),
        "longest_branch": branches.amax(1),
        "terminal_share": (branches * (children == 0)).sum(1) / length.where(length > 0, 1),
        "mean_distance": (branches * below * (leaves[:, None] - below)).sum(1) / pairs,
    }


def _balance(parents: Tensor, children: Tensor, below: Tensor, in_children: Tensor) -> Tensor:
    """Return the index J1 of Lemant et al., with abundances as the sizes of nodes.

    Each node's children share its descendants with some entropy, to the base of their number. J1 is the mean
    of that, weighted by the descendants. A node with one child scores 0, and a tree without branches 1.
    """
    shares = (below / in_children.gather(1, parents.clamp(min=0))).where(parents >= 0, 1)
    entropies = topology.sum_over_children(parents, -torch.xlogy(shares, shares))
    weight = in_children.sum(1)
    total = (in_children * entropies / children.clamp(min=2).double().log()).sum(1)
    return (total / weight).where(weight > 0, 1)
