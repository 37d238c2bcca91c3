"""Checking that what was read is plausible. The checks see only the result, so they hold for any format and program."""

import re
from collections import defaultdict
from decimal import Decimal

from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.finding import IN_NAMES
from fhmodels.reading.records import ParsedTree

_SUSPICIOUS_MEAN = 10
_DECIMAL = re.compile(r"\s*(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*")
_CHAIN = re.compile(r"heavy|light|kappa|lambda|(?<![a-z])(?:ig[hkl]|v?[hkl]c?)(?![a-z\d])")


class Checks:
    """Call `check` for each tree, and then `check_counts`. Both add messages to the trees' records."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._chains: dict[tuple[str, str, int], TreeInfo] = {}  # by file, name without the chain, and text

    def check(self, info: TreeInfo, parsed: ParsedTree, earlier_file: str | None) -> None:
        """Check one tree. `earlier_file` names another file that holds the same family, if any."""
        changes, root = info.changes, info.root
        # Each pair is what a check found, which is false if the tree passed, and the template of its message.
        outcomes = (
            (
                earlier_file,
                "{trees} with the same tip names, or the same shape and lengths, as in another file ({seen}); "
                "to count each family once, keep one file for it",
            ),
            (
                _CHAIN.search(info.name.lower()) and self._other_chain(info, parsed),
                "{trees} with the same tree as for another chain ({seen}); to count each lineage once, keep one chain",
            ),
            (
                root.is_guessed and root.germline,
                "{seen} taken for the germline in {trees}; "
                "confirm that with {outgroup}, or use {rooted} if it is a sampled sequence",
            ),
            (
                root.suspect,
                "{seen} kept as a sampled leaf in {trees} without a germline; "
                "if it is the germline, name it with {outgroup}; if not, use {rooted}",
            ),
            (
                root.germline == parsed.labels[0]
                and _DECIMAL.fullmatch(parsed.root_length)
                and not root.was_rerooted
                and float(parsed.root_length) > self._options.tolerance
                and parsed.root_length.strip(),
                "a length on the germline's root ({seen}) was ignored in {trees}; "
                "to keep that branch, write the germline as a leaf, or else remove the length",
            ),
            (
                parsed.fields
                and (not info.counts_found or info.counts_found.cells[-1] <= 1)
                and _field_like_counts(parsed, root.germline),
                "the field {seen} has whole numbers on the tips of {trees}, and was not used; "
                "if it counts cells, name it with {abundance_column}",
            ),
            (
                changes.widest_near_tie and _tolerance_for_rounding(parsed.lengths, changes.widest_near_tie),
                "the tips' depths differ only in the file's last digit in {trees}; "
                "to tie them, raise {tolerance} to {seen}, or use {isochronous} for time trees",
            ),
            (
                changes.has_uneven_leaves,
                "{trees} with leaves at different depths; "
                "{isochronous} ignores those depths, so leave it out unless these are time trees",
            ),
            (
                changes.looks_counted,
                "the lengths of {trees} look like counts of mutations already, but were multiplied; "
                "give {sequence_length} only for substitutions per site",
            ),
        )
        info.messages = (*parsed.messages, *[Message(text, seen=str(seen)) for seen, text in outcomes if seen])

    def check_counts(self, infos: list[TreeInfo]) -> None:
        """Judge the counts of all trees that have them from one source together, as a small tree proves nothing."""
        by_source: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
        for info in infos:
            if info.counts_found:
                by_source[info.counts_found.source].append(info.counts_found.cells)
        messages = {source: self._count_warning(source, counts) for source, counts in by_source.items()}
        for info in infos:
            if info.counts_found and (message := messages[info.counts_found.source]):
                info.messages += (message,)

    def _other_chain(self, info: TreeInfo, tree: ParsedTree) -> str | None:
        """The name of an earlier, identical tree whose name differs only in the chain, if any."""
        text = hash((*tree.parents, *tree.lengths, *tree.labels))
        first = self._chains.setdefault((info.file, _CHAIN.sub("", info.name.lower()), text), info)
        return first.name if first.name != info.name else None

    def _count_warning(self, source: str, counts: list[tuple[int, int, int]]) -> Message | None:
        """A message if these counts were not used, or do not look like counts of cells."""
        nodes, sums, largest = zip(*counts, strict=True)
        mean = sum(sums) / max(sum(nodes), 1)
        doubt = f"average {mean:,.0f}, like reads, molecules or dates" if mean >= _SUSPICIOUS_MEAN else ""
        if mean == max(largest) > 1 and sum(nodes) > 2:
            doubt = f"are all {mean:,.0f}, like a date"
        place = source.partition(", joined by")[0].replace("{", "{{").replace("}", "}}")
        is_used = self._options.abundances
        if not is_used and not doubt:
            return Message(
                f"counts of cells in {place} were not used in {{trees}}; add {{abundances}} to keep every cell"
            )
        if not doubt or self._options.abundance_column:
            return None
        remedy = "name the column of cell counts with {abundance_column}"
        if source == IN_NAMES:
            remedy = (
                "if they are not cells, leave out {abundances}" if is_used else "if they are cells, add {abundances}"
            )
        text = f"the numbers in {place} {doubt}, and were {'taken for cells' if is_used else 'not used'}; {remedy}"
        return Message(text, is_routine=source == IN_NAMES and not is_used)


def _field_like_counts(tree: ParsedTree, germline: str | None) -> str | None:
    """The name of a field that has varying whole numbers on all tips, if any."""
    inner = set(tree.parents)
    tips = [node for node, label in enumerate(tree.labels) if node not in inner and label != germline]
    for name, cells in tree.fields.items():
        values = {cells[tip] for tip in tips}
        if len(values) > 1 and all(map(str.isdigit, values)) and "0" not in values:
            return name
    return None


def _tolerance_for_rounding(lengths: list[float], gap: float) -> str | None:
    """A tolerance that closes this gap between depths, if it is a few units of the last digit of the lengths."""
    numbers = [Decimal(repr(length)).normalize() for length in lengths]
    unit = 10.0 ** (max(numbers).adjusted() + 1 - max(len(number.as_tuple().digits) for number in numbers))
    return f"{10 * unit:g}" if unit < 1 and gap < 5.5 * unit else None
