"""From a rooted tree with lengths to its levelled shape: ancestors, splicing, collapsing and ties."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import TreeFault, WrittenTree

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


def level_tree(tree: WrittenTree, options: ReadOptions, *, has_germline: bool) -> tuple[LevelledShape, Changes]:
    """With `has_germline`, the tree's top node is the germline."""
    changes = Changes()
    parents, lengths = _spliced(tree, options, changes)
    stem = _stem(lengths[0], options) if has_germline else None
    parents, depths = _collapsed(parents, lengths, options, changes)
    children = child_lists(parents)
    ranked = [node for node in range(len(parents)) if children[node] or not options.isochronous]
    levels, level_depths = _levels(depths, ranked, options.tolerance)

    changes.polytomies = sum(len(group) > 2 for group in children)
    changes.tied = sum(count for count in Counter(map(levels.__getitem__, ranked)).values() if count > 1)
    if options.isochronous:
        leaf_depths = [depth for depth, group in zip(depths, children, strict=True) if not group]
        spread = max(leaf_depths) - min(leaf_depths)
        changes.has_uneven_leaves = spread > max(options.tolerance, 1e-3 * max(leaf_depths))
    return canonical_shape(children, levels, bool(changes.polytomies or changes.tied), level_depths, stem), changes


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
        value = value * 0x3F58476D1CE4E5B9 & _MASK
        value = (value ^ value >> 31) * 0x14D049BB133111EB & _MASK
        hashes[node] = value ^ value >> 29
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


def _spliced(tree: WrittenTree, options: ReadOptions, changes: Changes) -> tuple[list[int], list[float]]:
    """Give observed ancestors a leaf, then remove one-child nodes. The root's length is then the stem's."""
    parents, lengths = tree.parents, tree.lengths
    if options.ancestors:
        is_observed = re.compile(options.ancestors).fullmatch
        observed = [node for node in sorted(set(parents[1:])) if tree.labels[node] and is_observed(tree.labels[node])]
        parents, lengths = parents + observed, lengths + [0.0] * len(observed)
        changes.ancestors = len(observed)
    degrees = [0] * len(parents)
    for parent in parents[1:]:
        degrees[parent] += 1

    kept_parents: list[int] = []
    kept_lengths: list[float] = []
    anchors = [-1] * (len(parents) + 1)  # the nearest kept node at or above; the spare last is the root's
    carried = [0.0] * (len(parents) + 1)
    for node, parent in enumerate(parents):
        anchor, length = anchors[parent], carried[parent] + lengths[node]
        if degrees[node] != 1:
            anchors[node] = len(kept_parents)
            kept_parents.append(anchor)
            kept_lengths.append(length)
        else:
            anchors[node], carried[node] = anchor, length
            if anchor >= 0:
                changes.spliced += 1
                changes.spliced_labelled += _is_a_name(tree.labels[node])
    changes.branches = len(kept_parents) - 1
    return kept_parents, kept_lengths


def _stem(length: float, options: ReadOptions) -> float:
    if not math.isfinite(length):
        raise TreeFault("the branch lengths add up to infinity; rescale the tree")
    return length if length > options.tolerance * (1 + _ROUNDING) else 0.0


def _is_a_name(label: str) -> bool:
    """Support values and node numbers are not the names of sequences."""
    return any(map(str.isalpha, label))


def _collapsed(
    parents: list[int], lengths: list[float], options: ReadOptions, changes: Changes
) -> tuple[list[int], list[float]]:
    """Parents and depths, once short branches are zero and zero inner branches are contracted."""
    limit = options.tolerance * (1 + _ROUNDING)
    inner = set(parents)
    kept_parents, depths = [-1], [0.0]
    anchors = [0] * len(parents)
    zero_leaves = []
    for node in range(1, len(parents)):
        anchor, length = anchors[parents[node]], lengths[node]
        if length <= limit:
            changes.collapsed += 1
            anchors[node] = anchor
            if node not in inner:
                zero_leaves.append(anchor)
        else:
            anchors[node] = len(depths)
            kept_parents.append(anchor)
            depths.append(depths[anchor] + length)
    if options.merge_identical:
        # A node that has nothing but zero leaves becomes the merged leaf itself.
        changes.merged = len(zero_leaves) - len(set(zero_leaves))
        zero_leaves = sorted(set(zero_leaves).intersection(kept_parents))
    if not math.isfinite(max(depths)):
        raise TreeFault("the branch lengths add up to infinity; rescale the tree")
    return kept_parents + zero_leaves, depths + [depths[anchor] for anchor in zero_leaves]


def _levels(depths: list[float], ranked: list[int], tolerance: float) -> tuple[list[int], list[float]]:
    """Level numbers of the ranked nodes, and the depth of each level. All others share one more level."""
    levels = [-1] * len(depths)
    level_depths = []
    level, limit = -1, -math.inf
    for node in sorted(ranked, key=depths.__getitem__):
        if depths[node] > limit:
            level += 1
            level_depths.append(depths[node])
            limit = (depths[node] + tolerance) * (1 + _ROUNDING)
        levels[node] = level
    if len(ranked) == len(depths):
        return levels, level_depths
    return [level + 1 if own < 0 else own for own in levels], [*level_depths, max(depths)]
