"""What `fh.write` writes, `fh.read` takes back."""

import gzip
import io
import os
import string
import tempfile
import warnings
from dataclasses import replace

import dendropy
import numpy as np
import pytest
from hypothesis import example as case
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
from fhmodels.phylograms import writing
from fhmodels.phylograms.collection import as_phylograms

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*of branches are at the length floor",
    "ignore:.*rooted as written although others",
    "ignore:all the trees of .* have the same leaf names",
    "ignore:.*is extrapolating",
)

# A stem, a stem of 0, no germline, abundances on tips and inner nodes, and one node alone.
MIXED = "((a:0,b:1,c:2):1,naive:2); (a:1,b:2,naive:0); [&R](a:1,b:1,(c:0,d:0):3); (a:0,b:0); ((a:0,b:0):4,naive:0);"


def written(trees, **options):
    fh.write(trees, file := io.StringIO(), **options)
    return file.getvalue()


def named(*ids):
    trees = fh.read("(a:1,b:2);" * len(ids))
    return fh.Phylograms(trees.nodes, trees.options, list(ids))


def test_phylograms_keep_their_ids_and_each_its_own_germline(tmp_path, example):
    trees = fh.Phylograms.cat([fh.read(MIXED), example])
    with warnings.catch_warnings(action="error"):
        fh.write(trees, tmp_path / "trees.nwk")
    back = fh.read(tmp_path / "trees.nwk")
    assert (back.ids, back.tied(), back.rank()) == (trees.ids, trees.tied(), trees.rank())
    np.testing.assert_array_equal(back.nodes.stems[:5], [3, 0, np.nan, np.nan, 4])


@given(st.lists(st.text(string.punctuation + " a1é克", min_size=1), min_size=1, unique=True))
@case(["it's", "(a:1,b:2);", "[&U]", "#NEXUS", " x = ", "naive", "'", '"'])
@case(['{"clones": [', "a\\nb"])
@case(["a,newick,b", "x;tree;y"])
def test_any_printable_id_reads_back(ids):
    assert fh.read(io.StringIO(written(named(*ids)))).ids == ids


def test_control_characters_in_ids_are_escaped_with_a_warning():
    with pytest.warns(fh.InputWarning, match="2 ids hold control characters"):
        text = written(named("a\r\nb\0", "\ufeff\udc80", "c"))
    assert fh.read(text).ids == [r"a\r\nb\x00", r"\ufeff\udc80", "c"]


@pytest.mark.parametrize("name", ["gcreplay", "np-klh"])
def test_samples_read_back_with_their_stems(name):
    trees = fh.load(f"pretrained:{name}").sample(30, 12, seed=0)
    own, back = as_phylograms(trees).nodes, fh.read(written(trees)).nodes
    assert trees.stems.any()
    assert back.fingerprints.tolist() == own.fingerprints.tolist()
    np.testing.assert_allclose([*back.stems, *back.depths], [*own.stems, *own.depths], rtol=1e-5)


def test_tied_trees_without_stems_gain_no_germline():
    assert written(fh.read("[&R](a:1,b:1,c:2);").tied()) == "[&R] (t1:1,t2:1,t3:2);\n"


@pytest.mark.parametrize("isochronous", [False, True])
def test_ranked_shapes_read_back(isochronous):
    trees = fh.RankedTrees.cat(fh.enumerate_trees(5, isochronous=isochronous))
    once = fh.read(written(trees), isochronous=isochronous)
    assert trees == once.rank() == fh.read(written(once), isochronous=isochronous).rank()


def test_isochronous_phylograms_keep_ties_and_leaves_on_zero_branches():
    trees = fh.read("((a:0,b:0):2,(c:1,d:1,e:1):1); ((a:1,b:1):1,(c:1,d:1):1);", isochronous=True)
    back = fh.read(written(trees), isochronous=True)
    assert (back.tied(), back.rank(3)) == (trees.tied(), trees.rank(3))


@pytest.mark.parametrize("length", [1, 657, 20_000, 10**12])
def test_counts_survive_any_sequence_length(example, length):
    with warnings.catch_warnings(record=True, action="always") as caught:
        text = written(example, sequence_length=length)
    assert [f"sequence_length={length}" in str(one.message) for one in caught] == [True] * (length >= 20_000)
    assert fh.read(text, sequence_length=length).tied() == example.tied()


def test_another_parser_finds_substitutions_per_site():
    tree = dendropy.Tree.get(data=written(fh.read(MIXED)[0].tied(), sequence_length=657), schema="newick")
    assert sorted(657 * leaf.distance_from_root() for leaf in tree.leaf_nodes()) == pytest.approx([0, 3, 4, 5])


def test_only_counts_are_divided_and_a_refusal_writes_nothing(tmp_path):
    whole, in_stem = fh.read(MIXED), fh.read("((a:1,b:2):0.5,naive:0);")
    for trees, length, words in [
        (whole.rank(), 657, "no lengths"),
        (fh.read("(a:1,b:1.5);").tied(), 657, "fractional"),
        (in_stem, 657, "fractional"),
        (in_stem.tied(), 1, "fractional"),
        (whole, 0, "whole number"),
        (whole, 6.5, "whole number"),
    ]:
        with pytest.raises(fh.InputError, match=f"sequence_length.*{words}"):
            fh.write(trees, tmp_path / "trees.nwk", sequence_length=length)
    with pytest.raises(fh.InputError, match="path_or_file is a Phylograms"):
        fh.write("trees.nwk", whole)
    assert os.listdir(tmp_path) == []


def test_what_needs_an_option_to_read_back_says_so():
    for text, options in [
        ("(a:1,naive:2); a;", {"min_leaves": 1}),
        ("(a:1e-5,b:1);", {"tolerance": 0}),
        ("[&R](" + "a:0," * 10_000 + "b:1);", {"max_leaves": 10_001}),
    ]:
        trees = fh.read(text, **options)
        with pytest.warns(fh.InputWarning, match=next(iter(options))):
            back = fh.read(written(trees), **options)
        assert (back.ids, back.tied()) == (trees.ids, trees.tied())


def test_text_and_binary_files_get_the_same_and_stay_open(tmp_path):
    trees = named("é")
    for mode, encoding in [("w+", "utf-8"), ("w+b", None)]:
        with tempfile.NamedTemporaryFile(mode, encoding=encoding) as file:
            fh.write(trees, file)
            file.seek(0)
            assert file.read() in (written(trees), written(trees).encode())
    with gzip.open(tmp_path / "trees.gz", "wb") as file:
        fh.write(trees, file)
    assert fh.read(tmp_path / "trees.gz").ids == ["é"]


@pytest.mark.parametrize("view", [lambda trees: trees, fh.Phylograms.tied, fh.Phylograms.rank])
def test_sets_are_written_in_parts_and_atomically(view, monkeypatch, tmp_path):
    trees, path = view(fh.read(MIXED)), tmp_path / "trees.nwk"
    whole = written(trees)
    monkeypatch.setattr(writing.newick, "NODES_AT_ONCE", 1)
    assert list(writing.newick_blocks(trees)) == whole.splitlines(keepends=True)
    assert written(trees[:0]) == ""

    def interrupted(*_, **__):
        yield "half"
        raise KeyboardInterrupt

    fh.write(trees, path)
    monkeypatch.setattr(writing, "newick_blocks", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fh.write(trees, path)
    assert (os.listdir(tmp_path), path.read_text()) == ([path.name], whole)


def test_to_newick_keeps_a_stem():
    trees = fh.read("((a:1,b:2):3,naive:0);").tied()
    assert trees.to_newick() == ["((t1:1,t2:2):3,naive:0);"]
    assert trees.to_newick(germline="g") == ["((t1:1,t2:2):3,g:0);"]
    assert replace(trees, stems=0 * trees.stems).to_newick() == ["(t1:1,t2:2);"]


@pytest.mark.parametrize("name", ["gc_1", "trees:1", "Clone:7", "a.nwk:3#2", "s/7", "newick", "tree", "1", "nexus"])
@pytest.mark.parametrize("newick", ["(a:1,b:2)naive;", "[&R](a:1,b:2,c:3);"])
def test_a_plain_id_gets_no_quotes_and_reads_back(name, newick):
    fh.write(fh.read({name: newick}), file := io.StringIO())
    assert file.getvalue().startswith((f"{name}(", f"{name}[&R]"))
    assert fh.read(file.getvalue()).ids == [name]


def test_bare_newick_is_marked_as_rooted_only_where_reading_needs_it():
    trees = fh.read("x(a:1,b:2);y[&R](a:1,b:2,c:3);z[&R](a:0,b:0,c:3);w((a:1,b:2,c:3):1,naive:0);")
    fh.write(trees, file := io.StringIO(), ids=False)
    assert [line[0] for line in file.getvalue().splitlines()] == ["(", "[", "[", "("]
    assert fh.read(file.getvalue()).tied() == trees.tied()
    assert len(dendropy.TreeList.get(data=file.getvalue(), schema="newick")) == 4
