"""What counts are called, and how they are written."""

import math
from collections.abc import Iterable
from functools import lru_cache

from fhmodels.errors import option, quoted
from fhmodels.phylograms.metadata import column_name
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats.headings import Role, has_role
from fhmodels.reading.records import FileFault

FIELDS = ("abundance", "multiplicity", "duplicate_count")  # of a node in a comment or a document
_NO_COUNT = {"", "na", "n/a", "#n/a", "<na>", "nan", "none", "null"}


def count_column(headings: Iterable[str], options: ReadOptions, *, may_be_vague: bool = True) -> str | None:
    """Which of these holds the counts. Several are a fault only if counts are to be used."""
    headings = list(dict.fromkeys(headings))
    if options.abundance_column is not None:
        return next((name for name in headings if name == column_name(options.abundance_column)), None)
    for role in (Role.CELLS, Role.ANY_COUNT)[: 1 + may_be_vague]:
        if found := [name for name in headings if has_role(name.replace("_", ""), role)]:
            if len(found) > 1 and options.abundances:
                raise several_columns(found)
            return found[0]
    return None


def count_fields(options: ReadOptions) -> tuple[str, ...]:
    return FIELDS if options.abundance_column is None else (column_name(options.abundance_column),)


def several_columns(names: list[str]) -> FileFault:
    return FileFault(f"the counts could be {quoted(names, 6)}; name one with {option('abundance_column')}")


@lru_cache(maxsize=4096)
def parsed_count(text: str) -> int | None:
    """None if there is no count. R and spreadsheets also write 3.0 and 1e+05."""
    if text.strip().lower() in _NO_COUNT:
        return None
    value = float(text)
    if not (0 <= value < math.inf and value.is_integer()) or "_" in text:
        raise ValueError(text)
    return int(value)
