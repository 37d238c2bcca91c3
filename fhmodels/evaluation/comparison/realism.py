"""Whether a model's sampled trees look like the real trees: in their means, in their spreads, and to a classifier.

`real` is (trees, draws, statistics), and `sampled` holds for each real tree some sampled trees of its size.
`blocks` numbers each tree's subject. The trees of one subject are not independent.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fhmodels.evaluation.scoring.leads import critical_t, error_of_mean
from fhmodels.evaluation.statistics import counts_below, size_classes

FAR = 0.5  # standard deviations, from which a shift is worth naming
WIDE = 1.5  # the factor, either way, from which a ratio of spreads is worth naming
MIN_CLASSIFIED_TREES = 10
_MAX_CLASSIFIED_TREES = 1500
_CLASSIFIED_A_CLASS = 100  # A rare size class gets this many, even beyond that limit.
_CLASSIFIED_SAMPLES = 1500  # in all, within the next limits for each real tree
_SAMPLES_A_TREE = (2, 12)
_DRAWS_A_TREE = 4
_FOLDS = 5
_FOREST_SIZE = 64
_PROBED_A_FOLD = 100
_MAX_SEEN = 3


@dataclass(frozen=True)
class Shift:
    """Sampled minus real mean among trees of one size, in standard deviations of the samples."""

    shift: float
    interval: list[float] | None  # 95%
    is_clear: bool  # beyond chance, allowing for the number of statistics

    @property
    def is_far(self) -> bool:
        return abs(self.shift) > FAR


@dataclass(frozen=True)
class Spread:
    """Sampled over real mean distance from the median, among trees of one size."""

    ratio: float  # infinite where only the samples vary
    is_clear: bool  # beyond chance, allowing for the number of statistics
    varying_share: float  # of the samples, that lie off their median

    @property
    def is_far(self) -> bool:
        return not 1 / WIDE <= self.ratio <= WIDE

    def __str__(self) -> str:
        if self.ratio == np.inf:
            return f"constant in real trees; {self.varying} of sampled vary"
        return f"{self.ratio:,.{2 if self.ratio < 10 else 0}f}"

    @property
    def varying(self) -> str:
        return "under 1%" if self.varying_share < 0.01 else f"{self.varying_share:.0%}"


@dataclass(frozen=True)
class Auc:
    """How often a classifier takes a real tree for more real than a sample of its size."""

    auc: float
    interval: list[float]  # about 95%
    is_clear: bool  # above 0.5 beyond chance; that of a size class allows for the number of classes


@dataclass(frozen=True)
class Classifier:
    overall: Auc
    by_size: list[Auc | None]  # for each size class; None on too few trees
    saw: list[int]  # the statistics that it relied on most, if it won and was asked


def within_size_shifts(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, blocks: np.ndarray
) -> list[Shift | None]:
    real, sampled = _standardised(real, sampled, sizes)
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
    margin = float(error * critical_t(freedom))
    return Shift(
        shift, [shift - margin, shift + margin], bool(abs(shift) > error * critical_t(freedom, num_statistics))
    )


def within_size_spreads(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, blocks: np.ndarray
) -> list[Spread | None]:
    """Compare mean distances from the median, as Brown and Forsythe do, so that no shift or single tree decides.

    Each round of samples is centred as the real trees are, so under the true model all are exchangeable.
    """
    values, classes = np.concatenate([real[:, :1], sampled], 1), size_classes(sizes)
    means, units = _moments(values, sizes)
    spreads = []
    for index, used in enumerate(units[:, 0].T > 0):
        distances = np.zeros(values.shape[:2])
        for number in np.unique(classes[used]):
            members = used & (classes == number)
            distances[members] = _distances(*(array[members, :, index] for array in (values, means, units)))
        spreads.append(_spread(distances[used], blocks[used], values.shape[2]))
    return spreads


def _distances(values: np.ndarray, means: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return the distances from each column's centre, which is flat or follows the sizes' means, whichever fits best.

    Real trees may all have one height while that of samples grows with size. That is no spread of the real ones.
    """
    scaled = (values - means) / units
    following, flat = np.abs(scaled - np.median(scaled, 0)), np.abs(values - np.median(values, 0)) / units
    return np.where(flat.sum(0) < following.sum(0), flat, following).round(9)


def _spread(distances: np.ndarray, blocks: np.ndarray, num_statistics: int) -> Spread | None:
    """Compare the distances. Each row has that of a real tree, and then those of its sampled trees."""
    if not distances.any():
        return None
    real, sampled = distances[:, 0].mean(), distances[:, 1:].mean()
    gaps = distances[:, 0] - distances.mean(1)
    # The variance if the labels were shuffled, or the observed one where a few real trees make it larger.
    error, freedom = error_of_mean(gaps, blocks)
    error = max(error, np.sqrt(distances.var(1).mean() / len(gaps)))
    is_clear = abs(gaps.mean()) > error * critical_t(freedom, num_statistics)
    return Spread(float(sampled / real) if real else np.inf, bool(is_clear), float((distances[:, 1:] > 0).mean()))


def _standardised(real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardise both at each size. The moments pool sampled trees and first draws, so as to favour neither."""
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


def classify(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, kinship: np.ndarray, seed: int, *, explain: bool = True
) -> Classifier | None:
    """Return a forest's cross-validated AUC. A tree shares its fold with its sampled trees and its `kinship`."""
    random, classes = np.random.default_rng(seed), size_classes(sizes)
    order, num_classes = random.permutation(len(sizes)), classes.max() + 1
    is_kept = np.arange(len(order)) < _MAX_CLASSIFIED_TREES
    for number in range(num_classes):
        is_kept[np.flatnonzero(classes[order] == number)[:_CLASSIFIED_A_CLASS]] = True
    kept = order[is_kept]
    kin = np.unique(kinship[kept], return_inverse=True)[1]
    if not _are_enough(kin[:_MAX_CLASSIFIED_TREES]):
        return None

    draws, repeats = min(_DRAWS_A_TREE, real.shape[1]), np.clip(_CLASSIFIED_SAMPLES // len(kept), *_SAMPLES_A_TREE)
    raw, scaled = (
        np.concatenate([given[kept, :draws], other[kept, :repeats]], 1)
        for given, other in ((real, sampled), _standardised(real, sampled, sizes))
    )
    # Raw values keep what is discrete, and standardised ones spare the forest from learning about size.
    # The forest cuts at random within a feature's range, which a few huge trees would stretch, so it gets ranks.
    features = np.stack([counts_below(np.concatenate(raw)).reshape(raw.shape), scaled], 2)
    folds, num_folds = (random.permutation(kin.max() + 1) % _FOLDS)[kin], min(_FOLDS, kin.max() + 1)
    forests = [_forest(features[folds != fold], draws, int(random.integers(2**31))) for fold in range(num_folds)]
    beliefs = np.empty(features.shape[:2])
    for fold, forest in enumerate(forests):
        beliefs[folds == fold] = _beliefs(forest, features[folds == fold])
    wins = (1 + np.sign(beliefs[:, :draws, None] - beliefs[:, None, draws:]).mean((1, 2))) / 2

    overall = _auc(wins[:_MAX_CLASSIFIED_TREES], kin[:_MAX_CLASSIFIED_TREES], 1)
    by_size = [
        _auc(wins[members], kin[members], num_classes) if _are_enough(kin[members]) else None
        for members in classes[kept] == np.arange(num_classes)[:, None]
    ]
    # Where it wins only at some sizes, the other trees would only add noise to what it saw.
    is_won = np.array([bool(auc and auc.is_clear) for auc in by_size])[classes[kept]]
    is_won |= overall.is_clear and not is_won.any()
    probed = [features[is_won & (folds == fold)][:_PROBED_A_FOLD] for fold in range(num_folds)]
    return Classifier(overall, by_size, _relied_on(forests, probed, draws) if explain and is_won.any() else [])


def _are_enough(kin: np.ndarray) -> bool:
    return len(kin) >= MIN_CLASSIFIED_TREES and np.ptp(kin) > 0


def _forest(features: np.ndarray, draws: int, seed: int) -> Any:
    """Fit a forest to `features`, which is (trees, real draws and then sampled trees, 2, statistics)."""
    from sklearn.ensemble import ExtraTreesClassifier  # It takes a second to import.

    is_real = np.tile(np.arange(features.shape[1]) < draws, len(features))
    forest = ExtraTreesClassifier(_FOREST_SIZE, min_samples_leaf=3, class_weight="balanced", random_state=seed)
    return forest.fit(features.reshape(len(is_real), -1), is_real)


def _beliefs(forest: Any, features: np.ndarray) -> np.ndarray:
    return forest.predict_proba(features.reshape(-1, forest.n_features_in_))[:, 1].reshape(features.shape[:-2])


def _relied_on(forests: list[Any], held_out: list[np.ndarray], draws: int) -> list[int]:
    """Return the statistics that mislead the forests most when a held-out tree and a sampled tree exchange them."""
    count = held_out[0].shape[-1]
    is_exchanged = np.eye(count + 1, count, dtype=bool)[:, None, None, None]  # The last row exchanges none.
    margins = np.zeros(count + 1)
    for forest, features in zip(forests, held_out, strict=True):
        if len(pairs := features[:, [0, draws]]):
            margins += _beliefs(forest, np.where(is_exchanged, pairs[:, ::-1], pairs)).sum(1) @ [1, -1]
    losses = margins[-1] - margins[:-1]
    return [index for index in np.argsort(-losses)[:_MAX_SEEN].tolist() if losses[index] > max(0, losses.max() / 3)]


def _auc(wins: np.ndarray, kin: np.ndarray, tests: int) -> Auc:
    error, freedom = error_of_mean(wins, kin)
    # One lost and one won tree keep a few unanimous trees from looking certain. Each tree also trains the
    # forests that judge the others, which up to doubles the variance.
    error = np.sqrt(2 * max(error**2, np.append(wins, [0, 1]).var(ddof=1) / len(wins)))
    auc, margin = float(wins.mean()), float(error * critical_t(freedom))
    return Auc(
        auc, [max(0.0, auc - margin), min(1.0, auc + margin)], bool(auc - error * critical_t(freedom, tests) > 0.5)
    )
