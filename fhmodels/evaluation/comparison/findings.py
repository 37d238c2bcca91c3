"""What a comparison finds. The comparison fills these in, and the verdicts and the page show them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fhmodels.phylograms.collection import Phylograms

BAND_POSITIONS = np.linspace(0, 1, 41)
FAR = 0.5  # standard deviations, from which a shift is worth naming
ODD_LEVEL = 0.01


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
class Auc:
    """How often a classifier takes a real tree for more real than a sample of its size."""

    auc: float
    interval: tuple[float, float]  # about 95%


@dataclass(frozen=True)
class ModelFit:
    name: str
    is_null: bool
    has_seen_trees: bool
    nats_per_leaf: float
    difference: float  # from the best null; negative is better
    interval: tuple[float, float] | None  # of the difference: 95%, by bootstrap over trees
    further: dict[str, float]  # nats per leaf of the factors beyond the shape
    within_size: dict[str, Shift | None]  # None where nothing varies
    classifier: Auc | None  # None on too few trees
    summary: SetSummary
    examples: Any  # a batch of samples, of the sizes of the real examples


@dataclass(frozen=True)
class OddTree:
    tree: Phylograms
    p_value: float
    reason: str


@dataclass(frozen=True)
class Family:
    """The models of one view, which alone can be ranked against each other."""

    view: str
    fits: list[ModelFit]  # best first
    best_null: str
    real: SetSummary
    num_odd: int  # trees at or below ODD_LEVEL under the best model
    odd: list[OddTree]  # the oddest of them
    least_likely: Callable[[], list[dict[str, Any]]]  # by percentile; slow, and wanted only by `to_dict`

    @property
    def judged(self) -> ModelFit:
        """The model whose samples the verdict is about: the best that is no null, if there is one."""
        return next((fit for fit in self.fits if not fit.is_null), self.fits[0])
