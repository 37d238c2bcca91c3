"""Finding each tree's counts, wherever they are, and turning them into abundances."""

import os
import re
from contextlib import suppress
from pathlib import Path

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.messages import Message
from fhmodels.phylograms.report.summary import Counting
from fhmodels.reading.abundances.columns import load_columns
from fhmodels.reading.abundances.counts import count_column, count_fields, parsed_count
from fhmodels.reading.abundances.table import CountTable, TreeName
from fhmodels.reading.records import TreeFormatError, WrittenTree
from fhmodels.reading.rooting import Rooting

IN_NAMES = "the nodes' names"
_BESIDE = re.compile(r"(.*?)[._-]?abundances?\.csv(?:\.(?:gz|bz2|xz))?", re.IGNORECASE)
# As AntibodyForests and UShER write them.
_IN_A_NAME = re.compile(r"@([-+]?\d[\d.]*)$|_condensed_(\d+)_leaves$")


class CountFinder:
    """A table that the user gave comes first, then the tree itself, and then gctree's file beside it."""

    def __init__(self, options: ReadOptions, key: str | None = None, *, needs_key: bool = False) -> None:
        self._options, path = options, options.abundance_table
        self._given = None if path is None else CountTable(load_columns(path, options, key, needs_key=needs_key))
        self._beside: dict[str, CountTable | None] = {}  # by path
        self._folders: dict[str, dict[str, str]] = {}  # the files of counts in each, by the start of their names
        self._uncounted_tips: list[str] = []

    def is_for_counts(self, path: Path) -> bool:
        """Whether a file in a folder of trees is read here."""
        if table := self._options.abundance_table:
            return os.path.realpath(path) == os.path.realpath(os.path.expanduser(table))
        return self._options.abundances and bool(_BESIDE.fullmatch(path.name))

    def apply(self, rooting: Rooting, name: TreeName, *, use_given: bool) -> Counting | None:
        """Give the rooted tree its abundances, if they are wanted. Otherwise only say whether they would matter."""
        tree, has_germline = rooting.tree, rooting.germline is not None
        given = self._given if use_given else None
        table = given or (None if tree.counts else self._table_beside(name.file))
        if not table and not tree.counts:
            return None
        inner = set(tree.parents)
        tips = [node for node in range(has_germline, len(tree.parents) - rooting.dangling) if node not in inner]
        labels = [rooting.germline or tree.labels[0], *tree.labels[1:]]
        try:
            texts = table.counts_of(name, labels, tips, whole=table is self._given) if table else tree.counts
            counts = _parsed(texts, labels, has_germline)
        except TreeFormatError:
            if self._options.abundances:
                raise
            return None
        germline_cells, counts[0] = (counts[0] or 0, None) if has_germline else (0, counts[0])
        source = tree.count_source if not table else table.description if given else "gctree's abundances.csv"
        nodes, cells = len(counts) - counts.count(None), tuple(filter(None, counts))
        found = Counting(source, nodes, germline_cells, self._options.abundances, cells)
        if not nodes and not given:
            return None
        if not self._options.abundances:
            return found if self._would_matter(counts, inner) else None
        tree.abundances = [count or 0 for count in counts]
        for tip in tips:
            if not counts[tip]:
                tree.abundances[tip] = self._without_a_count(labels[tip], counts[tip], table)
        self._refuse_too_many(sum(tree.abundances))
        return found

    def messages(self) -> list[Message]:
        if not self._options.abundances:
            return []
        found = [message for table in (self._given, *self._beside.values()) if table for message in table.messages()]
        if len(found) > 3:
            found.sort(key=lambda message: message.is_routine)
            found[3:] = [Message(f"{len(found) - 3:,} more like these, on other files of counts", found[3].is_routine)]
        if tips := self._uncounted_tips:
            found.append(
                Message(
                    f"{counted(len(tips), 'tip')} without a count in the file beside the tree taken as one cell each "
                    f"({quoted(tips)}); check that the file belongs to the tree"
                )
            )
        return found

    def _without_a_count(self, label: str, count: int | None, table: CountTable | None) -> int:
        if count == 0:
            raise TreeFormatError(
                f"the tip {excerpt(label)} has the count 0, but a tip was observed; give it at least 1"
            )
        if table and table is self._given:
            raise TreeFormatError(f"the row of the tip {excerpt(label)} in {table.name} has no count; fill it in")
        if table:
            self._uncounted_tips.append(label)
        return 1

    def _would_matter(self, counts: list[int | None], inner: set[int]) -> bool:
        is_lost = not self._options.ancestors
        return any(count > 1 or (is_lost and node in inner) for node, count in enumerate(counts) if count)

    def _refuse_too_many(self, cells: int) -> None:
        if cells > self._options.max_leaves:
            raise TreeFormatError(
                f"the counts add up to {cells:,.12g}, which is more than {self._options.max_leaves:,} leaves; "
                f"counts of reads are not counts of cells, but if these are cells raise {option('max_leaves')}"
            )

    def _table_beside(self, file: str) -> CountTable | None:
        folder, _, name = file.rpartition("/")
        if file and folder not in self._folders:
            self._folders[folder] = _files_of_counts(folder or "/")
        if not (files := self._folders.get(folder)):
            return None
        starts = [name[: cut.start()] for cut in re.finditer(r"[._-]", name)][::-1]
        path = next((files[start] for start in [*starts, ""] if start in files), None)
        if path and path not in self._beside:
            self._beside[path] = None
            with suppress(*() if self._options.abundances else (InputError,)):
                self._beside[path] = CountTable(load_columns(path, self._options))
        return self._beside[path] if path else None


def find_counts(tree: WrittenTree, options: ReadOptions) -> None:
    """Unless a column has given the counts, take them from a field, or else from the names."""
    if tree.fields and (known := [name for name in count_fields(options) if name in tree.fields]):
        # Beside dowser's number of merged sequences, duplicate_count is their sum of reads.
        field = known[0] if known[0] == "collapse_count" else count_column(known, options) or known[0]
        tree.counts, tree.count_source = tree.fields[field], f"the field {excerpt(field)}"
        tree.fields = {}
    names = "\0".join(tree.labels)
    if not tree.counts and ("@" in names or "_condensed_" in names):
        counts = [match[1] or match[2] if (match := _IN_A_NAME.search(label)) else "" for label in tree.labels]
        if any(counts):
            tree.counts, tree.count_source = counts, IN_NAMES


def _parsed(texts: list[str], labels: list[str], has_germline: bool) -> list[int | None]:
    with suppress(ValueError):
        return list(map(parsed_count, texts))
    counts: list[int | None] = []
    for node, (text, label) in enumerate(zip(texts, labels, strict=True)):
        try:
            counts.append(parsed_count(text))
        except ValueError:
            if node or not has_germline:
                owner = excerpt(label) if label else "an unnamed node"
                raise TreeFormatError(
                    f"the count of {owner} is {excerpt(text)}; give a whole number of cells"
                ) from None
            counts.append(None)
    return counts


def _files_of_counts(folder: str) -> dict[str, str]:
    try:
        matches = [match for name in os.listdir(folder) if (match := _BESIDE.fullmatch(name))]
    except OSError:
        return {}
    return {match[1]: path for match in matches if os.path.isfile(path := os.path.join(folder, match[0]))}
