"""The `sequences` command: what it reads, what it writes, and what it refuses."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from Bio.Seq import translate
from scipy.stats import poisson

import fhmodels as fh
from fhmodels.sequences import simulation, texts
from fhmodels.sequences.mutation import DATA
from sequence_support import changes, clones_in, records
from support import assert_follows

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


def test_the_true_trees_keep_their_ids_and_the_table_labels_them(tmp_path):
    ids, days = ["germline", "Naive", "a-b (c)]; é", "m1/7"], ["1", "2", "3", "4"]
    newicks = {name: f"((a:1,b:{day}):1,naive:0);" for name, day in zip(ids, days, strict=True)}
    trees = fh.read(newicks, metadata=pd.DataFrame({"id": ids, "day": days}))
    fh.simulate_sequences(trees, "gcreplay").write(tmp_path)
    again = fh.read(tmp_path / "trees.nwk", metadata=tmp_path / "airr.tsv")
    assert (again.ids, again.metadata["day"].tolist(), again.num_leaves.tolist()) == (ids, days, [2] * 4)
    assert len(list(clones_in(tmp_path))) == 4  # DendroPy still reads them.


def test_no_label_takes_the_place_of_an_airr_field():
    fields = [*pytest.importorskip("airr.schema").RearrangementSchema.properties, "Duplicate Count"]
    labels = pd.DataFrame(
        {"id": ["x"], "day": ["5"]} | {name: ["mine"] for name in fields if name != "duplicate_count"}
    )
    rows = fh.simulate_sequences(fh.read({"x": "(a:1,b:2)naive;"}, metadata=labels, key="id"), "gcreplay").to_pandas()
    assert not rows.filter(fields).eq("mine").any(axis=None)
    assert rows[["day", "c_call_label"]].to_numpy().tolist() == [["5", "mine"]] * 4
    assert rows.filter(like="_label").shape[1] == len(fields) - 1


def test_gcreplay_has_gene_calls_and_fasta_is_said_to_lack_them(run):
    assert "stay empty" not in run("--germline", "gcreplay").out
    assert table().groupby(["locus", "v_call", "j_call"]).size().to_dict() == {
        ("IGH", "IGHV3-8*02", "IGHJ1*01"): 5,
        ("IGK", "IGKV6-15*01", "IGKJ4*01"): 5,
    }
    said = run("--germline", "naive.fa", "--mutability", "mouse", "--overwrite").out
    assert all(words in said for words in ("junction, locus, v_call, j_call", "DefineClones.py"))


@pytest.mark.parametrize("isochronous", [False, True])
def test_ranks_are_not_taken_for_mutations(cli, isochronous):
    shapes = fh.Coalescent(isochronous=isochronous).sample(3, 5, seed=0)
    with pytest.raises(fh.InputError, match=r"ranks.*mutation_rate"):
        fh.simulate_sequences(shapes, "gcreplay")
    fh.write(shapes, "shapes.nwk")
    outcome = cli("sequences", "shapes.nwk", "--germline", "gcreplay", "-o", "out")
    assert outcome.status
    assert re.search(r"error: .*shapes\.nwk.*ranks.*--mutation-rate", outcome.err)


def test_times_need_a_rate_and_then_give_poisson_numbers_of_mutations(run):
    Path("trees.nwk").write_text("[&R] (" + "a:6.5," * 999 + "a:6.5);")
    assert "are times" in run("--germline", "gcreplay").err
    for rate in ("0", "nan", "inf"):
        assert "above 0" in run("--germline", "gcreplay", "--mutation-rate", rate).err
    assert run("--germline", "gcreplay", "--mutation-rate", 0.2).status == 0
    (tree,) = clones_in("out")
    cells = [leaf for leaf in tree.leaf_node_iter() if leaf.name != "naive"]
    counts = [len(changes(tree.seed_node.sequence, cell.sequence)) for cell in cells]
    assert counts == [cell.distance_from_root() for cell in cells]
    assert_follows(zip(counts), {(count,): poisson.pmf(count, 1.3) for count in range(30)})


def test_a_large_tree_changes_neither_the_small_ones_nor_their_batches():
    small, large = [f"((a{size}:1,b:{size}):1,naive:0);" for size in range(1, 41)], "(" + "a:1," * 2100 + "naive:0);"
    alone = fh.simulate_sequences("".join(small), "gcreplay").to_pandas()
    mixed = fh.simulate_sequences("".join([*small[:20], large, *small[20:]]), "gcreplay").to_pandas()
    assert [*mixed.sequence[:80], *mixed.sequence[-80:]] == [*alone.sequence]
    assert len(list(simulation._batches(np.array([4] * 500 + [1200] + [4] * 500)))) <= 4


@pytest.mark.parametrize(
    ("germline", "words"),
    [
        (">x\nGCCTAAGCC", ["line 1", "stop codon starts at base 4"]),
        (">x\n.GCTGAGCC", ["stop codon starts at base 3"]),
        (">x\nEVQLQESGP", ["protein"]),
        (">heavy\n>light\nGCC", ["line 1", "whole codon"]),
        (">x\nGCC..GCCC", ["frame is unknown", "remove the gaps"]),
        (">x\n" + "GCC" * 1001, ["3,003 bases", "limit"]),
        (HEAVY, ["FASTA that starts with >"]),
        ("", ["empty"]),
        ("germline_alignment\nGCCTAAGCC\nGCC\n", ["has 1 for 2", "stop codon starts at base 4"]),
        (HEADER, ["has 0 for 2"]),
        (NAIVE.replace("h2\t", "h2\tone"), ["cell_id 'one'", "lines 2 and 3"]),
        (NAIVE.replace("tgtgcaaggtgg", "tgtgcaaggtg"), ["line 3", "frame is unknown"]),
        (NAIVE.replace("TGTCAGCAATTC\t", "CCCCCC\t"), ["line 4", "frame is unknown"]),
    ],
    ids=range(13),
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


def contents(folder="out"):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in Path(folder).rglob("*") if path.is_file()}


def test_overwrite_replaces_an_earlier_simulation_and_nothing_else(run):
    run("--germline", "gcreplay")
    mine = {"notes.txt": "mine", "clones/mine.fasta": contents()["clones/trees.nwk_1.fasta"], "clones/x.treefile": ""}
    for name, text in mine.items():
        Path("out", name).write_text(text)
    before = contents()
    Path("trees.nwk").write_text("other((a:1,b:2):1,naive:0);")
    run("--germline", "gcreplay").assert_refused("out", "--overwrite")
    assert contents() == before
    assert run("--germline", "gcreplay", "--overwrite").status == 0
    fh.simulate_sequences("trees.nwk", "gcreplay").write("fresh")
    assert contents() == contents("fresh") | mine

    Path("trees.nwk").write_text("mine((a:1,b:2):1,naive:0);")
    run("--germline", "gcreplay", "--overwrite").assert_refused("mine.fasta", "would be lost")
    assert contents() == contents("fresh") | mine
    Path("out/summary.txt").write_text("My own summary")
    run("--germline", "gcreplay", "--overwrite").assert_refused("no earlier simulation")


@pytest.mark.parametrize(
    "words",
    [
        "out/trees.nwk --germline gcreplay",
        "out --germline gcreplay",
        "trees.nwk --germline out/airr.tsv --mutability mouse",
        "trees.nwk --germline gcreplay --metadata out/../out/airr.tsv",
    ],
)
def test_overwrite_never_replaces_an_input(run, cli, words):
    run("--germline", "gcreplay")
    before = contents()
    assert "also an input" in cli("sequences", *words.split(), "-o", "out", "--overwrite").err
    with pytest.raises(fh.InputError, match="also an input"):
        fh.simulate_sequences("out/trees.nwk", "gcreplay").write("out", overwrite=True)
    assert contents() == before


@pytest.mark.parametrize("suffix", [".xlsx", ".csv"])
def test_germlines_and_rates_may_be_workbooks_or_have_decimal_commas(run, suffix):
    Path("naive.tsv").write_text(NAIVE.replace("=IGHV3", "IGHV3"))
    for name, frame in (("naive", pd.read_table("naive.tsv")), ("rates", pd.read_csv(DATA / "fivemers_mouse.csv"))):
        if suffix == ".xlsx":
            frame.to_excel(name + suffix, index=False)
        else:
            frame.to_csv(name + suffix, sep=";", decimal=",", index=False, encoding="utf-16", lineterminator="\r\n")
    saved = fh.simulate_sequences("trees.nwk", "naive" + suffix, mutability="rates" + suffix)
    assert saved.to_pandas().equals(fh.simulate_sequences("trees.nwk", "naive.tsv", mutability="mouse").to_pandas())
