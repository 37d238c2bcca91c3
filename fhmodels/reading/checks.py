"""Checking that what was read is plausible. The checks see only the result, so they hold for any format and program."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from fhmodels.output import NUMBER
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message, TreeInfo
from fhmodels.reading.abundances.finding import IN_NAMES
from fhmodels.reading.records import ParsedTree

_SUSPICIOUS_MEAN = 10


def tree_warnings(info: TreeInfo, parsed: ParsedTree, options: ReadOptions) -> Iterator[Message]:
    """Yield the warnings about one tree, which has been levelled."""
    changes, root = info.changes, info.root
    if root.is_guessed:
        yield Message(
            "{seen} taken for the germline in {trees}; "
            "confirm that with {outgroup}, or use {rooted} if it is a sampled sequence",
            seen=root.germline or "",
        )
    if root.suspect:
        yield Message(
            "{seen} kept as a sampled leaf in {trees} without a germline; "
            "if it is the germline, name it with {outgroup}; if not, use {rooted}",
            seen=root.suspect,
        )
    is_root_the_origin = root.germline == parsed.labels[0] or (root.germline is None and not options.rooted)
    has_length = is_root_the_origin and not root.was_rerooted and NUMBER.fullmatch(parsed.root_length.strip())
    if has_length and float(parsed.root_length) > options.tolerance:
        yield Message(
            "a length above the root ({seen}) was ignored in {trees}; "
            "to keep that branch as the stem, write the germline as a leaf or as a node above the root",
            seen=parsed.root_length.strip(),
        )
    has_counts = info.counts_found and info.counts_found.cells[-1] > 1
    if parsed.fields and not has_counts and (field := _field_like_counts(parsed, root.germline)):
        yield Message(
            "the field {seen} has whole numbers on the tips of {trees}, and was not used; "
            "if it counts cells, name it with {abundance_column}",
            seen=field,
        )
    if changes.widest_near_tie and (tolerance := _tolerance_for_rounding(parsed.lengths, changes.widest_near_tie)):
        yield Message(
            "the tips' depths differ only in the file's last digit in {trees}; "
            "to tie them, raise {tolerance} to {seen}, or use {isochronous} for time trees",
            seen=tolerance,
        )
    if changes.has_uneven_leaves:
        yield Message(
            "{trees} with leaves at different depths; "
            "{isochronous} ignores those depths, so leave it out unless these are time trees"
        )
    if info.floor and options.keep_floors and "keep_floors" in options.inherited:
        yield Message(
            "branches at a program's smallest length ({seen}) were kept in {trees}, as when the model was trained; "
            "if its training trees had no such floor, give --no-keep-floors, or in Python keep_floors=False",
            seen=f"{info.floor:g}",
        )


def check_counts(infos: list[TreeInfo], options: ReadOptions) -> None:
    """Judge the counts of all trees that have them from one source together, as a small tree proves nothing."""
    by_source = defaultdict(list)
    for info in infos:
        if info.counts_found:
            by_source[info.counts_found.source].append((info, info.counts_found.cells))
    for source, found in by_source.items():
        if message := _count_warning(source, [cells for _, cells in found], options):
            for info, _ in found:
                info.messages += (message,)


def _count_warning(source: str, counts: list[tuple[int, int, int]], options: ReadOptions) -> Message | None:
    """Return a message if these counts were not used, or do not look like counts of cells."""
    nodes, sums, largest = zip(*counts, strict=True)
    mean = sum(sums) / max(sum(nodes), 1)
    doubt = f"average {mean:,.0f}, like reads, molecules or dates" if mean >= _SUSPICIOUS_MEAN else ""
    if mean == max(largest) > 1 and sum(nodes) > 2:
        doubt = f"are all {mean:,.0f}, like a date"
    place = source.partition(", joined by")[0].replace("{", "{{").replace("}", "}}")
    if not (is_used := options.abundances) and not doubt:
        return Message(f"counts of cells in {place} were not used in {{trees}}; add {{abundances}} to keep every cell")
    if not doubt or options.abundance_column:
        return None
    remedy = "name the column of cell counts with {abundance_column}"
    if source == IN_NAMES:
        remedy = "if they are not cells, leave out {abundances}" if is_used else "if they are cells, add {abundances}"
    text = f"the numbers in {place} {doubt}, and were {'taken for cells' if is_used else 'not used'}; {remedy}"
    return Message(text, is_routine=source == IN_NAMES and not is_used)


def _field_like_counts(tree: ParsedTree, germline: str | None) -> str | None:
    """Return the name of a field that has varying whole numbers on all tips, if any."""
    inner = set(tree.parents)
    tips = [node for node, label in enumerate(tree.labels) if node not in inner and label != germline]
    for name, cells in tree.fields.items():
        values = {cells[tip] for tip in tips}
        if len(values) > 1 and all(map(str.isdigit, values)) and "0" not in values:
            return name
    return None


def _tolerance_for_rounding(lengths: list[float], gap: float) -> str | None:
    """Return a tolerance that closes this gap between depths, if it is a few units of the lengths' last digit."""
    numbers = [Decimal(repr(length)).normalize() for length in lengths]
    unit = 10.0 ** (max(numbers).adjusted() + 1 - max(len(number.as_tuple().digits) for number in numbers))
    return f"{10 * unit:g}" if unit < 1 and gap < 5.5 * unit else None
