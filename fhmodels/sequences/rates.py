"""Reading tables of 5-mers, whether they are the user's or come with the package."""

import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from fhmodels.errors import InputError, option, some
from fhmodels.output import PathLike
from fhmodels.reading.formats.tables import open_table

DATA = Path(__file__).parents[1] / "data"
FIVEMERS = ["".join(bases) for bases in product("ACGT", repeat=5)]
_BASES = list("acgt")


def read_rates(mutability: PathLike, substitution: PathLike | None) -> np.ndarray:
    """Return the rate from each 5-mer's middle base to each new base. The six axes are in the order ACGT."""
    table = _read(mutability, "mutability")
    totals = _rates(table, ["mutability"], mutability, "mutability")
    table = _read(substitution, "substitution") if substitution else table
    shares = _rates(table, _BASES, substitution or mutability, "substitution")
    return (totals * shares / shares.sum(1, keepdims=True).clip(1e-300)).reshape((4,) * 6)


def _read(source: PathLike, argument: str) -> pd.DataFrame:
    if source == "uniform":
        return pd.DataFrame({"fivemer": FIVEMERS} | dict.fromkeys(["mutability", *_BASES], "1"))
    path = DATA / f"fivemers_{source}.csv" if source in ("mouse", "human") else source
    if not os.path.exists(os.path.expanduser(path)):
        raise InputError(f"{source}: found no file; give {option(argument)} mouse, human, uniform or a table of 5-mers")
    columns = ["fivemer", "mutability", *_BASES]
    with open_table(path, columns) as table:
        return table.frame(["fivemer", *(name for name in columns[1:] if name in table.header.columns)])


def _rates(table: pd.DataFrame, columns: list[str], source: PathLike, argument: str) -> np.ndarray:
    """Return these columns in the order of `FIVEMERS`, with 0 for the change of a base into itself."""
    if missing := [repr(name) for name in columns if name not in table]:
        raise InputError(f"{source}: there is no column {some(missing, 4)}; give such a table with {option(argument)}")
    rows = table[columns].set_axis(table["fivemer"].map(str.upper))
    rows = rows[~rows.index.duplicated(keep=False)].reindex(FIVEMERS)
    is_change = [[name != fivemer[2].lower() for name in columns] for fivemer in FIVEMERS]
    rates = np.where(is_change, rows.apply(pd.to_numeric, errors="coerce"), 0.0)
    if faulty := rows.index[~((rates >= 0) & (rates < 1e100)).all(1)].tolist():
        cause = "is missing or repeated" if rows.isna().any(axis=None) else "has a rate that is negative or no number"
        raise InputError(f"{source}: the row of {some(faulty)} {cause}; give each 5-mer once, with rates like 0.25")
    return rates
