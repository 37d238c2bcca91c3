"""However a run is stopped, it resumes exactly. SLURM is simulated by its variables and a mock `scontrol`."""

import os
import signal

import pytest
import pytorch_lightning as pl
import torch

import fhmodels as fh
from fhmodels.cli import main
from run_support import CPU, FILES, SHORT, contents, metrics, same_results, signal_in_step
from support import SHORT_TRAINING, TRAINING_TREES

pytestmark = SHORT_TRAINING


@pytest.fixture(scope="module")
def whole(example_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    assert main(["train", str(example_file), *SHORT, "-o", str(folder)]) == 0
    return folder


@pytest.fixture
def train(cli, example_file, whole, capsys):
    capsys.readouterr()
    return lambda *words, to="run": cli("train", example_file, *SHORT, "-o", to, *words)


@pytest.fixture
def scontrol(monkeypatch, tmp_path_factory):
    """Enters a job of one task. Gives the mock, which writes down its arguments and the run's files."""
    mock = tmp_path_factory.mktemp("bin") / "scontrol"
    mock.write_text('#!/bin/sh\necho "$@" run/* > "$0.calls"\n')
    mock.chmod(0o755)
    monkeypatch.setenv("PATH", str(mock.parent))
    for name, value in {"JOB_ID": 77, "NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    return mock


@pytest.mark.parametrize(("limit", "stops"), [("max_time={microseconds:1}", 1), ("max_steps=4", 3)])
def test_a_part_of_an_epoch_is_not_recorded_and_not_lost(train, whole, limit, stops):
    for stop in range(stops):
        outcome = train("--resume", f"+trainer.{limit}")
        assert metrics("run", "train_loss") == metrics(whole, "train_loss")[: stop + 1]
        assert f"stopped inside epoch {stop + 1}" in outcome.err
    assert train("--resume", f"~trainer.{limit.partition('=')[0]}").status == 0
    assert same_results("run", whole)


def test_a_stop_inside_an_accumulated_step_resumes_from_the_epoch_before(train):
    train("+trainer.accumulate_grad_batches=2", to="other")
    train("+trainer.accumulate_grad_batches=2", "+trainer.max_time={microseconds:1}")
    train("--resume", "trainer.max_time=null")
    assert same_results("run", "other")


@TRAINING_TREES
def test_a_callback_that_stops_the_first_epoch_still_gets_a_trained_model(example):
    class Stop(pl.Callback):
        def on_train_batch_end(self, trainer, module, outputs, batch, index):
            trainer.should_stop = index == 2

    model, callbacks = fh.BetaBernoulli(), [Stop(), pl.callbacks.EarlyStopping("validation_loss")]
    result = fh.fit(model, example, batch_leaves=200, trainer={"accelerator": "cpu", "callbacks": callbacks})
    assert [row["epoch"] for row in result.metrics] == [0]
    held_out = example[[name in result.validation_ids for name in example.ids]]
    assert fh.score(model, held_out).nats_per_leaf == pytest.approx(result.validation_loss, rel=1e-5)
    assert result.validation_loss < result.metrics[0]["validation_loss"]


@pytest.mark.parametrize(
    ("signals", "step", "steps_saved"),
    [([signal.SIGTERM], 7, 7), ([signal.SIGINT], 10, 10), ([signal.SIGINT] * 2, 2, 0)],
    ids=["SIGTERM", "Ctrl-C", "Ctrl-C twice"],
)
def test_a_signal_saves_the_step_that_it_came_in(train, whole, monkeypatch, signals, step, steps_saved):
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    signal_in_step(monkeypatch, step, *signals)
    outcome = train("+trainer.min_epochs=3")
    assert (outcome.status, "--resume" in outcome.err) == (128 + signals[0], signals[0] == signal.SIGINT)
    assert [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)] == handlers
    assert sum(state["step"] for state in torch.load("run/last.ckpt")["optimizer"].values()) == steps_saved
    assert train("--resume").status == 0
    assert same_results("run", whole)
    assert sorted(os.listdir("run")) == FILES


def test_a_pre_empted_job_saves_and_requeues_itself_and_then_continues(train, whole, scontrol, monkeypatch):
    signal_in_step(monkeypatch, 8, signal.SIGUSR1)
    outcome = train()
    assert os.listdir() == ["run"]
    assert (outcome.status, "job 77 is requeued" in outcome.err) == (128 + signal.SIGUSR1, True)
    assert scontrol.with_suffix(".calls").read_text().split() == ["requeue", "77", *(f"run/{name}" for name in FILES)]
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL

    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    monkeypatch.setenv("SLURM_JOB_ID", "78")
    train().assert_refused("already holds a run")
    monkeypatch.setenv("SLURM_JOB_ID", "77")
    signal_in_step(monkeypatch, 8, signal.SIGUSR1)  # Only seven steps are left.
    assert train().status == 0
    assert same_results("run", whole)


def test_a_refused_requeue_is_reported(train, scontrol, monkeypatch):
    scontrol.write_text('#!/bin/sh\necho "$2 may not" >&2; exit 1\n')
    monkeypatch.setenv("SLURM_ARRAY_JOB_ID", "70")
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "7")
    signal_in_step(monkeypatch, 1, signal.SIGUSR1)
    train().assert_refused("could not be requeued (70_7 may not)", "--resume")


def test_no_checkpoint_but_the_runs_own_is_loaded(train, whole, scontrol, example):
    class Save(pl.Callback):
        def on_train_end(self, trainer, module):
            trainer.save_checkpoint("hpc_ckpt_1.ckpt")

    fh.fit(fh.BetaBernoulli(), example, max_epochs=2, trainer={"accelerator": "cpu", "callbacks": [Save()]})
    assert train().status == 0
    assert same_results("run", whole)


@pytest.mark.parametrize("job", [{"NTASKS": 4}, {"NTASKS": 2, "NTASKS_PER_NODE": 2, "PROCID": 1}], ids=str)
def test_one_process_in_a_job_of_several_tasks_is_on_its_own(train, whole, scontrol, monkeypatch, job):
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    # Lightning reads the rank when it is imported.
    monkeypatch.setattr(pl.utilities.rank_zero_only, "rank", job.get("PROCID", 0))
    outcome = train()
    assert (outcome.status, "Read 25 trees" in outcome.err) == (0, True)
    assert same_results("run", whole)
    before = contents("run")
    monkeypatch.setattr(pl.utilities.rank_zero_only, "rank", job.get("PROCID", 0))
    train("seed=1").assert_refused("already holds a run")
    assert contents("run") == before


def test_counts_that_the_job_does_not_have_are_refused_before_a_run_is_replaced(train, scontrol, monkeypatch):
    train()
    before = contents("run")
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    train("--overwrite", "trainer=slurm", CPU).assert_refused("--ntasks-per-node=4")
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "4")
    train("--overwrite", "trainer.devices=2").assert_refused("devices=4")
    assert contents("run") == before
