"""Splitting Newick and NEXUS text at its semicolons, with quotes and comments taken out of the way."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice

from fhmodels.reading.records import FileFormatError
from fhmodels.reading.text import extended, position_after

# Stands for a quoted label, so that no later step needs to know about quotes. The text reader lets no NUL in.
QUOTED = "\0"

_MAX_QUOTES_AND_COMMENTS = 500_000
_MAX_BRACKETS_IN_A_COMMENT = 10_000

_QUOTATION = re.compile(r"""'(?:[^']++|'')*+'|"(?:[^"]++|"")*+\"""")
_SPECIAL = re.compile(r"""[;\['"]""")
_BRACKET = re.compile(r"[\[\]]")
_FILLER = re.compile(r"[\s;]*+(?:#(?!nexus)[^\n]*+\n[\s;]*+)*+", re.IGNORECASE)


@dataclass
class Statement:
    """Text in which comments are blanks and quoted labels are QUOTED, so that offsets are unchanged."""

    raw: str = ""
    text: str = ""
    line: int = 1
    column: int = 1
    quoted: list[str] = field(default_factory=list)
    flags: set[str] = field(default_factory=set)  # the comments &R and &U
    annotations: list[tuple[int, str]] = field(default_factory=list)  # offsets and texts of comments with fields
    is_terminated: bool = False
    unclosed: str = ""  # what the end of the text interrupted

    def place(self, offset: int) -> str:
        line, column = position_after(self.raw[:offset], self.line, self.column)
        return f"line {line}, column {column}"

    def describe_unclosed(self, within: str = "") -> str:
        return (
            f"a {self.unclosed} is never closed, from {self.place(len(self.text))}{within}; close it, or export again"
        )


def statements(blocks: Iterable[str], first_line: int = 1) -> Iterator[Statement]:
    remaining = iter(blocks)
    buffer, start, line, column, is_last = "", 0, first_line, 1, False
    while True:
        begin = _FILLER.match(buffer, start).end()  # type: ignore[union-attr]
        is_remark = buffer.startswith("#", begin) and buffer.find("\n", begin) < 0
        statement = Statement() if is_remark else _scan(buffer, begin)
        if not statement.is_terminated and not is_last:
            # Doubling the buffer keeps the rescans of a long statement linear.
            size = 2 * (len(buffer) - start) + 1
            buffer, start = extended(buffer[start:], remaining, size), 0
            is_last = len(buffer) < size
            continue
        statement.line, statement.column = position_after(buffer[start:begin], line, column)
        if statement.text.strip() or statement.unclosed:
            yield statement
        if not statement.is_terminated:
            return
        line, column = position_after(statement.raw + ";", statement.line, statement.column)
        start = begin + len(statement.raw) + 1


def _scan(buffer: str, begin: int) -> Statement:
    statement = Statement()
    pieces = []
    copied = position = begin
    stop = len(buffer)
    seen = 0
    while special := _SPECIAL.search(buffer, position):
        if (seen := seen + 1) > _MAX_QUOTES_AND_COMMENTS:
            raise FileFormatError(
                f"one tree has over {_MAX_QUOTES_AND_COMMENTS:,} quotes and comments; export it without them"
            )
        at, character = special.start(), special[0]
        if character == ";":
            stop, statement.is_terminated = at, True
            break
        if character != "[" and at > begin and buffer[at - 1] not in "(),]= \t\n":
            position = at + 1  # An apostrophe inside a name, as in 5'utr.
            continue
        end = _comment_end(buffer, at) if character == "[" else _quote_end(buffer, at)
        if not end:
            stop, statement.unclosed = at, "comment" if character == "[" else "quote"
            break
        content = buffer[at + 1 : end - 1]
        if character != "[":
            statement.quoted.append(content.replace(2 * character, character))
        elif content in ("&R", "&r", "&U", "&u"):
            statement.flags.add(content.upper())
        elif "=" in content:
            statement.annotations.append((at - begin, content))
        pieces += [buffer[copied:at], ("" if character == "[" else QUOTED).ljust(end - at)]
        copied = position = end
    statement.raw = buffer[begin:stop]
    statement.text = "".join([*pieces, buffer[copied:stop]])
    return statement


def _comment_end(buffer: str, start: int) -> int:
    depth = 0
    for bracket in islice(_BRACKET.finditer(buffer, start), _MAX_BRACKETS_IN_A_COMMENT):
        depth += 1 if bracket[0] == "[" else -1
        if not depth:
            return bracket.end()
    return 0


def _quote_end(buffer: str, start: int) -> int:
    quotation = _QUOTATION.match(buffer, start)
    return quotation.end() if quotation else 0
