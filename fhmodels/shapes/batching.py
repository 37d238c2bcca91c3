"""Grouping trees of like size, so that memory is bounded by nodes and padding stays small."""

import numpy as np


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
