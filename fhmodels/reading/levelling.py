"""From rooted trees with lengths to the table of nodes: ancestors, splicing, collapsing and ties."""

import re
from dataclasses import fields
from itertools import chain

import numpy as np

from fhmodels.phylograms.canonical import tabulate
from fhmodels.phylograms.forest import Forest
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report import Changes
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.records import WrittenTree

_Counts = dict[str, np.ndarray]  # for fields of Changes, each tree's value

# Sums of decimal lengths carry rounding errors, which must not decide a tie.
_ROUNDING = 1e-12


def level_trees(
    trees: list[WrittenTree], has_germline: list[bool], options: ReadOptions
) -> tuple[NodeTable, list[Changes]]:
    """Where a tree has a germline, that is its top node."""
    counts: _Counts = {field.name: np.full(len(trees), field.default) for field in fields(Changes)}
    if options.ancestors:
        given, trees = trees, [_with_ancestors(tree, options.ancestors) for tree in trees]
        counts["ancestors"] = np.array(
            [len(new.parents) - len(old.parents) for new, old in zip(trees, given, strict=True)]
        )
    forest, lengths = _spliced(trees, counts)
    lengths[lengths <= options.tolerance * (1 + _ROUNDING)] = 0
    stems = np.where(has_germline, lengths[forest.roots], np.nan)
    lengths[forest.roots] = 0
    forest, depths = _collapsed(forest, lengths, options, counts)
    degrees = forest.degrees
    levels, level_depths = _levels(forest, depths, (degrees > 0) | (not options.isochronous), options)
    if options.isochronous:
        deepest = np.maximum.reduceat(depths, forest.roots)
        shallowest = np.minimum.reduceat(np.where(degrees > 0, np.inf, depths), forest.roots)
        counts["has_uneven_leaves"] = deepest - shallowest > np.maximum(options.tolerance, 1e-3 * deepest)

    nodes = tabulate(forest, levels, depths=level_depths, stems=stems, isochronous=options.isochronous)
    counts.update(polytomies=nodes.polytomies, tied=nodes.tied)
    return nodes, list(map(Changes, *(column.tolist() for column in counts.values())))


def _with_ancestors(tree: WrittenTree, pattern: str) -> WrittenTree:
    """Give each observed inner node a leaf."""
    is_observed = re.compile(pattern).fullmatch
    observed = [node for node in set(tree.parents[1:]) if tree.labels[node] and is_observed(tree.labels[node])]
    return WrittenTree(tree.parents + observed, tree.lengths + [0.0] * len(observed), tree.labels)


def _spliced(trees: list[WrittenTree], counts: _Counts) -> tuple[Forest, np.ndarray]:
    """Remove one-child nodes, and add their lengths to their child's. A root's length is then the stem's."""
    forest = Forest.of([tree.parents for tree in trees])
    lengths = np.fromiter(chain.from_iterable(tree.lengths for tree in trees), np.float64, len(forest))
    is_single = forest.degrees == 1
    only_children = np.flatnonzero(np.append(is_single, False)[forest.parents])
    for node, parent in zip(only_children.tolist(), forest.parents[only_children].tolist(), strict=True):
        lengths[node] += lengths[parent]
    spliced = forest.without(is_single)
    # The stem comes before the first node that stays, and does not count.
    tops = np.flatnonzero(~is_single)[spliced.roots]
    nodes = np.flatnonzero(is_single & (np.arange(len(forest)) > tops[forest.trees]))
    places = zip(forest.trees[nodes].tolist(), (nodes - forest.roots[forest.trees[nodes]]).tolist(), strict=True)
    is_named = np.array([_is_a_name(trees[tree].labels[node]) for tree, node in places], dtype=bool)
    counts.update(spliced=forest.count(nodes), spliced_labelled=forest.count(nodes[is_named]))
    counts["branches"] = spliced.count(spliced.parents >= 0)
    return spliced, lengths[~is_single]


def _is_a_name(label: str) -> bool:
    """Support values and node numbers are not the names of sequences."""
    return any(map(str.isalpha, label))


def _collapsed(forest: Forest, lengths: np.ndarray, options: ReadOptions, counts: _Counts) -> tuple[Forest, np.ndarray]:
    """The forest and its depths, once zero inner branches are contracted."""
    is_zero = (lengths == 0) & (forest.parents >= 0)
    counts["collapsed"] = forest.count(is_zero)
    removed = is_zero & (forest.degrees > 0)
    forest, lengths, is_zero = forest.without(removed), lengths[~removed], is_zero[~removed]
    if options.merge_identical:
        zero_leaves = np.flatnonzero(is_zero)
        hosts, firsts, sizes = np.unique(forest.parents[zero_leaves], return_index=True, return_counts=True)
        counts["merged"] = forest.count(zero_leaves) - forest.count(hosts)
        # A node that has nothing but zero leaves becomes the merged leaf itself.
        is_zero[zero_leaves[firsts[forest.degrees[hosts] > sizes]]] = False
        forest, lengths = forest.without(is_zero), lengths[~is_zero]
    return forest, forest.depths(lengths)


def _levels(
    forest: Forest, depths: np.ndarray, is_ranked: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's level, and each level's depth. Nodes that are not ranked share a last one."""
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
