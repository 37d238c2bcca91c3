"""Finding each tree's counts, wherever they are, and turning them into abundances."""

import os
import re
from functools import cache
from pathlib import Path

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import CountsFound, Message, TreeInfo
from fhmodels.reading.abundances.counts import UNREADABLE, count_column, count_fields, field_names, parsed_count
from fhmodels.reading.abundances.table import CountColumns, CountTable
from fhmodels.reading.records import ParsedTree, TreeFormatError

IN_NAMES = "the nodes' names"
_COUNT_FILE = re.compile(r"(.*?)[._-]?abundances?\.csv(?:\.(?:gz|bz2|xz))?", re.IGNORECASE)
# As AntibodyForests and UShER write them.
_COUNT_IN_NAME = re.compile(r"@([-+]?\d[\d.]*)$|_condensed_(\d+)_leaves$")


class CountFinder:
    """Finds each tree's counts: in the user's table, or else in the tree itself, or else in gctree's file beside it."""

    def __init__(self, options: ReadOptions, key: str | None = None, *, needs_key: bool = False) -> None:
        self._options, path = options, options.abundance_table
        self._user_table = None if path is None else CountTable(CountColumns(path, options, key, needs_key=needs_key))
        self._beside: dict[str, CountTable | None] = {}  # by path
        self._count_files, self._uncounted_tips = cache(_count_files), list[str]()

    def apply(self, tree: ParsedTree, info: TreeInfo, *, use_user_table: bool) -> None:
        """Give a rooted tree its abundances if they are wanted. `info` records counts that matter, even unused ones."""
        has_germline = tree.root.germline is not None
        user_table = self._user_table if use_user_table else None
        table = user_table or (None if tree.counts else self._table_beside(info.file))
        if not table and not tree.counts:
            return
        inner = set(tree.parents)
        tips = [node for node in range(has_germline, len(tree.parents) - tree.dangling) if node not in inner]
        labels = [tree.root.germline or tree.labels[0], *tree.labels[1:]]
        try:
            texts = table.counts_of(info, labels, tips, whole=table is self._user_table) if table else tree.counts
            counts = _parsed(texts, labels, has_germline)
        except TreeFormatError:
            if self._options.abundances:
                raise
            return
        germline_cells, counts[0] = (max(counts[0] or 0, 0), None) if has_germline else (0, counts[0])
        source = tree.count_source if not table else table.description if user_table else "gctree's abundances.csv"
        nodes, used = len(counts) - counts.count(None), list(filter(None, counts))
        # Unused counts matter if they would add a leaf: a second one, or an inner node's first.
        lost = set() if self._options.ancestors else inner
        matter = self._options.abundances or any(
            count > 1 or node in lost for node, count in enumerate(counts) if count
        )
        if (nodes or user_table) and matter:
            info.counts_found = CountsFound(source, nodes, germline_cells, (len(used), sum(used), max(used, default=0)))
        if not (info.counts_found and self._options.abundances):
            return
        tree.abundances = [count or 0 for count in counts]
        for tip in (tip for tip in tips if not counts[tip]):
            name, tree.abundances[tip] = excerpt(labels[tip]), 1
            if counts[tip] == 0:
                raise TreeFormatError(
                    f"the tip {name} has the count 0, but every tip is an observed sequence; give it at least 1"
                )
            if user_table:
                raise TreeFormatError(f"the row of the tip {name} in {user_table.name} has no count; fill it in")
            if table:
                self._uncounted_tips.append(labels[tip])
        if (cells := sum(tree.abundances)) > self._options.max_leaves:
            raise TreeFormatError(
                f"the counts add up to {cells:,.12g}, which is more than {self._options.max_leaves:,} leaves; "
                f"give counts of cells, not of reads, or raise {option('max_leaves')}"
            )

    def messages(self) -> list[Message]:
        tables = (self._user_table, *self._beside.values()) if self._options.abundances else ()
        found = sorted(
            (message for table in tables if table for message in table.messages()), key=lambda each: each.is_routine
        )
        if len(found) > 3:
            found[3:] = [Message(f"{len(found) - 3:,} more like these, on other files of counts", found[3].is_routine)]
        if tips := self._uncounted_tips:
            found.append(
                Message(
                    f"{counted(len(tips), 'tip')} without a count in the file beside the tree taken as one cell each "
                    f"({quoted(tips, 2)}); check that the file belongs to the tree"
                )
            )
        return found

    def _table_beside(self, file: str) -> CountTable | None:
        folder, _, name = file.rpartition("/")
        if not file or not (files := self._count_files(folder or "/")):
            return None
        starts = [name[: cut.start()] for cut in re.finditer(r"[._-]", name)]
        path = next((files[start] for start in [*reversed(starts), ""] if start in files), "")
        if path and path not in self._beside:
            self._beside[path] = None
            try:
                self._beside[path] = CountTable(CountColumns(path, self._options, name="/".join(path.split("/")[-2:])))
            except InputError:
                if self._options.abundances:
                    raise
        return self._beside.get(path)


def is_count_file(path: Path, options: ReadOptions) -> bool:
    """Tell whether a file in a folder of trees is read for its counts, and so is not searched for trees."""
    if table := options.abundance_table:
        return os.path.realpath(path) == os.path.realpath(os.path.expanduser(table))
    return options.abundances and bool(_COUNT_FILE.fullmatch(path.name))


def find_counts(tree: ParsedTree, options: ReadOptions) -> None:
    """Unless a column has given the counts, take them from a field, or else from the names."""
    if tree.fields:
        like_counts = field_names(((name, max(values)) for name, values in tree.fields.items()), options)
        tree.fields = {name: values for name, values in tree.fields.items() if name in like_counts}
    if tree.fields and (known := [name for name in count_fields(options) if name in tree.fields]):
        # Beside dowser's number of merged sequences, duplicate_count is their sum of reads.
        field = known[0] if known[0] == "collapse_count" else count_column(known, options) or known[0]
        tree.counts, tree.count_source = tree.fields[field], f"the field {excerpt(field)}"
        # The checks still see another field that disagrees.
        others = (name for name in known if name != "duplicate_count" and tree.fields[name] != tree.counts)
        tree.fields = {name: tree.fields[name] for name in others}
    names = "\0".join(tree.labels)
    if not tree.counts and ("@" in names or "_condensed_" in names):
        counts = [match[1] or match[2] if (match := _COUNT_IN_NAME.search(label)) else "" for label in tree.labels]
        tree.counts, tree.count_source = counts if any(counts) else [], IN_NAMES


def _parsed(texts: list[str], labels: list[str], has_germline: bool) -> list[int | None]:
    """Return each node's count. The germline's may be UNREADABLE, since it is left out anyway."""
    counts = list(map(parsed_count, texts))
    if UNREADABLE in counts[has_germline:]:
        node = counts.index(UNREADABLE, has_germline)
        owner = excerpt(labels[node]) if labels[node] else "an unnamed node"
        raise TreeFormatError(f"the count of {owner} is {excerpt(texts[node])}; give a whole number of cells")
    return counts


def _count_files(folder: str) -> dict[str, str]:
    """Return the paths of gctree's files of counts in a folder, by what their names have before `abundances.csv`."""
    try:
        matches = [match for name in os.listdir(folder) if (match := _COUNT_FILE.fullmatch(name))]
    except OSError:
        return {}
    return {match[1]: path for match in matches if os.path.isfile(path := os.path.join(folder, match[0]))}
