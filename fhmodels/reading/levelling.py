"""From rooted trees with lengths to their levelled shapes: ancestors, splicing, collapsing and ties."""

import re
from dataclasses import dataclass, fields
from itertools import chain
from typing import TypeVar

import numpy as np

from fhmodels.phylograms.forest import Forest, pieces
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.records import WrittenTree

_Hash = TypeVar("_Hash", int, np.ndarray)
_Counts = dict[str, np.ndarray]  # for fields of Changes, each tree's value

_MASK = (1 << 63) - 1
# Sums of decimal lengths carry rounding errors, which must not decide a tie.
_ROUNDING = 1e-12


@dataclass(slots=True)
class Changes:
    """What the steps did to one tree."""

    branches: int = 0  # once one-child nodes are spliced out
    ancestors: int = 0
    spliced: int = 0
    spliced_labelled: int = 0
    collapsed: int = 0
    merged: int = 0
    polytomies: int = 0
    tied: int = 0
    has_uneven_leaves: bool = False


@dataclass(frozen=True, slots=True)
class LevelledShape:
    """A tree with polytomies and tied nodes, in a form that owes nothing to labels or child order.

    Nodes are in breadth-first order, so siblings are adjacent and follow their parent.
    """

    parents: np.ndarray
    levels: np.ndarray
    num_leaves: int
    fingerprint: int
    has_ties: bool  # whether there is anything to draw
    depths: np.ndarray  # of each level below the root: that of its first node
    stem: float | None = None  # from the germline to the root; None without a germline


def level_trees(
    trees: list[WrittenTree], has_germline: list[bool], options: ReadOptions
) -> list[tuple[LevelledShape, Changes]]:
    """Where a tree has a germline, that is its top node."""
    counts: _Counts = {field.name: np.full(len(trees), field.default) for field in fields(Changes)}
    if options.ancestors:
        given, trees = trees, [_with_ancestors(tree, options.ancestors) for tree in trees]
        counts["ancestors"] = np.array(
            [len(new.parents) - len(old.parents) for new, old in zip(trees, given, strict=True)]
        )
    forest, lengths = _spliced(trees, counts)
    lengths[lengths <= options.tolerance * (1 + _ROUNDING)] = 0
    stems = [
        stem if is_known else None for stem, is_known in zip(lengths[forest.roots].tolist(), has_germline, strict=True)
    ]
    lengths[forest.roots] = 0
    forest, depths = _collapsed(forest, lengths, options, counts)
    degrees = forest.degrees
    levels, level_depths = _levels(forest, depths, (degrees > 0) | (not options.isochronous), options, counts)
    counts["polytomies"] = forest.count(degrees > 2)
    if options.isochronous:
        deepest = np.maximum.reduceat(depths, forest.roots)
        shallowest = np.minimum.reduceat(np.where(degrees > 0, np.inf, depths), forest.roots)
        counts["has_uneven_leaves"] = deepest - shallowest > np.maximum(options.tolerance, 1e-3 * deepest)

    parents, order, fingerprints = _canonical_order(forest, levels)
    sizes = np.bincount(forest.trees)
    narrowest = np.min_scalar_type(-int(sizes.max(initial=1)))  # These arrays are most of a large set's memory.
    shapes = map(
        LevelledShape,
        pieces(parents.astype(narrowest), sizes),
        pieces(levels[order].astype(narrowest), sizes),
        forest.count(degrees == 0).tolist(),
        fingerprints.tolist(),
        (counts["polytomies"] + counts["tied"] > 0).tolist(),
        level_depths,
        stems,
    )
    return list(zip(shapes, map(Changes, *(column.tolist() for column in counts.values())), strict=True))


def ranked_shape(parents: list[int], isochronous: bool) -> LevelledShape:
    """The levelled shape of a tree that is ranked already."""
    last_rank = len(parents) // 2 if isochronous else len(parents)
    return canonical_shape(child_lists(parents), [min(rank, last_rank) for rank in range(len(parents))], False)


def canonical_shape(
    children: list[list[int]],
    levels: list[int],
    has_ties: bool,
    depths: list[float] | None = None,
    stem: float | None = None,
) -> LevelledShape:
    """Order siblings by a hash of their subtrees. Draws and model files depend on this hash.

    Without `depths`, the levels are one unit apart.
    """
    hashes = [0] * len(levels)
    for node in range(len(levels) - 1, -1, -1):
        value = levels[node] + 1
        for child in children[node]:
            value += hashes[child]
        hashes[node] = _mixed(value)
    order, parents = [0], [-1]
    for index, node in enumerate(order):  # The list grows as children are found.
        if group := children[node]:
            order += sorted(group, key=hashes.__getitem__)
            parents += [index] * len(group)
    arrays = np.array([parents, [levels[node] for node in order]], dtype=np.int32)
    level_depths = np.arange(max(levels) + 1.0) if depths is None else np.array(depths)
    return LevelledShape(arrays[0], arrays[1], children.count([]), hashes[0], has_ties, level_depths, stem)


def child_lists(parents: list[int]) -> list[list[int]]:
    children: list[list[int]] = [[] for _ in parents]
    for node in range(1, len(parents)):
        children[parents[node]].append(node)
    return children


def _mixed(value: _Hash) -> _Hash:
    value = value * 0x3F58476D1CE4E5B9 & _MASK
    value = (value ^ value >> 31) * 0x14D049BB133111EB & _MASK
    return value ^ value >> 29


def _canonical_order(forest: Forest, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`canonical_shape` for a forest: each tree's own parents, the nodes in their new order, and the roots' hashes."""
    roots, *generations = forest.generations()
    hashes = levels.astype(np.uint64) + 1
    for nodes in reversed(generations):
        hashes[nodes] = _mixed(hashes[nodes])
        np.add.at(hashes, forest.parents[nodes], hashes[nodes])
    places = np.zeros(len(forest), dtype=np.int64)
    places[roots], placed = np.arange(len(roots)), len(roots)
    for nodes in generations:
        places[nodes[np.lexsort((hashes[nodes], places[forest.parents[nodes]]))]] = np.arange(
            placed, placed + len(nodes)
        )
        placed += len(nodes)
    order = np.argsort(forest.trees * len(forest) + places)
    places[order] = np.arange(len(forest)) - roots[forest.trees]
    return np.append(places, -1)[forest.parents[order]], order, _mixed(hashes[roots])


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
    forest: Forest, depths: np.ndarray, is_ranked: np.ndarray, options: ReadOptions, counts: _Counts
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each node's level, and for each tree the depths of its levels. Nodes that are not ranked share a last one."""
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
    counts["tied"] = forest.count(is_ranked & (np.bincount(numbers)[numbers] > 1))
    levels = np.empty_like(numbers)
    levels[order] = numbers - numbers[forest.roots][forest.trees]
    return levels, pieces(depths[is_first], forest.count(is_first))
