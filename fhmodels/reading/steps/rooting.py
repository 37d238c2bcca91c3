"""Finding the germline and rooting the tree there."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase

from fhmodels.errors import excerpt, option
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import shared_root
from fhmodels.reading.records import ParsedTree, TreeFormatError
from fhmodels.reading.steps import germlines

_MAX_PADDED_NODES = 8  # two tips, the germline, and the few nodes that may lie between them


def without_padding(tree: ParsedTree, options: ReadOptions) -> ParsedTree | None:
    """If the only two tips are one sequence and a copy of it, such as `a` and `a_1`, give the tree without the copy.

    Change-O and dowser add such a copy, because tree programs need two sequences.
    """
    if len(tree.parents) > _MAX_PADDED_NODES:
        return None
    tips = [node for node in range(1, len(tree.parents) - tree.dangling) if node not in tree.parents]
    if len(tips) != 2 or len({tree.parents[tip] for tip in tips}) > 1:
        return None
    first, copy = sorted(tips, key=tree.labels.__getitem__)
    longest = max(tree.lengths[tip] for tip in tips)
    is_zero = (round(longest * options.sequence_length) if options.sequence_length else longest) <= options.tolerance
    if not (is_zero and re.fullmatch(re.escape(tree.labels[first]) + r"[_.-]\w+", tree.labels[copy])):
        return None
    return _without(tree, copy)


def _without(tree: ParsedTree, tip: int) -> ParsedTree:
    parents = [parent - (parent > tip) for parent in tree.parents]
    tree = replace(tree, parents=parents, lengths=[*tree.lengths], labels=[*tree.labels], counts=[*tree.counts])
    del tree.parents[tip], tree.lengths[tip], tree.labels[tip], tree.counts[tip : tip + 1]
    return tree


def root_tree(tree: ParsedTree, options: ReadOptions) -> ParsedTree:
    """Return the tree rooted at its germline, or else as written. The result's `root` says how the root was chosen."""
    if options.rooted:
        return _as_written(tree, options)
    # A model's name for the germline need not fit other trees, and sampled trees call their germline naive.
    may_be_absent = options.outgroup and ("outgroup" in options.inherited or {"t1", "naive"} <= set(tree.labels))
    if may_be_absent and not nodes_named(tree.labels, options.outgroup or ""):
        options = replace(options, outgroup=None)
    if options.outgroup is None and tree.germline and tree.germline in tree.labels:
        named = matches = [node for node, label in enumerate(tree.labels) if label == tree.germline]
    else:
        named = germlines.usual(tree.labels) if options.outgroup is None else nodes_named(tree.labels, options.outgroup)
        matches = _eligible(tree, named)

    if len(matches) > 1:
        names = " and ".join(excerpt(tree.labels[node]) for node in matches[:2])
        raise TreeFormatError(
            f"both {names} could be the germline; "
            f"name exactly one node with {option('outgroup')}, or use {option('rooted', True)}"
        )
    if matches:
        return _root_at(tree, matches[0], options)
    if options.outgroup is not None:
        cause = (
            "is an inner node with other branches above it; name a leaf, the root or a node on the stem"
            if named
            else "matches no leaf and not the root; check the name, which may hold * and ?"
        )
        raise TreeFormatError(f"the outgroup {excerpt(options.outgroup)} {cause}")
    return _root_without_a_usual_name(tree, named, options)


def _root_without_a_usual_name(tree: ParsedTree, named_inside: list[int], options: ReadOptions) -> ParsedTree:
    alike = germlines.resembling(tree.labels)
    if len(alike) == 1 and not named_inside and _eligible(tree, alike):
        return _root_at(tree, alike[0], options, is_guessed=True)
    suspect = germlines.suspect_leaf(tree, alike)
    if not tree.known_rooted and (degree := tree.parents.count(0)) > 2:
        raise TreeFormatError(
            f"the tree may be unrooted, as it has no germline and the top node has {degree} children; "
            f"name the germline{f', perhaps {excerpt(suspect)},' if suspect else ''} with {option('outgroup')}, "
            f"or keep the root with {option('rooted', True)}"
        )
    is_doubtful = bool(named_inside or len(alike) == 1 or tree.germline or tree.marked_unrooted)
    if is_doubtful or suspect:
        return replace(tree, root=shared_root(is_doubtful=is_doubtful, suspect=suspect))
    return _as_written(tree, options)


def _as_written(tree: ParsedTree, options: ReadOptions) -> ParsedTree:
    """Keep the written root.

    A root with one child is taken for the germline unless it was observed, since its branch would otherwise be lost.
    """
    is_germline = tree.parents.count(0) == 1 and not options.is_ancestor(tree.labels[0])
    return _root_at(tree, 0, options) if is_germline else tree


def nodes_named(labels: list[str], outgroup: str) -> list[int]:
    """Return the nodes with exactly this name or, if there are none, those that match it as a glob."""
    exact = [node for node, label in enumerate(labels) if label == outgroup and label]
    return exact or [node for node, label in enumerate(labels) if label and fnmatchcase(label, outgroup)]


def _eligible(tree: ParsedTree, nodes: list[int]) -> list[int]:
    """Return those nodes that could be the germline: leaves and the root or, failing those, nodes on the stem."""
    if nodes in ([], [0]):
        return nodes
    inner = set(tree.parents)
    if ends := [node for node in nodes if not node or node not in inner]:
        return ends
    return [node for node in nodes if node <= _first_split(tree)]


def _first_split(tree: ParsedTree) -> int:
    """Return the last node of the stem. With parents first, the stem is nodes 0, 1, ..., each the only child."""
    return min(
        (parent for node, parent in enumerate(tree.parents) if parent != node - 1), default=len(tree.parents) - 1
    )


def _with_germline_on_top(tree: ParsedTree, germline: int) -> ParsedTree:
    """Move a dated tree's germline from a tip to the root, so that the other tips keep their dates.

    The stem ends at the first split. It starts at the germline's date or, if that is after the split, at the root.
    """
    date, name, count = tree.depths[germline], tree.labels[germline], tree.counts[germline : germline + 1]
    while germline and germline not in tree.parents:
        germline, tree = tree.parents[germline], _without(tree, germline)
    split = _first_split(tree)
    if split and (stem := tree.depths[split] - date) >= 0:
        tree.lengths[1 : split + 1] = [0.0] * (split - 1) + [stem]
    tree.labels[0], tree.counts[:1], tree.former_root = name, count, germline
    return tree


def _root_at(tree: ParsedTree, germline: int, options: ReadOptions, *, is_guessed: bool = False) -> ParsedTree:
    """Reverse the path from the germline to the written root. The germline becomes the top node, without a name."""
    if tree.is_dated and germline and germline not in tree.parents and not options.ignore_dates:
        tree, germline = _with_germline_on_top(tree, germline), 0
    parents, lengths, labels = tree.parents, tree.lengths, tree.labels
    if not germline:
        return replace(tree, labels=["", *labels[1:]], root=shared_root(labels[0], is_guessed=is_guessed))
    path = [germline]
    while path[-1]:
        path.append(parents[path[-1]])
    # The path moves to the front, and the other nodes keep their order. What is left dangling goes last.
    other_parents, other_lengths, other_labels = parents.copy(), lengths.copy(), labels.copy()
    path_lengths, path_labels = [0.0], []
    for node in path:
        del other_parents[node]
        path_lengths.append(other_lengths.pop(node))
        path_labels.append(other_labels.pop(node))
    kept = path.index(min(other_parents, default=germline)) + 1
    places = list(range(kept, kept + len(other_parents)))
    for place, node in reversed(list(enumerate(path))):
        places.insert(node, place if place < kept else place + len(other_parents))
    rooted = ParsedTree(
        [*range(-1, kept - 1), *[places[parent] for parent in other_parents + path[kept - 1 : -1]]],
        [*path_lengths[:kept], *other_lengths, *path_lengths[kept:-1]],
        ["", *path_labels[1:kept], *other_labels, *path_labels[kept:]],
        root=shared_root(labels[germline], was_rerooted=kept > 1, is_guessed=is_guessed),
        former_root=kept - 1,
        dangling=len(path) - kept,
    )
    if tree.counts:
        order = sorted(range(len(parents)), key=places.__getitem__)
        rooted.counts, rooted.count_source = [tree.counts[node] for node in order], tree.count_source
    return rooted
