"""The one reader of tables, for trees, labels, counts, germlines and rates.

It finds the header and the separator, says what each heading means, and checks the width of each row. The rows come
from the `csv` module, because pandas shifts a row that has a cell too many, counts no lines, and is slow to start for
thousands of small files.
"""

import csv
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError, excerpt, quoted, warn
from fhmodels.output import one_line
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.records import FileFormatError
from fhmodels.reading.text import MAX_CHARACTERS_WITHOUT_A_TREE, Text, open_texts

ID_COLUMNS = tuple(name + end for name in ("sample", "family", "clone", "tree") for end in ("", "_id", "_name"))
OTHER_ID_COLUMNS = ("id", "name")  # for a table with none of those
# Likelier ones first.
NODE_COLUMNS = (
    *("sequence_id", "seq_id", "node", "node_id", "nodeid", "node_name", "label", "tip", "taxon"),
    *("sequence_name", "seq_name", "name", "id", "cell_id"),
)

_CLONE = r"clone|clonotype|(?:clonal|clone)_?(?:group|family)|lineage|family|tree|cluster"

_MAX_LINES_ABOVE_HEADER = 50
_MAX_HEADER_LENGTH = 100_000
_LINE_WITH_WORDS = re.compile(r"^[^\w\n]*+\w.*\n?", re.MULTILINE)
# R's write.table quotes every heading, separates by blanks unless told otherwise, and gives row names no heading.
_QUOTED_HEADINGS = re.compile(r'"[^"]+"(?:[ ,;]"[^"]+")+\s*')
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")

Row = tuple[int, list[str]]  # a line's number and cells


class Role(Enum):
    """What a heading says, as `column_name` spells it. It may have several roles: `name` names a tree or a node."""

    TREE = (
        rf"u?id|name|(?:tree_?)?(?:file_?(?:name|path)?|path)|(?:{_CLONE})(?:_?(?:id|name|label|key|no|nr|num|number))?"
    )
    # A clone, lineage, sample or subject.
    GROUP = (
        r"(?!(?:parent|child|from|to|node|n|num|is)_)(?:\w*_)?"
        rf"(?:{_CLONE}|graph|sample|repertoire|subject|mouse|animal|donor|patient|participant|individual)"
        r"s?(?:_?(?:id|name|label|key|index|idx|no|nr|num|number))?"
    )
    FOLDER = r"folder|dir|directory"
    NODE = "|".join(NODE_COLUMNS)
    # R, readr and pandas call a column without a heading X, V1, ...1 or Unnamed: 0.
    ROW_NUMBER = r"|[xv_]_?\d*|unnamed.*|n[or]?_?|(?:\w*_)?(?:row|rank|order|index|idx)\w*|\w*rank"
    CELLS = (
        r"abundances?|multiplicity|(?:dup|duplicate|collapse)_?count|child_?(?:abundance|multiplicity)|"
        r"(?:n_?|num_?)?cells|(?:unique_?)?cell_?count"
    )
    # Of cells, reads or molecules.
    ANY_COUNT = (
        r"counts?|n|size|copies|copy_?number|clones|reads|umis|"
        r"(?:clone|read|cons|consensus|(?:unique_?)?umi|unique_?molecule)_?count"
    )


def has_role(heading: str, *roles: Role) -> bool:
    return any(re.fullmatch(role.value, heading) for role in roles)


def join_id(cells: Iterable[str]) -> str:
    """Return one id from a row's cells in the columns that name its tree, such as `sample/clone`."""
    return "/".join(filter(None, cells))


@dataclass(frozen=True)
class Header:
    """A table's headings, and how to read the rows below them."""

    headings: list[str]  # as the user spelled them
    delimiter: str = "\t"
    end: int = 0  # the offset of the first row in the text
    may_omit_row_names: bool = False

    @cached_property
    def columns(self) -> list[str]:
        """The headings in the one spelling that `column_name` gives."""
        return [*map(column_name, self.headings)]

    @property
    def named(self) -> list[str]:
        return [name for name in self.columns if name]

    def first_of(self, names: Iterable[str]) -> str | None:
        """Return the first of these columns that is there, perhaps without its underscores."""
        return next((each for name in names for each in (name, name.replace("_", "")) if each in self.columns), None)

    def count(self, names: Iterable[str]) -> int:
        return len(set(names).intersection(self.columns))

    def places(self, columns: Iterable[str]) -> list[int]:
        """Return the positions of these columns, each of which must be there exactly once."""
        names = [*map(column_name, columns)]
        for name in names:
            if name not in self.columns:
                raise FileFormatError(f"there is no column {excerpt(name)}; choose among {quoted(self.named, 12)}")
            if self.columns.count(name) > 1:
                raise FileFormatError(f"two columns are called {name!r}; rename or remove one")
        return [*map(self.columns.index, names)]

    def starts_with_row_name(self, cells: list[str]) -> bool:
        return self.may_omit_row_names and len(cells) == len(self.columns) + 1 and bool(cells[-1])


@dataclass
class Table:
    """An open table. Its rows can be read once, by any one of the methods."""

    text: Text
    header: Header
    name: str = ""  # as messages give it
    folder: Path = Path()  # where the table's relative paths may start

    def records(self, used: Iterable[str]) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield each row of a table of trees by column. The `used` columns may not be there twice."""
        self.header.places(name for name in used if name in self.header.columns)
        for line, cells in self.rows(holds_trees=True):
            yield line, dict(zip(self.header.columns, cells, strict=True))

    def rows(self, *, holds_trees: bool = False) -> Iterator[Row]:
        """Yield each row's line and a trimmed cell for each column, without blank rows and repeats of the header.

        Between semicolons, a number's decimal comma becomes a point.
        """
        text, header, width = self.text, self.header, len(self.header.columns)
        reader = _reader(text.lines(header.end), header.delimiter)
        above = text.first_line + text.head.count("\n", 0, header.end) - 1
        note_row = text.count_item if holds_trees else text.found_tree
        has_row_names, some_fit, first_long = None, False, ""
        try:
            for cells in filter(any, reader):
                line, cells = above + reader.line_num, [*map(str.strip, cells)]
                if text.is_finished:
                    raise FileFormatError(f"a quote is still open at line {line}, the last; the file may be cut short")
                note_row()
                if not any(cells) or cells == header.headings:
                    continue
                if has_row_names is None:
                    has_row_names = header.starts_with_row_name(cells)
                if has_row_names:
                    del cells[0]
                if header.delimiter == ";":
                    cells = _between_semicolons(cells, width)
                some_fit |= len(cells) == width
                if len(cells) > width and (not first_long or any(cells[width:])):
                    first_long = (
                        f"line {line} has {len(cells)} cells but the header has {width}; put cells that hold "
                        f"{header.delimiter!r} in double quotes, or remove the last {header.delimiter!r}"
                    )
                # An empty last cell may be all that shows of a decimal comma which has moved the others.
                if first_long and (some_fit or any(cells[width:])):
                    raise FileFormatError(first_long)
                yield line, cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))
        except csv.Error as error:
            line = above + reader.line_num
            raise FileFormatError(f"line {line} is not a table row ({error}); save the table again as CSV") from None
        if first_long:
            warn(f"an empty last cell was ignored in the table with the columns {quoted(header.named)}: {first_long}")


@contextmanager
def open_table(
    source: Any, sought: Iterable[str] = (), *, score: Callable[[Header], Any] = lambda header: 0, name: str = ""
) -> Iterator[Table]:
    """Open a path, a pipe, `-` for standard input or a `DataFrame`. A file may be compressed, or a workbook.

    The header is the line, in any visible sheet, with the greatest `score` and then with most of the `sought` columns.
    Among equals it is the widest line of the first sheet. Messages call the table `name`, or else by its file's name.
    A `FileFormatError` in the `with` block becomes an `InputError` that names the table.
    """
    is_frame = hasattr(source, "itertuples")
    if not is_frame and not isinstance(source, str | os.PathLike):
        raise InputError(f"the table is a {type(source).__name__}; give its path, or a DataFrame of pandas")
    path = Path("<DataFrame>" if is_frame else "<stdin>" if source == "-" else os.path.expanduser(source))
    name, sought = name or path.name, [*map(column_name, sought)]

    def fit(header: Header) -> tuple[Any, int]:
        return score(header), header.count(sought)

    with open_texts(source, name) as texts:
        headers = {
            title: max(found, key=lambda header: (fit(header), len(header.columns)))
            for title, text in texts.items()
            if (found := list(islice(possible_headers(text.head), 1 if is_frame else None)))
        }
        if not headers:
            raise FileFormatError("the table is empty; give a header, and rows below it")
        best = max(map(fit, headers.values()))
        title, *equals = (title for title, header in headers.items() if fit(header) == best)
        if equals:
            sheets = f"only the sheet {excerpt(title)} is read, though {quoted(equals)} would fit too"
            warn(one_line(f"{name}: {sheets}; put the right sheet first"))
        yield Table(texts[title], headers[title], name, path.parent)


def possible_headers(head: str) -> Iterator[Header]:
    """Yield each of the first lines, split at each delimiter. Lines above the true header are a title."""
    for line in _first_lines(head):
        is_from_r = bool(_QUOTED_HEADINGS.fullmatch(line[0]))
        for delimiter in "\t,;| " if is_from_r else "\t,;|":
            if len(line[0]) <= _MAX_HEADER_LENGTH and (delimiter == "\t" or delimiter in line[0]):
                cells = [cell.strip() for cell in next(_reader([line[0].rstrip(" \n")], delimiter))]
                yield Header(cells, delimiter, line.end(), is_from_r or delimiter == "\t")


def first_rows(head: str, header: Header) -> Iterator[list[str]]:
    """Yield the cells just below a possible header."""
    for cells in _reader((line[0] for line in _first_lines(head, header.end)), header.delimiter):
        cells = [*map(str.strip, cells)]
        yield cells[1:] if header.starts_with_row_name(cells) else cells


def _first_lines(head: str, start: int = 0) -> Iterator[re.Match[str]]:
    """Return the lines with any words that could be a title, the header or the first rows."""
    return islice(_LINE_WITH_WORDS.finditer(head, start), _MAX_LINES_ABOVE_HEADER)


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_CHARACTERS_WITHOUT_A_TREE))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _between_semicolons(cells: list[str], width: int) -> list[str]:
    if cells[width:] == [""] and cells[width - 1].startswith(("(", "[&")):
        cells.pop()  # The last semicolon ends a Newick tree.
    return [cell.replace(",", ".") if "," in cell and _DECIMAL_COMMA.fullmatch(cell) else cell for cell in cells]
