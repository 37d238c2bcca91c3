"""Every tree of one size, of either family."""

from collections.abc import Iterator, Sequence
from typing import Any

from fhmodels.errors import InputError, option, whole_number
from fhmodels.limits import MAX_LEAVES
from fhmodels.shapes.ranked.enumeration import enumerate_ranked
from fhmodels.shapes.tied.enumeration import enumerate_tied


def enumerate_trees(
    num_leaves: int,
    *,
    isochronous: bool = False,
    ties: bool = False,
    diagonal: Sequence[int] | None = None,
    limit: int | None = None,
    batch_size: int = 32768,
) -> Iterator[Any]:
    """List every tree shape of one size, in batches.

    Args:
        num_leaves: the number of leaves.
        isochronous: whether to list the shapes whose leaves were all sampled at one time.
        ties: whether to list every ordered tied tree instead of the ranked shapes. The levels are then one unit apart.
        diagonal: if given, only the ranked shapes whose F-matrix has this diagonal are listed.
        limit: the most trees to list. It is required where there are too many to list them all.
        batch_size: the most trees in one batch.

    Returns:
        An iterator over batches of `RankedTrees`, in the lexicographic order of their F-matrices. With `ties`, the
        batches are `TiedTrees`, in no promised order.

    Examples:
        >>> [batch.parents.tolist() for batch in enumerate_trees(3)]
        [[[-1, 0, 0, 2, 2], [-1, 0, 0, 1, 1], [-1, 0, 1, 0, 1], [-1, 0, 1, 1, 0]]]
    """
    num_leaves = whole_number(option("num_leaves", flag="--leaves"), num_leaves, 1, MAX_LEAVES)
    batch_size = whole_number("batch_size", batch_size, 1)
    limit = None if limit is None else whole_number("limit", limit, 0)
    if not ties:
        return enumerate_ranked(num_leaves, isochronous, diagonal, limit, batch_size)
    if isochronous or diagonal is not None:
        raise InputError(
            "tied trees are neither isochronous nor listed by diagonal; "
            f"leave out {option('isochronous')} and {option('diagonal')}, or {option('ties')}"
        )
    return enumerate_tied(num_leaves, limit, batch_size)
