"""What a comparison finds. The comparison fills these in, and the verdicts and the page show them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fhmodels.phylograms.collection import Phylograms

BAND_POSITIONS = np.linspace(0, 1, 41)
FAR = 0.5  # standard deviations, from which a shift is worth naming
WIDE = 1.5  # the factor, either way, from which a ratio of spreads is
OUTLIER_LEVEL = 0.01


@dataclass(frozen=True)
class SetSummary:
    """The statistics of the real trees, or of one model's samples at the same leaf counts."""

    names: list[str]
    values: np.ndarray  # (real trees, draws or samples of each, statistics)
    lineage_band: np.ndarray | None  # (3, positions) percentiles 10, 50, 90 of lineages per leaf; of ranked shapes

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        return {name: self.values[..., index].ravel() for index, name in enumerate(self.names)}


@dataclass(frozen=True)
class Shift:
    """Sampled minus real mean among trees of one size, in standard deviations of the samples."""

    shift: float
    interval: tuple[float, float] | None  # 95%
    is_clear: bool  # beyond chance, allowing for the number of statistics

    @property
    def is_far(self) -> bool:
        return abs(self.shift) > FAR


@dataclass(frozen=True)
class Spread:
    """Sampled over real mean distance from the median, among trees of one size."""

    ratio: float  # infinite where only the samples vary
    is_clear: bool  # beyond chance, allowing for the number of statistics
    varying_share: float  # of the samples, that lie off their median

    @property
    def is_far(self) -> bool:
        return not 1 / WIDE <= self.ratio <= WIDE

    def __str__(self) -> str:
        if self.ratio == np.inf:
            return f"constant in real trees; {self.varying} of sampled vary"
        return f"{self.ratio:,.{2 if self.ratio < 10 else 0}f}"

    @property
    def varying(self) -> str:
        return "under 1%" if self.varying_share < 0.01 else f"{self.varying_share:.0%}"


@dataclass(frozen=True)
class Auc:
    """How often a classifier takes a real tree for more real than a sample of its size."""

    auc: float
    interval: tuple[float, float]  # about 95%
    is_clear: bool  # above 0.5 beyond chance; that of a size class allows for the number of classes


@dataclass(frozen=True)
class Classifier:
    overall: Auc
    by_size: list[Auc | None]  # for each size class; None on too few trees
    saw: list[int]  # the statistics that it relied on most, if it won and was asked


@dataclass(frozen=True)
class Likelihood:
    nats_per_leaf: float
    difference: float  # from the best null; negative is better
    interval: tuple[float, float] | None  # of the difference: 95%, by the jackknife over subjects
    is_worse: bool  # than that null beyond chance; that of a size class allows for the number of classes


@dataclass(frozen=True)
class SizeClass:
    smallest: int
    largest: int
    num_trees: int

    def __str__(self) -> str:
        return f"{self.smallest:,}" + (f" to {self.largest:,}" if self.largest > self.smallest else "")


@dataclass(frozen=True)
class ModelFit:
    name: str
    architecture: str
    is_null: bool
    has_seen_trees: bool
    likelihood: Likelihood
    likelihood_by_size: list[Likelihood]
    further: dict[str, float]  # nats per leaf of the factors beyond the shape
    within_size: dict[str, Shift | None]  # None where nothing varies
    spreads: dict[str, Spread | None]
    classifier: Classifier | None  # None on too few trees
    summary: SetSummary
    examples: Any  # a batch of samples, of the sizes of the real examples

    @property
    def called(self) -> str:
        """As a sentence names it. A user's name, such as `run`, may look like any other word."""
        return self.name if self.is_null else f"the model '{self.name}'"

    @property
    def by_size(self) -> list[tuple[Likelihood, Auc | None]]:
        aucs = self.classifier.by_size if self.classifier else [None] * len(self.likelihood_by_size)
        return list(zip(self.likelihood_by_size, aucs, strict=True))

    @property
    def seen_by_classifier(self) -> list[str]:
        return [self.summary.names[index] for index in self.classifier.saw] if self.classifier else []


@dataclass(frozen=True)
class Outlier:
    tree: Phylograms
    p_value: float
    reason: str


@dataclass(frozen=True)
class Family:
    """The models of one view, which alone can be ranked against each other."""

    view: str
    fits: list[ModelFit]  # best first
    best_null: str
    sizes: list[SizeClass]
    real: SetSummary
    num_outliers: int  # trees at or below OUTLIER_LEVEL under the best model
    outliers_p_value: float  # the chance of as many if that model is true
    odd: list[Outlier]  # the oddest of them

    @property
    def judged(self) -> ModelFit:
        """The model whose samples the verdict is about: the best that is no null, if there is one."""
        return next((fit for fit in self.fits if not fit.is_null), self.fits[0])

    @property
    def shown(self) -> list[ModelFit]:
        """All but the weaker nulls, which would only crowd the pictures and the table by size."""
        return [fit for fit in self.fits if not fit.is_null or fit.name == self.best_null]
