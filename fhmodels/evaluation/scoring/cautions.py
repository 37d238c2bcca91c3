"""Warnings that trees are unlike those that a model was trained on."""

import numpy as np

from fhmodels.errors import some, warn
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms


def warn_about_sizes(model: TreeModel, leaves: np.ndarray) -> None:
    if model.trained_on:
        smallest, largest = min(model.trained_on.leaf_counts), max(model.trained_on.leaf_counts)
        if len(outside := leaves[(leaves < smallest) | (leaves > largest)]):
            sizes = some([str(size) for size in np.unique(outside)])
            warn(
                f"some leaf counts ({sizes}) lie outside the training range of {smallest} to {largest}; "
                f"the {model.architecture} model is extrapolating there"
            )


def warn_about_rules(model: TreeModel, trees: Phylograms) -> None:
    if not model.trained_on:
        return
    rules = {"abundances": False} | model.trained_on.rules
    if rules["abundances"]:
        # Identical leaves are abundances too, however the trees were read.
        del rules["abundances"]
        if trees.nodes.abundances.max() < 2 and not trees.report.has_counts:
            warn(
                f"the {model.architecture} model was trained with abundances, but these trees have neither counts nor "
                "identical leaves; give their counts with --abundances or --abundance-table for a fair score"
            )
    for name, value in rules.items():
        if (own := getattr(trees.options, name, None)) != value and (own or value):
            warn(
                f"these trees were read with {name}={own!r}, but the {model.architecture} model's "
                f"training trees with {name}={value!r}; read them alike for a fair score"
            )
