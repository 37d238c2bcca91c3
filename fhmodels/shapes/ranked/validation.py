"""Checks on parent vectors and matrices from outside, by Theorems 1 and 2 of the paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from fhmodels.errors import InputError
from fhmodels.shapes import matrices, topology


def checked_parents(values: Any, isochronous: bool) -> tuple[Tensor, Tensor]:
    """Return the padded parent vectors and leaf counts."""
    parents = _padded(values, 1, -1, "parent vector")[0].clone()
    if len(parents) and not parents.shape[1]:
        raise InputError("the parent vector is empty; even one leaf is written [-1]")
    ranks = topology.node_ranks(parents)
    last = (ranks * (parents != -1)).amax(1) if len(parents) else parents.new_zeros(0)
    in_tree = ranks <= last[:, None]

    def refuse(faulty: Tensor, cause: str) -> None:
        if faulty.any():
            tree, node = faulty.nonzero()[0].tolist()
            raise InputError(f"parent vector {tree + 1}: node {node} (parent {int(parents[tree, node])}) {cause}")

    refuse((ranks == 0) & (parents != -1), "is the root; give it the parent -1")
    refuse(in_tree & (ranks > 0) & ((parents < 0) | (parents >= ranks)), "needs a parent of an earlier rank")
    counts = topology.child_counts(parents)
    refuse((counts != 0) & (counts != 2), "must have two children or none")
    num_leaves = last // 2 + 1
    if isochronous:
        refuse((ranks < num_leaves[:, None] - 1) & (counts == 0), "is a leaf; list all inner nodes first")
        parents = topology.with_tied_leaves(parents, num_leaves)
    return parents, num_leaves


def checked_f_matrices(values: Any, letter: str, isochronous: bool) -> tuple[Tensor, Tensor]:
    """Return the padded F-matrices and their sizes, from matrices of the kind `letter`: F, D or E."""
    given, is_empty = _padded(values, 2, 0, f"{letter}-matrix")
    f = given if letter == "F" else matrices.f_from_d(given if letter == "D" else matrices.d_from_e(given))
    index = torch.arange(f.shape[1], device=f.device)
    used = pad((given != 0).any(2) * (index + 1), (1, 0))
    sizes = torch.maximum(used.amax(1), (~is_empty).long())

    faults = [(given.triu(1) != 0, "the matrix must be lower triangular")]
    faults += [(faulty, rule) for faulty, rule in _broken_rules(f, sizes, isochronous) if faulty.any()]
    anywhere = torch.stack([faulty for faulty, _ in faults]).any(0)
    if anywhere.any():
        number, i, j = map(int, np.unravel_index(int(anywhere.flatten().byte().argmax()), anywhere.shape))
        rule = next(rule for faulty, rule in faults if faulty[number, i, j])
        entry = f"{letter}[{i}, {j}] = {int(given[number, i, j])}"
        if letter != "F" and j <= i:
            entry += f" gives F[{i}, {j}] = {int(f[number, i, j])}, which"
        raise InputError(f"matrix {number + 1}: {entry} breaks a constraint: {rule}")
    return f, sizes


def _broken_rules(f: Tensor, sizes: Tensor, isochronous: bool) -> Iterator[tuple[Tensor, str]]:
    """Yield, for each constraint, a mask of the entries that break it."""
    j = torch.arange(f.shape[1], device=f.device)
    i = j[:, None]
    inside = (j <= i) & (i < sizes[:, None, None])
    framed = pad(f, (1, 0, 1, 0))
    left, up, upper_left = framed[:, 1:, :-1], framed[:, :-1, 1:], framed[:, :-1, :-1]
    diagonal = inside & (j == i)

    yield inside & (f < 0), "entries must not be negative"
    if isochronous:
        yield diagonal & (f != i + 2), "(3a) the diagonal of an isochronous matrix is 2, 3, 4, ..."
    else:
        yield diagonal & (i == 0) & (f != 2), "(3a) the diagonal starts at 2"
        yield diagonal & (f < 1), "(3a) the diagonal is positive"
        yield diagonal & (i > 0) & ((f - upper_left).abs() != 1), "(3a) the diagonal moves by +1 or -1"
        yield (
            diagonal & (i == sizes[:, None, None] - 1) & (f != 1),
            "(3a) the diagonal ends at 1; for a diagonal 2, 3, 4, ... set `isochronous`",
        )
    yield inside & (j == i - 1) & (f != up - 1), "(3b) a subdiagonal entry is the entry above minus 1"
    yield inside & (j < i) & (f < left), "(1) rows never decrease"
    yield inside & (j < i) & ((f > up) | (f < up - 1)), "(2) an entry equals the one above, or that minus 1"
    excess = left + up - upper_left - f
    yield (
        inside & (j < i - 1) & ((excess < 0) | (excess > 1)),
        "(3c) an entry equals left + up - upper left, or that minus 1",
    )


def _padded(values: Any, rank: int, fill: int, noun: str) -> tuple[Tensor, Tensor]:
    """Return one item with `rank` dimensions, or several, as an integer batch; and which items are empty."""
    nesting = _nesting(values)
    if nesting not in (rank, rank + 1):
        raise InputError(f"expected one {noun} or a batch of them, but got {nesting} dimensions")
    items = [values] if nesting == rank else values
    if isinstance(items, Tensor | np.ndarray):
        batch = _integers(items, rank + 1, noun)
        sizes = [batch.shape[1]] * len(batch)
    else:
        parts = [_integers(item, rank, f"{noun} {number}") for number, item in enumerate(items, 1)]
        sizes = [len(part) for part in parts]
        batch = torch.stack([pad(part, (0, max(sizes) - len(part)) * rank, value=fill) for part in parts])
    return batch, torch.tensor(sizes, device=batch.device) == 0


def _nesting(values: Any) -> int:
    depth = 0
    while isinstance(values, list | tuple):
        depth += 1
        values = next((item for item in values if not isinstance(item, list) or item), None)
    return depth + getattr(values, "ndim", 0)


def _integers(values: Any, rank: int, noun: str) -> Tensor:
    if rank == 2 and isinstance(values, list | tuple):
        values = _filled_triangle(values)
    try:
        tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    except (TypeError, ValueError):
        raise InputError(f"{noun} is not a regular array of numbers; give whole numbers only") from None
    if tensor.ndim != rank or ("matrix" in noun and tensor.shape[-1] != tensor.shape[-2]):
        raise InputError(f"{noun} has the shape {tuple(tensor.shape)}; give a vector of parents or a square matrix")
    whole = tensor.detach().long()
    if tensor.is_complex() or (tensor.is_floating_point() and not bool((whole == tensor).all())):
        raise InputError(f"{noun} holds a value that is no integer; give whole numbers only")
    return whole


def _filled_triangle(rows: list[Any] | tuple[Any, ...]) -> Any:
    """Add the zeros to a matrix that was given as its lower triangle."""
    if not rows:
        return np.zeros((0, 0), dtype=np.int64)
    if all(isinstance(row, list | tuple) and len(row) == i + 1 for i, row in enumerate(rows)):
        return [[*row, *[0] * (len(rows) - len(row))] for row in rows]
    return rows
