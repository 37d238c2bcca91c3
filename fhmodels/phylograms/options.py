"""The options of reading."""

import math
import os
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fhmodels.errors import InputError, excerpt, option, whole_number, worded

# These options change a tree's shape, so a model records them and scoring applies them again.
RULES = ("outgroup", "tolerance", "ancestors", "merge_identical", "abundances", "keep_floors", "ignore_dates")
_MAX_SEQUENCE_LENGTH = 10**12
_ROUNDING = 1e-3  # of a tree's height


@dataclass(frozen=True)
class ReadOptions:
    """See `fh.read`."""

    outgroup: str | None = None
    rooted: bool = False
    ancestors: str | None = None  # None lets the names decide, and "" gives no inner node a leaf.
    tolerance: float = 5e-5
    merge_identical: bool = False
    clamp_negative: bool = False
    isochronous: bool = False
    first_tree: bool = False
    min_leaves: int = 2
    max_leaves: int = 10_000
    skip_invalid: bool = False
    abundances: bool = False
    abundance_table: Any = None  # a path, which is kept as text
    abundance_column: str | None = None
    sequence_length: int | None = None  # This describes the files' unit, so a model does not record it.
    keep_copies: bool = False
    keep_floors: bool = False
    ignore_dates: bool = False
    inherited: tuple[str, ...] = ()  # the rules that come from a model, and that the user did not give

    def __post_init__(self) -> None:
        if not isinstance(self.tolerance, Real) or not 0 <= self.tolerance < math.inf:
            raise InputError(f"{option('tolerance')} is {self.tolerance!r}; give a finite length of at least 0")
        whole_number(option("max_leaves"), self.max_leaves, whole_number(option("min_leaves"), self.min_leaves, 1))
        if self.sequence_length is not None:
            length = whole_number(option("sequence_length"), self.sequence_length, 1, _MAX_SEQUENCE_LENGTH)
            object.__setattr__(self, "sequence_length", length)
        if self.rooted and self.outgroup is not None:
            raise InputError(
                f"{option('rooted', True)} keeps the root as written and {option('outgroup')} moves it; "
                "give only one of them"
            )
        if self.abundance_table is not None:
            if not isinstance(self.abundance_table, str | os.PathLike):
                raise InputError(f"abundance_table is a {type(self.abundance_table).__name__}; give the table's path")
            object.__setattr__(self, "abundance_table", os.fspath(self.abundance_table))
        if self.abundance_table is not None or self.abundance_column is not None:
            object.__setattr__(self, "abundances", True)
        if self.abundances and self.merge_identical:
            raise InputError(
                f"{option('abundances', True)} keeps every cell and {option('merge_identical', True)} keeps one for "
                "each sequence; give only one of them"
                + worded("", " (--no-abundances or --no-merge-identical overrides a model's setting)")
            )
        try:
            re.compile(self.ancestors or "")
        except re.error as error:
            raise InputError(
                f"{option('ancestors')} {excerpt(self.ancestors or '')} is not a regular expression ({error}); "
                "write it like 'seq.*'"
            ) from None

    @property
    def rules(self) -> dict[str, Any]:
        """The options that a model records, as plain values that JSON can hold."""
        rules = {"outgroup": self.outgroup, "tolerance": float(self.tolerance), "ancestors": self.ancestors}
        return rules | {name: bool(getattr(self, name)) for name in RULES if name not in rules}

    def is_ancestor(self, label: str) -> bool:
        """Whether an inner node with this label was observed."""
        return bool(label and self.ancestors and re.fullmatch(self.ancestors, label))

    def are_even(self, deepest: np.ndarray, shallowest: np.ndarray) -> np.ndarray:
        """Whether leaves between these depths are all at one depth, apart from the rounding of written lengths."""
        return deepest - shallowest <= np.maximum(self.tolerance, _ROUNDING * deepest)

    @property
    def max_nodes(self) -> int:
        """The most nodes that a tree may have in its file. This leaves room for chains of one-child nodes."""
        return 10 * self.max_leaves + 100
