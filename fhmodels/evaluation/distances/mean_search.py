"""A search for the valid F-matrix nearest a real matrix, where enumeration is out of reach."""

import numpy as np
import torch

from fhmodels.shapes.ranked.trees import RankedTrees

_RESTARTS = 3
_NOISE = 0.3
_BEAM_ENTRIES = 1 << 21  # beam width times matrix entries
_MAX_BEAM = 1000


def search_nearest(target: torch.Tensor, start: RankedTrees, seed: int) -> RankedTrees:
    """The best of `start` and a few beam searches, each improved by exchanges. Restarts see a noisy target."""
    goal = target.numpy()
    if len(goal) < 2:
        return start
    random = np.random.default_rng(seed)
    noises = [0.0, *(random.normal(0, _NOISE, goal.shape) for _ in range(_RESTARTS))]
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
