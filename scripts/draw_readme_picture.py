"""Draw docs/samples.png: held-out trees of the simulated example, above samples of their sizes.

python scripts/draw_readme_picture.py
"""

import io
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

import fhmodels as fh
from fhmodels.output import write_atomically

COLUMNS = 5


def main() -> None:
    clones = fh.read(fh.example_path())
    is_held_out = np.arange(len(clones)) % 5 == 4
    model = fh.PhylogramModel()
    fh.fit(model, clones[~is_held_out])

    # Even steps of size and the first samples of one seed, so that nothing is picked for its looks.
    held_out = clones[is_held_out]
    by_size = np.argsort(held_out.num_leaves, kind="stable")
    given = held_out[by_size[np.linspace(0, len(by_size), 2 * COLUMNS + 1)[1::2].astype(int)]].tied()
    sampled = model.sample(COLUMNS, given.num_leaves, generator=torch.Generator().manual_seed(0))

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    axes = figure.subplots(2, COLUMNS, sharey=True)
    rows = {"given (simulated)": (given, "0.25"), "sampled": (sampled, "#0072b2")}
    for row, (name, (trees, colour)) in zip(axes, rows.items(), strict=True):
        for ax, tree in zip(row, trees, strict=True):
            fh.plot_tree(tree, ax=ax, color=colour).set_ylabel("")
        row[0].set_ylabel(name, fontsize=12, color=colour)
    for ax, leaves in zip(axes[0], given.num_leaves.tolist(), strict=True):
        ax.set_title(f"{leaves} leaves", fontsize=10)
    figure.supylabel("mutations from the germline", fontsize=10)
    deepest = max(float((trees.depths.amax(1) + trees.stems).max()) for trees in (given, sampled))
    axes[0, 0].set_ylim(deepest + 0.7, -0.7)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120)
    write_atomically(Path(__file__).parents[1] / "docs" / "samples.png", picture.getvalue())


if __name__ == "__main__":
    main()
