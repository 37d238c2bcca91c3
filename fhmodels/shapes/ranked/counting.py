"""How many shapes there are, in exact integers."""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

from fhmodels.errors import MAX_COUNTED_LEAVES, MAX_LEAVES, InputError, option, whole_number


def count_trees(num_leaves: int, *, isochronous: bool = False, diagonal: Sequence[int] | None = None) -> int:
    """Count the ranked tree shapes of one size.

    Args:
        num_leaves: the number of leaves.
        isochronous: whether to count the shapes whose leaves were all sampled at one time.
        diagonal: if given, only the shapes whose F-matrix has this diagonal are counted.

    Returns:
        The exact number of shapes.

    Examples:
        >>> count_trees(8), count_trees(8, isochronous=True), count_trees(4, diagonal=[2, 3, 4, 3, 2, 1])
        (14873104, 272, 18)
    """
    # An isochronous shape has half the nodes, and one diagonal's count is a mere product.
    limit = MAX_COUNTED_LEAVES * (2 if isochronous else 1 if diagonal is None else 20)
    num_leaves = whole_number(option("num_leaves", flag="--leaves"), num_leaves, 1, limit)
    if diagonal is not None:
        diagonal = checked_diagonal(diagonal, num_leaves, isochronous)
    if isochronous:
        return _zigzag(num_leaves - 1)
    # Each node takes one of the edges above it; swapping two sibling edges gives the same shape.
    edge_choices = _zigzag(2 * num_leaves - 1) if diagonal is None else math.prod(diagonal)
    return edge_choices >> (num_leaves - 1)


def count_diagonals(num_leaves: int) -> int:
    """Count the diagonals that the F-matrix of a fully heterochronous shape can have.

    Args:
        num_leaves: the number of leaves, n.

    Returns:
        The exact number of diagonals, which is the Catalan number of n - 1.
    """
    steps = whole_number(option("num_leaves", flag="--leaves"), num_leaves, 1, MAX_LEAVES) - 1
    return math.comb(2 * steps, steps) // (steps + 1)


def log_count_trees(num_leaves: int, isochronous: bool) -> float:
    """Return log(count_trees), to double precision and in constant time."""
    if num_leaves <= 40:
        return math.log(count_trees(num_leaves, isochronous=isochronous))
    # The zigzag number E(k - 1) is 2 (2 / pi)^k (k - 1)!, to a relative error of 3^-k.
    k = num_leaves if isochronous else 2 * num_leaves
    log_zigzag = math.log(2) + k * math.log(2 / math.pi) + math.lgamma(k)
    return log_zigzag if isochronous else log_zigzag - (num_leaves - 1) * math.log(2)


def checked_diagonal(diagonal: Sequence[int], num_leaves: int, isochronous: bool) -> list[int]:
    values = [whole_number("a diagonal entry", value, 1) for value in diagonal]
    if isochronous:
        if values != list(range(2, num_leaves + 1)):
            raise InputError(f"the only isochronous diagonal is 2, 3, ..., {num_leaves}; leave it out")
    elif len(values) != 2 * num_leaves - 2 or any(abs(a - b) != 1 for a, b in pairwise([1, *values, 0])):
        raise InputError(
            f"that is no diagonal for {num_leaves} leaves; "
            f"give {2 * num_leaves - 2} entries that start at 2, move by +1 or -1 and end at 1"
        )
    return values


def _zigzag(index: int) -> int:
    """Return Euler's zigzag number, by Seidel's triangle."""
    row = [1]
    for _ in range(index):
        row = list(accumulate(reversed(row), initial=0))
    return row[-1]
