"""NEXUS, as BEAST, MrBayes and ape write it."""

import re
from collections.abc import Iterator
from functools import partial

from fhmodels.phylograms.formats import newick
from fhmodels.phylograms.formats.statements import QUOTED, Statement, statements
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import FileFault, NoTreeFile, Record, TreeFault, WrittenTree
from fhmodels.phylograms.text import Text

_COMMAND = re.compile(r"\s*(?:#nexus\s*)?(\w*)", re.IGNORECASE)


def read(text: Text, options: ReadOptions) -> Iterator[Record]:
    taxa: dict[str, str] = {}
    translation: dict[str, str] = {}
    found = False
    for statement in statements(text.blocks(), text.first_line):
        text.count_item()
        match = _COMMAND.match(statement.text)
        assert match is not None  # Every part of the pattern is optional.
        command, start = match[1].lower(), match.end()
        if command in ("tree", "utree"):
            found = True
            equals = statement.text.find("=")
            name = " ".join(_words(statement, start, max(start, equals))).lstrip("* ")
            yield Record(partial(_parse, statement, equals, translation, taxa, options), name)
        elif statement.unclosed:
            place = statement.place(len(statement.text))
            raise FileFault(f"a {statement.unclosed} is never closed, from {place}; close it, or export the file again")
        elif command == "begin" and "(" not in statement.text:
            translation = {}
        elif command == "taxlabels":
            taxa = {str(number): name for number, name in enumerate(_words(statement, start), 1)}
        elif command == "translate":
            words = _words(statement, start)
            if len(words) % 2 or "(" in statement.text or statement.text.count(",") < len(words) // 2 - 1:
                raise FileFault(
                    f"the Translate list at {statement.place(0)} is malformed; "
                    "write pairs like `1 name,` with quotes around names that hold spaces"
                )
            translation = dict(zip(words[::2], words[1::2], strict=True))
        elif re.search(r"\(.*:\s*\d", statement.text[:4096], re.DOTALL):
            raise FileFault(f"the tree at {statement.place(0)} is in no Tree command; write `tree NAME = (...);`")
    if not found:
        raise NoTreeFile("this NEXUS file holds no trees; give the one with a Trees block")


def _words(statement: Statement, start: int, stop: int | None = None) -> list[str]:
    quoted = iter(statement.quoted)
    words = statement.text[start:stop].replace(",", " ").replace(QUOTED, f" {QUOTED} ").split()
    return [next(quoted) if word == QUOTED else word for word in words]


def _parse(
    statement: Statement, equals: int, translation: dict[str, str], taxa: dict[str, str], options: ReadOptions
) -> WrittenTree:
    if equals < 0:
        raise TreeFault(f"the Tree command at {statement.place(0)} has no '='; write `tree NAME = (...);`")
    tree = newick.parse(statement, options, start=equals + 1)
    leaves = set(range(len(tree.parents))).difference(tree.parents)
    # Without Translate, numbers count through the Taxa block, unless they are names there.
    if not translation and {tree.labels[leaf] for leaf in leaves}.isdisjoint(taxa.values()):
        translation = taxa
    for leaf in leaves:
        tree.labels[leaf] = translation.get(tree.labels[leaf], tree.labels[leaf])
    return tree
