"""Matching a pandas `Series` with trees: by the names in its index, or else by position and with a warning."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fhmodels.errors import InputError, excerpt, quoted, warn
from fhmodels.phylograms.labels.naming import TreeNames
from fhmodels.phylograms.report.facts import TreeInfo


def id_of(key: Any) -> str:
    """A key as an id. The parts of a tuple, as in an index of several levels, are joined by slashes."""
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


def has_row_numbers(series: Any) -> bool:
    """Whether the index is just the numbers of a data frame's rows, perhaps after sorting."""
    index = series.index
    return index.names == [None] and index.dtype.kind in "iu" and sorted(index) == list(range(len(index)))


def warn_about_position(argument: str, trees: Sequence[TreeInfo]) -> None:
    warn(
        f"the index of {argument} does not name the trees, so its values were matched by position; give your table to "
        f"fh.read as metadata=, or index it by the trees' ids ({quoted(tree.id for tree in trees)}), or give a list"
    )


def aligned_mask(mask: Any, trees: Sequence[TreeInfo]) -> np.ndarray:
    """A `Series` of booleans in the order of the trees. A missing value counts as false, as in pandas."""
    values, names, chosen = mask.to_numpy(dtype=bool, na_value=False), TreeNames(trees, Path()), dict[int, bool]()
    for name, value in () if has_row_numbers(mask) else zip(map(id_of, mask.index), values, strict=True):
        matches = names.find(name)
        if len(matches) > 1 or any(chosen.setdefault(tree, value) != value for match in matches for tree in match):
            raise InputError(f"the mask is ambiguous at {excerpt(name, 80)}; give one value for each tree's id")
    if len(chosen) == len(trees):
        return np.array([chosen[tree] for tree in range(len(trees))], dtype=bool)
    if chosen and (mask.index.dtype.kind not in "iu" or len(mask) != len(trees)):  # Numbers may name trees by chance.
        missing = quoted(tree.id for place, tree in enumerate(trees) if place not in chosen)
        raise InputError(f"the mask has no value for {missing}; give one for each tree")
    warn_about_position("the mask", trees)
    return values
