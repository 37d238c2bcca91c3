"""Which trees a name in a user's table or `Series` stands for: an id, a tree's name in its file, a file or a folder."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError, excerpt, quoted, warn
from fhmodels.output import text_cell
from fhmodels.phylograms.report.facts import TreeInfo

_SUFFIXES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (r"\.(?:gz|bz2|xz)$", r"\.[a-z]\w*$", r"\.raxml$", r"\.(?:fasta|fas|fa|phy|phylip|aln)$")
]

Match = list[int]  # the trees of one id, file or folder

# A key is a text that names a tree, with its rank and its scope. Of the trees that share a text, those of the lowest
# rank are meant. The scope is the file, folder or start of a name whose trees it names together, or "" for one tree.
_Key = tuple[int, str, str]
_ID, _ESCAPED_ID, _NAME, _FILE, _FILE_WITHOUT_SUFFIX, _END_OF_ID, _FILE_AND_NAME, _FOLDER, _START_OF_NAME = range(9)


def tree_keys(tree: TreeInfo) -> list[str]:
    """Return all texts by which a table may name a tree, in order of preference. A text may come more than once.

    >>> tree_keys(TreeInfo("x.nwk:7", name="7", file="/m1/x.nwk"))
    ['x.nwk:7', '7', '/m1/x.nwk', 'm1/x.nwk', 'x.nwk', '/m1/x', 'm1/x', 'x', 'x/7', '/m1', 'm1']
    """
    return [text for _, text, _ in sorted([*_own_keys(tree), *_file_keys(tree.file)], key=lambda key: key[0])]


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
        self._meanings: dict[str, tuple[int, dict[str | int, Match]]] = {}
        files = defaultdict(list)
        for index, tree in enumerate(trees):
            files[tree.file].append(index)
            self._add(_own_keys(tree), [index])
        for file, match in files.items():
            self._add(_file_keys(file), match)
        # A folder that holds all of several files tells none apart, and its name may be any word.
        for text, (rank, matches) in list(self._meanings.items()):
            if rank == _FOLDER and len(files) > 1 and min(map(len, matches.values())) == len(trees):
                del self._meanings[text]

    def _find(self, cell: str) -> list[Match]:
        meanings = (self._meanings[text][1] for text in spellings(cell, self._table_folder) if text in self._meanings)
        # A folder within one of the same name may hold just the same trees.
        return list({(match[0], len(match)): match for match in next(meanings, {}).values()}.values())

    def _add(self, keys: Iterable[_Key], trees: Match) -> None:
        for rank, text, scope in keys:
            if text not in self._meanings or rank < self._meanings[text][0]:
                self._meanings[text] = rank, {}
            if rank == self._meanings[text][0]:
                self._meanings[text][1].setdefault(scope or trees[0], []).extend(trees)


def plain(name: str) -> str:
    # Under an ASCII locale, a file's name comes undecoded. macOS spells accents with two characters.
    with suppress(UnicodeError):
        name = name.encode(errors="surrogateescape").decode()
    return unicodedata.normalize("NFC", name.strip())


def _own_keys(tree: TreeInfo) -> Iterator[_Key]:
    yield from ((_END_OF_ID if place else _ID, tail, "") for place, tail in enumerate(_tails(plain(tree.id))))
    if (escaped := text_cell(tree.id)) != tree.id:
        yield _ESCAPED_ID, plain(escaped), ""
    if name := plain(tree.name):
        yield _NAME, name, ""
        yield from ((_FILE_AND_NAME, f"{stem}/{name}", "") for stem in _stems(plain(tree.file).rpartition("/")[2]))
        yield from ((_START_OF_NAME, head, f"{tree.file}:{head}") for head in _heads(name))


@lru_cache(maxsize=1)
def _file_keys(file: str) -> list[_Key]:
    return [
        *((_FILE, tail, file) for tail in _tails(plain(file))),
        *((_FILE_WITHOUT_SUFFIX, stem, file) for tail in _tails(plain(file)) for stem in _stems(tail)),
        *((_FOLDER, tail, folder) for folder in _heads(plain(file)) for tail in _tails(folder)),
    ]


@lru_cache(maxsize=64)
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


def id_of(key: Any) -> str:
    """Return a key as an id. The parts of a tuple, as in an index of several levels, are joined by slashes."""
    if isinstance(key, tuple):
        return "/".join(map(str, key))
    return "" if is_missing(key) else str(key)


def is_missing(value: Any) -> bool:
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT"))


def text_of(value: object) -> str:
    """Return a cell as a spreadsheet shows it, so that the day 15.0 is `15`."""
    if is_missing(value):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip().removesuffix(" 00:00:00")


def aligned(argument: str, values: Any, trees: Sequence[TreeInfo]) -> list[str]:
    """Return the values of a mapping or a `Series` as text, in the order of the trees."""
    is_mapping, names, chosen = isinstance(values, Mapping), TreeNames(trees, Path()), dict[int, str]()
    has_numbers = not is_mapping and values.index.dtype.kind in "iu"
    # The numbers of a data frame's rows, even after sorting, do not name numbered trees.
    if not (has_numbers and values.index.name is None and sorted(values.index) == list(range(len(values)))):
        for name, value in values.items():
            matches, text = names.find(id_of(name)), text_of(value)
            if len(matches) > 1 or any(chosen.setdefault(tree, text) != text for match in matches for tree in match):
                raise InputError(
                    f"{argument} is ambiguous at {excerpt(id_of(name), 80)}; give one value for each tree's id"
                )
    if len(chosen) == len(trees):
        return [chosen[tree] for tree in range(len(trees))]
    if is_mapping or (chosen and not (has_numbers and len(values) == len(trees))):  # Numbers may name trees by chance.
        missing = quoted(tree.id for place, tree in enumerate(trees) if place not in chosen)
        raise InputError(f"{argument} has no value for {missing}; give one for each tree's id")
    warn(
        f"the index of {argument} does not name the trees, so its values were matched by position; give your table to "
        f"fh.read as metadata=, or index it by the trees' ids ({quoted(tree.id for tree in trees)}), or give a list"
    )
    return [*map(text_of, values)]
