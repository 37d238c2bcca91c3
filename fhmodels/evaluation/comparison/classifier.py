"""Whether a classifier can tell a model's samples from the real trees, at which sizes, and by what."""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from fhmodels.evaluation.comparison.findings import Auc, Classifier
from fhmodels.evaluation.comparison.realism import error_of_mean, standardised
from fhmodels.evaluation.sizes import size_classes
from fhmodels.evaluation.statistics import counts_below
from fhmodels.evaluation.wording import LEVEL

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


def classify(
    real: np.ndarray, sampled: np.ndarray, sizes: np.ndarray, kinship: np.ndarray, seed: int, *, explain: bool = True
) -> Classifier | None:
    """A forest's cross-validated AUC. A tree's draws, its samples and the trees of its `kinship` share a fold."""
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
        for given, other in ((real, sampled), standardised(real, sampled, sizes))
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
    """`features` is (trees, real draws and then samples, 2, statistics)."""
    from sklearn.ensemble import ExtraTreesClassifier  # It takes a second to import.

    is_real = np.tile(np.arange(features.shape[1]) < draws, len(features))
    forest = ExtraTreesClassifier(_FOREST_SIZE, min_samples_leaf=3, class_weight="balanced", random_state=seed)
    return forest.fit(features.reshape(len(is_real), -1), is_real)


def _beliefs(forest: Any, features: np.ndarray) -> np.ndarray:
    return forest.predict_proba(features.reshape(-1, forest.n_features_in_))[:, 1].reshape(features.shape[:-2])


def _relied_on(forests: list[Any], held_out: list[np.ndarray], draws: int) -> list[int]:
    """The statistics that mislead the forests most when a held-out tree and a sample of its size exchange them."""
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
    margin, strict = (error * stdtrit(freedom, 1 - LEVEL / count / 2) for count in (1, tests))
    low, high = np.clip([wins.mean() - margin, wins.mean() + margin], 0, 1).tolist()
    return Auc(float(wins.mean()), (low, high), bool(wins.mean() - strict > 0.5))
