"""What the branch lengths of a set of trees measure. No file says so, and so the lengths themselves must."""

import re
from collections import defaultdict

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.table import NodeTable

_MAX_PER_SITE = 0.5  # A mean branch of half a substitution at every site is far beyond any lineage.
_USUAL_PER_SITE = 0.2
_MIN_FORKS = 10  # below the roots. Each is a coincidence of depths, and tiny trees have a few by chance.
_MIN_BRANCHES = 3
_MIN_TREES_OF_A_FILE = 10
_MAX_RATIO_OF_FILES = 30
_SAMPLED_NAMES = re.compile(r"(?:\0|t\d+)*")


def length_kind(trees: Phylograms) -> str:
    """Return what the lengths are: "counts" of mutations, substitutions "per-site", "times", or steps of "ranks".

    Fractional lengths that are too long to be substitutions per site count as times.
    """
    nodes = trees.nodes
    if are_ranks(nodes).all():
        return "ranks"
    if trees.isochronous or is_ultrametric(trees) or all(tree.is_dated for tree in trees.report.accounts):
        return "times"
    if nodes.has_whole_lengths:
        return "counts"
    mean_branch = nodes.lengths.sum() / max(np.count_nonzero(nodes.lengths), 1)
    return "per-site" if mean_branch < _MAX_PER_SITE else "times"


def are_ranks(nodes: NodeTable) -> np.ndarray:
    """Return for each tree whether it is a ranked shape with one unit between ranks, as `sample` writes it."""
    steps = np.arange(len(nodes.depths)) - np.repeat(nodes.first_levels, nodes.num_levels)
    has_unit_steps = np.logical_and.reduceat(nodes.depths == steps, nodes.first_levels)
    # In an isochronous shape, all the leaves share the last level.
    has_no_ties = (nodes.num_levels == nodes.num_nodes) | (nodes.num_levels == nodes.num_leaves)
    found = has_unit_steps & has_no_ties & (nodes.num_nodes == 2 * nodes.num_leaves - 1) & ~nodes.has_germline
    # A small tree of counts may be such a shape by chance, but then it has names of its own.
    for tree in np.flatnonzero(found & (nodes.num_leaves < _MIN_FORKS)):
        found[tree] = not nodes.names[tree] or bool(_SAMPLED_NAMES.fullmatch(nodes.names[tree].text))
    return found


def is_ultrametric(trees: Phylograms, share: float = 0.9) -> bool:
    """Whether this share of the trees have their leaves at one depth, even without the stars, which do by chance."""
    nodes = trees.nodes
    forest, depths = nodes.forest, nodes.node_depths
    heights = np.maximum.reduceat(depths, forest.roots)
    shallowest = np.minimum.reduceat(np.where(nodes.abundances > 0, depths, np.inf), forest.roots)
    is_even = trees.options.are_even(heights, shallowest)
    forks = forest.count((forest.degrees > 0) & (forest.parents >= 0))
    return bool(forks[is_even].sum() >= _MIN_FORKS and min(is_even.mean(), is_even[forks > 0].mean()) >= share)


def mean_branches(nodes: NodeTable) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean length of each tree's branches, or 0 if it has none, and their number."""
    counts = np.add.reduceat((lengths := nodes.lengths) > 0, nodes.first_nodes)
    return np.add.reduceat(lengths, nodes.first_nodes) / np.maximum(counts, 1), counts


def require_one_unit(trees: Phylograms) -> None:
    """Raise an `InputError` if some trees are plainly in another unit than the others."""
    means, branches = mean_branches(trees.nodes)
    measured = np.flatnonzero(branches >= _MIN_BRANCHES)
    short, long = measured[means[measured] < _USUAL_PER_SITE], measured[means[measured] >= 1]
    # Trees in one unit may differ widely too, but then many trees lie between the short and the long ones.
    if min(len(short), len(long)) <= len(measured) - len(short) - len(long):
        by_file, accounts = defaultdict(list), trees.report.accounts
        for tree in measured.tolist():
            by_file[accounts[tree].file].append(tree)
        files = [np.array(members) for members in by_file.values() if len(members) >= _MIN_TREES_OF_A_FILE]
        files.sort(key=lambda members: np.median(means[members]))
        if not files or np.median(means[files[-1]]) < _MAX_RATIO_OF_FILES * np.median(means[files[0]]):
            return
        short, long = files[0], files[-1]
    first, second = (
        f"{np.median(means[part]):.2g} in {counted(len(part), 'tree')} such as {excerpt(trees.ids[part[0]], 80)}"
        for part in (short, long)
    )
    raise InputError(
        f"these trees are in mixed units, as the mean branch is about {first}, and {second}; give trees in one unit, "
        f"or turn substitutions per site into counts of mutations with {option('sequence_length')}"
    )
