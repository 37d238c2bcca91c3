"""Tables with one Newick tree a row: IgPhyML, Olmsted, or a spreadsheet of one's own."""

from collections.abc import Iterator

from fhmodels.phylograms.formats import newick, tables
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.records import Record
from fhmodels.phylograms.text import Text


def read(text: Text, header: tables.Header, options: ReadOptions) -> Iterator[Record]:
    column = header.first_of(tables.NEWICK_COLUMNS) or ""
    id_columns = [name for name in tables.ID_COLUMNS if name in header.columns and name != column]
    id_columns = id_columns or [name for name in ("id", "name") if name in header.columns]
    for line, row in tables.rows(text, header):
        # IgPhyML's first row sums up the run, and has the command line in place of a tree.
        if row.get("clone", "").upper() != "REPERTOIRE":
            yield from newick.embedded(row[column], tables.row_id(row, id_columns), f"line {line}", options)
