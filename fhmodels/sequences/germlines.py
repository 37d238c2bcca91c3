"""Giving each tree the naive chains of its germline, from a table of rearrangements or a FASTA file."""

import os
import re
from collections import Counter, defaultdict
from itertools import chain
from pathlib import Path
from statistics import mode, multimode
from typing import Any, NamedTuple

from fhmodels.errors import InputError, counted, excerpt, option, quoted
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.reading.formats.tables import Table, open_table
from fhmodels.reading.rearrangements import SEQUENCE_COLUMNS, Row, cleaned, consensus, germline_of, rows_of

DATA = Path(__file__).parents[1] / "data"

# What a FASTA record's name may have after the name of its clone.
_ENDING = re.compile(r"([_-](germ|germline|naive|heavy|light|IG[HKL]))*([\s|].*)?$", re.IGNORECASE)
_CHAIN = re.compile(r"heavy|light|kappa|lambda|IG[HKL]|\bV?[HKL]C?\b", re.IGNORECASE)
_STOPS = ("TAA", "TAG", "TGA")


class Chain(NamedTuple):
    sequence: str
    aligned: str  # the sequence with its gaps
    junction: slice  # of the sequence; empty if it is not known
    places: str  # each base's place in its codon, or 3 if the codon is not whole
    name: str
    calls: tuple[str, ...]  # the locus, and the V, D and J genes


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


def chains_of(rows: list[Row]) -> list[Chain]:
    """Return the chains of a cell, with the heavy one first. A clone gets its commonest light chain."""
    if not rows[0].clone[-1]:
        if len(heavy := [row for row in rows if row.calls[0] == "IGH"]) > 1:
            raise InputError(
                f"the cell_id {excerpt(rows[0].cell[-1])} has heavy chains on lines {heavy[0].line} and "
                f"{heavy[1].line}; keep one, or add a column sample_id if the barcode recurs between samples"
            )
        return [_chain([row]) for row in sorted(rows, key=lambda row: row.is_light)]
    light = defaultdict(list)
    for row in (row for row in rows if row.is_light and row.germline):
        light[*(call.partition("*")[0] for call in row.calls), len(row.junction)].append(row)
    groups = [row for row in rows if not row.is_light], max(light.values(), key=len, default=[])
    return [_chain(group) for group in groups if group]


def _chain(rows: list[Row]) -> Chain:
    """Return the germline of these rows. Their sequences fill it where it is masked, or has a stop codon."""
    where, germline = f"the sequence on line {rows[0].line}", germline_of(rows)
    observed = [row.sequence.replace(".", "N").ljust(len(germline), "N") for row in rows]
    columns, usual = [column for column, base in enumerate(germline) if base != "."], consensus(observed)
    bases = "".join(usual[column] if germline[column] == "N" else germline[column] for column in columns)
    if (other := re.search("[^ACGTN]", bases)) or len(bases) < 3:
        cause = f"holds {other[0]!r}, so it may be protein" if other else "has no germline with a whole codon"
        raise InputError(f"{where} {cause}; give DNA as A, C, G and T, with N for an unknown base")
    junction = _junction(rows, germline)
    frame = junction.start % 3 if junction.stop else _frame_of_gaps(germline, where)
    # The J gene's codons start at the junction's end, even where a deletion has shifted the frame.
    sizes = max(junction.stop - frame, 0), len(bases) - max(junction.stop, frame)
    places = "3" * frame + "".join(("012" * (size // 3)).ljust(size, "3") for size in sizes)
    for codon in (slice(*match.span()) for match in re.finditer("012", places)):
        if bases[codon] in _STOPS:
            codons = ("".join(sequence[column] for column in columns[codon]) for sequence in (usual, *observed))
            if not (sense := next((each for each in codons if each not in _STOPS and "N" not in each), None)):
                raise InputError(
                    f"a stop codon starts at base {codon.start + 1} of {where}, or the frame is unknown; "
                    "give a productive V(D)J sequence, cut to start with a whole codon"
                )
            bases = bases[: codon.start] + sense + bases[codon.stop :]
    aligned, calls = re.sub("[^.]", "%s", germline) % tuple(bases), mode(row.calls for row in rows)
    return Chain(bases, aligned, junction, places, rows[0].clone[-1] or rows[0].sequence_id, calls)


def _junction(rows: list[Row], germline: str) -> slice:
    """Return the junction's place among the germline's bases. It is empty if the rows have no junction."""
    for row in rows:
        aligned = row.sequence or row.germline
        bases, columns = aligned.replace(".", ""), [column for column, base in enumerate(aligned) if base != "."]
        # Only a mutated row can have lost a base of its junction.
        if row.junction and bases.count(row.junction) == 1 and (aligned != germline or len(row.junction) % 3 == 0):
            own = columns[bases.find(row.junction) :][: len(row.junction)]
            return slice(*(len(germline[:end].replace(".", "")) for end in (own[0], own[-1] + 1)))
    if any(row.junction for row in rows):
        raise InputError(
            f"the frame is unknown on line {rows[0].line}; give a junction of whole codons that the sequence holds once"
        )
    return slice(0, 0)


def _frame_of_gaps(aligned: str, where: str) -> int:
    """Return the number of bases before the first whole codon, given that a codon starts in the first column."""
    if any(len(gap) % 3 for gap in re.findall(r"\.+", aligned.strip("."))):
        raise InputError(f"the frame is unknown in {where}; remove the gaps")
    return (len(aligned.lstrip(".")) - len(aligned)) % 3
