"""What training checks about its trees: whether they are time trees, and whether their lengths are in one unit."""

import numpy as np

from fhmodels.errors import InputError, counted, option, quoted, warn, worded
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms
from fhmodels.shapes.lengths import is_fractional

_NEARLY_ALL = 0.9
_MIN_FORKS = 10  # below the roots. Each is a coincidence of depths, and tiny trees have a few by chance.
_MIN_BRANCHES = 3  # for a tree's mean branch to say anything about its unit
_MIN_SHARE = 0.05  # Fewer trees than this may only be unusual.
# Ratios of two groups' typical branches. Within one real study, the extreme trees differ up to 52-fold.
_OTHER_UNIT, _COUNTS_AND_RATES = 60, 10


def warn_if_ultrametric(model: TreeModel, trees: Phylograms) -> None:
    if not trees.isochronous and ultrametric_share(trees) >= _NEARLY_ALL:
        remedy = f"train a ranked model such as neighbor, and read them with {option('isochronous', True)}"
        warn(
            f"these trees are ultrametric (all tips at one depth), but the {model.architecture} model's sampled trees "
            f"will not be; {remedy}" + worded(", and give that to the model too", "")
        )


def ultrametric_share(trees: Phylograms) -> float:
    """Return the share of trees that have all their leaves at one depth, or 0 if chance explains them.

    Stars often have that by chance, so they cannot raise the share.
    """
    nodes = trees.nodes
    forest, depths = nodes.forest, nodes.node_depths
    heights = np.maximum.reduceat(depths, forest.roots)
    shallowest = np.minimum.reduceat(np.where(nodes.abundances > 0, depths, np.inf), forest.roots)
    is_even = trees.options.are_even(heights, shallowest)
    forks = forest.count((forest.degrees > 0) & (forest.parents >= 0))
    return min(is_even.mean(), is_even[forks > 0].mean()) if forks[is_even].sum() >= _MIN_FORKS else 0.0


def require_one_unit(trees: Phylograms) -> None:
    """Refuse trees that fall into two groups whose branches differ too much in length to be in the same unit."""
    forest, depths, counts = trees.nodes.forest, trees.nodes.node_depths, trees.nodes.num_nodes - 1
    branches = np.where(forest.parents >= 0, depths - depths[forest.parents], 0)
    means = np.bincount(forest.trees, branches) / counts.clip(min=1)
    order = np.array([tree for tree in means.argsort() if counts[tree] >= _MIN_BRANCHES], dtype=int)
    is_whole, rising = forest.count(is_fractional(branches))[order] == 0, means[order]
    splits = [(order[~is_whole], order[is_whole], _COUNTS_AND_RATES)]
    least = max(1, round(_MIN_SHARE * len(order)))
    if len(cuts := np.arange(least, len(order) - least + 1)):
        cut = cuts[np.argmax(rising[cuts] / rising[cuts - 1])]
        splits.append((order[:cut], order[cut:], _OTHER_UNIT))
    for short, long, limit in splits:
        if len(short) and len(long) and np.median(means[long]) > limit * np.median(means[short]):
            groups = (
                f"{np.median(means[group]):.2g} in {counted(len(group), 'tree')} ({quoted(trees[group].ids, 1)})"
                for group in (short, long)
            )
            raise InputError(
                f"these trees are in mixed units, as the mean branch is about {' and '.join(groups)}; "
                "train on each group apart, rescale one of them, or train a model that ignores lengths, such as "
                + worded("NeighborModel", "--model neighbor")
            )
