"""NEXUS, as BEAST, MrBayes, PAUP*, Mesquite and ape write it."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from fhmodels.errors import excerpt
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats import newick
from fhmodels.reading.formats.statements import QUOTED, Statement, statements
from fhmodels.reading.records import FileFormatError, NoTreesError, ParsedTree, Record, TreeFormatError
from fhmodels.reading.text import Text

_COMMAND = re.compile(r"\s*(?:#nexus\s*)?(\w*)", re.IGNORECASE)
_TAXON_COUNT = re.compile(r"ntax\s*=\s*(\d{1,9})", re.IGNORECASE)
_TREE = re.compile(r"\(.*:\s*\d", re.DOTALL)

_Lookup = Callable[[str], str | None]  # gives the taxon that a token stands for
_Taxa = tuple[_Lookup, ...]  # by name and by number, or empty if the file lists no taxa


def read(text: Text, options: ReadOptions) -> Iterator[Record]:
    taxa: _Taxa | None = ()  # None if the file has a list of taxa that could not be made out
    titled: dict[str, _Taxa] = {}
    translation = _lookup([])
    block = title = ""
    count = 0
    found = False
    for statement in statements(text.blocks(), text.first_line):
        text.count_item()
        match = _COMMAND.match(statement.text)
        assert match is not None  # Every part of the pattern is optional.
        command, start = match[1].lower(), match.end()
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
            count = int(dimension[1])
        elif command == "taxlabels":
            taxa = titled[title] = _taxa(_words(statement, start))
        elif command == "matrix" and taxa == ():
            names = _row_names(statement, start)
            taxa = _taxa(names) if len(names) == count else None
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
    return _lookup((name, name) for name in names), _lookup((str(number), name) for number, name in enumerate(names, 1))


def _folded(token: str) -> str:
    return token.casefold().replace("_", " ")


def _words(statement: Statement, start: int, stop: int | None = None) -> list[str]:
    quoted = iter(statement.quoted)
    words = statement.text[start:stop].replace(",", " ").replace(QUOTED, f" {QUOTED} ").split()
    return [next(quoted) if word == QUOTED else word for word in words]


def _row_names(statement: Statement, start: int) -> list[str]:
    """Return the taxa of a Data block, which may be interleaved: the first word of each line that has more words."""
    names, quotes = [], 0
    for line in statement.text[start:].split("\n"):
        if len(words := line.split(maxsplit=1)) == 2:
            names.append(statement.quoted[quotes] if words[0] == QUOTED else words[0])
        quotes += line.count(QUOTED)
    return list(dict.fromkeys(names))


def _translation(statement: Statement, start: int) -> _Lookup:
    words = _words(statement, start)
    if len(words) % 2 or "(" in statement.text or statement.text.count(",") < len(words) // 2 - 1:
        raise FileFormatError(
            f"the Translate list at {statement.place(0)} is malformed; "
            "write pairs like `1 name,` with quotes around names that hold spaces"
        )
    if len(set(words[::2])) < len(words) // 2:
        raise FileFormatError(
            f"the Translate list at {statement.place(0)} has a key twice; give each taxon a different key"
        )
    return _lookup(zip(words[::2], words[1::2], strict=True))


def _parse(
    statement: Statement, equals: int, translation: _Lookup, taxa: _Taxa | None, options: ReadOptions
) -> ParsedTree:
    if equals < 0:
        raise TreeFormatError(f"the Tree command at {statement.place(0)} has no '='; write `tree NAME = (...);`")
    tree = newick.parse(statement, options, start=equals + 1)
    inner = set(tree.parents) - {-1}
    leaves = [node for node in range(len(tree.parents)) if node not in inner]
    names = _taxon_names([tree.labels[leaf] for leaf in leaves], translation, taxa or ())
    for leaf, name in zip(leaves, names, strict=True):
        tree.labels[leaf] = name
    # An inner label that is also a leaf's key is a support value.
    taken = set(names)
    for node in inner:
        if tree.labels[node] and (ancestor := translation(tree.labels[node])) and ancestor not in taken:
            tree.labels[node] = ancestor
    tree.marked_unrooted |= taxa is None and any(map(str.isdigit, names))
    # simble simulates from the germline, which is the root and the only cell of generation 0.
    if statement.annotations and ",generation=0," in statement.annotations[-1][1]:
        tree.known_rooted, tree.germline = True, tree.labels[0]
    return tree


def _taxon_names(tokens: list[str], translation: _Lookup, taxa: _Taxa) -> list[str]:
    """A token is a key of Translate, or else a taxon's name, or else its number. Names may be numbers too."""
    for ways in ((translation, *taxa), (translation, *reversed(taxa))):
        names, clash = list(tokens), None
        meanings: dict[str, tuple[_Lookup, str]] = {}
        for place, token in enumerate(tokens):
            for way in ways:
                if name := way(token):
                    names[place] = name
                    # Taxa may share a name, but one taxon reached in two ways was misunderstood.
                    if meanings.setdefault(name, (way, token))[0] is not way:
                        clash = f"both {excerpt(meanings[name][1])} and {excerpt(token)} stand for {excerpt(name)}"
                    break
        if not clash:
            return names
    raise TreeFormatError(f"{clash}; give each taxon one key in Translate")
