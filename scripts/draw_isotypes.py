"""Draw docs/isotypes.png: simulated trees, with isotypes that switch at random along their branches.

python scripts/draw_isotypes.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

import fhmodels as fh
from fhmodels.evaluation.grid import save_grid
from fhmodels.output import atomic_file

ISOTYPES = ("IGHM", "IGHG1", "IGHG2", "IGHA1")  # in the order of class switching
CHANCE_OF_A_SWITCH = 0.22  # on each branch


def main() -> None:
    random, rows = np.random.default_rng(1), []
    for tree in fh.read(fh.example_path())[:3]:
        classes = [0]
        for parent in tree.nodes.parents[1:]:
            classes.append(min(classes[parent] + (random.random() < CHANCE_OF_A_SWITCH), len(ISOTYPES) - 1))
        rows += [(leaf.id, leaf.name, ISOTYPES[classes[leaf.node]]) for leaf in tree.leaf_metadata.itertuples()]
    table = pd.DataFrame(rows, columns=["id", "tip", "c_call"])
    text = dict(zip(table.id.unique(), fh.example_path().read_text().splitlines(), strict=False))
    with atomic_file(Path(__file__).parents[1] / "docs" / "isotypes.png", binary=True) as file:
        save_grid(fh.read(text, metadata=table), file, "png", color_by="c_call")


if __name__ == "__main__":
    main()
