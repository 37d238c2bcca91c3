"""Whether a model's samples look like the real trees, judged among trees of one size.

`real` is (trees, draws, statistics), and `sampled` holds for each real tree some samples of its size.
`blocks` numbers each tree's subject. The trees of one subject are not independent.
"""

import numpy as np
from scipy.special import stdtrit

from fhmodels.evaluation.comparison.findings import Shift, Spread
from fhmodels.evaluation.sizes import size_classes
from fhmodels.evaluation.wording import LEVEL


def within_size_shifts(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, blocks: np.ndarray
) -> list[Shift | None]:
    real, sampled = standardised(real, sampled, sizes)
    gaps, variances = np.empty((2, len(sizes), real.shape[2]))
    for size in np.unique(sizes):
        members = sizes == size
        gaps[members] = sampled[members].mean((0, 1)) - real[members].mean(1)
        variances[members] = sampled[members].var((0, 1), ddof=1)
    varies = (gaps != 0) | (variances > 0)
    return [
        _shift(gap[used], variance[used], blocks[used], sampled.shape[1], real.shape[2]) if used.any() else None
        for gap, variance, used in zip(gaps.T, variances.T, varies.T, strict=True)
    ]


def _shift(gaps: np.ndarray, variances: np.ndarray, blocks: np.ndarray, repeats: int, num_statistics: int) -> Shift:
    real_spread = gaps.std(ddof=1) if len(gaps) > 1 else 0.0
    # Where the samples never vary, the real trees give the unit; failing that, both together.
    unit = next(spread for spread in (np.sqrt(variances.mean()), real_spread, 1.0) if spread > 1e-9)
    shift = float(gaps.mean() / unit)
    if np.ptp(blocks) == 0:
        return Shift(shift, None, False)
    error, freedom = error_of_mean(gaps / unit, blocks)
    error = max(error, np.sqrt((max(1, real_spread / unit) ** 2 + 1 / repeats) / len(gaps)))
    margin, strict = (error * stdtrit(freedom, 1 - LEVEL / tests / 2) for tests in (1, num_statistics))
    return Shift(shift, (float(shift - margin), float(shift + margin)), bool(abs(shift) > strict))


def within_size_spreads(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, blocks: np.ndarray
) -> list[Spread | None]:
    """As in the test of Brown and Forsythe, by distances from the median, which neither a shift nor one tree rules.

    Each round of samples is centred as the real trees are, so under the true model all are exchangeable.
    """
    values, classes = np.concatenate([real[:, :1], sampled], 1), size_classes(sizes)
    (means, units), spreads = _moments(values, sizes), []
    for index, used in enumerate(units[:, 0].T > 0):
        distances = np.zeros(values.shape[:2])
        for number in np.unique(classes[used]):
            members = used & (classes == number)
            distances[members] = _distances(*(array[members, :, index] for array in (values, means, units)))
        spreads.append(_spread(distances[used], blocks[used], values.shape[2]))
    return spreads


def _distances(values: np.ndarray, means: np.ndarray, units: np.ndarray) -> np.ndarray:
    """From each column's centre, which follows the sizes' means or is flat, whichever fits it better.

    Real trees may all have one height while that of samples grows with size. That is no spread of the real ones.
    """
    scaled = (values - means) / units
    following, flat = np.abs(scaled - np.median(scaled, 0)), np.abs(values - np.median(values, 0)) / units
    return np.where(flat.sum(0) < following.sum(0), flat, following).round(9)


def _spread(distances: np.ndarray, blocks: np.ndarray, num_statistics: int) -> Spread | None:
    """A row a tree: the real tree's distance, and then those of its samples."""
    if not distances.any():
        return None
    real, sampled = distances[:, 0].mean(), distances[:, 1:].mean()
    gaps = distances[:, 0] - distances.mean(1)
    # The variance if the labels were shuffled, or the observed one where a few real trees make it larger.
    error, freedom = error_of_mean(gaps, blocks)
    error = max(error, np.sqrt(distances.var(1).mean() / len(gaps)))
    is_clear = abs(gaps.mean()) > error * stdtrit(freedom, 1 - LEVEL / num_statistics / 2)
    return Spread(float(sampled / real) if real else np.inf, bool(is_clear), float((distances[:, 1:] > 0).mean()))


def error_of_mean(values: np.ndarray, blocks: np.ndarray) -> tuple[float, int]:
    """Return the standard error of the mean by the jackknife over blocks, and its degrees of freedom."""
    blocks = np.unique(blocks, return_inverse=True)[1]
    if not blocks.any():
        return np.inf, 1
    without = (values.sum() - np.bincount(blocks, values)) / (len(values) - np.bincount(blocks))
    return float(np.sqrt((len(without) - 1) * without.var())), len(without) - 1


def standardised(real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both by the mean and spread of each size, pooled over samples and first draws so as to favour neither."""
    means, units = _moments(np.concatenate([real[:, :1], sampled], 1), sizes)
    units[units == 0] = 1
    return (real - means) / units, (sampled - means) / units


def _moments(values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the (2, trees, 1, statistics) means and standard deviations at each tree's size, exact for a constant."""
    moments = np.empty((2, len(sizes), 1, values.shape[2]))
    for size in np.unique(sizes):
        pool = values[sizes == size]
        varies = np.ptp(pool, axis=(0, 1)) > 0
        moments[0, sizes == size] = np.where(varies, pool.mean((0, 1)), pool[0, 0])
        moments[1, sizes == size] = varies * pool.std((0, 1))
    return moments
