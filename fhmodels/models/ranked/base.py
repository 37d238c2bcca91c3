"""What the models of ranked shapes share."""

from abc import abstractmethod

import torch
from torch import Tensor

from fhmodels.models.base import TreeModel, fixed_trees
from fhmodels.shapes import topology
from fhmodels.shapes.ranked.trees import RankedTrees, require_kind


class RankedModel(TreeModel[RankedTrees]):
    """A distribution over the ranked tree shapes of one kind. A tree with ties scores its mean over draws."""

    view = "ranked"
    _batch_type = RankedTrees

    def log_prob(self, trees: RankedTrees | Tensor) -> Tensor:
        """Compute the exact log-probability of each tree, given its number of leaves, as `TreeModel.log_prob` does.

        Args:
            trees: a batch of B `RankedTrees`, or a (B, M, M) integer tensor of F-matrices that are padded with zeros.

        Returns:
            A differentiable (B,) tensor of natural logarithms, on the model's device.
        """
        return super().log_prob(self._as_trees(trees))

    def require_kind(self, isochronous: bool) -> None:
        require_kind(isochronous, self.isochronous, f"this {self.architecture} model")

    def _test_trees(self) -> RankedTrees:
        return fixed_trees("coalescent", isochronous=self.isochronous)

    def _as_trees(self, trees: RankedTrees | Tensor) -> RankedTrees:
        if not isinstance(trees, Tensor):
            return trees
        # Beside larger trees, the matrix of a single leaf is all padding.
        has_single_leaves = trees.ndim == 3 and trees.any() and not trees.flatten(1).any(1).all()
        f = [one if one.any() else one[:0, :0] for one in trees] if has_single_leaves else trees
        return RankedTrees.from_f_matrices(f, isochronous=self.isochronous)

    @abstractmethod
    def _sample(self, num_leaves: Tensor, sizes: range, generator: torch.Generator | None) -> Tensor:
        """Return the (B, nodes) parents for a bounded batch: inner nodes only if isochronous, and any padding.

        `sizes` runs from the smallest leaf count to the largest.
        """

    def _sample_groups(self, sizes: Tensor, groups: list[Tensor], generator: torch.Generator | None) -> RankedTrees:
        most = self._require_size(int(sizes.max())) if groups else 1
        parents = sizes.new_full((len(sizes), 2 * most - 1), -1)
        for index in groups:
            num_leaves = sizes[index]
            smallest, largest = torch.stack(num_leaves.aminmax()).tolist()
            with torch.inference_mode():  # The loop over ranks is many small steps, whose overhead this trims.
                part = self._sample(num_leaves, range(smallest, largest + 1), generator)
            if self.isochronous:
                part = topology.with_tied_leaves(part, num_leaves)
            elif smallest < largest:
                part = part.masked_fill(topology.node_ranks(part) > 2 * num_leaves[:, None] - 2, -1)
            parents[:, : part.shape[1]].index_copy_(0, index, part)
        return RankedTrees(parents, sizes, self.isochronous)
