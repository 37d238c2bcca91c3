"""JSON and YAML documents: AIRR 1.x, AIRR 2.0, Olmsted and partis. Numbers stay text, since they may be ids."""

import json
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import yaml

from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import field_names
from fhmodels.reading.formats import newick, tables
from fhmodels.reading.records import FileFormatError, NoTreesError, ParsedTree, Record, UnsupportedFormatError
from fhmodels.reading.text import Text

MAX_CHARACTERS = 256 << 20
_MAX_NESTING = 100
_NEWICK_FIELD = re.compile(r"""(?:newick|tree)["']?\s*:\s*(?:[!&]\S+\s+)?["'|>-]*\s*[(\[]""", re.IGNORECASE)
_AUSPICE_FIELD = re.compile(r'"(?:node_attrs|branch_attrs|attr)"\s*:\s*\{|"version"\s*:\s*"v2"')
# Sequences are most of such a file, and are not needed.
_ALIGNMENT = re.compile(r'_alignment(?:_aa)?": ?"[^"]*+(?<!\\)"')
_JSON = re.compile(r'\s*(?:\[\s*)?\{\s*["}]')
_START = re.compile(r"\S")
_LISTS = ("clone", "clones", "tree", "trees", "events")
_COUNTS = " counts"  # no field of a document

Fields = dict[str, Any]
Hook = Callable[[Fields], Fields]  # Each object goes through it as soon as it is parsed.


def read(text: Text, options: ReadOptions) -> Iterator[Record]:
    text.is_bounded = False
    content, size = "\n" * (text.first_line - 1), 0
    for block in text.blocks():
        content += _ALIGNMENT.sub('_alignment": ""', block)
        size += len(block)
        if size > MAX_CHARACTERS:
            raise FileFormatError(
                f"a JSON or YAML document may have {MAX_CHARACTERS >> 20} MiB, and this one has more; "
                "split it, or export the trees without the sequences"
            )
    # A file of something else is not parsed, so that it is passed over in a folder even if it is broken.
    if _NEWICK_FIELD.search(content):
        documents = list(_documents(content, partial(_without_nodes, options=options)))
        if any(record.parse for document in documents for record in _records(document, options)):
            return (record for document in documents for record in _records(document, options))
    if '"children"' in content and _AUSPICE_FIELD.search(content):
        raise UnsupportedFormatError(
            "this is Auspice JSON, which is not read; give augur's Newick tree, or Auspice's download of the tree"
        )
    if '"parents"' in text.head:
        raise NoTreesError("these are encoded shapes; turn them into Newick with `fhmodels decode`")
    raise NoTreesError(
        "this document holds no trees; expected AIRR (Tree[].newick, Clone[].tree), Olmsted (clones[].trees[].newick) "
        "or partis (events[].tree, from --get-selection-metrics)"
    )


def _documents(content: str, hook: Hook) -> Iterator[Any]:
    """Yield the one document of a file, the document on each of its lines, or each document of YAML."""
    decoder, end = json.JSONDecoder(object_hook=hook, parse_int=str, parse_float=str, parse_constant=str), 0
    try:
        if not _JSON.match(content):
            yield from _from_yaml(content, hook)
            return
        while start := _START.search(content, end):
            document, end = decoder.raw_decode(content, start.start())
            yield document
    except json.JSONDecodeError as error:
        raise FileFormatError(f"the JSON is malformed at line {error.lineno} ({error.msg}); export it again") from None
    except (yaml.YAMLError, KeyError) as error:
        place = f" at line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        raise FileFormatError(f"the YAML is malformed{place}; export it again") from None
    except RecursionError:
        raise FileFormatError("the document is nested too deeply; export it with trees as Newick text") from None


def _from_yaml(content: str, hook: Hook) -> list[Any]:
    """Return the documents, built from PyYAML's events because its C loader crashes on deep nesting."""
    anchors: dict[str | None, Any] = {}
    stack: list[tuple[Any, list[Any]]] = [(None, [])]  # each open collection's event, and its items so far
    for event in yaml.parse(content, getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
        if isinstance(event, yaml.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            anchors[event.anchor] = None if is_null else event.value
        elif isinstance(event, yaml.CollectionEndEvent):
            event, items = stack.pop()
            anchors[event.anchor] = hook(_mapping(items)) if isinstance(event, yaml.MappingStartEvent) else items
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append((event, []))
            if len(stack) > _MAX_NESTING:
                raise RecursionError
            continue
        if isinstance(event, yaml.NodeEvent):  # a scalar, a whole collection or an alias
            stack[-1][1].append(anchors[event.anchor])
    return stack[0][1]


def _mapping(items: list[Any]) -> Fields:
    fields = {key: value for key, value in zip(items[::2], items[1::2], strict=True) if isinstance(key, str)}
    merged = fields.pop("<<", None)
    return merged | fields if isinstance(merged, dict) else fields


def _without_nodes(fields: Fields, options: ReadOptions) -> Fields:
    """Replace a tree's nodes, which hold the sequences, by the values that may be counts, by field and node."""
    if not isinstance(listed := fields.pop("nodes", None), dict | list):
        return fields
    keyed = listed.items() if isinstance(listed, dict) else enumerate(listed)
    nodes = [_node(key, node) for key, node in keyed if isinstance(node, dict)]
    # From pairs, Olmsted gives each inferred ancestor a multiplicity of 1.
    inferred = [node for _, node in nodes if node.get("type") == "internal" and node.get("parent", True)]
    if all(node.get("multiplicity") == "1" for node in inferred):
        for node in inferred:
            node["multiplicity"] = "0"
    # In the usual orders, the first or the last node is a tip.
    wanted = field_names([item for _, node in nodes[:1] + nodes[-1:] for item in node.items()], options)
    counts = {key: {name: str(node[key]) for name, node in nodes if node.get(key) is not None} for key in wanted}
    return fields | {_COUNTS: {key: values for key, values in counts.items() if values}}


def _node(key: str | int, item: dict[Any, Any]) -> tuple[str, Fields]:
    """Return a node's name and its fields, including those that dowser keeps under `info.tipdata`."""
    tipdata = item["info"].get("tipdata") if isinstance(item.get("info"), dict) else None
    node = _lowered(tipdata | item if isinstance(tipdata, dict) else item)
    return key if isinstance(key, str) else _text(node, "sequence_id", "node_id", "name", "id"), node


def _records(document: Any, options: ReadOptions) -> Iterator[Record]:
    top = _lowered(document) if isinstance(document, dict) else {"clones": document}
    if not any(isinstance(top.get(key), list | dict) for key in _LISTS):
        top = {"clones": [top]}
    clones = [clone for key in ("clone", "clones", "events") for clone in _objects(top.get(key))]
    separate = _objects(top.get("tree")) + _objects(top.get("trees"))
    # Olmsted may hold a tree both inside its clone and in the list at the top.
    separate_ids = {(_text(tree, "clone_id"), _text(tree, "tree_id")) for tree in separate if "newick" in tree}
    covered = {clone_id for clone_id, _ in separate_ids}

    for clone in clones:
        clone_id = _text(clone, "clone_id")
        trees = [tree for tree in _objects(clone.get("trees")) if "newick" in tree]
        for tree in trees:
            if (clone_id, _text(tree, "tree_id")) not in separate_ids:
                yield from _record(tree, clone_id, options)
        if not trees and (clone_id not in covered or _text(clone, "tree")):
            yield from _record(clone, clone_id, options)
    for tree in separate:
        if "newick" in tree or not clones:
            yield from _record(tree, _text(tree, "clone_id"), options)


def _record(fields: Fields, clone_id: str, options: ReadOptions) -> Iterator[Record]:
    name = tables.join_id([clone_id, _text(fields, "tree_id")])
    tree = fields.get("newick", fields.get("tree"))
    # partis keeps an inferred tree with the metrics that it computed from it.
    for holder in (fields, *_objects(fields.get("tree-info"))):
        for metrics in _objects(holder.get("lb")) + _objects(holder.get("aa-lb")):
            tree = tree or metrics.get("tree")
    if tree and not isinstance(tree, str):
        raise FileFormatError(f"the tree of clone {name!r} is not text; export it as a Newick string")

    def complete(parsed: ParsedTree) -> None:
        parsed.germline = _text(fields, "inferred_ancestor") or None
        for field, values in fields.get(_COUNTS, {}).items():
            parsed.fields[field] = [label and values.get(label, "") for label in parsed.labels]

    return newick.embedded(tree or "", name, "", options, complete)


def _lowered(fields: dict[Any, Any]) -> Fields:
    return {str(key).lower(): value for key, value in fields.items()}


def _objects(value: Any) -> list[Fields]:
    """Return a list of objects. It may be a single object, or be split into lists by data set."""
    if isinstance(value, dict):
        is_split = all(isinstance(part, list) for part in value.values())
        value = [item for part in value.values() for item in part] if is_split else [value]
    return [_lowered(item) for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _text(fields: Fields, *keys: str) -> str:
    """Return the first of these fields that is text."""
    value = next((fields[key] for key in keys if fields.get(key) and isinstance(fields[key], str)), "")
    # JSON can spell half of a character, which no output could then encode.
    return value.encode(errors="replace").decode()
