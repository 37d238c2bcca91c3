"""Trees of DendroPy, ete3, ete4 and Biopython. None of these is imported, and nothing here recurses."""

import sys
from collections.abc import Callable, Iterable
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import field_names, fields_in
from fhmodels.reading.formats.newick import recognise_dates, recognise_mixcr
from fhmodels.reading.records import ParsedTree, Record, branch_length, too_large


class _Node(NamedTuple):
    children: Iterable[Any]
    label: str
    length: Any  # None if it is missing
    fields: dict[str, Any]  # from its comments and its attributes, by their names in lower case


def is_a(thing: Any, package: str, *names: str) -> bool:
    """Do what `isinstance` does, for the classes of a package that need not be installed."""
    return any(cls.__name__ in names and f"{cls.__module__}.".startswith(f"{package}.") for cls in type(thing).__mro__)


def is_tree(thing: Any) -> bool:
    return (
        is_a(thing, "dendropy", "Tree", "Node")
        or is_a(thing, "ete3", "TreeNode")
        or is_a(thing, "ete4", "Tree")
        or is_a(thing, "Bio.Phylo", "Tree", "Clade")
    )


def record_of(thing: Any, options: ReadOptions) -> Record:
    """Return a library's tree or node as a record. None stands for a clone without a tree."""
    if thing is None:
        return Record(None)
    if is_a(thing, "dendropy", "Tree"):
        parse = partial(_converted, thing.seed_node, partial(_dendropy_node, options), options, thing.is_rooted)
        return Record(parse, _underscored(thing.label))
    if is_a(thing, "Bio.Phylo", "Tree", "Clade"):
        # Biopython calls every Newick tree unrooted, and leaves the file's mark as the root's comment.
        is_marked = {"&R": True, "&U": False}.get(str(getattr(thing.root, "comment", "")).upper())
        parse = partial(_converted, thing.root, _biopython_node, options, getattr(thing, "rooted", False) or is_marked)
        return Record(parse, "" if thing.root is thing else _text(thing.name or thing.id))
    describe = partial(_dendropy_node, options) if is_a(thing, "dendropy", "Node") else _ete_node
    return Record(partial(_converted, thing, describe, options))


def _converted(
    root: Any, describe: Callable[[Any], _Node], options: ReadOptions, is_rooted: bool | None = None
) -> ParsedTree:
    """Convert the tree below `root`. `is_rooted` is None if the library does not say."""
    nodes, parents, waiting = list[_Node](), list[int](), [(root, -1)]
    while waiting:
        thing, parent = waiting.pop()
        node = describe(thing)
        waiting += [(child, len(nodes)) for child in node.children][::-1]
        nodes.append(node)
        parents.append(parent)
        if len(nodes) > options.max_nodes:
            raise too_large(options, nodes=True)
    lengths = [0.0] + [
        branch_length(
            _text(node.length), options, f"above {excerpt(node.label) if node.label else 'an unnamed node'}, "
        )
        for node in nodes[1:]
    ]
    parsed = ParsedTree(parents, lengths, [node.label for node in nodes], root_length=_text(nodes[0].length))
    parsed.known_rooted, parsed.marked_unrooted = bool(is_rooted), is_rooted is False
    parsed.fields = {
        name: [_text(node.fields.get(name)) for node in nodes]
        for name in field_names(nodes[-1].fields.items(), options)  # The last node is a tip.
        if any(name in node.fields for node in nodes)
    }
    recognise_dates(parsed, nodes[0].fields, next(node.fields for node in nodes if not node.children))
    recognise_mixcr(parsed)
    return parsed


def _by_name(attributes: Iterable[tuple[Any, Any]], comments: Iterable[str] = ()) -> dict[str, Any]:
    return {str(name).lower(): value for name, value in [*fields_in(",".join(comments)), *attributes]}


def _dendropy_node(options: ReadOptions, node: Any) -> _Node:
    label = _text(node.label if node.taxon is None else node.taxon.label)
    # A pattern may be written for the label as DendroPy shows it.
    is_named_so = options.is_ancestor(label) or fnmatchcase(label, options.outgroup or "")
    owners = [owner for owner in (node.taxon, node.edge, node) if owner is not None]
    # Asking for `annotations` would add an empty set to the user's node.
    fields = [(item.name, item.value) for owner in owners if owner.has_annotations for item in owner.annotations]
    return _Node(
        node.child_nodes(),
        label if is_named_so else _underscored(label),
        node.edge.length,
        _by_name([*fields, *vars(node).items()], [comment for owner in owners for comment in owner.comments]),
    )


def _underscored(label: Any) -> str:
    """Restore the underscores that DendroPy read as blanks."""
    text = _text(label)
    return text if "_" in text else text.replace(" ", "_")


def _ete_node(node: Any) -> _Node:
    if hasattr(node, "props"):  # ete4
        return _Node(node.children, _text(node.name) or _number(node.support), node.dist, _by_name(node.props.items()))
    # In ete3, a missing length reads as 1.0, and differs from a written one only in being the default's very object.
    is_missing = node.dist is getattr(sys.modules.get("ete3.coretype.tree"), "DEFAULT_DIST", None)
    label = _text(node.name) or _number(None if node.support == 1 else node.support)
    return _Node(node.children, label, None if is_missing else node.dist, _by_name(vars(node).items()))


def _biopython_node(clade: Any) -> _Node:
    from_phyloxml = [(str(item.ref).rpartition(":")[2], item.value) for item in getattr(clade, "properties", ())]
    return _Node(
        clade.clades,
        _text(clade.name) or _number(getattr(clade, "confidence", None)),
        clade.branch_length,
        _by_name([*from_phyloxml, *vars(clade).items()], [_text(getattr(clade, "comment", None)).strip("[]")]),
    )


def _number(support: Any) -> str:
    """Return an inner label that the library took for a support value."""
    return _text(support).removesuffix(".0")


def _text(value: Any) -> str:
    return "" if value is None else str(value)
