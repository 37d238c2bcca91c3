"""`simulate_sequences`: from the table of nodes to named clones with their sequences."""

import re
import zlib
from collections import Counter
from itertools import count
from random import Random

import numpy as np
import torch

from fhmodels.errors import InputError, counted, excerpt, option, whole_number
from fhmodels.limits import MAX_CELLS
from fhmodels.output import PathLike, progress_bar
from fhmodels.phylograms.forest import Forest
from fhmodels.phylograms.table import NodeTable
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.sequences.germlines import read_germlines
from fhmodels.sequences.mutation import mutate, rates_by_context
from fhmodels.sequences.rates import DATA, read_rates
from fhmodels.sequences.result import COLUMNS, Clone, SimulatedSequences
from fhmodels.shapes.tied import newick

_UNSAFE = re.compile(r"[^\w.-]|^\.", re.ASCII)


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
    trees, seed, is_gcreplay = phylograms_of(trees), whole_number("seed", seed, 0), germline == "gcreplay"
    if (cells := int(trees.num_leaves.sum())) > MAX_CELLS:
        raise InputError(f"these trees have {cells:,} cells, and the limit is {MAX_CELLS:,}; give them in parts")
    germlines = read_germlines(DATA / "gcreplay_naive.tsv" if is_gcreplay else germline, len(trees), is_gcreplay)
    if not mutability and (substitution or not is_gcreplay):
        raise InputError(f"the rates of mutation are not known; give {option('mutability')} mouse, human or uniform")
    rates = rates_by_context(read_rates(mutability or "mouse", substitution))
    factors = np.ones(4) if mutability else np.loadtxt(DATA / "gcreplay_factors.csv", delimiter=",", skiprows=1)
    labels = trees.metadata.beside(dict.fromkeys(COLUMNS, trees.ids), list(trees.metadata))
    clones, copies, totals, taken = [], Counter[str](), Counter[str](), Counter[str]()
    with progress_bar("Mutating", len(trees)) as bar:
        for index, (info, chains) in enumerate(zip(trees.report.accounts, germlines, strict=True)):
            tree = trees.nodes.take(np.array([index]))
            parents, counts = _branches(tree, sum(len(chain.bases) for chain in chains))
            copies[key := f"{seed} {info.name!a} {tree.fingerprints[0]} {counts}"] += 1
            where = f"{info.file.rpartition('/')[2]}, tree {excerpt(info.id, 100)}".lstrip(", ")
            sequences = mutate(chains, parents, counts, rates, factors, Random(f"{key} {copies[key]}"), where)
            name = _unique(info.id.replace("-", "_"), taken)  # The first hyphen of a node's name ends the clone's.
            own = [column[index] for column in list(labels.values())[COLUMNS.index("tree_id") :]]
            clones.append(Clone(name, chains, own, *_texts(name, tree, parents, counts, sequences)))
            same = 1 + int(np.count_nonzero(counts)) - len(set(sequences))
            totals.update(
                mutations=sum(counts), same=same, clones=int(same > 0), scaled=int(not tree.has_whole_lengths)
            )
            totals.update(renamed=int(bool(tree.names[0] and _UNSAFE.search(tree.names[0].text.replace("\0", "_")))))
            bar.update()
    lines = {
        f"Simulated {counted(cells, 'cell')} and {counted(totals['mutations'], 'mutation')} in {counted(len(trees), 'clone')}.": 1,
        f"Germline: {germline}. Rates: {mutability or germline}. Seed: {seed}.": 1,
        f"Distinct nodes that ended with another's sequence: {totals['same']:,}, in {counted(totals['clones'], 'clone')}.": 1,
        f"The lengths of {counted(totals['scaled'], 'tree')} were taken as substitutions per site.": totals["scaled"],
        f"In the names of {counted(totals['renamed'], 'tree')}, _ replaces unusual characters.": totals["renamed"],
    }
    return SimulatedSequences(clones, list(labels), "\n".join(filter(lines.get, lines)))


def _branches(tree: NodeTable, sites: int) -> tuple[list[int], list[int]]:
    """Return each node's parent and mutations, with the germline as node 0. Rounding loses no branch."""
    depths, scale = tree.depths[tree.levels], 1 if tree.has_whole_lengths else sites
    lengths = np.concatenate([[0], np.nan_to_num(tree.stems), (depths - depths[tree.parents])[1:]]).tolist()
    return [-1, *(tree.parents + np.int64(1)).tolist()], [max(round(x * scale), 1) if x else 0 for x in lengths]


def _unique(name: str, taken: Counter[str]) -> str:
    """Return a new name that IQ-TREE, spreadsheets and file systems leave as it is, even if they ignore case."""
    name = _UNSAFE.sub("_", name[:100])
    taken[name.lower()] += 1
    return name if taken[name.lower()] == 1 else _unique(f"{name[:90]}.{taken[name.lower()]}", taken)


def _texts(
    clone: str, tree: NodeTable, parents: list[int], counts: list[int], sequences: list[bytes]
) -> tuple[str, bytes, bytes]:
    """Name every node, and return the Newick line and the compressed FASTA of the cells and of the inner nodes."""
    sizes, inner, taken, numbers = tree.abundances.tolist(), set(parents), Counter[str](), count(1)
    given = tree.names[0].of_leaves(sizes) if tree.names[0] else [([""] * size, "") for size in sizes]
    cells = [["naive"], *([f"{clone}-{_unique(x or f't{next(numbers)}', taken)}" for x in own] for own, _ in given)]
    labels = [
        f"{clone}-{_unique(label or f'node{node}', taken)}" if node in inner or len(cells[node]) > 1 else ""
        for node, (_, label) in enumerate([([], "root"), *given])
    ]
    gaps = np.diff(Forest.of([parents]).depths(np.array(counts, float)), prepend=0)
    batch = (torch.tensor(values)[None] for values in (parents, [1, *sizes], gaps))
    line = newick.write(*batch, torch.zeros(1), [None], 1, list(zip(cells, labels, strict=True)))[0]
    return line, _fasta(cells, sequences), _fasta([[label] * bool(label) for label in labels], sequences)


def _fasta(names: list[list[str]], sequences: list[bytes]) -> bytes:
    pairs = zip(names, sequences, strict=True)
    return zlib.compress(b"".join([b">%s\n%s\n" % (name.encode(), bases) for own, bases in pairs for name in own]), 1)
