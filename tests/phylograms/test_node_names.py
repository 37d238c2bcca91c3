"""Nodes keep their names through reading, selecting and writing."""

import csv
import io
import itertools

import dendropy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh

pytestmark = pytest.mark.filterwarnings("ignore:.*of branches are at the length floor")


def written(trees):
    fh.write(trees, file := io.StringIO(), ids=False, names=True)
    return file.getvalue()


def tip_distances(newick):
    tree = dendropy.Tree.get(data=newick, schema="newick", preserve_underscores=True, rooting="force-rooted")
    distance = tree.phylogenetic_distance_matrix()
    return {frozenset([a.label, b.label]): distance(a, b) for a, b in itertools.combinations(tree.taxon_namespace, 2)}


@st.composite
def named_trees(draw):
    """Newick with zero branches, one-child nodes, polytomies, odd names, and the germline anywhere."""
    names = ["naive", "a b", "it's", "x:(1)", *(f"s{number}" for number in range(draw(st.integers(0, 6))))]
    parts = ["'" + name.replace("'", "''") + "'" for name in draw(st.permutations(names))]
    while len(parts) > 1:
        count = draw(st.integers(1, 3))
        clade = ",".join(f"{part}:{draw(st.integers(0, 3))}" for part in parts[:count])
        parts = parts[count:]
        parts.insert(draw(st.integers(0, len(parts))), f"({clade})")
    return parts[0] + ";"


@given(st.lists(named_trees(), min_size=2, max_size=3))
def test_named_tips_keep_their_distances_through_selecting_and_joining(texts):
    trees = fh.read(texts, keep_copies=True)
    lines = written(fh.Phylograms.cat([trees[1:], trees[0]])).splitlines()
    assert [*map(tip_distances, lines)] == [*map(tip_distances, texts[1:] + texts[:1])]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("((a:1,b:2)Node1:1,c:5)97;", {}, "((a:1,b:2)Node1:1,c:5);"),
        ("((a:1)seq2:1,c:5);", {"ancestors": "seq.*"}, "((seq2:0,a:1):1,c:5);"),
        ("(a@3:1,b@1:2);", {"abundances": True}, "((a@3:0,a@3#2:0,a@3#3:0):1,b@1:2);"),
        ("((a:0,b:0):1,c:2);", {"merge_identical": True}, "('a,b':1,c:2);"),
        ("(a:1,b:2,mine:3);", {"outgroup": "mine"}, "((a:1,b:2):3,mine:0);"),
        ("(:1,'a\nb':2);", {}, r"(:1,a\nb:2);"),
    ],
)
def test_what_becomes_of_each_kind_of_name(text, options, expected):
    assert written(fh.read(text, **options)) == expected + "\n"


def test_sampled_trees_have_no_names_and_writing_says_so():
    with pytest.warns(fh.InputWarning, match="no names"):
        assert written(fh.Coalescent().sample(1, 2)) == "(t1:1,t2:2);\n"


def test_real_trees_keep_the_distances_between_their_named_tips(real_data):
    with open(real_data / "g001" / "test.tsv") as file:
        texts = [row["newick"] for row in csv.DictReader(file, delimiter="\t")]
    texts += [path.read_text() for path in sorted((real_data / "gcreplay" / "test").iterdir())]
    texts += (real_data / "np-klh" / "test.nwk").read_text().splitlines()
    for text, line in zip(texts, written(fh.read(texts, keep_copies=True)).splitlines(), strict=True):
        before, after = tip_distances(text), tip_distances(line)
        # Each end of a path may move by the tolerance, and so may the node at which it turns.
        assert {pair: after[pair] for pair in before} == pytest.approx(before, abs=4 * 5e-5)
