"""Distances between the F-matrices of trees of one size."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from fhmodels.devices import available_device
from fhmodels.errors import MAX_DRAWS, InputError, whole_number
from fhmodels.evaluation.scoring.scores import DEFAULT_DRAWS
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, phylograms_of
from fhmodels.shapes.matrices import f_rows
from fhmodels.shapes.ranked.trees import RankedTrees

METRICS = ("d1", "d2")
_TREES_AT_ONCE = 1024
_ENTRIES_AT_ONCE = 1 << 20


def distances(
    trees: TreesLike,
    *,
    metric: str = "d2",
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    device: torch.device | str | None = None,
) -> Tensor:
    """Give the distances between the ranked shapes of trees with equally many leaves. Tip names play no part.

    Args:
        trees: the trees, or anything that `fh.read` takes.
        metric: `d1` sums the absolute differences of two F-matrices, and `d2` is the Frobenius norm of the difference.
        draws: for trees with ties, how many random ways of breaking them to average over.
        seed: for the draws.
        device: where to work and to leave the result. By default it is the trees' device.

    Returns:
        A square tensor of float64.

    Examples:
        >>> distances(RankedTrees.from_parents([[-1, 0, 0, 2, 2], [-1, 0, 0, 1, 1]]), metric="d1").tolist()
        [[0.0, 5.0], [5.0, 0.0]]
    """
    if metric not in METRICS:
        raise InputError(f"the metric {metric!r} is unknown; choose d1 or d2")
    samples = draws_of_one_size(trees, draws, seed, device)
    upper = torch.zeros(len(samples[0]), len(samples[0]), dtype=torch.float64, device=samples[0].device)
    for rows, columns, block in distance_blocks(samples, [metric]):
        upper[rows, columns] = block[0]
    return upper.triu_(1) + upper.T


def draws_of_one_size(
    trees: TreesLike, draws: int, seed: int, device: torch.device | str | None = None
) -> list[RankedTrees]:
    """Return each draw of all the trees. There is only one draw if no tree has ties."""
    draws = whole_number("draws", draws, 1, MAX_DRAWS)
    device = getattr(trees, "device", torch.device("cpu")) if device is None else available_device(device)
    trees = trees if isinstance(trees, RankedTrees) else phylograms_of(trees)
    sizes = sorted(set(trees.num_leaves.tolist()))
    if len(sizes) != 1:
        found = f"the trees have {sizes[0]} to {sizes[-1]} leaves" if sizes else "there are no trees"
        raise InputError(f"{found}, but their matrices must match; select one size with trees[trees.num_leaves == n]")
    if isinstance(trees, RankedTrees):
        return [trees.to(device)]
    return [trees.rank(seed, draw).to(device) for draw in range(draws if trees.has_ties.any() else 1)]


def size_classes(trees: Phylograms) -> list[Phylograms]:
    return [trees[trees.num_leaves == size] for size in np.unique(trees.num_leaves)]


def distance_blocks(samples: list[RankedTrees], metrics: Sequence[str]) -> Iterator[tuple[slice, slice, Tensor]]:
    """Yield the (metrics, rows, columns) blocks on and above the diagonal, each averaged over the draws."""
    parts = [slice(start, start + _TREES_AT_ONCE) for start in range(0, len(samples[0]), _TREES_AT_ONCE)]
    for index, rows in enumerate(parts):
        for columns in parts[index:]:
            total = sum(_block(trees[rows], None if rows == columns else trees[columns], metrics) for trees in samples)
            yield rows, columns, torch.as_tensor(total) / len(samples)


def _block(first: RankedTrees, second: RankedTrees | None, metrics: Sequence[str]) -> Tensor:
    """Return one block of distances. The entries are integers, so their sums and products in float64 are exact."""
    other, size = first if second is None else second, int(first.matrix_sizes[0])
    step = max(1, _ENTRIES_AT_ONCE // max(1, size * len(first), size * len(other)))  # rows that fit in memory
    sums = torch.zeros(2, len(first), len(other), dtype=torch.float64, device=first.device)
    for band in (range(start, min(size, start + step)) for start in range(0, size, step)):
        a = f_rows(first.parents, first.matrix_sizes, band, torch.float64).flatten(1)
        b = a if second is None else f_rows(second.parents, second.matrix_sizes, band, torch.float64).flatten(1)
        # Far from the diagonal, most entries are zero in every tree.
        used = (a.amax(0) + b.amax(0)).nonzero().squeeze(1)
        a, b = a.index_select(1, used), b.index_select(1, used)
        if "d1" in metrics:
            sums[0] += _absolute_differences(a) if second is None else torch.cdist(a, b, p=1)
        if "d2" in metrics:
            sums[1].addmm_(a, b.T, alpha=-2).add_(a.square().sum(1)[:, None]).add_(b.square().sum(1))
    sums[1].sqrt_()
    return sums[[METRICS.index(metric) for metric in metrics]]


def _absolute_differences(rows: Tensor) -> Tensor:
    """Return d1 between the rows, but only above the diagonal, which halves the work."""
    upper = torch.ones(len(rows), len(rows), dtype=torch.bool, device=rows.device).triu_(1)
    return rows.new_zeros(upper.shape).masked_scatter_(upper, torch.pdist(rows, p=1))
