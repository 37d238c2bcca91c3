"""Log-likelihoods of trees, from several draws of each."""

import html
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from fhmodels.devices import chunk_scale, one_ahead, side_by_side
from fhmodels.errors import MAX_DRAWS, InputError, InputWarning, TreeError, option, warn, whole_number
from fhmodels.evaluation.sampling import ReferenceSamples, workers_for
from fhmodels.evaluation.scoring import mismatches, outliers, overlap
from fhmodels.models.base import TreeModel
from fhmodels.models.tied.nulls import TiedNull
from fhmodels.models.together import ModelLike, nulls_for, require_one_family
from fhmodels.output import progress_bar
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.metadata import Metadata
from fhmodels.phylograms.views import VIEWS, View
from fhmodels.reading.coercion import TreesLike, models_and_trees
from fhmodels.shapes.batching import NODES_AT_ONCE
from fhmodels.shapes.tied.trees import TiedTrees

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_DRAWS = 16


@dataclass(frozen=True)
class Scores:
    """The scores of a set of trees, with one value a tree in each array. What was not asked for is None.

    Attributes:
        ids: the trees' ids.
        leaves: their numbers of leaves.
        log_likelihood: the natural logarithm of the shape's probability, given the number of leaves.
        std_error: the standard error of that mean over draws.
        log_ratio: `log_likelihood` minus that of the model `against`.
        log_ratio_std_error: its standard error over draws.
        percentile: the share, from 0 to 100, of the model's sampled trees of that size that are less likely.
        length_log_likelihood: the same logarithm for the branch lengths, given the shape. Only tied models have it.
        p_value: how extreme the tree's statistics are among the model's sampled trees of that size.
        reason: the statistics that make the p-value small, in words.
        length_log_ratio: `length_log_likelihood` minus that of `against`, if both models have the same kind of lengths.
        fold: the fold, from 1, in which `fh.crossvalidate` held the tree out.
        metadata: the trees' labels.
        subjects: a sentence that says which trees `fh.crossvalidate` kept in one fold.
    """

    ids: list[str]
    leaves: np.ndarray
    log_likelihood: np.ndarray
    std_error: np.ndarray
    log_ratio: np.ndarray | None = None
    log_ratio_std_error: np.ndarray | None = None
    percentile: np.ndarray | None = None
    length_log_likelihood: np.ndarray | None = None
    p_value: np.ndarray | None = None
    reason: list[str] | None = None
    length_log_ratio: np.ndarray | None = None
    fold: np.ndarray | None = None
    metadata: Metadata = field(default_factory=lambda: Metadata([], []), repr=False, compare=False)
    subjects: str | None = None

    @property
    def nats_per_leaf(self) -> float:
        """This is minus the summed log-likelihood of the shapes, over the summed leaves. Lower is better."""
        return float(-self.log_likelihood.sum() / self.leaves.sum())

    @property
    def length_nats_per_leaf(self) -> float | None:
        """This is `nats_per_leaf` for the lengths, given the shapes. It is None for a ranked model."""
        lengths = self.length_log_likelihood
        return None if lengths is None else float(-lengths.sum() / self.leaves.sum())

    @property
    def q_value(self) -> np.ndarray | None:
        """This is `p_value`, corrected for the number of trees by the method of Benjamini and Hochberg (1995)."""
        if self.p_value is None:
            return None
        from scipy.stats import false_discovery_control  # It takes a while to import.

        return false_discovery_control(self.p_value)

    def __repr__(self) -> str:
        return f"{self.to_pandas()!r}\n{self.subjects or ''}".rstrip()

    def _repr_html_(self) -> str:
        return self.to_pandas().to_html(max_rows=10) + html.escape(self.subjects or "")

    def columns(self) -> dict[str, list]:
        """Give the table that `fhmodels score` writes.

        Returns:
            A list for each column.
        """
        return {
            "id" if name == "ids" else name: values.tolist() if isinstance(values, np.ndarray) else values
            for name, values in (vars(self) | {"q_value": self.q_value}).items()
            if values is not None and name not in ("metadata", "subjects")
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Give the scores and the labels as a table.

        Returns:
            A row for each tree.
        """
        import pandas as pd

        return pd.DataFrame(self.metadata.beside(self.columns(), list(self.metadata)))


def score(
    model: ModelLike,
    trees: TreesLike,
    *,
    draws: int | None = None,
    seed: int = 0,
    against: ModelLike | None = None,
    percentile: bool = False,
    unusual: bool = False,
    progress: bool = False,
) -> Scores:
    """Give each tree's log-likelihood under a model.

    Args:
        model: a model, or anything that `fh.load` takes.
        trees: the trees. A path, or anything else that `fh.read` takes, is read with the model's reading options.
        draws: how many random draws to average over. A ranked model breaks each tree's ties in 16 ways by default,
            and a tied model tries 4 orders of tied siblings.
        seed: for the draws, and for the trees that `percentile` and `unusual` sample.
        against: also give the log-ratio of `model` to this model, on the same draws. `memoryless` and `branching` name
            the null models of a tied `model`.
        percentile: also give the share of the model's sampled trees that are less likely than each tree.
            Likely is not the same as typical, so use `unusual` to find outliers.
        unusual: also test each tree's statistics against those of the model's sampled trees of its size.
            A ranked model sees no polytomies, ties or lengths.
        progress: show progress bars.

    Returns:
        The scores, in the order of the trees.

    Examples:
        >>> import fhmodels as fh
        >>> score(fh.Coalescent(), fh.read("((a:1,b:2):2,c:1);")).log_likelihood.round(4)
        array([-0.6931])
    """
    # In a batch, a stem of 0 is a stem: it must not matter whether another tree has a longer one.
    is_tied_batch = isinstance(trees, TiedTrees)
    models, trees = prepared_for_scoring(model, against, trees)
    scores = scores_of(
        models,
        trees,
        draws=draws,
        seed=seed,
        percentile=percentile,
        unusual=unusual,
        progress=progress,
        all_have_stems=is_tied_batch,
    )
    if isinstance(models[-1], TiedNull) and against is not None:
        _warn_about_a_stronger_null(models, trees, scores, draws, seed)
    return scores


def prepared_for_scoring(
    model: ModelLike, against: ModelLike | None, trees: TreesLike
) -> tuple[list[TreeModel], Phylograms]:
    """Load the models and read the trees. Refuse trees that a model cannot describe, and warn of training trees."""
    given = [model] if against is None else [model, against]
    loaded, trees = models_and_trees(given, trees)
    # What is loaded here scores in float64, as on the command line.
    models = [new if new is item else new.double() for item, new in zip(given, loaded, strict=True)]
    require_one_family({each.architecture: each for each in models})
    names = [f"the {models[0].architecture} model", f"the {models[-1].architecture} model it is set against"]
    named = dict(zip(names, models, strict=False))
    mismatches.check_match(named, trees)
    for message in overlap.training_overlaps(named, trees, "score"):
        warn(message)
    return models, trees


def _warn_about_a_stronger_null(
    models: list[TreeModel], trees: Phylograms, scores: Scores, draws: int | None, seed: int
) -> None:
    """Warn if the other null of a tied model is harder to beat. Which is the harder depends on the trees."""
    model, against = models
    given = float(np.sum(scores.log_ratio - scores.log_likelihood) / scores.leaves.sum())
    for null in nulls_for(model):
        if null.architecture not in (against.architecture, model.architecture):
            values = log_likelihoods(null, "shape", VIEWS[null.view](trees), seed, draws)
            if (other := -values.sum() / scores.leaves.sum()) < given:
                warn(
                    f"on these trees the null {null.architecture} is stronger than {against.architecture} ({other:.3f} "
                    f"against {given:.3f} nats per leaf), so log_ratio flatters the model; "
                    f"use {option('against', null.architecture)}"
                )


def scores_of(
    models: Sequence[TreeModel],
    trees: Phylograms,
    *,
    seed: int,
    draws: int | None = None,
    percentile: bool = False,
    unusual: bool = False,
    progress: bool = False,
    all_have_stems: bool = False,
    among: int | None = None,
) -> Scores:
    """Score with a loaded model, and perhaps one to set it against. The caller checks that they suit the trees.

    `among` is the size of the whole set, if these trees are one fold of it.
    """
    model, against = models[0], models[1] if len(models) > 1 else None
    draws = model.default_draws if draws is None else draws
    view = VIEWS[model.view](trees)
    extra: dict[str, Any] = {
        f"{name}_log_likelihood": log_likelihoods(model, name, view) for name in model.further_factors
    }
    log_probs = log_probs_by_draw(models, view, draws, seed, progress)
    values = [own.combine_draws(by_draw) for own, by_draw in zip(models, log_probs, strict=True)]
    if against:
        extra["log_ratio"], extra["log_ratio_std_error"] = _mean_and_error(values[0] - values[1], view)
        for name in model.further_factors:
            if cause := model.incomparable_factors(against).get(name):
                warn(f"there is no {name}_log_ratio, as {cause}; for that, train both on trees of one kind")
            else:
                with np.errstate(invalid="ignore"):  # Both may call a length impossible.
                    extra[f"{name}_log_ratio"] = extra[f"{name}_log_likelihood"] - log_likelihoods(against, name, view)
    # A tree outside the training range has had its warning. Sampling at its size must not give a second one.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        if percentile:
            extra["percentile"] = percentiles(model, trees.num_leaves, log_probs[0], seed, progress)
        if unusual:
            germlines = trees.nodes.has_germline | all_have_stems
            found = outliers.outlier_p_values(model, trees, germlines, draws, seed, progress, among or len(trees))
            extra |= {"p_value": np.array([one.p_value for one in found]), "reason": [one.reason for one in found]}
    return Scores(trees.ids, trees.num_leaves, *_mean_and_error(values[0], view), **extra, metadata=trees.metadata)


def log_probs_by_draw(
    models: Sequence[TreeModel], view: View, draws: int, seed: int, progress: bool, factor: str = "shape"
) -> np.ndarray:
    """Return (models, trees, draws), with the same draws for every model. `combine_draws` makes scores of them."""
    whole_number("draws", draws, 1, MAX_DRAWS)
    log_probs = np.zeros((len(models), len(view.trees), draws))

    def draw(chunk: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray, Any]:
        return *chunk, view.draw(chunk[0], seed, chunk[1])

    @torch.no_grad()
    def fill_in(drawn: tuple[np.ndarray, np.ndarray, Any]) -> int:
        indices, numbers, batch = drawn
        for values, model in zip(log_probs, models, strict=True):
            try:
                values[indices, numbers] = model.log_factor(factor, batch).cpu().numpy()
            except TreeError as error:
                raise InputError(f"{view.trees.ids[indices[error.index]]}: {error.cause}") from None
        return len(indices)

    workers = workers_for(*models)
    chunks = view.chunks(draws, NODES_AT_ONCE * chunk_scale(models[0].device) // workers)
    if models[0].device.type == "cpu":
        counts = side_by_side(lambda chunk: fill_in(draw(chunk)), chunks, workers)
    else:
        counts = map(fill_in, one_ahead(draw, chunks))
    with progress_bar("Scoring", sum(len(indices) for indices, _ in chunks), unit=" draws", show=progress) as bar:
        for count in counts:
            bar.update(count)
    log_probs[:, ~view.varies] = log_probs[:, ~view.varies, :1]
    return log_probs


def log_likelihoods(model: TreeModel, factor: str, view: View, seed: int = 0, draws: int | None = None) -> np.ndarray:
    """Score one factor of each tree as `score` does, but without its checks. Only the shape depends on the draw."""
    by_draw = log_probs_by_draw(
        [model], view, (draws or model.default_draws) if factor == "shape" else 1, seed, False, factor
    )[0]
    return model.combine_draws(by_draw).mean(1) if factor == "shape" else by_draw[:, 0]


def percentiles(model: TreeModel, leaves: np.ndarray, log_probs: np.ndarray, seed: int, progress: bool) -> np.ndarray:
    """Return each tree's mid-rank among the model's sampled trees of its size, averaged over its draws."""

    @torch.no_grad()
    def log_probs_of(samples: Any) -> np.ndarray:
        return model.log_factor("shape", samples).cpu().numpy().astype(float)

    result, references = np.empty(len(leaves)), ReferenceSamples(model, min_count=100, seed=seed, purpose=0)
    for size, sampled in references.measured(leaves, log_probs_of, "Percentiles" if progress else ""):
        reference, values = np.sort(sampled), log_probs[leaves == size]
        # Equal probabilities must count as tied although their sums were rounded differently.
        slack = np.nan_to_num(16 * torch.finfo(model.dtype).eps * (1 + np.abs(values)), posinf=0)
        places = reference.searchsorted(values - slack) + reference.searchsorted(values + slack, side="right")
        result[leaves == size] = (50 * places / len(reference)).mean(1)
    return result


@np.errstate(invalid="ignore")
def _mean_and_error(values: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    variance = values.var(1, ddof=1) if values.shape[1] > 1 else np.nan  # One draw says nothing about the spread.
    return values.mean(1), np.where(view.varies, np.sqrt(variance / values.shape[1]), 0.0)
