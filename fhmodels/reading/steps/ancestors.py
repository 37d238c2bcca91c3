"""Finding the inner nodes that are observed sequences, and giving each of them a leaf."""

import re
import string
from collections import Counter
from typing import NamedTuple

from fhmodels.phylograms.labels.node_names import LETTER
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Changes
from fhmodels.reading.records import ParsedTree

_WITHOUT_DIGITS = str.maketrans("", "", string.digits)
_MASKED = str.maketrans(dict.fromkeys(string.ascii_letters + string.digits, "x"))
_MIN_BARCODE_LENGTH = 6
_INFERRED = re.compile(r".*(?:node|inferred|intern|ancest|root|mrca).*|[\W_]*\w[\W_]*", re.IGNORECASE)


class _Naming(NamedTuple):
    """How one tree's inner nodes are named."""

    alike: frozenset[int] = frozenset()  # the nodes that are named like the tips
    words: frozenset[str] = frozenset()  # their names without the digits
    has_others: bool = False  # Other inner nodes are named in another way, or not at all.
    one_child: frozenset[int] = frozenset()  # named nodes with one child, which programs do not infer


_UNNAMED = _Naming()


def with_ancestors(
    trees: list[ParsedTree], changes: list[Changes], observed_words: set[str], options: ReadOptions
) -> list[ParsedTree]:
    """Return the rooted trees with a tip below each observed ancestor, and count those in `changes`.

    Ancestors are known by their counts, by the pattern `ancestors`, or else by their names. gctree names observed inner
    nodes like the tips, and numbers the inferred ones. Simulators name all nodes alike. So names decide in a tree that
    has both kinds of inner node, and in trees that are named like such a tree. `observed_words` gathers those names.
    """
    namings = list(map(_naming, trees))
    observed_words.update(word for naming in namings if naming.has_others for word in naming.words)
    return [_with_leaves(*each, observed_words, options) for each in zip(trees, namings, changes, strict=True)]


def _with_leaves(
    tree: ParsedTree, naming: _Naming, changes: Changes, observed_words: set[str], options: ReadOptions
) -> ParsedTree:
    if naming is _UNNAMED and not (options.ancestors or tree.abundances or tree.dangling):
        return tree
    observed = naming.alike if naming.words & observed_words else frozenset()
    changes.recognised = len(observed)
    if options.ancestors is not None or tree.abundances:
        inner, cells = _inner_nodes(tree), tree.abundances
        observed = frozenset(
            node for node in inner if (cells and cells[node]) or options.is_ancestor(tree.labels[node])
        )
    changes.ancestors = len(observed)
    changes.lost_ancestors = len((naming.alike | naming.one_child) - observed)
    # Rerooting may have left a chain of nodes without a tip. Its last observed node is now a tip.
    while tree.dangling and len(tree.parents) - 1 not in observed:
        tree.dangling -= 1
        del tree.parents[-1], tree.lengths[-1], tree.labels[-1], tree.abundances[-1:]
    if tree.dangling:
        observed -= {len(tree.parents) - 1}
        tree.abundances[-1:] = [count or 1 for count in tree.abundances[-1:]]
    return _with_tips(tree, sorted(observed), options.isochronous)


def _inner_nodes(tree: ParsedTree) -> set[int]:
    return {*tree.parents[1:], *range(len(tree.parents) - tree.dangling, len(tree.parents))}


def _naming(tree: ParsedTree) -> _Naming:
    inner, labels = _inner_nodes(tree), tree.labels
    if tree.abundances or not LETTER.search("".join(map(labels.__getitem__, inner))):
        return _UNNAMED
    words = "\0".join(labels).translate(_WITHOUT_DIGITS).split("\0")
    tips = [node for node in range(len(labels)) if node not in inner]
    tip_words, tip_labels = {words[tip] for tip in tips}, {labels[tip] for tip in tips}
    # A node with the very name of a tip has its leaf already.
    named = {node for node in inner if LETTER.search(words[node]) and labels[node] not in tip_labels}
    alike = {node for node in named if words[node] in tip_words}
    unknown = {node for node in named - alike if not _INFERRED.fullmatch(words[node])}
    if alike and any(labels[node].isdigit() for node in inner):
        alike |= unknown  # Where the inferred nodes have numbers, a name of any form is a sequence's.
    elif unknown:
        # Barcodes and hashes share no word, but have one form.
        times = Counter(words)
        forms = {labels[tip].translate(_MASKED) for tip in tips if times[words[tip]] == 1}
        unknown = {node for node in unknown if times[words[node]] == 1 and len(labels[node]) >= _MIN_BARCODE_LENGTH}
        alike |= {node for node in unknown if labels[node].translate(_MASKED) in forms}
    children = Counter(tree.parents)
    return _Naming(
        alike=frozenset(alike),
        words=frozenset(words[node] for node in alike),
        # Many programs leave the top node without a name, whatever they call the others.
        has_others=any(children[node] > 1 for node in inner - alike - {0, tree.former_root}),
        one_child=frozenset(node for node in named if children[node] == 1 and node != tree.former_root),
    )


def _with_tips(tree: ParsedTree, observed: list[int], isochronous: bool) -> ParsedTree:
    """Give each observed inner node a tip on a zero branch. The tip takes over the node's cells and name."""
    cells = tree.abundances
    if cells and isochronous:
        # Isochronous leaves are all on a separate last level, so each cell needs a node.
        holders = {*observed, *(node for node, count in enumerate(cells) if count > 1)}
        observed, cells = [node for node in holders for _ in range(cells[node] or 1)], []
    if not observed and cells is tree.abundances:
        return tree
    cells = cells and cells + [cells[node] or 1 for node in observed]
    labels = tree.labels + [tree.labels[node] for node in observed]
    for node in observed:
        labels[node] = ""
    lengths = tree.lengths + [0.0] * len(observed)
    return ParsedTree(tree.parents + observed, lengths, labels, root=tree.root, abundances=cells)
