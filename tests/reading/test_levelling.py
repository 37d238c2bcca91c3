"""Levelling many trees at once, against a literal twin that takes one tree node by node."""

import random

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.reading import loader
from reading_support import Shape, shapes_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*of branches are at the length floor",
    "ignore:.*with leaves at different depths",
    "ignore:the tips. depths differ only",
    "ignore:all the trees of .* have the same leaf names",
    "ignore:.*got no leaf",
)

TOLERANCE = 5e-5
LENGTHS = [0, 0, 1e-6, 6e-5, 7e-5, 9e-5, 1.3e-4, 0.1, 0.2, 0.3]


def random_node(chance, depth):
    """Its length, its label and its children."""
    children = [random_node(chance, depth - 1) for _ in range(chance.choice([0, 1, 2, 2, 3]) if depth else 0)]
    return chance.choice(LENGTHS), chance.choice(["", "seq"]), children


def newick(node):
    length, label, children = node
    return (f"({','.join(map(newick, children))})" if children else "") + f"{label}:{length}"


def spliced(node, ancestors, above=0.0):
    length, label, children = node
    children = children + [(0, "", [])] * bool(ancestors and label and children)
    if len(children) == 1:
        return spliced(children[0], ancestors, above + length)
    return above + length, [spliced(child, ancestors) for child in children]


def collapsed(children, merge):
    kept = []
    for length, below in children:
        kept += collapsed(below, False) if length <= TOLERANCE and below else [(length * (length > TOLERANCE), below)]
    if merge and (0, []) in kept:
        kept = [child for child in kept if child[0]]
        kept += [(0, [])] * bool(kept)
    return kept


def canonical_shape(parents, levels, has_ties, depths, stem):
    """Breadth first, with siblings in the order of their subtrees' hashes."""

    def children(node):
        return [child for child, parent in enumerate(parents) if parent == node]

    def hashed(node):
        value = (levels[node] + 1 + sum(map(hashed, children(node)))) * 0x3F58476D1CE4E5B9 % 2**63
        value = (value ^ value >> 31) * 0x14D049BB133111EB % 2**63
        return value ^ value >> 29

    order, new_parents = [0], [-1]
    for place, node in enumerate(order):
        order += sorted(children(node), key=hashed)
        new_parents += [place] * len(children(node))
    leaves = sum(not children(node) for node in order)
    return Shape(np.array(new_parents), np.array(levels)[order], leaves, hashed(0), has_ties, np.array(depths), stem)


def twin(top, ancestors, merge_identical, isochronous):
    stem, children = spliced(top, ancestors)
    parents, depths, nodes = [-1], [0.0], [children]
    for index, children in enumerate(nodes):
        for length, below in collapsed(children, merge_identical):
            parents.append(index)
            depths.append(depths[index] + length)
            nodes.append(below)
    ranked = [node for node in range(len(parents)) if node in parents or not isochronous]
    firsts, levels = [], {}
    for node in sorted(ranked, key=depths.__getitem__):
        if not firsts or depths[node] - firsts[-1] > TOLERANCE + 1e-12:
            firsts.append(depths[node])
        levels[node] = len(firsts) - 1
    has_ties = len(firsts) < len(ranked) or any(parents.count(node) > 2 for node in parents)
    levels = [levels.get(node, len(firsts)) for node in range(len(parents))]
    level_depths = firsts + [max(depths)] * isochronous
    return canonical_shape(parents, levels, has_ties, level_depths, stem * (stem > TOLERANCE))


def values(shape):
    arrays = shape.parents, shape.levels, shape.depths
    return [array.tolist() for array in arrays], shape.num_leaves, shape.fingerprint, shape.has_ties, shape.stem


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize("merge_identical", [False, True])
@pytest.mark.parametrize("ancestors", ["", "seq"])
def test_a_forest_is_levelled_as_each_tree_alone_would_be(ancestors, merge_identical, isochronous, monkeypatch):
    monkeypatch.setattr(loader, "_NODES_AT_ONCE", 300)
    chance = random.Random(0)
    tops = [random_node(chance, 4) for _ in range(150)]
    options = {"ancestors": ancestors, "merge_identical": merge_identical, "isochronous": isochronous}
    trees = fh.read(
        "".join(f"({newick(top)})naive;\n" for top in tops), min_leaves=1, keep_floors=True, keep_copies=True, **options
    )
    assert list(map(values, shapes_of(trees.nodes))) == [values(twin(top, **options)) for top in tops]


def test_fingerprints_and_the_order_of_nodes_are_those_of_stored_files():
    shapes = shapes_of(fh.read("((a:1,b:2):0.5,c:4,naive:3);((a:0,b:1,c:1):1,(d:1,e:0):1,f:2)naive;").nodes)
    assert [(shape.fingerprint, shape.parents.tolist(), shape.levels.tolist()) for shape in shapes] == [
        (7507825050543337856, [-1, 0, 0, 2, 2], [0, 4, 1, 2, 3]),
        (7236291828807368734, [-1, 0, 0, 0, 2, 2, 3, 3, 3], [0, 2, 1, 1, 2, 1, 2, 2, 1]),
    ]


def test_faults_come_in_the_order_of_the_file():
    text = "(a:1,b:1);\n((a:1,b:1):1,c:1);\n(a:1,b);\n"
    with pytest.raises(fh.InputError, match=r"tree 2: .* more than 2 leaves"):
        fh.read(text, max_leaves=2)
