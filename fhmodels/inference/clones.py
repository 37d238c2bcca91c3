"""The clones of a table of rearrangements as alignments, with an account of every row and clone that gives no tree."""

import re
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, excerpt, option, warn
from fhmodels.output import with_progress
from fhmodels.phylograms.options import ReadOptions
from fhmodels.reading.formats.tables import open_table
from fhmodels.reading.labels.metadata import label_columns
from fhmodels.reading.rearrangements import SEQUENCE_COLUMNS, UNKNOWN, Row, coded, germline_of, rows_of

_LETTERS = np.frombuffer(b"ACGTNN", np.uint8)  # A gap is an unknown base too.
_BASE = re.compile("[ACGT]")
_COUNT = re.compile(r"[1-9]\d{0,14}(\.0*)?")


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


class Clones:
    """A table's clones. A clone is a `clone_id` of one subject, and its tree is made from the productive heavy chains.

    Attributes:
        source: the table, as messages name it.
        labels: the headings of each row's `labels`. Any column of counts follows them there.
        alignments: the alignment of each clone that can have a tree, by the tree's id.
    """

    def __init__(self, source: Any, count_column: str | None, *, skip_invalid: bool) -> None:
        self._skip_invalid, self._errors = skip_invalid, list[str]()
        self._unused_rows, self._unused_clones = Counter[str](), Counter[str]()
        clones = self._read(source, count_column)
        ids_recur = len({clone_id for _, clone_id in clones}) < len(clones)
        self.alignments: dict[str, Alignment] = {}
        for clone in sorted(clones):
            name, rows = "/".join(clone) if ids_recur else clone[-1], clones.pop(clone)
            try:
                if not any(_BASE.search(row.germline) for row in rows):
                    self._leave_out("with no germline" if rows else "with no productive heavy chain", len(rows))
                elif alignment := alignment_of(rows):
                    self.alignments[name] = alignment
                else:
                    self._leave_out("too small for a tree", len(rows))
            except InputError as error:
                self.refuse(name, len(rows), error)

    def _read(self, source: Any, count_column: str | None) -> dict[tuple[str, ...], list[Row]]:
        clones = defaultdict[tuple[str, ...], list[Row]](list)
        with open_table(source, [*SEQUENCE_COLUMNS, "clone_id"]) as table:
            self.source, self.labels = table.name, list(label_columns(table.header).values())
            all_rows = rows_of(table, [*self.labels, *filter(None, [count_column])], prefer_masked=True)
            for row in with_progress(all_rows, "Reading", None, unit="row"):
                rows = clones[row.clone] if row.clone[-1] else []
                if cause := _why_unused(row):
                    self._unused_rows[cause] += 1
                elif count_column and not _COUNT.fullmatch(row.labels[-1]):
                    raise InputError(
                        f"{self.source}, line {row.line}: the count is {excerpt(row.labels[-1])}; give 1, 2, 3, ..."
                    )
                else:
                    rows.append(row._replace(junction=""))  # It would only take memory.
        if not clones:
            raise InputError(
                f"{self.source}: no row has a clone_id; give an AIRR table whose clones have been assigned, "
                "as by Change-O's DefineClones.py or by scoper"
            )
        if any(clones.values()) and not any(row.germline for rows in clones.values() for row in rows):
            raise InputError(
                f"{self.source}: no heavy chain has a germline_alignment; make the germlines first, with Change-O's "
                "`CreateGermlines.py --cloned` or dowser's createGermlines"
            )
        return clones

    def refuse(self, name: str, num_rows: int, error: InputError) -> None:
        """Stop at a bad clone, or leave it out if that was asked for."""
        self._errors.append(f"clone {excerpt(name, 100)}: {error}")
        if not self._skip_invalid:
            raise InputError(
                f"{self.source}, {self._errors[0]}, or leave out such clones with {option('skip_invalid', True)}"
            )
        self.alignments.pop(name, None)
        self._leave_out("skipped as invalid", num_rows)

    def _leave_out(self, cause: str, num_rows: int) -> None:
        self._unused_clones[cause] += 1
        self._unused_rows[f"in clones {cause}"] += num_rows

    def account(self) -> str:
        """Say what became of every clone and row. It is an error if no clone has a tree."""
        tips = [rows for alignment in self.alignments.values() for rows in alignment.tips]
        rows = {"used as tips": len(tips), "merged into an identical tip": sum(map(len, tips)) - len(tips)}
        lines = [
            _parts("clone", {"with a tree": len(self.alignments), **self._unused_clones}),
            _parts("row", {**rows, **dict(sorted(self._unused_rows.items()))}),
        ]
        if not self.alignments:
            raise InputError(
                f"{self.source}: no clone has a tree ({' '.join(lines)}); "
                + (f"see {self._errors[0]}" if self._errors else "a clone needs two distinct heavy chains")
            )
        if self._errors:
            warn(f"{self.source}: left out {counted(len(self._errors), 'invalid clone')}, such as {self._errors[0]}")
        germlines = ({row.germline for rows in each.tips for row in rows} - {""} for each in self.alignments.values())
        if differing := sum(len(own) > 1 for own in germlines):
            lines.append(f"In {counted(differing, 'clone')} the rows' germlines differ, so their consensus was taken.")
        return "\n".join(lines)


def _why_unused(row: Row) -> str:
    causes = {
        "unproductive": not row.is_productive,
        "of a light chain": row.is_light,
        "without a clone_id": not row.clone[-1],
        "without an aligned sequence": not _BASE.search(row.sequence),
    }
    return next((cause for cause, applies in causes.items() if applies), "")


def _parts(noun: str, counts: dict[str, int]) -> str:
    parts = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return f"{counted(sum(counts.values()), noun)}: {parts}."
