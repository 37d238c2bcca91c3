"""Counts in the comments of Newick, as NHX and BEAST write them."""

import re
from functools import lru_cache

from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import count_column, count_fields
from fhmodels.reading.formats.statements import Statement

_BEFORE_A_BRACKET = re.compile(r"\s*\(")


def annotated_counts(statement: Statement, start: int, options: ReadOptions) -> tuple[str, list[str]]:
    """The field that holds counts, and its values in the order of the labels."""
    text = statement.text
    found: dict[str, dict[int, str]] = {}
    position, passed = 0, start
    for offset, comment in statement.annotations:
        if offset >= start:
            position, passed = position + text.count(",", passed, offset) + text.count(")", passed, offset), offset
            for name, value in counts_in(comment, options):
                if not _BEFORE_A_BRACKET.match(text, offset):  # That one is about the whole tree.
                    found.setdefault(name, {})[position] = value
    if not (field := count_column(found, options)):
        return "", []
    return field, [found[field].get(at, "") for at in range(text.count(",", start) + text.count(")", start) + 1)]


def counts_in(comment: str, options: ReadOptions) -> list[tuple[str, str]]:
    """The fields that may hold a count, in lower case, and their values."""
    return [(name.lower(), value) for name, value in _field_pattern(count_fields(options)).findall(comment)]


@lru_cache(maxsize=1)
def _field_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile(rf"""(?:^|[&:,])\s*({"|".join(map(re.escape, names))})\s*=\s*["']?([^:,"']*)""", re.IGNORECASE)
