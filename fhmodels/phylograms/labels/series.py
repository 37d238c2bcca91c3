"""Matching a mapping or a pandas `Series` with trees: by the names in its index, or else by position."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fhmodels.errors import InputError, excerpt, quoted, warn
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.phylograms.report.facts import TreeInfo


def id_of(key: Any) -> str:
    """Return a key as an id. The parts of a tuple, as in an index of several levels, are joined by slashes."""
    if isinstance(key, tuple):
        return "/".join(map(str, key))
    return "" if is_missing(key) else str(key)


def is_missing(value: Any) -> bool:
    return value is None or (not isinstance(value, str) and str(value) in ("nan", "<NA>", "NaT"))


def text_of(value: object) -> str:
    """Return a cell as a spreadsheet shows it, so that the day 15.0 is `15`."""
    if is_missing(value):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value).strip().removesuffix(" 00:00:00")


def aligned(argument: str, values: Any, trees: Sequence[TreeInfo]) -> list[str]:
    """Return the values of a mapping or a `Series` as text, in the order of the trees."""
    is_mapping, names, chosen = isinstance(values, Mapping), TreeNames(trees, Path()), dict[int, str]()
    has_numbers = not is_mapping and values.index.dtype.kind in "iu"
    # The numbers of a data frame's rows, even after sorting, do not name numbered trees.
    if not (has_numbers and values.index.name is None and sorted(values.index) == list(range(len(values)))):
        for name, value in values.items():
            matches, text = names.find(id_of(name)), text_of(value)
            if len(matches) > 1 or any(chosen.setdefault(tree, text) != text for match in matches for tree in match):
                raise InputError(
                    f"{argument} is ambiguous at {excerpt(id_of(name), 80)}; give one value for each tree's id"
                )
    if len(chosen) == len(trees):
        return [chosen[tree] for tree in range(len(trees))]
    if is_mapping or (chosen and not (has_numbers and len(values) == len(trees))):  # Numbers may name trees by chance.
        missing = quoted(tree.id for place, tree in enumerate(trees) if place not in chosen)
        raise InputError(f"{argument} has no value for {missing}; give one for each tree's id")
    warn(
        f"the index of {argument} does not name the trees, so its values were matched by position; give your table to "
        f"fh.read as metadata=, or index it by the trees' ids ({quoted(tree.id for tree in trees)}), or give a list"
    )
    return [*map(text_of, values)]
