"""Reading tables of the rates at which 5-mers mutate."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from fhmodels.errors import InputError, option, some
from fhmodels.output import PathLike
from fhmodels.reading.labels.sheets import open_sheet

DATA = Path(__file__).parents[1] / "data"
FIVEMERS = ["".join(bases) for bases in product("ACGT", repeat=5)]


def read_rates(mutability: PathLike, substitution: PathLike | None = None) -> np.ndarray:
    """Return the rate from each 5-mer's middle base to each of A, C, G and T, with the shape (1024, 4)."""
    totals = _columns(mutability, ["Mutability"], f"give {option('mutability')} mouse, human, uniform or such a table")
    shares = _columns(substitution or mutability, list("ACGT"), f"give such a table with {option('substitution')}")
    return totals * shares / shares.sum(1, keepdims=True).clip(1e-300)


def _columns(table: PathLike, columns: list[str], remedy: str) -> np.ndarray:
    """Return these columns in the order of `FIVEMERS`, with 0 for the change of a base into itself."""
    is_change = np.array([[name != fivemer[2] for name in columns] for fivemer in FIVEMERS])
    if table == "uniform":
        return is_change.astype(float)
    table, wanted = DATA / f"fivemers_{table}.csv" if table in ("mouse", "human") else table, ["Fivemer", *columns]
    unusable = InputError(f"{table}: found no table with the columns {','.join(wanted)}; {remedy}")
    if not Path(table).expanduser().exists():
        raise unusable
    with open_sheet(table, lambda header: (header.count(map(str.lower, wanted)),)) as sheet:
        if sheet.header.count(map(str.lower, wanted)) < len(wanted):
            raise unusable
        cells = pd.DataFrame([row for _, row in sheet.rows], columns=sheet.header.columns).iloc[:, sheet.places(wanted)]
    cells.index = cells.pop("fivemer").str.upper()
    if faulty := cells.index.value_counts().reindex(FIVEMERS).loc[lambda rows: rows != 1].index.tolist():
        raise InputError(
            f"{table}: the row of {some(faulty)} is missing or repeated; give each of the 1,024 5-mers once"
        )
    rates = np.where(is_change, cells.loc[FIVEMERS].apply(pd.to_numeric, errors="coerce"), 0.0)
    if faulty := [FIVEMERS[row] for row in np.flatnonzero(~((rates >= 0) & (rates < 1e100)).all(1))]:
        raise InputError(f"{table}: a rate of {some(faulty)} is negative or no number; write rates like 0 or 0.25")
    return rates
