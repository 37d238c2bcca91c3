"""Newick, in files and in the cells of other formats. Nothing here recurses."""

import math
import re
from collections.abc import Iterator
from functools import partial

from fhmodels.errors import excerpt
from fhmodels.phylograms.formats.statements import QUOTED, Statement, statements
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import Record, TreeFault, WrittenTree, branch_length, too_large
from fhmodels.phylograms.text import Text

_STRUCTURE = re.compile(r"([(),])")
_NOT_IN_A_LABEL = re.compile(rf"[{QUOTED}\n\]]")
_DECIMAL_COMMA = re.compile(r":\d+,\d+[,)]")
_NAME = re.compile(r"\s*+([^(),\n]++)(?=\()")
_NO_TREE = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "~"}


def read(text: Text, options: ReadOptions) -> Iterator[Record]:
    for statement in statements(text.blocks(), text.first_line):
        text.count_item()
        name, start = tree_name(statement)
        yield Record(partial(_parse_alone, statement, start, options), name)


def tree_name(statement: Statement) -> tuple[str, int]:
    """The name that ape and others write before a tree, on the same line, and the offset at which the tree starts."""
    match = _NAME.match(statement.text)
    if not match:
        return "", 0
    name = match[1].rstrip().removesuffix(":").removesuffix("=").rstrip()
    quoted = iter(statement.quoted)
    return re.sub(f"{QUOTED} *", lambda _: next(quoted), name), match.end()


def embedded(cell: str, name: str, place: str, options: ReadOptions, germline: str | None = None) -> Iterator[Record]:
    """The trees in one cell of a table or document; normally one."""

    def parse_cell(statement: Statement) -> WrittenTree:
        tree = parse(statement, options, within=" of the Newick text")
        tree.germline = germline
        return tree

    found = False
    if cell.strip().lower() not in _NO_TREE:
        for statement in statements([cell.replace(QUOTED, "\ufffd")]):
            found = True
            yield Record(partial(parse_cell, statement), name, place)
    if not found:
        yield Record(None, name, place)


def _parse_alone(statement: Statement, start: int, options: ReadOptions) -> WrittenTree:
    tree = parse(statement, options, start=start)
    # MiXCR, whose trees are rooted, gives every node its own number.
    if tree.labels[0].isdigit() and all(map(str.isdigit, tree.labels)):
        tree.known_rooted |= len(set(tree.labels)) == len(tree.labels)
    return tree


def parse(statement: Statement, options: ReadOptions, *, start: int = 0, within: str = "") -> WrittenTree:
    """The tree that begins at offset `start` of a statement."""
    text = statement.text[start:]
    if text.count(",") > options.max_leaves:  # One more leaf may be the germline.
        raise too_large(options)
    if text.count("(") > options.max_nodes:
        raise too_large(options, nodes=True)
    if statement.unclosed:
        place = statement.place(len(statement.text))
        raise TreeFault(
            f"a {statement.unclosed} is never closed, from {place}{within}; close it, or export the tree again"
        )

    tokens = [*_STRUCTURE.split(text), ""]
    quoted = iter(statement.quoted[statement.text.count(QUOTED, 0, start) :])
    needs_care = _NOT_IN_A_LABEL.search(text) is not None
    parents: list[int] = []
    lengths: list[float] = []
    labels: list[str] = []
    inside = closed = -1  # the open bracket's node; the node whose bracket was just closed
    index = 0
    try:
        for index in range(0, len(tokens), 2):
            word, mark = tokens[index], tokens[index + 1]
            node = closed
            if node < 0:
                node = len(parents)
                parents.append(inside)
                lengths.append(0.0)
                labels.append("")
            if mark == "(":
                if closed >= 0 or (word and not word.isspace()):
                    raise TreeFault("a bracket opens where none can; check for a missing comma or semicolon")
                inside = node
                continue
            if (inside < 0) == bool(mark):
                raise TreeFault(
                    f"{mark!r} stands outside all brackets; check that the brackets balance"
                    if mark
                    else "the tree ends before its brackets close; the file may be cut short, so export it again"
                )
            label, _, length = word.partition(":")
            labels[node] = _label(label, quoted) if needs_care else label.strip()
            if mark:
                try:
                    value = float(length)
                except ValueError:
                    value = -1.0
                lengths[node] = value if 0 <= value < math.inf and "_" not in length else branch_length(length, options)
            elif closed < 0 and not statement.is_terminated:
                raise TreeFault(f"{excerpt(statement.raw[start:].strip())} is no Newick tree; remove it")
            closed = -1
            if mark == ")":
                closed, inside = inside, parents[inside]
    except TreeFault as fault:
        cause, _, remedy = str(fault).rpartition("; ")
        if _DECIMAL_COMMA.search(text):
            remedy = "write lengths with a decimal point, as a decimal comma separates nodes"
        offset = start + sum(map(len, tokens[: index + 1])) - len(tokens[index].lstrip())
        raise TreeFault(f"{cause}, at {statement.place(offset)}{within}; {remedy}") from None
    return WrittenTree(parents, lengths, labels, "&R" in statement.flags, "&U" in statement.flags)


def _label(word: str, quoted: Iterator[str]) -> str:
    label = word.strip()
    if label == QUOTED:
        return next(quoted)
    if _NOT_IN_A_LABEL.search(label):
        shown = excerpt(label.replace(QUOTED, "'...'"))
        raise TreeFault(f"the label {shown} holds a stray quote, bracket or line break; put it in single quotes")
    return label
