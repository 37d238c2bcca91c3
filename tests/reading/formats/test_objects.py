"""Trees that are held in other libraries give what their files give."""

import io
import subprocess
import sys
import warnings

import dendropy
import numpy as np
import pandas as pd
import pytest
from Bio import Phylo

import fhmodels as fh
from reading_support import reported

TREE = "((a_1:1,b:2,(c:1)seq_3:2)7:1,(d:3,e:1)8:2)naive:0;"
OTHER = "((x:1,y:2):3,z:1,naive:2);"
COUNTED = "((a:1[&&NHX:abundance=3],b:2)x:1[&&NHX:abundance=2],c:4)naive;"


def ete(text, format=1):
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("ete3").Tree(text, format=format)


def dendro(text, **options):
    return dendropy.Tree.get(data=text, schema="newick", **options)


def bio(text):
    return Phylo.read(io.StringIO(text), "newick")


@pytest.fixture(params=[dendro, ete, bio])
def parse(request):
    return request.param


def described(trees):
    return trees.tied(), [row | {"id": ""} for row in trees.report.rows]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TREE, {}),
        (TREE, {"ancestors": r"seq_\d|7"}),
        (TREE, {"outgroup": "a_1"}),
        (OTHER, {}),
        ("((a:1,b:2):3,c:1,clone_GERM:2);", {}),
        ("((1:1,2:2)3:1,4:2,5:1)0;", {}),  # MiXCR
        (COUNTED, {"abundances": True}),
        (COUNTED.replace("abundance", "Cells"), {"abundance_column": "cells"}),
        ("((a@3:1,b:2)x@2:1,c:4)naive;", {"abundances": True}),
        ("((a:0.01,b:-0.02):1e-2,c:0.04)naive;", {"clamp_negative": True, "sequence_length": 100}),
    ],
)
def test_an_object_reads_as_its_text(parse, text, options):
    assert described(reported(parse(text), **options)) == described(reported(text, **options))


def test_random_trees_read_as_their_text(parse):
    samples = fh.load("pretrained:gcreplay").sample(5, 20, seed=0)
    lines = samples.to_newick(germline="naive")
    assert reported(map(parse, lines)).tied() == reported("\n".join(lines)).tied()


def test_unused_counts_are_mentioned(parse):
    assert "the field 'abundance' were not used" in reported(parse(COUNTED)).report.warnings[0]


def test_a_missing_length_is_an_error(parse):
    with pytest.raises(fh.InputError, match="<trees>, tree 2: above 'b', a branch length is missing"):
        fh.read([parse(TREE), parse("((a:1,b):1,c:1)naive;")])
    assert len(reported([parse(TREE), parse("((a,b),c)naive;")], skip_invalid=True)) == 1


def test_rootedness_marks_survive():
    star = "(a:1,b:2,c:3);"
    for parse in (dendro, bio):
        assert reported(parse("[&R] " + star)).tied() == reported(star, rooted=True).tied()
        assert "hints at another root" in reported(parse("[&U] ((a:1,b:2):1,c:3);")).report.warnings[0]
        with pytest.raises(fh.InputError, match="may be unrooted"):
            fh.read(parse(star))


def test_counts_in_each_librarys_own_way():
    plain, cells = "((a:1,b:2):1,c:4)naive;", reported("((a@3:1,b:2):1,c:4)naive;", abundances=True).tied()
    annotated, featured, with_attribute, xml = dendro(plain), ete(plain), bio(plain), bio(plain).as_phyloxml()
    annotated.find_node_with_taxon_label("a").annotations.add_new("abundance", 3)
    (featured & "a").add_feature("abundance", np.int64(3))
    with_attribute.find_any("a").abundance = 3.0
    xml.find_any("a").properties.append(Phylo.PhyloXML.Property("3", "gc:abundance", "clade", "xsd:integer"))
    beast = plain.replace("a:", "a[&rate=2,abundance=3]:")
    nexus = Phylo.read(io.StringIO(f"#NEXUS\nbegin trees;\ntree t = {beast}\nend;\n"), "nexus")
    for tree in (annotated, featured, with_attribute, xml, nexus, dendro(beast, extract_comment_metadata=False)):
        assert reported(tree, abundances=True).tied() == cells


def test_numbers_that_were_taken_for_support_still_name_nodes():
    text = "((a:1,b:2)7:1,c:4,naive:1);"
    assert reported(ete(text, format=0), ancestors="7").num_leaves.tolist() == [4]


def test_dendropys_blanks_match_either_way():
    for outgroup in ("a_1", "a 1"):
        assert reported(dendro(TREE), outgroup=outgroup).tied() == reported(TREE, outgroup="a_1").tied()


def test_collections_and_their_ids():
    nexus = f"#NEXUS\nbegin trees;\ntree clone_1 = {TREE}\ntree clone_2 = {OTHER}\nend;\n"
    expected = reported(nexus)
    for held in (
        dendropy.TreeList.get(data=nexus, schema="nexus"),
        dendropy.Tree.yield_from_files([io.StringIO(nexus)], schema="nexus"),
        Phylo.parse(io.StringIO(nexus), "nexus"),
        {"clone_1": ete(TREE), "clone_2": OTHER},
    ):
        trees = reported(held)
        assert (trees.ids, trees.tied()) == (["clone_1", "clone_2"], expected.tied())
    unnamed = reported([bio(TREE).root, dendro(OTHER).seed_node])
    assert (unnamed.ids, unnamed.tied()) == (["trees:1", "trees:2"], expected.tied())


def test_keys_are_ids_also_beside_other_sources(tmp_path):
    (tmp_path / "x.nwk").write_text(TREE)
    trees = reported({7: TREE, ("m1", "c2"): tmp_path / "x.nwk", "two": TREE + OTHER, "no": None, "dash": "-"}, OTHER)
    assert trees.ids == ["7", "m1/c2", "two", "two#2", "text"]
    assert trees.report.skipped == ["the entry 'no', tree 1: no tree", "the entry 'dash', tree 1: no tree"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"k": "((a,b),c);"}, "the entry 'k', tree 1: a branch length is missing"),
        ({"k": 3}, "the entry 'k': cannot read trees from a int"),
        ({"": TREE}, "id is empty"),
        ({}, "no trees were read"),
        (pd.DataFrame({"x": [1]}), "<DataFrame>: no trees were recognised"),
        (pd.DataFrame({"x": [bio(TREE)], "y": [bio(TREE)]}), "several columns hold trees"),
        ([reported(TREE)], "fh.Phylograms.cat"),
    ],
)
def test_faults_name_the_entry(given, message):
    with pytest.raises(fh.InputError, match=message):
        fh.read(given)


@pytest.mark.parametrize("make", [str, bio, dendro, ete])
def test_series_and_frames(make):
    column = np.empty(3, dtype=object)
    column[0], column[1], column[2] = make(TREE), np.nan, make(OTHER)
    ids, expected = ["p", "q", "r"], reported(TREE, OTHER).tied()
    frame = pd.DataFrame({"Clone ID": ids, "size": [5, 0, 3], "newick": column})
    for held in (
        pd.Series(column, index=ids),
        frame,
        frame.set_index("Clone ID"),
        frame.rename(columns={"Clone ID": "centre"}).set_index("centre"),
        pd.DataFrame({"tree": column}, index=ids),
    ):
        before = held.copy()
        trees = reported(held)
        assert (trees.ids, trees.tied(), len(trees.report.skipped)) == (["p", "r"], expected, 1)
        assert held.shape == before.shape


def test_a_frame_of_pairs():
    pairs = {"parent_name": ["naive", "x", "x"], "child_name": ["x", "a", "b"], "branch_length": [1 / 3, 1e-3, 2]}
    trees = reported(pd.DataFrame(pairs | {"family": "f"}))
    assert (trees.ids, trees.tied()) == (["f"], reported(f"((a:1e-3,b:2):{1 / 3})naive;").tied())


def test_a_deep_tree_needs_no_recursion_and_a_cycle_ends():
    top = clade = Phylo.Newick.Clade()
    for _ in range(3000):
        clade.clades = [Phylo.Newick.Clade(1.0), Phylo.Newick.Clade(2.0)]
        clade = clade.clades[1]
    assert reported(top).num_leaves.tolist() == [3001]
    top.clades[1] = top
    with pytest.raises(fh.InputError, match="more than 200 nodes"):
        fh.read(top, max_leaves=10)


def test_none_of_the_libraries_is_imported():
    code = "import sys, fhmodels as fh; fh.read({1: '(a:1,b:2);'}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "fhmodels.reading.formats.objects" in modules
    assert {"Bio", "dendropy", "ete3", "pandas"}.isdisjoint(modules)


@pytest.mark.parametrize("has_cells", [False, True])
def test_every_gcreplay_tree_reads_as_from_its_file(real_data, parse, has_cells):
    paths = sorted((real_data / "gcreplay").glob("*/*.nk"))
    table = real_data / "gcreplay" / "cells.tsv" if has_cells else None
    expected = reported(paths, abundance_table=table)
    trees = reported({path.stem: parse(path.read_text()) for path in paths}, abundance_table=table)
    assert (len(trees), trees.ids) == (119, [path.stem for path in paths])
    assert described(trees) == described(expected)
    assert trees.nodes.stems.tolist() == expected.nodes.stems.tolist()
    assert trees.report.warnings == expected.report.warnings
