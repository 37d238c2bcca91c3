"""Newick, in files and in the cells of other formats. Nothing here recurses."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from urllib.parse import unquote

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import annotated_fields, fields_in
from fhmodels.reading.formats.statements import QUOTED, Statement, statements
from fhmodels.reading.records import ParsedTree, Record, TreeFormatError, branch_length, too_large
from fhmodels.reading.text import Text

_STRUCTURE = re.compile(r"([(),])")
_ALL_BUT_MARKS = bytes(set(range(256)).difference(b"(),:"))
_MISPLACED_BRACKET = re.compile(r"\((?<=[^(,\s]\()")
_NOT_IN_A_LABEL = re.compile(rf"[{QUOTED}\n\]]")
_DECIMAL_COMMA = re.compile(r":\d+,\d+[,)]")
_NAME = re.compile(r"\s*+([^(),\n]++)(?=\()")
_ID = re.compile(r"&&NHX:tree_id=([^:]+)")  # on the root, as `sequences` writes it
_WEIGHT = re.compile(r"\)\s*\[(0\.\d{4})\]\s*$")
_DATE_FIELDS = ("height", "height_median", "height_mean", "date", "num_date", "age", "time")
_DATE = re.compile(r"(-?\d+\.?\d*(?:[eE]-?\d+)?)(?:-(\d\d)-(\d\d))?")
_NO_TREE = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "~"}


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
    found = False
    for statement in () if is_blank(cell) else statements([cell.replace(QUOTED, "\ufffd")]):
        found = True
        yield Record(partial(parse, statement, options, within=" of the Newick text", complete=complete), name, place)
    if not found:
        yield Record(None, name, place)


def is_blank(cell: str) -> bool:
    """Whether a cell says that its clone has no tree."""
    return cell.strip().lower() in _NO_TREE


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
    if text.count(",") > options.max_leaves:  # One more leaf may be the germline.
        raise too_large(options)
    if text.count("(") > options.max_nodes:
        raise too_large(options, nodes=True)
    if statement.unclosed:
        raise TreeFormatError(statement.describe_unclosed(within))

    quoted = statement.quoted[statement.text.count(QUOTED, 0, start) :]
    fields = annotated_fields(statement, start, options) if statement.annotations else {}
    try:
        tree = _tree(text, iter(quoted), fields, options) if ")" in text or statement.is_terminated else None
    except TreeFormatError:
        tree = None
    if tree is None:
        offset, error = _first_error(text, statement.raw[start:], iter(quoted), options)
        cause, _, remedy = error.rpartition("; ")
        if _DECIMAL_COMMA.search(text):
            remedy = "write lengths with a decimal point, as a decimal comma separates nodes"
        raise TreeFormatError(f"{cause}, at {statement.place(start + offset)}{within}; {remedy}")
    tree.known_rooted, tree.marked_unrooted = "&R" in statement.flags, "&U" in statement.flags
    if statement.annotations:
        first, last = start + text.find(","), start + text.rfind(")")
        at_tip = ",".join(comment for at, comment in statement.annotations if start + text.find("(") < at < first)
        at_root = ",".join(comment for at, comment in statement.annotations if at > last)
        recognise_dates(tree, dict(fields_in(at_root, _DATE_FIELDS)), dict(fields_in(at_tip, _DATE_FIELDS)))
        tree.is_dated |= "age_95%_HPD" in at_root  # RevBayes gives only the interval.
    complete(tree)
    return tree


def _tree(text: str, quoted: Iterator[str], fields: dict[str, list[str]], options: ReadOptions) -> ParsedTree | None:
    """Parse the text with a few calls on the whole of it, for speed.

    Return None if it is invalid, and `_first_error` then finds the cause.
    """
    end = text.rfind(")") + 1
    body, root = text[:end], text[end:]
    has_blanks = len(text.split(maxsplit=1)) > 1 or text != text.strip()
    marks = body.encode(errors="replace").translate(None, _ALL_BUT_MARKS).decode()
    # Each node but the root ends in a comma or a bracket, and has exactly one colon before that.
    ends = marks.replace(":,", ",").replace(":)", ")")
    if ":" in ends or len(marks) - len(ends) != len(ends) - ends.count("(") or "(" in root or "," in root:
        return None
    if _MISPLACED_BRACKET.search("".join(body.split()) if has_blanks else body) or not (shape := _shape(ends)):
        return None
    parents, positions = shape
    words = body.replace("(", "").replace(")", ",").replace(":", ",").split(",")
    labels = [*words[:-1:2], root.partition(":")[0]]
    if QUOTED in text or "\n" in text or "]" in text:
        labels = [_label(label, quoted) for label in labels]
    elif has_blanks:
        labels = [label.strip() for label in labels]
    lengths = [*_lengths(words[1::2], options), 0.0]
    return ParsedTree(
        parents,
        [lengths[at] for at in positions],
        [labels[at] for at in positions],
        fields={name: [values[at] for at in positions] for name, values in fields.items()} if fields else {},
        root_length=root.partition(":")[2],
    )


def _shape(marks: str) -> tuple[list[int], list[int]] | None:
    """Return each node's parent and the position of its label among all labels, or None if brackets do not balance."""
    if not marks:
        return [-1], [-1]
    parents, positions = [-1], [-1]
    inside, closed, position = 0, 0, 0  # the open bracket's node; the node whose bracket was just closed, if any
    for mark in marks[1:]:
        if inside < 0:
            return None
        if mark == "(":
            parents.append(inside)
            inside = len(positions)
            positions.append(-1)
            continue
        if closed:
            positions[closed], closed = position, 0
        else:
            parents.append(inside)
            positions.append(position)
        position += 1
        if mark == ")":
            closed, inside = inside, parents[inside]
    return (parents, positions) if inside < 0 and marks[0] == "(" else None


def _lengths(words: list[str], options: ReadOptions) -> list[float]:
    with suppress(ValueError):
        lengths = list(map(float, words))
        if min(lengths) >= 0 and sum(lengths) < math.inf and "_" not in "".join(words):
            return lengths
    return [branch_length(word, options) for word in words]


def _first_error(text: str, raw: str, quoted: Iterator[str], options: ReadOptions) -> tuple[int, str]:
    """Return the offset and the message of the first error in text that is not a valid tree."""
    tokens = [*_STRUCTURE.split(text), ""]
    offset = depth = 0
    previous = ""
    for word, mark in zip(tokens[::2], tokens[1::2], strict=True):
        try:
            if mark == "(":
                if previous == ")" or word.strip():
                    raise TreeFormatError("a bracket opens where none can; check for a missing comma or semicolon")
            elif mark and not depth:
                raise TreeFormatError(f"{mark!r} stands outside all brackets; check that the brackets balance")
            elif depth and not mark:
                raise TreeFormatError(
                    "the tree ends before its brackets close; the file may be cut short, so export it again"
                )
            else:
                label, _, length = word.partition(":")
                _label(label, quoted)
                if mark:
                    branch_length(length, options)
        except TreeFormatError as error:
            return offset + len(word) - len(word.lstrip()), str(error)
        offset, depth, previous = offset + len(word) + 1, depth + (mark == "(") - (mark == ")"), mark
    return len(text) - len(text.lstrip()), f"{excerpt(raw.strip())} is not a Newick tree; remove it"


def _label(word: str, quoted: Iterator[str]) -> str:
    label = word.strip()
    if label == QUOTED:
        return next(quoted)
    if _NOT_IN_A_LABEL.search(label):
        shown = excerpt(label.replace(QUOTED, "'...'"))
        raise TreeFormatError(f"the label {shown} holds a stray quote, bracket or line break; put it in single quotes")
    return label
