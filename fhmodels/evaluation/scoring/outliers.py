"""Which trees are outliers: a Monte Carlo test of each tree against a model's samples of its size.

The tree is pooled with the samples, and every member of the pool gets the same treatment: each statistic is
standardised, and the member is judged by its most extreme one, in either direction. If the model made the
tree, its place in that order is uniform, whatever the statistics' distributions and correlations. Small trees
often equal some of the samples; those ties count against significance, so that equal trees get equal p-values.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fhmodels.evaluation.sampling import ReferenceSamples
from fhmodels.evaluation.statistics import WORDS, StatisticSet, counts_below
from fhmodels.evaluation.wording import LEVEL, number
from fhmodels.models.base import TreeModel
from fhmodels.phylograms.collection import Phylograms

_EFFORTS = (4, 16, 64, 256)  # times the usual number of sampled trees
_MAX_RETESTED = 10
_MAX_DRAWS = 64  # the middle one of more would be no better


@dataclass(frozen=True)
class OutlierTest:
    p_value: float
    deviation: float  # in standard deviations, over the statistics in which it is most extreme
    reason: str
    pool_size: int  # the tree and the samples that it was held against


def outlier_tests(
    model: TreeModel, trees: Phylograms, germlines: np.ndarray, draws: int, seed: int, progress: bool, effort: int = 1
) -> list[OutlierTest]:
    """Return a test of each tree, which depends on that tree and the seed alone.

    `germlines` says which trees have a stem, and `effort` multiplies the number of sampled trees.
    """
    found: dict[int, OutlierTest] = {}
    # So many sampled trees leave room for a p-value well below 0.01.
    references = ReferenceSamples(model, min_count=250, seed=seed, purpose=effort, effort=effort)
    with_stem = germlines & model.samples_germlines
    for stems in np.unique(with_stem).tolist():
        statistics, sizes = StatisticSet(model.view, stems), trees.num_leaves[with_stem == stems]
        for size, table in references.measured(sizes, statistics.of_batch, "Outliers" if progress else ""):
            chosen = np.flatnonzero((trees.num_leaves == size) & (with_stem == stems)).tolist()
            by_tree = statistics.of_trees(trees[chosen], min(draws, _MAX_DRAWS), seed)
            found.update(zip(chosen, map(Reference(table, statistics.names).judge, by_tree), strict=True))
    return [found[index] for index in range(len(trees))]


def outlier_p_values(
    model: TreeModel, trees: Phylograms, germlines: np.ndarray, draws: int, seed: int, progress: bool, among: int
) -> list[OutlierTest]:
    """Test each tree, and sample more for the few whose p-value is too coarse for a correction `among` so many trees.

    Only a tree that lies beyond all its sampled trees is tested again, with new ones, so the p-values stay valid.
    """
    found = outlier_tests(model, trees, germlines, draws, seed, progress)
    extreme = np.argsort([-test.deviation for test in found], kind="stable")
    for effort in _EFFORTS:
        p_values = np.array([test.p_value for test in found])
        is_at_floor = np.array([round(test.p_value * test.pool_size) == 1 for test in found])
        is_unsettled = p_values * among >= LEVEL * np.sort(p_values).searchsorted(p_values, side="right")
        extreme = extreme[(is_at_floor & is_unsettled)[extreme]][:_MAX_RETESTED]
        if not len(extreme):
            break
        retests = outlier_tests(model, trees[extreme], germlines[extreme], draws, seed, progress, effort)
        for index, test in zip(extreme, retests, strict=True):
            found[index] = test
    return found


def are_too_many(num_outliers: int, num_trees: int) -> bool:
    """Return whether the outliers speak against the model, and not against single trees."""
    return num_outliers > max(2, num_trees / 5)


def chance_of_as_many(found: list[OutlierTest], sizes: np.ndarray, level: float) -> float:
    """Return the chance that the model's own trees have at least as many p-values at or below `level`.

    Trees of one size share their samples, so their count is beta-binomial, and varies more than a binomial count.
    """
    from scipy.stats import betabinom  # It takes a while to import, and `score` does not need it.

    observed, fewer = sum(test.p_value <= level for test in found), np.ones(1)
    if not observed:
        return 1.0
    for (_, pool), count in Counter(zip(sizes.tolist(), (test.pool_size for test in found), strict=True)).items():
        places = int(level * pool)  # in the pool, that give such a p-value
        chances = betabinom.pmf(np.arange(min(observed, count + 1)), count, places, pool - places)
        fewer = np.convolve(fewer, chances)[:observed]
    return max(0.0, 1 - float(fewer.sum()))


class Reference:
    """The (samples, statistics) table of one size."""

    def __init__(self, values: np.ndarray, names: list[str]) -> None:
        self._names = names
        self._sorted = np.sort(values, axis=0)
        # Cube roots even out the tails of counts and lengths, whatever the unit, and allow zeros.
        self._roots = np.cbrt(values)
        self._at_most, self._at_least = (len(values) - counts_below(sign * self._roots) for sign in (-1, 1))

    def judge(self, draws: np.ndarray) -> OutlierTest:
        """Judge a tree by the middle one of its (draws, statistics). Samples that equal it count as more extreme."""
        values = self._middle(draws)
        tails, z = self._pooled(np.cbrt(values))
        # Standard deviations alone would let the rare values of a count crowd out every other statistic.
        # So the thinnest tail comes first, and they order the many members that it leaves tied.
        thinnest = tails.min(1)
        deviations = np.sqrt(np.square(z).sum(1, where=tails == thinnest[:, None]))
        keys = np.stack([-thinnest, deviations, np.square(z).sum(1)], 1).round(8)
        # With these weights, the first key in which a member differs from the tree decides.
        p_value = float(np.mean(np.sign(keys - keys[0]) @ [4, 2, 1] >= 0))
        reason = self._reason(values, tails[0], z[0]) if p_value <= LEVEL else "nothing stands out"
        return OutlierTest(p_value, float(deviations[0]), reason, len(keys))

    def _middle(self, draws: np.ndarray) -> np.ndarray:
        if len(draws) == 1:
            return draws[0]
        spread = np.maximum(self._roots.std(0), 1e-6)
        deviations = np.abs((np.cbrt(draws) - self._roots.mean(0)) / spread).max(1)
        return draws[np.argsort(deviations, kind="stable")[(len(draws) - 1) // 2]]

    def _pooled(self, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for the tree and then each sampled tree, how many are as far out on its side, and its z-scores."""
        above, below = roots >= self._roots, roots <= self._roots
        of_tree = np.minimum(above.sum(0), below.sum(0)) + 1
        tails = np.vstack([of_tree, np.minimum(self._at_most + below, self._at_least + above)])
        pool = np.vstack([roots, self._roots]) - roots  # A constant becomes exactly 0.
        pool -= pool.mean(0)
        spread = np.sqrt(np.square(pool).mean(0))
        return tails, pool / np.where(spread > 0, spread, 1)

    def _reason(self, values: np.ndarray, tails: np.ndarray, z: np.ndarray, limit: int = 3) -> str:
        skipped = len(self._sorted) // 40
        lows, highs = self._sorted[skipped], self._sorted[-1 - skipped]
        first, *others = np.lexsort((-np.abs(z), tails))[:limit]
        phrases = []
        for index in [first, *(other for other in others if not lows[other] <= values[other] <= highs[other])]:
            value, low, high = values[index], lows[index], highs[index]
            side = "above" if value > high else "below" if value < low else "at the edge of"
            usual = number(low) if low == high else f"{number(low)} to {number(high)}"
            phrases.append(f"{WORDS[self._names[index]].title} {number(value)}, {side} the usual {usual}")
        return "; ".join(phrases)
