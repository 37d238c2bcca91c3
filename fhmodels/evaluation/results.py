"""What the results of `compare` and `contrast` have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from fhmodels.output import PathLike, write_atomically

if TYPE_CHECKING:
    import pandas as pd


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
