"""What reading records about each tree and file, from which the report is made."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from fhmodels.phylograms.metadata import Labels
from fhmodels.phylograms.table import NodeTable, hanging_leaves

EventKind = Literal[
    "invalid",
    "unsupported",
    "padded",
    "too_small",
    "no_tree",
    "empty",
    "passed_over",
    "repeated",
    "by_product",
    "copy",
    "starting_state",
    "joined",
]


class Message(NamedTuple):
    """A warning, or a routine note that only the full report shows.

    The text of a message about one tree is a template, so that the report can print it once for all such trees.
    `{trees}` counts and names the trees, `{seen}` lists their values of `seen`, and `{rooted}` and so on name options.
    """

    text: str
    is_routine: bool = False
    seen: str = ""


class Event(NamedTuple):
    """What happened to one tree or file, such as being skipped. The report has one message for each kind and cause."""

    kind: EventKind
    subject: str  # the tree or file, as messages name it
    cause: str = ""


Log = list[Event | Message]


@dataclass(slots=True)
class Changes:
    """What the steps of reading changed in one tree."""

    branches: int = 0  # once one-child nodes are spliced out
    ancestors: int = 0
    recognised: int = 0  # inner nodes that their names show to be observed, whether or not they gained a leaf
    spliced: int = 0
    lost_ancestors: int = 0  # inner nodes without a leaf that may have been observed
    collapsed: int = 0
    erased: int = 0  # branches that had a length, but one within the tolerance
    merged: int = 0
    polytomies: int = 0  # nodes with three or more branches, however many identical leaves they have
    tied: int = 0
    is_one_sequence: bool = False
    has_identical_leaves: bool = False
    has_uneven_leaves: bool = False
    widest_near_tie: float = 0.0  # between the depths of tips, if most of them nearly tie


class CountsFound(NamedTuple):
    """The counts of cells that were found for one tree."""

    source: str  # the column, field or file, as messages name it
    nodes: int  # how many nodes have a count
    germline_cells: int = 0  # left out with the germline
    cells: tuple[int, int, int] = (0, 0, 0)  # of the counts above 0: their number, their sum and the largest


class Root(NamedTuple):
    """How one tree was rooted."""

    germline: str | None = None  # the germline's name; "" for a root without a name, and None if there is no germline
    was_rerooted: bool = False
    is_doubtful: bool = False  # The tree was rooted as written, although the file hints at another root.
    is_guessed: bool = False  # The germline's name only resembles a usual name.
    suspect: str | None = None  # a leaf that was kept, but is named like a germline


# Most trees of a set are rooted alike, and sharing one object saves memory.
shared_root = lru_cache(maxsize=256)(Root)


@dataclass(slots=True)
class TreeInfo:
    """Where one tree came from, and what reading did to it."""

    id: str
    leaves: int = 0
    changes: Changes = field(default_factory=Changes)
    root: Root = field(default_factory=shared_root)
    file: str = ""  # the absolute path, with forward slashes
    name: str = ""  # what the file calls the tree
    argument: str = ""  # the file or folder that the user gave
    labels: Labels | None = None  # from the table that holds the tree
    source: int = 0  # equal for the trees of one file, stream or list
    is_mcmc_state: bool = False
    weight: float = 0.0  # as in `Record`
    floor: float = 0.0  # the length that its program wrote for "no mutation", if that is above the tolerance
    has_counted_lengths: bool = False  # `sequence_length` did not apply, as the lengths were whole numbers.
    is_dated: bool = False  # Its nodes have heights or dates.
    dates_matter: bool = False  # Ignoring its dates would move its tips.
    counts_found: CountsFound | None = None  # None if no node has a count
    messages: tuple[Message, ...] = ()


def shape_counts(nodes: NodeTable) -> dict[str, np.ndarray]:
    """Return the fields of `Changes` that describe the final shape, each with a value for every tree."""
    forest = nodes.forest
    return {"polytomies": forest.count(forest.degrees > 2), "tied": nodes.tied, "is_one_sequence": nodes.num_nodes == 1}


def infos_of(nodes: NodeTable, ids: list[str]) -> list[TreeInfo]:
    """Return the records of trees that were not read, such as sampled trees."""
    hanging = hanging_leaves(nodes.abundances, nodes.forest.degrees)
    counts = shape_counts(nodes) | {"branches": np.add.reduceat(1 + hanging, nodes.first_nodes) - 1}
    rows = zip(ids, nodes.num_leaves.tolist(), *(column.tolist() for column in counts.values()), strict=True)
    return [TreeInfo(name, leaves, Changes(**dict(zip(counts, row, strict=True)))) for name, leaves, *row in rows]
