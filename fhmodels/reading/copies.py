"""Finding a family that two files hold, in a time that does not grow with the number of trees."""

import math
import re
from array import array
from collections import Counter

from fhmodels.phylograms.report.facts import TreeInfo
from fhmodels.reading.records import ParsedTree

_NUMBERED = re.compile(r"(\D*)0*\d{1,3}\D*(?:@.*)?")
_FILED_NAMES = 8  # A copy is found if it has kept one of these, which are the first in the alphabet.
_MIN_TIPS = 5


class Families:
    """The trees that were read so far, filed by a few of their tips' names, and by their shape and length."""

    def __init__(self) -> None:
        self._by_name: dict[str, tuple[TreeInfo, array]] = {}
        self._by_shape: dict[tuple[int, float], TreeInfo] = {}
        self._count = 0

    def earlier_file(self, info: TreeInfo, tree: ParsedTree, fingerprint: int) -> str | None:
        """File this tree, and name another file that has most of the same tips, or the very same tree."""
        tips, twins = tree.tip_labels - {info.root.germline, ""}, []
        self._count += 1
        # Among many trees, small ones are equal by chance. Each branch counts as one bit of evidence against that.
        branches = info.changes.branches - info.changes.collapsed
        if info.leaves >= _MIN_TIPS and branches >= 2 * math.log2(self._count) + 3:
            twins.append(self._by_shape.setdefault((fingerprint, math.fsum(tree.lengths)), info))
        if not _are_numbered(tips):
            hashes = set(map(hash, tips))
            own, share = (info, array("q", hashes)), 0.5 if min(map(len, tips)) > 1 else 0.99  # Any tree may have an a.
            for other, theirs in (self._by_name.setdefault(name, own) for name in sorted(tips)[:_FILED_NAMES]):
                if other is not info and len(hashes.intersection(theirs)) > share * max(len(hashes), len(theirs)):
                    twins.append(other)
        return next((twin.file.rpartition("/")[2] for twin in twins if twin.file != info.file), None)


def _are_numbered(tips: frozenset[str]) -> bool:
    """Whether most names are one word and a small number, such as seq1, which any family may have."""
    words = Counter(match[1] for match in map(_NUMBERED.fullmatch, tips) if match)
    # A very large tree also has long numbers, but no more than 999 short ones.
    return 2 * max(words.values(), default=0) >= min(len(tips) + 1, 1000) or not tips
