"""Batches of trees as they are: with ties, polytomies and lengths."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.errors import InputError
from fhmodels.shapes import matrices, topology
from fhmodels.shapes.batching import TreeBatch, joined, slices
from fhmodels.shapes.tied import choices, newick, orderings

_PADDING = {"parents": -1, "levels": -1, "abundances": 0, "gaps": 0}


@dataclass(frozen=True, eq=False, repr=False)
class TiedTrees(TreeBatch):
    """A batch of B trees with their ties, polytomies, abundances and branch lengths.

    A tree is a list of nodes: the root, and every node below a branch of positive length. Equally deep nodes are tied,
    and form a level. The nodes are ordered by level, and then by the index of their parent. The trees may differ in
    size.

    Get a batch from `Phylograms.tied`, from a model's `sample`, or from `enumerate_trees(n, ties=True)`. The
    constructor checks nothing. A batch supports `len`, iteration, `==`, and indexing by a slice, indices or a mask.

    Attributes:
        parents: a (B, nodes) tensor of the index of each node's parent, with -1 for the root and for padding.
        levels: a (B, nodes) tensor of each node's level, with 0 for the root and -1 for padding.
        abundances: a (B, nodes) tensor of the number of leaves on each node.
        gaps: a (B, nodes) tensor of how much deeper each node is than the node before it. See also `depths`.
        stems: a (B,) tensor of the distance from the germline to the root, which is 0 without a germline.
        _log_orderings: internal; the value of `log_orderings`, if it is known already.
        prepared: internal; intermediate results that training has computed in advance.

    Examples:
        >>> from fhmodels import read
        >>> trees = read("((a:0,b:1,c:1):2,d:2,naive:3);").tied()
        >>> trees.abundances.sum().item(), trees.depths.tolist(), trees.stems.tolist()
        (4, [[0.0, 2.0, 2.0, 3.0, 3.0]], [3.0])
    """

    levels: Tensor
    abundances: Tensor
    gaps: Tensor
    stems: Tensor
    _log_orderings: Tensor | None = None
    # Training fills this, by what each entry is for. Selecting or replacing anything drops it.
    prepared: dict[tuple, choices.Prepared] = field(default_factory=dict, init=False)

    @classmethod
    def cat(cls, batches: Iterable["TiedTrees"]) -> "TiedTrees":
        """Join batches into one.

        Args:
            batches: one or more batches of `TiedTrees`.

        Returns:
            All the trees, in the given order.
        """
        batches = list(batches)
        if not batches or not all(isinstance(batch, cls) for batch in batches):
            raise InputError("there are no batches to join, or some are not TiedTrees; give at least one, all tied")
        known = [batch._log_orderings for batch in batches if batch._log_orderings is not None]
        return cls(
            **{name: joined([getattr(batch, name) for batch in batches], fill) for name, fill in _PADDING.items()},
            stems=torch.cat([batch.stems for batch in batches]),
            _log_orderings=torch.cat(known) if len(known) == len(batches) else None,
        )

    @property
    def num_leaves(self) -> Tensor:
        """A (B,) tensor of each tree's number of leaves, which is the sum of its abundances."""
        return self.abundances.sum(1)

    @property
    def num_sites(self) -> Tensor:
        """A (B,) tensor of each tree's number of nodes. These are distinct sequences, not sites of an alignment."""
        return (self.levels >= 0).sum(1)

    @property
    def num_children(self) -> Tensor:
        """A (B, nodes) tensor of each node's number of child nodes."""
        return topology.child_counts(self.parents)

    @property
    def depths(self) -> Tensor:
        """A (B, nodes) tensor of each node's distance from the root, without the stem. The padding is 0."""
        # A GPU adds in another order for each place, so a level's nodes all take the sum at its first.
        is_first = pad(self.levels.diff(dim=1) != 0, (1, 0))
        firsts = (topology.node_ranks(self.levels) * is_first).cummax(1).values
        return self.gaps.cumsum(1).gather(1, firsts) * (self.levels >= 0)

    @property
    def branch_lengths(self) -> Tensor:
        """A (B, nodes) tensor of the length of the branch above each node, with 0 for the root and for padding."""
        depths = self.depths
        return (depths - depths.gather(1, self.parents.clamp(min=0))) * (self.parents >= 0)

    @property
    def log_orderings(self) -> Tensor:
        """A (B,) tensor of log N, where N is the number of ordered trees that have the same tied shape."""
        known = self._log_orderings
        if known is None:
            arrays = (values.cpu().numpy() for values in (self.parents, self.levels, self.abundances))
            known = torch.from_numpy(orderings.log_orderings(*arrays)).to(self.device, self.gaps.dtype)
            object.__setattr__(self, "_log_orderings", known)
        return known

    def with_log_orderings(self, known: np.ndarray) -> "TiedTrees":
        """Internal: attach `log_orderings` that the caller has computed already.

        Args:
            known: the value for each tree.

        Returns:
            The same trees, which need not compute the values again.
        """
        return replace(self, _log_orderings=torch.as_tensor(known, dtype=self.gaps.dtype, device=self.device))

    def f_matrices(self) -> Tensor:
        """Compute the F-matrices. F[i, j] counts the edges from node j or an earlier node to a node after i.

        Returns:
            A (B, nodes - 1, nodes - 1) tensor of integers. Smaller matrices are padded with zeros.
        """
        size = self.parents.shape[1] - 1
        return matrices.f_rows(self.parents, self.num_sites - 1, range(size), torch.long)

    def to_newick(self, *, germline: str | bool | None = True) -> list[str]:
        """Write the trees as rooted Newick, with their branch lengths and leaves named t1, t2, ... by node.

        A leaf on an inner node hangs from a branch of length zero. To write a file that `fh.read` reads back without
        options, use `fh.write`.

        Args:
            germline: the name of a leaf to add above each stem, or None to leave the stems out. By default the leaf is
                `naive`, and is added only if some tree has a stem.

        Returns:
            A string for each tree.
        """
        if isinstance(germline, bool):
            germline = "naive" if germline and self.stems.any() else None
        return [
            text
            for part in slices(self.to("cpu"), newick.NODES_AT_ONCE)
            for text in newick.write(part.parents, part.abundances, part.gaps, part.stems, [germline] * len(part))
        ]

    def to(self, device: torch.device | str) -> "TiedTrees":
        if (moved := super().to(device)) is not self:
            moved.prepared.update({key: facts.to(device) for key, facts in self.prepared.items()})
        return moved

    def __eq__(self, other: object) -> bool:
        """Whether the trees have the same order and lengths."""
        return isinstance(other, TiedTrees) and all(
            torch.equal(getattr(self, name), getattr(other, name).to(self.device)) for name in (*_PADDING, "stems")
        )

    def __repr__(self) -> str:
        sizes = f", {int(self.num_leaves.min())} to {int(self.num_leaves.max())} leaves" if len(self) else ""
        return f"TiedTrees({len(self)} trees{sizes}, on {self.device})"


def no_trees(like: Tensor, dtype: torch.dtype) -> TiedTrees:
    nodes = like.new_zeros(0, 1)
    return TiedTrees(nodes, nodes, nodes, nodes.to(dtype), nodes[:, 0].to(dtype))
