"""Finding the germline and rooting the tree there."""

import re
import unicodedata
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import TreeFault, WrittenTree

_USUAL_GERMLINE = re.compile(r"naive(@.*)?|inferred_naive|germline(-.*)?|.*_germ", re.DOTALL)


@dataclass
class Rooting:
    tree: WrittenTree  # without the germline's leaf or label
    germline: str | None = None
    was_rerooted: bool = False
    is_doubtful: bool = False  # rooted as written, although the file hints otherwise


def root_tree(tree: WrittenTree, options: ReadOptions) -> Rooting:
    if options.rooted:
        return Rooting(tree)
    inner = set(tree.parents) - {0}
    if options.outgroup is None and tree.germline and tree.germline in tree.labels:
        named = matches = [node for node, label in enumerate(tree.labels) if label == tree.germline]
    else:
        named = _named(tree.labels, options.outgroup)
        matches = [node for node in named if node not in inner]

    if len(matches) > 1:
        names = " and ".join(excerpt(tree.labels[node]) for node in matches[:2])
        raise TreeFault(f"both {names} could be the germline; name exactly one node with --outgroup, or use --rooted")
    if matches:
        return _root_at(tree, matches[0])
    if options.outgroup is not None:
        raise TreeFault(
            f"the outgroup {excerpt(options.outgroup)} matches no leaf and not the root; "
            "check the name, which may hold * and ?"
        )
    if not tree.known_rooted and (degree := tree.parents.count(0)) > 2:
        raise TreeFault(
            f"no germline was found and the top node has {degree} children, so the tree may be unrooted; "
            "name the germline with --outgroup, or use --rooted if the top node is the root"
        )
    return Rooting(tree, is_doubtful=bool(named or tree.germline or tree.marked_unrooted))


def _named(labels: list[str], outgroup: str | None) -> list[int]:
    if outgroup is None:
        return [
            node
            for node, label in enumerate(labels)
            if len(label) > 4 and _USUAL_GERMLINE.fullmatch(label.lower() if label.isascii() else _plain(label))
        ]
    exact = [node for node, label in enumerate(labels) if label == outgroup and label]
    return exact or [node for node, label in enumerate(labels) if label and fnmatchcase(label, outgroup)]


def _plain(label: str) -> str:
    letters = unicodedata.normalize("NFKD", label.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _root_at(tree: WrittenTree, germline: int) -> Rooting:
    """Turn round the path from the germline to the written root. The germline stays as a nameless top."""
    path = [germline]
    while path[-1]:
        path.append(tree.parents[path[-1]])
    lengths = [0.0] + [tree.lengths[node] for node in path[:-1]]
    on_path = set(path)
    others = [node for node in range(len(tree.parents)) if node not in on_path]
    # A one-child stem above the written root would be left dangling as a false leaf.
    branching = {tree.parents[node] for node in others}
    while len(path) > 1 and path[-1] not in branching:
        path.pop()
    place = {node: index for index, node in enumerate(path + others)}
    rooted = replace(
        tree,
        parents=list(range(-1, len(path) - 1)) + [place[tree.parents[node]] for node in others],
        lengths=lengths[: len(path)] + [tree.lengths[node] for node in others],
        labels=[""] + [tree.labels[node] for node in path[1:] + others],
    )
    return Rooting(rooted, tree.labels[germline], was_rerooted=germline != 0)
