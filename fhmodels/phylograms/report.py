"""The account of what reading did."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from fhmodels.errors import counted, excerpt, option, some, worded
from fhmodels.output import one_line
from fhmodels.phylograms.floors import Floor, floor_warnings
from fhmodels.phylograms.omissions import Omissions
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.table import NodeTable, hanging_leaves

_STEP_COUNTS = ("ancestors", "spliced", "collapsed", "merged", "polytomies", "tied")
_MAX_NAMED = 3
# Western words seldom have three letters beyond ASCII in a row, but other code pages read as Windows-1252 do.
_GARBLED = re.compile(rf"[^\0-\x7f][{bytes(range(128, 256)).decode('cp1252', 'replace')}]{{2}}")


@dataclass(slots=True)
class Changes:
    """What the steps did to one tree."""

    branches: int = 0  # once one-child nodes are spliced out
    ancestors: int = 0
    spliced: int = 0
    lost_ancestors: int = 0  # inner nodes without a leaf that look observed
    other_named: int = 0  # and those that only their names would allow to be
    collapsed: int = 0
    merged: int = 0
    polytomies: int = 0
    tied: int = 0
    has_identical_leaves: bool = False
    has_uneven_leaves: bool = False
    looks_counted: bool = False  # before its lengths were multiplied


class Counting(NamedTuple):
    """The counts that were found for one tree."""

    source: str  # in words
    nodes: int  # that have one
    germline_cells: int = 0  # left out with the germline
    is_used: bool = True


@dataclass(slots=True)
class TreeAccount:
    id: str
    leaves: int
    changes: Changes = field(default_factory=Changes)
    germline: str | None = None
    was_rerooted: bool = False
    has_doubtful_root: bool = False
    file: str = ""  # the absolute path, with forward slashes
    name: str = ""  # what the file calls the tree
    has_guessed_germline: bool = False
    suspect_leaf: str | None = None  # named like a germline, but kept
    dividing_column: str = ""
    floor: Floor | None = None
    counting: Counting | None = None  # None if no node has a count


class ReadReport:
    """`print` it for a few readable lines. `counts`, `rows`, `skipped` and `warnings` give the details."""

    def __init__(self, trees: list[TreeAccount], omissions: Omissions, options: ReadOptions) -> None:
        self.accounts, self._omissions, self._options = trees, omissions, options

    @property
    def counts(self) -> dict[str, int]:
        """Totals over all trees."""
        return {
            "trees": len(self.accounts),
            "leaves": sum(tree.leaves for tree in self.accounts),
            "skipped": len(self.skipped),
            "rerooted": sum(tree.was_rerooted for tree in self.accounts),
            **{name: self._total(name) for name in ("branches", *_STEP_COUNTS)},
        }

    @property
    def has_counts(self) -> bool:
        """Whether any tree's abundances were read from counts."""
        return any(tree.counting and tree.counting.is_used for tree in self.accounts)

    @property
    def rows(self) -> list[dict[str, object]]:
        """One dictionary a tree."""
        return [
            {
                "id": tree.id,
                "leaves": tree.leaves,
                "germline": tree.germline or "",
                "rerooted": int(tree.was_rerooted),
            }
            | {name: getattr(tree.changes, name) for name in _STEP_COUNTS}
            for tree in self.accounts
        ]

    @property
    def skipped(self) -> list[str]:
        """Every tree that was left out, with the reason."""
        omissions = self._omissions
        return [
            *omissions.invalid,
            *(f"{where}: fewer than {self._options.min_leaves} leaves" for where in omissions.too_small),
            *(f"{where}: no tree" for where in omissions.without_tree),
        ]

    @property
    def warnings(self) -> list[str]:
        lines = self._omissions.warnings(self._options.min_leaves) + self._root_warnings() + self._step_warnings()
        lines += self._count_warnings()
        lines += garbled_warnings(tree.name for tree in self.accounts)
        return [one_line(line) for line in lines]

    def summary(self) -> str:
        """The short form: one line."""
        counts = self.counts
        return (
            f"Read {self._sizes()}: {counts['skipped']:,} skipped, {counts['rerooted']:,} rerooted, "
            f"{counted(counts['polytomies'], 'polytomy', 'polytomies')}, {counted(counts['tied'], 'tied node')}."
        ) + (f" Counts: {self._counts_step()}." if self._options.abundances else "")

    def steps(self) -> dict[str, str]:
        """The long form: a sentence for each step."""
        counts, options = self.counts, self._options
        germlines = Counter(tree.germline for tree in self.accounts if tree.germline is not None)
        roots = [
            f"{excerpt(name) if name else 'the root'} in {counted(count, 'tree')}"
            for name, count in germlines.most_common(_MAX_NAMED)
        ]
        if len(germlines) > _MAX_NAMED:
            roots.append(f"{counted(len(germlines) - _MAX_NAMED, 'other name')}")
        if as_written := len(self.accounts) - germlines.total():
            roots.append(f"none in {counted(as_written, 'tree')}, rooted as written")
        steps = {
            "Trees": f"{self._sizes()}; {counts['skipped']:,} skipped",
            "Germline": f"{', '.join(roots)}; {counts['rerooted']:,} rerooted",
            "Counts": self._counts_step(),
            "Ancestors": f"{counted(counts['ancestors'], 'observed ancestor')} gained a leaf",
            "Spliced": f"{counted(counts['spliced'], 'one-child node')} removed",
            "Lengths": f"multiplied by {options.sequence_length} and rounded to whole mutations",
            "Collapsed": f"{counts['collapsed']:,} of {counts['branches']:,} branches "
            + ("had no mutation" if options.sequence_length else f"were at most {options.tolerance:g} long"),
            "Merged": f"{counted(counts['merged'], 'identical leaf', 'identical leaves')} removed",
            "Ties": f"{counted(counts['polytomies'], 'polytomy', 'polytomies')} and "
            f"{counted(counts['tied'], 'tied node')}, which ranked models resolve at random in each draw",
        }
        unused = {
            "Counts": not options.abundances,
            "Ancestors": not (options.ancestors or self.has_counts),
            "Lengths": not options.sequence_length,
            "Merged": not options.merge_identical,
        }
        return {name: text for name, text in steps.items() if not unused.get(name)}

    def __str__(self) -> str:
        lines = [*self.steps().items(), *(("Note", warning) for warning in self.warnings)]
        return "\n".join(f"{name + ':':<11}{text}" for name, text in lines)

    __repr__ = __str__

    def _total(self, name: str) -> int:
        return sum(getattr(tree.changes, name) for tree in self.accounts)

    def _sizes(self) -> str:
        sizes = [tree.leaves for tree in self.accounts] or [0]
        spread = f"{min(sizes):,} to {max(sizes):,} leaves (median {median(sizes):g})"
        if min(sizes) == max(sizes):
            spread = counted(sizes[0], "leaf", "leaves")
        return f"{counted(len(self.accounts), 'tree')} of {spread}"

    def _counts_step(self) -> str:
        found = [tree.counting for tree in self.accounts if tree.counting]
        if not found:
            return "none were found, so each tip is one leaf"
        return (
            f"{counted(sum(own.nodes for own in found), 'node')} of {counted(len(found), 'tree')}, from "
            f"{_sources(found)}; {counted(sum(own.germline_cells for own in found), 'cell')} left out with the germline"
        )

    def _count_warnings(self) -> list[str]:
        found = [tree.counting for tree in self.accounts if tree.counting]
        if not self._options.abundances:
            remedy = worded("give abundances=True, or in a command add --abundances,", "add --abundances")
            return [
                f"{counted(len(found), 'tree has', 'trees have')} counts of cells in {_sources(found)}, which were not "
                f"used; {remedy} to keep every cell"
            ][: bool(found)]
        # Where no tree has counts, identical leaves may say the same, as they do in a model's samples.
        without = [tree for tree in self.accounts if not tree.counting]
        is_noted = self._options.abundance_table is not None  # Only an exempt group may lack rows.
        if not without or is_noted or (not found and self._total("has_identical_leaves")):
            return []
        return [
            f"no counts were found for {counted(len(without), 'tree')} ({some([tree.id for tree in without])}), "
            f"so each tip is one cell; if the counts are in a table, give it with {option('abundance_table')}"
        ]

    def _root_warnings(self) -> list[str]:
        trees, lines = self.accounts, []
        if guessed := [tree.germline for tree in trees if tree.has_guessed_germline]:
            lines.append(
                f"{_names(guessed)} taken for the germline in {counted(len(guessed), 'tree')}; "
                f"confirm that with {option('outgroup')}, or use {option('rooted', True)} if it is a sampled sequence"
            )
        if suspects := [tree for tree in trees if tree.suspect_leaf]:
            lines.append(
                f"{_names([tree.suspect_leaf for tree in suspects])} kept as a sampled leaf in "
                f"{counted(len(suspects), 'tree')} without a germline ({some([tree.id for tree in suspects])}); "
                f"if that is the germline, name it with {option('outgroup')}, "
                f"and otherwise use {option('rooted', True)}"
            )
        any_germline = any(tree.germline is not None for tree in trees)
        as_written = [tree for tree in trees if tree.germline is None and not tree.suspect_leaf]
        if ids := [tree.id for tree in as_written if any_germline or tree.has_doubtful_root]:
            cause = "others have a germline" if any_germline else "the file hints at another root"
            lines.append(
                f"{counted(len(ids), 'tree')} rooted as written although {cause} ({some(ids)}); "
                f"check {option('outgroup')}"
            )
        if divided := [tree for tree in trees if tree.dividing_column]:
            lines.append(
                f"the column {_names([tree.dividing_column for tree in divided])} differs only between the root's "
                f"subtrees in {counted(len(divided), 'tree')} ({some([tree.id for tree in divided])}); "
                "if those are separate clones, call the column family"
            )
        return lines

    def _step_warnings(self) -> list[str]:
        options = self._options
        lines = []
        collapsed, branches = self._total("collapsed"), self._total("branches")
        if 2 * collapsed > branches and not (options.merge_identical and self._total("merged")):
            state, remedy = f"are at the length floor (at most {options.tolerance:g})", f"lower {option('tolerance')}"
            if options.sequence_length:
                state, remedy = "round to no mutation", f"check {option('sequence_length')}"
            lines.append(
                f"{collapsed / branches:.0%} of branches {state}, "
                "so the trees are mostly polytomies and identical sequences; "
                f"to count each sequence once use {option('merge_identical', True)}, "
                f"and if the lengths are on a small scale {remedy}"
            )
        floors = (tree.floor for tree in self.accounts if tree.floor)
        lines += floor_warnings(floors, branches, options.tolerance, is_rounded=bool(options.sequence_length))
        if ids := [tree.id for tree in self.accounts if tree.changes.looks_counted]:
            lines.append(
                f"the lengths of {counted(len(ids), 'tree')} ({some(ids)}) look like counts of mutations already, "
                f"but were multiplied by {options.sequence_length:,}; "
                f"give {option('sequence_length')} only for substitutions per site"
            )
        if options.ancestors and not self._total("ancestors"):
            lines.append(
                f"{option('ancestors')} {excerpt(options.ancestors)} matches no inner label as a whole; "
                "try a form like 'seq.*'"
            )
        elif lost := self._total("lost_ancestors"):
            counts = f"counts in {option('abundance_table')}" if options.abundances else option("abundances", True)
            lines.append(
                f"{counted(lost + self._total('other_named'), 'named inner node')} got no leaf; if such nodes are "
                f"observed sequences, keep them with {counts}, "
                f"or with a pattern such as {option('ancestors', 'seq.*')}"
            )
        if uneven := [tree.id for tree in self.accounts if tree.changes.has_uneven_leaves]:
            lines.append(
                f"{counted(len(uneven), 'tree')} with leaves at different depths ({some(uneven)}); "
                f"{option('isochronous', True)} ignores those depths, so leave it out unless these are time trees"
            )
        return lines


def accounts_of(nodes: NodeTable, ids: list[str]) -> list[TreeAccount]:
    """For trees that no step of reading has changed."""
    forest = nodes.forest
    branches = np.add.reduceat(1 + hanging_leaves(nodes.abundances, forest.degrees), nodes.first_nodes) - 1
    columns = (values.tolist() for values in (nodes.num_leaves, branches, nodes.polytomies, nodes.tied))
    return [
        TreeAccount(name, leaves, Changes(branches=count, polytomies=polytomies, tied=tied))
        for name, leaves, count, polytomies, tied in zip(ids, *columns, strict=True)
    ]


def garbled_warnings(names: Iterable[str]) -> list[str]:
    garbled = [excerpt(name) for name in dict.fromkeys(names) if _GARBLED.search(name)]
    message = f"some names look garbled ({some(garbled)}), as if in a code page other than Windows-1252; save as UTF-8"
    return [message] if garbled else []


def _sources(found: list[Counting]) -> str:
    return some(list(dict.fromkeys(own.source for own in found)))


def _names(names: Iterable[str | None]) -> str:
    return some([excerpt(name, 60) for name in dict.fromkeys(names) if name])
