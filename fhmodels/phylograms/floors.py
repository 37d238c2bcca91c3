"""Noticing a program's shortest branch, which means no change, when it lies above the tolerance."""

import math
from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

_ONE_MUTATION = 1e-3  # in a receptor sequence, at the least
_REACH = 20  # in tolerances
_SPREAD = 1.12  # FastTree's floor comes out between 5e-4 and 5.5e-4.


class Floor(NamedTuple):
    length: float
    branches: int


def floor_of(lengths: list[float], tolerance: float) -> Floor | None:
    """The smallest length, if it is just above the tolerance and many branches share it."""
    bound = min(_ONE_MUTATION, _REACH * tolerance)
    short = [length for length in lengths if tolerance < length < bound]
    if len(short) < 2:
        return None
    limit = min(short) * _SPREAD
    shared = [length for length in short if length <= limit]
    floor = median(shared)
    # Where twice the length is common too, it is the unit of a count.
    doubles = sum(math.isclose(length, 2 * floor, rel_tol=0.03) for length in lengths)
    is_shared = len(shared) >= max(2, len(lengths) / 20, 4 * doubles)
    return Floor(max(shared), len(shared)) if is_shared else None


def floor_warnings(floors: Iterable[Floor], branches: int, tolerance: float) -> list[str]:
    by_remedy = defaultdict(list)
    for floor in floors:
        digit = 10 ** math.floor(math.log10(floor.length))
        by_remedy[f"{max(2 * tolerance, (math.floor(floor.length / digit + 1e-6) + 1) * digit):g}"].append(floor)
    return [
        f"{count:,} branches share a smallest length of about {max(group).length:g}, just above the tolerance; "
        f"if your program writes that for no change, as dnaml and FastTree do, use --tolerance {remedy}"
        for remedy, group in by_remedy.items()
        if (count := sum(floor.branches for floor in group)) >= max(3, branches / 100)
    ]
