"""Whether a model's samples look like the real trees, judged among trees of one size.

`real` is (trees, draws, statistics), and `sampled` holds for each real tree some samples of its size.
"""

import numpy as np
from scipy.special import stdtrit

from fhmodels.evaluation.comparison.findings import Auc, Shift
from fhmodels.evaluation.wording import LEVEL

MIN_CLASSIFIED_TREES = 10
_MAX_CLASSIFIED_TREES = 1500
_CLASSIFIED_SAMPLES = 1500  # in all, within the next limits for each real tree
_SAMPLES_A_TREE = (2, 12)
_DRAWS_A_TREE = 4
_FOLDS = 5
_FOREST_SIZE = 64


def within_size_shifts(real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray) -> list[Shift | None]:
    real, sampled = _standardised(real, sampled, sizes)
    gaps, variances = np.empty((2, len(sizes), real.shape[2]))
    for size in np.unique(sizes):
        members = sizes == size
        gaps[members] = sampled[members].mean((0, 1)) - real[members].mean(1)
        variances[members] = sampled[members].var((0, 1), ddof=1)
    varies = (gaps != 0) | (variances > 0)
    return [
        _shift(gap[used], variance[used], sampled.shape[1], real.shape[2]) if used.any() else None
        for gap, variance, used in zip(gaps.T, variances.T, varies.T, strict=True)
    ]


def _shift(gaps: np.ndarray, variances: np.ndarray, repeats: int, num_statistics: int) -> Shift:
    own_spread = gaps.std(ddof=1) if len(gaps) > 1 else 0.0
    # Where the samples never vary, the real trees give the unit; failing that, both together.
    unit = next(spread for spread in (np.sqrt(variances.mean()), own_spread, 1.0) if spread > 1e-9)
    shift = float(gaps.mean() / unit)
    if len(gaps) < 2:
        return Shift(shift, None, False)
    error = np.sqrt((max(1, own_spread / unit) ** 2 + 1 / repeats) / len(gaps))
    margin, strict = (error * stdtrit(len(gaps) - 1, 1 - LEVEL / tests / 2) for tests in (1, num_statistics))
    return Shift(shift, (float(shift - margin), float(shift + margin)), bool(abs(shift) > strict))


def classifier_auc(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, kinship: np.ndarray, seed: int
) -> Auc | None:
    """A forest's cross-validated AUC. A tree's draws, its samples and the trees of its `kinship` share a fold."""
    random = np.random.default_rng(seed)
    kept = random.permutation(len(sizes))[:_MAX_CLASSIFIED_TREES]
    kin = np.unique(kinship[kept], return_inverse=True)[1]
    if kin.max() + 1 < MIN_CLASSIFIED_TREES:
        return None
    from sklearn.ensemble import ExtraTreesClassifier  # It takes a second to import.

    draws, repeats = min(_DRAWS_A_TREE, real.shape[1]), np.clip(_CLASSIFIED_SAMPLES // len(kept), *_SAMPLES_A_TREE)
    raw, standardised = (
        np.concatenate([own[kept, :draws], other[kept, :repeats]], 1)
        for own, other in ((real, sampled), _standardised(real, sampled, sizes))
    )
    # Raw values keep what is discrete, and standardised ones spare the forest from learning about size.
    features = np.concatenate([_ranks(raw), standardised], 2)
    is_real = np.broadcast_to(np.arange(features.shape[1]) < draws, features.shape[:2])
    folds = (random.permutation(kin.max() + 1) % _FOLDS)[kin]
    beliefs = np.empty(is_real.shape)
    for fold in range(_FOLDS):
        held = folds == fold
        forest = ExtraTreesClassifier(
            _FOREST_SIZE, min_samples_leaf=3, class_weight="balanced", random_state=int(random.integers(2**31))
        )
        forest.fit(features[~held].reshape(-1, features.shape[2]), is_real[~held].ravel())
        beliefs[held] = forest.predict_proba(features[held].reshape(-1, features.shape[2]))[:, 1].reshape(
            held.sum(), -1
        )
    wins = (1 + np.sign(beliefs[:, :draws, None] - beliefs[:, None, draws:]).mean((1, 2))) / 2
    return _with_interval(np.bincount(kin, wins) / np.bincount(kin))


def _with_interval(wins: np.ndarray) -> Auc:
    # One lost and one won tree keep a few unanimous trees from looking certain. Each tree also trains the
    # forests that judge the others, which up to doubles the variance.
    error = np.sqrt(2 * np.append(wins, [0, 1]).var(ddof=1) / len(wins))
    low, high = np.clip(wins.mean() + np.array([-1, 1]) * stdtrit(len(wins) - 1, 0.975) * error, 0, 1).tolist()
    return Auc(float(wins.mean()), (low, high))


def _standardised(real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both by the mean and spread of each size, pooled over samples and first draws so as to favour neither."""
    real, sampled = real.copy(), sampled.copy()
    for size in np.unique(sizes):
        members = sizes == size
        pool = np.concatenate([real[members, :1], sampled[members]], 1)
        varies = np.ptp(pool, axis=(0, 1)) > 0
        mean, spread = np.where(varies, pool.mean((0, 1)), pool[0, 0]), np.where(varies, pool.std((0, 1)), 1)
        real[members], sampled[members] = (real[members] - mean) / spread, (sampled[members] - mean) / spread
    return real, sampled


def _ranks(values: np.ndarray) -> np.ndarray:
    """The forest cuts at random within a feature's range, which a few huge trees would stretch."""
    columns = values.reshape(-1, values.shape[2]).T
    return np.stack([np.sort(column).searchsorted(column) for column in columns], 1).reshape(values.shape)
