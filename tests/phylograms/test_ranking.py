"""Rooting, collapsing and tie-breaking."""

import random
from collections import Counter

import dendropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
import twin
from fhmodels.phylograms.options import ReadOptions
from fhmodels.phylograms.views import RankedView
from fhmodels.reading.formats import newick
from support import assert_follows, vectors

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*got no leaf",
    "ignore:.*matches no inner label",
    "ignore:a length above the root",
    "ignore:.*of branches are at the length floor",
    "ignore:.*rooted as written although others",
    "ignore:all the trees of .* have the same leaf names",
    "ignore:.*with leaves at different depths",
    "ignore:the tips. depths differ only",
)

LENGTHS = st.sampled_from([0, 1e-6, 0.1, 0.2, 0.3, 1, 2])


def many_draws(text, count, **options):
    return vectors(RankedView(fh.read(text, **options)).draw(np.zeros(count, dtype=int), 0, np.arange(count)))


def draws(text, **options):
    return many_draws(text, 6, min_leaves=1, **options)


@st.composite
def unrooted_trees(draw):
    """Edges (node, earlier node, length) of a tree with polytomies and one-child nodes. Node 0 is the germline."""
    size = draw(st.integers(3, 20))
    return [(1, 0, draw(LENGTHS))] + [(node, draw(st.integers(1, node - 1)), draw(LENGTHS)) for node in range(2, size)]


def written_from(top, edges, shuffler, prefix="n"):
    def text(node, came_from):
        neighbours = [(a + b - node, length) for a, b, length in edges if node in (a, b) and came_from not in (a, b)]
        shuffler.shuffle(neighbours)
        inside = ",".join(f"{text(other, node)}:{length!r}" for other, length in neighbours)
        return (f"({inside})" if inside else "") + (f"{prefix}{node}" if node else "naive")

    return text(top, None) + ";"


@pytest.mark.parametrize(
    ("text", "levelled"),
    [
        ("(((a:0,b:0):0,c:0):1,d:1);", (0, (1, (1,), (1,), (1,)), (1,))),
        ("(a:1,b:2,c:3,d:4,e:5)naive;", (0, (1,), (2,), (3,), (4,), (5,))),
        ("((a:0,b:1,c:2):1,(d:1,e:0):1,f:2)naive;", (0, (1, (1,), (2,), (3,)), (1, (2,), (1,)), (2,))),
    ],
)
def test_draws_follow_the_exact_law(text, levelled):
    assert_follows(many_draws(text, 60_000), twin.resolution_law(levelled))


def test_the_lone_leaf_of_the_tie_example_takes_each_rank_equally_often():
    def rank_of_d(parents):
        return next(node for node, parent in enumerate(parents) if parent == 0 and node not in parents)

    found = many_draws("(((a:0,b:0):0,c:0):1,d:1);", 12_000)
    assert_follows([[rank_of_d(parents)] for parents in found], {(rank,): 1 / 6 for rank in range(1, 7)})


def test_an_isochronous_star_resolves_by_the_yule_law():
    found = many_draws("(a:1,b:1,c:1,d:1)naive;", 6000, isochronous=True)
    assert_follows(found, {(-1, 0, 1, 0, 1, 2, 2): 2 / 3, (-1, 0, 0, 1, 1, 2, 2): 1 / 3})


@given(unrooted_trees(), st.randoms(), st.booleans())
def test_child_order_names_and_the_written_root_change_no_draw(edges, shuffler, merge):
    degrees = Counter(node for a, b, _ in edges for node in (a, b))
    expected = draws(written_from(0, edges, random.Random(0)), merge_identical=merge)
    top = shuffler.choice([node for node, degree in degrees.items() if degree > 1])
    assert draws(written_from(top, edges, shuffler, "other_"), merge_identical=merge) == expected


@given(st.lists(unrooted_trees(), min_size=2, max_size=4))
def test_the_other_trees_and_the_format_change_no_score(forest):
    def scores(text):
        return fh.score(
            fh.Coalescent().double(), fh.read(text, min_leaves=1, keep_copies=True), draws=3
        ).log_likelihood.tolist()

    texts = [written_from(0, edges, random.Random(0)) for edges in forest]
    expected = pytest.approx([scores(text)[0] for text in texts])
    pairs = [f"{k},{b or 'naive'},{a},{length}\n" for k, edges in enumerate(forest) for a, b, length in edges]
    assert scores("".join(reversed(texts)))[::-1] == expected
    assert scores("#NEXUS\nbegin trees;\n" + "".join(f"tree t = {text}\n" for text in texts) + "end;") == expected
    assert scores("family,parent_name,child_name,branch_length\n" + "".join(pairs)) == expected
    assert scores("newick\tnote\n" + "".join(f"{text}\tx\n" for text in texts)) == expected


@given(unrooted_trees(), st.randoms(), st.sampled_from(["n", "'a (b), ''c'':;[", "κ_"]))
def test_topology_lengths_and_labels_agree_with_dendropy(edges, shuffler, prefix):
    text = written_from(1, edges, shuffler, prefix)
    if prefix.startswith("'"):
        for node in range(len(edges), 0, -1):
            text = text.replace(f"[{node}:", f"[{node}'[&x=1,2]:").replace(f"[{node};", f"[{node}';")
    ours = next(newick.embedded(text, "", "", ReadOptions())).parse()
    nodes = dendropy.Tree.get(data=text, schema="newick", preserve_underscores=True).nodes()
    assert ours.parents == [nodes.index(node.parent_node) if node.parent_node else -1 for node in nodes]
    assert ours.lengths == [node.edge_length or 0 for node in nodes]
    assert ours.labels == [node.taxon.label if node.taxon else node.label for node in nodes]


@pytest.mark.parametrize(
    ("text", "options", "clean"),
    [
        ("(((a:1,b:2):1,(c:4,naive:1):0.5):7);", {}, "((a:1,b:2):1.5,c:4);"),
        ("((a:1,b:2):0.5,c:4,UCA_7:3);", {"outgroup": "UCA*"}, "((a:1,b:2):0.5,c:4);"),
        ("((a:1,b:2):0.5,c:4,NAÏVE@x:3);", {}, "((a:1,b:2):0.5,c:4);"),
        ("((a:1,b:2):0.5,naive:4);", {"rooted": True}, "((a:1,b:2):0.5,c:4);"),
        ("(((a:1,b:2):1)seq1:2)naive;", {"ancestors": ".*"}, "((a:1,b:2):1,c:0);"),
        ("((a:1,b:2)seq10:1,c:5);", {"ancestors": "seq1"}, "((a:1,b:2):1,c:5);"),
        ("((a:0,b:0,c:1):1,d:3);", {"merge_identical": True}, "((a:0,c:1):1,d:3);"),
        ("((a:1,b:2):-0.00001,c:3);", {}, "(a:1,b:2,c:3);"),
        ("((a:1,b:2):0.5,c:4):-9;", {}, "((a:1,b:2):0.5,c:4);"),
        ("(((a:1,b:2):0.00003):0.00003,c:3);", {}, "((a:1,b:2):0.5,c:3);"),
        ("((a:1,b:1.00004):1,(c:0.50008,d:3):1.5);", {}, "((a:1,b:1):1,(c:0.6,d:3):1.5);"),
        ("((a:0.30005,b:1):0.4,c:0.7);", {}, "((a:1,b:2):1,c:2);"),
        ("((a:0.2,b:0.7):0.1,c:0.3);", {"tolerance": 0}, "((a:1,b:2):1,c:2);"),
        ("[&R](a:1,b:2,c:3);", {}, "(a:1,b:2,c:3);"),
        ("(1:1,2:2,3:3)0;", {}, "(a:1,b:2,c:3);"),
    ],
)
def test_each_step_against_a_clean_tree(text, options, clean):
    assert draws(text, **options) == draws(clean, rooted=True)


def test_seed_and_draw_both_matter(example):
    assert example.rank() == example.rank(seed=0, draw=0)
    assert example.rank(seed=1) != example.rank() != example.rank(draw=1) != example.rank(seed=1)
    assert example[3:5].rank(7, 2) == example.rank(7, 2)[3:5]


def test_a_ladder_and_a_star_of_10000_leaves():
    ladder = "(" * 9999 + "a:1" + ",b:1):1" * 9999 + ";"
    star = "(naive:0," + ",".join(["a:1"] * 10_000) + ");"
    trees = fh.read(ladder, star).rank()
    assert fh.RankedTrees.from_parents(trees.parents).num_leaves.tolist() == [10_000, 10_000]
    statistics = fh.shape_statistics(trees)
    assert statistics["height"][0] == 9999
    assert statistics["max_lineages"][1] == 10_000
