"""Splitting Newick and NEXUS text at its semicolons, with quotes and comments taken out of the way."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from fhmodels.reading.records import FileFormatError

# Stands for a quoted label, so that no later step needs to know about quotes. The text reader lets no NUL in.
QUOTED = "\0"

_MAX_QUOTES_AND_COMMENTS = 500_000
_MAX_NESTING = 10  # of comments within a comment

_COMMENT = r"\[(?:[^\[\]]++|" * _MAX_NESTING + r"\[[^\[\]]*+\]" + r")*+\]" * _MAX_NESTING
# A quote that follows one of these characters is part of a name, as in 5'utr.
_IN_A_NAME = r"[^(),\]=;\s]"
_HIDDEN = re.compile(rf"""{_COMMENT}|'(?<!{_IN_A_NAME}')(?:[^']++|'')*+'|"(?<!{_IN_A_NAME}")(?:[^"]++|"")*+\"""")
# Blanks and lines that start with #; the statement; and its semicolon, or the start of an unclosed quote or comment.
_STATEMENT = re.compile(
    rf"""(?!\Z)(?:[\s;]++|#(?!(?i:nexus)).*+)*+((?:[^;\['"]++|{_HIDDEN.pattern}|(?<={_IN_A_NAME})['"])*+)(.?)"""
)

Position = tuple[int, int]  # a line and a column


class Statement:
    """The text up to a semicolon.

    Attributes:
        text: `raw`, with blanks for comments and QUOTED for quoted labels, so that offsets are unchanged.
        quoted: the quoted labels.
        flags: the comments &R and &U.
        annotations: the offset and the text of each comment that has fields.
        unclosed: "quote" or "comment", if the text ends in one that is never closed.
    """

    def __init__(self, raw: str = "", end: str = "", position: Position = (1, 1)) -> None:
        self.raw, self.is_terminated, self._position = raw, end == ";", position
        self.unclosed = {"[": "comment", "'": "quote", '"': "quote"}.get(end, "")
        self.quoted: list[str] = []
        self.flags: set[str] = set()
        self.annotations: list[tuple[int, str]] = []
        self.text = _HIDDEN.sub(self._set_aside, raw) if "[" in raw or "'" in raw or '"' in raw else raw

    def place(self, offset: int) -> str:
        return "line {}, column {}".format(*_after(self.raw[:offset], self._position))

    def describe_unclosed(self, within: str = "") -> str:
        return (
            f"a {self.unclosed} is never closed, from {self.place(len(self.text))}{within}; close it, or export again"
        )

    def _set_aside(self, hidden: re.Match[str]) -> str:
        """Record a quoted label or a comment, and return what stands for it."""
        mark, content = hidden[0][0], hidden[0][1:-1]
        if mark != "[":
            self.quoted.append(content.replace(2 * mark, mark))
        elif content in ("&R", "&r", "&U", "&u"):
            self.flags.add(content.upper())
        elif "=" in content:
            self.annotations.append((hidden.start(), content))
        return ("" if mark == "[" else QUOTED).ljust(len(content) + 2)


def statements(blocks: Iterable[str], first_line: int = 1) -> Iterator[Statement]:
    """Yield the statements that are not blank. A block may end anywhere, and an empty one ends the text."""
    text, position, scanned = "", (first_line, 1), 0
    for block in chain(blocks, [""]):
        text += block
        if block and len(text) < 2 * scanned:
            continue  # Doubling the text between two scans keeps the time for a long statement linear.
        start = 0
        for match in _STATEMENT.finditer(text):
            raw, end = match.groups()
            if len(raw) > _MAX_QUOTES_AND_COMMENTS and sum(map(raw.count, "[]'\"")) > 2 * _MAX_QUOTES_AND_COMMENTS:
                raise FileFormatError(
                    f"one tree has over {_MAX_QUOTES_AND_COMMENTS:,} quotes and comments; export it without them"
                )
            if block and end != ";":
                break
            statement = Statement(raw, end, _after(text[start : match.start(1)], position))
            if statement.text.strip() or statement.unclosed:
                yield statement
            if end != ";":
                return
            position, start = _after(match[0], position), match.end()
        text, scanned = text[start:], len(text) - start


def _after(text: str, start: Position) -> Position:
    """Return the position that follows a text."""
    breaks = text.count("\n")
    return start[0] + breaks, len(text) - text.rfind("\n") if breaks else start[1] + len(text)
