"""Whether groups of trees differ, once their sizes, their subjects and any covariates are allowed for."""

from typing import TYPE_CHECKING, Any

from fhmodels.errors import counted, option, quoted, warn, whole_number
from fhmodels.evaluation.contrast import verdicts
from fhmodels.evaluation.contrast.analysis import Analysis
from fhmodels.evaluation.contrast.design import Design, covariates_of
from fhmodels.evaluation.labels import find_subjects, labels_of, reading_warnings
from fhmodels.evaluation.statistics import TIED
from fhmodels.evaluation.wording import Result, frame_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, phylograms_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Contrast(Result):
    """Whether groups of trees differ. `fh.contrast` makes this; print it for the verdict.

    Args:
        trees: the trees of all groups.
        design: each tree's group or number, its arm, its subject and its covariates.
        seed: for the jitter of the dots in the plots.
        progress: show a progress bar.

    Attributes:
        p_value: the smallest corrected p, for the hypothesis that no statistic differs from the reference group's at
            equal size, or follows the number of a trend. It is 1 if nothing could be tested.
    """

    def __init__(self, trees: Phylograms, design: Design, seed: int, progress: bool) -> None:
        self._analysis, self._seed = Analysis(trees, design, progress), seed
        self.p_value = self._analysis.p_value
        self._warnings = []
        if (has_germline := trees.nodes.has_germline).any() and not has_germline.all():
            lacking = [design.names[group] for group in sorted(set(design.groups[~has_germline]))]
            self._warnings.append(
                f"no germline was found in {counted(int((~has_germline).sum()), 'tree')} of {quoted(lacking, 2)}, so "
                f"the depths of every group count from the root; if they have one, name it with {option('outgroup')}"
            )
            warn(self._warnings[0])

    def to_dict(self) -> dict[str, Any]:
        """Give all the numbers, as `--json` writes them.

        Returns:
            Plain values. The statistics come in the order of their p-values.
        """
        analysis, design, trees = self._analysis, self._analysis.design, self._analysis.trees
        return {
            "made_by": "fhmodels",
            "p_value": self.p_value,
            "verdict": " ".join(verdicts.verdict(analysis)),
            "design": verdicts.described(design),
            "reference": design.names[0],
            "subjects": design.subjects.num_named or None,
            "arms": design.arm_names if design.has_arms else None,
            "covariates": [
                {"name": covariate.name, "used_as": "categories" if covariate.categories else "number"}
                for covariate in design.covariates
            ],
            "trend": design.trend and {"name": design.trend, "low_up_to": design.middle},
            "groups": [analysis.group_row(group) for group in range(len(design.names))],
            "statistics": analysis.statistic_rows(),
            "untested": [name for name in TIED if name not in analysis.tested],
            "notes": list(verdicts.notes_on_distances(analysis)),
            "seed": self._seed,
            "reading": trees.report.counts,
            "warnings": self._warnings + reading_warnings(trees),
            "map": [
                {"id": tree, "group": design.names[group], "x": x, "y": y}
                for tree, group, (x, y) in zip(trees.ids, design.groups, analysis.map.places.tolist(), strict=True)
            ]
            if analysis.map
            else None,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Give the statistics as a table.

        Returns:
            A row for each statistic and each group but the reference, with the effect, its interval and the p-values.
            For a trend, `effect` is the slope, and `group` is the name of the number. With `versus`, `group` names the
            arm and the label, and `effect` is that arm's change minus the change of the first arm.
        """
        frame = frame_of(
            {"name": row["name"]} | effect for row in self._analysis.statistic_rows() for effect in row["effects"]
        )
        return frame.astype(dict.fromkeys(frame.columns[2:], float))  # What could not be tested becomes NaN.

    def to_text(self, verbose: bool = False) -> str:
        return verdicts.text(self._analysis, verbose)

    def to_html(self) -> str:
        from fhmodels.evaluation.contrast.page import render  # Only pictures need matplotlib.

        return render(self.to_dict(), self._analysis)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the plots of the page, for you to restyle or save.

        Returns:
            A matplotlib figure for each tested statistic, by its name, and the principal components as `map`.
        """
        from fhmodels.evaluation.contrast.page import figures

        return figures(self._analysis, self._seed)


def contrast(
    trees: TreesLike,
    groups: Any,
    *,
    blocks: Any = None,
    versus: Any = None,
    adjust: Any = None,
    adjust_slope: Any = None,
    trend: bool = False,
    reference: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> Contrast:
    """Test whether two or more groups of trees differ in the statistics of `fh.tree_statistics`, at equal size.

    Args:
        trees: the trees of all groups, or anything that `fh.read` takes.
        groups: the name of a column of `trees.metadata`; or a mapping or `Series` whose keys name the trees; or a
            list with one label a tree. A `Series` whose index does not name the trees goes by position.
        blocks: each tree's subject, such as its mouse, in the same forms. Each subject is one unit of evidence, and may
            be in several groups. By default, a column such as `subject_id`, `donor` or `mouse` is used if there is
            one. False or "none" takes the trees as independent.
        versus: each tree's arm, in the same forms. The test is then whether the arms change differently from one of
            the `groups`, such as a visit, to another.
        adjust: covariates to allow for, such as the day or the batch. Give a column's name, a list of names, or a
            `DataFrame`, which is aligned as `groups` is. Text, a few whole numbers and the dtype `category` are used
            as categories, and other numbers as a slope.
        adjust_slope: covariates in the same forms, which are used as a slope even if they are a few whole numbers.
        trend: take `groups` as a number, such as a dose or an affinity, and test each statistic's slope.
        reference: the label of the group from which effects and distances are measured, such as that of the real
            trees among simulated ones. By default it is the first label in natural order. It may also name an arm.
        seed: for the jitter of the dots in the plots. No number depends on it.
        progress: show a progress bar.

    Returns:
        The p-values, effects and distances.

    Examples:
        >>> import fhmodels as fh
        >>> trees = fh.RankedTrees.cat([fh.Coalescent().sample(30, 20), fh.TopDown().sample(30, 20)])
        >>> contrast(trees, ["coalescent"] * 30 + ["top-down"] * 30).p_value < 0.01
        True
    """
    seed, trees = whole_number("seed", seed, 0), phylograms_of(trees)
    labels = labels_of("groups", groups, trees)
    subjects = find_subjects(trees, blocks, groups=labels)
    design = Design(
        labels,
        subjects,
        [] if reference is None else [str(reference)],
        arms=None if versus is None else labels_of("versus", versus, trees),
        covariates=covariates_of(adjust, adjust_slope, trees, len(subjects.names)),
        by=groups if isinstance(groups, str) else str(getattr(groups, "name", None) or ""),
        trend=trend,
    )
    return Contrast(trees, design, seed, progress)
