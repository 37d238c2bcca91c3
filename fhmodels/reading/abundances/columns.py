"""Loading what is needed of a table of counts: the counts, and the columns that may name a node or a tree."""

import re
from array import array
from dataclasses import replace
from itertools import chain, islice

from fhmodels.errors import option, quoted
from fhmodels.phylograms.metadata import MAX_LABEL_LENGTH
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import count_column, parsed_count
from fhmodels.reading.formats.headings import NODE_COLUMNS, Role, has_role
from fhmodels.reading.formats.tables import Header, open_table
from fhmodels.reading.labels.joins import key_columns
from fhmodels.reading.records import FileFormatError

_NUMBER = re.compile(r"[-+]?\d[\d._,eE+]*")
_ROWS_AT_ONCE = 200
_MAX_UNKNOWN_COLUMNS = 8  # Of a wider table, only the columns with known headings are kept.
_NAMING = (Role.TREE, Role.GROUP, Role.FOLDER, Role.NODE)


class CountColumns:
    """The columns of a table of counts that are kept in memory.

    Attributes:
        name: the table, as messages name it.
        folder: where the table's relative paths may start.
        lines: each row's line number.
        counts: each row's count, as text.
        counts_heading: the heading of the counts.
        headings: the headings of the columns that may name a node or a tree.
        cells: the cells under each of those headings.
        key: the places in `headings` of the key that the user named, if any.
    """

    def __init__(
        self, path: str, options: ReadOptions, key: str | None = None, *, needs_key: bool = False, name: str = ""
    ) -> None:
        """Without `needs_key`, a table may lack the columns of `key`, which may be meant for the table of labels."""
        with open_table(path, score=lambda header: _header_score(header, options), name=name) as table:
            if len(table.header.columns) == 2 and _NUMBER.fullmatch(table.header.columns[1]):
                table.header = replace(table.header, headings=["name", "abundance"], end=0)  # gctree writes no header.
            header, rows, key_names = table.header, table.rows(), key_columns(key, table.header)
            header.places(key_names if needs_key else [])
            first_rows = list(islice(rows, _ROWS_AT_ONCE))
            start = {name: [cells[place] for _, cells in first_rows] for place, name in enumerate(header.columns)}
            (counts,) = header.places([options.abundance_column or _counts_heading(start, options)])
            places = [
                place
                for place, name in enumerate(header.columns)
                if place != counts and (name in key_names or _may_name(name, start))
            ]
            if not places:
                raise FileFormatError(
                    "no column names the sequences; add a column sequence_id with the trees' tip names"
                )
            self.lines, parts, rows = (
                array("q"),
                {place: list[tuple]() for place in (counts, *places)},
                chain(first_rows, rows),
            )
            while chunk := list(islice(rows, _ROWS_AT_ONCE)):
                self.lines.extend([line for line, _ in chunk])
                for place, part in parts.items():
                    # Equal cells share one string, and the garbage collector does not go through tuples of strings.
                    shared: dict[str, str] = {}
                    part.append(tuple([shared.setdefault(cells[place], cells[place]) for _, cells in chunk]))
        self.counts, *self.cells = (tuple(chain.from_iterable(part)) for part in parts.values())
        self.name, self.folder, self.counts_heading = table.name, table.folder, header.columns[counts]
        self.headings = [header.columns[place] for place in places]
        self.key = [*map(self.headings.index, key_names)] if set(self.headings).issuperset(key_names) else []


def _header_score(header: Header, options: ReadOptions) -> tuple[int, ...]:
    """Return how likely a line is to be the table's header. Greater is likelier."""
    # A sequence may be called `n` or `name`, but no heading is a number.
    if len(header.columns) < 2 or any(map(_NUMBER.fullmatch, header.columns)):
        return (len(header.named) > 1, False, False)
    has_counts = any(count_column([name], options) for name in header.columns)
    return True, has_counts, header.count(NODE_COLUMNS) > 0


def _counts_heading(start: dict[str, list[str]], options: ReadOptions) -> str:
    """Return the column that counts cells, judged by the first rows. Stop if the table leaves that in doubt."""
    flag = option("abundance_column")
    if not (heading := count_column(start, options)):
        raise FileFormatError(
            f"no column is named for counts ({quoted(filter(None, start), 6)}); "
            f"call it abundance, or name it with {flag}"
        )
    if start.get("collapse_count", start[heading]) != start[heading]:
        raise FileFormatError(
            f"the columns {heading!r} and 'collapse_count' (merged sequences) differ; choose one with {flag}"
        )
    is_vague = heading.startswith("dup") or has_role(heading.replace("_", ""), Role.ANY_COUNT)
    of_cells = zip(start.get("cell_id", ()), start[heading], strict=False)
    if is_vague and any(cell not in ("", "NA") and (parsed_count(count) or 0) > 1 for cell, count in of_cells):
        raise FileFormatError(
            f"a row with a cell_id is one cell, so {heading!r} probably counts molecules; leave out the table if each "
            f"tip is one cell, or name the column of cell counts with {flag}"
        )
    return heading


def _may_name(heading: str, start: dict[str, list[str]]) -> bool:
    """Tell from the first rows whether a column may name a node or a tree."""
    is_short = len(start) <= _MAX_UNKNOWN_COLUMNS and all(len(cell) <= MAX_LABEL_LENGTH for cell in start[heading])
    counts_rows = has_role(heading, Role.ROW_NUMBER) and all(map(str.isdigit, start[heading])) and len(start) > 2
    return has_role(heading, *_NAMING) or (is_short and not counts_rows)
