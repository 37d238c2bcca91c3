"""Worker processes that prepare batches ahead of the steps."""

import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import torch

import fhmodels as fh
from fhmodels.training.data import TrainingData
from run_support import CPU, SHORT, has_ended, metrics, same_results, wait_until
from support import COMMAND, SHORT_TRAINING

pytestmark = [
    SHORT_TRAINING,
    pytest.mark.skipif(sys.platform != "linux", reason="the patches reach only a forked worker"),
]

CUDA = pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU"))


def weights(model, trees, workers, **options):
    model = fh.load(model) if isinstance(model, str) else model
    options = {"batch_leaves": 200, "validation_leaves": 200, "trainer": {"accelerator": "cpu"}} | options
    fh.fit(model, trees, workers=workers, **{"max_epochs": 5} | options)
    assert not multiprocessing.active_children()
    return torch.cat([weight.flatten() for weight in model.parameters()])


@pytest.mark.filterwarnings("ignore:.*worse than its starting model")
@pytest.mark.parametrize("device", ["cpu", CUDA])
@pytest.mark.parametrize(
    ("new_model", "options"),
    [
        (fh.PhylogramModel, {}),
        (fh.NeighborModel, {"grafting": 0.2, "patience": 1, "max_epochs": 4}),
        (lambda: "pretrained:gcreplay", {"fine_tuning_epochs": 2}),  # The trees change after two epochs.
    ],
    ids=["phylogram", "grafting", "fine-tuning"],
)
def test_the_weights_do_not_depend_on_the_workers(example, device, new_model, options):
    def trained(workers):
        torch.manual_seed(0)
        return weights(new_model(), example, workers, trainer={"accelerator": device}, **options), torch.rand(1)

    alone, *others = map(trained, (0, 1, 3))
    assert all(torch.equal(one, other) for results in others for one, other in zip(alone, results, strict=True))


def test_groups_that_are_skipped_change_nothing(example):
    options = {"batch_leaves": 20, "trainer": {"accelerator": "cpu", "limit_train_batches": 3}}
    assert torch.equal(*(weights(fh.BetaBernoulli(), example, workers, **options) for workers in (0, 2)))


def test_a_run_resumes_with_other_workers_who_do_the_drawing(cli, example_file, monkeypatch):
    train = ("train", example_file, *SHORT, "-o")
    cli(*train, "plain")
    draw, caller = TrainingData._draw, os.getpid()
    monkeypatch.setattr(TrainingData, "_draw", lambda *given: draw(*given) if os.getpid() != caller else 1 / 0)
    cli(*train, "run", "+trainer.max_steps=8", "data.workers=1")
    assert cli(*train, "run", "--resume", "data.workers=2").status == 0
    assert same_results("run", "plain")
    cli(*train, "other", "data.workers=-1").assert_refused("workers")


def test_an_error_in_a_worker_reaches_the_caller(example, monkeypatch):
    monkeypatch.setattr(TrainingData, "_draw", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        weights(fh.BetaBernoulli(), example, 2)
    assert not multiprocessing.active_children()


@pytest.mark.slow
def test_a_killed_worker_is_one_line_of_error(cli, example_file, monkeypatch):
    draw, caller = TrainingData._draw, os.getpid()
    monkeypatch.setattr(TrainingData, "_draw", lambda *given: draw(*given) if os.getpid() == caller else os._exit(9))
    train = ("train", example_file, *SHORT, "-o", "run")
    cli(*train, "data.workers=1").assert_refused("lower data.workers")
    assert cli(*train, "--resume", "data.workers=0").status == 0


@pytest.mark.slow
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (9, -9)])
def test_no_worker_outlives_a_stopped_run(example_file, tmp_path, number, status):
    run = tmp_path / "run"
    words = COMMAND, "train", example_file, "-o", run, CPU, "trainer.patience=100000", "data.workers=2"
    process = subprocess.Popen(words, stderr=subprocess.PIPE, text=True, start_new_session=True)
    with process, ExitStack() as ending:
        ending.callback(process.kill)
        wait_until(lambda: process.poll() or (Path(run, "last.ckpt").exists() and len(metrics(run, "epoch")) > 1))
        workers = psutil.Process(process.pid).children()
        # A terminal and SLURM signal every process, but a lack of memory kills only one.
        (os.kill if number == 9 else os.killpg)(process.pid, number)
        errors = process.communicate(timeout=300)[1]
    assert (process.returncode, len(workers), "Traceback" in errors) == (status, 2, False)
    wait_until(lambda: all(map(has_ended, workers)))
