"""The numbers of a contrast. The verdicts, the table and the page only show them."""

from typing import Any

import numpy as np

from fhmodels.evaluation.contrast.adjustment import SizeAdjustment
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.group_tests import Effects, effects, p_values
from fhmodels.evaluation.contrast.projection import FARTHEST, projection
from fhmodels.evaluation.contrast.ranking import Ranking
from fhmodels.evaluation.statistics import TIED, StatisticSet
from fhmodels.evaluation.wording import LEVEL
from fhmodels.phylograms.collection import Phylograms

_NUM_TYPICAL = 4
_DWARFING = 5  # times the median size


class Analysis:
    """Tests and effects for every statistic.

    Attributes:
        values: (trees, statistics), as they are.
        tested: the statistics that still vary once size, blocks and covariates are allowed for.
        scores: (trees, tested), adjusted and standardised.
        within_blocks_p_value: for the hypothesis that none of these blocks responds at all, if groups share blocks.
        is_testable: whether a difference between the groups can be told from one of size.
    """

    def __init__(self, trees: Phylograms, design: Design, permutations: int, seed: int, progress: bool) -> None:
        self.trees, self.design = trees, design
        self.values = StatisticSet("tied", stems=bool(trees.nodes.has_germline.all())).of_trees(trees)[:, 0]
        adjustment = SizeAdjustment(self.values, trees.num_leaves, design)
        self.tested = [name for name, varies in zip(TIED, adjustment.varies, strict=True) if varies]
        self.effects = effects(adjustment, design)
        self._uncorrected_p, self._corrected_p, self.within_blocks_p_value = p_values(
            adjustment, design, permutations, seed, progress
        )
        self.p_value = float(self._corrected_p.min(initial=1))
        self.is_testable = bool(np.abs(adjustment.residuals(design.terms)).max() > 1e-6)
        self.scores = (adjustment.values / adjustment.values.std(0)).clip(-FARTHEST, FARTHEST)
        self.map = projection(adjustment.values)
        significant = [name for name, p in zip(self.tested, self._corrected_p, strict=True) if p < LEVEL]
        self.ranking = Ranking(trees, self.values, design, significant)

    def statistic_rows(self) -> list[dict[str, Any]]:
        """By rising p-value, and among equal ones by falling effect."""
        design, rows = self.design, []
        sizes = [np.abs(found.estimates) / found.spreads.clip(1e-12) for found in self.effects if found]
        largest = np.max([np.zeros(len(self.tested)), *sizes], axis=0)
        for index in np.lexsort((-largest, self._uncorrected_p, self._corrected_p)).tolist():
            name = self.tested[index]
            means = np.bincount(design.groups, self.values[:, list(TIED).index(name)]) / np.bincount(design.groups)
            against_first = zip([design.trend] if design.trend else design.names[1:], self.effects, strict=True)
            rows.append(
                {
                    "name": name,
                    "means": dict(zip(design.names, means.tolist(), strict=True)),
                    "effects": [{"group": group, **_described_effect(found, index)} for group, found in against_first],
                    "p_value": float(self._uncorrected_p[index]),
                    "corrected_p_value": float(self._corrected_p[index]),
                }
            )
        return rows

    def group_row(self, group: int) -> dict[str, Any]:
        design = self.design
        members = design.groups == group
        sizes = self.trees.num_leaves[members]
        found = self.ranking.separations.get(design.names[group])
        return {
            "name": design.names[group],
            "trees": len(sizes),
            "blocks": None if design.blocks is None else len(np.unique(design.blocks[members])),
            "leaves": {"min": int(sizes.min()), "median": float(np.median(sizes)), "max": int(sizes.max())},
            "typical": [self.trees.ids[index] for index in self.typical(group)],
            "distance": found.distance.value if found else None,
            "distance_interval": found.distance.interval if found else None,
            "distance_without_lengths": found.without_lengths.value if found else None,
            "distance_without_lengths_interval": found.without_lengths.interval if found else None,
            "shifts": found.shifts if found else None,
            "off": self.ranking.differing.get(design.names[group]),
        }

    def map_rows(self) -> list[dict[str, Any]] | None:
        if self.map is None:
            return None
        rows = zip(self.trees.ids, self.design.groups.tolist(), self.map.places.tolist(), strict=True)
        return [{"id": tree, "group": self.design.names[group], "x": x, "y": y} for tree, group, (x, y) in rows]

    def typical(self, group: int) -> np.ndarray:
        """The trees nearest the group's medians, among those of a middling size."""
        members = np.flatnonzero(self.design.groups == group)
        sizes = self.trees.num_leaves[members]
        low, high = np.percentile(sizes, [25, 75])
        return members[np.lexsort((self._eccentricity(members), (sizes < low) | (sizes > high)))[:_NUM_TYPICAL]]

    def shown(self, group: int) -> np.ndarray:
        """The typical trees or, if some trees dwarf those, a typical one at each of a few even steps of log n."""
        members = np.flatnonzero(self.design.groups == group)
        sizes = self.trees.num_leaves[members]
        if sizes.max() <= _DWARFING * np.median(sizes):
            return self.typical(group)
        eccentricity, steps = self._eccentricity(members), np.geomspace(np.median(sizes), sizes.max(), _NUM_TYPICAL)
        nearest = (np.lexsort((eccentricity, np.abs(np.log(sizes / size))))[0] for size in steps)
        return members[list(dict.fromkeys(nearest))]

    def _eccentricity(self, members: np.ndarray) -> np.ndarray:
        return np.square(self.scores[members] - np.median(self.scores[members], axis=0)).sum(1)


def _described_effect(found: Effects | None, index: int) -> dict[str, Any]:
    if found is None:
        return {"effect": None, "interval": None, "sd": None}
    effect = float(found.estimates[index])
    margin = None if found.margins is None else float(found.margins[index])
    interval = None if margin is None else [effect - margin, effect + margin]
    return {"effect": effect, "interval": interval, "sd": float(found.spreads[index])}
