"""Newick text for ranked tree shapes.

Every node writes two tokens: one on entry (a bracket or a leaf name) and one on exit (its length).
Their places follow from subtree sizes, so a whole batch is laid out without walking any tree.
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from fhmodels.shapes import topology

NODES_AT_ONCE = 1 << 16


@lru_cache(maxsize=4)
def _vocabulary(width: int) -> np.ndarray:
    """Return five blocks of `width` tokens: entries by leaf number, then four kinds of exit by length.

    The last is empty. Zero bytes pad them to whole machine words.
    """
    entries = ["("] + [f"t{number}" for number in range(1, width)]
    exits = [
        f"{bracket}:{length}{comma}" if length else f"{bracket};\n"
        for bracket in ("", ")")
        for comma in ("", ",")
        for length in range(width)
    ]
    return np.array([*entries, *exits, ""], dtype="S8" if width <= 100_000 else "S16")


def write(parents: Tensor, last_ranks: Tensor) -> list[str]:
    count, width = parents.shape
    nodes = topology.node_ranks(parents).int()
    has_parent = (parents + 1).int().clamp_(max=1)
    in_tree = has_parent + (nodes == 0)
    parent = parents.clamp(min=0)
    flat_parent = (parent + width * torch.arange(count)[:, None]).flatten()

    def of_parent(values: Tensor) -> Tensor:
        return values.flatten().index_select(0, flat_parent).view(count, width)

    later = topology.later_children(parents).int()
    is_inner = later.clamp(max=1)
    is_first = (of_parent(later) - nodes).clamp_(0, 1) * has_parent

    ancestry = topology.Ancestry(parents)
    num_tokens = ancestry.sum_over_descendants(2 * in_tree)
    # A first child starts just after its parent does, and a second ends just before its parent does.
    after_parent = has_parent * (1 + (1 - is_first) * (of_parent(num_tokens) - 2 - num_tokens))
    entry = ancestry.sum_over_ancestors(after_parent)

    is_leaf = in_tree - is_inner
    length = (torch.minimum(nodes, last_ranks.int()[:, None]) - parent.int()) * has_parent
    vocabulary, empty = _vocabulary(width + 1), 5 * (width + 1)
    entry_token = is_leaf.cumsum(1, dtype=torch.int32) * is_leaf
    exit_token = (1 + 2 * is_inner + is_first) * (width + 1) + length
    tokens = nodes.new_full((count, 1 + 2 * width), empty)  # The padding writes to a spare first column.
    tokens.scatter_(1, ((entry + 1) * in_tree).long(), entry_token)
    tokens.scatter_(1, ((entry + num_tokens) * in_tree).long(), exit_token)
    tokens[:, 0] = empty
    return vocabulary.take(tokens.numpy()).tobytes().translate(None, b"\0").decode().splitlines()
