"""Loading sources. Each tree is parsed and rooted as it comes, and then many trees are levelled at once."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fhmodels.errors import InputError, excerpt
from fhmodels.output import one_line
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Changes, Event, Log, TreeInfo
from fhmodels.phylograms.report.floors import floor_of
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.abundances.finding import CountFinder, find_counts, is_count_file
from fhmodels.reading.checks import Checks
from fhmodels.reading.copies import Families
from fhmodels.reading.levelling import level_trees
from fhmodels.reading.records import (
    FileFormatError,
    NoTreesError,
    ParsedTree,
    TreeFormatError,
    UnsupportedFormatError,
    too_large,
)
from fhmodels.reading.rooting import drop_dangling, root_tree, without_padding
from fhmodels.reading.sources import Source

_NODES_AT_ONCE = 1 << 14


@dataclass
class _File:
    """What is known of one source so far."""

    source: Source
    num_records: int = 0
    is_posterior: bool = False
    infos: list[TreeInfo] = field(default_factory=list)
    tip_sets: set[int] = field(default_factory=set)  # hashes of its trees' tip names, until two differ


class Loader:
    """Call `read` for each source, and then `finish`.

    Attributes:
        tables: the nodes of the trees that were kept, in several parts.
        infos: what reading did to each of those trees.
        log: the inputs that were skipped, and the messages about whole files.
    """

    def __init__(self, options: ReadOptions, counts: CountFinder, *, has_one_source: bool, as_groups: bool) -> None:
        self.tables: list[NodeTable] = []
        self.infos: list[TreeInfo] = []
        self.log: Log = []
        self._options, self._has_one_source, self._as_groups = options, has_one_source, as_groups
        self._files: list[_File] = []
        # Each tree that is still to be levelled, with the call of `_accept` that then completes it.
        self._waiting: list[tuple[ParsedTree, Callable[[int, int, Changes], bool]]] = []
        self._waiting_nodes = 0
        self._counts, self._checks = counts, Checks(options)
        self._families: dict[str, Families] = defaultdict(Families)  # by group

    def read(self, source: Source, on_tree: Callable[[], object]) -> None:
        if source.path and source.searched_folder and is_count_file(source.path, self._options):
            return
        if source.is_by_product:
            self.log.append(Event("passed_over" if source.searched_folder else "by_product", source.label))
            if source.searched_folder:
                return
        file = _File(source)
        self._files.append(file)
        try:
            self._read_trees(file, on_tree)
        except FileFormatError as error:
            if not (isinstance(error, NoTreesError) and source.may_be_passed_over):
                self._reject(source.name + f", after tree {file.num_records}" * bool(file.num_records), error)
            elif isinstance(error, UnsupportedFormatError):
                self.log.append(Event("unsupported", source.label, str(error)))
            else:
                self.log.append(Event("passed_over", source.label))
        except OSError as error:
            self._reject(source.name, f"cannot read this file ({error.strerror}); check the path and its permissions")

    def finish(self) -> None:
        self._level_waiting()
        for file in self._files:
            if file.num_records == 1 and file.infos and not file.infos[0].name:
                file.infos[0].id = file.source.label
            if len(file.infos) > 1 and len(file.tip_sets) == 1:
                self.log.append(Event("posterior" if file.is_posterior else "same_leaves", file.source.label))
        self.log += self._counts.messages()
        self._checks.check_counts(self.infos)

    def _read_trees(self, file: _File, on_tree: Callable[[], object]) -> None:
        source = file.source
        options = replace(self._options, outgroup=None) if "outgroup" in source.ignored_options else self._options
        for number, record in enumerate(source.records(self._options), 1):
            file.num_records, where = number, source.place_of(record, number)
            if record.parse is None:
                self.log.append(Event("no_tree", where, "no tree"))
                continue
            info = source.info_of(record, number, is_only_source=self._has_one_source)
            try:
                parsed = record.parse()
                if not math.isfinite(2 * sum(parsed.lengths) * (options.sequence_length or 1)):
                    raise TreeFormatError("the branch lengths add up to infinity; rescale the tree")
                find_counts(parsed, options)
                rooted = root_tree(parsed, options)
                if unpadded := without_padding(rooted, options):
                    rooted = unpadded
                    self.log.append(Event("padded", where))
                self._counts.apply(rooted, info, use_user_table="abundance_table" not in source.ignored_options)
                drop_dangling(rooted, options)
            except TreeFormatError as error:
                self._reject(where, error)
            else:
                record.held_a_tree = len(parsed.parents) > 1
                info.root = rooted.root
                self._waiting.append((rooted, partial(self._accept, file, where, info, parsed)))
                self._waiting_nodes += len(parsed.parents)
                # A tree that may be too large does not wait, so that errors come in the order of the file.
                if self._waiting_nodes > _NODES_AT_ONCE or len(parsed.parents) > options.max_leaves:
                    self._level_waiting()
                on_tree()
            file.is_posterior = record.is_mcmc_state
            if options.first_tree:
                if file.is_posterior:
                    self.log.append(Event("starting_state", f"{excerpt(info.name)} of {source.label}"))
                break

    def _level_waiting(self) -> None:
        waiting, self._waiting, self._waiting_nodes = self._waiting, [], 0
        if waiting:
            nodes, changes = level_trees([tree for tree, _ in waiting], self._options)
            results = zip(waiting, nodes.num_leaves.tolist(), nodes.fingerprints.tolist(), changes, strict=True)
            is_kept = [accept(leaves, fingerprint, change) for (_, accept), leaves, fingerprint, change in results]
            self.tables.append(nodes.take(np.flatnonzero(is_kept)))

    def _accept(
        self,
        file: _File,
        where: str,
        info: TreeInfo,
        parsed: ParsedTree,
        leaves: int,
        fingerprint: int,
        changes: Changes,
    ) -> bool:
        """Keep a levelled tree if its size is allowed. `where` names it in messages."""
        if leaves > self._options.max_leaves:
            self._reject(where, too_large(self._options))
            return False
        if leaves < self._options.min_leaves:
            self.log.append(Event("too_small", where, f"fewer than {self._options.min_leaves} leaves"))
            return False
        info.leaves, info.changes = leaves, changes
        info.floor = floor_of(parsed.lengths, self._options.tolerance, self._options.sequence_length)
        # Several groups may hold one family, each from another pipeline.
        families = self._families[info.argument if self._as_groups else ""]
        has_rivals = info.file and not self._has_one_source
        self._checks.check(info, parsed, families.earlier_file(info, parsed, fingerprint) if has_rivals else None)
        self.infos.append(info)
        file.infos.append(info)
        if len(file.tip_sets) < 2:
            tips = parsed.tip_labels
            # Synthetic trees all call their leaves t1, t2, ..., so each of them counts as a different set.
            file.tip_sets.add(hash(tips) if tips.isdisjoint(("t1", "")) else len(file.infos))
        return True

    def _reject(self, where: str, cause: object) -> None:
        """Stop with an error, or under `skip_invalid` log it."""
        if not self._options.skip_invalid:
            raise InputError(one_line(f"{where}: {cause}")) from None
        self.log.append(Event("invalid", where, str(cause)))
