"""Seeded trees sampled from a model, to hold given trees against."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch

from fhmodels.devices import chunk_size, flat_copy, side_by_side
from fhmodels.models.base import SAMPLED_NODES_AT_ONCE, TreeModel
from fhmodels.models.registry import is_built_in_class
from fhmodels.models.tied.process import TiedModel, sample_by_key
from fhmodels.output import with_progress
from fhmodels.shapes.batching import size_groups

_REFERENCE_TREES = 1000  # of one size, and fewer for very large trees
_REFERENCE_LEAVES = 250_000
_MAX_WORKERS = 4  # More would mostly wait for Python's lock.
_FILL = 0.75  # of a batch; the rest is room for padding

Measure = Callable[[Any], np.ndarray]  # from a batch on the CPU, a row for each tree


def derived_generator(model: TreeModel, *keys: int) -> torch.Generator:
    return torch.Generator(model.device).manual_seed(int(np.random.SeedSequence(keys).generate_state(1)[0]))


def workers_for(*models: TreeModel) -> int:
    """Return how many threads share the work. A user's model may keep state, and autocast reaches only one thread."""
    may_share = all(model.device.type == "cpu" and is_built_in_class(type(model)) for model in models)
    return min(torch.get_num_threads(), _MAX_WORKERS) if may_share and not torch.is_autocast_enabled("cpu") else 1


def samples_of_sizes(
    model: TreeModel, sizes: np.ndarray, generator: torch.Generator
) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield indices into `sizes` and their sampled trees on the CPU, in bounded batches."""
    for group in size_groups(sizes):
        yield group, model.sample(len(group), sizes[group], generator=generator).to("cpu")


@dataclass(frozen=True)
class ReferenceSamples:
    """Many samples of each of some sizes. Those of one size are the same whichever others are asked for."""

    model: TreeModel
    min_count: int  # for the largest sizes
    seed: int
    purpose: int  # Each purpose gets different random numbers.
    effort: int = 1  # multiplies the number of samples

    def measured(self, sizes: Any, measure: Measure, title: str = "") -> Iterator[tuple[int, np.ndarray]]:
        """Yield each distinct size, with the measures of its sampled trees. A `title` shows a progress bar."""
        sizes, workers = np.unique(sizes), workers_for(self.model)
        # A tied model's steps have a high fixed cost, so its sizes share batches. A ranked one is faster a size at
        # a time, and a user's may override `sample`.
        if isinstance(self.model, TiedModel) and is_built_in_class(type(self.model)):
            job, bands = partial(self._together, flat_copy(self.model).float(), measure), self._bands(sizes, workers)
        else:
            job, bands = partial(self._alone, measure), sizes[:, None].tolist()
        tables = with_progress(
            side_by_side(job, bands, workers), title, len(sizes), size=len, unit=" sizes", show=bool(title)
        )
        yield from zip(chain.from_iterable(bands), chain.from_iterable(tables), strict=True)

    def _count(self, size: int) -> int:
        return self.effort * int(np.clip(_REFERENCE_LEAVES // size, self.min_count, _REFERENCE_TREES))

    def _bands(self, sizes: np.ndarray, workers: int) -> list[list[int]]:
        """Cut the sizes, from the largest down, into equal amounts of work, as many for each worker."""
        falling = sizes[::-1]
        nodes = 2 * falling * np.array([self._count(size) for size in falling])
        count = workers * int(np.ceil(nodes.sum() / (workers * _FILL * self._max_nodes)))
        numbers = (nodes.cumsum() - nodes // 2) * count // nodes.sum()
        return [falling[numbers == number].tolist() for number in np.unique(numbers)]

    @property
    def _max_nodes(self) -> int:
        return chunk_size(SAMPLED_NODES_AT_ONCE, self.model, self.model.device, sampling=True)

    def _alone(self, measure: Measure, band: list[int]) -> list[np.ndarray]:
        (size,) = band
        generator = derived_generator(self.model, self.seed, size, self.purpose)
        batches = samples_of_sizes(self.model, np.full(self._count(size), size), generator)
        return [np.concatenate([measure(batch) for _, batch in batches])]

    def _together(self, model: TiedModel, measure: Measure, band: list[int]) -> list[np.ndarray]:
        """Measure several sizes in shared batches. `model` is a copy in float32, which is nearly twice as fast."""
        counts = [self._count(size) for size in band]
        seeds = (np.random.SeedSequence([self.seed, size, self.purpose]) for size in band)
        keys = np.concatenate(
            [seed.generate_state(count, np.uint64) for seed, count in zip(seeds, counts, strict=True)]
        )
        sizes = np.repeat(band, counts)
        groups = size_groups(sizes, self._max_nodes)  # These keep the order, as the sizes fall.
        batches = (sample_by_key(model, sizes[group], keys[group].view(np.int64)).to("cpu") for group in groups)
        tables = [measure(replace(batch, gaps=batch.gaps.to(self.model.dtype))) for batch in batches]
        return np.split(np.concatenate(tables), np.cumsum(counts)[:-1])
