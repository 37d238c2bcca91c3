"""Loading sources. Each tree is parsed and rooted as it comes, and then many trees are levelled at once."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError, excerpt
from fhmodels.output import one_line
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event, Log, TreeInfo
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.abundances.finding import CountFinder, find_counts, is_count_file
from fhmodels.reading.checks import check_counts, tree_warnings
from fhmodels.reading.labels.tips import in_final_order, tag_nodes
from fhmodels.reading.records import (
    FileFormatError,
    NoTreesError,
    ParsedTree,
    TreeFormatError,
    UnsupportedFormatError,
    too_large,
)
from fhmodels.reading.sources import Source
from fhmodels.reading.steps.ancestors import AncestorFinder
from fhmodels.reading.steps.lengths import prepare_lengths
from fhmodels.reading.steps.levelling import level_trees
from fhmodels.reading.steps.rooting import root_tree, without_padding

_NODES_AT_ONCE = 1 << 14
_MCMC_STATE = re.compile(r"(state)[._ ]?\d+|(?:gen|rep)\.\d+", re.IGNORECASE)  # as BEAST and MrBayes name their trees
_NAME_OF_A_RESULT = re.compile(r"tree(?:\.txt)?$|^RAxML_bestTree|\.nex(?:us)?$")


class _Waiting(NamedTuple):
    """A tree that is still to be levelled."""

    rooted: ParsedTree
    parsed: ParsedTree
    info: TreeInfo
    where: str  # the tree, as messages name it


class Loader:
    """Call `read` for each source, and then `finish`.

    Attributes:
        tables: the nodes of the trees that were kept, in several parts.
        infos: what reading did to each of those trees.
        log: the inputs that were skipped, and the messages about whole files.
    """

    def __init__(self, options: ReadOptions, counts: CountFinder, *, has_one_source: bool) -> None:
        self.tables: list[NodeTable] = []
        self.infos: list[TreeInfo] = []
        self.log: Log = []
        self._options, self._has_one_source = options, has_one_source
        self._counts, self._ancestors = counts, AncestorFinder(options)
        self._waiting: list[_Waiting] = []
        self._waiting_nodes = self._num_sources = self._num_records = 0
        self._without_trees: list[Source] = []

    def read(self, source: Source, on_tree: Callable[[], object]) -> None:
        if source.path and source.searched_folder and is_count_file(source.path, self._options):
            return
        self._num_sources, self._num_records = self._num_sources + 1, 0
        try:
            self._read_trees(source, on_tree)
        except FileFormatError as error:
            if not (isinstance(error, NoTreesError) and source.may_be_passed_over):
                self._reject(
                    f"{source.name}, after tree {self._num_records}" if self._num_records else source.name, error
                )
            elif isinstance(error, UnsupportedFormatError):
                self.log.append(Event("unsupported", source.label, str(error)))
            else:
                self._without_trees.append(source)
        except OSError as error:
            self._reject(source.name, f"cannot read this file ({error.strerror}); check the path and its permissions")

    def finish(self) -> None:
        self._level_waiting()
        # A failed run leaves a file without a tree, which is named like the results of the other runs.
        results = {file.rpartition("/")[2] for file in {info.file for info in self.infos}}
        suffixes = {Path(name).suffix for name in results} - {""}
        for source in self._without_trees:
            path = Path(source.file)
            is_alike = path.suffix in suffixes or _NAME_OF_A_RESULT.search(path.name)
            is_lost = path.name in results or (is_alike and path.stat().st_size <= len("\r\n"))
            self.log.append(Event("empty", source.label, "no tree") if is_lost else Event("passed_over", source.label))
        self.log += self._counts.messages()
        check_counts(self.infos, self._options)

    def _read_trees(self, source: Source, on_tree: Callable[[], object]) -> None:
        options = replace(self._options, outgroup=None) if "outgroup" in source.ignored_options else self._options
        info = None
        for number, record in enumerate(source.records(self._options), 1):
            self._num_records, where = number, source.place_of(record, number)
            if record.parse is None:
                self.log.append(Event("no_tree", where, "no tree"))
                continue
            info = source.info_of(record, number, is_only_source=self._has_one_source)
            state = _MCMC_STATE.fullmatch(record.name)
            info.source, info.weight = self._num_sources, record.weight
            info.is_mcmc_state = record.is_mcmc_state or bool(state)
            try:
                parsed = record.parse()
                parsed.is_dated |= bool(state and state[1] and parsed.known_rooted)  # BEAST samples only time trees.
                rooted = self._rooted(parsed, info, where, options)
                self._counts.apply(rooted, info, use_user_table="abundance_table" not in source.ignored_options)
            except TreeFormatError as error:
                self._reject(where, error)
            else:
                record.held_a_tree = len(parsed.parents) > 1
                self._waiting.append(_Waiting(rooted, parsed, info, where))
                self._waiting_nodes += len(parsed.parents)
                # A tree that may be too large does not wait, so that errors come in the order of the file.
                if self._waiting_nodes > _NODES_AT_ONCE or len(parsed.parents) > options.max_leaves:
                    self._level_waiting()
                on_tree()
            if options.first_tree:
                if info.is_mcmc_state:
                    self.log.append(Event("starting_state", f"{excerpt(info.name)} of {source.label}"))
                break
        if info and self._num_records == 1 and not info.name:
            info.id = source.label

    def _rooted(self, parsed: ParsedTree, info: TreeInfo, where: str, options: ReadOptions) -> ParsedTree:
        if not math.isfinite(2 * sum(parsed.lengths) * (options.sequence_length or 1)):
            raise TreeFormatError("the branch lengths add up to infinity; rescale the tree")
        prepare_lengths(parsed, info, options)
        tag_nodes(parsed, options)
        find_counts(parsed, options)
        rooted = root_tree(parsed, options)
        info.root, info.is_dated = rooted.root, parsed.is_dated
        info.dates_matter |= parsed.is_dated and rooted.root.germline not in (None, parsed.labels[0])
        if unpadded := without_padding(rooted, options):
            self.log.append(Event("padded", where))
        return unpadded or rooted

    def _level_waiting(self) -> None:
        waiting, self._waiting, self._waiting_nodes = self._waiting, [], 0
        if waiting:
            changes = [tree.info.changes for tree in waiting]
            trees = self._ancestors.with_leaves([tree.rooted for tree in waiting], changes)
            nodes = level_trees(trees, changes, self._options)
            for tree, final, names in zip(waiting, trees, nodes.names, strict=True):
                names.labels = in_final_order(tree.parsed, final)
            is_kept = list(map(self._accept, waiting, nodes.num_leaves.tolist()))
            self.tables.append(nodes.take(np.flatnonzero(is_kept)))

    def _accept(self, tree: _Waiting, leaves: int) -> bool:
        """Keep a levelled tree if its size is allowed."""
        if leaves > self._options.max_leaves:
            self._reject(tree.where, too_large(self._options))
            return False
        if leaves < self._options.min_leaves:
            self.log.append(Event("too_small", tree.where, f"fewer than {self._options.min_leaves} leaves"))
            return False
        tree.info.leaves = leaves
        tree.info.messages = (*tree.parsed.messages, *tree_warnings(tree.info, tree.parsed, self._options))
        self.infos.append(tree.info)
        return True

    def _reject(self, where: str, cause: object) -> None:
        """Stop with an error, or under `skip_invalid` log it."""
        if not self._options.skip_invalid:
            raise InputError(one_line(f"{where}: {cause}")) from None
        self.log.append(Event("invalid", where, str(cause)))
