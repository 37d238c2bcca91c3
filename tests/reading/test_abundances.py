"""Counts of cells, in every form, against the same trees with each cell written out."""

import gzip
import json
import random

import openpyxl
import pytest
import yaml

import fhmodels as fh
from reading_support import outline, shapes_of, write

pytestmark = pytest.mark.filterwarnings(
    "ignore:all the trees of .* have the same leaf names",
    "ignore:.*with mostly the same tip names",
    "ignore:.*of branches are at the length floor",
    "ignore:counts of cells in .* were not used",
)

TREE = "((a:1,b:2)m:1,c:4)naive;"
COUNTS = {"naive": 7, "m": 2, "a": 3, "b": 1, "c": 2}
CELLS = "((m:0,m:0,(a:0,a:0,a:0):1,b:2):1,(c:0,c:0):4)naive;"
ROWS = "".join(f"{name},{count}\n" for name, count in COUNTS.items())
NODES = [{"sequence_id": name, "multiplicity": count} for name, count in COUNTS.items()]
OLMSTED = {"clones": [{"clone_id": "k", "trees": [{"newick": TREE, "nodes": NODES}]}]}
EDGES = [("naive", "", 0, 0), ("m", "naive", 1, 1), ("a", "m", 1, 2), ("b", "m", 2, 3), ("c", "naive", 4, 4)]


def annotated(form):
    a, b, c, m, naive = (form.format(name, COUNTS[name]) for name in ("a", "b", "c", "m", "naive"))
    return f"(({a}:1,{b}:2){m}:1,{c}:4){naive};"


FORMS = {
    "gctree": {"t": TREE, "abundances.csv": ROWS},
    "gctree, with a prefix": {"t.nk": TREE, "t_abundances.csv": ROWS, "u_abundances.csv": "a,9\n"},
    "NHX": {"t": "((a:1[&&NHX:S=x:abundance=3],b:2)m:1[&&NHX:abundance=2],c:4[&&NHX:abundance=2.0])naive;"},
    "BEAST": {"t": "#NEXUS\nbegin trees;\ntree t [&abundance=9] = " + annotated("{}[&h={{1,2}},Duplicate_Count={}]")},
    "rerooted": {"t": "(a@3:1,b@1:2,(c@2:4,naive@7:0):1)m@2;"},
    "AntibodyForests": {"t": annotated("{}@{}")},
    "UShER": {"t": "((node_1_condensed_3_leaves:1,b:2,node_2_condensed_2_leaves:0):1,n_condensed_2_leaves:4)naive;"},
    "Olmsted": {"t": json.dumps(OLMSTED)},
    "Olmsted in YAML": {"t": yaml.safe_dump(OLMSTED)},
    "Olmsted by name": {"t": json.dumps({"newick": TREE, "nodes": {node["sequence_id"]: node for node in NODES}})},
    "Olmsted's split export": {"t": json.dumps({"nodes": NODES, "newick": TREE})},
    "pairs": {
        "t": "parent,child,branch_length,abundance\n" + "".join(f"{p},{n},{x},{COUNTS[n]}\n" for n, p, x, _ in EDGES)
    },
    "immunarch": {
        "t": "Name,Type,Clones,Ancestor,DistanceNT\nGL1,Germline,1,NA,0\n1,CommonAncestor,1,GL1,0\nm,Clonotype,2,1,1\n"
        "a,Clonotype,3,m,1\nb,Clonotype,1,m,2\nc,Clonotype,2,1,4\n"
    },
    "MiXCR, with two clones on a node": {
        "t": "treeId\tnodeId\tisObserved\tparentId\tDistanceFromParent\tcloneId\treadCount\n5\t0\tfalse\t\t0\t\t\n"
        "5\t1\ttrue\t0\t1\t1\t2\n5\t2\ttrue\t1\t1\t2\t1\n5\t2\ttrue\t1\t1\t3\t2\n5\t3\ttrue\t1\t2\t4\t1\n5\t4\ttrue\t0\t4\t5\t2\n"
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_every_cell_and_is_named_if_left_unused(form, tmp_path):
    path = write(tmp_path, FORMS[form]) / next(iter(FORMS[form]))
    trees = fh.read(path, abundances=True)
    assert (trees.tied(), trees.report.warnings) == (fh.read(CELLS).tied(), [])
    without = fh.read(path)
    assert without.num_leaves[0] < 5
    assert "add abundances=True (--abundances)" in " ".join(without.report.warnings)


def test_counts_that_would_change_nothing_get_no_warning_and_faulty_ones_stop_only_their_use():
    assert fh.read("((a@1:1,b@1:2):1,c@1:4)naive@9;").report.warnings == []
    assert fh.read("((a@2.5:1,b@3:2):1,c:4)naive;").num_leaves.tolist() == [3]


def random_tree(chance, depth, counts):
    """Its Newick with names, and with each cell as a leaf."""
    children = [random_tree(chance, depth - 1, counts) for _ in range(chance.choice([0, 1, 2, 3]) if depth else 0)]
    name, count, length = f"s{len(counts)}", chance.choice([0, 0, 1, 4] if children else [1, 1, 3]), chance.randrange(3)
    counts[name] = count
    named, spelled = [named for named, _ in children], [spelled for _, spelled in children] + ["x:0"] * count
    return (f"({','.join(named)})" if named else "") + f"{name}:{length}", f"({','.join(spelled)}):{length}"


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.filterwarnings("ignore:.*with leaves at different depths")
def test_a_table_in_any_order_gives_the_trees_with_each_cell_written_out(isochronous, tmp_path):
    chance, named, spelled, rows = random.Random(0), "", "", []
    for clone in range(60):
        counts = {}
        own, cells = random_tree(chance, 4, counts)
        named, spelled = f"{named}{clone}({own})naive;\n", f"{spelled}({cells})naive;\n"
        rows += [f"{name}\t{count}\t{clone}\n" for name, count in counts.items() if count or chance.random() < 0.5]
    chance.shuffle(rows)
    write(tmp_path, {"airr.tsv": "sequence_id\tduplicate_count\tclone_id\n" + "".join(rows)})
    options = {"min_leaves": 1, "isochronous": isochronous}
    trees, expected = fh.read(named, abundance_table=tmp_path / "airr.tsv", **options), fh.read(spelled, **options)
    assert outline(trees) == outline(expected)
    assert [own[2:5] + own[6:] for own in shapes_of(trees.nodes)] == [
        own[2:5] + own[6:] for own in shapes_of(expected.nodes)
    ]


def keyed(header, row):
    lines = (
        row.format(tree=tree, name=name, count=count + extra)
        for tree, extra in (("2", 1), ("1", 0))
        for name, count in COUNTS.items()
    )
    return "\n".join([header, *(line.format(number) for number, line in enumerate(lines, 1))])


@pytest.mark.parametrize(
    "table",
    [
        keyed("centre,node,abundance", "{tree},{name},{count}"),
        keyed('"","clone_id","sequence_id","duplicate_count","umi_count"', '"{{}}",{tree},"{name}",{count},99'),
        keyed("Cells of each sequence\n\nWhere;What;Cells", "d1/{tree}.nwk;{name};{count}"),
        keyed("donor,clone,seq,Cells,day", "d1,{tree},{name},{count}.0,1") + "\nd2,1,a,50,1",
    ],
    ids=range(4),
)
def test_ways_to_write_the_table(table, tmp_path):
    write(tmp_path, {"d1/1.nwk": TREE, "d1/2.nwk": TREE})
    (tmp_path / "counts.gz").write_bytes(gzip.compress(table.encode("utf-16")))
    trees = fh.read(tmp_path, abundance_table=tmp_path / "counts.gz")
    assert (trees[0].tied(), trees.num_leaves.tolist()) == (fh.read(CELLS).tied(), [8, 12])
    assert "15 cells left out with the germline" in str(trees.report)
    assert ("1 row is for other trees" in str(trees.report)) == ("d2" in table)


def test_a_workbook_and_a_file_without_a_header_serve_as_tables(tmp_path):
    book = openpyxl.Workbook()
    for row in [("sequence", "reads", "cells"), *((name, 100, count) for name, count in COUNTS.items())]:
        book.active.append(row)
    book.save(tmp_path / "cells.xlsx")
    for path in (tmp_path / "cells.xlsx", write(tmp_path, {"plain": ROWS}) / "plain"):
        assert fh.read(TREE, abundance_table=path).tied() == fh.read(CELLS).tied()
    assert fh.read(TREE, abundance_table=tmp_path / "cells.xlsx", abundance_column="Reads").num_leaves == 400


@pytest.mark.filterwarnings("ignore:.*gave counts to several nodes")
def test_support_values_take_no_count_and_a_row_that_serves_twice_is_named(tmp_path):
    table = write(tmp_path, {"t": "name,count\n1,2\n2,1\n3,1\n95,9\n"}) / "t"
    trees = fh.read("((1:1,2:2)95:1,3:4);((1:1,2:2)1:1,3:4);", abundance_table=table)
    assert trees.num_leaves.tolist() == [4, 4]
    assert "3 rows gave counts to several nodes" in str(trees.report)


@pytest.mark.parametrize(("abundances", "leaves"), [(False, 3), (True, 4)])
@pytest.mark.filterwarnings("ignore:.*matches no inner label")
def test_a_named_ancestor_that_rerooting_makes_a_tip_keeps_its_leaf(abundances, leaves):
    trees = fh.read("(((a@2:1,b:1)x:1,naive:1)y:1)seq1;", ancestors="seq.*", abundances=abundances)
    assert trees.num_leaves.tolist() == [leaves]


def test_an_observed_node_above_a_germline_leaf_keeps_its_cells():
    assert fh.read("((naive:1,a@1:1)x@3:1)y@2;", abundances=True).num_leaves.tolist() == [6]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (ROWS.replace("b,1\n", ""), r"no row for 1 tip \('b'\)"),
        (ROWS.replace("b,1", "b,NA"), "tip 'b' .* has no count"),
        (ROWS.replace("b,1", "b,0"), "tip 'b' has the count 0"),
        *((ROWS.replace("m,2", f"m,{bad}"), "count of 'm' is") for bad in ("-1", "2.5", "many", "inf", '"1,000"')),
        (ROWS + "a,3\n", "'a' on both lines 4 and 7"),
        (ROWS.replace("a,3", "a,4000000000"), "4,000,000,005.*give counts of cells, not of reads.*--max-leaves"),
        (ROWS.replace("a,3", "a,1e300"), "give counts of cells, not of reads"),
    ],
    ids=range(11),
)
def test_a_faulty_count_names_the_tree_and_the_node(rows, message, tmp_path):
    write(tmp_path, {"t.nwk": TREE, "t.csv": "name,count\n" + rows})
    with pytest.raises(fh.InputError, match=rf"t\.nwk, tree 1: .*{message}"):
        fh.read(tmp_path / "t.nwk", abundance_table=tmp_path / "t.csv")


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("name,junction_length", "{},3", "no column is named for counts"),
        ("name,collapse_count,duplicate_count", "{},1,3", "'collapse_count'.* differ"),
        ("name,cell_id,duplicate_count", "{},k,3", "counts molecules"),
    ],
)
def test_a_doubtful_column_is_used_only_if_it_is_named(header, row, cause, tmp_path):
    table = write(tmp_path, {"t": "\n".join([header, *map(row.format, "abc")])}) / "t"
    with pytest.raises(fh.InputError, match=f"{cause}.*--abundance-column"):
        fh.read(TREE, abundance_table=table)
    assert fh.read(TREE, abundance_table=table, abundance_column=header.split(",")[-1]).num_leaves.tolist() == [9]


def test_what_is_ambiguous_is_refused(tmp_path):
    write(tmp_path, {"two": "name,abundance,duplicate_count\na,1,2\n", "none": "name,tissue\na,gut\n"})
    for name in ("two", "none"):
        with pytest.raises(fh.InputError, match=f"{name}: .*--abundance-column"):
            fh.read(TREE, abundance_table=tmp_path / name)
    text = "(a:1[&abundance=2,multiplicity=3],b:1);"
    with pytest.raises(fh.InputError, match="--abundance-column"):
        fh.read(text, abundances=True)
    assert fh.read(text, abundance_column="multiplicity").num_leaves.tolist() == [4]
    with pytest.raises(fh.InputError, match="only one"):
        fh.read(TREE, abundances=True, merge_identical=True)


def test_a_model_looks_for_counts_and_warns_only_of_trees_that_lack_them(cli, tmp_path):
    write(tmp_path, {"secret.csv": ROWS, "t.nwk": TREE * 3, "counted.nwk": annotated("{}@{}"), "cells.nwk": CELLS})
    options = ("model=branching", "trainer.max_epochs=1", "trainer.accelerator=cpu")
    assert cli("train", "t.nwk", "--abundance-table", "secret.csv", "-o", "run", *options).status == 0
    assert b"secret" not in (tmp_path / "run" / "model.safetensors").read_bytes()
    assert fh.load("run").trained_on.rules["abundances"]
    for name in ("counted.nwk", "cells.nwk"):
        outcome = cli("score", "run", name)
        assert (outcome.rows[0]["leaves"], "--abundance" in outcome.err, "alike" in outcome.err) == ("8", False, False)
    assert "none were found, so each tip" in cli("score", "run", "t.nwk").err
    assert cli("score", "run", "counted.nwk", "--no-abundances").rows[0]["leaves"] == "3"
    assert "also an input" in cli("stats", "t.nwk", "--abundance-table", "secret.csv", "-o", "secret.csv").err


@pytest.mark.filterwarnings("ignore:.*may be too short")
def test_mixcr_keeps_its_stem_and_its_germline_in_every_tree():
    header = "treeId,nodeId,parentId,DistanceFromGermline\n"
    table = fh.read(header + "1,3,2.0,6\n1,2,,4\n1,4,2.0,7\n9,0,,0\n9,1,0,1\n9,2,0,2\n")
    newick = fh.read("((3:2,4:3)2:4)0;(1:1,2:2)0;")
    assert (table.ids, table.tied().stems.tolist(), newick.report.warnings) == (["1", "9"], [4, 0], [])
    assert table.tied() == newick.tied()
