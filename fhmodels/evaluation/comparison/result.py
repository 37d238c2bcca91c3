"""How well models fit a set of trees: likelihoods, and sampled trees beside the real ones."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import torch

from fhmodels.errors import InputWarning, warn, whole_number
from fhmodels.evaluation.comparison.assessment import Assessment
from fhmodels.evaluation.comparison.tables import described_family, tables
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.labels import short_paths, with_short_paths
from fhmodels.evaluation.results import Result, frame_of
from fhmodels.evaluation.scoring.mismatches import check_match
from fhmodels.evaluation.scoring.overlap import training_overlaps
from fhmodels.evaluation.scoring.scores import DEFAULT_DRAWS
from fhmodels.evaluation.subjects import Subjects, find_subjects
from fhmodels.evaluation.wording import listed, where_to_look, wrapped
from fhmodels.limits import MAX_DRAWS
from fhmodels.models.base import TreeModel
from fhmodels.models.baselines import NULLS, nulls_for, ranked_nulls
from fhmodels.models.together import ModelLike, name_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, models_and_trees

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_HEADINGS = {"tied": "Trees as they are, with ties and polytomies", "ranked": "Ranked shapes, with ties broken"}


class Comparison(Result):
    """How well models fit a set of trees. `fh.compare` makes this; print it for the verdicts.

    Args:
        trees: the trees that the models are judged on.
        models: the models and their null models, by name.
        subjects: the independent units of the trees.
        draws: how many random ways of breaking ties to average over.
        seed: for the draws and the sampled trees.
        progress: show progress bars.
    """

    def __init__(
        self,
        trees: Phylograms,
        models: Mapping[str, TreeModel],
        subjects: Subjects,
        draws: int,
        seed: int,
        progress: bool,
    ) -> None:
        self._assessment = Assessment(
            trees, subjects, whole_number("draws", draws, 1, MAX_DRAWS), whole_number("seed", seed, 0), progress
        )
        by_view = {view: {name: model for name, model in models.items() if model.view == view} for view in _HEADINGS}
        # A tree outside the training range has had its warning. Sampling at its size must not give a second one.
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            self._families = {view: self._assessment.assess(members) for view, members in by_view.items() if members}
        self._warnings = training_overlaps(models, trees, "compare on")
        for text in self._warnings:
            warn(text)

    def to_dict(self) -> dict[str, Any]:
        """All the numbers, as `--json` writes them.

        Returns:
            Plain values, with the best model first. `tied` is about the models of tied trees, if there are any. The
            top level is about the models of ranked shapes, or else repeats `tied`; its `family` says which.
        """
        described = {view: described_family(family, self._assessment) for view, family in self._families.items()}
        trees = self._assessment.trees
        view = "ranked" if "ranked" in described else "tied"
        return {
            "made_by": "fhmodels",
            "draws": self._assessment.draws,
            "seed": self._assessment.seed,
            "reading": trees.report.counts,
            "family": view,
            **described[view],
            "tied": described.get("tied"),
            "warnings": self._warnings + with_short_paths(trees.report.warnings, trees),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """The models as a table.

        Returns:
            A row for each model and null model, best first within its `family`, with its scores and its AUC.
        """
        return frame_of(
            {"family": view}
            | model
            | {f"classifier_{key}": value for key, value in (model["classifier"] or {}).items()}
            for view, family in self._families.items()
            for model in described_family(family, self._assessment)["models"]
        )

    def to_text(self, verbose: bool = False) -> str:
        parts = []
        for view, family in self._families.items():
            sentences = verdicts(family, self._assessment)
            if not (verbose or family.num_outliers):
                del sentences["odd"]
            lines = [wrapped(sentence) for sentence in sentences.values()]
            if len(self._families) > 1:
                lines.insert(0, f"{_HEADINGS[view]}:")
            parts += ["\n".join(lines), *(tables(family) if verbose else tables(family)[:1])]
        if not verbose:
            parts.append(where_to_look("every statistic and size"))
        return "\n\n".join(parts)

    def to_html(self) -> str:
        from fhmodels.evaluation.comparison.page import render  # Only pictures need matplotlib.

        return render(self._assessment, list(self._families.values()), self._warnings)

    def figures(self) -> dict[str, "Figure"]:
        """The plots of the page, for you to restyle or save.

        Returns:
            A matplotlib figure for each statistic, by its name, with histograms of the real and the sampled trees.
            Models of ranked shapes add `lineages`.
        """
        from fhmodels.evaluation.comparison.page import figures

        return figures(list(self._families.values()))


def compare(
    trees: TreesLike,
    models: Mapping[str, ModelLike] | Iterable[ModelLike] | ModelLike = (),
    *,
    blocks: Any = None,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    progress: bool = False,
) -> Comparison:
    """Judge how well models fit trees, by their likelihoods and by the trees that they sample.

    Each model's null models are always included. Models of ranked shapes and of tied trees give probabilities of
    different things, so each family gets a separate table.

    Args:
        trees: trees that the models were not trained on. A path, or anything else that `fh.read` takes, is read with
            the options of the first trained model.
        models: a mapping from names to models, or a list of models or of anything that `fh.load` takes.
        blocks: each tree's subject, as a column's name or one label a tree. By default a column such as `subject_id`,
            `donor` or `mouse` is used. With `"none"`, the trees are taken as independent.
        draws: how many random ways of breaking ties to average over.
        seed: for the draws and the sampled trees.
        progress: show progress bars.

    Returns:
        The verdicts and the numbers behind them.
    """
    if isinstance(models, Mapping):
        names, given = list(models), list(models.values())
    else:
        given = [models] if isinstance(models, str | TreeModel) or not isinstance(models, Iterable) else list(models)
        short = short_paths(map(name_of, given))
        names = [short[name_of(model)] for model in given]
    loaded, trees = models_and_trees(given, trees)
    named: dict[str, TreeModel] = {}

    def add(name: str, model: TreeModel) -> None:
        free = (f"{name} ({number})" if number > 1 else name for number in range(1, len(named) + 2))
        named[next(option for option in free if option not in named)] = model

    for name, model in zip(names, loaded, strict=True):
        add(name, model)
    check_match({f"the model '{name}'": model for name, model in named.items()}, trees)
    for name, null in _missing_nulls(named, trees.isochronous):
        add(name, null.double())
    return Comparison(
        trees, named, blocks if isinstance(blocks, Subjects) else find_subjects(trees, blocks), draws, seed, progress
    )


def _missing_nulls(models: Mapping[str, TreeModel], isochronous: bool) -> list[tuple[str, TreeModel]]:
    """Each null once. One that is not common to its family's models is named after those that it belongs to."""
    if not models:
        return [(null.architecture, null) for null in ranked_nulls(isochronous)]
    nulls: list[tuple[TreeModel, list[str]]] = []
    for name, model in models.items():
        for null in nulls_for(model):
            if owners := next((owners for other, owners in nulls if _is_same(null, other)), None):
                owners.append(name)
            elif not any(_is_same(null, given) for given in models.values()):
                nulls.append((null, [name]))
    named = []
    for null, owners in nulls:
        kind = null.architecture
        is_common = kind not in models and sum(other.architecture == kind for other, _ in nulls) == 1
        is_common &= all(
            name in owners or isinstance(model, NULLS) for name, model in models.items() if model.view == null.view
        )
        named.append((kind if is_common else f"{kind} of {listed(owners)}", null))
    return named


def _is_same(null: TreeModel, model: TreeModel) -> bool:
    if type(model) is not type(null):
        return False
    weights, other = null.state_dict(), model.state_dict()
    return all(torch.equal(weights[name].double(), other[name].cpu().double()) for name in weights)
