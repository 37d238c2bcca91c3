"""Noticing a length floor above the tolerance.

Many programs never write a branch of length zero. They write a smallest length, the floor, to mean no mutation.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from fhmodels.errors import counted, worded
from fhmodels.phylograms.options import ReadOptions

_ONE_MUTATION = 1e-3  # in a receptor sequence, at the least
_MAX_TOLERANCES = 20  # A floor is at most this many times the tolerance.
_SPREAD = 1.12  # FastTree's floor comes out between 5e-4 and 5.5e-4.
_KNOWN = (6e-5, 5e-4, 5.5e-4)  # as dnaml and FastTree write it most often
_GAP = 4  # from a floor to one mutation, at the least
_BELOW_ONE = 0.9  # in mutations; a longer floor cannot be told from one


class Floor(NamedTuple):
    """The length floor that one tree seems to have."""

    length: float
    branches: int
    is_certain: bool = False  # It counts as a floor even if only one or two branches have it.


def floor_of(lengths: list[float], tolerance: float, sequence_length: int | None = None) -> Floor | None:
    """The floor of a tree with these lengths, if any.

    With a sequence length, the floor is in mutations, and matters only if it rounds to one mutation.
    """
    if not sequence_length:
        return _written_floor(lengths, tolerance)
    floor = _written_floor(lengths, ReadOptions.tolerance)
    if floor and max(0.5, tolerance) <= (length := floor.length * sequence_length) < _BELOW_ONE:
        return floor._replace(length=length)
    return None


def _written_floor(lengths: list[float], tolerance: float) -> Floor | None:
    """The smallest length, if it is just above the tolerance, and many branches share it or it looks like a floor."""
    bound = min(_ONE_MUTATION, _MAX_TOLERANCES * tolerance)
    short = [length for length in lengths if tolerance < length < bound]
    if not short:
        return None
    limit = min(short) * _SPREAD
    shared = [length for length in short if length <= limit]
    floor = median(shared)
    # Where twice the length is common too, it is the unit of a count.
    doubles = sum(math.isclose(length, 2 * floor, rel_tol=0.03) for length in lengths)
    is_shared = len(shared) >= max(2, len(lengths) / 20, 4 * doubles)
    is_certain = _is_constant(shared) and _stands_apart(lengths, limit, tolerance)
    return Floor(max(shared), len(shared), is_certain) if is_shared or is_certain else None


def _is_constant(shared: list[float]) -> bool:
    """Whether a program chose these lengths. Equal ones alone prove nothing, as a time tree's cherries have them."""
    if len(shared) == 1:
        return shared[0] in _KNOWN
    is_round = float(f"{shared[0]:.0e}") == shared[0] and len(set(shared)) == 1
    return is_round or all(5e-4 <= length <= 5.5e-4 and round(length, 5) == length for length in shared)


def _stands_apart(lengths: list[float], limit: float, tolerance: float) -> bool:
    """Whether the other lengths are far above the floor, which ends at `limit`."""
    # The root and the germline may have no length, but otherwise a program with a floor writes nothing below it.
    below = sum(length <= tolerance for length in lengths)
    return below <= 2 and all(length >= max(_ONE_MUTATION, _GAP * limit) for length in lengths if length > limit)


def floor_warnings(floors: Iterable[Floor], branches: int, tolerance: float, *, is_rounded: bool = False) -> list[str]:
    """A warning for each floor that is common among the set's branches, with a tolerance that would collapse it."""
    least = 0 if is_rounded else 2 * tolerance
    effect = "which rounds to one mutation" if is_rounded else "just above the tolerance"
    by_remedy = defaultdict(list)
    for floor in floors:
        digit = 10 ** math.floor(math.log10(floor.length))
        by_remedy[f"{max(least, (math.floor(floor.length / digit + 1e-6) + 1) * digit):g}"].append(floor)
    return [
        f"{counted(count, 'branch has', 'branches share')} a smallest length of about {max(group).length:g}, "
        f"{effect}; if that means no mutation, as in dnaml and FastTree, use "
        + worded(f"tolerance={remedy}, or in a command --tolerance {remedy}", f"--tolerance {remedy}")
        for remedy, group in by_remedy.items()
        if (count := sum(floor.branches for floor in group)) >= branches / 100
        and (count >= 3 or any(floor.is_certain for floor in group))
    ]
