"""Taking in files: each tree is parsed and rooted as it comes, and many are levelled at once."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError, excerpt
from fhmodels.output import one_line
from fhmodels.phylograms.metadata import Labels
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.floors import floor_of
from fhmodels.phylograms.report.skipped import SkippedInputs
from fhmodels.phylograms.report.summary import Changes, Counting, TreeAccount
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.abundances.finding import CountFinder, find_counts
from fhmodels.reading.abundances.table import TreeName
from fhmodels.reading.checks import Checks
from fhmodels.reading.formats import detection, objects
from fhmodels.reading.labels.metadata import LabelSource
from fhmodels.reading.levelling import level_trees
from fhmodels.reading.records import (
    FileFormatError,
    NoTreesError,
    Record,
    TreeFormatError,
    UnsupportedFormatError,
    WrittenTree,
    too_large,
)
from fhmodels.reading.rooting import Rooting, root_tree
from fhmodels.reading.sources import Source
from fhmodels.reading.text import Text

_NODES_AT_ONCE = 1 << 14


@dataclass
class _File:
    source: Source
    path: str
    folder: str  # among whose files a family should occur once
    records: int = 0
    is_posterior: bool = False
    accounts: list[TreeAccount] = field(default_factory=list)
    leaves: frozenset[str] | None = None  # of its first tree
    may_hold_alternatives: bool = True  # so far, all its trees have those leaves

    def note_leaves(self, tree: WrittenTree) -> None:
        if self.may_hold_alternatives:
            leaves = tree.tip_labels
            self.leaves = self.leaves or leaves
            # Sampled trees, whose leaves are all called t1, t2, ..., are no alternatives of one another.
            self.may_hold_alternatives = leaves == self.leaves and not {"t1", ""} & leaves

    def where(self, number: int, record: Record) -> str:
        name = "" if self.source.key else record.name
        details = ", ".join(filter(None, [name and excerpt(name), record.place]))
        return f"{self.source.name}, tree {number}" + (f" ({details})" if details else "")


class _Rooted(NamedTuple):
    file: _File
    number: int
    record: Record
    written: WrittenTree
    rooting: Rooting
    counting: Counting | None


class Loader:
    """`read` each source and then `finish`, which completes `tables`, `skipped_inputs` and the lists by tree."""

    def __init__(self, options: ReadOptions, labels: LabelSource, *, has_one_source: bool, as_groups: bool) -> None:
        self.tables: list[NodeTable] = []
        self.accounts: list[TreeAccount] = []
        self.labels: list[Labels] = []
        self.arguments: list[str] = []  # that led to each tree
        self.skipped_inputs = SkippedInputs()
        self._options, self._has_one_source, self._as_groups = options, has_one_source, as_groups
        self._files: deque[_File] = deque()  # those whose trees are not all levelled yet
        self._waiting: list[_Rooted] = []
        self._waiting_nodes = 0
        self._counts = CountFinder(options, labels.key, needs_key=labels.table is None)
        self._checks = Checks(options)

    def read(self, source: Source, on_tree: Callable[[], object]) -> None:
        if source.path and source.searched and self._counts.is_for_counts(source.path):
            return
        if source.is_by_product:
            if source.searched:
                self.skipped_inputs.passed_over.append(source.label)
                return
            self.skipped_inputs.by_products.append(source.label)
        # Groups may be one family by several pipelines.
        path = source.file
        folder = source.searched or ("" if self._as_groups or self._has_one_source else path.rpartition("/")[0])
        file = _File(source, path, folder)
        self._files.append(file)
        try:
            if source.trees is not None:
                self._read_records(file, objects.read(source.trees, self._options), None, on_tree)
            else:
                with source.open() as stream:
                    text = Text(stream)
                    self._read_records(file, detection.records(text, self._options), text, on_tree)
        except NoTreesError as error:
            if not source.may_be_passed_over:
                self._fault(source.name, error)
            elif isinstance(error, UnsupportedFormatError):
                self.skipped_inputs.add_unread(source.label, str(error))
            else:
                self.skipped_inputs.passed_over.append(source.label)
        except FileFormatError as error:
            self._fault(f"{source.name}, after tree {file.records}" if file.records else source.name, error)
        except OSError as error:
            self._fault(source.name, f"cannot read this file ({error.strerror}); check the path and its permissions")
        self._close_files_without_waiting_trees()

    def finish(self) -> None:
        self._level_waiting()
        self._close_files_without_waiting_trees()
        self.skipped_inputs.notes += self._counts.messages()
        self._checks.finish()

    def _read_records(
        self, file: _File, records: Iterator[Record], text: Text | None, on_tree: Callable[[], object]
    ) -> None:
        exempt_from = file.source.exempt_from
        options = replace(self._options, outgroup=None) if "outgroup" in exempt_from else self._options
        for number, record in enumerate(records, 1):
            file.records, record.name = number, file.source.key or record.name
            if record.parse is None:
                self.skipped_inputs.without_tree.append(file.where(number, record))
                continue
            try:
                written = record.parse()
                if not math.isfinite(2 * sum(written.lengths) * (self._options.sequence_length or 1)):
                    raise TreeFormatError("the branch lengths add up to infinity; rescale the tree")
                find_counts(written, options)
                rooting = root_tree(written, options)
                name = TreeName(self._id(file, number, record), record.name, file.path)
                counting = self._counts.apply(rooting, name, use_given="abundance_table" not in exempt_from)
                rooting.drop_dangling(options)
            except TreeFormatError as error:
                self._fault(file.where(number, record), error)
            else:
                nodes = len(written.parents)
                if text and nodes > 1:
                    text.found_tree()
                # Without its parser, a waiting record no longer holds on to its text.
                record.parse = None
                self._waiting.append(_Rooted(file, number, record, written, rooting, counting))
                self._waiting_nodes += nodes
                # A tree that may be too large does not wait, so that faults are met in their order.
                if self._waiting_nodes > _NODES_AT_ONCE or nodes > self._options.max_leaves:
                    self._level_waiting()
                on_tree()
            file.is_posterior = record.is_of_a_chain
            if self._options.first_tree:
                if file.is_posterior:
                    self.skipped_inputs.starting_states.append(f"{excerpt(record.name)} of {file.source.label}")
                break

    def _level_waiting(self) -> None:
        waiting, self._waiting, self._waiting_nodes = self._waiting, [], 0
        if waiting:
            trees = [tree.rooting.tree for tree in waiting]
            has_germline = [tree.rooting.germline is not None for tree in waiting]
            nodes, changes = level_trees(trees, has_germline, self._options)
            is_accepted = list(map(self._accept, waiting, nodes.num_leaves.tolist(), changes))
            self.tables.append(nodes.take(np.flatnonzero(is_accepted)))

    def _accept(self, tree: _Rooted, num_leaves: int, changes: Changes) -> bool:
        file, number, record, written, rooting, counting = tree
        if num_leaves > self._options.max_leaves:
            self._fault(file.where(number, record), too_large(self._options))
            return False
        if num_leaves < self._options.min_leaves:
            self.skipped_inputs.too_small.append(file.where(number, record))
            return False
        account = TreeAccount(
            self._id(file, number, record),
            num_leaves,
            changes,
            germline=rooting.germline,
            was_rerooted=rooting.was_rerooted,
            has_doubtful_root=rooting.is_doubtful,
            file=file.path,
            name=record.name,
            has_suspect_leaf=bool(rooting.suspect),
            floor=floor_of(written.lengths, self._options.tolerance, self._options.sequence_length),
            counting=counting,
        )
        self._checks.check(account, written, rooting, file.folder)
        self.accounts.append(account)
        self.labels.append(record.labels)
        self.arguments.append(file.source.argument)
        for table, _ in record.labels:
            table.source = file.source.name
        file.accounts.append(account)
        file.note_leaves(written)
        return True

    def _id(self, file: _File, number: int, record: Record) -> str:
        source = file.source
        is_enough = self._has_one_source or source.key or source.trees
        return record.name if record.name and is_enough else source.id_of(record.name, number)

    def _close_files_without_waiting_trees(self) -> None:
        while self._files and not (self._waiting and self._waiting[0].file is self._files[0]):
            file = self._files.popleft()
            if file.records == 1 and file.accounts and not file.accounts[0].name:
                file.accounts[0].id = file.source.label
            if len(file.accounts) > 1 and file.may_hold_alternatives:
                (self.skipped_inputs.posteriors if file.is_posterior else self.skipped_inputs.same_leaves).append(
                    file.source.label
                )

    def _fault(self, where: str, cause: object) -> None:
        if not self._options.skip_invalid:
            raise InputError(one_line(f"{where}: {cause}")) from None
        self.skipped_inputs.add_invalid(where, str(cause))
