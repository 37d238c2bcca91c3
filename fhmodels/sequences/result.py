"""`SimulatedSequences`, its AIRR table, and the folder that it is written to."""

import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fhmodels.errors import InputError
from fhmodels.output import PathLike, progress_bar, text_cell, tsv_row, unfinished_beside
from fhmodels.protection import resolved
from fhmodels.sequences.germlines import CALLS, Chain, translated

COLUMNS = [
    *("sequence_id", "cell_id", "clone_id", "sequence", "sequence_alignment", "junction", "junction_aa"),
    *("junction_length", "germline_alignment", "rev_comp", "productive", "v_cigar", "d_cigar", "j_cigar"),
    *("germline_id", *CALLS, "tree_id"),
]


class Clone(NamedTuple):
    name: str
    chains: list[Chain]
    labels: list[str]  # the tree's id, and then its labels
    newick: str
    cells: bytes  # as compressed FASTA, so that millions fit in memory
    ancestors: bytes  # likewise


@dataclass(repr=False)
class SimulatedSequences:
    """Trees with a simulated sequence on every node, as `fh.simulate_sequences` gives them.

    Args:
        clones: the internal record of each tree.
        columns: the headings of the AIRR table.
        summary: a few lines on what was simulated, and on how many distinct nodes ended with the same sequence.
    """

    clones: list[Clone]
    columns: list[str]
    summary: str

    def __repr__(self) -> str:
        return self.summary

    def to_pandas(self) -> pd.DataFrame:
        """Get the cells as an AIRR table.

        Returns:
            A row for each chain of each cell, with the columns of `airr.tsv`.
        """
        rows = [row for clone in self.clones for row in _rows(clone, str)]
        return pd.DataFrame(rows, columns=self.columns).astype({"junction_length": int})

    def write(self, folder: PathLike) -> None:
        """Write `trees.nwk`, `clones/`, `ancestors.fasta`, `airr.tsv` and `summary.txt`, either all or none.

        Args:
            folder: a folder that is new or empty.
        """
        with unfinished_beside(final := new_folder(folder)) as unfinished:
            (unfinished / "clones").mkdir(parents=True)
            (unfinished / "summary.txt").write_bytes(f"{self.summary}\n".encode())
            (unfinished / "trees.nwk").write_bytes("".join(f"{clone.newick}\n" for clone in self.clones).encode())
            with (
                open(unfinished / "airr.tsv", "w", encoding="utf-8", errors="backslashreplace", newline="\n") as table,
                open(unfinished / "ancestors.fasta", "wb") as ancestors,
                progress_bar("Writing", len(self.clones)) as bar,
            ):
                table.write(tsv_row(self.columns))
                for clone in self.clones:
                    (unfinished / "clones" / f"{clone.name}.fasta").write_bytes(zlib.decompress(clone.cells))
                    ancestors.write(zlib.decompress(clone.ancestors))
                    table.writelines("\t".join(row) + "\n" for row in _rows(clone, text_cell))
                    bar.update()
            if new_folder(folder).exists():
                final.rmdir()  # Windows renames nothing over an empty folder.
            unfinished.rename(final)


def new_folder(folder: PathLike) -> Path:
    """Return the folder's path, if it can be replaced without losing anything."""
    if (path := resolved(folder)).exists() and (not path.is_dir() or any(path.iterdir()) or path == Path.cwd()):
        raise InputError(f"{folder}: this is already in use, and nothing is replaced; name a new folder")
    return path


def _rows(clone: Clone, escaped: Callable[[str], str]) -> Iterator[list[str]]:
    """Yield the clone's rows, chain by chain. Only the users' text needs to be `escaped`."""
    cells, start = re.findall(">(.*)\n(.*)", zlib.decompress(clone.cells).decode())[1:], 0
    for number, chain in enumerate(clone.chains, 1):
        shared = [str(chain.junction.stop - chain.junction.start), escaped(chain.aligned), "F", "T", "", "", ""]
        shared += map(escaped, [*chain.calls, *clone.labels])
        gaps, suffix = re.sub("[A-Z]", "%s", chain.aligned), f"-{number}" * (len(clone.chains) > 1)
        for name, joined in cells:
            junction = (bases := joined[start : start + len(chain.bases)])[chain.junction]
            aligned = bases if chain.aligned == chain.bases else gaps % tuple(bases)
            yield [name + suffix, name, clone.name, bases, aligned, junction, translated(junction), *shared]
        start += len(chain.bases)
