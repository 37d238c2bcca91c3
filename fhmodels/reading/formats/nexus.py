"""NEXUS, as BEAST, MrBayes, PAUP*, Mesquite and ape write it."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import count

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats import newick
from fhmodels.reading.formats.statements import QUOTED, Statement, statements
from fhmodels.reading.records import FileFormatError, NoTreesError, ParsedTree, Record, TreeFormatError
from fhmodels.reading.text import Text

_COMMAND = re.compile(r"\s*+(?:#nexus\s*+)?+(\w+)", re.IGNORECASE)
_TAXON_COUNT = re.compile(r"ntax\s*=\s*(\d{1,9})", re.IGNORECASE)
_TREE = re.compile(r"\(.*:\s*\d", re.DOTALL)

_Lookup = Callable[[str], str | None]  # gives the taxon that a token stands for
_Taxa = tuple[_Lookup, ...]  # by name and by number, or empty if the file lists no taxa


def read(text: Text, options: ReadOptions) -> Iterator[Record]:
    taxa: _Taxa | None = ()  # None if the file has a list of taxa that could not be made out
    titled: dict[str, _Taxa] = {}
    title, num_taxa = "", 0
    translation, block, found = _lookup([]), "", False
    for statement in statements(text.blocks(), text.first_line):
        text.count_item()
        match = _COMMAND.match(statement.text)
        command, start = (match[1].lower(), match.end()) if match else ("", 0)
        if command in ("tree", "utree") and (block in ("", "trees") or "(" in statement.text):
            found = True
            equals = statement.text.find("=")
            name = " ".join(_words(statement, start, max(start, equals))).lstrip("* ")
            if command == "utree":
                statement.flags.add("&U")
            yield Record(partial(_parse, statement, equals, translation, taxa, options), name)
        elif statement.unclosed:
            raise FileFormatError(statement.describe_unclosed())
        elif command in ("begin", "end", "endblock") and "(" not in statement.text:
            block, title, translation = statement.text[start:].strip().lower(), "", _lookup([])
        elif command == "title":
            title = _folded(" ".join(_words(statement, start)))
        elif command == "link":
            linked = (_folded(word.rpartition("=")[2]) for word in _words(statement, start))
            taxa = next((titled[name] for name in linked if name and name in titled), taxa)
        elif command == "dimensions" and (dimension := _TAXON_COUNT.search(statement.text)):
            num_taxa = int(dimension[1])
        elif command == "taxlabels":
            taxa = titled[title] = _taxa(_words(statement, start))
        elif command == "matrix" and taxa == ():
            names = _row_names(statement, start)
            taxa = _taxa(names) if len(names) == num_taxa else None
        elif command == "translate":
            translation = _translation(statement, start)
        elif _TREE.search(statement.text[:4096]) and (block in ("", "trees") or command == "begin"):
            raise FileFormatError(
                f"the tree at {statement.place(0)} is outside a Tree command; write `tree NAME = (...);`"
            )
    if not found:
        raise NoTreesError("this NEXUS file holds no trees; give the one with a Trees block")


def _lookup(pairs: Iterable[tuple[str, str]]) -> _Lookup:
    """In NEXUS, tokens ignore letter case, and an underscore is a blank."""
    exact = dict(pairs)
    folded = {_folded(token): name for token, name in exact.items()}
    return lambda token: exact.get(token) or folded.get(_folded(token))


def _taxa(names: list[str]) -> _Taxa:
    return _lookup(zip(names, names, strict=True)), _lookup(zip(map(str, count(1)), names, strict=False))


def _folded(token: str) -> str:
    return token.casefold().replace("_", " ")


def _words(statement: Statement, start: int, stop: int | None = None) -> list[str]:
    quoted = iter(statement.quoted)
    words = statement.text[start:stop].replace(",", " ").replace(QUOTED, f" {QUOTED} ").split()
    return [next(quoted) if word == QUOTED else word for word in words]


def _row_names(statement: Statement, start: int) -> list[str]:
    """Return the taxa of a matrix: the first word of each line that has more, once even if the rows are interleaved."""
    names, quotes = [], 0
    for line in statement.text[start:].split("\n"):
        if len(words := line.split(maxsplit=1)) == 2:
            names.append(statement.quoted[quotes] if words[0] == QUOTED else words[0])
        quotes += line.count(QUOTED)
    return list(dict.fromkeys(names))


def _translation(statement: Statement, start: int) -> _Lookup:
    words = _words(statement, start)
    keys, commas = words[::2], statement.text.count(",")
    if len(words) % 2 or "(" in statement.text or commas < len(keys) - 1 or len(set(keys)) < len(keys):
        raise FileFormatError(
            f"the Translate list at {statement.place(0)} is malformed or has a key twice; "
            "write pairs like `1 name,` with different keys, and with quotes around names that hold spaces"
        )
    return _lookup(zip(keys, words[1::2], strict=True))


def _parse(
    statement: Statement, equals: int, translation: _Lookup, taxa: _Taxa | None, options: ReadOptions
) -> ParsedTree:
    if equals < 0:
        raise TreeFormatError(f"the Tree command at {statement.place(0)} has no '='; write `tree NAME = (...);`")
    tree = newick.parse(statement, options, start=equals + 1)
    inner = set(tree.parents)
    tips = [label for node, label in enumerate(tree.labels) if node not in inner]
    names = _taxon_names(tips, translation, taxa)
    taken = set(names.values())
    for node, label in enumerate(tree.labels):
        if node not in inner:
            tree.labels[node] = names[label]
        # An inner label that is also a tip's key is a support value.
        elif label and (ancestor := translation(label)) and ancestor not in taken:
            tree.labels[node] = ancestor
    # simble simulates from the germline, which is the root and the only cell of generation 0.
    if statement.annotations and ",generation=0," in statement.annotations[-1][1]:
        tree.known_rooted, tree.germline = True, tree.labels[0]
    return tree


def _taxon_names(tokens: list[str], translation: _Lookup, taxa: _Taxa | None) -> dict[str, str]:
    """Return the name for each token, which is a key of Translate, or else a taxon's name, or else its number."""
    first, second = taxa or (translation, translation)
    # Names may be numbers too. The tree's numbers are those names, unless one of them names nothing.
    if any(token.isdigit() and not (translation(token) or first(token)) for token in tokens):
        if taxa is None:
            raise TreeFormatError("its tips are numbers that may stand for taxa; add a Translate list with their names")
        first, second = second, first
    names = {token: translation(token) or first(token) or second(token) or token for token in tokens}
    for token, name in names.items():
        if name != token and names.get(name) == name:
            raise TreeFormatError(
                f"both {excerpt(token)} and {excerpt(name)} stand for one taxon; give each taxon one key in Translate"
            )
    return names
