"""`simulate_sequences`, and its result."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fhmodels.errors import InputError, counted, option, whole_number
from fhmodels.output import progress_bar, tsv_row, unfinished_beside, unmarked
from fhmodels.protection import PathLike, new_folder
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.sequences import inputs, mutation, texts

MAX_CELLS = 10_000_000  # Their files take tens of GB.
MAX_GERMLINE_BASES = 3_000  # A longer germline is likelier a whole library of genes.
_CELLS_AT_ONCE = 2048


@dataclass
class SimulatedSequences:
    """Trees with a simulated sequence on every node, as `fh.simulate_sequences` gives them.

    Args:
        summary: a few lines on what was simulated, and on how many distinct nodes ended with the same sequence.
        columns: the headings of the AIRR table.
        clones: internal: each clone's name, compressed texts, germline and labels.
    """

    summary: str
    columns: list[str] = field(repr=False)
    clones: list[tuple[str, bytes, list[dict[str, str]], tuple[str, ...]]] = field(repr=False)

    def to_pandas(self) -> pd.DataFrame:
        """Get the cells as an AIRR table.

        Returns:
            A row for each chain of each cell, as in `airr.tsv`. All columns but `junction_length` are text.
        """
        rows = [row.split("\t") for clone in self.clones for row in texts.files(*clone)["airr.tsv"].splitlines()]
        return pd.DataFrame(rows, columns=self.columns).map(unmarked).astype({"junction_length": int})

    def write(self, folder: PathLike) -> None:
        """Write `trees.nwk`, `clones/`, `ancestors.fasta`, `airr.tsv` and `summary.txt`, either all or none.

        Args:
            folder: a folder that is new or empty.
        """
        with unfinished_beside(new_folder(folder)) as unfinished, progress_bar("Writing", len(self.clones)) as bar:
            (unfinished / "clones").mkdir(parents=True)
            (unfinished / "summary.txt").write_bytes(f"{self.summary}\n".encode(errors="replace"))
            (unfinished / "airr.tsv").write_bytes(tsv_row(self.columns).encode())
            for clone in self.clones:
                for name, text in texts.files(*clone).items():
                    with open(unfinished / name, "ab") as file:
                        file.write(text.encode(errors="backslashreplace"))
                bar.update()
            unfinished.replace(new_folder(folder))


def simulate_sequences(
    trees: TreesLike,
    germline: PathLike,
    *,
    mutability: PathLike | None = None,
    substitution: PathLike | None = None,
    seed: int = 0,
) -> SimulatedSequences:
    """Mutate a germline down each tree. A branch of k mutations changes exactly k sites, and makes no stop codon.

    Args:
        trees: read or sampled trees. Whole lengths count mutations, and other lengths are substitutions per site.
        germline: `gcreplay`, a FASTA file with a record for each chain, or an AIRR table with a germline for each tree.
        mutability: `mouse`, `human`, `uniform`, or a table of 5-mers. Only `gcreplay` has default rates.
        substitution: the table with the columns `Fivemer,A,C,G,T`, unless `mutability` has those too.
        seed: the seed of the random numbers. Other trees do not matter, except that copies of one tree differ.

    Returns:
        The sequences of the cells and of their ancestors, with the true trees.
    """
    trees, seed = phylograms_of(trees), whole_number("seed", seed, 0)
    germlines = inputs.read_germlines(germline, len(trees))
    naives, cells = ["".join(chain["sequence"] for chain in chains) for chains in germlines], trees.num_leaves.sum()
    if (sites := max(map(len, naives))) > MAX_GERMLINE_BASES or cells > MAX_CELLS:
        raise InputError(
            f"{germline}: {cells:,} cells of up to {sites:,} bases are past the limit of {MAX_CELLS:,} cells and "
            f"{MAX_GERMLINE_BASES:,} bases; give the trees in parts, and only one cell's V(D)J regions as a germline"
        )
    if not mutability and (substitution or germline != "gcreplay"):
        raise InputError(f"{germline}: the rates are not known; give {option('mutability')} mouse, human or uniform")
    rates = mutation.rates_by_context(inputs.read_rates(mutability or "mouse", substitution))
    factors = np.ones(4) if mutability else pd.read_csv(inputs.DATA / "gcreplay_factors.csv").to_numpy()
    columns = trees.metadata.beside(dict.fromkeys(texts.COLUMNS, trees.ids), list(trees.metadata))
    labels, taken = zip(*list(columns.values())[texts.COLUMNS.index("tree_id") :], strict=True), dict[str, int]()
    clones = [texts.unique(name.replace("-", "_"), taken) for name in trees.ids]  # A hyphen ends it in a node's name.
    counts, seeds, scaled = mutation.branches(trees, list(map(len, naives)), seed)
    packed, same, step = [], [], max(1, _CELLS_AT_ONCE // trees.num_leaves.max())
    with progress_bar("Mutating", len(trees)) as bar:
        for part in (slice(start, start + step) for start in range(0, len(trees), step)):
            batch, own = trees[part], np.concatenate(counts[part])
            sequences = mutation.mutate(batch, germlines[part], own, seeds[part], rates, factors)
            packed += texts.packed(clones[part], batch.nodes, own, sequences)
            same += [
                1 + np.count_nonzero(above) - len({naive, *sequences[first : first + len(above)]})
                for naive, above, first in zip(naives[part], counts[part], batch.nodes.first_nodes, strict=True)
            ]
            bar.update(len(batch))
    renamed = sum(bool(names and texts.UNUSUAL.search(names.text.replace("\0", ""))) for names in trees.nodes.names)
    return SimulatedSequences(
        f"Simulated {counted(cells, 'cell')} in {counted(len(trees), 'clone')}. "
        f"Germline: {germline}. Rates: {mutability or germline}. Seed: {seed}.\n"
        f"Distinct nodes that ended with the same sequence: {sum(same):,}, in {np.count_nonzero(same):,} of the clones."
        + (f"\nThe lengths of {counted(scaled, 'tree')} were taken as substitutions per site." if scaled else "")
        + (f"\nIn the names of {counted(renamed, 'tree')}, _ replaces unusual characters." if renamed else ""),
        list(columns),
        list(zip(clones, packed, germlines, labels, strict=True)),
    )
