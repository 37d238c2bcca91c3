"""Which trees a name in a user's table stands for. It may be an id, a tree's name in its file, a file or a folder."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from fhmodels.output import text_cell
from fhmodels.phylograms.report.facts import TreeInfo

_SUFFIXES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (r"\.(?:gz|bz2|xz)$", r"\.[a-z]\w*$", r"\.raxml$", r"\.(?:fasta|fas|fa|phy|phylip|aln)$")
]

Match = list[int]  # the trees of one id, file or folder


# The ways to name a tree, in order of preference.
Kind = IntEnum("Kind", "ID ESCAPED_ID NAME FILE FILE_WITHOUT_SUFFIX END_OF_ID FILE_AND_NAME FOLDER START_OF_NAME")


class Key(NamedTuple):
    text: str
    kind: Kind
    scope: str = ""  # the file, folder or start of a name whose trees it names together, or nothing for one tree


def tree_keys(tree_id: str, name: str, file: str) -> list[Key]:
    """Return all keys by which a table may name a tree, in order of preference. A text may come more than once.

    `name` is what the file calls the tree, and `file` the absolute path with forward slashes; either may be empty.

    >>> [key.text for key in tree_keys("x.nwk:7", "7", "/m1/x.nwk")]
    ['x.nwk:7', '7', '/m1/x.nwk', 'm1/x.nwk', 'x.nwk', '/m1/x', 'm1/x', 'x', 'x/7', '/m1', 'm1']
    """
    return sorted([*_single_tree_keys(tree_id, name, file), *_file_keys(file)], key=lambda key: key.kind)


def spellings(cell: str, table_folder: Path) -> Iterator[str]:
    """Yield the texts of keys that a cell may mean, the most literal first."""
    if name := plain(cell):
        yield name
        if name.startswith("'"):  # A spreadsheet's mark for text.
            yield name[1:]
        if name.endswith(".0"):  # pandas writes whole numbers so if any is missing.
            yield name[:-2]
        if "/" in (path := name.replace("\\", "/")):
            yield Path(path).as_posix()
            for folder in (os.getcwd(), table_folder):
                yield Path(os.path.abspath(os.path.join(folder, os.path.expanduser(path)))).as_posix()


class TreeNames:
    """Looks names up among the keys of some trees. More than one match makes a name ambiguous."""

    def __init__(self, trees: Sequence[TreeInfo], table_folder: Path) -> None:
        self.ids, self._table_folder = [tree.id for tree in trees], table_folder
        self.find = lru_cache(maxsize=1 << 14)(self._find)
        self._meanings: dict[str, tuple[Kind, dict[str | int, Match]]] = {}
        files = defaultdict(list)
        for index, tree in enumerate(trees):
            files[tree.file].append(index)
            for key in _single_tree_keys(tree.id, tree.name, tree.file):
                self._add(key, [index])
        for file, match in files.items():
            for key in _file_keys(file):
                self._add(key, match)
        if len(files) > 1:
            # A folder that holds every file tells none apart, and its name may be any word.
            self._meanings = {
                text: (kind, matches)
                for text, (kind, matches) in self._meanings.items()
                if kind is not Kind.FOLDER or min(map(len, matches.values())) < len(trees)
            }

    def _find(self, cell: str) -> list[Match]:
        meanings = (self._meanings[text][1] for text in spellings(cell, self._table_folder) if text in self._meanings)
        # A folder within one of the same name may hold just the same trees.
        return list({(match[0], len(match)): match for match in next(meanings, {}).values()}.values())

    def _add(self, key: Key, trees: Match) -> None:
        known = self._meanings.get(key.text)
        if known is None or key.kind < known[0]:
            known = self._meanings[key.text] = key.kind, {}
        if key.kind == known[0]:
            known[1].setdefault(key.scope or trees[0], []).extend(trees)


def file_name(path: str) -> str:
    """Return the last part of a path from any system."""
    return re.split(r"[/\\]", path.rstrip("/\\"))[-1]


def plain(name: str) -> str:
    # Under an ASCII locale, a file's name comes undecoded. macOS spells accents with two characters.
    with suppress(UnicodeError):
        name = name.encode(errors="surrogateescape").decode()
    return unicodedata.normalize("NFC", name.strip())


def _single_tree_keys(tree_id: str, name: str, file: str) -> Iterator[Key]:
    yield Key(plain(tree_id), Kind.ID)
    if (escaped := text_cell(tree_id)) != tree_id:
        yield Key(plain(escaped), Kind.ESCAPED_ID)
    yield from (Key(tail, Kind.END_OF_ID) for tail in _tails(plain(tree_id))[1:])
    if name := plain(name):
        yield Key(name, Kind.NAME)
        yield from (Key(f"{stem}/{name}", Kind.FILE_AND_NAME) for stem in _stems(plain(file).rpartition("/")[2]))
        yield from (Key(head, Kind.START_OF_NAME, f"{file}:{head}") for head in _heads(name))


@lru_cache(maxsize=1)
def _file_keys(file: str) -> tuple[Key, ...]:
    tails = _tails(file := plain(file))
    return (
        *(Key(tail, Kind.FILE, file) for tail in tails),
        *(Key(stem, Kind.FILE_WITHOUT_SUFFIX, file) for tail in tails for stem in _stems(tail)),
        *(key for folder in _heads(file) for key in _folder_keys(folder)),
    )


@lru_cache(maxsize=64)
def _folder_keys(folder: str) -> tuple[Key, ...]:
    return tuple(Key(tail, Kind.FOLDER, folder) for tail in _tails(folder))


def _tails(path: str) -> list[str]:
    """Return `a/b/c`, `b/c` and `c` for `a/b/c`."""
    return [tail for tail in (path, *(path[slash.end() :] for slash in re.finditer("/", path))) if tail]


def _heads(path: str) -> list[str]:
    """Return `a/b` and `a` for `a/b/c`."""
    return [path[: slash.start()] for slash in re.finditer("/", path) if slash.start()][::-1]


@lru_cache(maxsize=64)
def _stems(path: str) -> tuple[str, ...]:
    stems = []
    for suffix in _SUFFIXES:
        path, found = suffix.subn("", path)
        if found and path:
            stems.append(path)
    return tuple(stems)
