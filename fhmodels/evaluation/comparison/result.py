"""How well models fit a set of trees: likelihoods, and samples beside the real thing."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import torch

from fhmodels.errors import warn, whole_number
from fhmodels.evaluation.comparison.assessment import Assessment
from fhmodels.evaluation.comparison.findings import Family, ModelFit, SetSummary
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.scoring.overlap import training_overlaps
from fhmodels.evaluation.scoring.scores import DEFAULT_DRAWS
from fhmodels.evaluation.wording import aligned
from fhmodels.limits import MAX_DRAWS
from fhmodels.models.base import TreeModel
from fhmodels.models.files import is_built_in, load
from fhmodels.models.yardsticks import nulls_for, ranked_nulls
from fhmodels.output import PathLike, one_line, write_atomically
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.conversion import AnyTrees, as_phylograms

_HEADINGS = {"tied": "Trees as they are, with ties and polytomies", "ranked": "Ranked shapes, with ties broken"}


class Comparison:
    """The result of `fh.compare`. Print it, take `to_dict()`, or `save_html(path)`."""

    def __init__(
        self, trees: Phylograms, models: Mapping[str, TreeModel], draws: int, seed: int, progress: bool
    ) -> None:
        self._assessment = Assessment(
            trees, whole_number("draws", draws, 1, MAX_DRAWS), whole_number("seed", seed, 0), progress
        )
        for model in models.values():
            model.require_kind(trees.isochronous)
        by_view = {view: {name: own for name, own in models.items() if own.view == view} for view in _HEADINGS}
        self._families = {view: self._assessment.assess(members) for view, members in by_view.items() if members}
        self._warnings = training_overlaps(models, trees, "compare on")
        for text in self._warnings:
            warn(text)

    def to_dict(self) -> dict[str, Any]:
        """All the numbers, as plain values for JSON. Models come best first.

        The top level is about ranked shapes, and `tied` is about the models of tied trees, if there are any.
        """
        trees, tied = self._assessment.trees, self._families.get("tied")
        return {
            "draws": self._assessment.draws,
            "seed": self._assessment.seed,
            "reading": trees.report.counts,
            **_described_family(self._ranked, trees),
            "unusual": self._least_likely,
            "tied": tied and _described_family(tied, trees),
            "warnings": self._warnings + trees.report.warnings,
        }

    def save_html(self, path: PathLike) -> None:
        """Write one page that needs no other file and no network."""
        from fhmodels.evaluation.comparison.page import render  # Only the page needs matplotlib.

        write_atomically(path, render(self._assessment, list(self._families.values()), self._warnings))

    def __str__(self) -> str:
        parts = []
        for view, family in self._families.items():
            sentences = "\n".join(map(one_line, verdicts(family, self._assessment.trees).values()))
            parts += [f"{_HEADINGS[view]}:"] * (len(self._families) > 1) + [*_tables(family), sentences]
        return "\n\n".join(parts)

    __repr__ = __str__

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
    trees: AnyTrees,
    models: Mapping[str, TreeModel] | Iterable[TreeModel | PathLike] | TreeModel | PathLike = (),
    *,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    progress: bool = False,
) -> Comparison:
    """Compare models, and always their nulls, on the same draws of `trees`.

    `models` maps names to models, or lists models or anything that `fh.load` takes. Models of ranked shapes and
    of tied trees give probabilities of different things, so each family has its own table.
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
                add(str(item), load(item, isochronous=trees.isochronous if is_built_in(item) else None))
    nulls = [null for model in named.values() for null in nulls_for(model)] or ranked_nulls(trees.isochronous)
    for null in nulls:
        if not any(_is_same(null, model) for model in named.values()):
            add(null.architecture, null.double())
    return Comparison(trees, named, draws, seed, progress)


def _is_same(null: TreeModel, model: TreeModel) -> bool:
    if type(model) is not type(null):
        return False
    own, other = null.state_dict(), model.state_dict()
    return all(torch.equal(own[name].double(), other[name].cpu().double()) for name in own)


def _tables(family: Family) -> list[str]:
    fits = family.fits
    table = [["model", "nats/leaf", f"vs {family.best_null}", "95% interval", "classifier AUC"]]
    for fit in fits:
        interval = f"{fit.interval[0]:+.3f} to {fit.interval[1]:+.3f}" if fit.interval else "-"
        auc = f"{fit.classifier.auc:.2f}" if fit.classifier else "-"
        table.append([fit.name, f"{fit.nats_per_leaf:.4f}", f"{fit.difference:+.4f}", interval, auc])
    shifts = [["sampled - real at equal size, in SD", *(fit.name for fit in fits)]]
    for name in family.real.names:
        shifts.append([name, *(f"{own.shift:+.2f}" if (own := fit.within_size[name]) else "-" for fit in fits)])
    return [aligned(table), aligned(shifts)]


def _described_family(family: Family, trees: Phylograms) -> dict[str, Any]:
    odd = [
        {"id": one.tree.ids[0], "leaves": int(one.tree.num_leaves[0]), "p_value": one.p_value, "reason": one.reason}
        for one in family.odd
    ]
    return {
        "best_null": family.best_null,
        "models": [_described_fit(fit, family.real) for fit in family.fits],
        "real": _described_summary(family.real),
        "odd": {"count": family.num_odd, "trees": odd},
        "verdicts": verdicts(family, trees),
    }


def _described_fit(fit: ModelFit, real: SetSummary) -> dict[str, Any]:
    sampled = fit.summary.statistics
    return {
        "name": fit.name,
        "is_null": fit.is_null,
        "nats_per_leaf": fit.nats_per_leaf,
        "difference": fit.difference,
        "interval": fit.interval and list(fit.interval),
        **{f"{factor}_nats_per_leaf": nats for factor, nats in fit.further.items()},
        "shifts": {
            name: float((sampled[name].mean() - values.mean()) / values.std()) if values.max() > values.min() else None
            for name, values in real.statistics.items()
        },
        "within_size": {
            name: own and {"shift": own.shift, "interval": own.interval and list(own.interval), "clear": own.is_clear}
            for name, own in fit.within_size.items()
        },
        "classifier": fit.classifier and {"auc": fit.classifier.auc, "interval": list(fit.classifier.interval)},
        **_described_summary(fit.summary),
    }


def _described_summary(summary: SetSummary) -> dict[str, Any]:
    moments = {name: {"mean": float(x.mean()), "sd": float(x.std())} for name, x in summary.statistics.items()}
    if summary.lineage_band is None:
        return {"statistics": moments}
    return {
        "statistics": moments,
        "lineages": dict(zip(("p10", "p50", "p90"), summary.lineage_band.tolist(), strict=True)),
    }
