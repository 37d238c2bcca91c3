"""Dividing trees by their numbers of leaves, and choosing examples of all sizes."""

import numpy as np

_CLASS_STARTS = [step * 10**power for power in range(7) for step in (5, 10, 20)]
_TREES_A_CLASS = 10


def size_classes(num_leaves: np.ndarray) -> np.ndarray:
    """Return each tree's class, from 0. Classes start at 5, 10, 20, 50, ... leaves, and are joined to hold ten trees.

    >>> np.bincount(size_classes(np.repeat([2, 5, 12, 60, 277], [90, 4, 8, 10, 1]))).tolist()
    [90, 12, 11]
    """
    starts, taken = [], 0
    for start in _CLASS_STARTS:
        below = int((num_leaves < start).sum())
        if min(below - taken, len(num_leaves) - below) >= _TREES_A_CLASS:
            starts.append(start)
            taken = below
    return np.searchsorted(starts, num_leaves, side="right")


def spanning_sizes(num_leaves: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of up to `count` trees, from the smallest to the largest in about equal ratios of size.

    >>> spanning_sizes(np.array([2, 2, 2, 2, 277, 3, 9, 60]), 4).tolist()
    [0, 6, 7, 4]
    """
    logs, count = np.log(np.asarray(num_leaves, dtype=float)), min(count, len(num_leaves))
    chosen = []
    for target in np.roll(np.linspace(logs.min(), logs.max(), count), 1):  # The two ends choose first.
        chosen.append(int(np.abs(logs - target).argmin()))
        logs[chosen[-1]] = np.inf
    return np.array(sorted(chosen, key=lambda index: (num_leaves[index], index)))
