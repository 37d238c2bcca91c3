"""Batches of ranked tree shapes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from fhmodels.errors import InputError, option
from fhmodels.shapes import matrices, topology
from fhmodels.shapes.batching import TreeBatch, joined, slices
from fhmodels.shapes.ranked import newick, validation


def kind_name(isochronous: bool) -> str:
    return "isochronous" if isochronous else "fully heterochronous"


@dataclass(frozen=True, eq=False, repr=False)
class RankedTrees(TreeBatch):
    """A batch of B ranked tree shapes, which are binary trees whose nodes are ordered in time.

    The trees may differ in size. Get a batch from `Phylograms.rank`, from a model's `sample`, or from a `from_...`
    method, which checks its input. The constructor checks nothing. A batch supports `len`, iteration, `==`, and
    indexing by a slice, indices or a mask.

    Attributes:
        parents: a (B, 2n - 1) tensor, where n is the largest number of leaves. It holds the rank of each node's parent,
            and -1 for the root and for padding. An isochronous tree lists its inner nodes by rank, and then its leaves
            by parent.
        num_leaves: a (B,) tensor of the trees' numbers of leaves.
        isochronous: whether all the leaves of a tree share its last rank.

    Examples:
        >>> trees = RankedTrees.from_parents([-1, 0, 1, 0, 1])
        >>> trees.f_matrices()[0].tolist()
        [[2, 0, 0, 0], [1, 3, 0, 0], [1, 2, 2, 0], [0, 1, 1, 1]]
        >>> trees.to_newick()
        ['((t1:1,t3:3):1,t2:3);']
    """

    num_leaves: Tensor
    isochronous: bool = False

    @classmethod
    def from_parents(cls, parents: Any, *, isochronous: bool = False) -> "RankedTrees":
        """Build trees from parent vectors, which give the rank of each node's parent, and -1 for the root.

        Args:
            parents: one vector, a batch that is padded with -1, or a list of vectors of any lengths.
            isochronous: whether all the leaves of a tree were sampled at one time. The inner nodes must then come
                first.

        Returns:
            The trees. An invalid vector raises `InputError`.
        """
        return cls(*validation.checked_parents(parents, isochronous), isochronous)[:]  # Selecting trims the padding.

    @classmethod
    def from_f_matrices(cls, f: Any, *, isochronous: bool = False) -> "RankedTrees":
        """Build trees from their F-matrices.

        Args:
            f: one matrix, a batch that is padded with zeros, or a list of matrices. Tensors, arrays and nested lists
                are accepted.
            isochronous: whether all the leaves of a tree were sampled at one time.

        Returns:
            The trees. An invalid matrix raises an `InputError` that names the entry and the rule that it breaks.
        """
        return cls._from_matrices(f, "F", isochronous)

    @classmethod
    def from_d_matrices(cls, d: Any, *, isochronous: bool = False) -> "RankedTrees":
        """Build trees from their D-matrices.

        Args:
            d: one matrix, a batch that is padded with zeros, or a list of matrices. Tensors, arrays and nested lists
                are accepted.
            isochronous: whether all the leaves of a tree were sampled at one time.

        Returns:
            The trees. An invalid matrix raises `InputError`.
        """
        return cls._from_matrices(d, "D", isochronous)

    @classmethod
    def from_e_matrices(cls, e: Any, *, isochronous: bool = False) -> "RankedTrees":
        """Build trees from their E-matrices.

        Args:
            e: one matrix, a batch that is padded with zeros, or a list of matrices. Tensors, arrays and nested lists
                are accepted.
            isochronous: whether all the leaves of a tree were sampled at one time.

        Returns:
            The trees. An invalid matrix raises `InputError`.
        """
        return cls._from_matrices(e, "E", isochronous)

    @classmethod
    def _from_matrices(cls, values: Any, letter: str, isochronous: bool) -> "RankedTrees":
        f, sizes = validation.checked_f_matrices(values, letter, isochronous)
        return cls(*matrices.parents_from_f(f, sizes, isochronous), isochronous)[:]

    @classmethod
    def from_full_cherry(cls, trees: "RankedTrees") -> "RankedTrees":
        """Turn each cherry into one leaf at the cherry's rank. This is the inverse of `to_full_cherry`.

        Args:
            trees: isochronous trees in which every leaf belongs to a cherry, which is a pair of sibling leaves.

        Returns:
            Fully heterochronous trees with half as many leaves.
        """
        require_kind(trees.isochronous, True, "from_full_cherry")
        is_inner = topology.node_ranks(trees.parents) < trees.num_leaves[:, None] - 1
        parents = torch.where(is_inner, trees.parents, -1)
        faulty = (topology.child_counts(parents) == 1).any(1) | (trees.num_leaves == 1)
        if faulty.any():
            raise InputError(
                f"tree {int(faulty.nonzero()[0]) + 1} has a leaf outside a cherry; "
                "give trees in which the sibling of every leaf is a leaf too"
            )
        return cls(parents, trees.num_leaves // 2)[:]

    @classmethod
    def cat(cls, batches: Iterable["RankedTrees"]) -> "RankedTrees":
        """Join batches into one.

        Args:
            batches: one or more batches. Either all or none of them must be isochronous.

        Returns:
            All the trees, in the given order.
        """
        if not (batches := list(batches)):
            raise InputError("there are no batches to join; give at least one")
        for batch in batches:
            require_kind(batch.isochronous, batches[0].isochronous, "joining these batches")
        parents = joined([batch.parents for batch in batches], -1)
        return cls(parents, torch.cat([batch.num_leaves for batch in batches]), batches[0].isochronous)

    @property
    def matrix_sizes(self) -> Tensor:
        """A (B,) tensor of the number of rows in each tree's matrices: 2n - 2, or n - 1 if it is isochronous."""
        return matrices.matrix_size(self.num_leaves, self.isochronous)

    def f_matrices(self) -> Tensor:
        """Compute the F-matrices. F[i, j] counts the edges from rank j or earlier to a rank after i.

        Returns:
            A (B, M, M) tensor of integers, where M is the largest of `matrix_sizes`. The padding is 0.
        """
        return matrices.f_from_d(self.d_matrices())

    def d_matrices(self) -> Tensor:
        """Compute the D-matrices. D[i, j] counts the edges from rank j to a rank after i.

        Returns:
            A (B, M, M) tensor of integers, where M is the largest of `matrix_sizes`. The padding is 0.
        """
        return matrices.d_from_e(self.e_matrices())

    def e_matrices(self) -> Tensor:
        """Compute the E-matrices. E[i, j] counts the edges from rank j to rank i + 1.

        Returns:
            A (B, M, M) tensor of integers, where M is the largest of `matrix_sizes`. The padding is 0.
        """
        size = matrices.matrix_size(self.parents.shape[1] // 2 + 1, self.isochronous)
        return matrices.e_rows(self.parents, self.matrix_sizes, range(size), size, torch.long)

    def to_newick(self) -> list[str]:
        """Write the trees as Newick, with one unit of time between ranks and leaves named t1, t2, ... by rank.

        Returns:
            A string for each tree.
        """
        return [
            text
            for part in slices(self, newick.NODES_AT_ONCE)
            for text in newick.write(part.parents.cpu(), part.matrix_sizes.cpu())
        ]

    def to_full_cherry(self) -> "RankedTrees":
        """Split every leaf of these fully heterochronous trees into a cherry, which is a pair of sibling leaves.

        Returns:
            Isochronous trees with twice as many leaves.
        """
        require_kind(self.isochronous, False, "to_full_cherry")
        num_leaves = 2 * self.num_leaves
        return RankedTrees(topology.with_tied_leaves(self.parents, num_leaves), num_leaves, True)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, RankedTrees)
            and self.isochronous == other.isochronous
            and torch.equal(self.parents, other.parents.to(self.device))
        )

    def __repr__(self) -> str:
        sizes = f", {int(self.num_leaves.min())} to {int(self.num_leaves.max())} leaves" if len(self) else ""
        return f"RankedTrees({len(self)} {kind_name(self.isochronous)}{sizes}, on {self.device})"


def require_kind(trees_are_isochronous: bool, isochronous: bool, user: str) -> None:
    if trees_are_isochronous != isochronous:
        raise InputError(
            f"{user} needs {kind_name(isochronous)} trees, but got {kind_name(trees_are_isochronous)} ones; "
            f"the two kinds cannot be mixed, so use the same {option('isochronous')} setting throughout"
        )
