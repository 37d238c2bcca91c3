"""Reading germlines from FASTA files and AIRR tables."""

import re
from itertools import product
from pathlib import Path
from typing import NamedTuple

from fhmodels.errors import InputError, excerpt, option
from fhmodels.limits import MAX_GERMLINE_BASES
from fhmodels.output import PathLike
from fhmodels.reading.labels.sheets import open_sheet
from fhmodels.reading.text import read_lines

CALLS = ("locus", "v_call", "d_call", "j_call")
_AMINO_ACIDS = "KNKNTTTTRSRSIIMIQHQHPPPPRRRRLLLLEDEDAAAAGGGGVVVV*Y*YSSSS*CWCLFLF"
_CODE = dict(zip(map("".join, product("ACGT", repeat=3)), _AMINO_ACIDS, strict=True))


class Chain(NamedTuple):
    aligned: str  # with its gaps
    bases: str
    frame: int  # the number of bases before the first whole codon
    junction: slice
    calls: list[str]  # the name of the record or row, and then `CALLS`


def translated(bases: str) -> str:
    return "".join([_CODE.get(bases[start : start + 3], "X") for start in range(0, len(bases) - 2, 3)])


def read_germlines(path: PathLike, count: int, shared: bool) -> list[list[Chain]]:
    """Return the chains of each of `count` trees. All trees share the germline of a FASTA file."""
    if not (file := Path(path).expanduser()).exists() or file.is_dir():
        raise InputError(f"{path}: no such file; give {option('germline')} gcreplay, a FASTA file or an AIRR table")
    with file.open("rb") as stream:
        lines = (line.strip() for _, line in read_lines(stream, str(path)))
        text = "\n".join([first, *lines]) if (first := next(lines, "")).startswith(">") else ""
    records = (record.partition("\n") for record in re.split("^>", text, flags=re.MULTILINE)[1:])
    rows = [{"sequence_id": name, "sequence": bases} for name, _, bases in records]
    cells = [rows] if rows else _cells(path)
    germlines = [[_chain(row, f"{path}, {excerpt(row['sequence_id'])}") for row in cell] for cell in cells[:count]]
    if len(germlines) < (1 if rows or shared else count):
        cause = f"each tree needs its own germline, but the table has {len(cells):,} for {count:,}"
        raise InputError(f"{path}: {cause}; add rows, or give one germline for all trees as FASTA")
    if (longest := max(sum(len(chain.bases) for chain in chains) for chains in germlines)) > MAX_GERMLINE_BASES:
        cause = f"a germline has {longest:,} bases, and the limit is {MAX_GERMLINE_BASES:,}"
        raise InputError(f"{path}: {cause}; give only the chains of one cell, and cut off their constant regions")
    return germlines * (count // len(germlines))


def _cells(path: PathLike) -> list[list[dict[str, str]]]:
    """Return the rows of a table, grouped by `cell_id`. A row without one is a cell with one chain."""
    cells, sequences = dict[str | int, list[dict[str, str]]](), ("sequence_alignment", "sequence")
    with open_sheet(path, lambda header: (header.count([*sequences, *CALLS]),)) as sheet:
        if not sheet.header.count(sequences):
            raise InputError(f"{path}: found no FASTA record and no column 'sequence'; give FASTA or an AIRR table")
        sheet.header.require_unique(used := ("sequence_id", "cell_id", "junction", *sequences, *CALLS))
        for line, values in sheet.rows:
            pairs = zip(sheet.header.columns, values, strict=True)
            row = {name: value for name, value in pairs if name in used and value not in ("", "NA")}
            cells.setdefault(row.get("cell_id", line), []).append({"sequence_id": f"line {line}"} | row)
    return list(cells.values())


def _chain(row: dict[str, str], where: str) -> Chain:
    """Return a checked chain. A codon starts at the junction or, without a junction, at the first column."""
    aligned = "".join(row.get("sequence_alignment", row.get("sequence", "")).upper().split())
    bases, junction = (re.sub("[.-]", "", text) for text in (aligned, row.get("junction", "").upper()))
    if (other := re.search("[^ACGTN]", bases)) or len(bases) < 3:
        cause = f"holds {other[0]!r}, so it may be protein" if other else "has no whole codon"
        raise InputError(f"{where}: the sequence {cause}; give DNA as A, C, G and T, with N for an unknown base")
    if junction and (bases.count(junction) != 1 or len(junction) % 3):
        cause = "the junction is not whole codons that occur once in the sequence"
        raise InputError(f"{where}: the frame is unknown, as {cause}; correct the junction, or remove the row")
    if not junction and any(len(gap) % 3 for gap in re.findall("[.-]+", aligned.strip(".-"))):
        raise InputError(f"{where}: the frame is unknown, as a gap is not whole codons; remove the gaps")
    start = bases.find(junction)
    frame = (start if junction else len(aligned.lstrip(".-")) - len(aligned)) % 3
    if (stop := translated(bases[frame:]).find("*")) >= 0:
        cause = f"a stop codon starts at base {frame + 3 * stop + 1}, or the frame is unknown"
        raise InputError(f"{where}: {cause}; give a productive V(D)J sequence, cut to start with a whole codon")
    calls = [row.get(name, "") for name in ("sequence_id", *CALLS)]
    return Chain(aligned, bases, frame, slice(start, start + len(junction)), calls)
