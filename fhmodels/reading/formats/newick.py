"""Newick, in files and in the cells of other formats. Nothing here recurses."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any
from urllib.parse import unquote

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import annotated_fields, fields_in
from fhmodels.reading.formats.statements import QUOTED, Statement, statements
from fhmodels.reading.records import ParsedTree, Record, TreeFormatError, branch_length, is_blank, too_large
from fhmodels.reading.text import Text

_ALL_BUT_MARKS = bytes(set(range(256)).difference(b"(),:"))
_MISPLACED_BRACKET = re.compile(r"\((?<=[^(,]\()")
_BEFORE_A_WORD = re.compile(r"(?:^|,)[\s(]*|\)\s*")
_NOT_IN_A_LABEL = re.compile(rf"[{QUOTED}\n\]]")
_DECIMAL_COMMA = re.compile(r":\d+,\d+[,)]")
_NAME = re.compile(r"\s*+([^(),\n]++)(?=\()")
_ID = re.compile(r"&&NHX:tree_id=([^:]+)")  # on the root, as `sequences` writes it
_WEIGHT = re.compile(r"\)\s*\[(0\.\d{4})\]\s*$")
_DATE_FIELDS = ("height", "height_median", "height_mean", "date", "num_date", "age", "time")
_DATE = re.compile(r"(-?\d+\.?\d*(?:[eE]-?\d+)?)(?:-(\d\d)-(\d\d))?")

_ErrorAt = Callable[[int, str], TreeFormatError]  # adds the place of a word, by its number, to a message


def read(text: Text, options: ReadOptions) -> Iterator[Record]:
    for statement in statements(text.blocks(), text.first_line):
        text.count_item()
        name, start = tree_name(statement)
        if not name and statement.annotations and (comment := _ID.match(statement.annotations[-1][1])):
            name = unquote(comment[1])
        weight = "[" in statement.raw and _WEIGHT.search(statement.raw[-20:])
        parse_it = partial(parse, statement, options, start=start, complete=recognise_mixcr)
        yield Record(parse_it, name, weight=float(weight[1]) if weight else 0.0)


def tree_name(statement: Statement) -> tuple[str, int]:
    """Return the name that ape and others write before a tree, and the offset at which the tree starts."""
    match = _NAME.match(statement.text)
    if not match:
        return "", 0
    name = match[1].rstrip().removesuffix(":").removesuffix("=").rstrip()
    quoted = iter(statement.quoted)
    return re.sub(f"{QUOTED} *", lambda _: next(quoted), name), match.end()


def embedded(
    cell: str, name: str, place: str, options: ReadOptions, complete: Callable[[ParsedTree], None] = lambda tree: None
) -> Iterator[Record]:
    """Yield the trees in one cell of a table or document. `complete` adds what is said beside the cell."""
    found = [] if is_blank(cell) else statements([cell.replace(QUOTED, "\ufffd")])
    parsers = [partial(parse, each, options, within=" of the Newick text", complete=complete) for each in found]
    yield from [Record(parser, name, place) for parser in parsers] or [Record(None, name, place)]


def recognise_mixcr(tree: ParsedTree) -> None:
    """Mark the tree as rooted if it looks like MiXCR's, in which every node has a different number."""
    if tree.labels[0].isdigit() and all(map(str.isdigit, tree.labels)):
        tree.known_rooted |= len(set(tree.labels)) == len(tree.labels)
        # Its root is the germline, also where that has several children.
        tree.germline = "0" if tree.known_rooted and tree.labels[0] == "0" else None


def recognise_dates(tree: ParsedTree, root: Mapping[str, object], first_tip: Mapping[str, object]) -> None:
    """Mark a tree whose root has a height or a date, given the fields of the root and of the tip written first.

    Such a tree is rooted. It is dated unless its lengths disagree with the dates, as in TreeTime's tree of divergence.
    """
    for name in _DATE_FIELDS:
        start, end = (_DATE.match(str(fields.get(name))) for fields in (root, first_tip))
        if start:
            tree.known_rooted = tree.is_dated = True
        if start and end:
            tip = next(node for node, parent in enumerate([*tree.parents[1:], -1]) if parent != node)
            depth = sum(tree.lengths[: tip + 1])
            # The dates may be rounded, and a summary tree may have mean heights beside lengths from median heights.
            tree.is_dated = math.isclose(abs(_in_years(end) - _in_years(start)), depth, rel_tol=0.25, abs_tol=0.02)
            return


def _in_years(date: re.Match[str]) -> float:
    return float(date[1]) + int(date[2] or 0) / 12 + int(date[3] or 0) / 365


def parse(
    statement: Statement,
    options: ReadOptions,
    *,
    start: int = 0,
    within: str = "",
    complete: Callable[[ParsedTree], None] = lambda tree: None,
) -> ParsedTree:
    """Return the tree that begins at offset `start` of a statement.

    In an error, `within` follows the line and column. `complete` may add to the tree what its format implies.
    """
    text = statement.text[start:]

    def error_at(word: int, message: str) -> TreeFormatError:
        offset = [match.end() for match in _BEFORE_A_WORD.finditer(text)][word]
        cause, _, remedy = message.rpartition("; ")
        if _DECIMAL_COMMA.search(text):
            remedy = "write lengths with a decimal point, as a decimal comma separates nodes"
        return TreeFormatError(f"{cause}, at {statement.place(start + offset)}{within}; {remedy}")

    if text.count(",") > options.max_leaves:  # One more leaf may be the germline.
        raise too_large(options)
    if text.count("(") > options.max_nodes:
        raise too_large(options, nodes=True)
    if statement.unclosed:
        raise TreeFormatError(statement.describe_unclosed(within))
    if not statement.is_terminated and "(" not in text:
        raise error_at(0, f"{excerpt(statement.raw[start:].strip())} is not a Newick tree; remove it")
    quoted = iter(statement.quoted[statement.text.count(QUOTED, 0, start) :])
    fields = annotated_fields(statement, start, options) if statement.annotations else {}
    tree = _tree(text, quoted, fields, options, error_at)
    tree.known_rooted, tree.marked_unrooted = "&R" in statement.flags, "&U" in statement.flags
    if statement.annotations:
        first, last = start + text.find(","), start + text.rfind(")")
        at_tip = ",".join(comment for at, comment in statement.annotations if start + text.find("(") < at < first)
        at_root = ",".join(comment for at, comment in statement.annotations if at > last)
        recognise_dates(tree, dict(fields_in(at_root, _DATE_FIELDS)), dict(fields_in(at_tip, _DATE_FIELDS)))
        tree.is_dated |= "age_95%_HPD" in at_root  # RevBayes gives only the interval.
    complete(tree)
    return tree


def _tree(
    text: str, quoted: Iterator[str], fields: dict[str, list[str]], options: ReadOptions, error_at: _ErrorAt
) -> ParsedTree:
    """Parse with a few calls on the whole text, for speed. A word is a node's `label:length`."""
    without_blanks = "".join(text.split())
    if bracket := _MISPLACED_BRACKET.search(without_blanks):
        word = sum(map(without_blanks[: bracket.start()].count, ",)"))
        raise error_at(word, "a bracket opens where none can; check for a missing comma or semicolon")
    marks = text.encode(errors="replace").translate(None, _ALL_BUT_MARKS).decode()
    parents, order = _shape(marks.replace(":", ""), error_at)
    words, branches = text.replace("(", "").replace(")", ","), len(parents) - 1
    if marks.count(":,") + marks.count(":)") == branches and "::" not in marks:
        *parts, root = words.replace(":", ",", branches).split(",")
    else:  # A length is missing or holds a colon, which is reported below.
        *others, root = words.split(",")
        parts = [part for word in others for part in word.partition(":")[::2]]
    root_name, _, root_length = root.partition(":")
    labels, numbers = [*parts[::2], root_name], parts[1::2]
    if len(without_blanks) < len(text):
        labels = [*map(str.strip, labels)]
    if QUOTED in text or "\n" in text or "]" in text:
        labels = _one_by_one(partial(_label, quoted=quoted), labels, error_at)
    lengths = _plain_lengths(numbers) or _one_by_one(partial(branch_length, options=options), numbers, error_at)
    lengths.append(0.0)  # The root's word is the last.
    return ParsedTree(
        parents,
        [lengths[word] for word in order],
        [labels[word] for word in order],
        fields={name: [values[word] for word in order] for name, values in fields.items()} if fields else {},
        root_length=root_length,
    )


def _shape(marks: str, error_at: _ErrorAt) -> tuple[list[int], list[int]]:
    """Return each node's parent and the number of its word, given the brackets and commas."""
    parents, order = [-1], [0]
    node = word = 0
    for mark in marks:
        if mark != "(":  # This ends a word, and so a node.
            if not node:
                raise error_at(word, f"{mark!r} stands outside all brackets; check that the brackets balance")
            order[node] = word
            node = parents[node]
            word += 1
        if mark != ")":  # This starts a child.
            parents.append(node)
            node = len(order)
            order.append(0)
    if node:
        raise error_at(word, "the tree ends before its brackets close; the file may be cut short, so export it again")
    order[0] = word
    return parents, order


def _plain_lengths(numbers: list[str]) -> list[float] | None:
    try:
        lengths = [*map(float, numbers)]
        return lengths if min(lengths) >= 0 and sum(lengths) < math.inf and "_" not in "".join(numbers) else None
    except ValueError:
        return None


def _one_by_one(convert: Callable[[str], Any], words: list[str], error_at: _ErrorAt) -> list[Any]:
    values: list[Any] = []
    for word in words:
        try:
            values.append(convert(word))
        except TreeFormatError as error:
            raise error_at(len(values), str(error)) from None
    return values


def _label(label: str, quoted: Iterator[str]) -> str:
    if label == QUOTED:
        return next(quoted)
    if _NOT_IN_A_LABEL.search(label):
        shown = excerpt(label.replace(QUOTED, "'...'"))
        raise TreeFormatError(f"the label {shown} holds a stray quote, bracket or line break; put it in single quotes")
    return label
