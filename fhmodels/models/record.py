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
    has_germline: bool = False  # whether most trees of the latest set had one

    @property
    def all_leaf_counts(self) -> dict[int, int]:
        return dict(Counter(self.leaf_counts) + Counter(self.earlier_leaf_counts))


def migrated_rules(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the reading rules that a model or a run has stored, so that they mean what they meant then.

    Before version 0.5, reading kept floors, ignored dates, and gave an inner node a leaf only on request.
    """
    if "keep_floors" in stored:
        return stored
    earlier = {"outgroup": None, "abundances": False, "keep_floors": True, "ignore_dates": True}
    return earlier | stored | {"ancestors": stored.get("ancestors") or ""}


def record_of(nodes: Any, rules: dict[str, Any], earlier: TrainingRecord | None) -> TrainingRecord:
    """Return the record of the trees in a table of nodes.

    A tree that was in an earlier set too is recorded once, or it would look like a shape that chance repeats.
    """
    fingerprints, num_leaves = nodes.fingerprints, nodes.num_leaves
    shapes = Counter(earlier.fingerprints.tolist() if earlier else [])
    sizes = Counter(earlier.all_leaf_counts if earlier else {})
    for shape, size in zip(fingerprints.tolist(), num_leaves.tolist(), strict=True):
        if shapes[shape]:
            shapes[shape] -= 1
            sizes[size] -= 1
    others = np.fromiter(shapes.elements(), fingerprints.dtype)
    return TrainingRecord(
        dict(Counter(sorted(num_leaves.tolist()))),
        rules,
        np.concatenate([fingerprints, others]),
        dict(sorted((+sizes).items())),
        bool(nodes.has_germline.mean() > 0.5),
    )
