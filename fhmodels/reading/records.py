"""What the reader of each format produces: parsed trees, records of where they came from, and errors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from fhmodels.errors import excerpt, option
from fhmodels.phylograms.metadata import Labels
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report.facts import Message, Root, shared_root


class TreeFormatError(Exception):
    """One tree is unusable. The message gives the cause and a remedy; the caller adds the file and tree."""


class FileFormatError(Exception):
    """The rest of a file is unusable."""


class NoTreesError(FileFormatError):
    """The file holds something other than trees. Inside a folder, such a file is passed over."""


class UnsupportedFormatError(NoTreesError):
    """The file seems to hold trees, but in a format that is not read. Inside a folder, this gives a warning."""


@dataclass(slots=True)
class ParsedTree:
    """One tree as lists by node. Parents come before their children, so the root is node 0."""

    parents: list[int]
    lengths: list[float]
    labels: list[str]
    known_rooted: bool = False
    marked_unrooted: bool = False
    is_dated: bool = False  # Its nodes have heights or dates, and its lengths are the times between them.
    germline: str | None = None  # the germline's name, if the file declares one
    root_length: str = ""  # as written; it is not part of the tree
    root: Root = field(default_factory=shared_root)  # after rooting, which makes a germline node 0 and removes its name
    former_root: int = -1  # the node that lost a branch in rerooting
    dangling: int = 0  # how many of the last nodes were a chain above the written root, and now lead to no tip
    messages: tuple[Message, ...] = ()  # about things that only the format's reader can see
    fields: dict[str, list[str]] = field(default_factory=dict)  # each node's value, if that may be a count or a label
    node_labels: dict[str, list[tuple[str, ...]]] = field(default_factory=dict)  # by column, as `NodeNames.labels`
    counts: list[str] = field(default_factory=list)  # each node's count of cells as text, if any node has one
    count_source: str = ""  # the column or field of the counts, as messages name it
    abundances: list[int] = field(default_factory=list)  # each node's number of cells, if counts are used

    @property
    def depths(self) -> list[float]:
        depths = [0.0]
        for parent, length in zip(self.parents[1:], self.lengths[1:], strict=True):
            depths.append(depths[parent] + length)
        return depths


@dataclass(slots=True)
class Record:
    """One tree of a file, still to be parsed. An error in parsing it therefore does not stop the file's reader."""

    parse: Callable[[], ParsedTree] | None  # None for a clone without a tree
    name: str = ""
    place: str = ""  # in the file, such as "line 7"
    is_mcmc_state: bool = False  # a state of an MCMC run
    weight: float = 0.0  # 1/k for each of PHYLIP's k equally good trees
    labels: Labels | None = None  # from the other columns of a table
    held_a_tree: bool = False  # The caller sets this after parsing, which restarts the limits on text without a tree.


def is_blank(cell: str) -> bool:
    """Whether a cell says that there is no tree, count or parent."""
    return cell.strip().lower() in {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null", "~"}


def branch_length(text: str, options: ReadOptions, where: str = "") -> float:
    """Return the length that this text gives, which is negative only under `clamp_negative`.

    An error's message starts with `where`.
    """
    try:
        length = float(text)
    except ValueError:
        length = math.nan
    if not text.strip():
        raise TreeFormatError(f"{where}a branch length is missing; export the tree with a length on every branch")
    if not math.isfinite(length) or "_" in text:
        remedy = "quote labels that hold a colon" if ":" in text else "write a finite number such as 0.01"
        raise TreeFormatError(f"{where}the branch length {excerpt(text.strip())} is unreadable; {remedy}")
    slack = min(options.tolerance, 0.5 / options.sequence_length) if options.sequence_length else options.tolerance
    if length < -slack and not options.clamp_negative:
        raise TreeFormatError(
            f"{where}the branch length {text.strip()} is negative; "
            f"use {option('clamp_negative', True)} to read it as zero"
        )
    return length if length < -slack else max(length, 0.0)


def too_large(options: ReadOptions, *, nodes: bool = False) -> TreeFormatError:
    size = f"{options.max_nodes:,} nodes or open brackets" if nodes else f"{options.max_leaves:,} leaves"
    return TreeFormatError(f"the tree has more than {size}; raise {option('max_leaves')} if that is intended")
