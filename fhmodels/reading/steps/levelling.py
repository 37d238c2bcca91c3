"""From rooted trees with lengths to the table of nodes.

One-child nodes are spliced out, and zero branches are collapsed. Then nodes of nearly equal depth are tied, by putting
them on one level.
"""

from itertools import chain

import numpy as np

from fhmodels.phylograms.forest import Forest
from fhmodels.phylograms.labels.node_names import ForestNames
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Changes, shape_counts
from fhmodels.phylograms.table import NodeTable, tabulate
from fhmodels.reading.records import ParsedTree

_Counts = dict[str, np.ndarray]  # for some fields of Changes, the values of all trees

# Sums of decimal lengths carry rounding errors, which must not decide a tie.
_ROUNDING = 1e-12
_NEARLY = 1e-3  # of a depth


def level_trees(trees: list[ParsedTree], changes: list[Changes], options: ReadOptions) -> NodeTable:
    """Return the table of nodes of these trees, and record in `changes` what was changed in each tree."""
    has_germline = [tree.root.germline is not None for tree in trees]
    counts: _Counts = {}
    forest, lengths, cells, names = _spliced(trees, counts)
    lengths = _final_lengths(forest, lengths, options, counts)
    stems = np.where(has_germline, lengths[forest.roots], np.nan)
    lengths[forest.roots] = 0
    forest, depths, cells = _collapsed(forest, lengths, cells, names, options, counts)
    degrees = forest.degrees
    levels, level_depths = _levels(forest, depths, (degrees > 0) | (not options.isochronous), options)
    if options.isochronous:
        deepest = np.maximum.reduceat(depths, forest.roots)
        shallowest = np.minimum.reduceat(np.where(degrees > 0, np.inf, depths), forest.roots)
        counts["has_uneven_leaves"] = ~options.are_even(deepest, shallowest)

    nodes = tabulate(
        forest,
        levels,
        abundances=cells * (degrees == 0),
        depths=level_depths,
        stems=stems,
        names=names,
        isochronous=options.isochronous,
    )
    counts.update(shape_counts(nodes))
    if not options.sequence_length:
        counts["widest_near_tie"] = _widest_near_ties(nodes)
    counts["has_identical_leaves"] = np.maximum.reduceat(nodes.abundances, nodes.first_nodes) > 1
    for name, column in counts.items():
        for change, value in zip(changes, column.tolist(), strict=True):
            setattr(change, name, value)
    return nodes


def _spliced(trees: list[ParsedTree], counts: _Counts) -> tuple[Forest, np.ndarray, np.ndarray, ForestNames]:
    """Return the forest, lengths, cells and names without one-child nodes.

    Such a node's length is added to its child's, so a root gets the length of the stem.
    """
    forest = Forest.of([tree.parents for tree in trees])
    lengths = np.fromiter(chain.from_iterable(tree.lengths for tree in trees), np.float64, len(forest))
    cells = np.ones(len(forest), dtype=np.int64)
    if any(tree.abundances for tree in trees):
        cells[:] = list(chain.from_iterable(tree.abundances or [1] * len(tree.parents) for tree in trees))
    degrees = forest.degrees
    is_single = degrees == 1
    names = ForestNames(
        [(tree.root.germline or "") + "\0" + "\0".join(tree.labels) for tree in trees],
        np.bincount(forest.trees),
        np.where(is_single, -1, np.cumsum(~is_single) - 1),
        cells * (degrees == 0),
    )
    only_children = np.flatnonzero(np.append(is_single, False)[forest.parents])
    for node, parent in zip(only_children.tolist(), forest.parents[only_children].tolist(), strict=True):
        lengths[node] += lengths[parent]
    spliced = forest.without(is_single)
    # The stem comes before the first node that stays, and does not count.
    tops = np.flatnonzero(~is_single)[spliced.roots]
    nodes = np.flatnonzero(is_single & (np.arange(len(forest)) > tops[forest.trees]))
    counts["spliced"] = forest.count(nodes)
    counts["branches"] = spliced.count(spliced.parents >= 0)
    return spliced, lengths[~is_single], cells[~is_single], names


def _final_lengths(forest: Forest, lengths: np.ndarray, options: ReadOptions, counts: _Counts) -> np.ndarray:
    """Return the lengths after scaling, rounding and setting short ones to zero.

    This comes after rooting and splicing, so that a branch that was written in pieces is rounded once.
    """
    lengths = lengths * (options.sequence_length or 1)
    is_short = lengths <= options.tolerance * (1 + _ROUNDING)
    counts["erased"] = forest.count(is_short & (lengths > 0))
    lengths[is_short] = 0
    return np.floor(lengths * (1 + _ROUNDING) + 0.5) if options.sequence_length else lengths


def _collapsed(
    forest: Forest, lengths: np.ndarray, cells: np.ndarray, names: ForestNames, options: ReadOptions, counts: _Counts
) -> tuple[Forest, np.ndarray, np.ndarray]:
    """Return the forest, its depths and its cells, once zero inner branches are contracted."""
    is_zero = (lengths == 0) & (forest.parents >= 0)
    counts["collapsed"] = forest.count(is_zero)
    removed = is_zero & (forest.degrees > 0)
    names.move(forest.homes(removed))
    forest, lengths, cells, is_zero = forest.without(removed), lengths[~removed], cells[~removed], is_zero[~removed]
    if options.merge_identical:
        zero_leaves = np.flatnonzero(is_zero)
        holders, firsts, sizes = np.unique(forest.parents[zero_leaves], return_index=True, return_counts=True)
        counts["merged"] = forest.count(zero_leaves) - forest.count(holders)
        # A node that has nothing but zero leaves becomes the merged leaf itself.
        is_zero[zero_leaves[firsts[forest.degrees[holders] > sizes]]] = False
        names.move(forest.homes(is_zero))
        forest, lengths, cells = forest.without(is_zero), lengths[~is_zero], cells[~is_zero]
    return forest, forest.depths(lengths), cells


def _widest_near_ties(nodes: NodeTable) -> np.ndarray:
    """Return the widest gap between two nearly tied levels, for each tree in which most observed nodes nearly tie."""
    is_observed = nodes.abundances > 0
    levels = np.flatnonzero(np.bincount(np.repeat(nodes.first_levels, nodes.num_nodes) + nodes.levels, is_observed))
    depths, starts = nodes.depths[levels], np.searchsorted(levels, nodes.first_levels)
    gaps = np.diff(depths, prepend=0)
    gaps[starts] = np.inf
    is_near = gaps <= _NEARLY * depths
    are_most_near = 2 * np.add.reduceat(~is_near, starts) <= np.add.reduceat(is_observed, nodes.first_nodes)
    return np.maximum.reduceat(np.where(is_near, gaps, 0), starts) * are_most_near


def _levels(
    forest: Forest, depths: np.ndarray, is_ranked: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's level and each level's depth. The nodes that are not ranked share a tree's last level."""
    depths = np.where(is_ranked, depths, np.maximum.reduceat(depths, forest.roots)[forest.trees])
    order = np.lexsort((depths, 2 * forest.trees + ~is_ranked))
    depths, is_ranked = depths[order], is_ranked[order]
    limits = (depths + options.tolerance) * (1 + _ROUNDING)
    is_first = forest.parents < 0
    is_first[1:] |= (depths[1:] > limits[:-1]) | (is_ranked[1:] != is_ranked[:-1])
    # A run of small steps may still add up to more than the tolerance.
    run_starts = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    latest = 0
    for node in np.flatnonzero(depths > limits[run_starts]).tolist():
        if depths[node] > limits[max(run_starts[node], latest)]:
            is_first[node], latest = True, node
    numbers = np.cumsum(is_first) - 1
    levels = np.empty_like(numbers)
    levels[order] = numbers - numbers[forest.roots][forest.trees]
    return levels, depths[is_first]
