"""The rule for choosing the columns that name the trees, in tables of labels and of counts alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fhmodels.errors import InputError, option, quoted
from fhmodels.output import one_line
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.formats.headings import ID_COLUMNS, Role, has_role
from fhmodels.reading.formats.tables import Header


@dataclass(eq=False)
class Candidate:
    """A possible key, and the result of joining the table to the trees by it."""

    join: Any
    columns: list[str]
    share: float  # of the trees, or of a tree's tips, that get a row
    is_unambiguous: bool  # no name fits several trees, and a tree's rows do not contradict each other
    is_numeric: bool  # numbers may name trees by chance
    results: dict[str, Sequence[Any]]  # by column, a value or None for each tree or tip

    @property
    def is_complete(self) -> bool:
        return self.is_unambiguous and self.share == 1

    def disagrees_with(self, other: "Candidate") -> bool:
        shared = self.results.keys() & other.results.keys()
        pairs = (pair for name in shared for pair in zip(self.results[name], other.results[name], strict=True))
        return any(None not in pair and pair[0] != pair[1] for pair in pairs)


def has_key_heading(columns: Sequence[str]) -> bool:
    """Tell whether a heading is made for naming trees, as `clone_id` is."""
    return any(has_role(column, Role.TREE) for column in columns)


def key_columns(key: str | None, header: Header) -> list[str]:
    """Return the columns of the key that a user named, which is one column or several with commas between them."""
    return [*map(column_name, [key] if column_name(key) in header.named else key.split(","))] if key else []


def possible_keys(columns: list[str]) -> list[list[int]]:
    """Return the places of each column, or columns together, that could name trees."""
    keys = [[place] for place in range(len(columns))]
    # The trees of a table have ids like `sample/clone`, and a clone's number may recur in each donor's file or folder.
    if len(parts := [columns.index(name) for name in ID_COLUMNS if name in columns]) > 1:
        keys.append(parts)
    trees = [place for place, name in enumerate(columns) if has_role(name, Role.TREE)]
    groups = [place for place, name in enumerate(columns) if has_role(name, Role.GROUP, Role.FOLDER)]
    return keys + [[group, tree] for group in groups for tree in trees if group not in trees and [group, tree] != parts]


def choose_keys(table: str, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the candidates that give every tree its rows, with the best first.

    It is an error if they disagree. If none is complete, the result is the best one, so that the caller can report the
    missing rows.
    """
    headed = [key for key in candidates if key.share and has_key_heading(key.columns)]
    # Where `clone_id` lacks a row, neither numbers that fit by chance nor a folder's name may stand in for it.
    if any(key.is_unambiguous and key.share > 0.5 for key in headed):
        candidates = headed
    elif headed:
        candidates = [key for key in candidates if key in headed or not key.is_numeric]
    candidates = sorted(candidates, key=lambda key: (key.share, key in headed, len(key.results)), reverse=True)
    complete = [key for key in candidates if key.is_complete]
    for best in complete[:1]:
        # `id` may count the rows, so it proves nothing that it names a few more trees than `clone_id`.
        for other in complete + [key for key in headed if key.is_unambiguous and key.is_numeric and best.is_numeric]:
            if best.disagrees_with(other):
                one, two = (quoted(key.columns) or "none" for key in (best, other))
                cause = f"both the columns {one} and {two} name trees, but they disagree"
                raise InputError(one_line(f"{table}: {cause}; choose the right one with {option('key')}"))
    return complete or candidates[:1]
