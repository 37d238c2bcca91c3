"""No command replaces a file that it reads, or one that another program wrote."""

import bz2
import gzip
import lzma
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fhmodels as fh
from fhmodels.cli import COMMANDS
from run_support import CPU

QUICK = ("model=beta", "trainer.max_epochs=1", CPU)
TREES = ("clones", "--abundances", "--metadata", "days.csv", "--where", "day=15,20")
READ = ["clones/0.nwk", "clones/more/1.svg", "clones/abundances.csv", "days.csv", "link.svg", "hard.svg"]
RUN = ["run/model.safetensors", "run/config.yaml", "run/last.ckpt"]
# For each command, its other arguments, and the files that it must leave alone.
CASES = {
    **dict.fromkeys(["inspect", "stats", "plot", "distance", "mean", "encode"], (TREES, READ)),
    "score": (("run", *TREES, "--against", "other.safetensors"), [*READ, *RUN, "other.safetensors"]),
    "compare": ((*TREES, "--model", "run"), [*READ, *RUN]),
    "contrast": ((*TREES, "--by", "day"), READ),
    "sample": (("run", "--count", 1), RUN),
    "decode": (("encoded",), ["encoded/shapes.jsonl"]),
    "train": ((*TREES, *QUICK, "--overwrite"), READ),
    "crossvalidate": ((*TREES, *QUICK, "--overwrite"), READ),
    "demo": (("--overwrite",), READ),
    "enumerate": ((), []),
}


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def project(cli):
    for folder in ("clones/more", "encoded"):
        Path(folder).mkdir(parents=True)
    Path("clones/0.nwk").write_text("((a:1,b:2):1,c:3)naive;((a:2,b:1):1,c:1)naive;")
    Path("clones/more/1.svg").write_text("((d:1,e:2):1,f:3)naive;((d:2,e:1):1,f:1)naive;")
    Path("clones/abundances.csv").write_text("a,1\nb,1\nc,1\n")
    Path("days.csv").write_text("file,day\n0.nwk,15\n1.svg,20\n")
    Path("link.svg").symlink_to("clones/0.nwk")
    os.link("clones/0.nwk", "hard.svg")
    assert cli("train", "clones", "-o", "run", *QUICK).status == 0
    assert cli("encode", "clones", "-o", "encoded/shapes.jsonl").status == 0
    shutil.copy("run/model.safetensors", "other.safetensors")


def test_no_command_takes_one_of_its_inputs_as_its_output(cli, project):
    before = contents()
    for command in COMMANDS:
        words, inputs = CASES[command]
        for flag in ("-o", "--json")[: 1 + (command in ("compare", "contrast"))]:
            for name in inputs:
                outcome = cli(command, *words, flag, name)
                is_folder = command in ("train", "crossvalidate", "demo")
                outcome.assert_refused(name, "" if is_folder else "also an input")
    assert contents() == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdin")
def test_a_file_on_standard_input_is_an_input_too(tmp_path):
    (trees := tmp_path / "trees.nwk").write_text("(a:1,b:2);")
    with trees.open() as file:
        done = subprocess.run(
            [sys.executable, "-m", "fhmodels", "inspect", "-", "-o", trees], stdin=file, capture_output=True
        )
    assert (b"also an input" in done.stderr, trees.read_text()) == (True, "(a:1,b:2);")


def test_a_shipped_model_is_an_input_too(cli, monkeypatch):
    monkeypatch.setattr(os, "replace", None)  # A failure must not damage the package.
    shipped = fh.example_path().with_name("gcreplay.safetensors")
    cli("sample", "pretrained:gcreplay", "--count", 1, "-o", shipped).assert_refused("also an input")


def test_a_runs_file_is_not_replaced_while_it_serves_as_a_table(cli, project):
    outcome = cli(
        "train", "clones", "--metadata", "run/split.tsv", "--where", "part=training", "-o", "run", "--overwrite"
    )
    outcome.assert_refused("split.tsv", "also an input")


def test_an_earlier_result_in_a_folder_of_inputs_may_be_replaced(cli, project):
    for _ in range(2):
        assert cli("stats", "clones", "-o", "clones/statistics.tsv").status == 0
        assert cli("score", "run", "clones", "-o", "run/scores.tsv").status == 0


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((("train", *QUICK), name) for name in ("config.yaml", "metrics.csv", "model.safetensors", "last.ckpt")),
        (("train", *QUICK, "logger=csv"), "logs/metrics.csv"),
        (("crossvalidate", *QUICK, "--folds", 2), "fold-2/config.yaml"),
        (("crossvalidate", *QUICK, "--folds", 2), "scores.tsv"),
        (("demo",), "report.html"),
        (("demo",), "phylogram/config.yaml"),
    ],
)
def test_another_programs_file_is_not_taken_for_a_run(cli, example_file, words, name):
    (path := Path("project", name)).parent.mkdir(parents=True)
    path.write_text("samples: [a, b]\n")
    for flag in ([], ["--overwrite"]):
        outcome = cli(*words, *[example_file] * (words[0] != "demo"), "-o", "project", *flag)
        assert (outcome.status, path.read_text()) == (1, "samples: [a, b]\n")
        assert f"{path}: this file is not from a run" in outcome.err
        assert "--overwrite" not in outcome.err


def test_a_run_with_a_damaged_config_can_still_be_replaced(cli, project):
    Path("run/config.yaml").write_text("")
    assert cli("train", "clones", "-o", "run", *QUICK, "--overwrite").status == 0


@pytest.mark.parametrize(("suffix", "module"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_an_output_is_compressed_as_its_name_says(cli, suffix, module):
    words = ("sample", "coalescent", "--count", 3, "--leaves", 5, "--seed", 0)
    assert cli(*words, "-o", f"trees.nwk{suffix}").status == 0
    assert module.decompress(Path(f"trees.nwk{suffix}").read_bytes()).decode() == cli(*words).out


def test_a_dash_is_standard_output_and_never_a_file(cli, project):
    before = contents()
    assert cli("contrast", *TREES, "--by", "day", "-o", "-").out.lower().startswith("<!doctype html")
    cli("contrast", *TREES, "--by", "day", "-o", "-", "--json", "-").assert_refused("both -o and --json")
    cli("train", "clones", "-o", "-").assert_refused("writes a folder")
    assert contents() == before
