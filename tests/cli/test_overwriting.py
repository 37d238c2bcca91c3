"""No command replaces a file that it reads, or one that another program wrote."""

import bz2
import gzip
import lzma
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import fhmodels as fh
from fhmodels.cli import COMMANDS, stats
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
    "decode": (("encoded/shapes.jsonl",), ["encoded/shapes.jsonl"]),
    "train": ((*TREES, *QUICK, "--overwrite"), READ),
    "crossvalidate": ((*TREES, *QUICK, "--overwrite"), READ),
    "sequences": ((*TREES, "--germline", "gcreplay"), READ),
    "demo": (("--overwrite",), READ),
    "enumerate": ((), []),
    "infer": (("days.csv",), ["days.csv"]),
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
                outcome = cli(command, *words, flag, name, "--overwrite")
                is_folder = command in ("train", "crossvalidate", "demo", "sequences")
                outcome.assert_refused(name, "" if is_folder or command == "plot" else "would be lost")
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


def test_the_model_in_a_bare_folder_is_an_input_too(cli):
    fh.BetaBernoulli().save("copied/model.safetensors")
    words = ("sample", "copied", "--count", 1, "--leaves", 3, "--overwrite", "-o")
    cli(*words, "copied/model.safetensors").assert_refused("also an input")
    assert [cli(*words, "copied/trees.nwk").status for _ in range(2)] == [0, 0]


def test_a_runs_file_is_not_replaced_while_it_serves_as_a_table(cli, project):
    outcome = cli(
        "train", "clones", "--metadata", "run/split.tsv", "--where", "part=training", "-o", "run", "--overwrite"
    )
    outcome.assert_refused("split.tsv", "also an input")


RESULTS = [
    ("score", "run", "clones", "--against", "top-down", "--percentile", "--unusual", "-o", "out.tsv"),
    ("score", "pretrained:gcreplay", "clones", "--against", "memoryless", "-o", "out.tsv.gz"),
    ("score", "pretrained:gcreplay", "clones", "--by-node", "-o", "out.tsv"),
    ("stats", "clones", "--metadata", "days.csv", "--keep", "day", "-o", "out.tsv"),
    ("inspect", "clones", "-o", "out.txt"),
    ("inspect", "clones", "--per-tree", "-o", "out.tsv"),
    ("distance", "clones", "-o", "out.tsv"),
    ("mean", "clones", "-o", "out.tsv"),
    ("compare", "clones", "--model", "run", "--json", "out.json", "-o", "out.html"),
    ("contrast", *TREES, "--by", "day", "--json", "out.json", "-o", "out.html"),
    *(("plot", "clones", "-o", f"out.{suffix}") for suffix in ("png", "svg", "pdf")),
]


def test_every_table_page_and_picture_can_be_made_again(cli, project):
    for words in RESULTS:
        for _ in range(2):
            assert (outcome := cli(*words)).status == 0, (words, outcome.err)
        for path in Path().glob("out.*"):
            path.unlink()


def test_nothing_else_is_replaced_without_overwrite(cli, project):
    cli("stats", "clones", "-o", "noted.tsv")
    cli("plot", "clones", "-o", "figure.png")
    Path("noted.tsv").write_text(Path("noted.tsv").read_text().replace("\n", "\tnote\n"))
    Path("slides.zip").write_bytes(b"PK\x03\x04" + Path("figure.png").read_bytes())
    Path("real.nk").write_text("((x:1,y:2):1,z:3)naive;")
    Path("real.nk.gz").write_bytes(gzip.compress(Path("real.nk").read_bytes()))
    Path("cut.gz").write_bytes(Path("real.nk.gz").read_bytes()[:20])
    Path("mine.tsv").write_text("id\tleaves\na\t3\n")
    Path("mine.html").write_text("<!doctype html><p>Made by fhmodels and me")
    names = "noted.tsv slides.zip real.nk real.nk.gz cut.gz mine.tsv mine.html other.safetensors encoded/shapes.jsonl"
    before = contents()
    for name in names.split():
        for words in (("stats", "clones"), ("score", "run", "clones"), ("sample", "run", "--count", 1)):
            cli(*words, "-o", name).assert_refused(name, "would be lost", "--overwrite")
    assert contents() == before
    assert cli("sample", "run", "--count", 3, "-o", "real.nk", "--overwrite").status == 0
    assert Path("real.nk").read_text().count(";") == 3


def test_the_result_of_a_run_or_cross_validation_is_never_replaced(cli, example_file):
    assert cli("crossvalidate", example_file, *QUICK, "--folds", 2, "-o", "cv").status == 0
    for name in ("cv/scores.tsv", "cv/fold-1/model.safetensors", "cv/fold-2/metrics.csv"):
        cli("score", "top-down", example_file, "-o", name, "--overwrite").assert_refused(name, "part of a run")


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


def test_a_new_flag_that_names_an_input_is_protected(cli, example_file, monkeypatch):
    add_arguments, run = stats.add_arguments, stats.run
    monkeypatch.setattr(stats, "add_arguments", lambda parser: (add_arguments(parser), parser.add_argument("--notes")))
    monkeypatch.setattr(stats, "run", lambda arguments: (Path(arguments.notes).read_text(), run(arguments)))
    Path("notes.txt").write_text("mine")
    cli("stats", example_file, "--notes", "notes.txt", "-o", "notes.txt", "--overwrite").assert_refused("also an input")
    assert Path("notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["nowhere/../s.nwk", "~/s.nwk"])
def test_an_input_is_known_by_any_of_its_names(cli, example_file, monkeypatch, name):
    monkeypatch.setenv("HOME", os.getcwd())
    shutil.copy(example_file, "s.nwk")
    cli("inspect", "s.nwk", f"--output={name}").assert_refused("also an input")
    assert (os.listdir(), Path("s.nwk").read_text()) == (["s.nwk"], example_file.read_text())


def test_a_tilde_is_the_home_folder(cli, example_file, example, monkeypatch):
    monkeypatch.setenv("HOME", os.path.abspath("home"))
    assert cli("stats", example_file, "--output=~/table").status == 0
    assert cli("train", example_file, "--output=~/nowhere/../run", *QUICK).status == 0
    fh.write(example, "~/trees")
    assert (os.listdir(), sorted(os.listdir("home"))) == (["home"], ["run", "table", "trees"])
    assert fh.load("~/run").architecture == "beta"


def test_crossvalidate_removes_only_its_own_folds(cli, example_file):
    words = ("crossvalidate", example_file, *QUICK, "-o", "cv")
    assert cli(*words, "--folds", 3).status == 0
    for name in ("fold-2-best", "fold-7"):
        shutil.copytree("cv/fold-2", f"cv/{name}")
    before = contents()
    cli(*words, "--folds", 2, "--overwrite", "--from", "cv/fold-3").assert_refused("fold-3", "would be lost")
    assert contents() == before
    assert cli(*words, "--folds", 2, "--overwrite").status == 0
    assert sorted(os.listdir("cv")) == ["fold-1", "fold-2", "fold-2-best", "fold-7", "scores.tsv"]
    assert all(
        path.read_bytes() == data for path, data in before.items() if path.parent.name in ("fold-2-best", "fold-7")
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdout and permissions")
class TestOnUnix:
    def test_standard_output_by_its_name_appends_to_a_log(self, tmp_path):
        (log := tmp_path / "log").write_text("earlier\n")
        with log.open("a") as file:
            words = ["inspect", "(a:1,b:2);", "-o", "/dev/stdout"]
            subprocess.run([sys.executable, "-m", "fhmodels", *words], stdout=file, check=True)
        assert log.read_text().startswith("earlier\nTrees: ")

    def test_a_file_keeps_its_permissions_and_a_read_only_one_its_content(self, cli, example_file, example):
        (path := Path("table")).touch(0o600)
        assert cli("stats", example_file, "-o", path).status == 0
        assert path.stat().st_mode & 0o777 == 0o600
        path.chmod(0o444)
        before = path.read_text()
        cli("inspect", example_file, "-o", path).assert_refused("table", "read-only")
        with pytest.raises(fh.InputError, match="read-only"):
            fh.write(example, path)
        assert path.read_text() == before

    def test_sigterm_leaves_no_half_written_file(self, tmp_path):
        program = (
            "import signal; from fhmodels.output import atomic_file; signal.signal(signal.SIGTERM, signal.SIG_DFL)\n"
            "with atomic_file('result'): signal.raise_signal(signal.SIGTERM)"
        )
        status = subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode
        assert (status, os.listdir(tmp_path)) == (128 + signal.SIGTERM, [])


@pytest.mark.parametrize("name", ["model.safetensors", "last.ckpt"])
def test_a_stored_file_with_zeroed_weights_is_refused(cli, example_file, name):
    train = ("train", example_file, "-o", "run", "trainer.max_epochs=1", CPU)
    cli(*train)
    data = (path := Path("run", name)).read_bytes()
    weights = fh.load("run").network.second.weight.detach().numpy().tobytes()
    path.write_bytes(data.replace(weights, bytes(len(weights))))
    outcome = cli("score", "run", example_file) if name == "model.safetensors" else cli(*train, "--resume")
    assert (outcome.status, "damaged" in outcome.err) == (1, True)
