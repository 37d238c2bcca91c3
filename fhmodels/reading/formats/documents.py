"""JSON and YAML documents: AIRR 1.x, AIRR 2.0, Olmsted and partis."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from functools import partial
from typing import Any

from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message
from fhmodels.reading.abundances.counts import field_names
from fhmodels.reading.formats import headings, loading, newick
from fhmodels.reading.records import NoTreesError, ParsedTree, Record, UnsupportedFormatError
from fhmodels.reading.text import Text

_NEWICK_FIELD = re.compile(r"""(?:newick|tree)["']?\s*:\s*(?:[!&]\S+\s+)?["'|>-]*\s*[(\[]""", re.IGNORECASE)
_AUSPICE_FIELD = re.compile(r'"(?:node_attrs|branch_attrs|attr)"\s*:\s*\{|"version"\s*:\s*"v2"')
_OVERLAP = 100
_LISTS = {"clone", "clones", "tree", "trees", "events"}
_FIELDS = {"clone_id", "tree_id", "inferred_ancestor", "newick", "tree"}
_NODE_NAMES = ("sequence_id", "node_id", "name", "id")
_CHAIN = re.compile(r"-(?:heavy|light)\b")
_ONE_CHAIN = Message("the same tree for the other chain was left out in {trees}", is_routine=True)
_COUNTS = " counts"  # no field of a document
_AUSPICE = "this is Auspice JSON, which is not read; give augur's Newick tree, or Auspice's download of the tree"

Fields = dict[str, Any]


def read(text: Text, options: ReadOptions, *, is_json: bool) -> Iterator[Record]:
    has_newick = is_auspice = False

    def watched_blocks() -> Iterator[str]:
        nonlocal has_newick, is_auspice
        tail = ""
        for block in text.blocks():
            if _NEWICK_FIELD.search(tail + block):
                has_newick = True
                text.found_tree()
            is_auspice = is_auspice or ('"children"' in block and bool(_AUSPICE_FIELD.search(block)))
            if is_auspice and not has_newick:
                raise UnsupportedFormatError(_AUSPICE)
            tail = block[-_OVERLAP:]
            yield block

    def trim(name: str | None, item: dict[Any, Any]) -> Fields | None:
        text.count_object()
        if name and name.lower() == "nodes":
            node = _node(item)
            return {
                key: node[key]
                for key in (*_NODE_NAMES, "type", "parent", *field_names(node.items(), options))
                if key in node
            }
        return _trimmed(item, options) if name is None or name.lower() in _LISTS else None

    blocks = watched_blocks()
    records: list[Record] = []
    load = loading.JsonDocuments if is_json else loading.yaml_documents
    try:
        for document in load(blocks, text.first_line, trim):
            text.count_object()
            records += _records(document, options)
    except loading.Malformed:
        # A broken file of something else is still passed over in a folder.
        deque(blocks, maxlen=0)
        if has_newick:
            raise
        records = []
    if has_newick and any(record.parse for record in records):
        return iter(records)
    if is_auspice:
        raise UnsupportedFormatError(_AUSPICE)
    if '"parents"' in text.head:
        raise NoTreesError("these are encoded shapes; turn them into Newick with `fhmodels decode`")
    raise NoTreesError(
        "this document holds no trees; expected AIRR (Tree[].newick, Clone[].tree), Olmsted (clones[].trees[].newick) "
        "or partis (events[].tree, from --get-selection-metrics)"
    )


def _trimmed(item: dict[Any, Any], options: ReadOptions) -> Fields:
    """What is needed of a clone or a tree, without its sequences and nodes."""
    fields = _lowered(item)
    kept = _kept(fields, options)
    if trees := _objects(fields.get("trees")):
        kept["trees"] = [_kept(tree, options) for tree in trees]
    # partis keeps an inferred tree with the metrics that it computed from it.
    for holder in (fields, *_objects(fields.get("tree-info"))):
        for metrics in _objects(holder.get("lb")) + _objects(holder.get("aa-lb")):
            kept["tree"] = kept.get("tree") or metrics.get("tree")
    return kept


def _kept(fields: Fields, options: ReadOptions) -> Fields:
    """The fields of a clone or tree that reading needs.

    Of its nodes, only the values that may be counts are kept, by field and then by the node's name.
    """
    listed, counts = fields.get("nodes"), defaultdict[str, dict[str, str]](dict)
    keyed = listed.items() if isinstance(listed, dict) else enumerate(listed if isinstance(listed, list) else [])
    nodes = [(key, _node(node)) for key, node in keyed if isinstance(node, dict)]
    # From pairs, Olmsted gives each inferred ancestor a multiplicity of 1.
    inferred = [node for _, node in nodes if node.get("type") == "internal" and node.get("parent", True)]
    if all(node.get("multiplicity") == "1" for node in inferred):
        for node in inferred:
            node["multiplicity"] = "0"
    # In the usual orders, the first or the last node is a tip.
    wanted = field_names([item for _, node in nodes[:1] + nodes[-1:] for item in node.items()], options)
    for key, node in nodes:
        for field in wanted:
            if node.get(field) is not None:
                counts[field][key if isinstance(key, str) else _name(node)] = str(node[field])
    return {key: fields[key] for key in _FIELDS & fields.keys()} | ({_COUNTS: counts} if counts else {})


def _name(node: Fields) -> str:
    return next(filter(None, (_text(node, key) for key in _NODE_NAMES)), "")


def _node(item: dict[Any, Any]) -> Fields:
    """A node's fields, including those that dowser keeps under `info.tipdata`."""
    info = item.get("info")
    tipdata = info.get("tipdata") if isinstance(info, dict) else None
    return _lowered(tipdata | item if isinstance(tipdata, dict) else item)


def _records(document: Any, options: ReadOptions) -> Iterator[Record]:
    top = _lowered(document) if isinstance(document, dict) else {"clones": document}
    if not any(isinstance(top.get(key), list | dict) for key in _LISTS):
        top = {"clones": [_trimmed(top, options)]}
    clones = [clone for key in ("clone", "clones", "events") for clone in _objects(top.get(key))]
    separate = _objects(top.get("tree")) + _objects(top.get("trees"))
    # Olmsted may hold a tree both inside its clone and in the list at the top.
    separate_ids = {(_text(tree, "clone_id"), _text(tree, "tree_id")) for tree in separate if "newick" in tree}
    covered = {clone_id for clone_id, _ in separate_ids}
    record = partial(_record, options=options, chains=Counter())

    for clone in clones:
        clone_id = _text(clone, "clone_id")
        trees = [tree for tree in _objects(clone.get("trees")) if "newick" in tree]
        for tree in trees:
            if (clone_id, _text(tree, "tree_id")) not in separate_ids:
                yield from record(tree, clone_id)
        if not trees and (clone_id not in covered or _text(clone, "tree")):
            yield from record(clone, clone_id)
    for tree in separate:
        if "newick" in tree or not clones:
            yield from record(tree, _text(tree, "clone_id"))


def _record(fields: Fields, clone_id: str, options: ReadOptions, chains: Counter[tuple[str, Any]]) -> Iterator[Record]:
    """The record of one tree.

    Olmsted writes a paired lineage once for each chain, so `chains` counts the lineages that were seen, and a repeat
    gives no record.
    """
    name = headings.join_id([clone_id, _text(fields, "tree_id")])
    tree = fields.get("newick", fields.get("tree"))
    if tree and not isinstance(tree, str):
        raise loading.Malformed(f"the tree of clone {name!r} is not text; export it as a Newick string")
    lineage = _CHAIN.sub("", name), tree
    if tree and lineage[0] != name:
        chains[lineage] += 1
        if chains[lineage] > 1:
            return iter(())

    def complete(parsed: ParsedTree) -> None:
        parsed.germline = _text(fields, "inferred_ancestor") or None
        parsed.messages = (_ONE_CHAIN,) if chains[lineage] > 1 else ()
        for field, values in fields.get(_COUNTS, {}).items():
            parsed.fields[field] = [label and values.get(label, "") for label in parsed.labels]

    return newick.embedded(tree or "", name, "", options, complete)


def _lowered(fields: dict[Any, Any]) -> Fields:
    return {str(key).lower(): value for key, value in fields.items()}


def _objects(value: Any) -> list[Fields]:
    """A list of objects. It may be a single object, or be split into lists by data set."""
    if isinstance(value, dict):
        is_split = all(isinstance(part, list) for part in value.values())
        value = [item for part in value.values() for item in part] if is_split else [value]
    return [_lowered(item) for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _text(fields: Fields, key: str) -> str:
    value = fields.get(key)
    # JSON can spell half of a character, which no output could then encode.
    return value.encode(errors="replace").decode() if isinstance(value, str) else ""
