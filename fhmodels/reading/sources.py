"""Turning the arguments of `read` into sources: files, streams, and lists of other libraries' trees."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError, excerpt, some
from fhmodels.phylograms.labels.naming import id_of, is_missing
from fhmodels.phylograms.metadata import column_name
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event, TreeInfo
from fhmodels.reading.by_products import COMPRESSED_SUFFIX, by_products
from fhmodels.reading.formats import detection, objects
from fhmodels.reading.formats.tables import ID_COLUMNS, OTHER_ID_COLUMNS
from fhmodels.reading.records import Record, is_blank

_TREE_SUFFIXES = {".nwk", ".nk", ".nw", ".newick", ".tre", ".tree", ".trees", ".treefile", ".besttree", ".nhx"}


@dataclass
class Source:
    """One file, stream, or list of another library's trees."""

    name: str  # as messages give it
    path: Path | None = None
    content: Any = "-"  # in place of a path: the bytes of a text, a list of a library's trees, or standard input
    searched_folder: str = ""  # the folder in which it was found, unless it was given by name
    label: str = ""  # as ids give it
    key: str = ""  # its key in a mapping, which is then the id
    argument: str = ""  # the argument of `read` that led to it, if that is text
    ignored_options: set[str] = field(default_factory=set)  # reading options that fit only other groups

    @cached_property
    def file(self) -> str:
        """The absolute path with forward slashes, or nothing."""
        return os.path.abspath(self.path).replace(os.sep, "/") if self.path else ""

    def records(self, options: ReadOptions) -> Iterator[Record]:
        """Yield the trees of this source, in whatever format, each still to be parsed."""
        if isinstance(self.content, list):
            return (objects.record_of(tree, options) for tree in self.content)
        return detection.read(self.path or self.content, options)

    def info_of(self, record: Record, number: int, *, is_only_source: bool = False) -> TreeInfo:
        """Return a tree's id and origin. The id starts with the file's label, unless the tree's name is enough."""
        name = self.key or record.name
        is_enough = is_only_source or self.key or isinstance(self.content, list)
        return TreeInfo(
            name if name and is_enough else f"{self.label}:{name or number}",
            file=self.file,
            name=name,
            argument=self.argument,
            labels=record.labels,
            source=id(self),
            is_mcmc_state=record.is_mcmc_state,
            weight=record.weight,
        )

    def place_of(self, record: Record, number: int) -> str:
        """Return the words with which messages name a tree."""
        details = ", ".join(filter(None, [excerpt(record.name) if record.name and not self.key else "", record.place]))
        return f"{self.name}, tree {number}" + (f" ({details})" if details else "")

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
    common = len(os.path.commonprefix([parts[:-1] for parts in paths if parts]))  # noqa: RUF071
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
        yield Source("<text>", content=argument.encode(errors="replace"))
    elif isinstance(argument, str | os.PathLike):
        path = Path(os.path.expanduser(argument))
        if not os.fspath(argument) or not os.path.exists(path):
            raise InputError(f"{os.fspath(argument)}: no such file or folder; check the path")
        yield from _search(path) if path.is_dir() else [Source(str(path), path)]
    elif isinstance(argument, io.IOBase):
        content = argument.read()
        yield Source("<stream>", content=content.encode(errors="replace") if isinstance(content, str) else content)
    elif objects.is_tree(argument):
        yield Source("<tree>", content=[argument])
    elif isinstance(argument, Mapping) or objects.is_a(argument, "pandas", "Series"):
        yield from _keyed(argument.items())
    elif objects.is_a(argument, "pandas", "DataFrame"):
        yield from _of_frame(argument)
    elif (
        isinstance(argument, list | tuple | Iterator | ValuesView)
        or objects.is_a(argument, "dendropy", "TreeList", "DataYielder")
        or objects.is_a(argument, "Bio.Phylo", "Phyloxml")
    ):
        # A generator may give open files, which it closes as it goes on.
        sources = [source for item in argument for source in _expand(item)]
        are_trees = sources and all(source.name == "<tree>" for source in sources)
        yield from [Source("<trees>", content=[source.content[0] for source in sources])] if are_trees else sources
    elif objects.is_a(argument, "fhmodels", "Phylograms", "RankedTrees", "TiedTrees"):
        raise InputError("these trees need no reading; use them as they are, or join several with fh.Phylograms.cat")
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
        is_cell = isinstance(value, str | float | None) or objects.is_a(value, "pandas", "NAType", "NaTType")
        try:
            sources = [] if is_cell and (is_missing(value) or is_blank(str(value).strip("-"))) else list(_expand(value))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        for source in sources or [Source(name, content=[None])]:
            source.key, source.name = key, source.name if source.path else name
            yield source


def _of_frame(frame: Any) -> Iterable[Source]:
    """Return a `DataFrame` as the text of a table or, if a column holds a library's trees, as those trees."""
    # An index that is more than row numbers gives the ids, unless a column does.
    has_ids = any(column_name(str(name)) in OTHER_ID_COLUMNS for name in [*frame, *frame.index.names])
    if not has_ids and (frame.index.names != [None] or frame.index.dtype.kind not in "iu"):
        frame = frame.assign(id=[*map(id_of, frame.index)])
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    held = [name for name, column in frame.items() if any(map(objects.is_tree, column.dropna().head(1)))]
    if not held:
        return [Source("<DataFrame>", content=frame.to_csv(sep="\t", index=False).encode(errors="replace"))]
    if len(held) > 1:
        raise InputError(f"<DataFrame>: several columns hold trees ({some([*map(str, held)])}); give the one to read")
    others = {column_name(str(name)): name for name in frame if name not in held}
    ids = [name for name in ID_COLUMNS if name in others] or [name for name in OTHER_ID_COLUMNS if name in others]
    return _keyed((frame.set_index([others[name] for name in ids]) if ids else frame)[held[0]].items())


def _is_tree_text(text: str) -> bool:
    looks_like_it = text.lstrip("\ufeff \t").startswith(("(", "[&")) or text.rstrip().endswith(";") or "\n" in text
    return looks_like_it and not os.path.exists(text)


def _search(folder: Path) -> list[Source]:
    if not (paths := list(_files_in(folder, set()))):
        raise InputError(f"{folder}: this folder holds no trees, as it has no files; check the path")
    return [Source(str(path), path, searched_folder=str(folder)) for path in paths]


def _files_in(folder: Path, visited: set[str]) -> Iterator[Path]:
    """Yield the files below a folder in sorted order. Links are followed, but no folder is entered twice."""
    visited.add(os.path.realpath(folder))
    try:
        names = sorted(name for name in os.listdir(folder) if not name.startswith((".", "__MACOSX")))
    except OSError as error:
        raise InputError(f"{folder}: cannot list this folder ({error.strerror}); check its permissions") from None
    for path in map(folder.joinpath, names):
        # A broken link is kept so that it is reported; a pipe would block.
        if os.path.isfile(path) or not os.path.exists(path):
            yield path
        elif os.path.isdir(path) and os.path.realpath(path) not in visited:
            yield from _files_in(path, visited)
