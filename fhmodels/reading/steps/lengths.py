"""Preparing a tree's written lengths: negative lengths, a program's floor, and lengths that are counts already."""

import math
from statistics import median

from fhmodels.errors import option
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import TreeInfo
from fhmodels.reading.records import ParsedTree, TreeFormatError

_ONE_MUTATION = 1e-3  # in a receptor sequence, at the least
_DNAML = 6e-5
_FASTTREE = (5e-4, 5.1e-4, 5.2e-4, 5.3e-4, 5.4e-4, 5.5e-4)  # in single-precision builds
_MIN_SHARED = 3  # branches at the floor of another program. Two equal ones may be a time tree's cherry.


def prepare_lengths(tree: ParsedTree, info: TreeInfo, options: ReadOptions) -> None:
    """Change the lengths of a tree that is not yet rooted, and record in `info` what was found."""
    scale, is_timed = options.sequence_length or 1, tree.is_dated or options.isochronous
    if not math.isfinite(2 * sum(tree.lengths) * scale):
        raise TreeFormatError("the branch lengths add up to infinity; rescale the tree")
    if options.clamp_negative and min(tree.lengths) < 0:
        info.dates_matter = is_timed
        if is_timed and not options.ignore_dates:
            tree.lengths = _with_parents_moved_back(tree)
        tree.lengths = [max(length, 0.0) for length in tree.lengths]
    if scale > 1 and max(tree.lengths) >= 1 and _are_counts(tree.lengths):
        info.has_counted_lengths = True
        tree.lengths = [length / scale for length in tree.lengths]  # Levelling multiplies all trees.
    if min(filter(None, tree.lengths), default=1) >= _ONE_MUTATION or options.tolerance < ReadOptions.tolerance:
        return
    if options.tolerance == ReadOptions.tolerance and not (options.sequence_length or options.keep_floors):
        _refuse_tiny_lengths(tree.lengths)
    if not (is_timed or info.has_counted_lengths) and (floor := floor_of(tree.lengths)):
        # Among whole mutations, a floor matters only if it would be rounded up to one.
        if 0.5 <= floor * scale < 1 if options.sequence_length else floor > options.tolerance:
            info.floor = floor
        if info.floor and not options.keep_floors:
            tree.lengths = [length if length > floor else 0.0 for length in tree.lengths]


def floor_of(lengths: list[float]) -> float:
    """Return the length that the tree's program wrote for "no mutation", or 0 if none is above the default tolerance.

    A floor is the shortest length. Either a known program writes it, or it is round and several branches share it.
    """
    short = [length for length in lengths if ReadOptions.tolerance < length < _ONE_MUTATION]
    if not short:
        return 0.0
    is_fasttree = min(short) in _FASTTREE and all(round(length, 5) == length for length in lengths)
    floor = max(length for length in short if length in _FASTTREE) if is_fasttree else min(short)
    longer = [length for length in lengths if length > floor]
    if floor == _DNAML:
        return floor if not longer or median(longer) >= _ONE_MUTATION else 0.0
    at_floor = sum(length <= floor for length in short)
    # The shortest length may also be one mutation in a long sequence. The other lengths are then its multiples.
    is_unit = all(abs(length / floor - round(length / floor)) < 1e-6 for length in longer)
    if is_unit and (longer or floor not in _FASTTREE[1:]):
        return 0.0
    near = sum(length < 2.3 * floor for length in longer)
    needed = near if is_fasttree else max(_MIN_SHARED, 3 * near + 1)
    is_round = float(f"{floor:.1e}") == floor  # Tied branches share a length too, but seldom a round one.
    return floor if is_round and at_floor >= needed else 0.0


def _refuse_tiny_lengths(lengths: list[float]) -> None:
    """Refuse a tree whose real branches the default tolerance would erase, such as a tree of whole genomes."""
    if max(lengths) < _ONE_MUTATION and sum(1e-5 < length < ReadOptions.tolerance for length in lengths) >= _MIN_SHARED:
        raise TreeFormatError(
            f"all branches are shorter than {_ONE_MUTATION:g}, and the tolerance of {ReadOptions.tolerance:g} would "
            f"erase some of them; give a smaller one, such as {option('tolerance', 5e-6)}"
        )


def _with_parents_moved_back(tree: ParsedTree) -> list[float]:
    """Return lengths by which no node is later than its children, and every tip keeps its date."""
    depths = tree.depths
    for node in range(len(depths) - 1, 0, -1):
        depths[tree.parents[node]] = min(depths[tree.parents[node]], depths[node])
    return [0.0, *(depths[node] - depths[tree.parents[node]] for node in range(1, len(depths)))]


def _are_counts(lengths: list[float]) -> bool:
    """Whether the lengths are whole numbers. Other lengths that cannot be substitutions per site are an error."""
    if all(abs(length - round(length)) <= ReadOptions.tolerance for length in lengths):
        return True
    if median(length for length in lengths if length > ReadOptions.tolerance) >= 1:
        raise TreeFormatError(
            f"most branches are 1 or longer, so they are not substitutions per site; leave out "
            f"{option('sequence_length')}, or round counts of mutations with {option('sequence_length', 1)}"
        )
    return False
