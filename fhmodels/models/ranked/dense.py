"""The paper's Bernoulli splitting model on dense F-matrices, written to be read beside the paper.

This is the plain statement of the model. `log_prob` and `sample` reach the same numbers without dense matrices.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.errors import InputError
from fhmodels.shapes.ranked.entries import Entries
from fhmodels.shapes.ranked.trees import RankedTrees

MAX_ENTRIES = 50_000_000  # Each takes about 100 bytes on the way.


class EntryProbabilities(NamedTuple):
    """Every entry of a batch's F-matrices, as (B, M, M) tensors. `BernoulliModel.entry_probabilities` gives these.

    Attributes:
        free: whether the entry has two valid values, given the entries before it. The paper calls it non-trivial.
        lower: the smaller valid value, L_F(i, j). It is 0 above the diagonal and in the padding.
        upper: the larger valid value, U_F(i, j), which equals `lower` where the entry is not free.
        probability: the probability p_ij of the lower value, which is 1 where the entry is not free.
    """

    free: Tensor
    lower: Tensor
    upper: Tensor
    probability: Tensor


def bounds_left_of_diagonal(left: Tensor, up: Tensor, upper_left: Tensor, previous: Tensor) -> tuple[Tensor, Tensor]:
    """Give L_F(i, j) and U_F(i, j) for j < i, by cases 1, 2 and 4 of Proposition 1. `previous` is F[i - 1, i - 1]."""
    lower = torch.maximum(torch.maximum(left, up - 1), left + up - upper_left - 1)
    upper = torch.minimum(up, left + up - upper_left)
    return torch.where(up == previous, previous - 1, lower), torch.where(up == previous, previous - 1, upper)


def bounds_on_diagonal(previous: Tensor, i: Tensor | int, n: Tensor | int) -> tuple[Tensor, Tensor]:
    """Give the valid values of F[i, i] in a tree of n leaves, by case 3 of Proposition 1."""
    can_fall, can_rise = previous > 1, previous < 2 * n - i - 1
    return torch.where(can_fall, previous - 1, previous + 1), torch.where(can_rise, previous + 1, previous - 1)


def entry_probabilities(
    trees: RankedTrees, logits: Callable[[Entries], Tensor], dtype: torch.dtype
) -> EntryProbabilities:
    """Find each entry's valid values from its four neighbours, and ask `logits` about the entries that have two."""
    size = int(trees.matrix_sizes.max()) if len(trees) else 0
    if len(trees) * size**2 > MAX_ENTRIES:
        raise InputError(
            f"{len(trees):,} matrices of {size:,} rows have more than {MAX_ENTRIES:,} entries, which is past the "
            "limit; give fewer or smaller trees at a time, or use log_prob, which needs no dense matrices"
        )
    f, n = trees.f_matrices(), trees.num_leaves[:, None, None]
    j = torch.arange(size, device=f.device)
    i = j[:, None]
    framed = pad(f, (1, 0, 1, 0))
    left, up, upper_left = framed[:, 1:, :-1], framed[:, :-1, 1:], framed[:, :-1, :-1]
    previous = framed.diagonal(dim1=1, dim2=2)[:, :-1, None].expand_as(f)

    lower, upper = bounds_left_of_diagonal(left, up, upper_left, previous)
    fall, rise = (previous + 1, previous + 1) if trees.isochronous else bounds_on_diagonal(previous, i, n)
    is_chosen = (j <= i) & (i > 0) & (i < trees.matrix_sizes[:, None, None])  # F[0, 0] is always 2.
    lower = torch.where(is_chosen, torch.where(i == j, fall, lower), f)
    upper = torch.where(is_chosen, torch.where(i == j, rise, upper), f)
    free = lower < upper

    probability = torch.ones_like(f, dtype=dtype)
    for on_diagonal in (False, True):
        at = tree, row, column = (free & ((i == j) == on_diagonal)).nonzero(as_tuple=True)
        entries = Entries(on_diagonal, tree, row, column, left[at], up[at], previous[at], trees.num_leaves[tree])
        probability = probability.index_put(at, logits(entries).sigmoid()) if len(trees) else probability
    return EntryProbabilities(free, lower, upper, probability)
