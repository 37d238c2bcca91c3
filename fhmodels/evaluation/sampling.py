"""Seeded samples of a model, to hold given trees against."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from fhmodels.models.base import SCORED_NODES_AT_ONCE, TreeModel
from fhmodels.shapes.batching import size_groups

_REFERENCE_TREES = 1000  # of one size, and fewer for very large trees
_REFERENCE_LEAVES = 250_000


def derived_generator(model: TreeModel, *keys: int) -> torch.Generator:
    return torch.Generator(model.device).manual_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))


def reference_count(size: int, minimum: int) -> int:
    return int(np.clip(_REFERENCE_LEAVES // size, minimum, _REFERENCE_TREES))


def samples_of_sizes(
    model: TreeModel, sizes: np.ndarray, generator: torch.Generator
) -> Iterator[tuple[np.ndarray, Any]]:
    """Indices into `sizes` and their trees on the CPU, in bounded batches."""
    for group in size_groups(sizes, SCORED_NODES_AT_ONCE):
        yield group, model.sample(len(group), sizes[group], generator=generator).to("cpu")
