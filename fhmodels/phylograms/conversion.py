"""Anything that holds trees, as `Phylograms`. This lets every verb take batches and data sets too."""

from collections import Counter
from typing import Any

from torch.utils.data import ConcatDataset, Subset

from fhmodels.errors import InputError
from fhmodels.phylograms.collection import Phylograms
from fhmodels.phylograms.dataset import TreeDataset
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.report import Omissions, TreeAccount
from fhmodels.reading.levelling import Changes, LevelledShape, canonical_shape, child_lists, ranked_shape
from fhmodels.shapes.ranked.trees import RankedTrees
from fhmodels.shapes.tied.trees import TiedTrees

AnyTrees = Phylograms | RankedTrees | TiedTrees | TreeDataset | Subset | ConcatDataset


def as_phylograms(trees: AnyTrees, rules: dict[str, Any] | None = None) -> Phylograms:
    """A tensor batch counts as read by these rules. Ranked shapes have one unit of length between ranks."""
    phylograms = _converted(trees, rules or {})
    if not len(phylograms):
        raise InputError("there are no trees; give at least one")
    return phylograms


def _converted(trees: Any, rules: dict[str, Any]) -> Phylograms:
    if isinstance(trees, Phylograms):
        return trees
    if isinstance(trees, TreeDataset):
        return trees.trees
    if isinstance(trees, Subset):
        return _converted(trees.dataset, rules)[[int(index) for index in trees.indices]]
    if isinstance(trees, ConcatDataset):
        return Phylograms.cat(_converted(part, rules) for part in trees.datasets)
    if isinstance(trees, RankedTrees):
        rows = zip(trees.parents.cpu().numpy(), trees.num_leaves.tolist(), strict=True)
        levelled = [(ranked_shape(row[: 2 * n - 1].tolist(), trees.isochronous), Changes()) for row, n in rows]
    elif isinstance(trees, TiedTrees):
        levelled = _tied_shapes(trees.to("cpu"))
    else:
        raise InputError(f"expected trees, but got a {type(trees).__name__}; read files with fh.read first")
    accounts = [TreeAccount(str(n), shape.num_leaves, changes) for n, (shape, changes) in enumerate(levelled, 1)]
    options = ReadOptions(isochronous=getattr(trees, "isochronous", False), **rules)
    return Phylograms([shape for shape, _ in levelled], accounts, Omissions(), options)


def _tied_shapes(trees: TiedTrees) -> list[tuple[LevelledShape, Changes]]:
    has_germline = bool(trees.stems.any())
    columns = (trees.parents, trees.levels, trees.abundances, trees.num_children, trees.gaps.double().cumsum(1))
    levelled = []
    for count, stem, *rows in zip(
        trees.num_sites.tolist(), trees.stems.tolist(), *(x.numpy() for x in columns), strict=True
    ):
        parents, levels, abundances, num_children, depths = (row[:count].tolist() for row in rows)
        level_depths = list(dict(zip(levels, depths, strict=True)).values())
        for site in range(count):
            if num_children[site] or abundances[site] > 1:
                parents += [site] * abundances[site]
                levels += [levels[site]] * abundances[site]
        children = child_lists(parents)
        changes = Changes(branches=len(parents) - 1)
        changes.polytomies = sum(len(group) > 2 for group in children)
        changes.tied = sum(size for size in Counter(levels).values() if size > 1)
        has_ties = bool(changes.polytomies or changes.tied)
        shape = canonical_shape(children, levels, has_ties, level_depths, stem if has_germline else None)
        levelled.append((shape, changes))
    return levelled
