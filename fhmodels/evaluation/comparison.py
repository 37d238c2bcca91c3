"""How well models fit a set of trees: likelihoods, and samples beside the real thing."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch

from fhmodels.errors import counted, warn
from fhmodels.evaluation.findings import BAND_POSITIONS, ModelFit, Profile
from fhmodels.evaluation.scores import DEFAULT_DRAWS, derived_generator, log_probs_by_draw, percentiles
from fhmodels.models.base import SCORED_NODES_AT_ONCE, TreeModel
from fhmodels.models.files import load
from fhmodels.models.nulls import Coalescent, TopDown
from fhmodels.models.uniform import Uniform
from fhmodels.output import PathLike, one_line, write_atomically
from fhmodels.phylograms.collection import Phylograms, fingerprints
from fhmodels.phylograms.conversion import AnyTrees, as_phylograms
from fhmodels.phylograms.views import VIEWS
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.statistics import lineage_counts, shape_statistics
from fhmodels.shapes.trees import RankedTrees

_NULLS = (Coalescent, TopDown, Uniform)
_BOOTSTRAP_RESAMPLES = 2000
_SAMPLED_TREES = 2000
_NUM_UNUSUAL = 8
_NUM_EXAMPLES = 4
_TELLING_LEAVES = 20  # Smaller trees often share a shape by chance.


class Comparison:
    """The result of `fh.compare`. Print it, take `to_dict()`, or `save_html(path)`."""

    def __init__(
        self, trees: Phylograms, models: Mapping[str, TreeModel], draws: int, seed: int, progress: bool
    ) -> None:
        self._trees, self._draws, self._seed = trees, draws, seed
        self._warnings = [text for name, model in models.items() if (text := _training_overlap(name, model, trees))]
        for text in self._warnings:
            warn(text)
        by_draw = dict(
            zip(
                models,
                log_probs_by_draw(list(models.values()), VIEWS["ranked"](trees), draws, seed, progress),
                strict=True,
            )
        )
        nats = {name: -values.mean(1) for name, values in by_draw.items()}
        nulls = [name for name, model in models.items() if isinstance(model, _NULLS)]
        self._best_null = min(nulls, key=lambda name: nats[name].sum())

        by_size = np.argsort(trees.num_leaves, kind="stable")
        count = min(_NUM_EXAMPLES, len(trees))
        self._examples = trees[by_size[((np.arange(count) + 0.5) / count * len(trees)).astype(int)]]
        repeats = math.ceil(_SAMPLED_TREES / len(trees))
        self._real = _real_profile(trees, self._examples, min(draws, repeats), seed)
        fits = []
        for name, model in models.items():
            profile = _sampled_profile(model, np.tile(trees.num_leaves, repeats), self._examples, seed)
            loss = float(nats[name].sum() / trees.num_leaves.sum())
            difference, interval = _bootstrap(nats[name] - nats[self._best_null], trees.num_leaves, seed)
            fits.append(
                ModelFit(name, name in nulls, loss, difference, interval, _shifts(profile, self._real), profile)
            )
        self._fits = sorted(fits, key=lambda fit: round(fit.nats_per_leaf, 6))

        best = self._fits[0].name
        places = percentiles(models[best], trees.num_leaves, by_draw[best], seed, progress)
        self._unusual = [
            {
                "id": trees.ids[index],
                "leaves": int(trees.num_leaves[index]),
                "log_likelihood": float(-nats[best][index]),
                "percentile": float(places[index]),
            }
            for index in np.lexsort((-nats[best] / trees.num_leaves, places))[:_NUM_UNUSUAL]
        ]

    def to_dict(self) -> dict[str, Any]:
        """All the numbers, as plain values for JSON. Models come best first."""

        def described(profile: Profile) -> dict[str, Any]:
            moments = {
                name: {"mean": float(values.mean()), "sd": float(values.std())}
                for name, values in profile.statistics.items()
            }
            return {
                "statistics": moments,
                "lineages": dict(zip(("p10", "p50", "p90"), profile.lineage_band.tolist(), strict=True)),
            }

        models = [
            {
                "name": fit.name,
                "is_null": fit.is_null,
                "nats_per_leaf": fit.nats_per_leaf,
                "difference": fit.difference,
                "interval": fit.interval and list(fit.interval),
                "shifts": fit.shifts,
                **described(fit.profile),
            }
            for fit in self._fits
        ]
        return {
            "draws": self._draws,
            "seed": self._seed,
            "reading": self._trees.report.counts,
            "best_null": self._best_null,
            "models": models,
            "real": described(self._real),
            "unusual": self._unusual,
            "warnings": self._warnings + self._trees.report.warnings,
        }

    def save_html(self, path: PathLike) -> None:
        """Write the report: one page that needs no other file and no network."""
        from fhmodels.evaluation.report import render  # Only the page needs matplotlib.

        page = render(self.to_dict(), self._fits, self._real, self._trees, self._examples, self._warnings)
        write_atomically(path, page)

    def __str__(self) -> str:
        table = [["model", "nats/leaf", f"vs {self._best_null}", "95% interval"]]
        for fit in self._fits:
            interval = f"{fit.interval[0]:+.3f} to {fit.interval[1]:+.3f}" if fit.interval else "-"
            table.append([fit.name, f"{fit.nats_per_leaf:.4f}", f"{fit.difference:+.4f}", interval])
        shifts = [["sampled - real, in SD", *self._real.statistics]]
        shifts += [[fit.name, *("-" if x is None else f"{x:+.2f}" for x in fit.shifts.values())] for fit in self._fits]
        return f"{_aligned(table)}\n\n{_aligned(shifts)}"

    __repr__ = __str__


def compare(
    trees: AnyTrees,
    models: Mapping[str, TreeModel] | Iterable[TreeModel | PathLike] | TreeModel | PathLike = (),
    *,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    progress: bool = False,
) -> Comparison:
    """Compare models, and always the three nulls, on the same tie-breaking draws of `trees`.

    `models` maps names to models, or lists models or anything that `fh.load` takes.
    """
    trees = as_phylograms(trees)
    named: dict[str, TreeModel] = {}

    def add(name: str, model: TreeModel) -> None:
        free = (f"{name} ({number})" if number > 1 else name for number in range(1, len(named) + 2))
        named[next(option for option in free if option not in named)] = model

    if isinstance(models, Mapping):
        named.update(models)
    else:
        for item in [models] if isinstance(models, str | TreeModel) or not isinstance(models, Iterable) else models:
            if isinstance(item, TreeModel):
                add(item.architecture, item)
            else:
                add(str(item), load(item, isochronous=trees.isochronous))
    for null in _NULLS:
        if not any(type(model) is null for model in named.values()):
            add(null.architecture, null(isochronous=trees.isochronous).double())
    return Comparison(trees, named, draws, seed, progress)


def _training_overlap(name: str, model: TreeModel, trees: Phylograms) -> str | None:
    if not model.trained_on:
        return None
    seen = np.isin(fingerprints(trees), model.trained_on.fingerprints)
    if seen.mean() < 0.9 and not seen[trees.num_leaves >= _TELLING_LEAVES].any():
        return None
    return (
        f"{seen.sum():,} of these {counted(len(trees), 'tree')} match training trees of {name}, "
        "which flatters its fit; compare on trees that it has not seen"
    )


def _profile(batches: Iterable[RankedTrees], examples: RankedTrees) -> Profile:
    statistics, curves = [], []
    for batch in batches:
        statistics.append(shape_statistics(batch))
        rows = torch.from_numpy(BAND_POSITIONS) * (batch.matrix_sizes[:, None] - 1).clamp(min=0)
        curves.append(lineage_counts(batch).gather(1, rows.round().long()) / batch.num_leaves[:, None])
    joined = {name: torch.cat([part[name] for part in statistics]).numpy() for name in statistics[0]}
    return Profile(joined, np.percentile(torch.cat(curves).numpy(), [10, 50, 90], axis=0), examples)


def _real_profile(trees: Phylograms, examples: Phylograms, draws: int, seed: int) -> Profile:
    groups = [trees[group] for group in size_groups(trees.num_leaves, SCORED_NODES_AT_ONCE)]
    return _profile((group.rank(seed, draw) for group in groups for draw in range(draws)), examples.rank(seed))


def _sampled_profile(model: TreeModel, sizes: np.ndarray, examples: Phylograms, seed: int) -> Profile:
    generator = derived_generator(model, seed)

    def sample(leaves: np.ndarray) -> RankedTrees:
        return model.sample(len(leaves), leaves, generator=generator).to("cpu")

    groups = size_groups(sizes, SCORED_NODES_AT_ONCE)
    return _profile((sample(sizes[group]) for group in groups), sample(examples.num_leaves))


def _shifts(sampled: Profile, real: Profile) -> dict[str, float | None]:
    return {
        name: float((sampled.statistics[name].mean() - values.mean()) / values.std()) if values.std() else None
        for name, values in real.statistics.items()
    }


def _bootstrap(nats: np.ndarray, leaves: np.ndarray, seed: int) -> tuple[float, tuple[float, float] | None]:
    """Nats per leaf and its interval. One seed gives every model the same resamples."""
    estimate = float(nats.sum() / leaves.sum())
    if len(nats) < 2 or not nats.any() or not math.isfinite(estimate):
        return estimate, None
    random = np.random.default_rng(seed)
    picks = (random.integers(len(nats), size=len(nats)) for _ in range(_BOOTSTRAP_RESAMPLES))
    low, high = np.percentile([nats[pick].sum() / leaves[pick].sum() for pick in picks], [2.5, 97.5])
    return estimate, (float(low), float(high))


def _aligned(table: list[list[str]]) -> str:
    table = [[one_line(cell) for cell in row] for row in table]
    first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join("  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]) for row in table)
