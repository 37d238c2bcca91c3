"""Tables with one Newick tree a row: IgPhyML, Olmsted, RevBayes, or a user's spreadsheet."""

import re
from collections.abc import Iterator
from dataclasses import replace

from fhmodels.errors import some
from fhmodels.output import unmarked
from fhmodels.phylograms.metadata import Labels, columns_of
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats import newick, tables
from fhmodels.reading.formats.tables import ID_COLUMNS, OTHER_ID_COLUMNS, Role, has_role, join_id
from fhmodels.reading.records import FileFormatError, Record

COLUMNS = ("newick", "newick_tree", "tree")

_TREE_START = re.compile(r"(?:\[[^\]]*+\]\s*+)*+\([^:]*+:")
_PART_OF_A_TREE = re.compile(r"\);|:_?\d[^():]*+\)")


def has_columns(header: tables.Header, head: str) -> bool:
    column = header.first_of(COLUMNS)
    # A column called "tree" may hold mere ids.
    return bool(column and (column != "tree" or head.find("(", header.end) >= 0))


def header_above_trees(headers: list[tables.Header], head: str) -> tables.Header | None:
    """Return the header of a table whose trees stand in a column of any name."""
    if not _PART_OF_A_TREE.search(head):
        return None
    found = []
    for header in headers:
        if any(map(_PART_OF_A_TREE.search, header.columns)):
            break  # A tree must never be lost as a heading.
        # One heading alone could be any line of a log, unless it starts the file and the trees follow at once.
        is_table = len(header.named) > 1 or "\n" not in head[: header.end].strip()
        if is_table and _tree_columns(header, head):
            found.append(header)
    return max(found, key=lambda header: sum(name[:1].isalpha() for name in header.columns), default=None)


def read(table: tables.Table, options: ReadOptions) -> Iterator[Record]:
    header = table.header
    column = header.first_of(COLUMNS) or ""
    ids: list[str] = [name for name in OTHER_ID_COLUMNS if name in header.columns]
    places = _tree_columns(header, table.text.head) if column in ("", "tree") else []
    names = [header.columns[place] for place in places]
    if names and (not column or column not in names):
        if len(names) > 1:
            raise FileFormatError(f"several columns hold trees ({some(names)}); call the one to read `newick`")
        # The column was found by its content, and its heading may be blank or occur twice.
        column = "newick"
        header = replace(header, headings=[column if i in places else name for i, name in enumerate(header.headings)])
        ids = ids or [name for name in header.columns if has_role(name, Role.GROUP) or name == "iteration"]
    ids = [name for name in ID_COLUMNS if name in header.columns and name != column] or ids
    if header.columns[0] == "tree_id":  # as `infer` writes it
        ids = ["tree_id"]
    columns = columns_of(header.headings, without=[column])
    for line, row in replace(table, header=header).records([*COLUMNS, *ids]):
        # IgPhyML's first row sums up the run, and has the command line in place of a tree.
        if row.get("clone", "").upper() != "REPERTOIRE":
            name = join_id(unmarked(row[name]) for name in ids)
            for record in newick.embedded(row[column], name, f"line {line}", options):
                record.is_mcmc_state = "iteration" in row and ("posterior" in row or "likelihood" in row)  # RevBayes
                record.labels = Labels(columns).add(line, row)
                yield record


def _tree_columns(header: tables.Header, head: str) -> list[int]:
    """Return the places of the columns that hold Newick in the first rows."""
    width = len(header.columns)
    places: set[int] = set()
    for cells in tables.first_rows(head, header):
        # A tree's semicolon may have been taken for the delimiter, or lie beyond the first block of text.
        trees = {
            place
            for place, cell in enumerate(cells[:width])
            if _TREE_START.match(cell) and (cell.endswith(";") or header.delimiter == ";" or head.endswith(cell))
        }
        if any(cells[width:]) or (width > 1 and len(cells) == 1) or (len(header.named) == 1 and not trees):
            break
        places |= trees
    return sorted(places)
