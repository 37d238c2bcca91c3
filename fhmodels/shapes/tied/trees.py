"""Batches of trees as they are: with ties, polytomies and lengths."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.errors import InputError, warn
from fhmodels.shapes import matrices, topology
from fhmodels.shapes.batching import TreeBatch, slices
from fhmodels.shapes.tied import newick
from fhmodels.shapes.tied.orderings import log_orderings
from fhmodels.shapes.tied.prepared import Prepared

_PADDING = {"parents": -1, "levels": -1, "abundances": 0, "gaps": 0}


@dataclass(frozen=True, eq=False, repr=False)
class TiedTrees(TreeBatch):
    """A batch of ordered tied trees of any sizes, with their lengths.

    A tree is a list of nodes: the root, and every node below a positive branch. They are ordered by level,
    and then by their parent's place. Get a batch from `Phylograms.tied`, from a model's `sample`, or from
    `enumerate_trees(n, ties=True)`; the bare constructor trusts its arguments.

    Attributes:
        parents: (B, nodes). The place of each node's parent; -1 for the root and for padding.
        levels: (B, nodes). 0 for the root, and -1 for padding. Nodes of one level are equally deep.
        abundances: (B, nodes). The number of leaves that sit on each node.
        gaps: (B, nodes). How much deeper each node is than the one before it; see also `depths`.
        stems: (B,) distance from the germline to the root, or 0 without a germline.

    >>> from fhmodels import read
    >>> trees = read("((a:0,b:1,c:1):2,d:2,naive:3);").tied()
    >>> trees.abundances.sum().item(), trees.depths.tolist(), trees.stems.tolist()
    (4, [[0.0, 2.0, 2.0, 3.0, 3.0]], [3.0])
    """

    parents: Tensor
    levels: Tensor
    abundances: Tensor
    gaps: Tensor
    stems: Tensor
    _log_orderings: Tensor | None = field(default=None)  # if known
    # Training fills this, by what each entry is for. Selecting or replacing anything drops it.
    prepared: dict[tuple, Prepared] = field(default_factory=dict, init=False)

    @classmethod
    def cat(cls, batches: Iterable["TiedTrees"]) -> "TiedTrees":
        """Join batches."""
        batches = list(batches)
        if not batches or not all(isinstance(batch, cls) for batch in batches):
            raise InputError("there are no batches to join, or some are not TiedTrees; give at least one, all tied")
        width = max(batch.parents.shape[1] for batch in batches)
        joined = {
            name: torch.cat([pad(getattr(b, name), (0, width - b.parents.shape[1]), value=fill) for b in batches])
            for name, fill in _PADDING.items()
        }
        known = [batch._log_orderings for batch in batches if batch._log_orderings is not None]
        return cls(
            **joined,
            stems=torch.cat([batch.stems for batch in batches]),
            _log_orderings=torch.cat(known) if len(known) == len(batches) else None,
        )

    @property
    def num_leaves(self) -> Tensor:
        """(B,)"""
        return self.abundances.sum(1)

    @property
    def num_sites(self) -> Tensor:
        """(B,)"""
        return (self.levels >= 0).sum(1)

    @property
    def num_children(self) -> Tensor:
        """(B, nodes): each node's number of child nodes."""
        return topology.child_counts(self.parents)

    @property
    def depths(self) -> Tensor:
        """(B, nodes), zero-padded: each node's distance from the root. The stem is not included."""
        # A GPU adds in another order for each place, so a level's nodes all take the sum at its first.
        is_first = pad(self.levels.diff(dim=1) != 0, (1, 0))
        firsts = (topology.node_ranks(self.levels) * is_first).cummax(1).values
        return self.gaps.cumsum(1).gather(1, firsts) * (self.levels >= 0)

    @property
    def branch_lengths(self) -> Tensor:
        """(B, nodes): the length of the branch above each node; 0 for the root and for padding."""
        depths = self.depths
        return (depths - depths.gather(1, self.parents.clamp(min=0))) * (self.parents >= 0)

    @property
    def log_orderings(self) -> Tensor:
        """(B,) log N, where N is the number of ordered tied trees that have this tree's tied shape."""
        known = self._log_orderings
        if known is None:
            arrays = (values.cpu().numpy() for values in (self.parents, self.levels, self.abundances))
            known = torch.from_numpy(log_orderings(*arrays)).to(self.device, self.gaps.dtype)
            object.__setattr__(self, "_log_orderings", known)
        return known

    def with_log_orderings(self, known: np.ndarray) -> "TiedTrees":
        """For a caller that has counted them already."""
        return replace(self, _log_orderings=torch.as_tensor(known, dtype=self.gaps.dtype, device=self.device))

    def f_matrices(self) -> Tensor:
        """(B, nodes - 1, nodes - 1), zero-padded. F[i, j] counts the edges from node j or earlier to one after i."""
        size = self.parents.shape[1] - 1
        return matrices.f_rows(self.parents, self.num_sites - 1, range(size), torch.long)

    def to_newick(self, *, germline: str | None = None) -> list[str]:
        """One rooted string a tree, with real lengths and leaves named t1, t2, ... by node.

        A leaf on an inner node hangs from a zero branch. `germline` adds a leaf of that name above the stem.
        Without it the stem is left out, with a warning. `fh.write` keeps stems, and its text reads back.
        """
        if germline is None and self.stems.any():
            warn("to_newick leaves out the stems of these trees; give germline='naive', or use fh.write")
        return [
            text
            for part in slices(self.to("cpu"), newick.NODES_AT_ONCE)
            for text in newick.write(part.parents, part.abundances, part.gaps, part.stems, [germline] * len(part))
        ]

    def to(self, device: torch.device | str) -> "TiedTrees":
        if torch.device(device) == self.device:
            return self
        dtype = torch.float32 if torch.device(device).type == "mps" else None  # Apple's GPUs have no float64.
        moved = self._map(lambda values: values.to(device, dtype if values.is_floating_point() else None))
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

    def _select(self, index: slice | Tensor) -> "TiedTrees":
        width = max(1, int((self.levels[index] >= 0).any(0).sum()))
        return self._map(lambda values: values[index] if values.ndim == 1 else values[index, :width])

    def _map(self, function: Any) -> "TiedTrees":
        return TiedTrees(**{name: function(values) for name, values in vars(self).items() if torch.is_tensor(values)})


def no_trees(like: Tensor, dtype: torch.dtype) -> TiedTrees:
    nodes = like.new_zeros(0, 1)
    return TiedTrees(nodes, nodes, nodes, nodes.to(dtype), nodes[:, 0].to(dtype))
