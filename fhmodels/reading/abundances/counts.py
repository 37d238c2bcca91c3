"""The columns and fields that hold counts: what they are called, and how they are written."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from fhmodels.errors import option, quoted
from fhmodels.phylograms.metadata import column_name
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats.statements import Statement
from fhmodels.reading.formats.tables import Role, has_role
from fhmodels.reading.records import FileFormatError, is_blank

# The fields that hold a node's count in a comment, a document or an object. bcr-phylo writes `frequency`.
FIELDS = ("collapse_count", "abundance", "multiplicity", "duplicate_count", "frequency")
_SMALL = re.compile(r"\d{1,4}")
# Fields that hold small whole numbers, but never a number of cells.
_NOT_A_COUNT = re.compile(
    r"time|date|day|week|year|gen|height|length|depth|dist|mut|rate|index|order|rank|state|type|location|colou?r|"
    r"occupancy|parent|children|support|(?:^|_)(?:age|id|node|clone|cluster|sample|group|label|name)$|^number$|^_"
)
# Any field may be a label, except for those that tree programs write about a node's branch, date or support.
_LABEL_FIELD = (
    r"(?!\d|height|length|rate|posterior|brlen|age_|mutations|\w++\.(?:prob|set|rate)|"
    r"(?:prob|dist|name|support|sequence|tree_id|index)\b)[\w.-]++"
)
_BEFORE_A_BRACKET = re.compile(r"\s*\(")
UNREADABLE = -1


def count_column(headings: Iterable[str], options: ReadOptions, *, may_be_vague: bool = True) -> str | None:
    """Return the heading of the counts, if any. Several candidates are an error only if counts are to be used."""
    headings = list(dict.fromkeys(headings))
    if options.abundance_column is not None:
        return next((name for name in headings if name == column_name(options.abundance_column)), None)
    for role in [Role.CELLS, Role.ANY_COUNT] if may_be_vague else [Role.CELLS]:
        if found := [name for name in headings if has_role(name.replace("_", ""), role)]:
            # Another count wins over dowser's collapse_count, unless the two differ.
            found = [name for name in found if name != "collapse_count"] or found
            if len(found) > 1 and options.abundances:
                raise FileFormatError(
                    f"the counts could be {quoted(found, 6)}; name one with {option('abundance_column')}"
                )
            return found[0]
    return None


def count_fields(options: ReadOptions) -> tuple[str, ...]:
    return FIELDS if options.abundance_column is None else (column_name(options.abundance_column),)


def field_names(tip_fields: Iterable[tuple[str, object]], options: ReadOptions) -> tuple[str, ...]:
    """Return the fields to read from every node.

    These are the usual fields of counts and, if the given tip has none of them, also its fields that look like counts.
    """
    known, fields = count_fields(options), dict(tip_fields)
    if options.abundance_column or not fields.keys().isdisjoint(known):
        return known
    numbers = [name for name, value in fields.items() if type(value) in (str, int) and _SMALL.fullmatch(str(value))]
    return (*known, *(name for name in numbers if not _NOT_A_COUNT.search(name)))


def annotated_fields(statement: Statement, start: int, options: ReadOptions) -> dict[str, list[str]]:
    """Return the fields of NHX or BEAST comments that may hold counts or labels, in the order of the names."""
    text, names = statement.text, (*map(re.escape, count_fields(options)), _LABEL_FIELD)
    found: dict[str, dict[int, str]] = defaultdict(dict)
    position, passed = 0, start
    for offset, comment in statement.annotations:
        # A comment before a bracket is about the whole tree.
        if offset >= start and (fields := fields_in(comment, names)) and not _BEFORE_A_BRACKET.match(text, offset):
            position, passed = position + text.count(",", passed, offset) + text.count(")", passed, offset), offset
            for name, value in fields:
                found[name][position] = value
    positions = range(text.count(",", start) + text.count(")", start) + 1)
    return {name: [values.get(at, "") for at in positions] for name, values in found.items()}


@lru_cache(maxsize=256)  # Most comments of a tree with counts are alike.
def fields_in(comment: str, names: tuple[str, ...] = ()) -> list[tuple[str, str]]:
    """Return the names, in lower case, and values of a comment's fields. `names` limits them to some fields."""
    return [(name.lower(), value.strip(" ,\"'")) for name, value in _field_pattern(names).findall("," + comment)]


@lru_cache(maxsize=16)
def _field_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    name = "|".join(names) or r"\w+"
    # A comma ends a value only if another field follows.
    value = r""""[^"]*"|'[^']*'|(?:[^:,]++|,(?![^:,=]*+=))*+"""
    return re.compile(rf"[&:,]\s*+({name})\s*=\s*({value})", re.IGNORECASE)


@lru_cache(maxsize=4096)
def parsed_count(text: str) -> int | None:
    """Return the count, None if there is none, or UNREADABLE. R also writes 3.0 and 1e+05, and true is 1."""
    if is_blank(text):
        return None
    try:
        value = float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return UNREADABLE
    return int(value) if value >= 0 and value.is_integer() and "_" not in text else UNREADABLE
