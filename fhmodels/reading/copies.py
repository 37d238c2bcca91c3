"""Reading each family once.

Small trees are often equal by chance, and many families number their tips alike. So a tree is left out only if there is
enough evidence, which is counted in bits. The more trees a set has, the more evidence it takes.
"""

# ruff: noqa: RUF071  # The prefixes are of names, not of paths.

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import compress, islice, pairwise
from os.path import commonprefix
from statistics import median_low

import numpy as np

from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.report.facts import Message
from fhmodels.phylograms.report.units import are_ranks

_MARGIN = 16  # bits, beyond those that the size of the set takes
_POOL = 2000  # trees that show how common each length is
_MIN_REPEATED = 8  # different trees that all come equally often, in a set that was given several times
_FILED_NAMES = 8  # Shared tips are noticed if they include one of these, which are the first in the alphabet.
_NO_LETTERS = re.compile(r"[\d\W_](?<!\0)")
_LAST_NUMBER = re.compile(r"(\d{1,18})[^\d\0]*+(?:\0|$)")
_CLONE_PREFIX = re.compile(r"[^\W\d_].*\d\D")  # as k7_ in k7_seq1
_CHAIN = re.compile(r"heavy|light|kappa|lambda|(?<![a-z])(?:ig[hkl]|v?[hkl]c?)(?![a-z\d])")
_SHARED_TIPS = (
    "{trees} with mostly the same tip names as a tree in another file ({seen}); "
    "if they are one family, keep one file for it"
)
_SAME_TIPS = (
    "all the trees of {seen} have the same leaf names; if they are equally good trees of one family, use {first_tree}, "
    "and for a posterior give its summary tree"
)


class CopyFinder:
    """Finds the trees that repeat a family. Only trees with equal `groups` can be one family."""

    def __init__(self, trees: Phylograms, groups: Sequence[Hashable]) -> None:
        self._nodes, self._infos, self._groups = trees.nodes, trees.report.accounts, groups
        self._tip_hashes = [hash(self._tips(tree)) for tree in range(len(trees))]
        self._heights = np.maximum.reduceat(trees.nodes.depths, trees.nodes.first_levels)

    def originals(self) -> dict[int, int]:
        """Map each tree that should be left out to a tree of the same family."""
        originals = dict(self._alternatives())
        rest = [tree for tree in range(len(self._infos)) if tree not in originals]
        originals |= {rest[copy]: rest[original] for copy, original in self._equal_trees(rest).items()}
        self._add_warnings([tree for tree in rest if tree not in originals])
        return originals

    def _tips(self, tree: int) -> frozenset[str]:
        """Return the names of a tree's observed sequences."""
        names = self._nodes.names[tree]
        return frozenset(compress(names.text.split("\0")[1:], names.table[:, 1].tolist()))

    def _alternatives(self) -> Iterator[tuple[int, int]]:
        """Yield the other trees that one file has for the same sequences, each with the tree that stays."""
        infos = self._infos
        sets = _repeated(zip(self._groups, (info.source for info in infos), self._tip_hashes, strict=True))
        families = len(infos) - sum(len(trees) - 1 for trees in sets)
        for trees in sets:
            tips, states = self._tips(trees[0]), [tree for tree in trees if infos[tree].is_mcmc_state]
            # The last state is the one furthest from the chain's start. Two tiny trees do not prove a chain.
            if len(states) > 2 or (len(states) == 2 and len(tips) > 3):
                yield from ((tree, states[-1]) for tree in states[:-1])
            elif _name_bits(tips) >= 2 * math.log2(families) + _MARGIN + 4:
                # The first tree may be a chain's starting state, which is far deeper than the estimates.
                usual = median_low(self._heights[trees])
                kept = next(tree for tree in trees if abs(self._heights[tree] - usual) <= usual / 2)
                yield from ((tree, kept) for tree in trees if tree != kept)
            else:
                # PHYLIP gives each of k equally good trees the weight 1/k.
                weighted = (tree for tree in trees if infos[tree].weight)
                for kept in weighted:
                    yield from ((tree, kept) for tree in islice(weighted, round(1 / infos[kept].weight) - 1))

    def _equal_trees(self, trees: list[int]) -> dict[int, int]:
        """Map the place in `trees` of each copy to the place of an earlier tree with the same shape and lengths."""
        shapes = self._shape_hashes()[trees].tolist()
        if not (classes := _repeated(shapes)):
            return {}
        keys = [hash((shape, self._tip_hashes[tree])) for shape, tree in zip(shapes, trees, strict=True)]
        if originals := _repeats_of_the_whole(keys):
            return originals
        others = sorted(set(range(min(len(trees), _POOL))).difference(*classes))
        evidence = self._shape_bits([trees[place] for place in [*(places[0] for places in classes), *others]])
        needed = 3 * math.log2(len(trees)) + _MARGIN
        for places, bits in zip(classes, evidence, strict=False):
            firsts: dict[Hashable, int] = {}
            examples = {keys[place]: trees[place] for place in places}
            name_bits = {key: _name_bits(self._tips(tree)) for key, tree in examples.items()}
            for place in places:
                info = self._infos[trees[place]]
                if bits >= needed + 1.5 * _MARGIN:  # Even with other names, this is the same family.
                    key: Hashable = "any"
                elif bits + name_bits[keys[place]] >= needed:
                    key = keys[place]
                elif info.name and (lineage := _CHAIN.sub("", info.name.lower())) != info.name.lower():
                    key = keys[place], info.source, lineage  # Paired data have one tree for each chain.
                else:
                    continue
                if firsts.setdefault(key, place) != place:
                    originals[place] = firsts[key]
        # A small tree beside a copy was copied with it, if an equal tree stands beside the original.
        for step in (1, -1):
            for place in range(len(keys))[::step]:
                if place - step in originals and place not in originals:
                    earlier = originals[place - step] + step
                    if 0 <= earlier < place and keys[earlier] == keys[place]:
                        originals[place] = earlier
        return originals

    def _shape_hashes(self) -> np.ndarray:
        """Hash each tree's group, shape and lengths. Single precision hides the rounding of sums."""
        nodes = self._nodes
        depths = nodes.depths.astype(np.float32)
        depths[nodes.first_levels] = nodes.stems  # in place of the roots' depths, which are 0
        lengths = (depths[start:stop].tobytes() for start, stop in pairwise([*nodes.first_levels.tolist(), None]))
        return np.fromiter(map(hash, zip(self._groups, nodes.fingerprints.tolist(), lengths, strict=True)), np.int64)

    def _shape_bits(self, trees: list[int]) -> np.ndarray:
        """Return the evidence in each tree: how rare its different lengths are, and a bit for each kind of node."""
        nodes = self._nodes.take(np.array(trees))
        forest, lengths = nodes.forest, nodes.lengths
        lengths[nodes.first_nodes] = np.nan_to_num(nodes.stems)
        values, which, times = np.unique(lengths.round(12), return_inverse=True, return_counts=True)
        surprises = np.log2(max(times[values > 0].sum(), 1) / times) * (values > 0)
        if 2 * len(values) > len(lengths):  # The lengths are continuous, and so their digits are evidence too.
            surprises += 4 * (abs(values - values.round(5)) > 1e-9)
        owners, found = np.unique([forest.trees, which], axis=1)
        # What a regular tree repeats, such as a star or a balanced tree, is no further evidence.
        kinds = np.unique([forest.trees, which, nodes.levels, forest.degrees, nodes.abundances], axis=1)
        bits = np.bincount(owners, surprises[found]) + np.bincount(kinds[0])
        # A ranked shape's lengths follow from its ranks, and some models sample one large shape again and again.
        return np.where(are_ranks(nodes), 0, bits)

    def _add_warnings(self, trees: list[int]) -> None:
        """Warn about trees that may be one family, but that may also merely name their tips alike."""
        infos = self._infos
        for places in _repeated(infos[tree].source for tree in trees):
            first = trees[places[0]]
            are_alike = all(self._tip_hashes[trees[place]] == self._tip_hashes[first] for place in places)
            if are_alike and self._tips(first).isdisjoint(("t1", "")):  # Sampled trees all have t1, t2, ...
                infos[first].messages += (Message(_SAME_TIPS, seen=infos[first].id.rpartition(":")[0] or "one input"),)
        filed: dict[Hashable, int] = {}
        for tree in trees if infos[0].source != infos[-1].source else []:
            if not (infos[tree].file and _name_a_family(tips := self._tips(tree))):
                continue
            rivals = {filed.setdefault((self._groups[tree], name), tree) for name in sorted(tips)[:_FILED_NAMES]}
            for rival in (rival for rival in sorted(rivals) if infos[rival].file != infos[tree].file):
                theirs = self._tips(rival)
                # Any tree may have a tip called a.
                if tips == theirs or (2 * len(tips & theirs) > max(len(tips), len(theirs)) and _name_bits(tips)):
                    infos[tree].messages += (Message(_SHARED_TIPS, seen=infos[rival].file.rpartition("/")[2]),)
                    break


def _repeated(keys: Iterable[Hashable]) -> list[list[int]]:
    """Return the places of each key that comes more than once."""
    _, which, times = np.unique(np.fromiter(map(hash, keys), np.int64), return_inverse=True, return_counts=True)
    places = defaultdict(list)
    for place in np.flatnonzero(times[which] > 1).tolist():
        places[which[place]].append(place)
    return list(places.values())


def _repeats_of_the_whole(keys: Sequence[Hashable]) -> dict[int, int]:
    """If every tree comes twice, or more often, even the smallest trees are copies. Map each copy to its original."""
    classes = _repeated(keys)
    times = math.gcd(*map(len, classes)) if sum(map(len, classes)) == len(keys) else 1
    if times == 1 or sum(len(places) == times for places in classes) < _MIN_REPEATED:
        return {}
    if keys[::times] == keys[1::times]:  # Each tree is followed by its copies.
        return {place: place - place % times for place in range(len(keys)) if place % times}
    return {place: places[0] for places in classes for place in places[len(places) // times :]}


@lru_cache(maxsize=64)
def _name_bits(names: frozenset[str]) -> float:
    """Return the evidence that these names are of particular sequences. Numbered tips and wells give little or none."""
    start, end = len(commonprefix(list(names))), len(commonprefix([name[::-1] for name in names]))
    text = "\0".join([name[start : len(name) - end] for name in names if len(name) > 1])
    # One odd name, such as an outgroup's, may stand in every tree.
    words = sorted(len(word) for word, times in Counter(_NO_LETTERS.sub("", text).split("\0")).items() if times == 1)
    gaps = {after - before for before, after in pairwise(sorted(map(int, _LAST_NUMBER.findall(text))))}
    return 2 * sum(min(length, 12) for length in words[:-1]) + sum(math.log2(gap) for gap in gaps if gap >= 10)


@lru_cache(maxsize=64)
def _name_a_family(names: frozenset[str]) -> bool:
    """Whether these names are more than a numbering, such as seq1 or 216_3, which any family may have."""
    has_no_numbers = "" not in names and not _LAST_NUMBER.search("\0".join(names))
    return has_no_numbers or _name_bits(names) >= _MARGIN or bool(_CLONE_PREFIX.match(commonprefix(list(names))))
