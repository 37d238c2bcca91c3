"""How well models fit a set of trees: likelihoods, and sampled trees beside the real ones."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch

from fhmodels.errors import warn, whole_number
from fhmodels.evaluation.comparison.assessment import Assessment
from fhmodels.evaluation.comparison.findings import Family
from fhmodels.evaluation.comparison.tables import described_family, tables
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.results import Result, frame_of
from fhmodels.evaluation.scoring.mismatches import check_match
from fhmodels.evaluation.scoring.overlap import training_overlaps
from fhmodels.evaluation.scoring.scores import DEFAULT_DRAWS
from fhmodels.evaluation.wording import listed, where_to_look, wrapped
from fhmodels.limits import MAX_DRAWS
from fhmodels.models.base import TreeModel
from fhmodels.models.baselines import NULLS, missing_null_warnings, nulls_for, ranked_nulls
from fhmodels.models.together import ModelLike, load_together, name_of
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.coercion import TreesLike, kind_of, phylograms_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_HEADINGS = {"tied": "Trees as they are, with ties and polytomies", "ranked": "Ranked shapes, with ties broken"}


class Comparison(Result):
    """How well models fit a set of trees. `fh.compare` makes this; print it for the verdicts.

    Args:
        trees: the trees that the models are judged on.
        models: the models and their null models, by name.
        draws: how many random ways of breaking ties to average over.
        seed: for the draws and the sampled trees.
        progress: show progress bars.
    """

    def __init__(
        self, trees: Phylograms, models: Mapping[str, TreeModel], draws: int, seed: int, progress: bool
    ) -> None:
        self._assessment = Assessment(
            trees, whole_number("draws", draws, 1, MAX_DRAWS), whole_number("seed", seed, 0), progress
        )
        for name, model in models.items():
            check_match(model, trees, name)
        by_view = {view: {name: model for name, model in models.items() if model.view == view} for view in _HEADINGS}
        self._families = {view: self._assessment.assess(members) for view, members in by_view.items() if members}
        self._warnings = training_overlaps(models, trees, "compare on")
        for name, model in models.items():
            self._warnings += [] if isinstance(model, NULLS) else missing_null_warnings(name, model)
        self._warnings += [
            f"the lengths of {fit.called} were left out of the scores, but its AUC and its statistics still depend on "
            f"them ({fit.length_refusal})"
            for family in self._families.values()
            for fit in family.fits
            if fit.length_refusal and (not fit.is_null or fit is family.judged)
        ]
        for text in self._warnings:
            warn(text)

    def to_dict(self) -> dict[str, Any]:
        """All the numbers, as `--json` writes them.

        Returns:
            Plain values, with the best model first. The top level is about ranked shapes, and `tied` is about the
            models of tied trees, if there are any.
        """
        trees, tied = self._assessment.trees, self._families.get("tied")
        return {
            "draws": self._assessment.draws,
            "seed": self._assessment.seed,
            "reading": trees.report.counts,
            **described_family(self._ranked, trees),
            "unusual": self._least_likely,
            "tied": tied and described_family(tied, trees),
            "warnings": self._warnings + trees.report.warnings,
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
            for model in described_family(family, self._assessment.trees)["models"]
        )

    def to_text(self, verbose: bool = False) -> str:
        parts = []
        for view, family in self._families.items():
            sentences = verdicts(family, self._assessment.trees)
            if not (verbose or family.num_outliers):
                del sentences["odd"]
            heading = [f"{_HEADINGS[view]}:"] * (len(self._families) > 1)
            parts += [
                "\n".join([*heading, *map(wrapped, sentences.values())]),
                *tables(family)[: None if verbose else 1],
            ]
        return "\n\n".join(parts + [where_to_look("every statistic and size")] * (not verbose))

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

    @cached_property
    def _least_likely(self) -> list[dict[str, Any]]:
        return self._ranked.least_likely()

    @cached_property
    def _ranked(self) -> Family:
        """Beside tied models alone, only `to_dict` needs the ranked nulls."""
        return self._families.get("ranked") or self._assessment.assess(
            {null.architecture: null.double() for null in ranked_nulls(self._assessment.trees.isochronous)}
        )


def compare(
    trees: TreesLike,
    models: Mapping[str, ModelLike] | Iterable[ModelLike] | ModelLike = (),
    *,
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
        names = list(map(name_of, given))
    loaded = load_together(given, kind_of(trees))
    trees = phylograms_of(trees, loaded)
    named: dict[str, TreeModel] = {}

    def add(name: str, model: TreeModel) -> None:
        free = (f"{name} ({number})" if number > 1 else name for number in range(1, len(named) + 2))
        named[next(option for option in free if option not in named)] = model

    for name, model in zip(names, loaded, strict=True):
        add(name, model)
    for name, null in _missing_nulls(named, trees.isochronous):
        add(name, null.double())
    return Comparison(trees, named, draws, seed, progress)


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
