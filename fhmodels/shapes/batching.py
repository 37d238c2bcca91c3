"""What the batches of both families share, and how large batches are cut into parts of bounded size."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

NODES_AT_ONCE = 1 << 18  # with padding, in work on many trees


@dataclass(frozen=True, eq=False, repr=False)
class TreeBatch:
    """Trees as padded tensors. `parents` has a row for each tree and a column for each node."""

    parents: Tensor

    @property
    def device(self) -> torch.device:
        """The device that holds the tensors."""
        return self.parents.device

    def to(self, device: torch.device | str) -> Self:
        """Move the batch to a device.

        Args:
            device: a `torch.device`, or its name, such as "cuda".

        Returns:
            The same trees on that device.
        """
        return self if torch.device(device) == self.device else self._map(lambda values: values.to(device))

    def __len__(self) -> int:
        return len(self.parents)

    def __getitem__(self, index: Any) -> Self:
        """Select trees by a slice, indices or a mask. A single index gives a batch of one tree.

        The result has no more padding than its largest tree needs.
        """
        if not isinstance(index, slice):
            index = torch.as_tensor(index, device=self.device).reshape(-1)
            index = index if index.numel() else index.long()
        width = 1 + int((self.parents[index] >= 0).any(0).sum())
        return self._map(lambda values: values[index] if values.ndim == 1 else values[index, :width])

    def __iter__(self) -> Iterator[Self]:
        return (self[index : index + 1] for index in range(len(self)))

    def _map(self, function: Callable[[Tensor], Tensor]) -> Self:
        return replace(self, **{name: function(value) for name, value in vars(self).items() if torch.is_tensor(value)})


Trees = TypeVar("Trees", bound=TreeBatch)


def joined(tables: list[Tensor], fill: int) -> Tensor:
    """Concatenate (B, nodes) tensors, and pad them to the widest."""
    width = max(table.shape[1] for table in tables)
    return torch.cat([torch.nn.functional.pad(table, (0, width - table.shape[1]), value=fill) for table in tables])


def slices(trees: Any, max_nodes: int = NODES_AT_ONCE // 2) -> Iterator[Any]:
    """Yield consecutive parts of a batch or a set, of at most `max_nodes` padded nodes or of one tree."""
    width = trees.parents.shape[1] if isinstance(trees, TreeBatch) else 2 * int(trees.num_leaves.max(initial=1))
    step = max(1, max_nodes // width)
    if 0 < len(trees) <= step:
        return iter([trees])
    return (trees[start : start + step] for start in range(0, len(trees), step))


def size_groups(num_leaves: np.ndarray, max_nodes: int = NODES_AT_ONCE) -> list[np.ndarray]:
    """Return the indices, largest trees first, in groups of at most `max_nodes` padded nodes or of one tree."""
    order, groups = np.argsort(-num_leaves, kind="stable"), []
    while len(order):
        group, order = np.split(order, [max(1, max_nodes // (2 * int(num_leaves[order[0]])))])
        groups.append(group)
    return groups


def chunks_by_cost(ends: Tensor, total: int, max_cost: int) -> list[slice]:
    """Return runs of items that each cost about `max_cost` at most.

    `ends` is the running sum of the items' costs. `total` is its last value, which callers read from the device once.
    """
    cuts = [0, len(ends)]
    if total > max_cost:
        marks = torch.arange(max_cost, total, max_cost, device=ends.device)
        cuts[1:1] = torch.searchsorted(ends, marks).tolist()
    return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]
