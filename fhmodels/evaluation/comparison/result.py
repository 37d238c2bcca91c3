"""How well models fit a set of trees, as text, as plain values for JSON, and as a page."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import torch

from fhmodels.errors import MAX_DRAWS, InputWarning, warn, whole_number
from fhmodels.evaluation.comparison.assessment import Assessment, Family, Likelihood, ModelFit, SetSummary
from fhmodels.evaluation.comparison.realism import Auc, Shift
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.labels import Subjects, find_subjects, reading_warnings, short_paths
from fhmodels.evaluation.scoring import mismatches, overlap, scores
from fhmodels.evaluation.wording import Result, aligned, frame_of, listed, where_to_look, wrapped
from fhmodels.models.base import TreeModel
from fhmodels.models.together import NULLS, ModelLike, name_of, nulls_for, ranked_nulls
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
        self._warnings = overlap.training_overlaps(models, trees, "compare on")
        for text in self._warnings:
            warn(text)

    def to_dict(self) -> dict[str, Any]:
        """Give all the numbers, as `--json` writes them.

        Returns:
            Plain values, with the best model first. `tied` is about the models of tied trees, if there are any. The
            top level is about the models of ranked shapes, or else repeats `tied`; its `family` says which.
        """
        described = {view: _described_family(family, self._assessment) for view, family in self._families.items()}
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
            "warnings": self._warnings + reading_warnings(trees),
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Give the models as a table.

        Returns:
            A row for each model and null model, best first within its `family`, with its scores and its AUC.
        """
        return frame_of(
            {"family": view}
            | model
            | {f"classifier_{key}": value for key, value in (model["classifier"] or {}).items()}
            for view, family in self._families.items()
            for model in _described_family(family, self._assessment)["models"]
        )

    def to_text(self, verbose: bool = False) -> str:
        parts = []
        for view, family in self._families.items():
            sentences = verdicts(family, self._assessment).items()
            lines = [wrapped(text) for topic, text in sentences if topic != "odd" or verbose or family.num_outliers]
            if len(self._families) > 1:
                lines.insert(0, f"{_HEADINGS[view]}:")
            parts += ["\n".join(lines), *(_tables(family) if verbose else _tables(family)[:1])]
        if not verbose:
            parts.append(where_to_look("every statistic and size"))
        return "\n\n".join(parts)

    def to_html(self) -> str:
        from fhmodels.evaluation.comparison.page import render  # Only pictures need matplotlib.

        return render(self._assessment, list(self._families.values()), self._warnings)

    def figures(self) -> dict[str, "Figure"]:
        """Draw the plots of the page, for you to restyle or save.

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
    draws: int = scores.DEFAULT_DRAWS,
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
    named = _by_distinct_names(zip(names, loaded, strict=True))
    mismatches.check_match({f"the model '{name}'": model for name, model in named.items()}, trees)
    named = _by_distinct_names([*named.items(), *_missing_nulls(named, trees.isochronous)])
    subjects = blocks if isinstance(blocks, Subjects) else find_subjects(trees, blocks)
    return Comparison(trees, named, subjects, draws, seed, progress)


def _by_distinct_names(models: Iterable[tuple[str, TreeModel]]) -> dict[str, TreeModel]:
    """Return the models by name. A name that is taken gets a number, as in "run (2)"."""
    named: dict[str, TreeModel] = {}
    for name, model in models:
        choices = [name, *(f"{name} ({number})" for number in range(2, len(named) + 2))]
        named[next(choice for choice in choices if choice not in named)] = model
    return named


def _missing_nulls(models: Mapping[str, TreeModel], isochronous: bool) -> list[tuple[str, TreeModel]]:
    """Return each null once. A null that only some models of a family share is named after those models."""
    if not models:
        return [(null.architecture, null.double()) for null in ranked_nulls(isochronous)]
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
        named.append((kind if is_common else f"{kind} of {listed(owners)}", null.double()))
    return named


def _is_same(null: TreeModel, model: TreeModel) -> bool:
    if type(model) is not type(null):
        return False
    weights, other = null.state_dict(), model.state_dict()
    return all(torch.equal(weights[name].double(), other[name].cpu().double()) for name in weights)


def _tables(family: Family) -> list[str]:
    fits, columns = family.fits, ["nats/leaf", f"vs {family.best_null}", "95% interval", "classifier AUC"]
    overall = [[fit.name, *_cells(fit.likelihood, fit.classifier.overall if fit.classifier else None)] for fit in fits]
    by_size = [
        [fit.name, str(size), f"{size.num_trees:,}", *_cells(*results)]
        for fit in family.shown
        for size, results in zip(family.sizes, fit.by_size, strict=True)
    ]
    shifts = [
        [name, *(f"{shift.shift:+.2f}" if (shift := fit.within_size[name]) else "-" for fit in fits)]
        for name in family.real.names
    ]
    spreads = [[name, *(str(fit.spreads[name] or "-") for fit in fits)] for name in family.real.names]
    return [
        aligned([["model", *columns], *overall]),
        *([aligned([["by size", "leaves", "trees", *columns], *by_size])] if len(family.sizes) > 1 else []),
        aligned([["sampled - real at equal size, in SD", *(fit.name for fit in fits)], *shifts]),
        aligned([["sampled / real spread at equal size", *(fit.name for fit in fits)], *spreads]),
    ]


def _cells(likelihood: Likelihood, auc: Auc | None) -> list[str]:
    interval = "{:+.3f} to {:+.3f}".format(*likelihood.interval) if likelihood.interval else "-"
    return [
        f"{likelihood.nats_per_leaf:.4f}",
        f"{likelihood.difference:+.4f}",
        interval,
        f"{auc.auc:.2f}" if auc else "-",
    ]


def _described_family(family: Family, assessment: Assessment) -> dict[str, Any]:
    outliers = [
        {"id": tree.ids[0], "leaves": int(tree.num_leaves[0]), "p_value": test.p_value, "reason": test.reason}
        for tree, test in family.outliers
    ]
    return {
        "best_null": family.best_null,
        "models": [_described_fit(fit, family) for fit in family.fits],
        "real": _described_summary(family.real),
        "odd": {"count": family.num_outliers, "trees": outliers, "p_value": family.outliers_p_value},
        "verdicts": verdicts(family, assessment),
    }


def _described_fit(fit: ModelFit, family: Family) -> dict[str, Any]:
    sampled = fit.summary.statistics
    return {
        "name": fit.name,
        "is_null": fit.is_null,
        **_figures(fit.likelihood),
        **{f"{factor}_nats_per_leaf": nats for factor, nats in fit.further.items()},
        "shifts": {
            name: float((sampled[name].mean() - values.mean()) / values.std()) if values.max() > values.min() else None
            for name, values in family.real.statistics.items()
        },
        "within_size": {
            name: shift and _figures(shift) | {"clear": shift.is_clear} for name, shift in fit.within_size.items()
        },
        "spreads": {
            name: spread and {"ratio": None if spread.ratio == float("inf") else spread.ratio, "clear": spread.is_clear}
            for name, spread in fit.spreads.items()
        },
        "classifier": fit.classifier and _figures(fit.classifier.overall) | {"saw": fit.seen_by_classifier},
        "by_size": [
            {
                "leaves": [size.smallest, size.largest],
                "trees": size.num_trees,
                **_figures(likelihood),
                "classifier": auc and _figures(auc),
            }
            for size, (likelihood, auc) in zip(family.sizes, fit.by_size, strict=True)
        ],
        **_described_summary(fit.summary),
    }


def _figures(found: Likelihood | Auc | Shift) -> dict[str, Any]:
    """Return an estimate and its interval by name, without the verdict."""
    return {name: value for name, value in vars(found).items() if not name.startswith("is_")}


def _described_summary(summary: SetSummary) -> dict[str, Any]:
    moments = {name: {"mean": float(x.mean()), "sd": float(x.std())} for name, x in summary.statistics.items()}
    if summary.lineage_band is None:
        return {"statistics": moments}
    return {
        "statistics": moments,
        "lineages": dict(zip(("p10", "p50", "p90"), summary.lineage_band.tolist(), strict=True)),
    }
