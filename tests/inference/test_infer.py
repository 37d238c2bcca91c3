"""`infer`: from a table of rearrangements to a table of trees."""

import random
import re
import shutil
import signal
import subprocess
import sys
import time
from itertools import combinations
from pathlib import Path

import dendropy
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fhmodels as fh
from fhmodels.inference import iqtree
from fhmodels.inference.clones import alignment_of
from fhmodels.reading.rearrangements import Row
from sequence_support import changed, germline, needs_iqtree, row

pytestmark = pytest.mark.filterwarnings("ignore:counts of cells")

# Two pairs of sisters, each below three shared mutations.
PAIRS = {"a": (1, 2, 4, 10), "b": (1, 2, 4, 20), "c": (31, 32, 34, 40), "d": (31, 32, 34, 50)}


def clone(name, **cells):
    return [row(tip, name, *sites, **cells) for tip, sites in PAIRS.items()]


def saved(rows):
    pd.DataFrame(rows).to_csv("airr.tsv", sep="\t", index=False)
    return "airr.tsv"


def parsed(newick):
    return dendropy.Tree.get(data=newick, schema="newick", preserve_underscores=True)


def tips(newick):
    """Each tip's fields, by its name."""
    leaves = parsed(newick).leaf_nodes()
    return {leaf.taxon.label: leaf.annotations.values_as_dict() for leaf in leaves if leaf.taxon.label != "germline"}


def splits(newick, shortest, shared=None):
    """The sets of tips below the inner branches, seen from the germline."""
    tree = parsed(newick)
    names = {leaf.taxon.label for leaf in tree.leaf_nodes()}
    (root,), kept, found = names & {"naive", "germline"}, shared or names - {"naive", "germline"}, set()
    for node in tree.internal_nodes(exclude_seed_node=True):
        below = {leaf.taxon.label for leaf in node.leaf_nodes()}
        side = (names - below if root in below else below) & kept
        if node.edge.length > shortest and 1 < len(side) < len(kept):
            found.add(frozenset(side))
    return found


@pytest.fixture
def program(tmp_path):
    """Makes a stand-in for IQ-TREE from a line of shell."""
    if not shutil.which("sh"):
        pytest.skip("needs a shell")

    def make(line):
        (path := tmp_path / "stand-in").write_text(f"#!/bin/sh\n{line}\n")
        path.chmod(0o755)
        return path

    return make


@needs_iqtree
def test_every_row_is_accounted_for_and_the_result_reads_without_flags(cli):
    usual = {"subject_id": "m1", "day": "5", "locus": "IGH", "productive": "T", "duplicate_count": 900}
    rows = [
        *(each | {"cell_id": each["sequence_id"]} for each in clone("7", **usual)),
        row("a2", "7", *PAIRS["a"], **usual | {"cell_id": "a", "sample_id": "other"}),
        row("a3", "7", **usual | {"cell_id": "a", "sequence_alignment": "..." + changed(germline("7"), 4, 10)[3:]}),
        row("light", "7", 9, seed=1, **usual | {"locus": "", "v_call": "IGKV1*01"}),
        row("broken", "7", 9, **usual | {"productive": "False"}),
        row("empty", "7", **usual | {"sequence_alignment": "NNN"}),
        row("stray", "NA", 9, **usual),
        row("x", "8", 1, **usual | {"day": "0"}),
        row("y", "8", 5, 7, **usual | {"germline_alignment": changed(germline("8"), 100)[:-3]}),
        *[row("same", "9", 5, **usual)] * 2,
        *clone("10", **usual | {"germline_alignment": ""}),
    ]
    outcome = cli("infer", saved(rows), "-o", "trees.tsv")
    assert outcome.err.splitlines() == [
        "4 clones: 2 with a tree, 1 with no germline, 1 too small for a tree.",
        "18 rows: 6 used as tips, 2 merged into an identical tip, 2 in clones too small for a tree, 4 in clones "
        "with no germline, 1 of a light chain, 1 unproductive, 1 without a clone_id, 1 without an aligned sequence.",
        "In 1 clone the rows' germlines differ, so their consensus was taken.",
    ]
    trees, newick = fh.read("trees.tsv"), pd.read_table("trees.tsv").newick[0]
    assert (trees.ids, trees.num_leaves.tolist()) == (["7", "8"], [4, 2])
    assert {name: cells.tolist() for name, cells in trees.metadata.items()} == {
        **dict.fromkeys(["tree_id", "clone_id"], trees.ids),
        "subject_id": ["m1", "m1"],
        "day": ["5", ""],
    }
    assert splits(newick, 0.01) == {frozenset("ab"), frozenset("cd")}
    assert tips(newick)["a"] == {"abundance": "2", "merged": "a2|a3", "sample_id": "|other|"}
    assert trees["8"].leaf_metadata.set_index("name").day.to_dict() == {"x": "0", "y": "5"}
    assert set(trees["7"].leaf_metadata.day) == {"5"}
    assert fh.read("trees.tsv", abundances=True).num_leaves.tolist() == [5, 2]
    assert "--overwrite" in cli("infer", "airr.tsv", "-o", "trees.tsv").err


@needs_iqtree
def test_a_bulk_table_counts_rows_unless_a_column_is_named():
    table = pd.DataFrame([*clone("1", duplicate_count=2), row("e", "1", *PAIRS["d"], duplicate_count=5.0)])
    assert fh.read(fh.infer_trees(table), abundances=True).num_leaves.tolist() == [5]
    summed = fh.infer_trees(table, abundance_column="duplicate_count")
    assert fh.read(summed, abundances=True).num_leaves.tolist() == [13]
    with pytest.raises(fh.InputError, match=r"line 2: the count is '0\.5'"):
        fh.infer_trees(table.assign(duplicate_count=0.5), abundance_column="duplicate_count")


@needs_iqtree
def test_names_stay_text_and_a_clone_belongs_to_its_subject(cli):
    names = ["it's (a:1), [b];", "naive", "t1", "t1"]
    rows = [row(name, "../$(x) =", *sites, donor="NA") for name, sites in zip(names, PAIRS.values(), strict=True)]
    rows += clone("../$(x) =", seed=1, donor="=1+1")
    assert cli("infer", saved(rows), "-o", "trees.tsv").status == 0
    trees = fh.read("trees.tsv")
    assert (trees.ids, trees.num_leaves.tolist()) == (["=1+1/../$(x) =", "NA/../$(x) ="], [4, 4])
    assert Path("trees.tsv").read_text().splitlines()[1].startswith("'=")
    assert {names[0], "_naive_", "t1"} < tips(pd.read_table("trees.tsv").newick[1]).keys()
    twin = fh.simulate_sequences(trees, "airr.tsv", mutability="uniform").to_pandas()
    assert twin.germline_alignment.unique().tolist() == [germline(1), germline("../$(x) =")]


@needs_iqtree
def test_igblasts_insertions_and_late_starts_are_aligned():
    rows = clone("1", v_germline_start=1)
    late, longer = dict(rows[2]), dict(rows[0])
    for column, gap in (("sequence_alignment", "AAA"), ("germline_alignment", "---")):
        late[column], longer[column] = late[column][7:], longer[column][:15] + gap + longer[column][15:]
    trees = fh.infer_trees(pd.DataFrame([longer, rows[1], late | {"v_germline_start": 8}, rows[3]]))
    assert splits(trees.newick[0], 0.01) == {frozenset("ab"), frozenset("cd")}
    assert parsed(trees.newick[0]).length() == pytest.approx(10 / 120, rel=0.1)


@needs_iqtree
def test_the_trees_depend_on_neither_the_jobs_nor_the_order_of_rows(monkeypatch):
    monkeypatch.setattr(iqtree, "_TIPS_AT_ONCE", 20)
    draw = random.Random(0)
    rows = [row(f"s{tip}", str(name), *draw.sample(range(12), 4)) for name in range(12) for tip in range(2 + name)]
    first = fh.infer_trees(pd.DataFrame(rows), jobs=1)
    assert len(first) == 12
    assert first.equals(fh.infer_trees(pd.DataFrame(draw.sample(rows, len(rows))), jobs=3))


@given(st.lists(st.text("ACN.", min_size=1, max_size=4), min_size=2, max_size=8))
def test_sequences_merge_exactly_if_they_differ_only_at_unknown_bases(endings):
    def differ(one, other):
        return any({*pair} == {"A", "C"} for pair in zip(one.sequence, other.sequence, strict=False))

    def known(row):
        return len(re.findall("[ACGT]", row.sequence))

    rows = [Row(line, str(line), "GGGGT" + ending, "GGGGT") for line, ending in enumerate(endings)]
    alignment = alignment_of(rows)
    groups = alignment.tips if alignment else [sorted(rows, key=known, reverse=True)]
    assert sorted(each for group in groups for each in group) == rows
    assert all(differ(one[0], other[0]) for one, other in combinations(groups, 2))
    assert all(not differ(group[0], each) and known(each) <= known(group[0]) for group in groups for each in group)


@needs_iqtree
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (row("e", "2", seed=5), "unrelated germlines"),
        (row("e", "2", sequence_alignment=germline("2")[1:]), "line 10 differs from its germline"),
    ],
)
def test_a_bad_clone_is_named_and_stops_the_command_unless_it_may_be_skipped(cli, bad, cause):
    table = saved([*clone("1"), *clone("2"), bad])
    cli("infer", table, "-o", "trees.tsv").assert_refused("airr.tsv", "clone '2'", cause, "--skip-invalid")
    assert not Path("trees.tsv").exists()
    outcome = cli("infer", table, "--skip-invalid")
    assert [each["tree_id"] for each in outcome.rows] == ["1"]
    assert all(words in outcome.err for words in ("clone '2'", cause, "5 in clones skipped as invalid"))


@needs_iqtree
def test_a_clone_that_iqtree_fails_on_is_found_in_its_folder(cli, program):
    poison, real = changed(germline("3"), *PAIRS["a"]), iqtree.find_program(None)
    failing = program(f'grep -rq {poison} clones && echo "ERROR: bad luck" && exit 2; exec "{real}" "$@"')
    words = ("infer", saved([each for name in "12345" for each in clone(name)]), "--iqtree", failing)
    cli(*words).assert_refused("clone '3'", "bad luck")
    assert [each["tree_id"] for each in cli(*words, "--skip-invalid").rows] == list("1245")


def test_a_tree_that_lacks_a_tip_is_refused(cli, program):
    dropping = program("echo '(t0:1,t1:1,(t2:1,t3:1):1);' > out.treefile")
    cli("infer", saved(clone("1")), "--iqtree", dropping).assert_refused("clone '1'", "no whole tree")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"clone_id": ""}, "DefineClones.py"),
        ({"germline_alignment": "NA"}, "CreateGermlines.py"),
        ({"locus": "IGK"}, "4 of a light chain"),
    ],
)
def test_a_table_that_can_give_no_tree_is_told_what_it_needs(cli, program, cells, words):
    cli("infer", saved(clone("1", **cells)), "--iqtree", program("exit 1")).assert_refused("airr.tsv", words)


def test_a_missing_program_is_named_and_other_commands_point_to_infer(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    cli("infer", saved(clone("1"))).assert_refused("apt install iqtree", "--iqtree")
    cli("stats", "airr.tsv").assert_refused("fhmodels infer")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_no_process_and_no_file(tmp_path, monkeypatch, program, number):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    slow = program(f'echo $$ > "{tmp_path}/new"; mv "{tmp_path}/new" "{tmp_path}/pid"; exec sleep 100')
    words = ["-m", "fhmodels", "infer", saved(clone("1")), "--iqtree", slow, "-o", "trees.tsv"]
    with subprocess.Popen([sys.executable, *words], stderr=subprocess.PIPE) as command:
        while not Path("pid").exists() and command.poll() is None:
            time.sleep(0.02)
        command.send_signal(number)
        assert command.wait(60) == 128 + number
    assert not psutil.pid_exists(int(Path("pid").read_text()))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["airr.tsv", "pid", "stand-in"]


@needs_iqtree
@pytest.mark.slow
def test_turners_table_gives_trees_like_those_of_the_pretrained_model(real_data):
    table = real_data / "turner" / "rearrangements.tsv.gz"
    trees = fh.read(fh.infer_trees(table))
    larger = trees[trees.num_leaves > 2]
    assert (len(trees), len(larger)) == (806, 230)
    scores = fh.score("pretrained:g001", larger).to_pandas()
    assert -scores.log_likelihood.sum() / scores.leaves.sum() == pytest.approx(1.398, abs=0.02)
    assert "each tree got its own" in fh.simulate_sequences(trees, table, mutability="human").summary


@needs_iqtree
@pytest.mark.slow
def test_sampled_trees_are_recovered_but_not_with_shuffled_names(real_data, tmp_path):
    table = real_data / "turner" / "rearrangements.tsv.gz"
    sampled = fh.load("pretrained:g001").sample(1000, seed=1)
    fh.simulate_sequences(sampled, table, mutability="human", seed=1).write(tmp_path)
    inferred = fh.infer_trees(tmp_path / "airr.tsv").set_index("clone_id").newick
    total = missed = missed_by_chance = 0
    for truth in (tmp_path / "trees.nwk").read_text().splitlines():
        if true := splits(truth, 0.5):
            newick = re.sub(r"(-t\d+)-1:", r"\1:", inferred[re.match(r"\(+(\w+)", truth)[1]])
            names = list(tips(newick))
            others = dict(zip(names, random.Random(0).sample(names, len(names)), strict=True))
            true, found = splits(truth, 0.5, set(names)), splits(newick, 0.5 / 400)
            total, missed = total + len(true), missed + len(true - found)
            missed_by_chance += len(true - {frozenset(map(others.get, side)) for side in found})
    print(total, missed, missed_by_chance)
    assert total > 1000
    assert missed / total <= 0.08 < 0.7 < missed_by_chance / total
