"""Assigning trees to folds."""

from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, option, quoted, whole_number
from fhmodels.evaluation.subjects import Subjects

USUAL_FOLDS = 5


class Folds(NamedTuple):
    """Each tree's fold, counted from 1, and the subjects that the folds keep whole."""

    of_trees: np.ndarray
    subjects: Subjects


def assign_folds(num_leaves: np.ndarray, subjects: Subjects, count: int | None, seed: int) -> Folds:
    """Give each subject to the fold with the fewest leaves, largest subject first. The seed orders equal subjects.

    Without a `count` there are five folds, or one for each subject if the subjects are fewer.
    """
    names, codes = subjects.names, subjects.codes
    count = whole_number("folds", max(2, min(USUAL_FOLDS, len(names))) if count is None else count, 2)
    if len(names) < count:
        remedy = f"ask for at most {len(names)} folds with {option('folds')}" if len(names) > 1 else "give several"
        raise InputError(f"{counted(len(names), subjects.unit)} ({quoted(names)}) cannot fill {count} folds; {remedy}")
    leaves = np.bincount(codes, num_leaves)
    tie_breakers = np.random.default_rng(whole_number("seed", seed, 0)).random(len(names))
    totals, folds = np.zeros(count), np.empty(len(names), dtype=np.int64)
    for subject in np.lexsort((tie_breakers, -leaves)):
        folds[subject] = totals.argmin()
        totals[folds[subject]] += leaves[subject]
    if len(codes) - np.bincount(folds[codes]).max() < 2:
        remedy = f"give {option('blocks', 'none', flag='--block')}" if subjects.source else f"raise {option('folds')}"
        raise InputError(f"one fold leaves only one tree to train on; give more trees, or {remedy}")
    return Folds(folds[codes] + 1, subjects)
