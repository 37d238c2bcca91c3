"""Many trees as one set of arrays, so that a step costs a few NumPy calls for all of them."""

from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np


@dataclass
class Forest:
    """The nodes of many trees, one tree after another, with parents before their children."""

    parents: np.ndarray  # -1 for a root
    trees: np.ndarray  # the number of each node's tree
    num_trees: int

    @classmethod
    def of(cls, parent_lists: list[list[int]]) -> "Forest":
        sizes = np.array([len(parents) for parents in parent_lists])
        return cls.of_places(np.fromiter(chain.from_iterable(parent_lists), np.int64, sizes.sum()), sizes)

    @classmethod
    def of_places(cls, parents: np.ndarray, sizes: np.ndarray) -> "Forest":
        """Make a forest from each parent's position within its tree, and from each tree's number of nodes."""
        trees = np.repeat(np.arange(len(sizes)), sizes)
        return cls(np.where(parents < 0, -1, parents + (np.cumsum(sizes) - sizes)[trees]), trees, len(sizes))

    def __len__(self) -> int:
        return len(self.parents)

    @property
    def roots(self) -> np.ndarray:
        return np.flatnonzero(self.parents < 0)

    @property
    def degrees(self) -> np.ndarray:
        return np.bincount(self.parents + 1, minlength=len(self) + 1)[1:]

    def count(self, nodes: np.ndarray) -> np.ndarray:
        """Return how many of these nodes each tree has. They are given by index or mask."""
        return np.bincount(self.trees[nodes], minlength=self.num_trees)

    def homes(self, removed: np.ndarray) -> np.ndarray:
        """Return each node's new index or, if it is removed, the new index of its nearest ancestor that stays."""
        # In these arrays, the spare last place stands for a root's missing parent.
        nearest = np.append(np.where(removed, self.parents, np.arange(len(self))), -1)
        while not np.array_equal(further := nearest[nearest], nearest):
            nearest = further
        return np.append(np.cumsum(~removed) - 1, -1)[nearest[:-1]]

    def without(self, removed: np.ndarray) -> "Forest":
        """Remove these nodes. The children of a removed node pass to its nearest ancestor that stays."""
        return Forest(np.append(self.homes(removed), -1)[self.parents[~removed]], self.trees[~removed], self.num_trees)

    def depths(self, lengths: np.ndarray) -> np.ndarray:
        """Sum the lengths from the root down, one at a time. Another order would round differently and move ties."""
        depths = lengths.copy()
        for nodes in self.generations()[1:]:
            depths[nodes] += depths[self.parents[nodes]]
        return depths

    def generations(self) -> list[np.ndarray]:
        """Return the roots, their children, their grandchildren, and so on."""
        above = np.append(self.parents, -1)
        steps = (above >= 0).astype(np.int64)
        while (above >= 0).any():
            steps, above = steps + steps[above], above[above]
        order = np.argsort(steps[:-1].astype(np.min_scalar_type(steps.max())), kind="stable")  # Narrow sorts faster.
        return pieces(order, np.bincount(steps[:-1]))


def pieces(values: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """Return consecutive views of these sizes."""
    return [values[start:stop] for start, stop in pairwise([0, *np.cumsum(sizes).tolist()])]


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the ranges of integers with these starts and sizes, concatenated."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def narrow(values: np.ndarray) -> np.ndarray:
    """Return the values in the smallest integer type, since such columns are most of a large set's memory."""
    return values.astype(np.min_scalar_type(-1 - int(values.max(initial=0))))
