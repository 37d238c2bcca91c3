"""The groups' distances from the reference, and what they allow one to say."""

import math

import numpy as np

from fhmodels.errors import counted, excerpt, some
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.energy import MIN_UNITS, Distance, separation
from fhmodels.evaluation.contrast.matching import Sample
from fhmodels.evaluation.wording import listed, number
from fhmodels.phylograms.collection import Phylograms

_MAX_NAMED = 8
_FEW = 20  # trees of the reference
_OTHER_UNIT = 5  # times the reference's mean branch, or that much less


class Ranking:
    """Each group against the design's first.

    Attributes:
        separations: of each group but the reference, nearest first. None, and last, where sizes allow none.
        differing: for each group with a separation, the statistics in which it differs, farthest first.
        whole: for each group, whether its lengths are whole numbers.
        other_units: the groups whose lengths may not be in the reference's unit.
    """

    def __init__(self, trees: Phylograms, values: np.ndarray, design: Design, significant: list[str]) -> None:
        """`significant` has the statistics in which the permutation test tells the groups apart."""
        self._design, self._samples, self.whole = design, {}, {}
        units = design.units if design.blocks is None else design.blocks
        for group, name in enumerate(design.names):
            members = np.flatnonzero(design.groups == group)
            members = members[np.argsort(trees.num_leaves[members], kind="stable")]
            self._samples[name] = Sample(*(own[members] for own in (trees.num_leaves, values, units, design.weights)))
            self.whole[name] = trees.nodes.take(members).has_whole_lengths
        self._reference, *others = design.names
        found = {name: separation(self._samples[self._reference], self._samples[name]) for name in others}
        order = sorted(others, key=lambda name: own.distance.value if (own := found[name]) else math.inf)
        self.separations = {name: found[name] for name in order}
        self._found = {name: own for name, own in self.separations.items() if own}
        self.other_units = [name for name in self._found if self._has_other_unit(name)]
        self.differing = {name: self._differing(name, significant) for name in self._found}

    @property
    def apart(self) -> list[str]:
        """The groups whose interval lies above 0."""
        return [name for name, own in self._found.items() if own.distance.is_above_zero]

    def which_differ(self) -> str:
        """For groups that the overall test has told apart."""
        reference = excerpt(self._reference)
        names = [name for name, own in self._found.items() if own.distance.is_above_zero or self.differing[name]]
        if not names:
            return f"No one group is clearly apart from {reference}."
        sentence = f"{quoted(names)} {'differs' if len(names) == 1 else 'differ'} from {reference}"
        rest = [name for name in self.separations if name not in names]
        return sentence + (f"; that is not shown for {quoted(rest)}." if rest else ".")

    def order(self) -> list[str]:
        """Paragraphs that rank the groups as far as their intervals do."""
        if len(self._found) < 2:
            return []
        given = ranked({name: own.distance for name, own in self._found.items()})
        free = ranked({name: own.without_lengths for name, own in self._found.items()})
        if not self.other_units:
            return [f"By distance, {given}. Without branch lengths, {'the same holds' if given == free else free}."]
        return [
            f"The lengths of {quoted(self.other_units)} may be in another unit. Without lengths, {free}.",
            f"With lengths, {'the same holds' if given == free else given}.",
        ]

    def warnings(self) -> list[str]:
        reference, messages = excerpt(self._reference), []
        if self.other_units:
            ratios = [f"{excerpt(name)}: {number(self._branch_ratio(name))} times" for name in self.other_units]
            messages.append(
                f"some lengths may be in another unit than those of {reference}, which would inflate their distance "
                f"(mean branch of {some(ratios)} as long); if so, rescale them, or go by the distance without lengths"
            )
        if lost := [excerpt(name) for name, own in self.separations.items() if own is None]:
            messages.append(
                f"no distance is given for {some(lost)}, as that needs two {self._units} of a like size both there "
                f"and in {reference}; add such trees"
            )
        if unsure := [excerpt(name) for name, own in self._found.items() if own.distance.interval is None]:
            messages.append(
                f"the distance of {some(unsure)} has no interval, as that needs {MIN_UNITS} {self._units} of like "
                f"sizes both there and in {reference}; collect more"
            )
        if self._found and (count := len(self._samples[self._reference].sizes)) < _FEW:
            messages.append(
                f"the reference {reference} has only {count} trees to set the scale, so distances run high and even "
                "trees of its own law may get a large one; go by the intervals, or collect more"
            )
        partial = [
            f"{excerpt(name)}: {own.compared[1]:,} of its {counted(totals[1], 'tree')} and {own.compared[0]:,} of the "
            f"reference's {totals[0]:,}"
            for name, own in self._found.items()
            for totals in [[len(self._samples[group].sizes) for group in (self._reference, name)]]
            if any(used < 0.75 * total for used, total in zip(own.compared, totals, strict=True))
        ]
        if partial:
            messages.append(
                f"the distance rests on only some trees ({some(partial, 2)}), as the rest have too few of their size "
                "to be compared with; give the groups like sizes"
            )
        return messages

    @property
    def _units(self) -> str:
        return "trees" if self._design.blocks is None else "blocks with trees"

    def _differing(self, group: str, significant: list[str]) -> list[str]:
        """The test names the statistics. Each is listed for the farthest group, and for any that is clearly far."""
        shifts, far = self._found[group].shifts, self._found[group].far
        tested = [found.shifts for name, found in self._found.items() if name not in self._design.untested]
        if group not in self._design.untested:  # The test says nothing of a group that shares no block.
            far = [
                name for name in significant if name in far or all(abs(shifts[name]) >= abs(s[name]) for s in tested)
            ]
        return sorted(far, key=lambda name: -abs(shifts[name]))

    def _branch_ratio(self, name: str) -> float:
        return self._samples[name].mean_branch / self._samples[self._reference].mean_branch

    def _has_other_unit(self, name: str) -> bool:
        if not (self._samples[name].mean_branch and self._samples[self._reference].mean_branch):
            return False
        is_like = 1 / _OTHER_UNIT <= self._branch_ratio(name) <= _OTHER_UNIT
        return not is_like or self.whole[name] != self.whole[self._reference]


def ranked(distances: dict[str, Distance]) -> str:
    """The groups in tiers. Every interval of a tier lies below every interval of the next."""
    intervals = {name: own.interval for name, own in distances.items() if own.interval}
    tiers: list[list[str]] = []
    reach = -math.inf
    for name, (low, high) in sorted(intervals.items(), key=lambda item: item[1]):
        if low > reach:
            tiers.append([])
        tiers[-1].append(name)
        reach = max(reach, high)
    if len(tiers) < 2:
        return "the intervals do not rank the groups"
    first, *later = (quoted(sorted(tier, key=lambda name: distances[name].value)) for tier in tiers)
    text = f"{first} {'is' if len(tiers[0]) == 1 else 'are'} nearest; then {'; then '.join(later)}"
    if any(len(tier) > 1 for tier in tiers):
        text += " (groups named together are not ranked)"
    if unranked := [name for name in distances if name not in intervals]:
        text += f"; {quoted(unranked)} cannot be placed"
    return text


def quoted(names: list[str]) -> str:
    # Paths often differ only at their ends.
    shown = [excerpt(name, 200) for name in names]
    return listed(shown) if len(shown) <= _MAX_NAMED else some(shown, _MAX_NAMED)
