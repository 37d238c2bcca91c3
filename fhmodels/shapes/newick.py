"""Newick text for ranked tree shapes.

Every node writes two tokens: one on entry (a bracket or a leaf name) and one on exit (its length).
Their places follow from subtree sizes, so a whole batch is laid out without walking any tree.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from fhmodels.shapes import topology

NODES_AT_ONCE = 1 << 17


@lru_cache(maxsize=4)
def _vocabulary(width: int) -> np.ndarray:
    """Five blocks of `width` tokens: entries by leaf number, then four kinds of exit by length."""
    entries = ["("] + [f"t{number}" for number in range(1, width)]
    exits = [
        f"{bracket}:{length}{comma}" if length else f"{bracket};"
        for bracket in ("", ")")
        for comma in ("", ",")
        for length in range(width)
    ]
    return np.array(entries + exits, dtype=object)


def write(parents: Tensor, last_ranks: Tensor) -> list[str]:
    width = parents.shape[1] + 1
    nodes = topology.node_ranks(parents)
    has_parent = parents >= 0
    in_tree = has_parent | (nodes == 0)
    parent = parents.clamp(min=0)
    earlier, _ = topology.children(parents)
    is_inner = earlier > 0
    is_leaf = in_tree & ~is_inner

    num_tokens = topology.sum_over_descendants(parents, 2 * in_tree.long())
    first_sibling = earlier.gather(1, parent)
    is_first = has_parent & (first_sibling == nodes)
    after_parent = has_parent * (1 + ~is_first * num_tokens.gather(1, first_sibling))
    entry = topology.sum_over_ancestors(parents, after_parent)

    length = (torch.minimum(nodes, last_ranks[:, None]) - parent) * has_parent
    tokens = parents.new_zeros(len(parents), 2 * width)
    spare = 2 * width - 1
    tokens.scatter_(1, torch.where(in_tree, entry, spare), is_leaf.cumsum(1) * is_leaf)
    exit_token = (1 + 2 * is_inner + is_first) * width + length
    tokens.scatter_(1, torch.where(in_tree, entry + num_tokens - 1, spare), exit_token)

    rows = _vocabulary(width)[tokens.numpy()].tolist()
    return ["".join(row[:count]) for row, count in zip(rows, num_tokens[:, 0].tolist(), strict=True)]
