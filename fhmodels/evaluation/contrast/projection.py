"""The map: trees of any size as points in a plane."""

from typing import NamedTuple

import numpy as np

FARTHEST = 4  # standard deviations; one wild tree must not decide the axes


class Projection(NamedTuple):
    places: np.ndarray  # (trees, 2)
    directions: np.ndarray  # (2, statistics)
    shares: np.ndarray  # (2,), of the variation


def projection(values: np.ndarray) -> Projection | None:
    """The first two principal components of (trees, statistics); None if there are no two.

    Far values are drawn in by asinh and capped, so that no wild tree or group leaves the rest as one dot.
    """
    if len(values) < 3 or values.shape[1] < 2:
        return None
    offsets = values - np.median(values, axis=0)
    # The mean serves a statistic that most trees share.
    scales = np.maximum(np.quantile(np.abs(offsets), 0.68, axis=0), np.abs(offsets).mean(0) / 4)
    table = np.arcsinh(offsets / scales)
    table = ((table - table.mean(0)) / table.std(0)).clip(-FARTHEST, FARTHEST)
    table -= table.mean(0)
    _, lengths, directions = np.linalg.svd(table, full_matrices=False)
    directions = np.array([row * np.sign(row[np.abs(row).argmax()]) for row in directions[:2]])
    return Projection(table @ directions.T, directions, lengths[:2] ** 2 / np.square(lengths).sum())
