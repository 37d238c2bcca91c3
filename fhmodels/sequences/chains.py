"""The naive chains of one cell or clone, made from its rows in a table of rearrangements."""

import re
from collections import defaultdict
from statistics import mode
from typing import NamedTuple

from fhmodels.errors import InputError, excerpt
from fhmodels.reading.rearrangements import Row, consensus, germline_of

_STOPS = ("TAA", "TAG", "TGA")


class Chain(NamedTuple):
    sequence: str
    aligned: str  # the sequence with its gaps
    junction: slice  # of the sequence; empty if it is not known
    places: str  # each base's place in its codon, or 3 if the codon is not whole
    name: str
    calls: tuple[str, ...]  # the locus, and the V, D and J genes


def chains_of(rows: list[Row]) -> list[Chain]:
    """Return the chains of a cell, with the heavy one first. A clone gets its commonest light chain."""
    if not rows[0].clone[-1]:
        if len(heavy := [row for row in rows if row.calls[0] == "IGH"]) > 1:
            raise InputError(
                f"the cell_id {excerpt(rows[0].cell[-1])} has heavy chains on lines {heavy[0].line} and "
                f"{heavy[1].line}; keep one, or add a column sample_id if the barcode recurs between samples"
            )
        return [_chain([row]) for row in sorted(rows, key=lambda row: row.is_light)]
    light = defaultdict(list)
    for row in (row for row in rows if row.is_light and row.germline):
        light[*(call.partition("*")[0] for call in row.calls), len(row.junction)].append(row)
    groups = [row for row in rows if not row.is_light], max(light.values(), key=len, default=[])
    return [_chain(group) for group in groups if group]


def _chain(rows: list[Row]) -> Chain:
    """Return the germline of these rows. Their sequences fill it where it is masked, or has a stop codon."""
    where, germline = f"the sequence on line {rows[0].line}", germline_of(rows)
    observed = [row.sequence.replace(".", "N").ljust(len(germline), "N") for row in rows]
    columns, usual = [column for column, base in enumerate(germline) if base != "."], consensus(observed)
    bases = "".join(usual[column] if germline[column] == "N" else germline[column] for column in columns)
    if (other := re.search("[^ACGTN]", bases)) or len(bases) < 3:
        cause = f"holds {other[0]!r}, so it may be protein" if other else "has no germline with a whole codon"
        raise InputError(f"{where} {cause}; give DNA as A, C, G and T, with N for an unknown base")
    junction = _junction(rows, germline)
    frame = junction.start % 3 if junction.stop else _frame_of_gaps(germline, where)
    # The J gene's codons start at the junction's end, even where a deletion has shifted the frame.
    sizes = max(junction.stop - frame, 0), len(bases) - max(junction.stop, frame)
    places = "3" * frame + "".join(("012" * (size // 3)).ljust(size, "3") for size in sizes)
    for codon in (slice(*match.span()) for match in re.finditer("012", places)):
        if bases[codon] in _STOPS:
            codons = ("".join(sequence[column] for column in columns[codon]) for sequence in (usual, *observed))
            if not (sense := next((each for each in codons if each not in _STOPS and "N" not in each), None)):
                raise InputError(
                    f"a stop codon starts at base {codon.start + 1} of {where}, or the frame is unknown; "
                    "give a productive V(D)J sequence, cut to start with a whole codon"
                )
            bases = bases[: codon.start] + sense + bases[codon.stop :]
    aligned, calls = re.sub("[^.]", "%s", germline) % tuple(bases), mode(row.calls for row in rows)
    return Chain(bases, aligned, junction, places, rows[0].clone[-1] or rows[0].sequence_id, calls)


def _junction(rows: list[Row], germline: str) -> slice:
    """Return the junction's place among the germline's bases. It is empty if the rows have no junction."""
    for row in rows:
        aligned = row.sequence or row.germline
        bases, columns = aligned.replace(".", ""), [column for column, base in enumerate(aligned) if base != "."]
        # Only a mutated row can have lost a base of its junction.
        if row.junction and bases.count(row.junction) == 1 and (aligned != germline or len(row.junction) % 3 == 0):
            own = columns[bases.find(row.junction) :][: len(row.junction)]
            return slice(*(len(germline[:end].replace(".", "")) for end in (own[0], own[-1] + 1)))
    if any(row.junction for row in rows):
        raise InputError(
            f"the frame is unknown on line {rows[0].line}; give a junction of whole codons that the sequence holds once"
        )
    return slice(0, 0)


def _frame_of_gaps(aligned: str, where: str) -> int:
    """Return the number of bases before the first whole codon, given that a codon starts in the first column."""
    if any(len(gap) % 3 for gap in re.findall(r"\.+", aligned.strip("."))):
        raise InputError(f"the frame is unknown in {where}; remove the gaps")
    return (len(aligned.lstrip(".")) - len(aligned)) % 3
