"""JSON and YAML, parsed as they arrive so that the bulk of a document need not be kept.

Each object in a list at the top, or in a list that is a field of the top object, goes through `trim`, which returns
what to keep of it, if anything. Numbers stay text, since only ids are needed.
"""

import json
import re
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import yaml

from fhmodels.reading.records import FileFormatError
from fhmodels.reading.text import extended, position_after

Trim = Callable[[str | None, dict[Any, Any]], dict[Any, Any] | None]  # given the list's name and one object

_MAX_NESTING = 100
_BLANKS = re.compile(r"\s*")
_LIST_OF_OBJECTS = re.compile(r"\[\s*\{")
_LOOKAHEAD = 1024
_YAML_NULLS = {"", "~", "null", "Null", "NULL"}


class Malformed(FileFormatError):
    """The document breaks the rules of JSON or YAML, or has no text where a tree belongs."""


class JsonDocuments:
    """Iterates over the JSON documents of a file, which holds either one document or one on each line."""

    def __init__(self, blocks: Iterator[str], first_line: int, trim: Trim) -> None:
        self._blocks, self._trim = blocks, trim
        self._decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str).raw_decode
        self._buffer, self._at, self._is_last = "", 0, False
        self._line, self._column = first_line, 1  # where the buffer starts

    def __iter__(self) -> Iterator[Any]:
        while self._peek():
            yield self._object() if self._peek() == "{" else self._list_or_value(None)

    def _object(self) -> dict[str, Any]:
        fields = {}
        for _ in self._members("}"):
            self._expect('"', "a name in double quotes")
            name = self._value()
            self._expect(":", "':'")
            self._at += 1
            fields[name] = self._list_or_value(name)
        return fields

    def _list_or_value(self, name: str | None) -> Any:
        self._peek()
        if not _LIST_OF_OBJECTS.match(self._buffer, self._at):
            return self._value()
        items = (self._value() for _ in self._members("]"))
        return [kept for item in items if isinstance(item, dict) and (kept := self._trim(name, item)) is not None]

    def _members(self, end: str) -> Iterator[None]:
        """Stops before each member of the object or list that starts here."""
        self._at += 1
        if self._peek() != end:
            yield
            while self._expect("," + end, f"',' or '{end}'") == ",":
                self._at += 1
                yield
        self._at += 1

    def _value(self) -> Any:
        self._peek()
        while True:
            try:
                value, self._at = self._decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                may_be_cut = error.pos > len(self._buffer) - _LOOKAHEAD or error.msg.startswith("Unterminated")
                if self._is_last or not may_be_cut:
                    raise self._malformed(error.pos, error.msg) from None
                # Growing fast keeps the repeated attempts at one long value cheap.
                self._fill(8 * (len(self._buffer) - self._at))
            except RecursionError:
                raise Malformed("the JSON is nested too deeply; export it with trees as Newick text") from None
            else:
                return value

    def _expect(self, characters: str, what: str) -> str:
        character = self._peek()
        if not character or character not in characters:
            raise self._malformed(self._at, f"Expecting {what}")
        return character

    def _peek(self) -> str:
        """The next character that is not blank."""
        while True:
            self._at = _BLANKS.match(self._buffer, self._at).end()  # type: ignore[union-attr]
            if self._is_last or len(self._buffer) - self._at >= _LOOKAHEAD:
                return self._buffer[self._at : self._at + 1]
            self._fill(_LOOKAHEAD)

    def _fill(self, size: int) -> None:
        self._line, self._column = position_after(self._buffer[: self._at], self._line, self._column)
        self._buffer, self._at = extended(self._buffer[self._at :], self._blocks, size), 0
        self._is_last = len(self._buffer) < size

    def _malformed(self, offset: int, cause: str) -> Malformed:
        line, column = position_after(self._buffer[:offset], self._line, self._column)
        return Malformed(f"the JSON is malformed at line {line}, column {column} ({cause}); export it again")


def yaml_documents(blocks: Iterator[str], first_line: int, trim: Trim) -> Iterator[Any]:
    stream = SimpleNamespace(read=lambda size: next(blocks, ""))
    try:
        yield from _build_values(yaml.parse(stream, getattr(yaml, "CBaseLoader", yaml.BaseLoader)), trim)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + first_line}, column {mark.column + 1}" if mark else ""
        raise Malformed(f"the YAML is malformed{place}; export it again") from None


def _build_values(events: Iterator[Any], trim: Trim) -> Iterator[Any]:
    """Build text, None, lists and dictionaries. PyYAML's builders would hold a whole document, and recurse."""
    anchors: dict[str | None, Any] = {}
    stack: list[tuple[Any, list[Any]]] = []  # each open collection's event, and its items or its keys and values
    for event in events:
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = anchors[event.anchor] = None if not event.style and event.value in _YAML_NULLS else event.value
        elif isinstance(event, yaml.CollectionStartEvent):
            stack.append((event, []))
            if len(stack) > _MAX_NESTING:
                raise Malformed("the YAML is nested too deeply; export it with trees as Newick text")
            continue
        elif isinstance(event, yaml.CollectionEndEvent):
            start, value = stack.pop()
            if isinstance(start, yaml.MappingStartEvent):
                value = _mapping(value)
            anchors[start.anchor] = value
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise Malformed(f"the YAML uses the anchor {event.anchor!r} before it is defined; export it again")
            value = anchors[event.anchor]
        else:
            continue
        if not stack:
            yield value
        elif len(stack) > 2 or not isinstance(value, dict) or isinstance(stack[-1][0], yaml.MappingStartEvent):
            stack[-1][1].append(value)
        elif (kept := trim(next((key for key in stack[0][1][-1:] if isinstance(key, str)), None), value)) is not None:
            stack[-1][1].append(kept)


def _mapping(items: list[Any]) -> dict[str, Any]:
    fields = {key: value for key, value in zip(items[::2], items[1::2], strict=True) if isinstance(key, str)}
    merged = fields.pop("<<", None)
    return merged | fields if isinstance(merged, dict) else fields
