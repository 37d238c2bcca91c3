"""Loading sources. Each tree is parsed and rooted as it comes, and then many trees are levelled at once."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fhmodels.errors import InputError, excerpt
from fhmodels.output import one_line
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Event, Log, TreeInfo
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.abundances.finding import CountFinder, find_counts, is_count_file
from fhmodels.reading.checks import check_counts, tree_warnings
from fhmodels.reading.labels.metadata import in_final_order, tag_nodes
from fhmodels.reading.records import (
    FileFormatError,
    NoTreesError,
    ParsedTree,
    Record,
    TreeFormatError,
    UnsupportedFormatError,
    too_large,
)
from fhmodels.reading.sources import Source
from fhmodels.reading.steps import ancestors, lengths, levelling, rooting

_NODES_AT_ONCE = 1 << 14
_MCMC_STATE = re.compile(r"(state)[._ ]?\d+|(?:gen|rep)\.\d+", re.IGNORECASE)  # as BEAST and MrBayes name their trees
_NAME_OF_A_RESULT = re.compile(r"tree(?:\.txt)?$|^RAxML_bestTree|\.nex(?:us)?$")


class Loader:
    """Call `read` for each source, and then `finish`.

    Attributes:
        tables: the nodes of the trees that were kept, in several parts.
        infos: what reading did to each of those trees.
        log: the inputs that were skipped, and the messages about whole files.
    """

    def __init__(
        self, options: ReadOptions, counts: CountFinder, left_out: list[Event], *, has_one_source: bool
    ) -> None:
        self.tables: list[NodeTable] = []
        self.infos: list[TreeInfo] = []
        self.log: Log = [*left_out]
        self._options, self._has_one_source = options, has_one_source
        self._counts, self._observed_words = counts, set[str]()
        # For each tree that is still to be levelled: its record, how messages name it, and itself as parsed and rooted.
        self._waiting: list[tuple[TreeInfo, str, ParsedTree, ParsedTree]] = []
        self._waiting_nodes = 0
        self._without_trees: list[Source] = []

    def read(self, source: Source, on_tree: Callable[[], object]) -> None:
        if source.path and source.searched_folder and is_count_file(source.path, self._options):
            return
        number = 0
        try:
            for number, record in enumerate(source.records(self._options), 1):
                if record.parse is None:
                    self.log.append(Event("no_tree", source.place_of(record, number), "no tree"))
                    continue
                info = self._add(source, record, number)
                on_tree()
                if self._options.first_tree:
                    if info.is_mcmc_state:
                        self.log.append(Event("starting_state", f"{excerpt(info.name)} of {source.label}"))
                    break
            if number == 1 and record.parse and not info.name:
                info.id = source.label
        except FileFormatError as error:
            if not (isinstance(error, NoTreesError) and source.may_be_passed_over):
                self._reject(f"{source.name}, after tree {number}" if number else source.name, error)
            elif isinstance(error, UnsupportedFormatError):
                self.log.append(Event("unsupported", source.label, str(error)))
            else:
                self._without_trees.append(source)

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

    def _add(self, source: Source, record: Record, number: int) -> TreeInfo:
        """Parse and root one tree, and let it wait to be levelled."""
        options = replace(self._options, outgroup=None) if "outgroup" in source.ignored_options else self._options
        info = source.info_of(record, number, is_only_source=self._has_one_source)
        where = source.place_of(record, number)
        state = _MCMC_STATE.fullmatch(record.name)
        info.is_mcmc_state |= bool(state)
        try:
            parsed = record.parse()  # type: ignore[misc]
            parsed.is_dated |= bool(state and state[1] and parsed.known_rooted)  # BEAST samples only time trees.
            lengths.prepare_lengths(parsed, info, options)
            tag_nodes(parsed, options)
            find_counts(parsed, options)
            rooted = rooting.root_tree(parsed, options)
            if unpadded := rooting.without_padding(rooted, options):
                self.log.append(Event("padded", where))
            self._counts.apply(unpadded or rooted, info, use_user_table="abundance_table" not in source.ignored_options)
        except TreeFormatError as error:
            self._reject(where, error)
            return info
        record.held_a_tree = len(parsed.parents) > 1
        info.root, info.is_dated = rooted.root, parsed.is_dated
        info.dates_matter |= parsed.is_dated and rooted.root.germline not in (None, parsed.labels[0])
        self._waiting.append((info, where, parsed, unpadded or rooted))
        self._waiting_nodes += len(parsed.parents)
        # A tree that may be too large does not wait, so that errors come in the order of the file.
        if self._waiting_nodes > _NODES_AT_ONCE or len(parsed.parents) > options.max_leaves:
            self._level_waiting()
        return info

    def _level_waiting(self) -> None:
        """Level the waiting trees, and keep those whose size is allowed."""
        if not self._waiting:
            return
        options = self._options
        changes, rooted = [info.changes for info, *_ in self._waiting], [tree for *_, tree in self._waiting]
        trees = ancestors.with_ancestors(rooted, changes, self._observed_words, options)
        nodes = levelling.level_trees(trees, changes, options)
        sizes = nodes.num_leaves
        for (info, where, parsed, _), tree, names, leaves in zip(
            self._waiting, trees, nodes.names, sizes.tolist(), strict=True
        ):
            if leaves > options.max_leaves:
                self._reject(where, too_large(options))
            elif leaves < options.min_leaves:
                self.log.append(Event("too_small", where, f"fewer than {options.min_leaves} leaves"))
            else:
                names.labels = in_final_order(parsed, tree)
                info.leaves, info.messages = leaves, (*parsed.messages, *tree_warnings(info, parsed, options))
                self.infos.append(info)
        self.tables.append(nodes.take(np.flatnonzero((sizes >= options.min_leaves) & (sizes <= options.max_leaves))))
        self._waiting, self._waiting_nodes = [], 0

    def _reject(self, where: str, cause: object) -> None:
        """Stop with an error, or under `skip_invalid` log it."""
        if not self._options.skip_invalid:
            raise InputError(one_line(f"{where}: {cause}")) from None
        self.log.append(Event("invalid", where, str(cause)))
