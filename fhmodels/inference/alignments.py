"""A clone's alignment: its germline, and a tip for each distinct sequence."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.rearrangements import UNKNOWN, Row, coded, germline_of

_LETTERS = np.frombuffer(b"ACGTNN", np.uint8)  # A gap is an unknown base too.


class Alignment(NamedTuple):
    germline: str
    tips: list[list[Row]]  # The first of a tip's rows has its sequence.

    def fasta(self) -> bytes:
        """Return the germline as t0 and the tips as t1, t2, ..., without the columns that none of them fills."""
        codes = coded([self.germline, *(rows[0].sequence for rows in self.tips)])
        letters = _LETTERS[codes[:, (codes < UNKNOWN).any(0)]]
        return b"".join(b">t%d\n%s\n" % (number, bases.tobytes()) for number, bases in enumerate(letters))


def alignment_of(rows: list[Row]) -> Alignment | None:
    """Return the alignment of a clone's rows, whatever their order, or None if they have only one distinct sequence."""
    by_sequence = defaultdict(list)
    for row in sorted(rows, key=lambda row: (row.sequence, row.sequence_id)):
        by_sequence[row.sequence].append(row)
    if len(by_sequence) > ReadOptions.max_leaves:
        raise InputError(
            f"it has {len(by_sequence):,} distinct sequences, which is past the limit of {ReadOptions.max_leaves:,}; "
            "keep a random part of its rows"
        )
    if len(by_sequence) < 2:
        return None
    germline, tips = germline_of(rows), _merged(list(by_sequence.values()))
    return Alignment(germline, tips) if len(tips) > 1 else None


def _merged(groups: list[list[Row]]) -> list[list[Row]]:
    """Merge each group of identical rows into the most complete sequence that differs from it only at unknown bases."""
    codes = coded([rows[0].sequence for rows in groups])
    known, tips = codes < UNKNOWN, dict[int, list[Row]]()
    for group in np.lexsort(([-len(rows) for rows in groups], -known.sum(1))).tolist():
        kept = list(tips)
        fits = ~((codes[kept] != codes[group]) & known[kept] & known[group]).any(1)
        tips.setdefault(kept[fits.argmax()] if fits.any() else group, []).extend(groups[group])
    return list(tips.values())
