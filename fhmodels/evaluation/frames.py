"""Results as data frames."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def frame_of(rows: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    """Rows of a result's `to_dict`. An interval becomes two columns, and other nested values are left out."""
    import pandas as pd

    def flat(row: dict[str, Any]) -> Iterable[tuple[str, Any]]:
        for name, value in row.items():
            if name.endswith("interval"):
                yield from zip((f"{name}_low", f"{name}_high"), value or (None, None), strict=True)
            elif not isinstance(value, dict | list | tuple):
                yield name, value

    return pd.DataFrame([dict(flat(row)) for row in rows])
