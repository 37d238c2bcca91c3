"""What counts are called, and how they are written."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import filterfalse

from fhmodels.errors import option, quoted
from fhmodels.phylograms.metadata import column_name
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats.headings import Role, has_role
from fhmodels.reading.records import FileFormatError

# Of a node in a comment, a document or an object. bcr-phylo writes the last.
FIELDS = ("collapse_count", "abundance", "multiplicity", "duplicate_count", "frequency")
_SMALL = re.compile(r"\d{1,4}")
# Fields that hold small whole numbers, but never a number of cells.
_OTHER_THING = re.compile(
    r"time|date|day|week|year|gen|height|length|depth|dist|mut|rate|index|order|rank|state|type|location|colou?r|"
    r"occupancy|parent|children|support|(?:^|_)(?:age|id|node|clone|cluster|sample|group|label|name)$|^number$|^_"
)
_NO_COUNT = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"}


def count_column(headings: Iterable[str], options: ReadOptions, *, may_be_vague: bool = True) -> str | None:
    """Which of these holds the counts. Several are a fault only if counts are to be used."""
    headings = list(dict.fromkeys(headings))
    if options.abundance_column is not None:
        return next((name for name in headings if name == column_name(options.abundance_column)), None)
    for role in (Role.CELLS, Role.ANY_COUNT)[: 1 + may_be_vague]:
        if found := [name for name in headings if has_role(name.replace("_", ""), role)]:
            # Beside another count, dowser's gets a warning if the two differ.
            found = [name for name in found if name != "collapse_count"] or found
            if len(found) > 1 and options.abundances:
                raise several_columns(found)
            return found[0]
    return None


def count_fields(options: ReadOptions) -> tuple[str, ...]:
    return FIELDS if options.abundance_column is None else (column_name(options.abundance_column),)


def field_names(of_a_tip: Iterable[tuple[str, object]], options: ReadOptions) -> tuple[str, ...]:
    """The fields to read of every node: those for counts, or if this tip has none, also any that look like counts."""
    known, fields = count_fields(options), dict(of_a_tip)
    if options.abundance_column or not fields.keys().isdisjoint(known):
        return known
    numbers = [name for name, value in fields.items() if type(value) in (str, int) and _SMALL.fullmatch(str(value))]
    return (*known, *filterfalse(_OTHER_THING.search, numbers))


def several_columns(names: list[str]) -> FileFormatError:
    return FileFormatError(f"the counts could be {quoted(names, 6)}; name one with {option('abundance_column')}")


@lru_cache(maxsize=4096)
def parsed_count(text: str) -> int | None:
    """None if there is no count. R and spreadsheets also write 3.0 and 1e+05, and true is one cell."""
    if text.strip().lower() in _NO_COUNT:
        return None
    value = float({"true": "1", "false": "0"}.get(text.lower(), text))
    if not (0 <= value < math.inf and value.is_integer()) or "_" in text:
        raise ValueError(text)
    return int(value)
