import json
import math
import os
import subprocess
import sys
from pathlib import Path

import dendropy
import pytest
import torch

import fhmodels as fh
from fhmodels.cli import COMMANDS
from support import COMMAND, FIXTURES, all_trees, awkward_trees

INPUTS = FIXTURES / "inputs"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example(cli, command):
    outcome = cli(command, "--help")
    assert outcome.status == 0
    assert f"example:\n  fhmodels {command}" in outcome.out


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("from fhmodels.cli import main; main(['--help'])", {"torch", "numpy"}),
        (
            "import fhmodels as fh; fh.score(fh.NeighborModel(), fh.read('(a:1,b:2);'))",
            {"pytorch_lightning", "hydra", "matplotlib", "scipy", "sklearn", "jinja2"},
        ),
    ],
)
def test_what_is_not_imported(code, unwanted):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    loaded = set(
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )
    assert "fhmodels" in loaded
    assert not loaded & unwanted


def test_score_gives_the_reference_values(cli):
    Path("three.nwk").write_text("\n".join(all_trees(3).to_newick()))
    rows = cli("score", "beta:10,1", "three.nwk", "--against", "coalescent", "--percentile", "--device", "cpu").rows
    assert list(rows[0]) == [
        "id",
        "leaves",
        "log_likelihood",
        "std_error",
        "log_ratio",
        "log_ratio_std_error",
        "percentile",
    ]
    assert list(rows[3].values())[:5] == [
        "three.nwk:4",
        "3",
        f"{-math.log(1331):.6f}",
        "0.000000",
        f"{math.log(6 / 1331):.6f}",
    ]


def test_a_model_brings_its_rules_and_sizes(cli):
    Path("two.nk").write_text((INPUTS / "gctree.nk").read_text() * 2)
    cli("train", "two.nk", "-o", "run", "--ancestors", "seq.*", "model=beta", "trainer.max_epochs=1")
    own, other = cli("score", "run", "two.nk"), cli("score", "run", "two.nk", "--ancestors", "")
    assert (own.rows[0]["leaves"], "ancestors=" in own.err, "range" in own.err) == ("5", False, False)
    assert (other.rows[0]["leaves"], "ancestors=''" in other.err, "training range" in other.err) == (
        "3",
        True,
        True,
    )
    assert set(fh.read(cli("sample", "run", "--count", 9).out).num_leaves) == {5}
    assert "training range" in cli("sample", "run", "--count", 1, "--leaves", 40).err


def test_isochronous_from_training_to_samples(cli):
    cli("sample", "coalescent", "--isochronous", "--count", 30, "--leaves", 8, "--seed", 0, "-o", "time.nwk")
    assert cli("train", "time.nwk", "--isochronous", "-o", "run", "trainer.max_epochs=1").status == 0
    assert len(cli("score", "top-down", "time.nwk", "--against", "run").rows) == 30
    assert fh.read(cli("sample", "run", "--count", 1).out, isochronous=True).report.warnings == []
    fh.NeighborModel().save("other")
    cli("score", "run", "time.nwk", "--against", "other").assert_refused("cannot be mixed")
    cli("score", "other", "time.nwk", "--isochronous").assert_refused("cannot be mixed")


def test_samples_repeat_by_the_printed_seed_and_read_back(cli):
    fh.NeighborModel().save("model")
    sample = ("sample", "model", "--count", 1000, "--leaves", 9, "--device", "cpu")
    first = cli(*sample)
    seed = int(first.err.split()[-1])
    assert cli(*sample, "--seed", seed).out == first.out != cli(*sample).out
    assert len(dendropy.TreeList.get(data=first.out, schema="newick")) == 1000
    assert fh.read(first.out).rank() == fh.NeighborModel().sample(
        1000, 9, generator=torch.Generator().manual_seed(seed)
    )


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize("letter", "FDE")
def test_encode_and_decode(cli, letter, isochronous):
    texts = awkward_trees(isochronous)[[1, 0, 2, 3]].to_newick()
    Path("trees").write_text("\n".join(texts))
    cli(
        "encode",
        "trees",
        "--min-leaves",
        1,
        "--matrix",
        letter,
        "-o",
        "encoded",
        *["--isochronous"] * isochronous,
    )
    lines = [json.loads(line) for line in Path("encoded").read_text().splitlines()]
    Path("matrices").write_text("".join(json.dumps({letter: line[letter]}) + "\n" for line in lines))
    assert (
        cli("decode", "encoded").out.split()
        == cli("decode", "matrices", *["--isochronous"] * isochronous).out.split()
        == texts
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"F": [[2, 0], [0, 1]]}', "F[1, 0]"),
        ('{"parents": [-1, 0, 0, 2, 2], "F": [[2, 0], [1, 1]]}', "different trees"),
        ('{"parents": [-1, 0, 0], "leaves": 3}', "leaves"),
        ('{"parents": [-1, 0, 0], "format_version": 2}', "upgrade"),
        ('{"parents": null}', "dimensions"),
        ("(a:1,b:2);", "no JSON object"),
    ],
)
def test_decode_names_the_faulty_line_and_writes_nothing(cli, line, cause):
    Path("encoded").write_text('{"parents": [-1, 0, 0]}\n\n' + line)
    cli("decode", "encoded", "-o", "out").assert_refused("encoded, line 3", cause)
    assert os.listdir() == ["encoded"]


def test_enumerate_and_stats(cli):
    cli("enumerate", "--leaves", 3, "-o", "three")
    assert [row["total_length"] for row in cli("stats", "three").rows] == ["6", "8", "8", "8"]
    assert cli("enumerate", "--leaves", 4, "--diagonal", "2,3,4,3,2,1").out.count(";") == 18
    assert cli("enumerate", "--leaves", 10, "--count-only", "--isochronous").out == "7936\n"
    assert int(cli("enumerate", "--leaves", 1000, "--count-only").out[-21:]) == fh.count_trees(1000) % 10**20
    assert cli("enumerate", "--leaves", 30, "--limit", 3).out.count(";") == 3


def test_stats_says_which_columns_come_from_a_draw(cli, example_file):
    first, second = (cli("stats", example_file, "--seed", seed) for seed in (0, 1))
    changed = {name for a, b in zip(first.rows, second.rows, strict=True) for name in a if a[name] != b[name]}
    assert "colless" in changed
    assert "the columns from cherries to max_lineages come from one random draw" in first.err
    assert changed <= set(list(first.rows[0])[2:9])
    assert list(first.rows[0])[2] == "cherries"
    assert list(first.rows[0])[8:10] == ["max_lineages", "nodes"]
    Path("t").write_text("((a:1,b:2):2,c:1);")
    assert "draw" not in cli("stats", "t").err


@pytest.mark.filterwarnings("ignore:.*flatters the model")
def test_a_phylogram_model_on_the_command_line(cli):
    model = fh.PhylogramModel(lengths="whole")
    Path("t").write_text("((a:1,b:2,c:2):1,d:1,naive:0);((a:1,b:1):2,c:1,naive:1);")
    model.adapt(fh.read("t").tied())
    model.save("tied")
    rows = cli("score", "tied", "t", "--against", "branching", "--unusual").rows
    assert {"length_log_likelihood", "length_log_ratio", "p_value", "q_value", "reason"} < set(rows[0])
    expected = fh.score(model, fh.read("t"), against=fh.BranchingNull.of(model)).log_ratio
    assert [float(row["log_ratio"]) for row in rows] == pytest.approx(expected, abs=1e-4)
    table = cli("compare", "t", "--model", "tied", "branching", "memoryless").out.split("\n\n")[1]
    assert table.count("\nbranching") == table.count("\nmemoryless") == 1
    cli("score", "tied", "t", "--against", "uniform").assert_refused("tied describes", "uniform describes")
    cli("score", "tied", "t", "--isochronous").assert_refused("tied: ", "no isochronous form")
    Path("u").write_text("(a:1,b:2,naive:0);(c:1,d:2.5,naive:0);")
    cli("score", "tied", "u").assert_refused("u:2", "whole")
    cli("compare", "u", "--model", "tied").assert_refused("u:2", "whole")


def test_distance_and_mean_group_by_size(cli):
    Path("t").write_text("\n".join([*all_trees(3).to_newick(), "(a:1,b:2);"]))
    outcome = cli("distance", "t")
    assert "leaves out 4 of the 10 pairs, and 1 tree with no partner" in outcome.err
    assert "leaves out 1 tree, and 1 tree is averaged with no other" in cli("mean", "t", "--device", "cpu").err
    assert len(outcome.rows) == 6
    assert outcome.rows[0] == {
        "id_a": "t:1",
        "id_b": "t:2",
        "leaves": "3",
        "d1": "5.000000",
        "d2": "3.000000",
    }
    assert list(cli("distance", "t", "--metric", "d2").rows[0]) == ["id_a", "id_b", "leaves", "d2"]
    found = [(row["leaves"], row["method"], float(row["variance"]), row["medoid_id"]) for row in cli("mean", "t").rows]
    assert (found[0], found[-1]) == (("2", "exact", 0, "t:5"), ("3", "exact", 3, "t:2"))


def test_inspect(cli):
    assert "'naive' in 1 tree" in cli("inspect", INPUTS / "gctree.nk").out
    outcome = cli("inspect", INPUTS / "airr_v2.json", "--per-tree")
    assert [(row["id"], row["germline"]) for row in outcome.rows] == [("17", "Germline-17")]
    assert "'18'" in outcome.err


def test_compare_prints_its_numbers_and_writes_them(cli):
    outcome = cli(
        "compare",
        INPUTS / "many_trees.nwk",
        "--model",
        "beta:1,3",
        "--model",
        "uniform",
        "--json",
        "numbers",
        "--draws",
        2,
    )
    models = json.loads(Path("numbers").read_text())["models"]
    assert sorted(model["name"] for model in models) == ["beta:1,3", "coalescent", "top-down", "uniform"]
    assert all(f"{model['nats_per_leaf']:.4f}" in outcome.out for model in models)


@pytest.mark.parametrize("command", [["score", "uniform"], ["stats"], ["inspect", "--per-tree"]])
def test_ids_break_no_row_and_start_no_formula(cli, command):
    ids = {
        "=1+1": "'=1+1",
        "-a": "'-a",
        "@a": "'@a",
        '"a': "'\"a",
        "a\tb\nc\u2028": "a\\tb\\nc\\u2028",
        "007": "007",
    }
    Path("t").write_text(json.dumps({"Tree": [{"tree_id": name, "newick": "(a:1,b:2);"} for name in ids]}))
    assert [row["id"] for row in cli(*command, "t").rows] == list(ids.values())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["train", "missing.nwk", "-o", "run"], "missing.nwk: no such file"),
        (["train", INPUTS / "truncated.nwk", "-o", "run"], "truncated.nwk, tree 2"),
        (["train", "t", "-o", "run", "model.hiden=3"], "did you mean model.hidden?"),
        (["train", "t", "-o", "run", "accelerator=cpu"], "did you mean trainer.accelerator?"),
        (["train", "t", "-o", "run", "model=tabel"], "branching, history, memoryless, neighbor, phylogram, table"),
        (["train", "t", "-o", "run", "model=table,beta"], "model=table,beta"),
        (["train", "t", "-o", "run", "model=neighbor", "model.offset=maybe"], "true or false"),
        (["train", "t", "-o", "run", "+model.depth=3"], "depth"),
        (["train", "t", "-o", "run", "+colour=red"], "colour"),
        (["train", "t", "-o", "run", "+trainer.colour=red"], "colour"),
        (["train", "t", "-o", "run", "trainer.max_epochs=many"], "max_epochs"),
        (["train", "t", "-o", "run", "seed=x"], "seed"),
        (["train", "t", "-o", "t"], "needs a folder"),
        (["train", "model=table", "-o", "run"], "no tree file"),
        (["score", "t", "t"], "not a model file"),
        (["score", ".", "t"], "holds no model.safetensors"),
        (["score", "uniform", "t", "--draws", "0"], "--draws"),
        (["score", "uniform", "t", "--device", "cuda:99"], "--device cpu"),
        (["score", "uniform", "t", "--draws", "1000001"], "past the limit"),
        (["score", "branching", "t"], "model=branching"),
        (["score", "uniform", "t", "--against", "memoryless"], "model=memoryless"),
        (["score", "uniform", "t", "--against", "branching"], "null of a phylogram model"),
        (["compare", "t", "--model", "branching"], "null of a phylogram model"),
        (["compare", "--model", "uniform", "t"], "`fhmodels compare t --model uniform`"),
        (["compare", "--model", "uniform"], "required: TREES"),
        (["compare", "t", "-o", "x", "--json", "./x"], "each its own"),
        (["contrast", "t"], "--by"),
        (["contrast", "t", "--by", "day"], "--metadata"),
        (["contrast", "t", "--by-pattern", "t"], "1 group"),
        (["contrast", "t", "--by-pattern", "x"], "no label"),
        (["contrast", "t", "--by-pattern", ".$", "--metadata", "t"], "no column holds the trees' ids"),
        (["contrast", "t", "--by-pattern", ".$", "--json", "t"], "also an input"),
        (["distance", "t", "--device", "cuda:99"], "--device cpu"),
        (["mean", "t", "--device", "cuda:99"], "--device cpu"),
        (["score", "uniform", "t", "-o", "t"], "also an input"),
        (["score", "uniform", "t", "-o", "t/x"], "check the path"),
        (["sample", "uniform", "--count", "1"], "--leaves"),
        (["sample", "uniform", "--count", "1", "--seed", "0", "--leaves", 10**15], "past the limit"),
        (["enumerate", "--leaves", "12"], "--limit"),
        (["frobnicate"], "invalid choice"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(cli, words, message):
    Path("t").write_text("((a:1,b:2):1,c:1);(d:1,e:2);")
    cli(*words).assert_refused(message)
    assert os.listdir() == ["t"]


def test_a_closed_pipe_is_quiet():
    result = subprocess.run(
        ["bash", "-c", '"$0" enumerate --leaves 8 | head -n 1', COMMAND], capture_output=True, text=True
    )
    assert (result.stdout.count(";"), result.stderr) == (1, "")


def test_the_demo_keeps_an_earlier_one(cli):
    Path("fhmodels-demo").mkdir()
    Path("fhmodels-demo/simulated_train.nwk").write_text("earlier")
    cli("demo").assert_refused("--overwrite")
