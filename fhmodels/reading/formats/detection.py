"""Recognising a format from the content."""

import re
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any, NoReturn

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats import documents, newick, newick_table, nexus, node_table, tables
from fhmodels.reading.formats.statements import Statement, statements
from fhmodels.reading.formats.tables import ID_COLUMNS
from fhmodels.reading.records import NoTreesError, Record, UnsupportedFormatError
from fhmodels.reading.text import Text, texts_of

# JSON, or YAML in its style, which may follow comments, directives and `---`, and need not quote its names.
_BRACKETED = re.compile(
    r"""(?:(?:#.*+|%[A-Z]+ .*+|---(?: +!\S*)?)\s+)*+(?:\[\s*)?\{(?:\s|#.*)*+(?:["'}]|[\w-]+ *:\s)"""
)
_YAML = re.compile(r"^(?:Clone|Tree|clones|trees) *:|^[ -]*newick *:", re.MULTILINE)
# What may fill the first block of AIRR's or partis's YAML, long before the trees.
_YAML_PREFACE = re.compile(
    r"^(?:Info|Repertoire\w*|Rearrangement|Alignment|GermlineSet|GenotypeSet|Cell\w*|Receptor\w*|Node|DataFile|"
    r"events|partitions|germline-info|version-info|[- ] (?:lb|aa-lb|unique_ids)) *:",
    re.MULTILINE,
)
_WRITTEN_NAME = re.compile(r"'|[^\s,;()]+(?:\[&R\] )?\(")
_NAMED_TREE = re.compile(r"\([^:]*+:\s*[-+.\d]")
_LENGTH_OR_END = re.compile(r":\s*[-+.\d]|\)\s*;")
_PROSE = re.compile(r"\s*\([^(),]*\)")
_LONE_LEAF = re.compile(r"[^\s,()]+\s*(?::\s*[-+.\deE]+\s*)?")
_EDGE = re.compile(r"^([^\s,;]++)[,;\t ]++([^\s,;]++)(?:[,;\t ]++[\d.eE+-]++)?[ \t]*$", re.MULTILINE)
# The headers of `mean` and of `score --by-node`, which look like tables of trees.
_OWN_RESULT = re.compile(r"leaves\t.*\ttied_means\tmean\t.*\tmedoid\s|id\tnode\tparent\t.*\tsurprise\texcess\t")
_REARRANGEMENTS = (
    *("sequence_alignment", "germline_alignment", "germline_alignment_d_mask", "sequence_imgt"),
    *("junction", "v_call", "cdr3_nt"),
)
_PHYLO_CONVERT = "{}, which is not read; export Newick with Biopython's Phylo.convert(IN, '{}', OUT, 'newick')"
_WITHOUT_TREES = "{} and holds no trees to read; give the tree program's Newick or NEXUS output"
# How a format that is not read starts, its error, and what to say about it.
_OTHER_FORMATS = (
    (r"$", NoTreesError, "an empty file, which holds no trees; check the program that wrote it"),
    (r"(?=<).*<(?:\w+:)?phyloxml\b", UnsupportedFormatError, _PHYLO_CONVERT.format("phyloXML", "phyloxml")),
    (r"(?=<).*<(?:\w+:)?nexml\b", UnsupportedFormatError, _PHYLO_CONVERT.format("NeXML", "nexml")),
    (
        r"(?=<).*<graphml\b",
        UnsupportedFormatError,
        "GraphML, which is not read; save igraph::as_data_frame(graph) as CSV, or export Newick",
    ),
    (r"<", NoTreesError, _WITHOUT_TREES.format("XML or HTML")),
    (r">", NoTreesError, _WITHOUT_TREES.format("a FASTA file of sequences")),
    (r"\d+[ \t]+\d+\s", NoTreesError, _WITHOUT_TREES.format("a PHYLIP alignment or matrix")),
    (
        r"""(?=[^\n]*:\d[\d.e+-]*+[,)])[^\n]*;[" ]*(?:\n|$)""",
        UnsupportedFormatError,
        "Newick, but its first line is not a whole tree; "
        "check its brackets, or for a table add a header with a column newick",
    ),
)


def read(source: Any, options: ReadOptions) -> Iterator[Record]:
    """Yield the trees of a file. Of a workbook, every visible sheet that holds trees is read."""
    refusals = []
    with texts_of(source) as texts:
        for text in texts.values():
            try:
                for record in _records(text, options):
                    yield record
                    if record.held_a_tree:
                        text.found_tree()
            except NoTreesError as error:
                refusals.append(error)
    if refusals and len(refusals) == len(texts):
        raise refusals[0]


def _records(text: Text, options: ReadOptions) -> Iterable[Record]:
    head = text.head.lstrip()
    if _OWN_RESULT.match(head):
        raise NoTreesError("this table is a result of fhmodels; to read a column of trees in it, call that `newick`")
    if head[:6].lower() == "#nexus":
        return nexus.read(text, options)
    if _BRACKETED.match(head):
        return documents.read(text, options)
    first = next(statements([head]), Statement())
    starts_as_newick = _starts_as_newick(first, head)
    is_plain_newick = starts_as_newick and _LENGTH_OR_END.search(head.partition("\n")[0])
    # A tree's name, as `write` gives it, may look like a table's header or a key of YAML.
    if is_plain_newick or (_WRITTEN_NAME.match(head) and _starts_as_named_newick(first, head)):
        return newick.read(text, options)
    if _YAML.search(head):
        return documents.read(text, options)
    headers = list(tables.possible_headers(text.head))
    if header := _known_header(headers, text.head):
        layout = node_table.layout_of(header)
        if layout is node_table.NETAM or (layout and header.first_of(newick_table.COLUMNS) in (None, "tree")):
            return node_table.read(tables.Table(text, header), layout, options)
        return newick_table.read(tables.Table(text, header), options)
    if not starts_as_newick and _YAML_PREFACE.search(head):
        return documents.read(text, options)
    if starts_as_newick or _starts_as_named_newick(first, head):
        return newick.read(text, options)
    if header := newick_table.header_above_trees(headers, text.head):
        return newick_table.read(tables.Table(text, header), options)
    _refuse(text.head, headers)


def _refuse(text_head: str, headers: list[tables.Header]) -> NoReturn:
    head = text_head.lstrip()
    for pattern, error, what in _OTHER_FORMATS:
        if re.match(pattern, head, re.IGNORECASE | re.DOTALL):
            raise error(f"this is {what}")
    # A line of prose may have a header's words, but no row of several cells below it.
    headers = [each for each in headers if each.columns[1:] and next(tables.first_rows(text_head, each), [])[1:]]
    if any(header.count(_REARRANGEMENTS) for header in headers):
        raise NoTreesError(
            "this is a table of rearrangements, which holds no trees; "
            "make them with `fhmodels infer TABLE -o trees.tsv`"
        )
    node_table.refuse_incomplete(headers)
    # In a list of edges, each line is a parent and a child. Together they have one root and an inner node.
    edges = _EDGE.findall(head)
    parents, children = {parent for parent, _ in edges}, {child for _, child in edges}
    if len(children) == len(head.strip().splitlines()) and len(parents) > len(parents - children) == 1:
        raise UnsupportedFormatError(
            "this is a list of edges without a header; "
            "add the header parent,child,branch_length, and any missing lengths"
        )
    raise NoTreesError(
        f"no trees were recognised in text that starts {excerpt(head.splitlines()[0])}; "
        "give Newick, NEXUS, AIRR, or a table with newick or parent_name and child_name"
    )


def _known_header(headers: list[tables.Header], head: str) -> tables.Header | None:
    """Return the line and delimiter that give the most known columns."""
    known = {*newick_table.COLUMNS, *node_table.COLUMNS, *ID_COLUMNS}
    usable = [header for header in headers if node_table.layout_of(header) or newick_table.has_columns(header, head)]
    return max(usable, key=lambda header: (header.count(known), len(header.columns)), default=None)


def _starts_as_named_newick(first: Statement, head: str) -> bool:
    if not (start := newick.tree_name(first)[1]) or head.startswith("<"):
        return False
    tree = first.text[start:]
    # Prose and logs have brackets and colons too, but go on after them.
    depths = list(accumulate(1 if bracket == "(" else -1 for bracket in re.findall("[()]", tree)))
    is_whole = first.is_terminated and depths.count(0) == 1 and len(tree.rpartition(")")[2].split()) < 3
    return bool(_NAMED_TREE.match(tree)) and (is_whole or (not first.is_terminated and len(tree.split()) == 1))


def _starts_as_newick(first: Statement, head: str) -> bool:
    if first.unclosed == "comment" and head.startswith("[&"):
        return True
    if first.text.lstrip().startswith("("):
        # Prose, as in a README, may start with a bracket too.
        return not _PROSE.match(first.text) or bool(
            _LENGTH_OR_END.search(f"{first.text};" if first.is_terminated else first.text)
        )
    # A table's header with semicolons is no one-leaf tree.
    ends_there = head.partition(first.raw + ";")[2].lstrip(" ")[:1] in ("", "\n", "(")
    return first.is_terminated and ends_there and bool(_LONE_LEAF.fullmatch(first.text.strip()))
