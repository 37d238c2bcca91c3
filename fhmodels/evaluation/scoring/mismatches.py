"""Refusing trees that a model cannot describe, because they differ from its training trees in how they were made."""

import warnings
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from fhmodels.errors import InputError, InputWarning, option, some, warn, worded
from fhmodels.evaluation import sampling, wording
from fhmodels.models.base import TreeModel
from fhmodels.models.record import TrainingRecord
from fhmodels.phylograms.collection import Phylograms, as_phylograms
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report import conflicts, units

_SAME_UNIT_WITHIN = 5  # times the mean branch of the model's sampled trees
_SAMPLED_TREES = 48
_SAMPLED_LEAVES = (4, 200)
_TELLING_LEAVES = 30  # So many cells are hardly ever all different.


def check_match(models: Mapping[str, TreeModel], trees: Phylograms) -> None:
    """Raise an `InputError` unless each model can describe the trees. The keys name the models in messages."""
    for model in models.values():
        model.require_kind(trees.isochronous)
    records = {name: model.trained_on for name, model in models.items() if model.trained_on}
    _require_same_rules(records, trees)
    for name, record in records.items():
        _refuse_a_tolerance_in_mutations(name, record, trees)
        _require_the_unit(name, models[name], trees)
        if any(tree.argument for tree in trees.report.accounts):  # A tensor batch was not read by any rules.
            _require_the_rules(name, record, trees)
            _require_a_germline(name, record, trees)
        _warn_about_sizes(name, record, trees)


def _warn_about_sizes(name: str, record: TrainingRecord, trees: Phylograms) -> None:
    leaves, smallest, largest = trees.num_leaves, min(record.all_leaf_counts), max(record.all_leaf_counts)
    if len(outside := leaves[(leaves < smallest) | (leaves > largest)]):
        warn(
            f"some leaf counts ({some([str(size) for size in np.unique(outside)])}) lie outside the training range of "
            f"{smallest} to {largest}; {name} is extrapolating there"
        )


def _conflicts(record: TrainingRecord, trees: Phylograms) -> list[str]:
    """Return the model's rules of reading that would have given other trees.

    A model of cells has seen the observed ancestors, and identical leaves are cells however they were read.
    """
    harmless = ["ancestors"] if record.rules["abundances"] else []
    if harmless and trees.nodes.abundances.max() > 1:
        harmless.append("abundances")
    return [rule for rule in conflicts.conflicting_rules(trees, record.rules) if rule not in harmless]


def _require_same_rules(records: Mapping[str, TrainingRecord], trees: Phylograms) -> None:
    for (name, record), (other_name, other) in pairwise(records.items()):
        for rule in _conflicts(record, trees) + _conflicts(other, trees):
            if record.rules[rule] != other.rules[rule]:
                raise InputError(
                    f"{name} reads trees with {rule}={record.rules[rule]!r} and {other_name} with "
                    f"{other.rules[rule]!r}, so they describe different trees; train both with the same {option(rule)}"
                )


def _require_the_rules(name: str, record: TrainingRecord, trees: Phylograms) -> None:
    """Refuse a conflicting rule that was only left at its default. A rule that the user chose gets a warning."""
    options = trees.options
    for rule in _conflicts(record, trees):
        given = options.rules[rule]
        cause = f"these trees were read with {rule}={given!r}, but those of {name} with {record.rules[rule]!r}"
        if not options.inherited and given == getattr(ReadOptions, rule):
            raise InputError(f"{cause}; give the path itself, or use fh.read(path, **model.trained_on.rules)")
        warn(f"{cause}; that is right only if it makes up for a difference between the programs that made the trees")
    wants_sequences = options.merge_identical or (options.inherited and not options.abundances)
    are_all_different = trees.nodes.abundances.max() < 2 and trees.num_leaves.sum() >= _TELLING_LEAVES
    if record.rules["abundances"] and are_all_different and not (trees.report.has_counts or wants_sequences):
        raise InputError(
            f"{name} has a leaf for each cell, but these trees have neither counts nor identical leaves; give the "
            f"counts with {option('abundance_table')}, or score each sequence as one cell with "
            + worded("merge_identical=True in fh.read", "--no-abundances")
        )


def _require_a_germline(name: str, record: TrainingRecord, trees: Phylograms) -> None:
    is_missing = record.has_germline and not (trees.nodes.has_germline.any() or trees.options.rooted)
    if is_missing and not units.are_ranks(trees.nodes).all():  # A ranked model samples its trees without one.
        raise InputError(
            f"{name} was trained on trees with a germline, but none was found in these trees, so it would count as a "
            f"leaf; name it with {option('outgroup')}, or say that there is none with {option('rooted', True)}"
        )


def _refuse_a_tolerance_in_mutations(name: str, record: TrainingRecord, trees: Phylograms) -> None:
    """Refuse lengths per site if the model's tolerance, such as 0.6, is in mutations. It records no sequence length."""
    tolerance = trees.options.tolerance
    if record.rules["tolerance"] == tolerance and 0.1 <= tolerance < 1 and not trees.options.sequence_length:
        changes = [tree.changes for tree in trees.report.accounts]
        if sum(tree.erased for tree in changes) > sum(tree.branches - tree.collapsed for tree in changes):
            raise InputError(
                f"{name} has the tolerance {tolerance:g}, which collapses most of these branches; "
                f"if they are in substitutions per site, give {option('sequence_length')}"
            )


def _require_the_unit(name: str, model: TreeModel, trees: Phylograms) -> None:
    lengths, given = model.further_factors.get("length"), _log_mean_branches(trees)
    if lengths is None or not lengths.is_adapted or not len(given):
        return
    are_whole = trees.nodes.has_whole_lengths
    if lengths.whole and not are_whole:
        return  # Scoring refuses these, and names the first such tree.
    if are_whole and not lengths.whole and lengths.kind == "auto":
        remedy = f"leave out {option('sequence_length')}" if trees.options.sequence_length else "use a model of counts"
        raise InputError(f"these lengths are whole counts, but {name} describes continuous lengths; {remedy}")
    if (ratio := _ratio_of_units(model, given, int(np.median(trees.num_leaves)))) != 1:
        raise InputError(
            f"the mean branch of these trees is about {wording.number(ratio)} times that of {name}, "
            "as if in another unit; rescale the trees, or train a model on such trees"
        )


def _ratio_of_units(model: TreeModel, given: np.ndarray, leaves: int) -> float:
    """Return the given mean branch over that of sampled trees, or 1 if the two may be in one unit.

    Small trees are quick to sample, and nearly always settle it. A weak model's branches grow with the tree, so
    any mean between those of small trees and of trees of the given size is accepted.
    """
    differences = []
    for size in (_SAMPLED_LEAVES[0], int(np.clip(leaves, *_SAMPLED_LEAVES))):
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # The model may not know this size.
            batch = model.sample(_SAMPLED_TREES, size, generator=sampling.derived_generator(model, 0))
        if not len(sampled := _log_mean_branches(as_phylograms(batch.to("cpu")))):
            return 1
        differences.append(given.mean() - sampled.mean())
        # Two standard errors spare a few trees that are long or short by chance.
        margin = np.log(_SAME_UNIT_WITHIN) + 2 * sampled.std() / np.sqrt(len(given))
        if min(differences) < margin and max(differences) > -margin:
            return 1
    return float(np.exp(differences[-1]))


def _log_mean_branches(trees: Phylograms) -> np.ndarray:
    """Return the logarithm of the mean branch of each tree that has a branch."""
    means, counts = units.mean_branches(trees.nodes)
    return np.log(means[counts > 0])
