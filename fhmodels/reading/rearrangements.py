"""Tables of rearrangements, with AIRR's or Change-O's older headings: their rows, and a clone's germline."""

import re
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError
from fhmodels.output import unmarked
from fhmodels.reading.formats.tables import Table

LETTERS = "ACGTN."  # `coded` numbers them, so the known bases are those below UNKNOWN
UNKNOWN = LETTERS.index("N")
MAX_GERMLINE_DIFFERENCE = 0.15  # of the sites; other calls of a clone's alleles or D gene explain less
MAX_MUTATED_SHARE = 0.5  # of the sites; sequences that are not aligned differ at about 0.75

# The headings of each field, with the preferred one first.
_HEADINGS = {
    "sequence_id": ["sequence_id"],
    "cell_id": ["cell_id", "cell"],
    "clone_id": ["clone_id", "clone"],
    "locus": ["locus"],
    "v_call": ["v_call"],
    "d_call": ["d_call"],
    "j_call": ["j_call"],
    "junction": ["junction"],
    "productive": ["productive", "functional"],
    "contig": ["sequence", "sequence_input"],
    "alignment": ["sequence_alignment", "sequence_imgt"],
    "germline": ["germline_alignment", "germline_imgt"],
    "masked_germline": ["germline_alignment_d_mask", "germline_imgt_d_mask"],
    "start": ["v_sequence_start"],
    "end": ["j_sequence_end"],
    "germline_start": ["v_germline_start"],
    "sample": ["sample_id", "sample", "repertoire_id"],
    "subject": [
        name + ending
        for name in ("subject", "donor", "patient", "participant", "individual", "mouse", "animal")
        for ending in ("_id", "")
    ],
}
SEQUENCE_COLUMNS = [name for key in ("contig", "alignment", "germline", "masked_germline") for name in _HEADINGS[key]]
# The AIRR fields that describe one read, and so are no labels of a cell or a clone.
READ_FIELD = re.compile(
    r"(sequence|germline|quality)(_\w+)?|(cdr|fwr|np?)\d(_\w+)?|p[35][vdj]2?_length|junction(_aa)?|cell_id|locus|"
    r"([vdjc]|d2)_(score|identity|support|cigar|frame\w*|(seq|germ|alignment)\w+)|(consensus|duplicate|umi)_count|"
    r"rev_comp|productive|vj_in_frame|stop_codon|complete_vdj|rearrangement_id"
)
AIRR_FIELD = re.compile(
    rf"{READ_FIELD.pattern}|([vdjc]|d2)_call|(junction|reactivity|rearrangement)_\w+|locus_species|"
    r"(clone|repertoire|\w+_processing)_id"
)
_MISSING = {"NA", "NaN", "nan", "None", "<NA>"}
_LOCUS = re.compile("IG[HKL]|TR[ABGD]", re.IGNORECASE)
_SAME_MEANING = str.maketrans("-URYSWKMBDHVX?", ".T" + "N" * 12, " \t\n")
_CODES = bytes(LETTERS.index(letter) if letter in LETTERS else UNKNOWN for letter in map(chr, range(256)))


class Row(NamedTuple):
    """One rearrangement. Its sequence and germline are aligned with each other, and either may be empty."""

    line: int
    sequence_id: str
    sequence: str
    germline: str = ""
    junction: str = ""
    is_productive: bool = True
    is_light: bool = False
    calls: tuple[str, ...] = ("", "", "", "")  # the locus, and the V, D and J genes
    clone: tuple[str, ...] = ("", "")  # the subject and the clone_id
    cell: tuple[str, ...] = ("", "", "")  # the subject, the sample and the cell_id, since barcodes recur
    labels: tuple[str, ...] = ()


def rows_of(table: Table, labels: Sequence[str] = (), *, prefer_masked: bool = False) -> Iterator[Row]:
    """Yield the table's rows, with their cells in the columns `labels`.

    Of a row's two germlines, `prefer_masked` takes the one with N over the D gene, whose call is often wrong.
    """
    found = {field: name for field, names in _HEADINGS.items() if (name := table.header.first_of(names))}
    places, label_places = table.header.places(found.values()), table.header.places(labels)
    for line, cells in table.rows():
        row = dict.fromkeys(_HEADINGS, "") | {
            field: unmarked(cells[place])
            for field, place in zip(found, places, strict=True)
            if cells[place] not in _MISSING or field in ("subject", "sample")  # A donor may be called NA.
        }
        sequence, germline = _aligned(row, prefer_masked)
        locus = match[0].upper() if (match := _LOCUS.search(row["locus"] + row["v_call"] + row["j_call"])) else ""
        yield Row(
            line,
            row["sequence_id"],
            sequence,
            sys.intern(germline),
            cleaned(row["junction"]).replace(".", ""),
            is_productive=row["productive"].lower() not in ("f", "false", "0", "no"),
            is_light=locus not in ("", "IGH"),
            calls=_shared(locus, row["v_call"], row["d_call"], row["j_call"]),
            clone=_shared(row["subject"], row["clone_id"]),
            cell=_shared(row["subject"], row["sample"], row["cell_id"]),
            labels=_shared(*(unmarked(cells[place]) for place in label_places)),
        )


@lru_cache(1 << 14)
def _shared(*texts: str) -> tuple[str, ...]:
    """Rows repeat most of their text. Keeping one copy of it lets millions of rows fit in memory."""
    return tuple(map(sys.intern, texts))


def cleaned(sequence: str) -> str:
    """Return the sequence in upper case, with a dot for a gap and N for an ambiguous base."""
    return sequence.upper().translate(_SAME_MEANING)


def _aligned(row: dict[str, str], prefer_masked: bool) -> tuple[str, str]:
    """Return the row's V(D)J sequence and its germline, in columns that fit the other rows of its clone."""
    sequence, germline = row["alignment"] or row["contig"], row["germline"]
    if row["masked_germline"] and (prefer_masked or not germline):
        germline = row["masked_germline"]
    # A whole contig starts in an untranslated region, and ends in the constant region.
    if sequence == row["contig"] and (start := _position(row["start"])):
        region = slice(start - 1, _position(row["end"]) or None)
        sequence, germline = sequence[region], germline[region] if len(germline) == len(sequence) else germline
    if germline and not row["alignment"] and len(sequence) != len(germline):
        sequence = ""
    # Without IMGT's gaps, as from IgBLAST, an insertion or a late start would shift the row against the others.
    if germline and len(sequence) == len(germline) and "." not in sequence + germline:
        if "-" in germline:
            kept = [pair for pair in zip(sequence, germline, strict=True) if pair[0] == "-" or pair[1] != "-"]
            sequence, germline = "".join(base for base, _ in kept), "".join(base for _, base in kept)
        missing = "." * min(_position(row["germline_start"]) - 1, 1000)
        sequence, germline = missing + sequence, missing + germline
    return cleaned(sequence), cleaned(germline)


def _position(cell: str) -> int:
    """Return a position that counts from 1, or 0 if the cell has none. pandas may have written 15 as 15.0."""
    return int(match[0]) if (match := re.match(r"\d{1,9}", cell)) else 0


def coded(sequences: Sequence[str]) -> np.ndarray:
    """Return a row of numbers for each sequence, padded on the right with gaps."""
    width = max(map(len, sequences))
    text = "".join(sequence.ljust(width, ".") for sequence in sequences)
    return np.frombuffer(text.encode("ascii", "replace").translate(_CODES), np.uint8).reshape(len(sequences), width)


def consensus(sequences: Sequence[str]) -> str:
    """Return each column's commonest base. A column without a base is N, or a gap if all the sequences have one."""
    if len(set(sequences)) < 2:
        return "".join(sequences[:1])
    codes = coded(sequences)
    counts = np.stack([(codes == base).sum(0) for base in range(UNKNOWN)])
    return "".join(LETTERS[code] for code in np.where(counts.any(0), counts.argmax(0), codes.min(0)).tolist())


def germline_of(rows: list[Row]) -> str:
    """Return the consensus of the germlines of one chain of a clone, once the rows are seen to belong together."""
    known = [row for row in rows if row.germline]
    germlines = Counter(row.germline for row in known)
    if len(germlines) > 1:
        commonest = max(known, key=lambda row: (germlines[row.germline], row.germline))
        differences = _differences(commonest.germline, [row.germline for row in known])
        if differences.max() > MAX_GERMLINE_DIFFERENCE:
            raise InputError(
                f"lines {commonest.line} and {known[differences.argmax()].line} have unrelated germlines; "
                "add a column subject_id if each subject or sample numbers its own clones"
            )
    germline = consensus([row.germline for row in known])
    differences = _differences(germline, [row.sequence for row in rows])
    if differences.max() > MAX_MUTATED_SHARE:
        raise InputError(
            f"the sequence on line {rows[differences.argmax()].line} differs from its germline at "
            f"{differences.max():.0%} of the sites; align the two, as Change-O's MakeDb.py does"
        )
    return germline


def _differences(sequence: str, others: list[str]) -> np.ndarray:
    """Return the share of sites at which each other sequence differs, among the sites that both know."""
    codes = coded([sequence, *others])
    known = (codes[0] < UNKNOWN) & (codes[1:] < UNKNOWN)
    return (known & (codes[0] != codes[1:])).sum(1) / known.sum(1).clip(1)
