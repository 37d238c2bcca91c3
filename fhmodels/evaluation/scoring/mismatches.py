"""Warnings that trees are unlike those that a model was trained on."""

import numpy as np

from fhmodels.errors import InputError, option, some, warn, worded
from fhmodels.evaluation.wording import number
from fhmodels.models.base import TreeModel
from fhmodels.models.tied.process import TiedModel
from fhmodels.phylograms.collection import Phylograms

_SAME_UNIT_WITHIN = 5  # times the model's typical gap between levels


def warn_about_sizes(model: TreeModel, leaves: np.ndarray, name: str | None = None) -> None:
    if model.trained_on:
        smallest, largest = min(model.trained_on.all_leaf_counts), max(model.trained_on.all_leaf_counts)
        if len(outside := leaves[(leaves < smallest) | (leaves > largest)]):
            sizes = some([str(size) for size in np.unique(outside)])
            warn(
                f"some leaf counts ({sizes}) lie outside the training range of {smallest} to {largest}; "
                f"{_called(model, name)} is extrapolating there"
            )


def check_match(model: TreeModel, trees: Phylograms, name: str | None = None) -> None:
    """Refuse trees of the wrong kind, and warn of sizes, units and reading rules that the model has not met."""
    model.require_kind(trees.isochronous)
    warn_about_sizes(model, trees.num_leaves, name)
    if not model.trained_on:
        return
    _refuse_a_tolerance_in_mutations(model, trees, name)
    if isinstance(model, TiedModel):
        _warn_about_the_unit(model, trees, name)
    rules = {"abundances": False} | model.trained_on.rules
    if rules["abundances"]:
        # Identical leaves are abundances too, however the trees were read.
        del rules["abundances"]
        if trees.nodes.abundances.max() < 2 and not trees.report.has_counts:
            warn(
                f"{_called(model, name)} was trained with abundances, but these trees have neither counts nor "
                f"identical leaves; give them with {option('abundances', True)} or {option('abundance_table')}"
            )
    for rule, value in rules.items():
        if (given := ({"abundances": False} | trees.rules).get(rule)) != value and (given or value):
            warn(
                f"these trees were read with {rule}={given!r}, but the training trees of "
                f"{_called(model, name)} with {rule}={value!r}; read them alike for a fair score"
                + worded("", f" (see {option(rule)})")
            )


def _refuse_a_tolerance_in_mutations(model: TreeModel, trees: Phylograms, name: str | None) -> None:
    """A model records a tolerance such as 0.6, but not the sequence length that made it mean mutations."""
    tolerance = trees.options.tolerance
    is_inherited = model.trained_on and model.trained_on.rules.get("tolerance") == tolerance
    if is_inherited and 0.1 <= tolerance < 1 and not trees.options.sequence_length:
        changes = [tree.changes for tree in trees.report.accounts]
        if sum(tree.erased for tree in changes) > sum(tree.branches - tree.collapsed for tree in changes):
            raise InputError(
                f"{_called(model, name)} has the tolerance {tolerance:g}, which collapses most of these branches; "
                f"if they are in substitutions per site, give {option('sequence_length')}"
            )


def _warn_about_the_unit(model: TiedModel, trees: Phylograms, name: str | None) -> None:
    gaps = np.diff(trees.nodes.depths)
    if not (model.lengths.is_adapted and len(logs := np.log(gaps[gaps > 0]))):
        return
    difference = logs.mean() - float(model.lengths.centre)
    # Two standard errors spare a few small trees that are long or short by chance.
    if abs(difference) > np.log(_SAME_UNIT_WITHIN) + 2 * float(model.lengths.spread) / np.sqrt(len(logs)):
        warn(
            f"these branch lengths are about {number(np.exp(difference))} times those that {_called(model, name)} "
            f"was trained on, as if in another unit, so their scores mean little; rescale them, or use another model"
        )


def _called(model: TreeModel, name: str | None) -> str:
    return f"the model '{name}'" if name else f"the {model.architecture} model"
