"""Cutting a batch's work into chunks of bounded size."""

from itertools import pairwise

import torch
from torch import Tensor


def chunks_by_cost(ends: Tensor, total: int, max_cost: int) -> list[slice]:
    """Runs of items that each cost about `max_cost` at most.

    `ends` is the running sum of the items' costs. `total` is its last value, which callers read from the device once.
    """
    cuts = [0, len(ends)]
    if total > max_cost:
        marks = torch.arange(max_cost, total, max_cost, device=ends.device)
        cuts[1:1] = torch.searchsorted(ends, marks).tolist()
    return [slice(start, stop) for start, stop in pairwise(cuts) if start < stop]
