"""The paper's entry-by-entry construction of an F-matrix."""

from typing import Any

from fhmodels.errors import InputError, whole_number
from fhmodels.shapes.matrices import matrix_size


def next_entry_values(partial: Any, *, num_leaves: int, isochronous: bool = False) -> tuple[int, ...]:
    """Find the values that the next entry of a partly filled F-matrix can take.

    Args:
        partial: the rows so far, each filled from the left up to the diagonal. The last row may be short. In a square
            array, mark the entries that are not yet filled with -1.
        num_leaves: the number of leaves of the finished tree.
        isochronous: whether all the leaves of a tree were sampled at one time.

    Returns:
        One or two values in rising order, or no value if the matrix is full.

    Examples:
        >>> next_entry_values([[2], [1, 3]], num_leaves=3)
        (0, 1)
        >>> next_entry_values([[2], [1, 3], [0, 2, 2], [0]], num_leaves=3)
        (1,)
    """
    size = matrix_size(whole_number("num_leaves", num_leaves, 1), isochronous)
    rows: list[list[int]] = [[]]
    for i, given in enumerate(partial.tolist() if hasattr(partial, "tolist") else partial):
        if not hasattr(given, "__iter__"):
            raise InputError("the partial matrix is flat; give it as a list of rows, such as [[2], [1, 3], [0]]")
        for j, value in enumerate(given):
            if value == -1 or (j > i and value == 0):
                continue
            if (i, j) != (len(rows) - 1, len(rows[-1])):
                raise InputError(f"F[{i}, {j}] is filled out of turn; fill the lower triangle row by row")
            valid = _valid_values(rows, size, isochronous)
            if value not in valid:
                remedy = f"use {' or '.join(map(str, valid))}" if valid else f"the matrix has only {size} rows"
                raise InputError(f"F[{i}, {j}] = {value} cannot follow the entries before it; {remedy}")
            rows[-1].append(int(value))
            if j == i:
                rows.append([])
    return _valid_values(rows, size, isochronous)


def _valid_values(rows: list[list[int]], size: int, isochronous: bool) -> tuple[int, ...]:
    i, j = len(rows) - 1, len(rows[-1])
    if i >= size:
        return ()
    if j == i and (isochronous or i == 0):
        return (i + 2,)
    above = rows[-2]
    diagonal = above[-1]
    if j == i:
        return tuple(value for value in (diagonal - 1, diagonal + 1) if 1 <= value <= size - i)
    up = above[j]
    # This rule comes first: the upper bound below would also admit `diagonal`, which is invalid.
    if up == diagonal:
        return (diagonal - 1,)
    left, upper_left = (rows[-1][-1], above[j - 1]) if j else (0, 0)
    return tuple(range(max(left, up - 1, left + up - upper_left - 1), min(up, left + up - upper_left) + 1))
