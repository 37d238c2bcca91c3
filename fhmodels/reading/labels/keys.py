"""Choosing the column of a table that names the trees."""

import re
from enum import IntEnum
from itertools import islice

from fhmodels.phylograms.report import TreeAccount
from fhmodels.reading.formats import tables
from fhmodels.reading.labels.joins import Join, quoted
from fhmodels.reading.labels.naming import TreeNames
from fhmodels.reading.labels.sheets import Sheet
from fhmodels.reading.records import FileFault

_OF_A_TREE = re.compile(
    r"u?id|name|(?:tree_?)?(?:file_?(?:name|path)?|path)|"
    r"(?:clone|clonotype|(?:clonal|clone)_?(?:group|family)|lineage|family|tree|cluster)"
    r"(?:_?(?:id|name|label|key|no|nr|num|number))?"
)
_OF_A_FOLDER = re.compile(r"folder|dir|directory")
# R, readr and pandas call a column without a heading X, V1, ...1 or Unnamed: 0.
_OF_A_COUNTER = re.compile(r"|[xv_]_?\d*|unnamed.*|n[or]?_?|(?:\w*_)?(?:row|rank|order|index|idx)\w*|\w*rank")
_ROWS_OF_A_TRIAL = 10_000


class Standing(IntEnum):
    """What a heading says that its column names."""

    NOTHING = 0
    GROUPS = 1  # such as samples or donors
    TREES = 2


def standing(heading: str) -> Standing:
    if _OF_A_TREE.fullmatch(heading):
        return Standing.TREES
    is_group = tables.is_group_column(heading) or _OF_A_FOLDER.fullmatch(heading)
    return Standing.GROUPS if is_group else Standing.NOTHING


def is_row_number(heading: str) -> bool:
    return bool(_OF_A_COUNTER.fullmatch(heading))


def best_join(sheet: Sheet, wanted: list[int], trees: list[TreeAccount]) -> Join:
    """Goes through the rows once. `wanted` has the places of the labels."""
    sheet.header.require_unique(filter(standing, sheet.header.columns))
    names, columns = TreeNames(trees, sheet.folder), sheet.header.columns
    joins = [Join([columns[place] for place in key], key, names) for key in possible_keys(columns)]
    while True:
        count = 0
        for line, cells in islice(sheet.rows, _ROWS_OF_A_TRIAL):
            count += 1
            labels = tuple([cells[place] for place in wanted])
            for join in joins:
                join.add(line, cells, labels)
        if count < _ROWS_OF_A_TRIAL:
            break
        joins = _worth_following(joins)
    for join in joins:
        join.finish()
    named = [join for join in joins if _standing(join)]
    joins = [join for join in joins if join.reach and not any(_displaces(other, join) for other in named)]
    if not joins:
        raise FileFault(
            f"no column holds the trees' ids or file names ({quoted(tree.id for tree in trees)}), row numbers aside; "
            "add a column id, with the ids that `fhmodels inspect --per-tree` lists"
        )
    return _undisputed(joins)


def possible_keys(columns: list[str]) -> list[list[int]]:
    """The places of each column, or columns together, that could name trees."""
    keys = [[place] for place in range(len(columns))]
    # The trees of a table have ids like `sample/clone`, and a clone's number may recur in each donor's file or folder.
    if len(parts := [columns.index(name) for name in tables.ID_COLUMNS if name in columns]) > 1:
        keys.append(parts)
    groups, trees = (
        [place for place, name in enumerate(columns) if standing(name) is kind]
        for kind in (Standing.GROUPS, Standing.TREES)
    )
    return keys + [[group, tree] for group in groups for tree in trees if [group, tree] != parts]


def _standing(join: Join) -> Standing:
    return max(map(standing, join.columns))


def _worth_following(joins: list[Join]) -> list[Join]:
    """In a long table, once a likely key has named trees, the columns that have shown no promise are given up."""
    if not any(join.entries and not join.contradictions and _standing(join) for join in joins):
        return joins
    return [
        join
        for join in joins
        if (join.entries and not join.contradictions) or (len(join.columns) == 1 and _standing(join) is Standing.TREES)
    ]


def _displaces(named: Join, other: Join) -> bool:
    """Whether a column wins by its heading, even if it names fewer trees."""
    if _standing(named) <= _standing(other):
        return False
    names_trees = _standing(named) is Standing.TREES
    if other.is_by_numbers and is_row_number(other.columns[0]):
        return names_trees or named.reach > 0
    if other.is_by_numbers and names_trees:
        return named.reach > 0
    return 2 * len(named.by_tree) > other.reach and not (named.clashes or named.ambiguous)


def _undisputed(joins: list[Join]) -> Join:
    most = max(join.reach for join in joins)

    def merit(join: Join) -> tuple[int, ...]:
        return 2 * join.reach > most, not join.clashes, join.reach, len(join.by_tree), _standing(join)

    def is_rival(join: Join) -> bool:
        if not (best.is_by_numbers and join.is_by_numbers and _standing(join) >= _standing(best)):
            return merit(join) == merit(best)
        # Either may be a count of rows, so naming a few more trees proves nothing.
        signs = [2 * join.reach > best.reach, not join.clashes, _standing(join) is Standing.TREES]
        return sum(signs) > 1

    best = max(joins, key=merit)
    for other in joins:
        if not best.clashes and is_rival(other) and best.disagrees_with(other):
            one, two = sorted((best, other), key=joins.index)
            raise FileFault(
                f"both the columns {quoted(one.columns)} and {quoted(two.columns)} name trees, but they disagree; "
                "remove one, or call the right one id and give the other a new name"
            )
    return best
