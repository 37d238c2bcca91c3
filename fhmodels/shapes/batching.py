"""Grouping trees of like size, so that memory is bounded by nodes and padding stays small."""

from collections.abc import Iterator
from typing import Any, Protocol, Self, TypeVar

import numpy as np


class Batch(Protocol):
    """Trees as padded tensors, with a column of `parents` for each node."""

    @property
    def parents(self) -> Any: ...

    def to(self, device: Any) -> Self: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any) -> Self: ...


Trees = TypeVar("Trees", bound=Batch)


def slices(trees: Trees, max_nodes: int) -> Iterator[Trees]:
    """Consecutive parts of at most `max_nodes` padded nodes, or of one tree."""
    step = max(1, max_nodes // trees.parents.shape[1])
    if 0 < len(trees) <= step:
        return iter([trees])
    return (trees[start : start + step] for start in range(0, len(trees), step))


def size_groups(num_leaves: np.ndarray, max_nodes: int) -> list[np.ndarray]:
    """Indices, largest trees first, in groups of at most `max_nodes` padded nodes or of one tree."""
    order = np.argsort(-num_leaves, kind="stable")
    groups = []
    start = 0
    while start < len(order):
        step = max(1, max_nodes // (2 * int(num_leaves[order[start]])))
        groups.append(order[start : start + step])
        start += step
    return groups
