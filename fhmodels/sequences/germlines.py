"""Giving each tree its germline, from a table of rearrangements or a FASTA file."""

import os
import re
from collections import Counter, defaultdict
from itertools import chain
from pathlib import Path
from statistics import multimode
from typing import Any, NamedTuple

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.reading.formats.tables import Table, open_table
from fhmodels.reading.rearrangements import SEQUENCE_COLUMNS, Row, cleaned, rows_of
from fhmodels.sequences.chains import Chain, chains_of
from fhmodels.sequences.rates import DATA

# What a FASTA record's name may have after the name of its clone.
_ENDING = re.compile(r"([_-](germ|germline|naive|heavy|light|IG[HKL]))*([\s|].*)?$", re.IGNORECASE)
_CHAIN = re.compile(r"heavy|light|kappa|lambda|IG[HKL]|\bV?[HKL]C?\b", re.IGNORECASE)


class Germlines(NamedTuple):
    source: str  # as messages name it
    by_tree: list[list[Chain]]
    rule: str  # how the trees got them
    kind: str  # gcreplay, FASTA or table


def read_germlines(germline: Any, trees: Phylograms) -> Germlines:
    """Give a tree the germline that names it. If no names match, the nth clone, cell or row goes to the nth tree."""
    is_shipped = isinstance(germline, str) and germline == "gcreplay"
    remedy = f"give {option('germline')} gcreplay, an AIRR table, or FASTA that starts with >"
    if isinstance(germline, str | os.PathLike) and not (is_shipped or os.path.exists(os.path.expanduser(germline))):
        raise InputError(f"{germline}: found no file; {remedy}")
    with open_table(DATA / "gcreplay_naive.tsv" if is_shipped else germline, SEQUENCE_COLUMNS) as table:
        source, is_fasta = "gcreplay" if is_shipped else table.name, table.text.head.lstrip().startswith(">")
        if not is_fasta and not table.header.count(SEQUENCE_COLUMNS):
            raise InputError(f"{source}: there is no column 'germline_alignment' or 'sequence'; {remedy}")
        rows = _records(table) if is_fasta else [row for row in rows_of(table) if row.is_productive]
    is_naive = not any(row.germline for row in rows)
    rows = [row._replace(germline=row.sequence) for row in rows] if is_naive else rows
    receptors = _receptors(rows)
    try:
        if not is_shipped and (named := _named_by_id(receptors, trees) or _named_by_tips(receptors, trees)):
            by_tree, rule = _own(named, receptors, trees), "each tree got its own, by name"
        elif is_shipped or (is_fasta and len(rows) <= 2):
            if (
                len(rows) == len(trees) == 2
                and not is_shipped
                and not any(_CHAIN.search(row.sequence_id) for row in rows)
            ):
                raise InputError(
                    "its two records could be the germlines of the two trees, or the two chains of both; "
                    f"name them after the trees ({quoted(trees.ids)}), or call them heavy and light"
                )
            by_tree, rule = [chains_of(rows)] * len(trees), f"all trees got the same {counted(len(rows), 'chain')}"
        else:
            by_tree, rule = _in_order(receptors, len(trees), may_pass_over=not is_naive)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Germlines(source, by_tree, rule, "gcreplay" if is_shipped else "FASTA" if is_fasta else "table")


def _records(table: Table) -> list[Row]:
    """Return the records of a FASTA file as rows. Records like `c7_heavy` and `c7_light` are chains of one cell."""
    records: list[tuple[int, str, list[str]]] = []
    for number, line in enumerate(map(str.strip, table.text.lines()), table.text.first_line):
        table.text.found_tree()  # The limit on text without a tree then holds for each line.
        if line.startswith(">"):
            records.append((number, line[1:].strip(), []))
        elif line:
            records[-1][2].append(line)
    return [
        Row(number, name, cleaned("".join(lines)), cell=("", "", _ENDING.sub("", name[:1000])))
        for number, name, lines in records
    ]


def _receptors(rows: list[Row]) -> list[list[Row]]:
    """Return the rows of each clone or, in a table without clones, of each cell. A light chain alone is no receptor."""
    has_clones, groups = any(row.clone[-1] for row in rows), defaultdict[Any, list[Row]](list)
    for row in rows:
        if row.clone[-1] or not has_clones:
            groups[row.clone if has_clones else row.cell if row.cell[-1] else row.line].append(row)
    return [group for group in groups.values() if not all(row.is_light for row in group)] or list(groups.values())


def _named_by_id(receptors: list[list[Row]], trees: Phylograms) -> dict[int, set[int]]:
    """Return the receptors that name each tree, by the column that names the most trees."""
    if not any(trees.nodes.names):  # Sampled trees are numbered, and clones have such numbers by chance.
        return {}
    names, by_column = TreeNames(trees.report.accounts, Path()), defaultdict[int, dict[int, set[int]]](dict)
    for number, row in ((number, row) for number, rows in enumerate(receptors) for row in rows):
        for column, name in enumerate(["/".join(row.clone), row.clone[-1], row.cell[-1], row.sequence_id]):
            # A file or folder of many trees is no clone, whatever it is called.
            for (tree,) in (match for match in names.find(name) if len(match) == 1):
                by_column[column].setdefault(tree, set()).add(number)
    # Where the trees' ids have subjects, another subject's clone of the same number must not stand in.
    return by_column.get(0) or max((named for _, named in sorted(by_column.items())), key=len, default={})


def _named_by_tips(receptors: list[list[Row]], trees: Phylograms) -> dict[int, set[int]]:
    """Return for each tree the clone whose sequences are its tips, unless the tips are only numbered in each tree."""
    owners = defaultdict(set)
    for number, row in ((number, row) for number, rows in enumerate(receptors) for row in rows):
        for name in {row.sequence_id, row.cell[-1]} - {""}:
            owners[name].add(number)
    tips = [owners.keys() & ",".join(trees.nodes.names_in(tree)).split(",") for tree in range(len(trees))]
    # In numbered trees, two tips such as t1 and t2 recur in most trees. One name may recur by chance.
    if sum(count > max(1, len(trees) / 2) for count in Counter(chain.from_iterable(tips)).values()) > 1:
        return {}
    return {
        tree: set(multimode(number for tip in own for number in owners[tip]))
        for tree, own in enumerate(tips)
        if len(own) > 1
    }


def _own(named: dict[int, set[int]], receptors: list[list[Row]], trees: Phylograms) -> list[list[Chain]]:
    if missing := [name for tree, name in enumerate(trees.ids) if tree not in named]:
        raise InputError(
            f"it names {counted(len(named), 'tree')}, but has no productive germline for {len(missing):,} more "
            f"({quoted(missing, 2)}); add their germlines, or leave out those trees"
        )
    by_tree = []
    for tree, name in enumerate(trees.ids):
        first, *others = (receptors[number] for number in sorted(named[tree]))
        try:
            if others:
                raise InputError(
                    f"lines {first[0].line} and {others[0][0].line} name it, but are of different clones or cells; "
                    "keep the rows of one"
                )
            by_tree.append(chains_of(first))
        except InputError as error:
            raise InputError(f"tree {excerpt(name, 100)}: {error}") from None
    return by_tree


def _in_order(receptors: list[list[Row]], count: int, *, may_pass_over: bool) -> tuple[list[list[Chain]], str]:
    """Take the first receptors. A repertoire may hold some that cannot be used, and any other one serves as well."""
    by_tree, causes = [], []
    for rows in receptors:
        try:
            by_tree.append(chains_of(rows))
        except InputError as error:
            if not may_pass_over:
                raise
            causes.append(str(error).partition("; ")[0])
        if len(by_tree) == count:
            break
    passed_over = f", after passing over {len(causes):,} (first: {causes[0]})" if causes else ""
    if len(by_tree) < count:
        raise InputError(
            f"each tree needs its own germline, but this file has {len(by_tree):,} for {count:,}{passed_over}; "
            "give fewer trees, or one germline for all trees as FASTA"
        )
    return by_tree, f"no germline has the name of a tree, so the trees got the first {count:,} in order{passed_over}"
