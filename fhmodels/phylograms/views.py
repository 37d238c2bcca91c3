"""What a model sees of a phylogram. Each model names its view, so training and scoring serve all alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.ranked import draw_ranked
from fhmodels.phylograms.tied import count_log_orderings, draw_tied
from fhmodels.shapes.batching import size_groups
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees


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
        times = np.where(self.varies, count, 1)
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
        return draw_ranked(self.trees.nodes, indices, seed, draws, self.trees.isochronous)


class TiedView(View):
    """The trees as they are. A draw only orders the siblings of each level."""

    @property
    def varies(self) -> np.ndarray:
        return self._log_orderings > 0

    @property
    def traits(self) -> dict[str, Any]:
        nodes, tolerance = self.trees.nodes, self.trees.rules["tolerance"]
        return {"whole": nodes.has_whole_lengths, "germline": bool(nodes.has_germline.any()), "tolerance": tolerance}

    def draw(self, indices: np.ndarray, seed: int, draws: np.ndarray) -> TiedTrees:
        return draw_tied(self.trees.nodes, indices, seed, draws).with_log_orderings(self._log_orderings[indices])

    @cached_property
    def _log_orderings(self) -> np.ndarray:
        return count_log_orderings(self.trees.nodes)


VIEWS: dict[str, type[View]] = {"ranked": RankedView, "tied": TiedView}
