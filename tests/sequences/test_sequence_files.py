"""The `sequences` command: what it reads, what it writes, and what it refuses."""

import re
from pathlib import Path

import pandas as pd
import pytest
from Bio.Seq import translate

import fhmodels as fh
from fhmodels.sequences import simulation, texts
from fhmodels.sequences.inputs import DATA
from sequence_support import clones_in, records

TREES = "((a:1,b:2,c:0):3,naive:0);\n((a:4,b:1):0,naive:0);\n"
HEAVY, LIGHT = "GAGGTGCAGTGTGCAAGGTGGGGC", "GACATTTGTCAGCAATTCGGC"
HEADER = "sequence_id\tcell_id\tv_call\tj_call\tjunction\tsequence\tsequence_alignment\n"
NAIVE = (
    f"{HEADER}h1\tone\tIGHV1-72*01\tIGHJ2*01\tTGTGCAAGGTGG\tTTTT{HEAVY}\t..{HEAVY[2:6]}......{HEAVY[6:]}\n"
    f"h2\t\t=IGHV3\tIGHJ1\ttgtgcaaggtgg\tT{HEAVY}\t\n"
    f"k1\tone\tIGKV6-15*01\tIGKJ4*01\tTGTCAGCAATTC\t{LIGHT}\tNA\n"
)
MOUSE = (DATA / "fivemers_mouse.csv").read_text()


@pytest.fixture
def run(cli):
    Path("trees.nwk").write_text(TREES)
    Path("naive.fa").write_text(f">heavy\n{HEAVY}\n")
    return lambda *words: cli("sequences", "trees.nwk", "-o", "out", *words)


def table(folder="out"):
    return pd.read_table(f"{folder}/airr.tsv", dtype=str, na_filter=False)


def test_a_table_gives_each_tree_its_germline_calls_and_junction(run):
    Path("naive.tsv").write_text(NAIVE)
    assert run("--germline", "naive.tsv", "--mutability", "human").status == 0
    rows, clones = table(), list(clones_in("out"))
    assert [tree.seed_node.sequence for tree in clones] == [HEAVY[2:] + LIGHT, "T" + HEAVY]
    assert rows.sequence_id.is_unique
    assert rows.groupby(["clone_id", "germline_id", "v_call"]).size().to_dict() == {
        ("trees.nwk_1", "h1", "IGHV1-72*01"): 3,
        ("trees.nwk_1", "k1", "IGKV6-15*01"): 3,
        ("trees.nwk_2", "h2", "'=IGHV3"): 2,
    }
    cells = {leaf.name: leaf.sequence for tree in clones for leaf in tree.leaf_node_iter() if leaf.name != "naive"}
    assert rows.groupby("cell_id").sequence.sum().to_dict() == cells
    for row in rows.itertuples():
        assert row.junction == row.sequence[{"h1": 7, "k1": 6, "h2": 10}[row.germline_id] :][:12]
        assert row.sequence_alignment.replace(".", "") == row.sequence
        assert re.sub("[ACGT]", "x", row.sequence_alignment) == re.sub("[ACGT]", "x", row.germline_alignment)
    assert rows.sequence_alignment.str.startswith("..").sum() == 3
    assert rows.junction.nunique() > 2
    assert rows.junction_aa.tolist() == [translate(junction) for junction in rows.junction]
    frame = fh.simulate_sequences("trees.nwk", "naive.tsv", mutability="human").to_pandas()
    assert frame.astype(str).to_dict() == rows.replace("'=IGHV3", "=IGHV3").to_dict()


def test_the_airr_library_accepts_the_table(run):
    airr = pytest.importorskip("airr")
    assert run("--germline", "gcreplay").status == 0
    assert airr.validate_rearrangement("out/airr.tsv")
    table().drop(columns="junction").to_csv("broken.tsv", sep="\t", index=False)
    assert not airr.validate_rearrangement("broken.tsv")


def test_awkward_names_become_unique_and_safe_and_labels_are_kept(cli):
    tree = "(('x y':1,x_y:1,X_Y:2,node0:1,'=é':0,AC-1:1,:1)anc:1,naive:0);"
    rows = [("../a", "=1+1"), ("A-b", "m"), ("a_b", "m"), ("left", "m")]
    Path("trees.tsv").write_text("clone_id\tnewick\n" + "".join(f"{name}\t{tree}\n" for name, _ in rows), "utf-8")
    Path("days.csv").write_text("id,day,locus\n" + "".join(f"{a},{len(a) if a < 'b' else 0},{b}\n" for a, b in rows))
    words = ("--metadata", "days.csv", "--where", "day=3,4", "--germline", "gcreplay", "-o", "out")
    assert "In the names of 3 trees" in cli("sequences", "trees.tsv", *words).out
    assert sorted(path.stem for path in Path("out/clones").iterdir()) == ["A_b", "_._a", "a_b.2"]
    names = [node.name.lower() for tree in clones_in("out") for node in tree if node.name != "naive"]
    assert len(set(names)) == len(names) == 24
    assert all(re.fullmatch(r"[a-z0-9_.-]+", name) for name in names)
    assert {"A_b-AC-1", "A_b-node0", "A_b-__"} < dict(records("out/clones/A_b.fasta")).keys()
    labels = table()[["tree_id", "day", "locus_label"]].drop_duplicates().to_numpy().tolist()
    assert labels == [["../a", "4", "'=1+1"], ["A-b", "3", "m"], ["a_b", "3", "m"]]


def test_the_true_trees_read_back(example, tmp_path):
    fh.simulate_sequences(example[:5], "gcreplay").write(tmp_path)
    again = fh.read(tmp_path / "trees.nwk").nodes
    assert again.fingerprints.tolist() == example[:5].nodes.fingerprints.tolist()
    assert again.depths.tolist() == example[:5].nodes.depths.tolist()


@pytest.mark.parametrize("isochronous", [False, True])
def test_ranked_shapes_get_a_mutation_for_each_rank(isochronous, tmp_path):
    fh.simulate_sequences(fh.Coalescent(isochronous=isochronous).sample(3, 5, seed=0), "gcreplay").write(tmp_path)
    assert [tree.max_distance_from_root() for tree in clones_in(tmp_path)] == [4 if isochronous else 8] * 3


@pytest.mark.parametrize(
    ("germline", "words"),
    [
        (">x\nGCCTAAGCC", ["'x'", "stop codon starts at base 4"]),
        (">x\n.GCTGAGCC", ["stop codon starts at base 3"]),
        (">x\nEVQLQESGP", ["protein"]),
        (">x\n>y\nGCC", ["'x'", "no whole codon"]),
        (">x\nGCC..GCCC", ["frame is unknown", "remove the gaps"]),
        (">x\n" + "GCC" * 1001, ["3,003 bases", "limit"]),
        (HEAVY, ["FASTA that starts with >"]),
        ("", ["empty"]),
        (HEADER, ["has 0 for 2"]),
        (NAIVE.replace("h2\t", "h2\tone"), ["has 1 for 2"]),
        (NAIVE.replace("tgtgcaaggtgg", "tgtgcaaggtg"), ["line 3", "frame is unknown"]),
        (NAIVE.replace("TGTCAGCAATTC\t", "CCCCCC\t"), ["line 4", "frame is unknown"]),
    ],
    ids=range(12),
)
def test_a_bad_germline_is_refused(run, germline, words):
    Path("bad").write_text(germline)
    run("--germline", "bad", "--mutability", "uniform").assert_refused("bad", *words)
    assert sorted(path.name for path in Path().iterdir()) == ["bad", "naive.fa", "trees.nwk"]


@pytest.mark.parametrize("flag", ["--germline", "--mutability"])
def test_a_file_under_an_unknown_home_is_refused(run, flag):
    given = {"--germline": "naive.fa", "--mutability": "uniform"} | {flag: "~no-such-user/table"}
    run(*(word for pair in given.items() for word in pair)).assert_refused("~no-such-user", "found no file")


@pytest.mark.parametrize(
    ("pattern", "replacement", "words"),
    [
        (r"ACGTA,.*\n", "", ["ACGTA", "missing"]),
        (r"(ACGTA,.*\n)", r"\1\1", ["ACGTA", "repeated"]),
        ("ACGTA,", "ACGTA,-", ["ACGTA", "negative"]),
        ("ACGTA,[^,]*", "ACGTA,NA", ["ACGTA", "no number"]),
        ("A,C,G,T", "w,x,y,z", ["--substitution"]),
        ("Mutability", "rate", ["'mutability'"]),
    ],
)
def test_a_bad_table_is_refused(run, pattern, replacement, words):
    Path("bad.csv").write_text(re.sub(pattern, replacement, MOUSE))
    run("--germline", "naive.fa", "--mutability", "bad.csv").assert_refused("bad.csv", *words)
    assert not Path("out").exists()


def test_other_requests_that_cannot_be_met_are_refused(run, monkeypatch):
    run("--germline", "naive.fa").assert_refused("--mutability mouse, human or uniform")
    run("--germline", "human").assert_refused("human", "--germline gcreplay")
    run("--germline", "naive.fa", "--mutability", "rat").assert_refused("rat", "mouse, human")
    Path("naive.fa").write_text(">short\nGCCNNNG\n")
    words = ("trees.nwk, tree 'trees.nwk:2'", "has 4 mutations, but only 3 sites")
    run("--germline", "naive.fa", "--mutability", "uniform").assert_refused(*words)
    monkeypatch.setattr(simulation, "MAX_CELLS", 4)
    run("--germline", "gcreplay").assert_refused("5 cells", "limit")
    assert not Path("out").exists()


def test_a_folder_is_written_whole_and_replaces_nothing(run, monkeypatch):
    Path("out").mkdir()
    Path("out/notes.txt").write_text("mine")
    run("--germline", "gcreplay").assert_refused("out", "new folder")
    with pytest.raises(fh.InputError, match="new folder"):
        fh.simulate_sequences(TREES, "gcreplay").write("out")
    assert [path.read_text() for path in Path("out").iterdir()] == ["mine"]

    def interrupted(name, *others, files=texts.files):
        if name.endswith("2"):
            raise KeyboardInterrupt
        return files(name, *others)

    monkeypatch.setattr(texts, "files", interrupted)
    Path("out/notes.txt").unlink()
    assert run("--germline", "gcreplay").status == 130
    assert sorted(path.name for path in Path().rglob("*")) == ["naive.fa", "out", "trees.nwk"]
