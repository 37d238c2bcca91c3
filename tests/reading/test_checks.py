"""Each check of what was read, beside a case where it must stay silent."""

import json
import random
import re
from pathlib import Path

import pytest

import fhmodels as fh
from reading_support import reported

TREE = "((a:1,b:2):1,c:4,naive:1);"


def warning(*trees, **options):
    """The only warning, or nothing."""
    (line,) = reported(*trees, **options).report.warnings or [""]
    return line


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(text)
    return path


@pytest.mark.parametrize(
    ("tips", "is_one_family"),
    [
        ("ACGTAC-1 TTGACC-1 GGCATA-1", True),
        ("k7_seq1 k7_seq2 k7_seq3", True),
        ("read48213 read90112 read7731", True),
        ("seq1 seq2 seq17", False),
        ("1 2 3", False),
        ("Cell_001 Cell_002 x", False),
        ("s1@1 s2@1 s3@1", False),
    ],
)
def test_two_files_with_the_same_tips(tmp_path, tips, is_one_family):
    a, b, c = tips.split()
    folder(tmp_path, {"x.nwk": f"(({a}:1,{b}:2):1,{c}:4,naive:1);", "again/y.nwk": f"(({c}:1,{b}:2):1,{a}:4)naive;"})
    assert ("same tip names" in warning(tmp_path)) == is_one_family
    assert ("same tip names" in warning(tmp_path / "x.nwk", tmp_path / "again")) == is_one_family


def test_files_given_by_name_are_compared(tmp_path):
    folder(tmp_path, {"x.nwk": TREE, "y.nwk": TREE, "z.nwk": TREE.replace("c", "d")})
    assert re.match(
        r"1 tree \(y.nwk\) with mostly the same .* another file \('x.nwk'\)", warning(sorted(tmp_path.iterdir()))
    )


@pytest.mark.parametrize(("shared", "is_one_family"), [(19, True), (11, True), (10, False), (1, False)])
def test_a_copy_may_have_other_tips_too(tmp_path, shared, is_one_family):
    names = ["".join(random.Random(seed).choices("ACGT", k=12)) for seed in range(40)]
    for name, tips in {"x": names[:20], "y": names[20 - shared : 40 - shared]}.items():
        branches = (f"{tip}:{length + 1 + (name == 'y')}" for length, tip in enumerate(tips))
        (tmp_path / f"{name}.nwk").write_text(f"({','.join(branches)})naive;")
    assert ("same tip names" in warning(tmp_path)) == is_one_family


@pytest.mark.parametrize(
    ("tree", "options", "leaves"),
    [
        ("((x:0,x_DUPLICATE:0):0.2,Germline:0);", {}, 1),
        ("(x_1:1e-8,x:9e-7,Germline:0.2);", {}, 1),
        ("((x:1e-8,x_1:9e-7):0.2,Germline:0);", {"sequence_length": 300}, 1),
        ("((x@3:0,x@3_1:0):0.2,Germline:0);", {"abundances": True}, 3),
        ("((x:0,x_1:0.01):0.2,Germline:0);", {}, 2),
        ("((seq1:0,seq12:0):0.2,Germline:0);", {}, 2),
        ("((x:0,'x#2':0):0.2,Germline:0);", {}, 2),  # as `write` names two cells of one sequence
        ("((x:0,x_1:0,y:1):0.2,Germline:0);", {}, 3),
    ],
)
def test_a_single_sequence_loses_its_padding(tree, options, leaves):
    trees = reported(tree, min_leaves=1, **options)
    assert trees.num_leaves.tolist() == [leaves]
    is_padded = leaves == 1 or "abundances" in options
    assert ("1 tree read as a single sequence" in trees.report.summary()) == is_padded


def test_finding_no_counts_is_said_whenever_they_were_asked_for(cli):
    Path("cells.nwk").write_text("((a:0[&&NHX:f=0.5],b:0[&&NHX:f=0.5]):1,c:2,d:3)naive;")
    assert "no counts were found" in warning("cells.nwk", abundances=True)
    assert "no counts were found" in cli("score", "pretrained:gcreplay", "cells.nwk", "--abundances").err
    assert "no counts were found" not in cli("score", "pretrained:gcreplay", "cells.nwk").err


def test_counts_of_one_do_not_hide_a_field_with_other_counts():
    tree = "(a:1[&&NHX:frequency=3:abundance=1],b:2[&&NHX:frequency=1:abundance=1])naive;"
    assert "the field 'frequency'" in warning(tree, abundances=True)
    assert not warning(tree, abundance_column="frequency")


@pytest.mark.parametrize("command", [["mean"], ["score", "top-down", "--by-node"], ["stats"]])
def test_our_own_results_in_a_folder_of_trees_are_passed_over(cli, command):
    folder(Path("trees"), {"x.nwk": TREE})
    for _ in range(2):
        assert cli(*command, "trees", "-o", "trees/result.tsv").status == 0
    assert len(reported("trees")) == 1
    assert not warning("trees")


@pytest.mark.parametrize("leaves", [2, 5, 2500])
def test_sampled_trees_in_a_file_each_are_no_repeats(tmp_path, leaves):
    for seed in range(3):
        fh.write(fh.Coalescent().sample(1, leaves, seed=seed), tmp_path / f"{seed}.nwk")
    assert not warning(tmp_path)


@pytest.mark.parametrize(
    ("ids", "length", "is_one_lineage"),
    [
        ("7_IGH 7_IGK", 2, True),
        ("7H 7L", 2, True),
        ("7_IGH 7_IGK", 3, False),
        ("7_IGH 8_IGK", 2, False),
        ("H1 K1", 2, False),
    ],
)
def test_one_tree_for_each_chain(ids, length, is_one_lineage):
    first, second = ids.split()
    text = f"{first}(t1:1,t2:2);\n{second}(t1:1,t2:{length});"
    assert len(reported(text)) == (1 if is_one_lineage else 2)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("sequence_id,duplicate_count\na,3\nb,1\nc,9", ""),
        ("sequence_id,duplicate_count\na,1\nb,1\nc,1\nz,5", ""),
        ("sequence_id,duplicate_count\na,3\nb,3\nc,3", "are all 3"),
        ("sequence_id,duplicate_count\na,30\nb,1\nc,2", "average 11"),
        ("sequence_id,cell_id,duplicate_count\na,x,1\nb,y,1\nc,,2", ""),
        ("sequence_id,cell_id,collapse_count\na,x,3\nb,y,1\nc,z,2", ""),
        ("sequence_id,collapse_count,duplicate_count\na,3,3\nb,1,1\nc,2,2", ""),
    ],
)
def test_counts_that_may_not_be_cells(tmp_path, table, words):
    (path := tmp_path / "t.csv").write_text(table)
    line = warning(TREE, abundance_table=path)
    assert words in line if words else not line
    assert not warning(TREE, abundance_table=path, abundance_column=table.partition("\n")[0].split(",")[-1])


def test_a_blank_column_of_counts_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("sequence_id,duplicate_count\na,\nb,\nc,\n")
    with pytest.raises(fh.InputError, match="has no count"):
        fh.read(TREE, abundance_table=path)


@pytest.mark.parametrize("last", [20, 35])
def test_dates_in_names_are_not_advised_as_counts(last):
    text = f"((a@20:8,b@20:8):12,c@{last}:{last})naive@0;"
    assert not warning(text)
    assert "date" in str(reported(text).report)
    assert "taken for cells" in warning(text, abundances=True)


@pytest.mark.parametrize(
    ("field", "values", "is_named"),
    [
        ("size", "3 1 2", True),
        ("size", "1 1 1", False),
        ("size", "3 0 2", False),
        ("size", "3 1.5 2", False),
        ("day", "7 14 7", False),
    ],
)
def test_an_unused_field_on_the_tips(field, values, is_named):
    nodes = [{"sequence_id": name, field: json.loads(value)} for name, value in zip("abc", values.split(), strict=True)]
    document = json.dumps({"clones": [{"trees": [{"newick": TREE, "nodes": nodes}]}]}) + "\n"
    newick = "((a[&{0}={1}]:1,b[&{0}={2}]:2):1,c[&{0}={3}]:4,naive:1);".format(field, *values.split())
    pairs = "parent,child,branch_length,{}\nnaive,n,1,\nn,a,1,{}\nn,b,2,{}\nn,c,4,{}\n".format(field, *values.split())
    for text in (document, newick, pairs):
        assert (f"field '{field}'" in warning(text)) == is_named
        assert not is_named or reported(text, abundance_column=field).num_leaves.tolist() == [6]


@pytest.mark.parametrize(
    ("text", "is_lost"),
    [
        ("((a:1,b:2):1,c:4)naive:3;", True),
        ("parent,child,branch_length\n,naive,3\nnaive,a,1\nnaive,b,2\n", True),
        ("((a:1,b:2):1,c:4)naive:0.0;", False),
        ("((a:1,b:2):1,naive:4):3;", False),
        ("((a:1,b:2):1,c:4):3;", True),
    ],
)
def test_a_length_above_the_root(text, is_lost):
    assert ("above the root ('3')" in warning(text)) == is_lost


def time_tree(style, spread, seed):
    """Forty tips at the times 200 and 150, each later by up to `spread`."""
    rng = random.Random(seed)
    nodes = [(f"t{tip}", (200, 150)[tip % 2] + spread * rng.random()) for tip in range(40)]
    for time in sorted((rng.uniform(0, 150) for _ in range(39)), reverse=True):
        rng.shuffle(nodes)
        nodes[:2] = [("(" + ",".join(f"{text}:{end - time:{style}}" for text, end in nodes[:2]) + ")", time)]
    return nodes[0][0] + ";"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("style", [".6g", ".3f"])
def test_depths_that_differ_by_rounding(style, seed):
    text = time_tree(style, 0, seed)
    assert "last digit" in (line := warning(text))
    assert reported(text).nodes.num_levels[0] > 39 + 2
    assert not warning(text, tolerance=float(line.split("'")[-2]))
    assert not warning(time_tree(".12g", 0, seed))
    assert not warning(time_tree(style, 20, seed))


def test_whole_lengths_are_not_rounded():
    assert not warning("((a:2000,b:2001):1,c:2001);")


def test_the_summary_counts_polytomies_as_the_statistic_does():
    trees = reported("(t1:0,t2:0,t3:0)naive;(t1:0,t2:0,t3:1)naive;(t1:1,t2:2,t3:3,t4:0)naive;(t1:0,t2:0)naive;")
    for report in (trees.report, fh.Phylograms(trees.nodes, trees.options, trees.ids).report):
        assert [row["polytomies"] for row in report.rows] == fh.tree_statistics(trees)["polytomies"].tolist()
        assert "1 polytomy," in report.summary()
        assert "50% of the trees are a single sequence" in report.summary()
    assert "single" not in reported(TREE).report.summary()


def test_counts_cannot_be_both_given_and_turned_off(cli):
    cli("inspect", TREE, "--no-abundances", "--abundance-table", "t.csv").assert_refused("--no-abundances", "-table")


def test_the_public_data_sets_are_plausible(real_data):
    assert not [message for tree in reported(real_data).report.accounts for message in tree.messages]
