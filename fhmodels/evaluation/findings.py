"""What a comparison finds. The comparison fills these in, and the report shows them."""

from dataclasses import dataclass

import numpy as np

from fhmodels.shapes.trees import RankedTrees

BAND_POSITIONS = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class Profile:
    """The shapes of the real trees, or of one model's samples at the same leaf counts."""

    statistics: dict[str, np.ndarray]
    lineage_band: np.ndarray  # (3, positions): 10th, 50th and 90th percentile of lineages per leaf
    examples: RankedTrees


@dataclass(frozen=True)
class ModelFit:
    name: str
    is_null: bool
    nats_per_leaf: float
    difference: float  # from the best null; negative is better
    interval: tuple[float, float] | None  # of the difference: 95%, by bootstrap over trees
    shifts: dict[str, float | None]  # sampled minus real mean, in standard deviations of the real trees
    profile: Profile
