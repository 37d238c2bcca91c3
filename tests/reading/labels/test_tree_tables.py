"""Labels that stand in the tree files themselves."""

import json

import pytest

import fhmodels as fh
from fhmodels.evaluation.labels import labels_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:all the trees of .* have the same leaf names",
    "ignore:.*with mostly the same tip names",
    "ignore:.*skipped for having",
)

TREE = '"(a:1,b:2);"'
PAIRS = "sample_id,family,parent_name,child_name,branch_length,day\n"


def labels(tmp_path, *texts, **options):
    for number, text in enumerate(texts):
        (tmp_path / f"{number}.csv").write_text(text)
    return labels_of("labels", "Day", fh.read(tmp_path, **options))


@pytest.mark.parametrize(
    "table",
    [
        f"Title\nsample_id,family,day,newick\ns,1,15,{TREE}\n\ns,2,9,\nt,1,20,{TREE}\n",
        f"day,newick\n15,{TREE}\n9,a;\n20,{TREE}\n",
        f"sample_id,day,tree\ns,15,{TREE}\ns,20,{TREE}\n",
        PAIRS + "s,1,r,a,1,15\nt,1,r,a,1,20\nt,1,r,b,1,20\ns,1,r,b,2,15\n",
        "from,to,weight,lineage,day\nr,a,1,x,15\nr,b,1,x,15\nr,a,1,y,20\nr,b,1,y,20\n",
    ],
    ids=range(5),
)
def test_each_tree_gets_the_label_of_its_own_rows(tmp_path, table):
    assert labels(tmp_path, table) == ["15", "20"]
    assert labels(tmp_path, table, table.replace("15", "7")) == ["15", "20", "7", "20"]
    assert labels(tmp_path, first_tree=True) == ["15", "7"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PAIRS + "s,1,r,a,1,15\ns,1,r,b,2,20\n", "on lines 2 and 3, with '15' and '20'"),
        (f"clone,day,newick\nc,,{TREE}\n", "blank for 'c'"),
        (f"clone,time,newick\nc,1,{TREE}\n", "no column 'Day'; choose among 'clone', 'time'.*--metadata"),
        (f"clone,day,newick\nc,{'A' * 300},{TREE}\n", "too long for a label on line 2"),
    ],
    ids=range(4),
)
def test_refusals(tmp_path, table, message):
    with pytest.raises(fh.InputError, match=rf"0\.csv: .*{message}"):
        labels(tmp_path, table)


def test_a_skipped_namesake_does_not_lend_its_label(tmp_path):
    assert labels(tmp_path, f"clone,day,newick\nc,1,a;\nc,2,{TREE}\n") == ["2"]


def test_trees_without_a_table_are_told_to_get_one(tmp_path):
    with pytest.raises(fh.InputError, match=r"no labels.*--metadata"):
        labels(tmp_path, "(a:1,b:2);")


def test_only_the_short_columns_on_which_each_trees_rows_agree_are_listed():
    rows = f"s,1,r,a,1,15,x,{'A' * 300}\ns,1,r,b,2,15,y,{'A' * 300}\n"
    trees = fh.read(PAIRS.replace("day", "Day,tissue,naive") + rows)
    assert {name: cells.tolist() for name, cells in trees.metadata.items()} == {
        "sample_id": ["s"],
        "family": ["1"],
        "Day": ["15"],
    }


def test_contrast_takes_columns_from_the_trees_or_says_how_it_joined(cli, tmp_path):
    rows = [f's{i % 2},{i},m{i // 2},"((a:1,b:{i + 2}):1,c:2);"\n' for i in range(8)]
    (tmp_path / "t.csv").write_text("sample_id,family,mouse,newick\n" + "".join(rows))
    (tmp_path / "m.csv").write_text("family,sample_id,mouse\n" + "".join(f"{i},s{i % 2},m{i // 2}\n" for i in range(8)))
    command = ["contrast", "t.csv", "--by", "sample_id", "--block", "mouse", "--json", "-"]
    own, joined = cli(*command), cli(*command, "--metadata", "m.csv")
    assert [(group["name"], group["trees"]) for group in json.loads(own.out)["groups"]] == [("s0", 4), ("s1", 4)]
    assert own.out == joined.out
    assert "Joined m.csv to 8 trees by its column 'family'." in joined.err


def test_inspect_lists_the_labels_of_a_table_in_the_folder_of_trees(cli, tmp_path):
    (tmp_path / "x.nwk").write_text("(a:1,b:2);")
    (tmp_path / "m.csv").write_text("file,Day\nx.nwk,15\ny.nwk,20\n")
    report = cli("inspect", ".", "--metadata", "m.csv").out
    assert "Labels:    joined m.csv to 1 tree by its column 'file'" in report
    assert "Columns:   'file', 'Day'" in report
    assert "Note:      m.csv: 1 row" in report
    assert "warning" not in (report + cli("inspect", ".", "--metadata", "m.csv", "--per-tree").err).lower()
