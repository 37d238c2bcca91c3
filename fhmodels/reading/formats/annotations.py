"""Fields that may hold counts, in the comments of Newick, as NHX and BEAST write them."""

import re
from functools import lru_cache

from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.abundances.counts import field_names
from fhmodels.reading.formats.statements import Statement

_BEFORE_A_BRACKET = re.compile(r"\s*\(")


def annotated_fields(statement: Statement, start: int, options: ReadOptions) -> dict[str, list[str]]:
    """The values of each field, in the order of the labels."""
    text = statement.text
    comments = [(offset, comment) for offset, comment in statement.annotations if offset >= start]
    # A comment before a bracket is about the whole tree, so the first other one is a tip's.
    of_a_tip = next((comment for offset, comment in comments if not _BEFORE_A_BRACKET.match(text, offset)), "")
    pattern = _field_pattern(field_names(fields_in(of_a_tip), options))
    found: dict[str, dict[int, str]] = {}
    position, passed = 0, start
    for offset, comment in comments:
        for name, value in pattern.findall(comment):
            position, passed = position + text.count(",", passed, offset) + text.count(")", passed, offset), offset
            if not _BEFORE_A_BRACKET.match(text, offset):
                found.setdefault(name.lower(), {})[position] = value
    positions = range(text.count(",", start) + text.count(")", start) + 1)
    return {name: [values.get(at, "") for at in positions] for name, values in found.items()}


def fields_in(comment: str, names: tuple[str, ...] = ()) -> list[tuple[str, str]]:
    """These fields, or by default all, in lower case and with their values."""
    return [(name.lower(), value) for name, value in _field_pattern(names).findall(comment)]


@lru_cache(maxsize=16)
def _field_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    name = "|".join(map(re.escape, names)) or r"\w+"
    return re.compile(rf"""(?:^|[&:,])\s*({name})\s*=\s*["']?([^:,"']*)""", re.IGNORECASE)
