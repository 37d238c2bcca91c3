"""`simulate_sequences`, and its result."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fhmodels.errors import InputError, counted, option, whole_number
from fhmodels.output import (
    PathLike,
    require_no_input,
    require_writable,
    resolved,
    tsv_row,
    unfinished_beside,
    unmarked,
    with_progress,
)
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.metadata import column_name
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.reading.rearrangements import AIRR_FIELD
from fhmodels.sequences import mutation, texts
from fhmodels.sequences.germlines import DATA, Chain, Germlines, read_germlines
from fhmodels.shapes import hashing

MAX_CELLS = 10_000_000  # Their files take tens of GB.
MAX_GERMLINE_BASES = 3_000  # A longer germline is likelier a whole library of genes.
_CELLS_AT_ONCE = 2048
_MAX_PADDING = 16  # Writing pads each tree of a batch to the size of the largest.
_FILES = ("trees.nwk", "ancestors.fasta", "airr.tsv", "summary.txt")


@dataclass
class SimulatedSequences:
    """Trees with a simulated sequence on every node, as `fh.simulate_sequences` gives them.

    Args:
        summary: a few lines on what was simulated, and on how many distinct nodes ended with the same sequence.
        columns: the headings of the AIRR table.
        clones: internal: each clone's name, compressed texts, germline and labels.
        inputs: internal: the files that were read, which `write` never replaces.
    """

    summary: str
    columns: list[str] = field(repr=False)
    clones: list[tuple[str, bytes, list[Chain], tuple[str, ...]]] = field(repr=False)
    inputs: set[PathLike] = field(repr=False)

    def to_pandas(self) -> pd.DataFrame:
        """Get the cells as an AIRR table.

        Returns:
            A row for each chain of each cell, as in `airr.tsv`. All columns but `junction_length` are text.
        """
        rows = [row.split("\t") for clone in self.clones for row in texts.files(*clone)["airr.tsv"].splitlines()]
        return pd.DataFrame(rows, columns=self.columns).map(unmarked).astype({"junction_length": int})

    def write(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write `trees.nwk`, `clones/`, `ancestors.fasta`, `airr.tsv` and `summary.txt`, either all or none.

        Args:
            folder: a folder that is new or empty.
            overwrite: replace the files of an earlier simulation in the folder. Any other file stays.
        """
        earlier = replaceable(folder, self.inputs, overwrite=overwrite)
        with unfinished_beside(resolved(folder)) as unfinished:
            (unfinished / "clones").mkdir(parents=True)
            (unfinished / "summary.txt").write_bytes(f"{self.summary}\n".encode(errors="replace"))
            (unfinished / "airr.tsv").write_bytes(tsv_row(self.columns).encode())
            for clone in with_progress(self.clones, "Writing", len(self.clones)):
                for name, text in texts.files(*clone).items():
                    with open(unfinished / name, "ab") as file:
                        file.write(text.encode(errors="backslashreplace"))
            move_in(unfinished, resolved(folder), earlier)


def simulate_sequences(
    trees: TreesLike,
    germline: PathLike | pd.DataFrame,
    *,
    mutability: PathLike | None = None,
    substitution: PathLike | None = None,
    mutation_rate: float | None = None,
    seed: int = 0,
) -> SimulatedSequences:
    """Mutate a germline down each tree. A branch of k mutations changes exactly k sites, and makes no stop codon.

    Args:
        trees: read or sampled trees. Whole lengths count mutations, and other lengths are substitutions per site.
        germline: `gcreplay`, an AIRR table or a FASTA file. A tree gets the germline that has its name. If no names
            match, the nth clone goes to the nth tree, but one or two FASTA records are the chains of all trees.
        mutability: `mouse`, `human`, `uniform`, or a table of 5-mers. Only `gcreplay` has default rates.
        substitution: the table with the columns `Fivemer,A,C,G,T`, unless `mutability` has those too.
        mutation_rate: the mutations per unit of time, which lengths that are times or ranks need. A branch then gets a
            Poisson number of mutations.
        seed: the seed of the random numbers. Other trees do not matter, except that copies of one tree differ.

    Returns:
        The sequences of the cells and of their ancestors, with the true trees.
    """
    trees, seed = phylograms_of(trees), whole_number("seed", seed, 0)
    per_site = mutation.are_per_site(trees, mutation_rate)
    germlines = read_germlines(germline, trees)
    source, cells = germlines.source, trees.num_leaves.sum()
    naives = ["".join(chain.sequence for chain in chains) for chains in germlines.by_tree]
    if (sites := max(map(len, naives))) > MAX_GERMLINE_BASES or cells > MAX_CELLS:
        raise InputError(
            f"{source}: {cells:,} cells of up to {sites:,} bases are past the limit of {MAX_CELLS:,} cells and "
            f"{MAX_GERMLINE_BASES:,} bases; give the trees in parts, and only one cell's V(D)J regions as a germline"
        )
    if not mutability and (substitution or germlines.kind != "gcreplay"):
        raise InputError(
            f"{source}: no mutation rates come with it; give {option('mutability')} mouse, human or uniform"
        )
    rates = mutation.rates_by_context(mutation.read_rates(mutability or "mouse", substitution))
    factors = np.ones(4) if mutability else pd.read_csv(DATA / "gcreplay_factors.csv").to_numpy()
    parts, scales = _parts(germlines, per_site)
    counts, seeds = mutation.numbers_of_mutations(trees, scales, seed, mutation_rate)
    clones, packed, same = texts.clone_names(trees.ids), [], []
    for batch in with_progress(_batches(trees.num_leaves), "Mutating", len(trees), size=lambda run: len(naives[run])):
        some, own, (first, rest) = trees[batch], np.concatenate(counts[batch]), zip(*parts[batch], strict=True)
        sequences = mutation.mutate(some, first, own[:, 0], seeds[batch], rates, factors)
        if any(rest):
            light = mutation.mutate(some, rest, own[:, 1], hashing.mix(seeds[batch]), rates, factors)
            sequences = list(map(str.__add__, sequences, light))
        packed += texts.packed(clones[batch], some.nodes, own.sum(1), sequences)
        same += [
            1 + np.count_nonzero(above[:, 0]) - len({naive, *sequences[root : root + len(above)]})
            for naive, above, root in zip(naives[batch], counts[batch], some.nodes.first_nodes, strict=True)
        ]
    summary = [
        f"Simulated {counted(cells, 'cell')} in {counted(len(trees), 'clone')}. Rates: {mutability or source}. "
        + (f"Mutations per unit of time: {mutation_rate:g}. " if mutation_rate else "")
        + f"Seed: {seed}.",
        f"Distinct nodes that ended with the same sequence: {sum(same):,}, "
        f"in {np.count_nonzero(same):,} of the clones.",
        f"Germline: {source}; {germlines.rule}.",
        *_notes(trees, germlines, per_site),
    ]
    labels = _labels(trees)
    inputs = [germline, mutability, substitution, *(tree.file for tree in trees.report.accounts)]
    return SimulatedSequences(
        "\n".join(summary),
        [*texts.COLUMNS, *labels],
        list(zip(clones, packed, germlines.by_tree, zip(*labels.values(), strict=True), strict=True)),
        {resolved(path) for path in inputs if isinstance(path, str | os.PathLike)},
    )


def _parts(germlines: Germlines, per_site: np.ndarray) -> tuple[list[tuple[list[Chain], list[Chain]]], np.ndarray]:
    """Return each germline in two parts that mutate apart, and the factors from a length to their numbers of mutations.

    Trees are inferred from a table's heavy chains, so a length per site must hold for the heavy chain by itself.
    All other germlines mutate as a whole, and their second part is empty.
    """
    parts = [
        (chains[:1], chains[1:]) if germlines.kind == "table" and is_per_site else (chains, [])
        for chains, is_per_site in zip(germlines.by_tree, per_site, strict=True)
    ]
    sites = [[sum(len(chain.sequence) for chain in part) for part in pair] for pair in parts]
    return parts, np.where(per_site[:, None], sites, [1, 0])


def _batches(num_leaves: np.ndarray) -> Iterator[slice]:
    """Cut the trees into runs of a few thousand cells, so that a large tree does not slow down the small ones."""
    start = 0
    while start < len(num_leaves):
        sizes = num_leaves[start : start + _CELLS_AT_ONCE]
        padded = np.maximum.accumulate(sizes) * np.arange(1, len(sizes) + 1)
        count = max(1, int((np.maximum(sizes.cumsum(), padded / _MAX_PADDING) <= _CELLS_AT_ONCE).sum()))
        yield slice(start, start + count)
        start += count


def _labels(trees: Phylograms) -> dict[str, list[str]]:
    """Return the trees' ids and labels by heading. Other tools would take an AIRR field for the sequence's own."""
    columns = {"tree_id": trees.ids}
    for label, cells in trees.metadata.items():
        heading = f"{label}_label" if AIRR_FIELD.fullmatch(column_name(label)) else label
        while columns.setdefault(heading, cells.tolist()) != cells.tolist():
            heading += "_label"
    return columns


def _notes(trees: Phylograms, germlines: Germlines, per_site: np.ndarray) -> Iterator[str]:
    chains = [chain for chains in germlines.by_tree for chain in chains]
    known = {
        "junction": all(chain.junction.stop for chain in chains),
        **{name: all(chain.calls[at] for chain in chains) for name, at in (("locus", 0), ("v_call", 1), ("j_call", 3))},
    }
    if empty := [name for name in known if not known[name]]:
        yield (
            f"In airr.tsv these columns stay empty where the germline lacks them: {', '.join(empty)}. Change-O's "
            "DefineClones.py and scoper need the junction and the gene calls; an AIRR table as the germline gives them."
        )
    if per_site.any():
        yield f"The lengths of {counted(per_site.sum(), 'tree')} were taken as substitutions per site."
    names = (names.text.replace("\0", "") for names in trees.nodes.names if names)
    if renamed := sum(1 for text in names if texts.UNUSUAL.search(text)):
        yield f"In the names of {counted(renamed, 'tree')}, _ replaces unusual characters."


def replaceable(folder: PathLike, inputs: Iterable[PathLike], *, overwrite: bool) -> list[Path]:
    """Return the files of an earlier simulation in this folder, after checking that they may be removed."""
    path = resolved(folder)
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return []
    if not _starts_with(path / "summary.txt", "Simulated ", "Distinct nodes "):
        raise InputError(f"{folder}: this is already in use, and holds no earlier simulation; name a new folder")
    if not overwrite:
        raise InputError(
            f"{folder}: this holds an earlier simulation, which would be lost; "
            f"name a new folder, or replace it with {option('overwrite', True)}"
        )
    clones = [file for file in path.glob("clones/*.fasta") if _starts_with(file, ">naive\n", "", f">{file.stem}-")]
    files = [*clones, *(path / name for name in _FILES if (path / name).exists())]
    inside = {each for each in map(resolved, inputs) if each.is_relative_to(path)}
    for file in files:
        require_no_input(file, inside)
        require_writable(file)
    return files


def move_in(unfinished: Path, folder: Path, earlier: list[Path]) -> None:
    """Put the new files in the place of the `earlier` ones. Whatever else the folder holds stays."""
    if not folder.exists():
        unfinished.replace(folder)
        return
    names = [*(file.relative_to(unfinished) for file in unfinished.glob("clones/*")), *map(Path, _FILES)]
    for file in {folder / name for name in names}.difference(earlier):
        if file.exists():
            raise InputError(f"{file}: no simulation wrote this file, and it would be lost; name a new folder")
    (folder / "clones").mkdir(exist_ok=True)
    for file in earlier:
        file.unlink()
    for name in names:
        (unfinished / name).replace(folder / name)


def _starts_with(file: Path, *starts: str) -> bool:
    """Whether each of the file's first lines starts as given."""
    if not file.is_file():
        return False
    with file.open(errors="replace") as text:
        return all(text.readline(1 << 16).startswith(start) for start in starts)
