"""The groups' distances from the reference, and the statistics in which each group differs."""

import math

import numpy as np

from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.energy import separation
from fhmodels.evaluation.contrast.matching import Sample
from fhmodels.phylograms.collection import Phylograms

_OTHER_UNIT = 5  # times the reference's mean branch, or that much less


class Ranking:
    """Each group against the reference, which is the design's first.

    Attributes:
        separations: of each group but the reference, nearest first. None, and last, where sizes allow none.
            It is empty for a trend, and with covariates.
        measured: the separations that are not None.
        apart: the groups whose interval of distance lies above 0.
        differing: for each measured group, the statistics in which it differs, farthest first.
        whole: for each group, whether its lengths are whole numbers.
        other_units: the groups whose lengths may not be in the reference's unit.
    """

    def __init__(self, trees: Phylograms, values: np.ndarray, design: Design, significant: list[str]) -> None:
        """`significant` has the statistics in which the permutation test tells the groups apart."""
        self._design, self._samples, self.whole = design, {}, {}
        columns = trees.num_leaves, values, design.units if design.blocks is None else design.blocks, design.weights
        for group, name in enumerate(design.names):
            members = np.flatnonzero(design.groups == group)
            members = members[np.argsort(trees.num_leaves[members], kind="stable")]
            self._samples[name] = Sample(*(column[members] for column in columns))
            self.whole[name] = trees.nodes.take(members).has_whole_lengths
        self._reference, *others = design.names
        if design.covariates or design.trend:  # A distance would count the covariates' effects as the groups'.
            others = []
        unordered = [(name, separation(self._samples[self._reference], self._samples[name])) for name in others]
        self.separations = dict(sorted(unordered, key=lambda item: item[1].distance.value if item[1] else math.inf))
        self.measured = {name: found for name, found in self.separations.items() if found}
        self.apart = [name for name, found in self.measured.items() if found.distance.is_above_zero]
        self.other_units = [name for name in self.measured if self._has_other_unit(name)]
        self.differing = {name: self._differing(name, significant) for name in self.measured}

    def branch_ratio(self, name: str) -> float:
        return self._samples[name].mean_branch / self._samples[self._reference].mean_branch

    def _differing(self, group: str, significant: list[str]) -> list[str]:
        """The test names the statistics. Each is listed for the farthest group, and for any that is clearly far."""
        shifts, far = self.measured[group].shifts, self.measured[group].far
        tested = [found.shifts for name, found in self.measured.items() if name not in self._design.untested]
        if group not in self._design.untested:  # The test says nothing of a group that shares no block.
            farthest = [name for name in significant if all(abs(shifts[name]) >= abs(other[name]) for other in tested)]
            far = [name for name in significant if name in far or name in farthest]
        return sorted(far, key=lambda name: -abs(shifts[name]))

    def _has_other_unit(self, name: str) -> bool:
        if not (self._samples[name].mean_branch and self._samples[self._reference].mean_branch):
            return False
        is_similar = 1 / _OTHER_UNIT <= self.branch_ratio(name) <= _OTHER_UNIT
        return not is_similar or self.whole[name] != self.whole[self._reference]
