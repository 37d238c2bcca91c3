"""A set of trees that have been read, with their ties still open."""

import copy
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fhmodels.errors import InputError, whole_number
from fhmodels.phylograms.drawing import order_shapes, rank_shapes
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report import Omissions, ReadReport, TreeAccount
from fhmodels.reading.levelling import LevelledShape

if TYPE_CHECKING:
    from fhmodels.shapes.ranked.trees import RankedTrees
    from fhmodels.shapes.tied.trees import TiedTrees


class Phylograms:
    """Rooted trees with polytomies and ties, as `fh.read` gives them. `tied` keeps those, and `rank` resolves them.

    >>> from fhmodels import read
    >>> clones = read("((a:1,b:2):0.5,c:4,naive:3);")
    >>> clones.rank().parents
    tensor([[-1,  0,  1,  1,  0]])
    """

    def __init__(
        self,
        shapes: list[LevelledShape],
        accounts: list[TreeAccount],
        omissions: Omissions,
        options: ReadOptions,
    ) -> None:
        self._shapes, self._accounts, self._omissions, self._options = shapes, accounts, omissions, options
        self.ids = [account.id for account in accounts]
        self.num_leaves = np.array([shape.num_leaves for shape in shapes], dtype=np.int64)
        self.has_ties = np.array([shape.has_ties for shape in shapes], dtype=bool)

    @classmethod
    def cat(cls, sets: Iterable["Phylograms"]) -> "Phylograms":
        """Join sets that were read by the same rules. An id that comes again gains `#2`."""
        sets = list(sets)
        if not sets or not all(isinstance(part, cls) for part in sets):
            raise InputError("there are no sets to join, or some are not Phylograms; give what fh.read gives")
        first = sets[0]
        for part in sets:
            if (part.rules, part.isochronous) != (first.rules, first.isochronous):
                own, other = ({**trees.rules, "isochronous": trees.isochronous} for trees in (first, part))
                name = next(name for name in own if own[name] != other[name])
                raise InputError(
                    f"these sets were read with {name}={own[name]!r} and {name}={other[name]!r}; read them alike"
                )
        accounts = [copy.copy(account) for part in sets for account in part._accounts]
        make_ids_unique(accounts)
        omissions = Omissions()
        for part in sets:
            omissions.extend(part._omissions)
        return cls([shape for part in sets for shape in part._shapes], accounts, omissions, first._options)

    @property
    def isochronous(self) -> bool:
        return self._options.isochronous

    @property
    def rules(self) -> dict[str, Any]:
        """The reading options that shaped these trees: `tolerance`, `ancestors` and `merge_identical`."""
        return self._options.rules

    @property
    def report(self) -> ReadReport:
        return ReadReport(self._accounts, self._omissions, self._options)

    def rank(self, seed: int = 0, draw: int = 0) -> "RankedTrees":
        """Resolve polytomies and ties at random. A tree's result depends on its shape, `seed` and `draw` alone."""
        return rank_shapes(self._shapes, seed, np.full(len(self), whole_number("draw", draw, 0)), self.isochronous)

    def tied(self, seed: int = 0, draw: int = 0) -> "TiedTrees":
        """The trees as they are, with their lengths. `seed` and `draw` only order the siblings of each level."""
        draws = np.full(len(self), whole_number("draw", draw, 0))
        return order_shapes(self._shapes, np.arange(len(self)), seed, draws)

    def __len__(self) -> int:
        return len(self._shapes)

    def __getitem__(self, index: Any) -> "Phylograms":
        """Select by slice, indices or mask. A single index gives a set of one."""
        chosen = range(len(self))[index] if isinstance(index, slice) else _positions(index, len(self))
        shapes, accounts = [self._shapes[i] for i in chosen], [self._accounts[i] for i in chosen]
        return Phylograms(shapes, accounts, Omissions(), self._options)

    def __iter__(self) -> Iterator["Phylograms"]:
        for shape, account in zip(self._shapes, self._accounts, strict=True):
            yield Phylograms([shape], [account], Omissions(), self._options)

    def __repr__(self) -> str:
        return f"Phylograms({len(self)} trees, {int(self.num_leaves.sum())} leaves)"


def _positions(index: Any, count: int) -> list[int]:
    """In time that follows the selection, not the set."""
    index = np.atleast_1d(index)
    if index.dtype == bool and index.shape == (count,):
        return np.flatnonzero(index).tolist()
    if index.size and (index.dtype.kind not in "iu" or index.ndim != 1):
        raise IndexError(f"select trees by a slice, whole numbers, or a mask of length {count}")
    return index.tolist()


# The rest of the package reaches the inside of a set through these, which keeps the class's own names few.


def levelled_shapes(trees: Phylograms) -> list[LevelledShape]:
    return trees._shapes


def read_options(trees: Phylograms) -> ReadOptions:
    return trees._options


def fingerprints(trees: Phylograms) -> np.ndarray:
    """A hash of each tree's shape with its ties."""
    return np.array([shape.fingerprint for shape in trees._shapes], dtype=np.int64)


def make_ids_unique(accounts: list[TreeAccount]) -> None:
    taken = {account.id for account in accounts}
    seen: Counter[str] = Counter()
    for account in accounts:
        name = account.id
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}#{seen[name]}" in taken:
                seen[name] += 1
            account.id = f"{name}#{seen[name]}"
