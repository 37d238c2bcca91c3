"""Simulate germinal centres and write their trees as Newick. The defaults give the bundled example.

A naive B cell founds each centre. In every generation each cell divides, each daughter gains a Poisson
number of mutations, and cells die until the centre is back at its capacity. Most mutations are neutral or
harmful, a few raise affinity, and higher affinity survives better. The tree joins the distinct genotypes
of a sample of the final cells. Lengths are whole mutation counts, so ties and polytomies are common.

    python scripts/simulate_germinal_centres.py -o centres.nwk
    python scripts/simulate_germinal_centres.py --study -o docs/tutorial
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np

from fhmodels.output import write_atomically

CAPACITY = 300
GENERATIONS = (14, 26)
SAMPLED_CELLS = (12, 70)
STUDY_MICE, CENTRES_A_MOUSE = 12, 12
MUTATIONS_PER_DIVISION = 0.35
EFFECTS = {-5.0: 0.15, -0.5: 0.3, 0.0: 0.49, 0.8: 0.06}  # change in log fitness: share of mutations


def simulate_centre(random: np.random.Generator, generations: tuple[int, int] = GENERATIONS) -> str:
    # Genotype 0 is the naive one; each other has a parent genotype and a distance from it.
    parents, distances, fitness = [-1], [0], [0.0]
    cells = np.zeros(1, dtype=int)
    for _ in range(random.integers(*generations)):
        cells = np.repeat(cells, 2)
        mutations = random.poisson(MUTATIONS_PER_DIVISION, len(cells))
        for cell in np.flatnonzero(mutations):
            effects = random.choice(list(EFFECTS), mutations[cell], p=list(EFFECTS.values()))
            parents.append(int(cells[cell]))
            distances.append(int(mutations[cell]))
            fitness.append(fitness[cells[cell]] + effects.sum())
            cells[cell] = len(parents) - 1
        # The largest values of log fitness plus Gumbel noise are a weighted draw without replacement.
        luck = np.array(fitness)[cells] + random.gumbel(size=len(cells))
        cells = cells[np.argsort(-luck, kind="stable")[:CAPACITY]]
    observed = set(random.choice(cells, random.integers(*SAMPLED_CELLS), replace=False).tolist())
    return newick(parents, distances, observed)


def newick(parents: list[int], distances: list[int], observed: set[int]) -> str:
    """An observed ancestor is a leaf on a zero branch, and `naive` hangs from the top, as in dnapars."""
    subtrees: dict[int, list[tuple[str, int]]] = defaultdict(list)
    for number, genotype in enumerate(sorted(observed), 1):
        subtrees[genotype].append((f"s{number}", 0))

    def joined(branches: list[tuple[str, int]]) -> str:
        return "(" + ",".join(f"{text}:{length}" for text, length in branches) + ")"

    for genotype in range(len(parents) - 1, 0, -1):
        if branches := subtrees.pop(genotype, None):
            text, length = branches[0] if len(branches) == 1 else (joined(branches), 0)
            subtrees[parents[genotype]].append((text, length + distances[genotype]))
    return joined([("naive", 0), *subtrees[0]]) + ";"


def write_study(folder: Path, seed: int) -> None:
    """Mice of two days, whose centres have had more generations on the later day. Mice also differ among themselves."""
    random, trees, rows = np.random.default_rng(seed), [], ["clone_id,mouse,day,part\n"]
    for mouse in range(1, STUDY_MICE + 1):
        day, part = 15 if mouse <= STUDY_MICE // 2 else 20, "train" if mouse % 3 else "test"
        age = day + int(random.integers(-1, 2))
        for centre in range(1, CENTRES_A_MOUSE + 1):
            trees.append(f"m{mouse}_gc{centre}{simulate_centre(random, (age - 2, age + 3))}\n")
            rows.append(f"m{mouse}_gc{centre},m{mouse},{day},{part}\n")
    write_atomically(folder / "centres.nwk", "".join(trees))
    write_atomically(folder / "labels.csv", "".join(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output", required=True)
    parser.add_argument("--study", action="store_true", help="write the tutorial's trees and labels to a folder")
    arguments = parser.parse_args()
    if arguments.study:
        write_study(Path(arguments.output), arguments.seed)
        return
    trees = (simulate_centre(np.random.default_rng([arguments.seed, index])) for index in range(arguments.count))
    write_atomically(arguments.output, "".join(tree + "\n" for tree in trees))


if __name__ == "__main__":
    main()
