"""Which trees a name in a user's table stands for: an id, a tree's own name, or a file."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from fhmodels.output import text_cell
from fhmodels.phylograms.report import TreeAccount

_SUFFIXES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (r"\.(?:gz|bz2|xz)$", r"\.[a-z]\w*$", r"\.raxml$", r"\.(?:fasta|fas|fa|phy|phylip|aln)$")
]

Match = list[int]  # the trees of one id or one file


class TreeNames:
    """Looks a name up as an id, a tree's name within its file, a file, an id's end or a folder, in that order."""

    def __init__(self, trees: Sequence[TreeAccount], table_folder: Path) -> None:
        self._folders = (os.getcwd(), table_folder)
        self._kinds = [defaultdict[str, list[Match]](list) for _ in range(7)]
        ids, escaped, names, paths, stems, endings, folders = self._kinds
        files = defaultdict(list)
        for index, tree in enumerate(trees):
            ids[_plain(tree.id)].append([index])
            escaped[_plain(text_cell(tree.id))].append([index])
            names[_plain(tree.name)].append([index])
            for tail in _tails(_plain(tree.id))[1:]:
                endings[tail].append([index])
            if tree.file:
                files[_plain(tree.file)].append(index)
        for file, match in files.items():
            for tail in _tails(file):
                paths[tail].append(match)
                for stem in _stems(tail):
                    stems[stem].append(match)
            for tail in _tails(file.rpartition("/")[0]):
                folders[tail].append(match)
        # Only a folder with a single file, as gctree leaves them, names that file.
        for folder in [folder for folder, matches in folders.items() if len(matches) > 1]:
            del folders[folder]

    def find(self, name: str) -> list[Match]:
        """What the name could mean. More than one match makes it ambiguous."""
        return next((kind[form] for form in self._forms(name) for kind in self._kinds if form in kind), [])

    def _forms(self, name: str) -> Iterator[str]:
        if name := _plain(name):
            yield name
            if name.startswith("'"):  # A spreadsheet's mark for text.
                yield name[1:]
            if "/" in (path := name.replace("\\", "/")):
                yield Path(path).as_posix()
                for folder in self._folders:
                    yield Path(os.path.abspath(os.path.join(folder, os.path.expanduser(path)))).as_posix()


def file_name(path: str) -> str:
    """The last part of a path from any system."""
    return re.split(r"[/\\]", path)[-1]


def _plain(name: str) -> str:
    # macOS spells accents in file names with two characters.
    return unicodedata.normalize("NFC", name.strip())


def _tails(path: str) -> list[str]:
    return [path, *(path[slash.end() :] for slash in re.finditer("/", path))]


def _stems(path: str) -> Iterator[str]:
    for suffix in _SUFFIXES:
        path, found = suffix.subn("", path)
        if found:
            yield path
