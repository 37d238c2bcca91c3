"""Newick text for tied trees.

Every node writes three tokens: its entry, its leaves, and, after its children, its length. Their places
follow from subtree sizes, so a whole batch is laid out without walking any tree.
"""

import re
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from fhmodels.shapes import topology

NODES_AT_ONCE = 1 << 17

_PLAIN_LABEL = re.compile(r"[^\s()\[\]'\":;,]+")
_ENTRIES = np.array(["", "(", ",", ",("], dtype=object)


def write(
    parents: Tensor,
    abundances: Tensor,
    gaps: Tensor,
    stems: Tensor,
    germlines: Sequence[str | None],
    divisor: int = 1,
    names: Sequence[tuple[list[str], str] | None] = (),
) -> list[str]:
    """Each tree's germline is a name, or None to leave it out with the stem. Lengths are divided by `divisor`.

    `names` may hold, for each node of all the trees, the names of its leaves and its label as an inner node.
    """
    has_parent = parents >= 0
    in_tree = has_parent | (topology.node_ranks(parents) == 0)
    parent = parents.clamp(min=0)
    has_brackets = (topology.child_counts(parents) > 0) | (abundances > 1)
    num_tokens = topology.sum_over_descendants(parents, 3 * in_tree.long())
    after_siblings = topology.sum_over_earlier_siblings(parents, num_tokens)
    entry = topology.sum_over_ancestors(parents, has_parent * (2 + after_siblings))
    needs_comma = has_parent & ((after_siblings > 0) | (abundances.gather(1, parent) > 0))
    depths = torch.from_numpy(_decimal(gaps)).cumsum(1)
    lengths = (depths - depths.gather(1, parent)) / divisor

    ends = num_tokens[:, 0].cumsum(0)
    starts = entry + (ends - num_tokens[:, 0])[:, None]
    first_leaf = abundances.cumsum(1) - abundances + 1
    start, size, brackets, comma, first, abundance, length, is_root = (
        values[in_tree].numpy()
        for values in (starts, num_tokens, has_brackets, needs_comma, first_leaf, abundances, lengths, ~has_parent)
    )
    tokens = np.empty(int(ends[-1]), dtype=object)
    tokens[start] = _ENTRIES[2 * comma + brackets]
    tokens[start + 1] = _leaves(first, np.where(brackets, abundance, -1))
    tokens[start + size - 1] = _exits(length, brackets)
    tokens[(start + size - 1)[is_root]] = np.where(brackets[is_root], ")\n", "\n")
    for node, (leaves, label) in ((node, pair) for node, pair in enumerate(names) if pair):
        tokens[start[node] + 1] = ",".join(f"{_label(name)}:0" if brackets[node] else _label(name) for name in leaves)
        if label and brackets[node]:
            end = start[node] + size[node] - 1
            tokens[end] = f"){_label(label)}{tokens[end][1:]}"
    texts = "".join(tokens.tolist()).splitlines()
    labels = {name: _label(name) for name in set(germlines) if name is not None}
    return [
        text + ";" if name is None else f"({text}:{stem:.13g},{labels[name]}:0);"
        for text, stem, name in zip(texts, (_decimal(stems) / divisor).tolist(), germlines, strict=True)
    ]


def quoted(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"


def _label(name: str) -> str:
    return name if not name or _PLAIN_LABEL.fullmatch(name) else quoted(name)


def _decimal(lengths: Tensor) -> np.ndarray:
    """Return the lengths as float64, without the meaningless digits that a narrower type gains on the way."""
    values = lengths.double().numpy()
    if lengths.dtype == torch.float64:
        return values
    magnitudes = np.floor(np.log10(np.where(values > 0, values, 1)))
    scales = 10 ** (np.finfo(np.float32).precision - 1 - magnitudes).clip(0)
    return np.round(values * scales) / scales


def _leaves(first: np.ndarray, abundance: np.ndarray) -> np.ndarray:
    """An abundance of -1 stands for a node that is itself the leaf."""
    keys, inverse = np.unique((abundance + 1) << 32 | first, return_inverse=True)
    texts = [
        ",".join(f"t{number}:0" for number in range(start, start + count)) if count >= 0 else f"t{start}"
        for count, start in zip(((keys >> 32) - 1).tolist(), (keys & 0xFFFFFFFF).tolist(), strict=True)
    ]
    return np.array(texts, dtype=object)[inverse]


def _exits(lengths: np.ndarray, brackets: np.ndarray) -> np.ndarray:
    # Thirteen digits hide the rounding in a difference of depths.
    distinct, inverse = np.unique(lengths, return_inverse=True)
    texts = np.array([f":{value:.13g}" for value in distinct.tolist()], dtype=object)
    return np.stack([texts, ")" + texts])[brackets.astype(int), inverse]
