"""What the tests of reading share."""

import math
import warnings
from typing import NamedTuple

import numpy as np

import fhmodels as fh
from fhmodels.phylograms.forest import pieces
from fhmodels.phylograms.ranked import with_every_leaf


class Shape(NamedTuple):
    """One tree with a node for every leaf, in canonical order."""

    parents: np.ndarray
    levels: np.ndarray
    num_leaves: int
    fingerprint: int
    has_ties: bool
    depths: np.ndarray
    stem: float | None


def shapes_of(nodes):
    parents, levels, sizes, _ = with_every_leaf(nodes)
    by_tree = (column.tolist() for column in (nodes.num_leaves, nodes.fingerprints, nodes.has_ties))
    stems = [None if math.isnan(stem) else stem for stem in nodes.stems.tolist()]
    return list(
        map(
            Shape,
            pieces(parents, sizes),
            pieces(levels, sizes),
            *by_tree,
            pieces(nodes.depths, nodes.num_levels),
            stems,
        )
    )


def outline(phylograms):
    """All that reading keeps of each tree below its root, in a form that can be compared."""
    return [(shape.parents.tolist(), shape.depths[shape.levels].tolist()) for shape in shapes_of(phylograms.nodes)]


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def reported(*trees, **options):
    """Read for a test that looks at the report, and check that Python's warnings are the same as the report's."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fh.InputWarning)
        result = fh.read(*trees, **options)
    assert [str(each.message) for each in caught] == result.report.warnings
    return result
