"""JSON and YAML documents: AIRR 1.x, AIRR 2.0 and Olmsted."""

import json
import re
from collections.abc import Iterator
from typing import Any

import yaml

from fhmodels.phylograms.formats import newick
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import FileFault, NoTreeFile, Record
from fhmodels.phylograms.text import Text

_MAX_NESTING = 100
_NEWICK_FIELD = re.compile(r"""(?:newick|tree)["']?\s*:\s*["'|>-]*\s*[(\[]""", re.IGNORECASE)
_BLANKS = re.compile(r"\s*")
_NO_TREES = (
    "this document holds no trees; expected AIRR (Tree[].newick, Clone[].tree) or Olmsted (clones[].trees[].newick)"
)

Fields = dict[str, Any]


def read(text: Text, options: ReadOptions, *, is_json: bool) -> Iterator[Record]:
    blocks = []
    for block in text.blocks():
        blocks.append(block)
        if _NEWICK_FIELD.search(block):
            text.found_tree()
    content = "".join(blocks)
    # Checked first, because parsing takes many times the memory of the text.
    if not _NEWICK_FIELD.search(content):
        is_encoded = '"parents"' in text.head
        raise NoTreeFile(
            "these are encoded shapes; turn them into Newick with `fhmodels decode`" if is_encoded else _NO_TREES
        )
    documents = _json(content) if is_json else _yaml(content)
    records = [record for document in documents for record in _records(document, options)]
    if not records:
        raise NoTreeFile(_NO_TREES)
    return iter(records)


def _json(content: str) -> Iterator[Any]:
    """One document, or one a line. Numbers stay text, since only ids are needed."""
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
    position = 0
    while (position := _BLANKS.match(content, position).end()) < len(content):  # type: ignore[union-attr]
        try:
            document, position = decoder.raw_decode(content, position)
        except json.JSONDecodeError as error:
            raise FileFault(
                f"the JSON is malformed at line {error.lineno}, column {error.colno} ({error.msg}); export it again"
            ) from None
        except RecursionError:
            raise FileFault("the JSON is nested too deeply; export it with trees as Newick text") from None
        yield document


def _yaml(content: str) -> list[Any]:
    # The base loaders build only text, lists and dictionaries.
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        depth = 0
        for event in yaml.parse(content, loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _MAX_NESTING:  # The compiled loader would overflow the stack.
                raise FileFault("the YAML is nested too deeply; export it with trees as Newick text")
        return list(yaml.load_all(content, loader))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise FileFault(f"the YAML is malformed{place}; export it again") from None


def _records(document: Any, options: ReadOptions) -> Iterator[Record]:
    if not isinstance(document, dict) or not {"clone", "clones", "trees"} & _lowered(document).keys():
        is_airr = isinstance(document, dict) and isinstance(_lowered(document).get("tree"), list)
        document = document if is_airr else {"clones": document if isinstance(document, list) else [document]}
    top = _lowered(document)
    clones = _objects(top.get("clone")) + _objects(top.get("clones"))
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
    name = "/".join(filter(None, [clone_id, _text(fields, "tree_id")]))
    tree = fields.get("newick", fields.get("tree"))
    if tree and not isinstance(tree, str):
        raise FileFault(f"the tree of clone {name!r} is not text; export it as a Newick string")
    return newick.embedded(tree or "", name, "", options, _text(fields, "inferred_ancestor") or None)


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
