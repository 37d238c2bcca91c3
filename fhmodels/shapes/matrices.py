"""Parent vectors to and from the F, D and E matrices. All are zero-padded (B, M, M) tensors."""

from typing import TypeVar

import torch
from torch import Tensor

from fhmodels.shapes import topology

Size = TypeVar("Size", int, Tensor)


def matrix_size(num_leaves: Size, isochronous: bool) -> Size:
    return num_leaves - 1 if isochronous else 2 * num_leaves - 2


def e_rows(parents: Tensor, sizes: Tensor, rows: range, columns: int, dtype: torch.dtype) -> Tensor:
    """Return some rows of E. The last also counts all later edges, so that D and F follow by summing."""
    e = torch.zeros(len(parents), len(rows) * columns, dtype=dtype, device=parents.device)
    if e.numel():
        row = torch.minimum(topology.node_ranks(parents), sizes[:, None]).clamp(max=rows.stop) - 1 - rows.start
        counts = (parents >= 0) & (parents < columns) & (row >= 0)
        e.scatter_add_(1, (row * columns + parents) * counts, counts.to(dtype))
    return e.view(len(parents), len(rows), columns)


def d_from_e(e: Tensor, first_row: int = 0) -> Tensor:
    return e.flip(1).cumsum_(1).flip(1).tril_(first_row)


def f_from_d(d: Tensor, first_row: int = 0) -> Tensor:
    return d.cumsum(2).tril_(first_row)


def f_rows(parents: Tensor, sizes: Tensor, rows: range, dtype: torch.dtype) -> Tensor:
    """Return a (B, len(rows), rows.stop) band of F, for work that cannot hold whole matrices."""
    return f_from_d(d_from_e(e_rows(parents, sizes, rows, rows.stop, dtype), rows.start), rows.start)


def parents_from_f(f: Tensor, sizes: Tensor, isochronous: bool) -> tuple[Tensor, Tensor]:
    """Return the parent vectors and leaf counts of valid F-matrices."""
    # Row i keeps the entries of the row above up to column parent(i). A zero row follows the last.
    below = torch.nn.functional.pad(f[:, 1:], (0, 0, 0, 1)) if f.shape[1] else f
    kept = (below == f).tril_().sum(2)
    parents = torch.nn.functional.pad(kept, (1, 0), value=-1)
    parents = torch.where(topology.node_ranks(parents) <= sizes[:, None], parents, -1)
    if isochronous:
        return topology.with_tied_leaves(parents, sizes + 1), sizes + 1
    return parents, sizes // 2 + 1
