"""`infer_trees`: a table of rearrangements becomes a table of trees."""

import re
from contextlib import closing
from urllib.parse import quote

import pandas as pd
from joblib import cpu_count

from fhmodels.errors import InputError, whole_number
from fhmodels.inference.clones import Alignment, Clones
from fhmodels.inference.iqtree import TIP, find_program, infer_all
from fhmodels.output import PathLike, one_line
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.abundances.counts import FIELDS
from fhmodels.reading.labels.metadata import MERGED
from fhmodels.reading.steps import germlines

_PLAIN_NAME = re.compile(r"[\w.|/+-]+")


def infer_trees(
    table: PathLike | pd.DataFrame,
    *,
    abundance_column: str | None = None,
    skip_invalid: bool = False,
    jobs: int | None = None,
    iqtree: PathLike | None = None,
) -> pd.DataFrame:
    """Infer a tree for each clone of a table of rearrangements, from its heavy chains. This runs IQ-TREE 2 or 3.

    A tip is a distinct sequence, and a clone needs two. The trees do not depend on `jobs` or on the order of the rows.

    Args:
        table: an AIRR table with `clone_id`, `sequence_alignment` and a germline, as a path or a `DataFrame`.
        abundance_column: the column whose sum is a tip's abundance. By default, a tip counts its cells or rows.
        skip_invalid: leave out a bad clone with a warning, instead of stopping.
        jobs: how many processes run at once. The default is one for each core.
        iqtree: the program to run, unless it is `iqtree3`, `iqtree2` or `iqtree` on the search path.

    Returns:
        A table that `fh.read` and all functions of trees take, with `tree_id`, the labels that are the same in all rows
        of a clone, and `newick`, whose tips have the other labels.
        Its `attrs["summary"]` says what became of every row and clone.
    """
    program, jobs = find_program(iqtree), whole_number("jobs", cpu_count() if jobs is None else jobs, 1)
    clones = Clones(table, abundance_column, skip_invalid=skip_invalid)
    names, alignments, newicks = list(clones.alignments), list(clones.alignments.values()), {}
    with closing(infer_all(alignments, program, jobs)) as results:
        for at, result in results:
            if isinstance(result, InputError):
                clones.refuse(names[at], sum(map(len, alignments[at].tips)), result)
            else:
                newicks[names[at]] = _with_names(
                    result, alignments[at], clones.labels, sums_counts=bool(abundance_column)
                )
    summary = clones.account()
    rows = [
        [name, *(cells.pop() if len(cells) == 1 else "" for cells in _values(each, clones.labels)), newicks[name]]
        for name, each in clones.alignments.items()
    ]
    headings = [name + "_label" if column_name(name) in ("tree_id", "newick") else name for name in clones.labels]
    trees = pd.DataFrame(rows, columns=["tree_id", *headings, "newick"])
    trees = trees.loc[:, (trees != "").any()]
    trees.attrs["summary"] = summary
    return trees


def _with_names(newick: str, alignment: Alignment, headings: list[str], *, sums_counts: bool) -> str:
    """Give each of IQ-TREE's numbered tips the name of its first row, and a comment on all its rows.

    The comment has each label in which the clone's rows differ, with a value for each of the tip's rows.
    """
    comments = {"germline": ""}
    differing = {
        place: re.sub(r"\W", "_", column_name(headings[place]))
        for place, cells in enumerate(_values(alignment, headings))
        if len(cells) > 1 and column_name(headings[place]) not in (*FIELDS, MERGED)
    }
    for rows in alignment.tips:
        name = one_line(rows[0].sequence_id) or f"line{rows[0].line}"
        name = f"_{name}_" if germlines.usual([name]) else name  # Reading would find two germlines.
        while name in comments:  # Ids recur between samples.
            name += f"#{len(comments)}"
        cells = len({row.cell if row.cell[-1] else row.line for row in rows})
        abundance = sum(int(float(row.labels[-1])) for row in rows) if sums_counts else cells
        fields = {
            "abundance": [str(abundance)],
            MERGED: [row.sequence_id for row in rows[1:] if row.sequence_id],
            **{field: [row.labels[place] for row in rows] for place, field in differing.items()},
        }
        texts = (
            f":{field}={'|'.join(quote(cell, safe='') for cell in cells)}" for field, cells in fields.items() if cells
        )
        comments[name] = f"[&&NHX{''.join(texts)}]"
    tips = [
        (name if _PLAIN_NAME.fullmatch(name) else "'" + name.replace("'", "''") + "'", comment)
        for name, comment in comments.items()
    ]
    return TIP.sub(lambda match: match[2].join(tips[int(match[1])]), newick)  # The length stands between the two.


def _values(alignment: Alignment, headings: list[str]) -> list[set[str]]:
    """Return the distinct values that the clone's rows have under each heading."""
    return [{row.labels[place] for rows in alignment.tips for row in rows} for place in range(len(headings))]
