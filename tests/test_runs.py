"""Run folders: writing, resuming, interruption and several processes."""

import csv
import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
import yaml

import fhmodels as fh
from support import COMMAND, ROOT

FILES = ["config.yaml", "last.ckpt", "learning_curve.png", "metrics.csv", "model.safetensors", "split.tsv"]
CPU = "trainer.accelerator=cpu"


def metrics(run, column):
    with open(Path(run, "metrics.csv")) as file:
        return [float(row[column] or 0) for row in csv.DictReader(file)]


def same_results(first, second):
    return all(
        Path(first, name).read_bytes() == Path(second, name).read_bytes()
        for name in ("model.safetensors", "metrics.csv")
    )


def test_the_run_folder_explains_itself(cli, example_file):
    outcome = cli("train", example_file, "model=table", "-o", "a=b, (é)", "--seed", 3, "trainer.max_epochs=2", CPU)
    assert [line.split()[0] for line in outcome.out.splitlines()] == [
        "model",
        "table",
        "coalescent",
        "top-down",
        "uniform",
    ]
    assert os.listdir() == ["a=b, (é)"]
    os.chdir("a=b, (é)")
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
    assert fh.load("run").architecture == "neighbor"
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
    cli(*resume, fh.example_path()).assert_refused("other data")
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
    cli("train", example_file, "-o", "run", "optimizer.learning_rate=1e30", CPU).assert_refused(
        "not finite", "learning_rate"
    )
    assert fh.load("run").log_prob(fh.read(example_file).rank()).isfinite().all()


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)], ids=str
)
def test_a_stopped_run_ends_like_an_uninterrupted_one(cli, example_file, stop, status):
    train = ("train", example_file, CPU, "trainer.patience=100000", "-o")
    process = subprocess.Popen(
        [COMMAND, *train, "run", "trainer.max_epochs=100000"],
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background would pass on that it ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        while not (Path("run/last.ckpt").exists() and len(metrics("run", "epoch")) > 1):
            assert process.poll() is None
            time.sleep(0.05)
        time.sleep(0.1)
        process.send_signal(stop)
        errors = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert (process.returncode, "Traceback" in errors, "--resume" in errors) == (
        status,
        False,
        stop == signal.SIGINT,
    )
    assert fh.load("run").network.last.weight.any()

    length = f"trainer.max_epochs={len(metrics('run', 'epoch')) + 3}"
    assert cli(*train, "run", "--resume", length).status == cli(*train, "whole", length).status == 0
    assert same_results("run", "whole")
    assert sorted(os.listdir("run")) == FILES


@pytest.mark.parametrize(("count", "model"), [(23, "neighbor"), (2, "history")], ids=["uneven", "tiny"])
def test_two_processes_train_like_one(cli, example_file, count, model):
    Path("trees.nwk").write_text("".join(example_file.read_text().splitlines(keepends=True)[:count]))
    train = (
        "train",
        "trees.nwk",
        CPU,
        f"model={model}",
        "trainer.max_epochs=3",
        "data.batch_leaves=100",
        "-o",
    )
    loopback = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
    command = [COMMAND, *train, "two", "trainer.devices=2"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=240, env=os.environ | loopback)
    assert result.returncode == 0, result.stderr
    assert (result.stdout.count("coalescent"), result.stderr.count("Read ")) == (1, 1)
    assert (sorted(os.listdir()), sorted(os.listdir("two"))) == (["trees.nwk", "two"], FILES)

    # A tree seen twice or never would change the summed training loss.
    cli(*train, "one")
    for column in ("train_loss", "validation_loss"):
        assert metrics("two", column) == pytest.approx(metrics("one", column), abs=2e-3)
    trees = fh.read("trees.nwk")
    held_out = trees[[f"{name}\tvalidation" in Path("two/split.tsv").read_text() for name in trees.ids]]
    assert fh.score(fh.load("two"), held_out).nats_per_leaf == pytest.approx(
        min(metrics("two", "validation_loss")), abs=1e-5
    )


def test_a_sweep_writes_a_run_for_each_job(cli, example_file):
    overrides = [
        f"trees='{example_file}'",
        "model=beta,table",
        "trainer.max_epochs=1",
        CPU,
        "+read.merge_identical=true",
    ]
    subprocess.run([sys.executable, ROOT / "scripts" / "train.py", "--multirun", *overrides], check=True)
    models = [fh.load(f"runs/sweep/{job}") for job in (0, 1)]
    assert [(model.architecture, model.trained_on.rules["merge_identical"]) for model in models] == [
        ("beta", True),
        ("table", True),
    ]
    assert (
        cli(
            "train",
            example_file,
            "--merge-identical",
            "-o",
            "runs/sweep/1",
            "--resume",
            "trainer.max_epochs=2",
        ).status
        == 0
    )
