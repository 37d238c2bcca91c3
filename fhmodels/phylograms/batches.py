"""Tensor batches as tables of nodes."""

from torch.nn.functional import pad

from fhmodels.errors import InputError
from fhmodels.phylograms.forest import Forest
from fhmodels.phylograms.table import NodeTable, tabulate
from fhmodels.shapes import batching, topology
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees


def table_of(trees: RankedTrees | TiedTrees) -> NodeTable:
    """Return the table of nodes of a tensor batch. Ranked shapes get one unit of length between ranks."""
    if not isinstance(trees, RankedTrees | TiedTrees):
        raise InputError(f"expected trees, but got a {type(trees).__name__}; read files with fh.read first")
    if isinstance(trees, RankedTrees):
        return NodeTable.cat([_ranked_table(part) for part in batching.slices(trees.to("cpu"))])
    has_germline = bool(trees.stems.any())
    return NodeTable.cat([_tied_table(part, has_germline) for part in batching.slices(trees.to("cpu"))])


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
