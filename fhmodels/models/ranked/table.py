"""The paper's Bernoulli model: a table of logits."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from fhmodels.errors import MAX_TABLE_LEAVES, InputError, whole_number
from fhmodels.models.ranked.process import BernoulliModel, ignores_the_tree, top_down_logits
from fhmodels.shapes.matrices import matrix_size
from fhmodels.shapes.ranked.entries import Entries


class TableModel(BernoulliModel):
    """The Bernoulli model of ranked shapes, with a trainable logit for each position of the F-matrix.

    The logit of the free entry (i, j), and the penalty that training adds, are::

        logit(i, j) = shared + deviations[i, j]
        penalty = shrinkage / 2 * sum(deviations^2)

    Args:
        max_leaves: the size of the largest tree that the table covers. Later rows use the shared logit alone.
        offset: whether to add the logit of the top-down null.
        shrinkage: the precision of the normal prior that pulls each logit toward the shared logit.
        isochronous: whether the model is for trees whose leaves were all sampled at one time.

    Examples:
        >>> TableModel(10).sample(2, num_leaves=12).num_leaves
        tensor([12, 12])
    """

    architecture = "table"
    default_learning_rate = 0.02
    start_precision = 1.5  # A position is seen only once a tree.
    default_fine_tuning_epochs = 200  # Under that weak prior the weights have far to go.

    def __init__(
        self, max_leaves: int, *, offset: bool = False, shrinkage: float = 0.3, isochronous: bool = False
    ) -> None:
        super().__init__(isochronous=isochronous)
        if not shrinkage >= 0:
            raise InputError(f"shrinkage is {shrinkage}; give a number of at least 0")
        self.max_leaves = whole_number("max_leaves", max_leaves, 2, MAX_TABLE_LEAVES)
        self.offset = bool(offset)
        self.shrinkage = float(shrinkage)
        size = matrix_size(self.max_leaves, self.isochronous)
        self.shared = nn.Parameter(torch.zeros(()))
        self.deviations = nn.Parameter(torch.zeros(size, size))

    @classmethod
    def from_probabilities(cls, probabilities: Any, *, isochronous: bool = False) -> "TableModel":
        """Build the model from a table of probabilities.

        Args:
            probabilities: a square matrix with the probability that each entry takes its lower value. Values above the
                diagonal are ignored, and positions beyond the matrix get 1/2.
            isochronous: whether the model is for trees whose leaves were all sampled at one time.

        Returns:
            The model, which is in float64 if the matrix is a float64 tensor.
        """
        if isinstance(probabilities, Tensor):
            table = probabilities.detach()
            dtype = torch.promote_types(table.dtype, torch.float32)
        else:
            table, dtype = torch.from_numpy(np.array(probabilities, dtype=float)), torch.float32
        if table.ndim != 2 or table.shape[0] != table.shape[1] or not len(table):
            raise InputError(f"the probabilities have the shape {tuple(table.shape)}; give a square matrix")
        if len(faulty := (~((table >= 0) & (table <= 1))).tril().nonzero()):
            i, j = faulty[0].tolist()
            raise InputError(f"probability [{i}, {j}] is {table[i, j].item()}; give values from 0 to 1")
        size = len(table)
        model = cls(size + 1 if isochronous else (size + 3) // 2, isochronous=isochronous).to(table.device, dtype)
        model.deviations.data[:size, :size] = table.logit().tril()
        return model

    @ignores_the_tree
    def logits(self, entries: Entries, memory: None) -> Tensor:
        size = len(self.deviations)
        places = entries.column.add(entries.row, alpha=size).clamp_(max=size * size - 1)
        logits = self.deviations.flatten().index_select(0, places).masked_fill(entries.row >= size, 0) + self.shared
        return logits + top_down_logits(entries, self.dtype) if self.offset else logits

    def penalty(self) -> Tensor:
        return self.shrinkage / 2 * self.deviations.square().sum()

    def settings(self) -> dict[str, Any]:
        arguments = {"max_leaves": self.max_leaves, "offset": self.offset, "shrinkage": self.shrinkage}
        return arguments | super().settings()
