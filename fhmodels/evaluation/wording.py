"""Presenting results: numbers, lists and tables as text, and what the results of `compare` and `contrast` share."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmodels.errors import worded
from fhmodels.output import PathLike, one_line, write_atomically

LEVEL = 0.05  # of every test that a verdict rests on
WIDTH = 100  # of text in a terminal
if TYPE_CHECKING:
    import pandas as pd


def number(value: float, *, signed: bool = False) -> str:
    """Write a number with three digits, and without an exponent where possible."""
    sign = "+" if signed else ""
    return f"{value:{sign},.0f}" if 999.5 <= abs(value) < 1e9 else f"{value + 0.0:{sign}.3g}"


def p_text(p_value: float) -> str:
    """Write a p-value with two digits, or with as many as show on which side of the level it lies."""
    digits = next(d for d in range(2, 18) if (float(f"{p_value:.{d}g}") < LEVEL) == (p_value < LEVEL))
    return np.format_float_positional(p_value, digits, fractional=False, trim="-")


def listed(items: Iterable[str], limit: int = 20) -> str:
    """Join items as a sentence does: `a, b and c`, or past the limit `a, b and 7 more`."""
    items = list(items)
    *first, last = items if len(items) <= limit else [*items[:limit], f"{len(items) - limit:,} more"]
    return f"{', '.join(first)} and {last}" if first else last


def wrapped(paragraph: str) -> str:
    return textwrap.fill(one_line(paragraph), WIDTH, break_long_words=False, break_on_hyphens=False)


def where_to_look(what: str) -> str:
    return worded(
        f"For {what}, use to_text(verbose=True), save_html(path) or to_pandas().",
        f"For {what}, add --verbose, or write a page with pictures with -o FILE.html.",
    )


def aligned(table: list[list[str]]) -> str:
    table = [[one_line(cell) for cell in row] for row in table]
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in table)


class Result(ABC):
    @abstractmethod
    def to_text(self, verbose: bool = False) -> str:
        """Give the verdict and a small table, as `print` shows them.

        Args:
            verbose: add every table, as `--verbose` does.

        Returns:
            Lines of text for a terminal.
        """

    @abstractmethod
    def to_html(self) -> str:
        """Give the result as one page with pictures, which needs no other file and no network.

        Returns:
            The page's HTML.
        """

    def save_html(self, path: PathLike) -> None:
        """Write the page of `to_html`.

        Args:
            path: the file to write.
        """
        write_atomically(path, self.to_html())

    def __repr__(self) -> str:
        return self.to_text()


def frame_of(rows: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    """Tabulate rows of a result's `to_dict`. An interval becomes two columns, and other nested values are left out."""
    import pandas as pd

    def flat(row: dict[str, Any]) -> Iterable[tuple[str, Any]]:
        for name, value in row.items():
            if name.endswith("interval"):
                yield from zip((f"{name}_low", f"{name}_high"), value or (None, None), strict=True)
            elif not isinstance(value, dict | list | tuple):
                yield name, value

    return pd.DataFrame([dict(flat(row)) for row in rows])
