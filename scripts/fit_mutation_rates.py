"""Make the tables of `fhmodels sequences` from the data in docs/data.md.

    python scripts/fit_mutation_rates.py DATA -o fhmodels/data

The mouse table is a Poisson regression on TRIBAL's clones. gcreplay's factors correct that table for each site and new
base, on the training part only. The human table is the authors', in another form.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import PoissonRegressor
from sklearn.preprocessing import OneHotEncoder

from fhmodels.sequences.mutation import FIVEMERS

BASES = "ACGT"
HEAVY_LENGTH = 336
JUNCTIONS = {"IGH": slice(282, 306), "IGK": slice(261, 294)}  # from the conserved Cys to the conserved Trp or Phe
# The V and J alleles that are nearest to each chain, among IMGT's for the mouse.
GENES = {"IGH": ("IGHV3-8*02", "IGHJ1*01"), "IGK": ("IGKV6-15*01", "IGKJ4*01")}
STOPS = ("TAA", "TAG", "TGA")
RIDGE = 1.0  # the precision of a normal prior on each term
SHRINKAGE = 2.0  # the weight, in counts, of a site's factor in the factor of each new base


def can_change(sequence: str, site: int, base: str) -> bool:
    """Whether this is a change, and makes no stop codon."""
    codon = sequence[site - site % 3 : site] + base + sequence[site + 1 : site - site % 3 + 3]
    return base != sequence[site] and codon not in STOPS


def mouse_rates(sequences: pd.DataFrame) -> np.ndarray:
    """Each change counts once in a clone, since its cells may have inherited it from one ancestor."""
    numbers = {fivemer: number for number, fivemer in enumerate(FIVEMERS)}
    seen, exposure = np.zeros((2, len(FIVEMERS), 4))
    for _, clone in sequences.groupby(["dataset", "clone"]):
        naive = clone.sequence[clone.name == "naive"].item()
        columns = [set(column) for column in zip(*clone.sequence, strict=True)]
        changes = np.array(
            [
                (numbers[naive[site - 2 : site + 3]], new, base in columns[site])
                for site in range(2, len(naive) - 2)
                for new, base in enumerate(BASES)
                if naive[site - 2 : site + 3] in numbers and can_change(naive, site, base)
            ]
        )
        np.add.at(seen, tuple(changes.T[:2]), changes[:, 2])
        np.add.at(exposure, tuple(changes.T[:2]), changes[:, 2].mean())  # Some clones are more mutated than others.
    terms = OneHotEncoder().fit_transform(
        [
            [f[2] + base, *(f[place] + f[2] + base for place in (0, 1, 3, 4)), f[:3], f[1:4], f[2:]]
            for f in FIVEMERS
            for base in BASES
        ]
    )
    used = exposure.ravel() > 0
    seen, exposure = seen.ravel()[used], exposure.ravel()[used]
    model = PoissonRegressor(alpha=RIDGE / exposure.sum(), max_iter=10_000, tol=1e-8)
    model.fit(terms[used], seen / exposure, sample_weight=exposure)
    return model.predict(terms).reshape(-1, 4) * [[base != fivemer[2] for base in BASES] for fivemer in FIVEMERS]


def rates_in(sequence: str, rates: np.ndarray) -> np.ndarray:
    """The rate of each site and new base of a gcreplay sequence, averaged over the bases beyond a chain's ends."""
    table, rows = rates.reshape((4,) * 6), []
    for chain in (sequence[:HEAVY_LENGTH], sequence[HEAVY_LENGTH:]):
        places = [slice(None)] * 2 + [*map(BASES.index, chain)] + [slice(None)] * 2
        for site in range(len(chain)):
            allowed = [can_change(chain, site, base) for base in BASES]
            rows.append(table[tuple(places[site : site + 5])].reshape(-1, 4).mean(0) * allowed)
    return np.array(rows)


def site_factors(nodes: pd.DataFrame, rates: np.ndarray) -> np.ndarray:
    """Observed over expected changes along the branches, for each site and new base."""
    branches = nodes.merge(nodes, left_on=["centre", "parent"], right_on=["centre", "node"], suffixes=("", "_above"))
    observed, expected = np.zeros((2, len(nodes.sequence.iloc[0]), 4))
    for parent, children in branches.groupby("sequence_above").sequence:
        changes = [
            (site, BASES.index(new)) for child in children for site, new in enumerate(child) if new != parent[site]
        ]
        for change in changes:
            observed[change] += 1
        own = rates_in(parent, rates)
        expected += len(changes) * own / own.sum()
    by_site = (observed.sum(1, keepdims=True) + 1) / (expected.sum(1, keepdims=True) + 1)
    return (observed + SHRINKAGE) / (expected + SHRINKAGE / by_site)


def write_fivemers(rates: np.ndarray, path: Path) -> None:
    table = pd.DataFrame(rates / rates.sum(1, keepdims=True), pd.Index(FIVEMERS, name="Fivemer"), list(BASES))
    table.insert(0, "Mutability", rates.sum(1) / rates.sum(1).mean())
    table.to_csv(path, float_format="%.4g")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER")
    arguments = parser.parse_args()
    data, output = arguments.data / "sequences", arguments.output
    human = pd.read_csv(data / "fivemer_human_thrifty45.csv", index_col="Fivemer")
    write_fivemers(human.loc[FIVEMERS].to_numpy(), output / "fivemers_human.csv")
    rates = mouse_rates(pd.read_csv(data / "tribal_heavy.tsv.gz", sep="\t"))
    write_fivemers(rates, output / "fivemers_mouse.csv")
    nodes = pd.read_csv(data / "gcreplay_nodes.tsv.gz", sep="\t").query("part == 'train'")
    factors = pd.DataFrame(site_factors(nodes, rates), columns=list(BASES))
    factors.to_csv(output / "gcreplay_factors.csv", float_format="%.3g", index=False)
    (naive,) = set(nodes.sequence[nodes.node == "naive"])
    chains = {"IGH": naive[:HEAVY_LENGTH], "IGK": naive[HEAVY_LENGTH:]}
    rows = [
        (f"gcreplay_{locus}", "naive", locus, *GENES[locus], bases[JUNCTIONS[locus]], bases)
        for locus, bases in chains.items()
    ]
    table = pd.DataFrame(rows, columns=["sequence_id", "cell_id", "locus", "v_call", "j_call", "junction", "sequence"])
    table.to_csv(output / "gcreplay_naive.tsv", sep="\t", index=False)


if __name__ == "__main__":
    main()
