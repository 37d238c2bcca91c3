"""Turning the arguments of `read` into named streams of bytes."""

import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

from fhmodels.errors import InputError
from fhmodels.reading.by_products import COMPRESSED_SUFFIX, by_products

_TREE_SUFFIXES = {
    ".nwk",
    ".nk",
    ".nw",
    ".newick",
    ".tre",
    ".tree",
    ".trees",
    ".treefile",
    ".besttree",
    ".nhx",
}


@dataclass
class Source:
    name: str  # as messages give it
    path: Path | None = None
    content: bytes | None = None
    was_found_in_folder: bool = False
    is_by_product: bool = False
    label: str = ""  # as ids give it

    def open(self) -> AbstractContextManager[IO[bytes]]:
        if self.content is not None:
            return io.BytesIO(self.content)
        return self.path.open("rb") if self.path else nullcontext(sys.stdin.buffer)

    @property
    def may_be_passed_over(self) -> bool:
        """Whether it is no fault if the file turns out not to hold trees."""
        suffix = Path(COMPRESSED_SUFFIX.sub("", self.name.lower())).suffix
        return self.was_found_in_folder and suffix not in _TREE_SUFFIXES


def find_sources(arguments: Iterable[Any]) -> list[Source]:
    sources = [source for argument in arguments for source in _expand(argument)]
    # Ids keep the part of each path that tells the files apart.
    folders = [source.path.absolute().parent.parts for source in sources if source.path]
    common = sum(1 for _ in takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False)))
    spare = by_products(source.path for source in sources if source.path)
    for source in sources:
        source.is_by_product = source.path in spare
        label = "/".join(source.path.absolute().parts[common:]) if source.path else source.name.strip("<>")
        source.label = os.fsencode(label).decode(errors="replace")
    return sources


def _expand(argument: Any) -> Iterator[Source]:
    if isinstance(argument, str) and argument == "-":
        yield Source("<stdin>")
    elif isinstance(argument, str) and _is_tree_text(argument):
        yield Source("<text>", content=argument.encode(errors="replace"))
    elif isinstance(argument, str | os.PathLike):
        path = Path(os.path.expanduser(argument))
        if not os.fspath(argument) or not os.path.exists(path):
            raise InputError(f"{os.fspath(argument)}: no such file or folder; check the path")
        yield from _search(path) if path.is_dir() else [Source(str(path), path)]
    elif isinstance(argument, io.IOBase):
        content = argument.read()
        yield Source("<stream>", content=content.encode(errors="replace") if isinstance(content, str) else content)
    elif isinstance(argument, list | tuple | Iterator):
        for item in argument:
            yield from _expand(item)
    else:
        raise InputError(f"cannot read trees from a {type(argument).__name__}; give a path or Newick text")


def _is_tree_text(text: str) -> bool:
    looks_like_it = text.lstrip("\ufeff \t").startswith(("(", "[&")) or text.rstrip().endswith(";") or "\n" in text
    return looks_like_it and not os.path.exists(text)


def _search(folder: Path) -> list[Source]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot list this folder ({error.strerror}); check its permissions")

    paths = []
    visited = set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        is_new = os.path.realpath(parent) not in visited
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if is_new and not name.startswith((".", "__MACOSX")))
        paths += [Path(parent, name) for name in files if is_new and not name.startswith(".")]
    # A broken link is kept so that it is reported; a pipe would block.
    paths = [path for path in sorted(paths) if path.is_file() or not path.exists()]
    if not paths:
        raise InputError(f"{folder}: this folder holds no trees, as it has no files; check the path")
    return [Source(str(path), path, was_found_in_folder=True) for path in paths]
