"""What a model sees of a phylogram. Each model names its view, so training and scoring serve all alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fhmodels.phylograms.collection import Phylograms, levelled_shapes
from fhmodels.phylograms.drawing import order_shapes, rank_shapes
from fhmodels.phylograms.sites import Sites
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees

_NODES_AT_ONCE = 1 << 18
_WHOLE_WITHIN = 1e-6


class View(ABC):
    """A set of phylograms as batches of one type. Making a batch may take random choices: a draw."""

    def __init__(self, trees: Phylograms) -> None:
        self.trees = trees

    @property
    @abstractmethod
    def varies(self) -> np.ndarray:
        """For each tree, whether its draws can differ."""

    @abstractmethod
    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> Any:
        """A batch that holds draw `draws[k]` of tree `indices[k]`."""

    @property
    def traits(self) -> dict[str, Any]:
        """What holds for the whole set, as arguments of a model's `adapt`."""
        return {}

    def chunks(self, count: int, max_nodes: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Tree indices and draw numbers of bounded batches, for `count` draws. What cannot vary is drawn once."""
        times = np.where(self.varies, count, 1) if count > 1 else np.ones(len(self.trees), dtype=int)
        indices = np.repeat(np.arange(len(self.trees), dtype=np.int32), times)
        draws = (np.arange(len(indices)) - np.repeat(np.cumsum(times) - times, times)).astype(np.int32)
        return [(indices[group], draws[group]) for group in size_groups(self.trees.num_leaves[indices], max_nodes)]

    def batches(self, count: int, seed: int, max_nodes: int) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
        """Each of the `chunks` with its batch."""
        return ((indices, draws, self.draw(indices, seed, draws)) for indices, draws in self.chunks(count, max_nodes))


class RankedView(View):
    """A draw breaks the polytomies and ties."""

    @property
    def varies(self) -> np.ndarray:
        return self.trees.has_ties

    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> RankedTrees:
        shapes = levelled_shapes(self.trees)
        return rank_shapes([shapes[i] for i in indices.tolist()], seed, draws, self.trees.isochronous)


class TiedView(View):
    """The trees as they are. A draw only orders the siblings of each level."""

    @cached_property
    def varies(self) -> np.ndarray:
        shapes, varies = levelled_shapes(self.trees), self.trees.has_ties.copy()
        tied = np.flatnonzero(varies)
        for group in size_groups(self.trees.num_leaves[tied], _NODES_AT_ONCE):
            varies[tied[group]] = Sites([shapes[i] for i in tied[group].tolist()]).log_orderings > 0
        return varies

    @property
    def traits(self) -> dict[str, Any]:
        shapes = levelled_shapes(self.trees)
        stems = [shape.stem for shape in shapes if shape.stem is not None]
        lengths = np.concatenate([stems, *(shape.depths for shape in shapes)])
        lengths = lengths[lengths > 0]
        is_whole = bool((np.abs(lengths - lengths.round().clip(1)) <= _WHOLE_WITHIN).all())
        return {"whole": is_whole, "germline": bool(stems), "tolerance": self.trees.rules["tolerance"]}

    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> TiedTrees:
        return order_shapes(levelled_shapes(self.trees), indices, seed, draws)


VIEWS: dict[str, type[View]] = {"ranked": RankedView, "tied": TiedView}
