"""Run folders: writing them, what `train` says, and sweeps."""

import errno
import os
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import torch
import yaml
from hydra.core.hydra_config import HydraConfig

import fhmodels as fh
from run_support import CPU, FILES, contents, metrics, same_results
from support import ROOT, SHORT_TRAINING, generator

pytestmark = SHORT_TRAINING


def test_the_run_folder_explains_itself(cli, example_file):
    folder = os.fsdecode("a=b, (é)".encode())
    outcome = cli("train", example_file, "model=table", "-o", folder, "--seed", 3, "trainer.max_epochs=2", CPU)
    assert [line.split()[0] for line in outcome.out.splitlines()] == [
        "model",
        "table",
        "coalescent",
        "top-down",
        "uniform",
    ]
    assert os.listdir() == [folder]
    os.chdir(folder)
    assert sorted(os.listdir()) == FILES
    config = yaml.safe_load(Path("config.yaml").read_text())
    assert (config["seed"], config["run"]["trees"]["count"]) == (3, 25)
    assert config["run"]["versions"]["torch"] == torch.__version__
    assert config["model"]["max_leaves"] == fh.load(".").max_leaves == fh.read(example_file).num_leaves.max()
    assert metrics(".", "epoch") == [0, 1, 2]


def test_a_run_is_never_overwritten_unasked(cli, example_file):
    train = ("train", example_file, "-o", "run", "trainer.max_epochs=1", CPU)
    cli(*train)
    Path("run/notes.txt").write_text("mine")
    cli(*train, "model=beta").assert_refused("--resume", "--overwrite")
    cli(*train, "--overwrite", "model.hidden=0").assert_refused("hidden")
    assert fh.load("run").architecture == "phylogram"
    assert cli(*train, "model=beta", "--overwrite").status == 0
    assert (fh.load("run").architecture, Path("run/notes.txt").read_text()) == ("beta", "mine")


def test_resuming_continues_exactly_and_refuses_anything_else(cli, example_file):
    cli("train", example_file, "-o", "whole", "model=history", "trainer.max_epochs=5", CPU, "--seed", 2)
    cli(
        "train",
        example_file,
        "-o",
        "run",
        "model=history",
        "trainer.max_epochs=2",
        CPU,
        "--seed",
        2,
        "--resume",
    )
    resume = ("train", example_file, "-o", "run", "--resume")
    cli(*resume, "model=table").assert_refused("cannot resume", "model.name")
    cli(*resume, "--seed", 0).assert_refused("cannot resume", "seed")
    cli(*resume, "--merge-identical").assert_refused("other data")
    Path("more.nwk").write_text("((a:1,b:2):1,c:4)naive;")
    cli(*resume, "more.nwk").assert_refused("other data")
    assert cli(*resume, "trainer.max_epochs=5").status == cli(*resume).status == 0
    assert same_results("run", "whole")
    Path("run/last.ckpt").write_bytes(Path("run/last.ckpt").read_bytes()[:-50])
    cli(*resume).assert_refused("last.ckpt", "damaged")


@pytest.mark.parametrize("failing_write", [1, 2, 3, 5, 6, 8])
def test_a_full_disk_leaves_whole_files_and_a_run_that_resumes(cli, example_file, monkeypatch, failing_write):
    train = ("train", example_file, "model=beta", "trainer.max_epochs=2", CPU, "-o")
    cli(*train, "whole")
    writes = []

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) >= failing_write:
            os.ftruncate(descriptor, 3)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        cli(*train, "run").assert_refused("run/", "No space left")
    assert all(path.name in FILES and path.stat().st_size > 3 for path in Path("run").iterdir())
    assert cli(*train, "run", "--resume").status == 0
    assert same_results("run", "whole")


def test_a_loss_that_is_not_finite_stops_with_advice(cli, example_file):
    cli("train", example_file, "-o", "run", "model=neighbor", "optimizer.learning_rate=1e30", CPU).assert_refused(
        "not finite", "learning_rate"
    )
    assert fh.load("run").log_prob(fh.read(example_file).rank()).isfinite().all()


def test_train_says_whether_the_model_beats_the_strongest_null(cli, example_file):
    Path("null.nwk").write_text("\n".join(fh.Uniform().sample(40, 20, generator=generator()).to_newick()))
    loser = cli("train", "null.nwk", "-o", "my run", "model=beta", "trainer.max_epochs=2", CPU)
    assert "beta does not beat the strongest null, uniform, on the shapes of the validation trees" in loser.err
    assert "are clearly worse than the null's" in loser.err
    winner = cli("train", example_file, "-o", "run", "--model", "neighbor", "trainer.max_epochs=15", CPU)
    own, *nulls = (float(line.split()[1]) for line in winner.out.splitlines()[1:])
    lead = winner.err.partition("neighbor leads the strongest null, uniform, by ")[2].split()[0]
    assert float(lead) == pytest.approx(min(nulls) - own, abs=1e-3)
    assert "does not beat" not in winner.err
    assert winner.err.index("leads the strongest null") < winner.err.index("Saved the model")

    label, program, *words = shlex.split(loser.err.splitlines()[-1].replace("NEW_TREES", "null.nwk"))
    assert (label, program, cli(*words).status) == ("Next:", "fhmodels", 0)


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        (["--model", "tree"], "choose from beta, branching"),
        (["epochs=3"], "did you mean trainer.max_epochs?"),
        (["logger=wandb"], "csv, none, tensorboard"),
        (["trainer.devices=100000"], "past the limit"),
        (["trainer.num_nodes=2"], "nothing started the other nodes"),
        ([f"seed={2**64}"], "past the limit"),
        ([f"optimizer.learning_rate={10**400}"], "learning_rate"),
        (["+trainer.max_steps=0"], "no step"),
        (["+trainer.max_time=00:00:00:00"], "no step"),
    ],
    ids=lambda value: value[0][:30] if isinstance(value, list) else "",
)
def test_train_says_what_to_write_instead(cli, example_file, monkeypatch, words, remedy):
    monkeypatch.delenv("MASTER_ADDR", raising=False)
    cli("train", example_file, "-o", "run", CPU, *words).assert_refused(remedy)
    assert os.listdir() == []


@pytest.fixture
def sweep(cli, example_file, monkeypatch):
    def run(*overrides, trees=example_file):
        common = [f"trees='{trees}'", CPU, "+read.merge_identical=true", "hydra/job_logging=none"]
        monkeypatch.setattr(sys, "argv", ["train.py", "--multirun", "hydra/hydra_logging=none", *common, *overrides])
        runpy.run_path(str(ROOT / "scripts" / "train.py"), run_name="__main__")

    monkeypatch.setattr(HydraConfig.instance(), "cfg", None)  # Hydra leaves its own behind.
    return run


def test_a_job_that_diverges_does_not_cancel_the_sweep(sweep):
    with pytest.raises(SystemExit, match=r"training failed in \S*runs/sweep/0;"):
        sweep("optimizer.learning_rate=1e30,0.01", "trainer.max_epochs=2")
    assert (fh.load("runs/sweep/1").architecture, metrics("runs/sweep/1", "epoch")) == ("phylogram", [0, 1, 2])


def test_a_sweep_of_time_trees_trains_and_resumes_the_isochronous_neighbor(sweep):
    fh.write(fh.Coalescent(isochronous=True).sample(6, 12, seed=0), "times.nwk")
    for epochs in (1, 2):
        sweep("model.hidden=4", f"trainer.max_epochs={epochs}", "resume=true", trees="times.nwk")
    model = fh.load("runs/sweep/0")
    assert (model.architecture, model.isochronous, model.hidden) == ("neighbor", True, 4)


def test_a_sweep_writes_a_run_for_each_job_and_a_refused_one_changes_nothing(cli, example_file, sweep):
    sweep("model=beta,table", "trainer.max_epochs=1")
    models = [fh.load(f"runs/sweep/{job}") for job in (0, 1)]
    assert [(model.architecture, model.trained_on.rules["merge_identical"]) for model in models] == [
        ("beta", True),
        ("table", True),
    ]
    assert "model=table" in yaml.safe_load(Path("runs/sweep/1/.hydra/overrides.yaml").read_text())
    assert "${seed}" in yaml.safe_load(Path("runs/sweep/1/.hydra/hydra.yaml").read_text())["hydra"]["run"]["dir"]

    before = contents("runs")
    for resume, message in [("false", "already holds a run"), ("true", "cannot resume")]:
        with pytest.raises(SystemExit, match=message):
            sweep("model=neighbor", f"resume={resume}")
        assert contents("runs") == before

    sweep("model=beta,table", "trainer.max_epochs=2", "resume=true")
    assert "resume=true" in Path("runs/sweep/multirun.yaml").read_text()
    resume = ("train", example_file, "--merge-identical", "-o", "runs/sweep/1", "--resume", "trainer.max_epochs=3")
    assert cli(*resume).status == 0
    assert (metrics("runs/sweep/0", "epoch")[-1], metrics("runs/sweep/1", "epoch")[-1]) == (2, 3)
