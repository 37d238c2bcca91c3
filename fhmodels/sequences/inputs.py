"""Reading germlines and tables of 5-mers, whether they are the user's or come with the package."""

import os
import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from fhmodels.errors import InputError, excerpt, option, some
from fhmodels.output import PathLike
from fhmodels.reading.labels.sheets import open_sheet
from fhmodels.reading.text import read_lines

DATA = Path(__file__).parents[1] / "data"
FIVEMERS = ["".join(bases) for bases in product("ACGT", repeat=5)]
_AIRR = ["sequence", "sequence_alignment", "sequence_id", "cell_id", "junction", "locus", "v_call", "d_call", "j_call"]


def read_rates(mutability: PathLike, substitution: PathLike | None) -> np.ndarray:
    """Return the rate from each 5-mer's middle base to each new base. The six axes are in the order ACGT."""
    totals = _rates(mutability, ["mutability"], f"give {option('mutability')} mouse, human, uniform or such a table")
    shares = _rates(substitution or mutability, list("acgt"), f"give such a table with {option('substitution')}")
    return (totals * shares / shares.sum(1, keepdims=True).clip(1e-300)).reshape((4,) * 6)


def _rates(table: PathLike, columns: list[str], remedy: str) -> np.ndarray:
    """Return these columns in the order of `FIVEMERS`, with 0 for the change of a base into itself."""
    is_change = np.array([[name != fivemer[2].lower() for name in columns] for fivemer in FIVEMERS])
    if table == "uniform":
        return is_change.astype(float)
    path = DATA / f"fivemers_{table}.csv" if table in ("mouse", "human") else Path(os.path.expanduser(table))
    cells = _table(path, columns, ["fivemer", *columns], remedy).map(str.upper)
    rows = cells.drop_duplicates("fivemer", keep=False).set_index("fivemer").reindex(FIVEMERS)
    rates = np.where(is_change, rows.apply(pd.to_numeric, errors="coerce"), 0.0)
    if faulty := rows.index[~((rates >= 0) & (rates < 1e100)).all(1)].tolist():
        raise InputError(
            f"{table}: the row of {some(faulty)} "
            + ("is missing or repeated" if rows.isna().any(axis=None) else "has a rate that is negative or no number")
            + "; give each 5-mer once, with rates like 0.25"
        )
    return rates


def _table(path: Path, sought: list[str], columns: list[str], remedy: str) -> pd.DataFrame:
    """Return the columns as text, by line. A missing column is blank, but the table must have one that is `sought`."""
    if path.is_file():
        with open_sheet(path, lambda header: (header.count(columns),)) as sheet:
            if sheet.header.count(sought):
                places = sheet.places(found := [name for name in columns if name in sheet.header.columns])
                rows = {line: ["" if cells[at] == "NA" else cells[at] for at in places] for line, cells in sheet.rows}
                return pd.DataFrame(rows.values(), list(rows), found).reindex(columns=columns, fill_value="")
    raise InputError(f"{path}: found no file with a column {' or '.join(map(repr, sought))}; {remedy}")


def read_germlines(germline: PathLike, count: int) -> list[list[dict[str, str]]]:
    """Return the chains of each of `count` trees. In a table, the rows of one `cell_id` are one tree's germline."""
    path = DATA / "gcreplay_naive.tsv" if germline == "gcreplay" else Path(os.path.expanduser(germline))
    if path.is_file() and (chains := _fasta_chains(path)):
        return [chains] * count
    remedy = f"give {option('germline')} gcreplay, an AIRR table, or FASTA that starts with >"
    cells: dict[object, list] = {}
    for line, row in _table(path, _AIRR[:2], _AIRR, remedy).to_dict("index").items():
        if (cell := row["cell_id"] or line) in cells or len(cells) < count:
            cells.setdefault(cell, []).append(_chain(row, f"{path}, line {line}"))
    if len(cells) < count and germline != "gcreplay":
        raise InputError(
            f"{path}: each tree needs its own germline, but the table has {len(cells):,} for {count:,}; "
            "add rows, or give one germline for all trees as FASTA"
        )
    return list(cells.values()) * (count // len(cells))


def _fasta_chains(path: Path) -> list[dict[str, str]]:
    """Return a chain for each record. A file that is not FASTA has none."""
    with path.open("rb") as stream:
        lines = (line.strip() for _, line in read_lines(stream, str(path)))
        text = "\n".join([first, *lines]) if (first := next(lines, "")).startswith(">") else ""
    records = re.findall("^>(.*)((?:\n[^>].*)*)", text, re.MULTILINE)
    return [_chain({"sequence_id": name, "sequence": bases}, f"{path}, {excerpt(name)}") for name, bases in records]


def _chain(row: dict[str, str], where: str) -> dict[str, str]:
    """Return the checked row, with `places`: each base's place in its codon, or 3 if the codon is not whole.

    A codon starts at the junction or, without a junction, in the first column.
    """
    aligned = "".join((row.get("sequence_alignment") or row["sequence"]).upper().split()).replace("-", ".")
    bases, junction = aligned.replace(".", ""), re.sub("[.-]", "", row.get("junction", "").upper())
    if (other := re.search("[^ACGTN]", bases)) or len(bases) < 3:
        raise InputError(
            f"{where}: the sequence {f'holds {other[0]!r}, so it may be protein' if other else 'has no whole codon'}; "
            "give DNA as A, C, G and T, with N for an unknown base"
        )
    start, codons = bases.find(junction), [junction] if junction else re.findall(r"\.+", aligned.strip("."))
    if any(len(part) % 3 for part in codons) or (junction and bases.count(junction) != 1):
        raise InputError(
            f"{where}: the frame is unknown; "
            + ("give a junction of whole codons that the sequence holds once" if junction else "remove the gaps")
        )
    frame = (start if junction else len(aligned.lstrip(".")) - len(aligned)) % 3
    if stop := re.match("(?:...)*?(?=TAA|TAG|TGA)", bases[frame:]):
        raise InputError(
            f"{where}: a stop codon starts at base {frame + stop.end() + 1}, or the frame is unknown; "
            "give a productive V(D)J sequence, cut to start with a whole codon"
        )
    places = ("3" * frame + "012" * ((len(bases) - frame) // 3)).ljust(len(bases), "3")
    return row | {"sequence": bases, "germline_alignment": aligned, "junction": junction, "places": places}
