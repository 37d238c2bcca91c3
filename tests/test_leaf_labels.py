"""Labels of leaves: where they come from, that they follow their trees, and the commands that use them."""

import io
import random
from pathlib import Path

import pandas as pd
import pytest

import fhmodels as fh

TREES = {"c1": "((a:1,b:2):1,c:4,naive:1);", "c2": "(d:1,(e:1,f:2):3,naive:1);"}
RIGHT = {"a": "M", "b": "G", "c": "M", "d": "A", "e": "A", "f": "A"}
TABLE = pd.DataFrame({"clone_id": ["c1"] * 3 + ["c2"] * 3, "tip": [*RIGHT], "Type": [*RIGHT.values()]})


def labels(trees, column="Type"):
    return trees.leaf_metadata.set_index("name")[column].to_dict()


@pytest.mark.parametrize("heading", ["tip", "sequence_id", "cell_id", "name", "barcode"])
@pytest.mark.parametrize("keys", [[], ["clone_id"]], ids=["with the tree", "tips alone"])
def test_a_column_that_differs_within_a_tree_labels_the_leaves(heading, keys):
    table = TABLE.assign(day=[5, 5, 5, 7, 7, 7]).drop(columns=keys).rename(columns={"tip": heading})
    trees = fh.read(TREES, metadata=table.sample(frac=1, random_state=0))
    assert (labels(trees), trees.metadata.of_leaves) == (RIGHT, ["Type"])
    assert trees.metadata["day"].tolist() == ["5", "7"]


def test_labels_follow_indexing_and_joining():
    trees = fh.read(TREES, metadata=TABLE)
    assert labels(trees["c2"]) == dict.fromkeys("def", "A")
    alone = fh.read({"c2": TREES["c2"]}, metadata=TABLE)  # Here the column is a label of trees.
    sampled = fh.Coalescent().sample(1, 2, seed=0)
    for parts in ([alone, trees[0], sampled], [sampled, trees[0], alone]):
        assert labels(fh.Phylograms.cat(parts)) == RIGHT | {"": ""}


@pytest.mark.parametrize("table", [TABLE[1:], TABLE[:3], TABLE[1:].drop(columns="clone_id")], ids=range(3))
def test_a_tip_without_a_row_is_unknown_and_counted(table):
    with pytest.warns(fh.InputWarning, match=f"no row for {6 - len(table)} tip"):
        trees = fh.read(TREES, metadata=table)
    assert labels(trees) == {tip: label if tip in set(table.tip) else "" for tip, label in RIGHT.items()}


def test_only_the_rows_of_tips_decide_whether_a_label_differs():
    table = pd.concat([TABLE.assign(day=5), TABLE[:1].assign(tip="lost", day=9)])
    trees = fh.read(TREES, metadata=table)
    assert (trees.metadata.of_leaves, trees.metadata["day"].tolist()) == (["Type"], ["5", "5"])


def test_a_name_that_two_families_have_needs_the_tree():
    trees = {"c1": "(a:1,b:2,naive:1);", "c2": "(a:1,c:3,naive:1);"}
    table = pd.DataFrame({"clone_id": ["c1", "c1", "c2", "c2"], "tip": [*"abac"], "Type": [*"MGAM"]})
    assert fh.read(trees, metadata=table).leaf_metadata.sort_values(["id", "name"]).Type.tolist() == [*"MGAM"]
    with pytest.raises(fh.InputError, match="the tip 'a' is in several trees; add a column id"):
        fh.read(trees, metadata=table.drop(columns="clone_id"))


def test_merged_cells_keep_what_they_hold_and_a_light_chain_is_no_isotype():
    rows = [("a", "IGH", "G"), ("a", "IGK", "IGKC"), ("a", "IGH", "M"), ("b", "IGH", "A"), ("c", "IGH", "NA")]
    table, tree = pd.DataFrame(rows, columns=["cell_id", "locus", "Type"]), "((a[&abundance=2]:0,b:0):1,c:2)naive;"
    cells = fh.read(tree, metadata=table, abundances=True).leaf_metadata
    assert sorted(zip(cells.name, cells.Type, strict=True)) == [("a", "G"), ("a", "M"), ("b", "A"), ("c", "")]
    plain = tree.replace("[&abundance=2]", "")
    assert labels(fh.read(plain, metadata=table)) == {"a": "G|M", "b": "A", "c": ""}
    assert labels(fh.read(plain, metadata=table, merge_identical=True)) == {"a,b": "A|G|M", "c": ""}


@pytest.mark.parametrize(
    "text",
    [
        "((a:1[&&NHX:type=M],b:2[&&NHX:S=x:type=G,H]):1[&&NHX:B=9],c:4[&&NHX:type=M],naive:1);",
        '#NEXUS\nbegin trees; translate 1 a, 2 b, 3 c, 4 naive;\ntree t = ((1[&rate=2,type="M"]:1,'
        '2[&type="G,H",type.set={"M","G"},height_range={1,2}]:2)[&posterior=1]:1,3[&type=M,rate=1]:4,4:1);',
        "node_id\tparent_id\tbranch_length\ttype\nnaive\t\t0\t\n1\tnaive\t1\t\n2\t1\t1\t\na\t2\t1\tM\nb\t2\t2\tG,H\nc\t1\t4\tM\n",
    ],
    ids=["NHX", "NEXUS", "nodes"],
)
def test_labels_come_from_the_tips_fields(text):
    trees = fh.read(io.StringIO(text))
    assert labels(trees, "type") == {"a": "M", "b": "G,H", "c": "M"}
    assert set(trees.metadata.of_leaves) <= {"type", "s"}


@pytest.mark.filterwarnings("ignore::fhmodels.errors.InputWarning")
def test_fields_stay_with_their_nodes_wherever_the_germline_is():
    chance = random.Random(0)
    for _ in range(100):
        # The names recur, so only a node's place can tell its label, which is the length of its branch.
        parts = [f"s[&own={length}]:{length}" for length in range(1, chance.randint(3, 8))] + ["naive:20"]
        while len(parts) > 3:
            chance.shuffle(parts)
            parts.append(f"({parts.pop()},{parts.pop()}):{chance.randint(1, 3)}")
        trees = fh.read(f"({','.join(parts)});")
        leaves = trees.leaf_metadata
        assert leaves.own.astype(float).tolist() == trees.nodes.lengths[leaves.node].tolist()


def test_an_observed_ancestor_keeps_its_label():
    trees = fh.read("((seq2[&c=G]:1)seq1[&c=M]:1,(seq3[&c=A]:1,seq4[&c=A]:2)7[&c=X]:1)naive;")
    assert labels(trees, "c") == {"seq1": "M", "seq2": "G", "seq3": "A", "seq4": "A"}


@pytest.fixture
def given(cli):
    Path("t.nwk").write_text("".join(f"{name}{tree}\n" for name, tree in TREES.items()))
    TABLE.to_csv("cells.csv", index=False)
    return "t.nwk", "--metadata", "cells.csv"


def test_the_commands_list_count_and_draw_a_label(cli, given):
    assert "Leaves:    'Type'" in cli("inspect", *given).out
    for _ in range(2):  # A command may replace its own table.
        outcome = cli("stats", *given, "--switches", "type", "-o", "s.tsv")
        assert outcome.status == 0 and "warning" not in outcome.err
    assert "p = 1, from 0 informative trees of 2" in outcome.err
    assert pd.read_table("s.tsv")[["switches", "expected_switches"]].to_numpy().tolist() == [[1, 1], [0, 0]]
    assert "warning" not in cli("plot", *given, "--color-by", "type", "-o", "a.svg").err
    assert "> G</text>" in Path("a.svg").read_text()
    assert "no column 'kind'; choose among" in cli("plot", *given, "--color-by", "kind", "-o", "b.svg").err


def test_each_node_gets_its_label_beside_its_surprise(cli, given):
    outcome = cli("score", "top-down", *given, "--by-node", "--keep", "Type", "--keep", "clone_id")
    nodes = pd.read_table(io.StringIO(outcome.out), keep_default_na=False)
    assert nodes.set_index("name").Type.to_dict() == RIGHT | {"": ""}
    assert nodes.clone_id.equals(nodes.id)


def test_a_label_of_leaves_makes_no_groups_of_trees(cli, given):
    Path("t.tsv").write_text("tree_id\ttype\tnewick\nx\t\t(a[&type=M]:1,b[&type=G]:2);\ny\tM\t(c:1,d:3);\n")
    for words in (("contrast", *given, "--by"), ("stats", *given, "--keep"), ("contrast", "t.tsv", "--by")):
        outcome = cli(*words, "type")
        assert outcome.status and "label of leaves; test it with `stats --switches`" in outcome.err.splitlines()[-1]
