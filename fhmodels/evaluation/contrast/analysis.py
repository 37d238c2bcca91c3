"""The numbers of a contrast. The verdicts, the tables and the page only show them."""

from typing import Any, NamedTuple

import numpy as np

from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.energy import Sample, Separation, separation
from fhmodels.evaluation.contrast.regression import Effects, adjusted, effects_of, holm, untested_columns
from fhmodels.evaluation.statistics import TIED, StatisticSet
from fhmodels.evaluation.wording import LEVEL
from fhmodels.output import with_progress
from fhmodels.phylograms.collection import Phylograms

_NUM_TYPICAL = 3
_DWARFING = 5  # times the median size
_FARTHEST = 4  # standard deviations; one wild tree must not decide the axes of the map
_OTHER_UNIT = 5  # times the reference's mean branch, or that much less


class Analysis:
    """Tests and effects for every statistic, and each group's distance from the reference.

    Attributes:
        values: (trees, statistics), as they are.
        tested: the statistics that still vary once size and the covariates are allowed for.
        effects: for each of the design's terms, by its name.
        differing: for each term, the statistics whose corrected p is below the level, clearest first.
        separations: of each group but the reference, nearest first. One is None, and last, if sizes allow none.
            Only a plain design has any, as a distance would count the covariates' effects as the groups'.
        other_units: the groups whose lengths may not be in the reference's unit, with the ratio of the mean branches.
    """

    def __init__(self, trees: Phylograms, design: Design, progress: bool) -> None:
        self.trees, self.design, sizes = trees, design, trees.num_leaves
        self.values = StatisticSet("tied", stems=bool(trees.nodes.has_germline.all())).of_trees(trees)[:, 0]
        varies, residuals = adjusted(self.values, sizes, untested_columns(sizes, design, slice(None)))
        self.tested = [name for name, is_tested in zip(TIED, varies, strict=True) if is_tested]
        terms = with_progress(design.terms, "Testing", len(design.terms), unit=" contrasts", show=progress)
        self.effects = {term.name: effects_of(term, self.values * varies, sizes, design) for term in terms}
        self._corrected_p = holm(np.array([found.p_values for found in self.effects.values()]))
        self.p_value = float(np.nanmin(self._corrected_p, initial=1))
        self.differing = {
            name: [list(TIED)[index] for index in np.argsort(found.p_values) if corrected[index] < LEVEL]
            for (name, found), corrected in zip(self.effects.items(), self._corrected_p, strict=True)
        }
        self._scores = robust_scores(residuals)
        self.map = projection(self._scores) if len(trees) > 2 and len(self.tested) > 1 else None
        self.separations = self._separations() if design.is_plain else {}
        self.measured = {name: found for name, found in self.separations.items() if found}
        self.other_units = {} if design.trend else self._other_units()

    def _separations(self) -> dict[str, Separation | None]:
        design, by_size = self.design, np.argsort(self.trees.num_leaves, kind="stable")
        columns = self.trees.num_leaves, self.values, design.subjects.codes, 1 / np.bincount(design.cells)[design.cells]
        members = (by_size[design.groups[by_size] == group] for group in range(len(design.names)))
        reference, *others = (Sample(*(column[chosen] for column in columns)) for chosen in members)
        found = [(name, separation(reference, other)) for name, other in zip(design.names[1:], others, strict=True)]
        return dict(sorted(found, key=lambda item: item[1].distance.value if item[1] else np.inf))

    def _other_units(self) -> dict[str, float]:
        names, groups, branches = self.design.names, self.design.groups, self.means("mean_branch")
        whole = [self.trees.nodes.take(np.flatnonzero(groups == code)).has_whole_lengths for code in range(len(names))]
        reference = branches[names[0]]
        ratios = {name: branch / reference for name, branch in branches.items() if branch and reference}
        return {
            name: ratio
            for name, ratio in ratios.items()
            if whole[names.index(name)] != whole[0] or not 1 / _OTHER_UNIT <= ratio <= _OTHER_UNIT
        }

    def means(self, statistic: str) -> dict[str, float]:
        groups = self.design.groups
        means = np.bincount(groups, self.values[:, list(TIED).index(statistic)]) / np.bincount(groups)
        return dict(zip(self.design.names, means.tolist(), strict=True))

    def statistic_rows(self) -> list[dict[str, Any]]:
        """Return the statistics by rising p-value. A statistic's p-values are the smallest of those of its effects."""
        rows = []
        for name in self.tested:
            index = list(TIED).index(name)
            effects = [
                {"group": term, **_described(found, index, corrected[index])}
                for (term, found), corrected in zip(self.effects.items(), self._corrected_p, strict=True)
            ]
            tests = [effect for effect in effects if effect["p_value"] is not None]
            rows.append(
                {
                    "name": name,
                    "means": self.means(name),
                    "effects": effects,
                    "p_value": min([1.0, *(len(tests) * test["p_value"] for test in tests)]),
                    "corrected_p_value": min([1.0, *(test["corrected_p_value"] for test in tests)]),
                }
            )
        return sorted(rows, key=lambda row: (row["corrected_p_value"], row["p_value"]))

    def group_row(self, group: int) -> dict[str, Any]:
        design, name = self.design, self.design.names[group]
        members = design.groups == group
        sizes, found = self.trees.num_leaves[members], self.separations.get(name)
        return {
            "name": name,
            "trees": len(sizes),
            "subjects": design.num_subjects(members),
            "blocks": len(np.unique(design.subjects.codes[members])) if design.subjects.source else None,
            "leaves": {"min": int(sizes.min()), "median": float(np.median(sizes)), "max": int(sizes.max())},
            "typical": [self.trees.ids[index] for index in self.typical(group)],
            "distance": found and found.distance.value,
            "distance_interval": found and found.distance.interval,
            "distance_without_lengths": found and found.without_lengths.value,
            "distance_without_lengths_interval": found and found.without_lengths.interval,
            "shifts": found and found.shifts,
            "off": self.differing.get(name),
        }

    def typical(self, group: int) -> np.ndarray:
        """Return the trees nearest the group's medians, among those of a middling size.

        If some trees dwarf those, return a typical tree at a few even steps from the middle size to the largest.
        """
        members = np.flatnonzero(self.design.groups == group)
        sizes = self.trees.num_leaves[members]
        eccentricity = np.square(self._scores[members] - np.median(self._scores[members], axis=0)).sum(1)
        low, middle, high = np.percentile(sizes, [25, 50, 75])
        if sizes.max() <= _DWARFING * middle:
            return members[np.lexsort((eccentricity, (sizes < low) | (sizes > high)))[:_NUM_TYPICAL]]
        steps = np.geomspace(middle, sizes.max(), _NUM_TYPICAL)
        nearest = (np.lexsort((eccentricity, np.abs(np.log(sizes / size))))[0] for size in steps)
        return members[list(dict.fromkeys(nearest))]


def _described(found: Effects, index: int, corrected_p_value: float) -> dict[str, Any]:
    by_statistic = (values[index] for values in (found.estimates, found.margins, found.p_values, found.spreads))
    effect, margin, p_value, sd, corrected, freedom = (
        None if np.isnan(value) else float(value) for value in (*by_statistic, corrected_p_value, found.freedom)
    )
    return {
        "effect": effect,
        "interval": None if effect is None or margin is None else [effect - margin, effect + margin],
        "sd": sd,
        "df": freedom,
        "p_value": p_value,
        "corrected_p_value": corrected,
    }


class Projection(NamedTuple):
    places: np.ndarray  # (trees, 2)
    directions: np.ndarray  # (2, statistics)
    shares: np.ndarray  # (2,), of the variation


def robust_scores(values: np.ndarray) -> np.ndarray:
    """Standardise (trees, statistics). Far values are drawn in by asinh and capped, so that no wild tree rules."""
    offsets = values - np.median(values, axis=0)
    # The mean serves a statistic that most trees share.
    table = np.arcsinh(offsets / np.maximum(np.quantile(np.abs(offsets), 0.68, axis=0), np.abs(offsets).mean(0) / 4))
    return ((table - table.mean(0)) / table.std(0)).clip(-_FARTHEST, _FARTHEST)


def projection(scores: np.ndarray) -> Projection:
    """Return the first two principal components of (trees, statistics)."""
    centred = scores - scores.mean(0)
    _, lengths, directions = np.linalg.svd(centred, full_matrices=False)
    directions = np.array([row * np.sign(row[np.abs(row).argmax()]) for row in directions[:2]])
    return Projection(centred @ directions.T, directions, lengths[:2] ** 2 / np.square(lengths).sum())
