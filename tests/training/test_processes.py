"""Training in other processes, which talk over loopback only. SLURM is simulated by its variables."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
import torch
import yaml

import fhmodels as fh
from run_support import CPU, FILES, metrics, same_results
from support import COMMAND, TRAINING_TREES

LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
ENDLESS = ("trainer.patience=100000", "trainer.max_epochs=100000")


@pytest.fixture
def meeting_point():
    """The variables of a store that is already listening, as under torchrun, so that no port needs to stay free."""
    store = torch.distributed.TCPStore("127.0.0.1", 0, is_master=True, wait_for_workers=False)
    yield {"MASTER_PORT": store.port, "TORCHELASTIC_USE_AGENT_STORE": True, "TORCHELASTIC_RESTART_COUNT": 0}


@contextmanager
def started(*words, **variables):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    environment = os.environ | LOOPBACK | {name: str(value) for name, value in variables.items()}
    with subprocess.Popen([COMMAND, *words], env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_an_epoch(process):
    while not (Path("run/last.ckpt").exists() and len(metrics("run", "epoch")) > 1):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)


@pytest.mark.slow
def test_a_run_keeps_others_out_until_it_is_killed_and_then_ends_like_an_uninterrupted_one(cli, example_file):
    train = ("train", example_file, CPU, *ENDLESS, "-o")
    with started(*train, "run") as process:
        wait_for_an_epoch(process)
        for flag in ("--resume", "--overwrite"):
            cli(*train, "run", flag, "trainer.max_epochs=1").assert_refused("another training is using")
    assert fh.load("run").network.last.any()
    length = f"trainer.max_epochs={len(metrics('run', 'epoch')) + 1}"
    assert cli(*train, "run", "--resume", length).status == cli(*train, "whole", length).status == 0
    assert same_results("run", "whole")
    assert sorted(os.listdir("run")) == FILES


@pytest.mark.slow
@TRAINING_TREES
def test_two_processes_train_like_one_even_when_a_share_is_empty(cli, example_file, meeting_point):
    Path("trees.nwk").write_text("".join(example_file.read_text().splitlines(keepends=True)[:2]))
    train = ("train", "trees.nwk", CPU, "model=history", "trainer.max_epochs=3", "-o")
    # As the only task of a job, the first process must start the second itself.
    with started(
        *train, "two", "trainer.devices=2", SLURM_NTASKS=1, SLURM_NTASKS_PER_NODE=1, **meeting_point
    ) as process:
        out, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    assert (out.count("coalescent"), errors.count("Read ")) == (1, 1)
    assert (sorted(os.listdir()), sorted(os.listdir("two"))) == (["trees.nwk", "two"], FILES)

    cli(*train, "one")
    for column in ("train_loss", "validation_loss"):
        assert metrics("two", column) == pytest.approx(metrics("one", column), abs=2e-3)
    trees = fh.read("trees.nwk")
    held_out = trees[[f"{name}\tvalidation" in Path("two/split.tsv").read_text() for name in trees.ids]]
    best = min(metrics("two", "validation_loss"))
    assert fh.score(fh.load("two"), held_out).nats_per_leaf == pytest.approx(best, abs=1e-5)


@pytest.mark.slow
def test_two_tasks_stop_together_on_sigterm_and_resume_as_one(cli, example_file, meeting_point):
    Path("trees.nwk").write_text("".join(example_file.read_text().splitlines(keepends=True)[:23]))
    # The load decides how many epochs run before the signal. Small steps keep rounding errors from growing over them.
    steps = ("data.batch_leaves=100", "optimizer.learning_rate=0.00001")
    train = ("train", "trees.nwk", CPU, "model=phylogram", *steps, *ENDLESS, "-o")
    job = meeting_point | {"SLURM_NTASKS": 2, "SLURM_NTASKS_PER_NODE": 2, "SLURM_NODEID": 0}
    job |= {"SLURM_STEP_NUM_TASKS": 2, "SLURM_JOB_NAME": "interactive"}  # srun under salloc
    first, second = (
        started(*train, "run", "trainer=slurm", **job, SLURM_PROCID=rank, SLURM_LOCALID=rank) for rank in (0, 1)
    )
    with first as first, second as second:
        wait_for_an_epoch(first)
        cli(*train, "run", "--overwrite", "trainer.max_epochs=1").assert_refused("another training is using")
        second.send_signal(signal.SIGTERM)
        errors = [process.communicate(timeout=300)[1] for process in (first, second)]
    assert (first.returncode, second.returncode, "Traceback" in errors[0], errors[1]) == (143, 0, False, "")
    assert yaml.safe_load(Path("run/config.yaml").read_text())["trainer"]["devices"] == 2
    # The run remembers trainer=slurm. Without its strategy, this process needs no process group.
    rest = ("trainer.strategy=auto", f"trainer.max_epochs={len(metrics('run', 'epoch')) + 1}")
    assert cli(*train, "run", "--resume", *rest).status == cli(*train, "one", *rest).status == 0
    # A tree seen twice or never would change the summed training loss.
    for column in ("train_loss", "validation_loss", "train_length_loss", "validation_length_loss"):
        assert metrics("run", column) == pytest.approx(metrics("one", column), abs=2e-3)
