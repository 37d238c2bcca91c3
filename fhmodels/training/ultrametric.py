"""Warning about ultrametric trees that were not read as isochronous."""

import numpy as np

from fhmodels.errors import option, warn, worded
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms

_NEARLY_ALL = 0.9
_MIN_FORKS = 10  # below the roots. Each is a coincidence of depths, and tiny trees have a few by chance.


def warn_if_ultrametric(model: TreeModel, trees: Phylograms) -> None:
    if trees.isochronous or not is_ultrametric(trees):
        return
    remedy = f"read them with {option('isochronous', True)}" + worded(", and give that to the model too", "")
    if model.view == "tied":
        remedy = f"train a ranked model such as neighbor, and {remedy}"
    warn(
        f"these trees are ultrametric (all tips at one depth), but the {model.architecture} model's sampled trees "
        f"will not be; {remedy}"
    )


def is_ultrametric(trees: Phylograms) -> bool:
    """Whether nearly all trees have their leaves at one depth, with or without the stars, which often do by chance."""
    nodes = trees.nodes
    forest, depths = nodes.forest, nodes.node_depths
    heights = np.maximum.reduceat(depths, forest.roots)
    shallowest = np.minimum.reduceat(np.where(nodes.abundances > 0, depths, np.inf), forest.roots)
    is_even = trees.options.are_even(heights, shallowest)
    forks = forest.count((forest.degrees > 0) & (forest.parents >= 0))
    return bool(forks[is_even].sum() >= _MIN_FORKS and min(is_even.mean(), is_even[forks > 0].mean()) >= _NEARLY_ALL)
