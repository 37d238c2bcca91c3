"""The medoid, the Frechet mean and the variance of trees of one size, under d2.

The mean squared distance from a shape F to a set is |F - A|^2 plus a constant, where A is the
set's entrywise average. So the mean is the valid matrix nearest A, and the medoid is the nearest member.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from fhmodels.errors import InputError, option, whole_number
from fhmodels.evaluation.distances.pairwise import draws_of_one_size
from fhmodels.evaluation.scoring.scores import DEFAULT_DRAWS
from fhmodels.reading.coercion import TreesLike
from fhmodels.shapes.batching import slices
from fhmodels.shapes.enumeration import enumerate_trees
from fhmodels.shapes.ranked.trees import RankedTrees

MAX_LEAVES = 1000
_MAX_EXACT_LEAVES = {False: 7, True: 12}  # by `isochronous`: about 350,000 shapes
_NODES_SQUARED_AT_ONCE = 1 << 20
_BEAM_ENTRIES = 1 << 21  # beam width times matrix entries
_MAX_BEAM = 1000


@dataclass(frozen=True)
class MeanTree:
    """The Fréchet mean and the medoid of trees of one size.

    Attributes:
        means: the shapes with the least mean squared d2 to the trees. A search gives only the best shape that it found.
        variance: that mean squared distance.
        method: `exact` or `search`.
        medoid: the best of the given trees, with its ties broken.
        medoid_index: its place among the given trees.
        medoid_variance: its mean squared d2 to the trees.
    """

    means: RankedTrees
    variance: float
    method: str
    medoid: RankedTrees
    medoid_index: int
    medoid_variance: float


def mean_tree(
    trees: TreesLike,
    *,
    weights: Any = None,
    method: str = "auto",
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    device: torch.device | str | None = None,
) -> MeanTree:
    """Find the mean shape of trees that have the same number of leaves.

    Args:
        trees: the trees, or anything that `fh.read` takes.
        weights: one non-negative number a tree, such as its probability.
        method: `exact` enumerates all shapes, and `search` is never worse than the medoid. `auto` enumerates up to
            7 leaves, or 12 if the trees are isochronous.
        draws: a tree with ties counts as this many random ways of breaking them.
        seed: for the draws and the search.
        device: where to work and to leave the result. By default it is the trees' device. The search runs on the CPU.

    Returns:
        The mean, the medoid and their variances.

    Examples:
        >>> mean_tree(RankedTrees.cat(enumerate_trees(3))).variance
        3.0
    """
    if method not in ("auto", "exact", "search"):
        raise InputError(f"the method {method!r} is unknown; choose auto, exact or search")
    samples = draws_of_one_size(trees, draws, seed, device)
    members = RankedTrees.cat(samples)
    num_leaves, isochronous = int(members.num_leaves[0]), members.isochronous
    if num_leaves > MAX_LEAVES:
        raise InputError(
            f"a mean of {num_leaves:,}-leaf trees is beyond the limit of {MAX_LEAVES:,}; "
            f"leave them out with {option('max_leaves', MAX_LEAVES)} and {option('skip_invalid', True)}"
        )
    shares = _shares(weights, len(samples[0]), members.device).repeat(len(samples)) / len(samples)
    parts = _parts(members)
    part_shares = shares.split([len(part) for part in parts])
    average = sum(
        (torch.tensordot(share, part.f_matrices().double(), 1) for part, share in zip(parts, part_shares, strict=True)),
        start=shares.new_zeros(()),
    )
    costs = _costs(members, average)
    spread = float(shares @ costs)
    best = int(costs.masked_fill(shares == 0, torch.inf).argmin())

    if method == "auto":
        method = "exact" if num_leaves <= _MAX_EXACT_LEAVES[isochronous] else "search"
    if method == "exact":
        means = _nearest_of_all(num_leaves, isochronous, average)
    else:
        means = _search_nearest(average.cpu(), members[best].to("cpu"), whole_number("seed", seed, 0)).to(
            members.device
        )
    variance = spread + float(_costs(means, average).min())
    return MeanTree(means, variance, method, members[best], best % len(samples[0]), spread + float(costs[best]))


def _shares(weights: Any, count: int, device: torch.device) -> Tensor:
    values = torch.as_tensor(
        np.ones(count) if weights is None else weights, dtype=torch.float64, device=device
    ).detach()
    if values.shape != (count,) or not bool((values >= 0).all()) or not 0 < float(values.sum()) < np.inf:
        raise InputError(f"the weights do not fit; give {count} finite numbers of at least 0 that are not all 0")
    return values / values.sum()


def _parts(trees: RankedTrees) -> list[RankedTrees]:
    return list(slices(trees, _NODES_SQUARED_AT_ONCE // trees.parents.shape[1]))


def _costs(trees: RankedTrees, average: Tensor) -> Tensor:
    return torch.cat([(part.f_matrices() - average).square_().sum((1, 2)) for part in _parts(trees)])


def _nearest_of_all(num_leaves: int, isochronous: bool, average: Tensor) -> RankedTrees:
    nearest: list[RankedTrees] = []
    for batch in enumerate_trees(num_leaves, isochronous=isochronous):
        candidates = RankedTrees.cat([*nearest, batch.to(average.device)])
        costs = _costs(candidates, average)
        nearest = [candidates[costs <= costs.min() + 1e-9]]
    return nearest[0]


def _search_nearest(target: torch.Tensor, start: RankedTrees, seed: int, restarts: int = 3) -> RankedTrees:
    """Return the best of `start` and a few beam searches, each improved by exchanges. Restarts see a noisy target."""
    goal = target.numpy()
    if len(goal) < 2:
        return start
    random = np.random.default_rng(seed)
    noises = [0.0, *(random.normal(scale=0.3, size=goal.shape) for _ in range(restarts))]
    matrices = [start.f_matrices()[0].numpy(), *(_beam(goal + noise, start.isochronous) for noise in noises)]
    best = min((_exchange_parents(f, goal) for f in matrices), key=lambda f: np.square(f - goal).sum())
    return RankedTrees.from_f_matrices(best, isochronous=start.isochronous)


def _beam(goal: np.ndarray, isochronous: bool) -> np.ndarray:
    """Build the matrix row by row, keeping the cheapest distinct rows.

    The cost adds up over rows, and a row alone decides which rows may follow. So this is exact
    whenever the beam holds all distinct rows.
    """
    size = len(goal)
    width = int(np.clip(_BEAM_ENTRIES // size**2, 4, _MAX_BEAM))
    rows, costs = np.array([[2]], dtype=np.int16), np.zeros(1)
    steps = [(rows, np.zeros(1, dtype=int))]
    for i in range(1, size):
        source, parent = np.nonzero(np.diff(rows, prepend=0))
        # Choosing a parent takes 1 from its column onward, which changes each square by 1 - 2 * error.
        errors = rows - goal[i, :i]
        changes = np.cumsum((1 - 2 * errors)[:, ::-1], axis=1)[:, ::-1]
        left_costs = (costs + np.square(errors).sum(1))[source] + changes[source, parent]
        diagonals = rows[source, -1:] + np.array([1] if isochronous else [-1, 1])
        totals = left_costs[:, None] + np.square(diagonals - goal[i, i])
        choice, kind = np.nonzero((diagonals >= 1) & (isochronous | (diagonals <= size - i)))

        cheapest = np.argsort(totals[choice, kind], kind="stable")[: 4 * width]
        choice, kind = choice[cheapest], kind[cheapest]
        left = rows[source[choice]] - (np.arange(i) >= parent[choice, None])
        extended = np.column_stack([left, diagonals[choice, kind]]).astype(np.int16)
        kept = np.sort(np.unique(extended.view(f"V{2 * (i + 1)}"), return_index=True)[1])[:width]
        rows, costs = extended[kept], totals[choice, kind][kept]
        steps.append((rows, source[choice][kept]))

    f = np.zeros((size, size), dtype=np.int64)
    index = 0
    for i, (rows, sources) in reversed(list(enumerate(steps))):
        f[i, : i + 1], index = rows[index], sources[index]
    return f


def _exchange_parents(f: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """Let two nodes swap parents for as long as that helps. A swap adds +1 or -1 to one rectangle of F."""
    f = f.copy()
    # Edges as (rank of the lower end, parent); those past the last row all end at one rank.
    d = np.diff(f, axis=1, prepend=0).clip(0)
    e = np.tril(d - np.pad(d[1:], ((0, 1), (0, 0))))
    ends, parents = np.nonzero(e)
    ends, parents = np.repeat(ends + 1, e[e > 0]), np.repeat(parents, e[e > 0])
    while True:
        sums = np.pad((f - goal).cumsum(0).cumsum(1), ((1, 0), (1, 0)))
        corners = sums[np.ix_(ends, parents)]
        diagonal = np.diagonal(corners)
        areas = (ends - ends[:, None]) * np.abs(parents - parents[:, None])
        changes = areas + 2 * (diagonal + diagonal[:, None] - corners - corners.T)
        changes[(areas <= 0) | (parents >= ends[:, None])] = 0
        a, b = np.unravel_index(changes.argmin(), changes.shape)
        if changes[a, b] > -1e-6:
            return f
        first, last = sorted((parents[a], parents[b]))
        f[ends[a] : ends[b], first:last] += np.sign(parents[b] - parents[a])
        parents[[a, b]] = parents[[b, a]]
