"""Choosing the validation trees. Trees of one subject are alike, so whole subjects are held out where that can be."""

from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError
from fhmodels.evaluation.labels import Subjects
from fhmodels.training.settings import Settings

_MAX_VALIDATION_TREES = 2000
_MAX_SHARE = 0.4  # Holding out a subject with more of the trees than this would cost the model too much.


class Split(NamedTuple):
    """The units that are held out whole, such as mice, and a sentence that says what they are."""

    units: np.ndarray  # for each tree
    held_out: np.ndarray  # the positions of the validation trees, where there is only one such part
    sentence: str


def split_by(subjects: Subjects, settings: Settings) -> Split:
    """Hold out whole subjects, or single trees if the subjects are too few."""
    units, sentence = subjects.codes, subjects.sentence
    if len(units) < 2:
        raise InputError(f"{subjects.names[0]} is the only tree, and one must be held out; give 20 or more trees")
    if subjects.source is not None:
        all_subjects = f"{subjects.num_named:,} subjects of {subjects.source}"
        sentence = f"Trees were held out by subject, for the {all_subjects}."
        if len(random_units(units, settings)) > max(_MAX_SHARE, settings.validation_share) * len(units):
            limit = "so single trees are held out, and the validation losses hold for these subjects only"
            units, sentence = np.arange(len(units)), f"The {all_subjects} are too few to hold one out, {limit}."
    return Split(units, random_units(units, settings), sentence)


def deal(units: np.ndarray, num_leaves: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Return each tree's fold, from 0. Each unit goes to the fold with the fewest leaves, largest unit first."""
    leaves = np.bincount(units, num_leaves)
    totals, folds = np.zeros(count), np.empty(len(leaves), dtype=np.int64)
    for unit in np.lexsort((np.random.default_rng(seed).random(len(leaves)), -leaves)):
        folds[unit] = totals.argmin()
        totals[folds[unit]] += leaves[unit]
    return folds[units]


def folds_of(units: np.ndarray, num_leaves: np.ndarray, seed: int) -> list[np.ndarray]:
    """Return the positions of the trees of up to four folds, with the smallest fold first."""
    folds = deal(units, num_leaves, count=4, seed=seed)
    return sorted((np.flatnonzero(folds == fold) for fold in np.unique(folds)), key=lambda part: num_leaves[part].sum())


def random_units(units: np.ndarray, settings: Settings) -> np.ndarray:
    """Return the positions of the trees of some random units, which hold about the share that the settings ask for."""
    _, units, sizes = np.unique(units, return_inverse=True, return_counts=True)
    wanted = min(max(1, round(settings.validation_share * len(units))), len(units) - 1, _MAX_VALIDATION_TREES)
    is_chosen, total = np.zeros(len(sizes), dtype=bool), 0
    for unit in np.random.default_rng([settings.seed, 0]).permutation(len(sizes)).tolist():
        if total + sizes[unit] / 2 < wanted:  # The total then comes closer.
            is_chosen[unit], total = True, total + sizes[unit]
    if 2 * total < wanted:
        is_chosen[np.where(is_chosen, np.inf, sizes).argmin()] = True
    return np.flatnonzero(is_chosen[units])
