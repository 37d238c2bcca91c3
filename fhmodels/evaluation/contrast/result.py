"""Whether groups of trees differ, once their sizes, their blocks and any covariates are allowed for."""

from typing import TYPE_CHECKING, Any

from fhmodels.errors import option, warn, whole_number
from fhmodels.evaluation.contrast import verdicts
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.covariates import covariates_of
from fhmodels.evaluation.contrast.design import Design, with_single_blocks
from fhmodels.evaluation.contrast.text import text
from fhmodels.evaluation.labels import labels_of
from fhmodels.evaluation.results import Result, frame_of
from fhmodels.evaluation.statistics import TIED
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, phylograms_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

DEFAULT_PERMUTATIONS = 9999
_MIN_PERMUTATIONS, _MAX_PERMUTATIONS = 99, 1_000_000


class Contrast(Result):
    """Whether groups of trees differ. `fh.contrast` makes this; print it for the verdict.

    Args:
        trees: the trees of all groups.
        design: each tree's group or number, its block and its covariates.
        permutations: how many random relabellings to try.
        seed: for those relabellings.
        progress: show a progress bar.

    Attributes:
        p_value: for the hypothesis that the groups' trees of one size are alike in every statistic, or that no
            statistic follows the number of a trend.
    """

    def __init__(self, trees: Phylograms, design: Design, permutations: int, seed: int, progress: bool) -> None:
        self._analysis, self._seed = Analysis(trees, design, permutations, seed, progress), seed
        self._relabellings = min(permutations + 1, design.num_relabellings)
        self.p_value = self._analysis.p_value
        self._warnings = verdicts.warnings(self._analysis)
        for message in self._warnings:
            warn(message)

    def to_dict(self) -> dict[str, Any]:
        """All the numbers, as `--json` writes them.

        Returns:
            Plain values. The statistics come in the order of their p-values.
        """
        analysis, design, report = self._analysis, self._analysis.design, self._analysis.trees.report
        return {
            "p_value": self.p_value,
            "verdict": " ".join(verdicts.verdict(analysis)),
            "reference": design.names[0],
            "groups": [analysis.group_row(group) for group in range(len(design.names))],
            "statistics": analysis.statistic_rows(),
            "untested": [name for name in TIED if name not in analysis.tested],
            "permuted": design.scheme,
            "relabellings": self._relabellings,
            "exact": self._relabellings == design.num_relabellings,
            "smallest_p_value": max(design.smallest_p_value, 1 / self._relabellings),
            "seed": self._seed,
            "reading": report.counts,
            "warnings": self._warnings + report.warnings,
            "map": analysis.map_rows(),
            "design": verdicts.described(design),
            "covariates": [
                {"name": name, "used_as": "categories" if categories else "number"}
                for name, categories, _ in design.covariates
            ],
            "trend": design.trend and {"name": design.trend, "low_up_to": design.middle},
            "within_blocks_p_value": analysis.within_blocks_p_value,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """The statistics as a table.

        Returns:
            A row for each statistic and each group but the reference, with the effect, its interval and the p-values.
            For a trend, `effect` is the slope, and `group` is the name of the number.
        """
        rows = self._analysis.statistic_rows()
        return frame_of({"name": row["name"]} | effect | row for row in rows for effect in row["effects"])

    def to_text(self, verbose: bool = False) -> str:
        return text(self._analysis, verbose)

    def to_html(self) -> str:
        from fhmodels.evaluation.contrast.page import render  # Only pictures need matplotlib.

        return render(self.to_dict(), self._analysis)

    def figures(self) -> dict[str, "Figure"]:
        """The plots of the page, for you to restyle or save.

        Returns:
            A matplotlib figure for each tested statistic, by its name, and the principal components as `map`.
        """
        from fhmodels.evaluation.contrast.page import figures

        return figures(self._analysis)


def contrast(
    trees: TreesLike,
    groups: Any,
    *,
    blocks: Any = None,
    adjust: Any = None,
    trend: bool = False,
    reference: Any = None,
    permutations: int = DEFAULT_PERMUTATIONS,
    seed: int = 0,
    progress: bool = False,
) -> Contrast:
    """Test whether two or more groups of trees differ in the statistics of `fh.tree_statistics`, at equal size.

    Args:
        trees: the trees of all groups, or anything that `fh.read` takes.
        groups: the name of a column of `trees.metadata`; or a mapping or `Series` whose keys name the trees; or a
            list with one label a tree. A `Series` whose index does not name the trees goes by position.
        blocks: labels in the same forms, for trees that belong together, such as those of one mouse. Each block is
            then one unit of evidence. If blocks hold several groups, the groups are compared within the blocks.
        adjust: covariates to allow for, such as the day or the batch. Give a column's name, a list of names, or a
            `DataFrame`, which is aligned as `groups` is. A column of over two different numbers is used as a number,
            unless its dtype is `category`. Any other column is used as categories.
        trend: take `groups` as a number, such as a dose or an affinity, and test each statistic's slope.
        reference: the label of the group from which effects and distances are measured, such as that of the real
            trees among simulated ones. By default it is the first label in natural order.
        permutations: how many random relabellings to try, from 99 to a million.
        seed: for those relabellings.
        progress: show a progress bar.

    Returns:
        The p-values, effects and distances.

    Examples:
        >>> import fhmodels as fh
        >>> trees = fh.RankedTrees.cat([fh.Coalescent().sample(30, 20), fh.TopDown().sample(30, 20)])
        >>> contrast(trees, ["coalescent"] * 30 + ["top-down"] * 30).p_value < 0.01
        True
    """
    permutations = checked_permutations(permutations)
    seed = whole_number("seed", seed, 0)
    trees = phylograms_of(trees)
    name = groups if isinstance(groups, str) else str(getattr(groups, "name", None) or "number")
    groups = labels_of("groups", groups, trees)
    if blocks is not None:
        blocks = with_single_blocks(trees.ids, groups, labels_of("blocks", blocks, trees), "the labels name no tree")
    leading, covariates = [] if reference is None else [str(reference)], covariates_of(adjust, trees)
    design = Design(trees.ids, groups, blocks, leading, covariates=covariates, trend=name if trend else None)
    return Contrast(trees, design, permutations, seed, progress)


def checked_permutations(permutations: Any) -> int:
    return whole_number(option("permutations"), permutations, _MIN_PERMUTATIONS, _MAX_PERMUTATIONS)
