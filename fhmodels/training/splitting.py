"""Choosing the validation trees. Trees of one subject are alike, so whole subjects are held out where that can be."""

from typing import NamedTuple

import numpy as np

from fhmodels.evaluation.subjects import Subjects
from fhmodels.training.settings import Settings

_MAX_VALIDATION_TREES = 2000
_MAX_SHARE = 0.4  # Holding out a subject with more of the trees than this would cost the model too much.


class Split(NamedTuple):
    """The positions of the held-out subjects' trees, or None to hold out single trees, and a sentence that says so."""

    held_out: np.ndarray | None = None
    sentence: str = ""


def split_by(subjects: Subjects, settings: Settings) -> Split:
    if subjects.source is None:
        return Split(None, subjects.sentence)
    held_out = random_units(subjects.codes, settings)
    all_subjects = f"{subjects.num_named:,} subjects of {subjects.source}"
    if len(held_out) > max(_MAX_SHARE, settings.validation_share) * len(subjects.codes):
        limit = "so single trees are held out, and the validation losses hold for these subjects only"
        return Split(None, f"The {all_subjects} are too few to hold one out, {limit}.")
    count = len(np.unique(subjects.codes[held_out]))
    return Split(held_out, f"The validation trees are all those of {count:,} of the {all_subjects}.")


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
