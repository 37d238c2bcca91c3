"""Warnings that trees are unlike those that a model was trained on."""

import numpy as np

from fhmodels.errors import option, some, warn, worded
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms


def warn_about_sizes(model: TreeModel, leaves: np.ndarray, name: str | None = None) -> None:
    if model.trained_on:
        smallest, largest = min(model.trained_on.all_leaf_counts), max(model.trained_on.all_leaf_counts)
        if len(outside := leaves[(leaves < smallest) | (leaves > largest)]):
            sizes = some([str(size) for size in np.unique(outside)])
            warn(
                f"some leaf counts ({sizes}) lie outside the training range of {smallest} to {largest}; "
                f"{_called(model, name)} is extrapolating there"
            )


def warn_about_rules(model: TreeModel, trees: Phylograms, name: str | None = None) -> None:
    if not model.trained_on:
        return
    rules = {"abundances": False} | model.trained_on.rules
    if rules["abundances"]:
        # Identical leaves are abundances too, however the trees were read.
        del rules["abundances"]
        if trees.nodes.abundances.max() < 2 and not trees.report.has_counts:
            warn(
                f"{_called(model, name)} was trained with abundances, but these trees have neither counts nor "
                "identical leaves; "
                f"give their counts with {option('abundances', True)} or {option('abundance_table')} for a fair score"
            )
    for rule, value in rules.items():
        if (own := ({"abundances": False} | trees.rules).get(rule)) != value and (own or value):
            warn(
                f"these trees were read with {rule}={own!r}, but {_called(model, name)}'s "
                f"training trees with {rule}={value!r}; read them alike for a fair score"
                + worded("", f" (see {option(rule)})")
            )


def _called(model: TreeModel, name: str | None) -> str:
    return name or f"the {model.architecture} model"
