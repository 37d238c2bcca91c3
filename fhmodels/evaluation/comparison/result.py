"""How well models fit a set of trees: likelihoods, and samples beside the real thing."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch

from fhmodels.errors import warn, whole_number
from fhmodels.evaluation.comparison.assessment import Assessment
from fhmodels.evaluation.comparison.findings import Family
from fhmodels.evaluation.comparison.tables import described_family, tables
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.frames import frame_of
from fhmodels.evaluation.scoring.mismatches import warn_about_rules, warn_about_sizes
from fhmodels.evaluation.scoring.overlap import training_overlaps
from fhmodels.evaluation.scoring.scores import DEFAULT_DRAWS
from fhmodels.evaluation.wording import listed
from fhmodels.limits import MAX_DRAWS
from fhmodels.models.base import TreeModel
from fhmodels.models.together import GivenModel, load_together, name_of
from fhmodels.models.yardsticks import NULLS, null_cautions, nulls_for, ranked_nulls
from fhmodels.output import PathLike, one_line, write_atomically
from fhmodels.phylograms.collection import Phylograms
from fhmodels.reading.given import GivenTrees, kind_of, phylograms_of

if TYPE_CHECKING:
    import pandas as pd

_HEADINGS = {"tied": "Trees as they are, with ties and polytomies", "ranked": "Ranked shapes, with ties broken"}


class Comparison:
    """The result of `fh.compare`. Print it, take `to_dict()`, or `save_html(path)`."""

    def __init__(
        self, trees: Phylograms, models: Mapping[str, TreeModel], draws: int, seed: int, progress: bool
    ) -> None:
        self._assessment = Assessment(
            trees, whole_number("draws", draws, 1, MAX_DRAWS), whole_number("seed", seed, 0), progress
        )
        for name, model in models.items():
            model.require_kind(trees.isochronous)
            warn_about_sizes(model, trees.num_leaves, name)
            warn_about_rules(model, trees, name)
        by_view = {view: {name: own for name, own in models.items() if own.view == view} for view in _HEADINGS}
        self._families = {view: self._assessment.assess(members) for view, members in by_view.items() if members}
        self._warnings = training_overlaps(models, trees, "compare on")
        for name, model in models.items():
            self._warnings += [] if isinstance(model, NULLS) else null_cautions(name, model)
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
            **described_family(self._ranked, trees),
            "unusual": self._least_likely,
            "tied": tied and described_family(tied, trees),
            "warnings": self._warnings + trees.report.warnings,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each model and null, best first within its `family`, with its scores and the classifier's AUC."""
        return frame_of(
            {"family": view}
            | model
            | {f"classifier_{key}": value for key, value in (model["classifier"] or {}).items()}
            for view, family in self._families.items()
            for model in described_family(family, self._assessment.trees)["models"]
        )

    def save_html(self, path: PathLike) -> None:
        """Write the page of `to_html` to `path`."""
        write_atomically(path, self.to_html())

    def to_html(self) -> str:
        """One page that needs no other file and no network."""
        from fhmodels.evaluation.comparison.page import render  # Only the page needs matplotlib.

        return render(self._assessment, list(self._families.values()), self._warnings)

    def __str__(self) -> str:
        parts = []
        for view, family in self._families.items():
            sentences = "\n".join(map(one_line, verdicts(family, self._assessment.trees).values()))
            parts += [f"{_HEADINGS[view]}:"] * (len(self._families) > 1) + [*tables(family), sentences]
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
    trees: GivenTrees,
    models: Mapping[str, GivenModel] | Iterable[GivenModel] | GivenModel = (),
    *,
    draws: int = DEFAULT_DRAWS,
    seed: int = 0,
    progress: bool = False,
) -> Comparison:
    """Compare models, and always their nulls, on the same draws of `trees`.

    `models` maps names to models, or lists models or anything that `fh.load` takes. Models of ranked shapes and
    of tied trees give probabilities of different things, so each family has its own table.
    A path of trees, or anything else that `fh.read` takes, is read by the rules of the first trained model.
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
    owned: list[tuple[TreeModel, list[str]]] = []
    for name, model in models.items():
        for null in nulls_for(model):
            if owners := next((owners for other, owners in owned if _is_same(null, other)), None):
                owners.append(name)
            elif not any(_is_same(null, given) for given in models.values()):
                owned.append((null, [name]))
    named = []
    for null, owners in owned:
        kind = null.architecture
        is_common = kind not in models and sum(other.architecture == kind for other, _ in owned) == 1
        is_common &= all(
            name in owners or isinstance(model, NULLS) for name, model in models.items() if model.view == null.view
        )
        named.append((kind if is_common else f"{kind} of {listed(owners)}", null))
    return named


def _is_same(null: TreeModel, model: TreeModel) -> bool:
    if type(model) is not type(null):
        return False
    own, other = null.state_dict(), model.state_dict()
    return all(torch.equal(own[name].double(), other[name].cpu().double()) for name in own)
