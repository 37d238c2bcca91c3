"""Turning the arguments of `read` into sources: files, streams, and lists of other libraries' trees."""

import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

from fhmodels.errors import InputError, excerpt
from fhmodels.phylograms.labels.series import id_of
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event, TreeInfo
from fhmodels.reading.by_products import COMPRESSED_SUFFIX, by_products
from fhmodels.reading.formats import detection, frames, newick, objects
from fhmodels.reading.records import Record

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
    """One file, stream, or list of another library's trees."""

    name: str  # as messages give it
    path: Path | None = None
    stream: IO[bytes] | None = None  # Without a path, a stream or trees, the source is standard input.
    searched_folder: str = ""  # the folder in which it was found, unless it was given by name
    label: str = ""  # as ids give it
    trees: list[Any] | None = None  # of another library, in place of a stream
    key: str = ""  # its key in a mapping, which is then the id
    argument: str = ""  # the argument of `read` that led to it, if that is text
    ignored_options: set[str] = field(default_factory=set)  # reading options that fit only other groups

    @cached_property
    def file(self) -> str:
        """The absolute path with forward slashes, or nothing."""
        return os.path.abspath(self.path).replace(os.sep, "/") if self.path else ""

    def records(self, options: ReadOptions) -> Iterator[Record]:
        """Yield the trees of this source, in whatever format, each still to be parsed."""
        if self.trees is not None:
            yield from (objects.record_of(tree, options) for tree in self.trees)
        else:
            with self.open() as stream:
                yield from detection.read(stream, options)

    def info_of(self, record: Record, number: int, *, is_only_source: bool = False) -> TreeInfo:
        """Return a tree's id and origin. The id starts with the file's label, unless the tree's name is enough."""
        name = self.key or record.name
        tree_id = name if name and (is_only_source or self.key or self.trees) else f"{self.label}:{name or number}"
        return TreeInfo(tree_id, file=self.file, name=name, argument=self.argument, labels=record.labels)

    def place_of(self, record: Record, number: int) -> str:
        """Return the words with which messages name a tree."""
        if not (record.name or record.place):
            return f"{self.name}, tree {number}"
        details = ", ".join(filter(None, [excerpt(record.name) if record.name and not self.key else "", record.place]))
        return f"{self.name}, tree {number}" + (f" ({details})" if details else "")

    def open(self) -> AbstractContextManager[IO[bytes]]:
        return self.path.open("rb") if self.path else nullcontext(self.stream or sys.stdin.buffer)

    @property
    def may_be_passed_over(self) -> bool:
        """Whether the file is skipped without an error if it turns out to hold no trees."""
        suffix = Path(COMPRESSED_SUFFIX.sub("", self.name.lower())).suffix
        return bool(self.searched_folder) and suffix not in _TREE_SUFFIXES


def find_sources(arguments: Iterable[Any]) -> list[Source]:
    """Return a source for each file, text or list of trees in these arguments. Folders are searched."""
    sources = []
    for argument in arguments:
        for source in _expand(argument):
            source.argument = argument if isinstance(argument, str) else ""
            sources.append(source)
    # Ids keep the part of each path that tells the files apart.
    paths = [source.path.absolute().parts if source.path else () for source in sources]
    folders = [parts[:-1] for parts in paths if parts]
    common = sum(1 for _ in takewhile(lambda parts: len(set(parts)) == 1, zip(*folders, strict=False)))
    for source, parts in zip(sources, paths, strict=True):
        label = "/".join(parts[common:]) if parts else source.name.strip("<>")
        source.label = source.key or os.fsencode(label).decode(errors="replace")
        source.name = min(source.name, label, key=len) if source.path else source.name
    return sources


def without_copies(sources: list[Source], options: ReadOptions, *, as_groups: bool) -> tuple[list[Source], list[Event]]:
    """Return the sources to read, and an event for each by-product and each file that was given again.

    A by-product that is given by name is read if it is all that was given, or if it is a group of its own.
    """
    unwanted = by_products(source.path for source in sources if source.path)
    has_results = any(source.path not in unwanted for source in sources) and not as_groups
    kept, left_out, seen = [], [], set()
    for source in sources:
        path = source.path and (os.path.realpath(source.path), as_groups and source.argument)
        if source.path in unwanted and source.searched_folder:
            left_out.append(Event("passed_over", source.label))
        elif not options.keep_copies and (path in seen or (source.path in unwanted and has_results)):
            left_out.append(Event("repeated" if path in seen else "by_product", source.label))
        else:
            kept.append(source)
            seen.add(path or ())
    return kept, left_out


def _expand(argument: Any) -> Iterator[Source]:
    if isinstance(argument, str) and argument == "-":
        yield Source("<stdin>")
    elif isinstance(argument, str) and _is_tree_text(argument):
        yield Source("<text>", stream=io.BytesIO(argument.encode(errors="replace")))
    elif isinstance(argument, str | os.PathLike):
        path = Path(os.path.expanduser(argument))
        if not os.fspath(argument) or not os.path.exists(path):
            raise InputError(f"{os.fspath(argument)}: no such file or folder; check the path")
        yield from _search(path) if path.is_dir() else [Source(str(path), path)]
    elif isinstance(argument, io.IOBase):
        content = argument.read()
        data = content.encode(errors="replace") if isinstance(content, str) else content
        yield Source("<stream>", stream=io.BytesIO(data))
    elif objects.is_tree(argument):
        yield Source("<tree>", trees=[argument])
    elif isinstance(argument, Mapping):
        yield from _keyed(argument.items())
    elif objects.is_a(argument, "pandas", "Series"):
        yield from _keyed(frames.entries(argument))
    elif objects.is_a(argument, "pandas", "DataFrame"):
        contents = frames.contents(argument)
        yield from (
            _keyed(contents) if isinstance(contents, list) else [Source("<DataFrame>", stream=io.BytesIO(contents))]
        )
    elif (
        isinstance(argument, list | tuple | Iterator | ValuesView)
        or objects.is_a(argument, "dendropy", "TreeList", "DataYielder")
        or objects.is_a(argument, "Bio.Phylo", "Phyloxml")
    ):
        # A generator may give open files, which it closes as it goes on.
        sources = [source for item in argument for source in _expand(item)]
        if sources and all(source.name == "<tree>" and source.trees for source in sources):
            sources = [Source("<trees>", trees=[tree for source in sources for tree in source.trees or ()])]
        yield from sources
    elif objects.is_a(argument, "fhmodels", "Phylograms", "RankedTrees", "TiedTrees"):
        kind = type(argument).__name__
        raise InputError(f"{kind} need no reading; use them as they are, or join several with fh.{kind}.cat")
    else:
        kind = f"{type(argument).__module__.partition('.')[0]}.{type(argument).__name__}".removeprefix("builtins.")
        raise InputError(
            f"cannot read trees from a {kind}; give a path, Newick text, a tree of DendroPy, ete3, ete4 or "
            "Biopython, a list or mapping of trees, or a pandas Series or DataFrame"
        )


def _keyed(entries: Iterable[tuple[Any, Any]]) -> Iterator[Source]:
    """Yield the sources of a mapping's values, which take their ids from its keys."""
    for key, value in entries:
        if not (key := id_of(key)):
            raise InputError("one tree's id is empty; give each tree an id")
        name = f"the entry {excerpt(key, 100)}"
        is_missing = value is None or (isinstance(value, str | float) and newick.is_blank(str(value).strip("-")))
        try:
            sources = [] if is_missing else list(_expand(value))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        for source in sources or [Source(name, trees=[None])]:
            source.key, source.name = key, source.name if source.path else name
            yield source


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
    return [Source(str(path), path, searched_folder=str(folder)) for path in paths]
