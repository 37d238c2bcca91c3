"""Mutating germlines down trees by a table of 5-mers, on all the branches of one generation at once.

A site is held as its context: its place in the codon and its 5-mer, as the digits of a number in base 5, where 4
stands for N. A 5-mer covers its site's codon, so the context also decides which changes would make a stop codon.
The places 3 and 4 never mutate: they are for codons that are not whole, and for the space around the chains.
"""

import os
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from fhmodels.errors import InputError, excerpt, option, some
from fhmodels.output import PathLike
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.units import length_kind
from fhmodels.reading.formats.tables import open_table
from fhmodels.sequences.germlines import DATA, Chain
from fhmodels.shapes import hashing, lengths

FIVEMERS = ["".join(bases) for bases in product("ACGT", repeat=5)]
_BASES = list("acgt")
_NO_MUTATIONS = {"ranks": "steps between ranks", "times": "times or in another unit"}
_CHANGED = 1 << 14  # above all contexts; it marks a site that the present branch has changed
_POWERS = 5 ** np.arange(5)  # what a base counts in the contexts of the five sites around it
_LETTERS = np.frombuffer(b"ACGTN" * 100 + b"-" * 125, np.uint8).repeat(25)  # each context's middle base


def read_rates(mutability: PathLike, substitution: PathLike | None) -> np.ndarray:
    """Return the rate from each 5-mer's middle base to each new base. The six axes are in the order ACGT."""
    table = _read(mutability, "mutability")
    totals = _rates(table, ["mutability"], mutability, "mutability")
    table = _read(substitution, "substitution") if substitution else table
    shares = _rates(table, _BASES, substitution or mutability, "substitution")
    return (totals * shares / shares.sum(1, keepdims=True).clip(1e-300)).reshape((4,) * 6)


def _read(source: PathLike, argument: str) -> pd.DataFrame:
    if source == "uniform":
        return pd.DataFrame({"fivemer": FIVEMERS} | dict.fromkeys(["mutability", *_BASES], "1"))
    path = DATA / f"fivemers_{source}.csv" if source in ("mouse", "human") else source
    if not os.path.exists(os.path.expanduser(path)):
        raise InputError(f"{source}: found no file; give {option(argument)} mouse, human, uniform or a table of 5-mers")
    columns = ["fivemer", "mutability", *_BASES]
    with open_table(path, columns) as table:
        table.header.places(name for name in columns if name == "fivemer" or name in table.header.columns)
        return pd.DataFrame([cells for _, cells in table.rows()], columns=table.header.columns, dtype=object)


def _rates(table: pd.DataFrame, columns: list[str], source: PathLike, argument: str) -> np.ndarray:
    """Return these columns in the order of `FIVEMERS`, with 0 for the change of a base into itself."""
    if missing := [repr(name) for name in columns if name not in table]:
        raise InputError(f"{source}: there is no column {some(missing, 4)}; give such a table with {option(argument)}")
    rows = table[columns].set_axis(table["fivemer"].map(str.upper))
    rows = rows[~rows.index.duplicated(keep=False)].reindex(FIVEMERS)
    is_change = [[name != fivemer[2].lower() for name in columns] for fivemer in FIVEMERS]
    rates = np.where(is_change, rows.apply(pd.to_numeric, errors="coerce"), 0.0)
    if faulty := rows.index[~((rates >= 0) & (rates < 1e100)).all(1)].tolist():
        cause = "is missing or repeated" if rows.isna().any(axis=None) else "has a rate that is negative or no number"
        raise InputError(f"{source}: the row of {some(faulty)} {cause}; give each 5-mer once, with rates like 0.25")
    return rates


def rates_by_context(rates: np.ndarray) -> np.ndarray:
    """Extend the rates to all contexts, averaged beside an N. The last row is for all sites that cannot change."""
    for axis in range(5):
        rates = np.concatenate([rates, rates.mean(axis, keepdims=True) * (axis != 2)], axis)
    a, b, _, d, e, new = np.indices(rates.shape)
    codons = [100 * new + 10 * d + e, 100 * b + 10 * new + d, 100 * a + 10 * b + new]
    return np.pad((rates * ~np.isin(codons, [300, 302, 320])).reshape(-1, 4), ((0, 1), (0, 0)))  # TAA, TAG and TGA


def are_per_site(trees: Phylograms, mutation_rate: float | None) -> np.ndarray:
    """Return for each tree whether its lengths are substitutions per site. Ranks and times need a `mutation_rate`."""
    if mutation_rate is not None:
        if not 0 < mutation_rate < np.inf:
            raise InputError(f"{option('mutation_rate')} is {mutation_rate!r}; give a number above 0")
        return np.zeros(len(trees), bool)
    per_site = trees.nodes.forest.count(lengths.is_fractional(_above(trees))) > 0
    for part in (trees[per_site], trees[~per_site]):
        if len(part) and (kind := _NO_MUTATIONS.get(length_kind(part))):
            raise InputError(
                f"{part.report.accounts[0].file or 'the input'}: the lengths are {kind}, and do not count mutations; "
                f"give the mutations per unit of time with {option('mutation_rate')}, or sample from a phylogram model"
            )
    return per_site


def numbers_of_mutations(
    trees: Phylograms, scales: np.ndarray, seed: int, mutation_rate: float | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each tree's numbers of mutations, by node and part of the germline, and each tree's seed.

    `scales[tree, part]` turns a length into mutations. A seed follows from the tree itself, and from the number of its
    copies that came before it.
    """
    nodes, forest, above = trees.nodes, trees.nodes.forest, _above(trees)
    rounded = np.rint(above[:, None] * scales[forest.trees])
    rounded[:, 0] = rounded[:, 0].clip(above > 0)  # No branch is lost.
    counts = np.split(rounded, forest.roots[1:])
    names = (tree.name for tree in trees.report.accounts)
    contents = [f"{name!a} {own[:, 0].tolist()}" for name, own in zip(names, counts, strict=True)]
    keys = pd.util.hash_array(np.array(contents, object)) ^ nodes.fingerprints.astype(np.uint64)
    seeds = hashing.draw_streams(keys, seed, pd.Series(keys).groupby(keys).cumcount().to_numpy())
    if mutation_rate is not None:
        means = np.split((above * mutation_rate).clip(0, 1e12), forest.roots[1:])  # NumPy refuses a vast mean.
        for own, mean, tree_seed in zip(counts, means, seeds, strict=True):
            own[:, 0] = np.random.default_rng(tree_seed).poisson(mean)
    return counts, seeds


def _above(trees: Phylograms) -> np.ndarray:
    """Return the length above each node, which for a root is the stem."""
    nodes, forest = trees.nodes, trees.nodes.forest
    return np.where(forest.parents < 0, np.nan_to_num(nodes.stems)[forest.trees], nodes.lengths)


def mutate(
    trees: Phylograms,
    germlines: Sequence[list[Chain]],
    counts: np.ndarray,
    seeds: np.ndarray,
    rates: np.ndarray,
    factors: np.ndarray,
) -> list[str]:
    """Return each node's sequence, with the chains joined.

    A branch changes distinct sites one by one, in proportion to `rates[context, base] * factors[site, base]` in the
    sequence as it then is. Drawing a block of 16 sites first saves a running sum over all sites.
    """
    width = (max(sum(len(chain.sequence) + 2 for chain in chains) for chains in germlines) // 16 + 2) * 16
    forest, weights = trees.nodes.forest, np.ones((width // 16, 64))
    contexts = np.array([_contexts(chains, width) for chains in germlines], np.int16)[forest.trees]
    weights.reshape(-1, 4)[contexts[0] < 4 * 5**5] = factors
    keys = hashing.mix(seeds[forest.trees] + (np.arange(len(forest)) - forest.roots[forest.trees]).astype(np.uint64))
    for depth, generation in enumerate(forest.generations()):
        contexts[generation] = contexts[forest.parents[generation] if depth else generation] & ~_CHANGED
        for step in range(int(counts[generation].max())):
            nodes = generation[counts[generation] > step]
            current = rates.take(contexts[nodes], 0, mode="clip").reshape(len(nodes), -1, 64)
            totals = np.vecdot(current, weights)
            if len(stuck := nodes[~totals.any(1)]):
                tree = trees.report.accounts[forest.trees[stuck[0]]]
                raise InputError(
                    f"{tree.file or 'the input'}, tree {excerpt(tree.id, 100)}: a branch has {counts[stuck[0]]:,.0f} "
                    f"mutations, but only {step:,} sites could change; give a longer germline, or, if the lengths are "
                    f"times, the right {option('mutation_rate')}"
                )
            blocks = _drawn(totals, keys[nodes] + 2 * step)
            within = _drawn(current[np.arange(len(nodes)), blocks] * weights[blocks], keys[nodes] + 2 * step + 1)
            sites, bases = np.divmod(64 * blocks + within, 4)
            changes = np.outer(bases - contexts[nodes, sites] // 25 % 5, _POWERS) + _CHANGED * (_POWERS == 25)
            contexts[nodes[:, None], sites[:, None] + np.arange(-2, 3)] += changes
    return [_LETTERS.take(row).tobytes().decode().replace("-", "") for row in contexts & ~_CHANGED]


def _contexts(chains: list[Chain], width: int) -> np.ndarray:
    """Return a germline's contexts. Two Ns keep a 5-mer from reaching into the next chain."""
    places = map(int, "".join("44" + chain.places for chain in chains).ljust(width, "4"))
    digits = map("ACGTN".index, "".join("NN" + chain.sequence for chain in chains).ljust(width, "N"))
    return np.fromiter(places, int) * 5**5 + np.convolve(np.fromiter(digits, int), _POWERS, "same")


def _drawn(weights: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Draw a column of each row, in proportion to its weight."""
    sums = weights.cumsum(1)
    return (sums > (hashing.mix(keys) >> 12)[:, None] / 2**52 * sums[:, -1:]).argmax(1)
