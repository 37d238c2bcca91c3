"""Draw docs/process.png: a small tree, its F-matrix, and the probabilities that a trained model gives its entries.

python scripts/draw_readme_picture.py
"""

import io
from pathlib import Path

from matplotlib.figure import Figure

import fhmodels as fh
from fhmodels.output import write_atomically


def main() -> None:
    model = fh.NeighborModel()
    fh.fit(model, fh.read(fh.example_path()))
    tree = fh.RankedTrees.from_parents([-1, 0, 0, 1, 2, 1, 3, 2, 3])

    figure = Figure(figsize=(11, 3.7), layout="constrained")
    axes = figure.subplots(1, 3, width_ratios=(0.8, 1, 1.15))
    fh.plot_tree(tree, ax=axes[0]).set_title("A ranked tree shape", fontsize=10)
    fh.plot_f_matrix(tree, ax=axes[1])
    fh.plot_f_matrix(tree, ax=axes[2], model=model).set_title(
        "The model's probability for each free entry", fontsize=10
    )
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    write_atomically(Path(__file__).parents[1] / "docs" / "process.png", picture.getvalue())


if __name__ == "__main__":
    main()
