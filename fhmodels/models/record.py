"""What a model remembers of its training trees."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class TrainingRecord:
    """The sizes, reading rules and hashes of the training trees, which a model file stores with the weights."""

    leaf_counts: dict[int, int]  # how many trees of the latest set had each size; sampled trees follow these
    rules: dict[str, Any]  # the reading options that shaped them
    fingerprints: np.ndarray = field(repr=False, compare=False)  # hashes of the shapes of all sets, with their ties
    earlier_leaf_counts: dict[int, int] = field(default_factory=dict)  # of trees that only earlier sets had

    @property
    def all_leaf_counts(self) -> dict[int, int]:
        return _in_order(Counter(self.leaf_counts) + Counter(self.earlier_leaf_counts))


def record_of(
    num_leaves: np.ndarray, fingerprints: np.ndarray, rules: dict[str, Any], earlier: TrainingRecord | None
) -> TrainingRecord:
    """A tree that was in an earlier set too is recorded once, or it would look like a shape that chance repeats."""
    leaf_counts = _in_order(Counter(num_leaves.tolist()))
    if earlier is None:
        return TrainingRecord(leaf_counts, rules, fingerprints)
    shapes, sizes = Counter(earlier.fingerprints.tolist()), Counter(earlier.all_leaf_counts)
    for shape, size in zip(fingerprints.tolist(), num_leaves.tolist(), strict=True):
        if shapes[shape]:
            shapes[shape] -= 1
            sizes[size] -= 1
    others = np.fromiter(shapes.elements(), fingerprints.dtype)
    return TrainingRecord(leaf_counts, rules, np.concatenate([fingerprints, others]), _in_order(+sizes))


def _in_order(counts: Counter[int]) -> dict[int, int]:
    return dict(sorted(counts.items()))
