"""Assigning trees to folds."""

from typing import NamedTuple

import numpy as np

from fhmodels.errors import InputError, counted, option, quoted, whole_number
from fhmodels.evaluation.subjects import Subjects
from fhmodels.training.splitting import deal

USUAL_FOLDS = 5


class Folds(NamedTuple):
    """Each tree's fold, counted from 1, and the subjects that the folds keep whole."""

    of_trees: np.ndarray
    subjects: Subjects


def assign_folds(num_leaves: np.ndarray, subjects: Subjects, count: int | None, seed: int) -> Folds:
    """Deal the subjects to folds with about equal numbers of leaves.

    Without a `count` there are five folds, or one for each subject if the subjects are fewer.
    """
    names, codes = subjects.names, subjects.codes
    count = whole_number("folds", max(2, min(USUAL_FOLDS, len(names))) if count is None else count, 2)
    if len(names) < count:
        remedy = f"ask for at most {len(names)} folds with {option('folds')}" if len(names) > 1 else "give several"
        raise InputError(f"{counted(len(names), subjects.unit)} ({quoted(names)}) cannot fill {count} folds; {remedy}")
    folds = deal(codes, num_leaves, count, whole_number("seed", seed, 0))
    if len(codes) - np.bincount(folds).max() < 2:
        remedy = f"give {option('blocks', 'none', flag='--block')}" if subjects.source else f"raise {option('folds')}"
        raise InputError(f"one fold leaves only one tree to train on; give more trees, or {remedy}")
    return Folds(folds + 1, subjects)
