"""Anything that holds trees, as `Phylograms`. This lets every verb take batches and data sets too."""

from typing import Any

import numpy as np
from torch.nn.functional import pad
from torch.utils.data import ConcatDataset, Subset

from fhmodels.errors import InputError
from fhmodels.phylograms.canonical import tabulate
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.dataset import TreeDataset
from fhmodels.phylograms.forest import Forest
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.table import NodeTable
from fhmodels.shapes import topology
from fhmodels.shapes.batching import slices
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees

_NODES_AT_ONCE = 1 << 17
_NO_TREES = "there are no trees; give at least one"

AnyTrees = Phylograms | RankedTrees | TiedTrees | TreeDataset | Subset | ConcatDataset


def as_phylograms(trees: AnyTrees, rules: dict[str, Any] | None = None) -> Phylograms:
    """A tensor batch counts as read by these rules. Ranked shapes have one unit of length between ranks."""
    phylograms = _converted(trees, rules or {})
    if not len(phylograms):
        raise InputError(_NO_TREES)
    return phylograms


def _converted(trees: Any, rules: dict[str, Any]) -> Phylograms:
    if isinstance(trees, Phylograms):
        return trees
    if isinstance(trees, TreeDataset):
        return trees.trees
    if isinstance(trees, Subset):
        return _converted(trees.dataset, rules)[[int(index) for index in trees.indices]]
    if isinstance(trees, ConcatDataset):
        return Phylograms.cat(_converted(part, rules) for part in trees.datasets)
    if not isinstance(trees, RankedTrees | TiedTrees):
        raise InputError(f"expected trees, but got a {type(trees).__name__}; read files with fh.read first")
    if not len(trees):
        raise InputError(_NO_TREES)
    if isinstance(trees, RankedTrees):
        tables = [_ranked_table(part) for part in slices(trees.to("cpu"), _NODES_AT_ONCE)]
    else:
        has_germline = bool(trees.stems.any())
        tables = [_tied_table(part, has_germline) for part in slices(trees.to("cpu"), _NODES_AT_ONCE)]
    options = ReadOptions(isochronous=isinstance(trees, RankedTrees) and trees.isochronous, **rules)
    return Phylograms(NodeTable.cat(tables), options, np.arange(1, len(trees) + 1).astype(str).tolist())


def _ranked_table(trees: RankedTrees) -> NodeTable:
    ranks, sizes = topology.node_ranks(trees.parents), 2 * trees.num_leaves - 1
    in_tree = ranks < sizes[:, None]
    levels = ranks.minimum(trees.matrix_sizes[:, None])[in_tree].numpy()
    forest = Forest.of_places(trees.parents[in_tree].numpy(), sizes.numpy())
    return tabulate(forest, levels, isochronous=trees.isochronous)


def _tied_table(trees: TiedTrees, has_germline: bool) -> NodeTable:
    in_tree = trees.levels >= 0
    ends_level = in_tree & (trees.levels != pad(trees.levels[:, 1:], (0, 1), value=-1))
    return tabulate(
        Forest.of_places(trees.parents[in_tree].numpy(), trees.num_sites.numpy()),
        trees.levels[in_tree].numpy(),
        abundances=trees.abundances[in_tree].numpy(),
        depths=trees.gaps.double().cumsum(1)[ends_level].numpy(),
        stems=trees.stems.double().numpy() if has_germline else None,
    )
