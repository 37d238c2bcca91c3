"""Recognising a format from the content."""

import re
from collections.abc import Iterator

from fhmodels.errors import excerpt
from fhmodels.phylograms.formats import documents, newick, newick_table, nexus, pairs, tables
from fhmodels.phylograms.formats.statements import statements
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import NoTreeFile, Record
from fhmodels.phylograms.text import Text

_JSON = re.compile(r'\{\s*["}]|\[\s*\{')
_YAML = re.compile(r"^(?:Clone|Tree|clones|trees) *:|^[ -]*newick *:", re.MULTILINE)
_LENGTH_OR_END = re.compile(r":\s*[-+.\d]|\)\s*;")
_PROSE = re.compile(r"\s*\([^(),]*\)")
_LONE_LEAF = re.compile(r"[^\s,()]+\s*(?::\s*[-+.\deE]+\s*)?")
_OTHER_FORMATS = {
    r">": "a FASTA file of sequences",
    r"\d+[ \t]+\d+\s": "a PHYLIP alignment or matrix",
    r"<": "XML or HTML",
}


def records(text: Text, options: ReadOptions) -> Iterator[Record]:
    head = text.head.lstrip()
    if not head:
        raise NoTreeFile("the file is empty and holds no trees; check the program that wrote it")
    if head[:6].lower() == "#nexus":
        return nexus.read(text, options)
    if _JSON.match(head):
        return documents.read(text, options, is_json=True)
    starts_as_newick = _starts_as_newick(head)
    if starts_as_newick and _LENGTH_OR_END.search(head.partition("\n")[0]):
        return newick.read(text, options)
    if _YAML.search(head):
        return documents.read(text, options, is_json=False)
    if header := _known_header(text.head):
        return (pairs if header.count(pairs.COLUMNS) == 2 else newick_table).read(text, header, options)
    if starts_as_newick:
        return newick.read(text, options)
    if header := newick_table.header_above_trees(text.head):
        return newick_table.read(text, header, options)
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, head):
            raise NoTreeFile(
                f"this is {what} and holds no trees to read; give the tree program's Newick or NEXUS output"
            )
    first_line = excerpt(head.partition("\n")[0])
    raise NoTreeFile(
        f"no trees were recognised in text that starts {first_line}; give Newick, NEXUS, AIRR, Olmsted JSON, "
        "or a table with a column newick or columns parent_name and child_name"
    )


def _known_header(head: str) -> tables.Header | None:
    """The line and delimiter that give the most known columns."""
    known = {*newick_table.COLUMNS, *pairs.COLUMNS, *pairs.LENGTH_COLUMNS, *tables.ID_COLUMNS}
    headers = [
        header
        for header in tables.possible_headers(head)
        if header.count(pairs.COLUMNS) == 2 or newick_table.has_columns(header, head)
    ]
    return max(headers, key=lambda header: (header.count(known), len(header.columns)), default=None)


def _starts_as_newick(head: str) -> bool:
    first = next(statements([head]), None)
    if first is None:
        return False
    if first.unclosed == "comment" and head.startswith("[&"):
        return True
    if first.text.lstrip().startswith("("):
        # Prose, as in a README, may start with a bracket too.
        return not _PROSE.match(first.text) or bool(_LENGTH_OR_END.search(first.text + ";" * first.is_terminated))
    # A table's header with semicolons is no one-leaf tree.
    ends_there = head.partition(first.raw + ";")[2].lstrip(" ")[:1] in ("", "\n", "(")
    return first.is_terminated and ends_there and bool(_LONE_LEAF.fullmatch(first.text))
