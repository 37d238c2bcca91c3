"""Whether groups of trees differ, once their sizes and their blocks are allowed for."""

from typing import Any

import numpy as np

from fhmodels.errors import counted, excerpt, some, warn, whole_number
from fhmodels.evaluation.contrast.adjustment import SizeAdjustment
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.group_tests import Effects, effects, permutation_p_values
from fhmodels.evaluation.statistics import TIED, Ruler, has_germline
from fhmodels.evaluation.wording import LEVEL, aligned, listed, number, p_text
from fhmodels.output import PathLike, one_line, write_atomically
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.conversion import AnyTrees, as_phylograms
from fhmodels.phylograms.views import VIEWS

DEFAULT_PERMUTATIONS = 9999
_MIN_PERMUTATIONS, _MAX_PERMUTATIONS = 99, 1_000_000
_NUM_TYPICAL = 4
_FARTHEST = 4  # standard deviations; one wild tree must not decide the map's axes


class Contrast:
    """The result of `fh.contrast`. Print it, read `p_value`, take `to_dict()`, or `save_html(path)`.

    Attributes:
        p_value: for the hypothesis that the groups' trees of one size are alike in every statistic.
    """

    def __init__(self, trees: Phylograms, design: Design, permutations: int, seed: int, progress: bool) -> None:
        self._trees, self._design, self._seed = trees, design, seed
        self._relabellings = min(permutations + 1, design.num_relabellings)
        self._values = Ruler("tied", stems=bool(has_germline(trees).all())).of_trees(trees)[:, 0]
        adjustment = SizeAdjustment(self._values, trees.num_leaves, design)
        self._tested = [name for name, varies in zip(TIED, adjustment.varies, strict=True) if varies]
        self._effects = effects(adjustment, design)
        self._own_p = self._corrected_p = np.zeros(0)
        if self._tested:
            self._own_p, self._corrected_p = permutation_p_values(adjustment, design, permutations, seed, progress)
        self.p_value = float(self._corrected_p.min(initial=1))
        self._is_testable = bool(np.abs(adjustment.residuals(np.eye(len(design.names))[design.groups])).max() > 1e-6)
        self._scores = (adjustment.values / adjustment.values.std(0)).clip(-_FARTHEST, _FARTHEST)
        self._warnings = [*_design_warnings(design), *self._comparability_warnings()]
        for text in self._warnings:
            warn(text)

    def to_dict(self) -> dict[str, Any]:
        """All the numbers, as plain values for JSON. Statistics come in the order of their p-values."""
        design = self._design
        return {
            "p_value": self.p_value,
            "verdict": self._verdict(),
            "groups": [self._described_group(group) for group in range(len(design.names))],
            "statistics": self._statistics(),
            "untested": [name for name in TIED if name not in self._tested],
            "permuted": design.scheme,
            "relabellings": self._relabellings,
            "exact": self._relabellings == design.num_relabellings,
            "smallest_p_value": max(design.smallest_p_value, 1 / self._relabellings),
            "seed": self._seed,
            "reading": self._trees.report.counts,
            "warnings": self._warnings + self._trees.report.warnings,
        }

    def save_html(self, path: PathLike) -> None:
        """Write one page that needs no other file and no network."""
        from fhmodels.evaluation.contrast.page import render  # Only the page needs matplotlib.

        typical = [self._trees[self._typical(group)] for group in range(len(self._design.names))]
        values = dict(zip(TIED, self._values.T, strict=True))
        scores = dict(zip(self._tested, self._scores.T, strict=True))
        page = render(self.to_dict(), self._design, values, scores, typical, self._trees)
        write_atomically(path, page)

    def __str__(self) -> str:
        first, *others = names = self._design.names
        header = ["statistic", "corrected p", "p", *(f"mean {name}" for name in names)]
        header += [cell for name in others for cell in (f"{name} vs {first}", "95% interval")]
        table = [header]
        for row in self._statistics():
            cells = [
                row["name"],
                p_text(row["corrected_p_value"]),
                p_text(row["p_value"]),
                *map(number, row["means"].values()),
            ]
            for effect in row["effects"]:
                interval = effect["interval"]
                cells.append("-" if effect["effect"] is None else number(effect["effect"], signed=True))
                cells.append(" to ".join(number(end, signed=True) for end in interval) if interval else "-")
            table.append(cells)
        note = "Means are as measured. Effects, intervals and p-values compare trees of equal size."
        return one_line(self._verdict()) + (f"\n\n{aligned(table)}\n\n{note}" if self._tested else "")

    __repr__ = __str__

    def _statistics(self) -> list[dict[str, Any]]:
        design, rows = self._design, []
        for index in np.lexsort((self._own_p, self._corrected_p)).tolist():
            name = self._tested[index]
            means = np.bincount(design.groups, self._values[:, list(TIED).index(name)]) / np.bincount(design.groups)
            against_first = zip(design.names[1:], self._effects, strict=True)
            rows.append(
                {
                    "name": name,
                    "means": dict(zip(design.names, means.tolist(), strict=True)),
                    "effects": [{"group": group, **_described_effect(found, index)} for group, found in against_first],
                    "p_value": float(self._own_p[index]),
                    "corrected_p_value": float(self._corrected_p[index]),
                }
            )
        return rows

    def _described_group(self, group: int) -> dict[str, Any]:
        design = self._design
        members = design.groups == group
        sizes = self._trees.num_leaves[members]
        return {
            "name": design.names[group],
            "trees": len(sizes),
            "blocks": None if design.blocks is None else len(np.unique(design.blocks[members])),
            "leaves": {"min": int(sizes.min()), "median": float(np.median(sizes)), "max": int(sizes.max())},
            "typical": [self._trees.ids[index] for index in self._typical(group)],
        }

    def _typical(self, group: int) -> np.ndarray:
        """The trees nearest the group's medians, among those of a middling size."""
        members = np.flatnonzero(self._design.groups == group)
        sizes, scores = self._trees.num_leaves[members], self._scores[members]
        low, high = np.percentile(sizes, [25, 75])
        distances = np.square(scores - np.median(scores, axis=0)).sum(1)
        return members[np.lexsort((distances, (sizes < low) | (sizes > high)))[:_NUM_TYPICAL]]

    def _verdict(self) -> str:
        design, overall = self._design, f"overall p = {p_text(self.p_value)}"
        if design.smallest_p_value >= LEVEL:
            return f"There are too few {_units(design)} to tell whether the groups differ ({overall})."
        if not self._tested:
            return "There is nothing to test: no statistic varies, once size and any blocks are allowed for."
        if not self._is_testable:
            return "These groups cannot be compared: a difference between them cannot be told from one of size."
        if self.p_value >= LEVEL:
            return f"No difference between the groups was found ({overall}). That does not show that they are alike."
        rows = [row for row in self._statistics() if row["corrected_p_value"] < LEVEL]
        caveat = ", if the trees are independent" if design.blocks is None else ""
        verdict = f"The groups differ{caveat} ({overall}). "
        if len(design.names) > 2:
            return verdict + f"At equal size, they differ in {listed(TIED[row['name']].title for row in rows)}."
        first, second = (excerpt(name) for name in design.names)
        higher, lower = (
            [TIED[row["name"]].title for row in rows if (row["effects"][0]["effect"] > 0) == up] for up in (True, False)
        )
        found = [f"{side} in {listed(titles)}" for side, titles in (("higher", higher), ("lower", lower)) if titles]
        return verdict + f"Compared with group {first} at equal size, group {second} is {', and '.join(found)}."

    def _comparability_warnings(self) -> list[str]:
        names, groups, messages = self._design.names, self._design.groups, []
        if lost := [excerpt(name) for name, found in zip(names[1:], self._effects, strict=True) if found is None]:
            shared = "sizes or blocks" if self._design.scheme == "within blocks" else "sizes"
            messages.append(
                f"the trees of {some(lost)} have too few {shared} in common with those of {excerpt(names[0])} "
                "for an effect at equal size; add such trees, or subsample the leaves before building the trees"
            )
        germlines = has_germline(self._trees)
        if germlines.any() and not germlines.all():
            messages.append(
                f"no germline was found in {counted(int((~germlines).sum()), 'tree')}, so all depths count from "
                "the root; name it with --outgroup"
            )
        is_whole = [VIEWS["tied"](self._trees[groups == group]).traits["whole"] for group in range(len(names))]
        if any(is_whole) and not all(is_whole):
            messages.append(
                f"the lengths of {excerpt(names[is_whole.index(True)])} are whole numbers and those of "
                f"{excerpt(names[is_whole.index(False)])} are not; check that all trees were built the same way"
            )
        return messages


def contrast(
    trees: AnyTrees,
    groups: Any,
    *,
    blocks: Any = None,
    permutations: int = DEFAULT_PERMUTATIONS,
    seed: int = 0,
    progress: bool = False,
) -> Contrast:
    """Test whether two or more groups of trees differ in the statistics of `fh.tree_statistics`, at equal size.

    Args:
        groups: one label a tree. Effects are against the first label in natural order.
        blocks: one label a tree, for trees that belong together, such as those of one mouse. Whole blocks are
            permuted if each lies in one group, and else the trees within each block.

    >>> import fhmodels as fh
    >>> trees = fh.RankedTrees.cat([fh.Coalescent().sample(30, 20), fh.TopDown().sample(30, 20)])
    >>> contrast(trees, ["coalescent"] * 30 + ["top-down"] * 30).p_value < 0.01
    True
    """
    permutations = checked_permutations(permutations)
    seed = whole_number("seed", seed, 0)
    trees = as_phylograms(trees)
    return Contrast(trees, Design(trees.ids, groups, blocks), permutations, seed, progress)


def checked_permutations(permutations: Any) -> int:
    return whole_number("permutations", permutations, _MIN_PERMUTATIONS, _MAX_PERMUTATIONS)


def _described_effect(found: Effects | None, index: int) -> dict[str, Any]:
    if found is None:
        return {"effect": None, "interval": None, "sd": None}
    effect = float(found.estimates[index])
    margin = None if found.margins is None else float(found.margins[index])
    interval = None if margin is None else [effect - margin, effect + margin]
    return {"effect": effect, "interval": interval, "sd": float(found.spreads[index])}


def _units(design: Design) -> str:
    return {"trees": "trees", "whole blocks": "blocks", "within blocks": "trees in shared blocks"}[design.scheme]


def _design_warnings(design: Design) -> list[str]:
    messages = []
    if design.blocks is None:
        messages.append(
            "the trees are taken as independent; if some share a mouse, donor or run, "
            "give that as the block (--block), or the p-values will be too small"
        )
    if design.pure_blocks:
        names = [excerpt(design.block_names[block]) for block in design.pure_blocks]
        messages.append(
            f"groups are compared within blocks, as some blocks hold several; so {len(names):,} of the "
            f"{len(design.block_names):,} blocks, which hold one ({some(names)}), say nothing about the difference; "
            "if blocks of different groups only share a name, rename them"
        )
    if design.smallest_p_value >= LEVEL:
        messages.append(
            f"there are too few {_units(design)} for any p below {LEVEL}: the smallest possible is "
            f"{p_text(design.smallest_p_value)}; collect more"
        )
    return messages
