"""Folds side by side."""

import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import torch

import fhmodels as fh
from fhmodels.crossvalidation.jobs import default_jobs
from run_support import CPU, has_ended, same_results, wait_until
from support import SHORT_TRAINING

pytestmark = SHORT_TRAINING

WORDS = ("--folds", "3", CPU, "model=phylogram", "trainer.max_epochs=2")


def test_the_command_gives_the_same_for_any_number_of_jobs(cli, example_file):
    alone, shared = (cli("crossvalidate", example_file, "-o", jobs, "--jobs", jobs, *WORDS) for jobs in "12")
    assert (shared.status, shared.out, multiprocessing.active_children()) == (0, alone.out, []), shared.err
    assert Path("1/scores.tsv").read_text() == Path("2/scores.tsv").read_text()
    assert all(same_results(f"1/fold-{number}", f"2/fold-{number}") for number in (1, 2, 3))
    warnings = [[line for line in outcome.err.splitlines() if "warning" in line] for outcome in (alone, shared)]
    assert warnings[0] == warnings[1]
    assert shared.err.count("use --resume with a larger trainer.max_epochs") == 1


def test_a_gpu_gets_one_job_and_bad_numbers_are_refused(example, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 6)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [default_jobs({"accelerator": name}) for name in ("cpu", "auto", "gpu")] == [6, 1, 1]
    with pytest.raises(fh.InputError, match="jobs is 0"):
        fh.crossvalidate(fh.BetaBernoulli(), example, jobs=0)
    with pytest.raises(fh.InputError, match="each fold one device"):
        fh.crossvalidate(fh.BetaBernoulli(), example, jobs=2, trainer={"accelerator": "cpu", "devices": 2})


@pytest.mark.slow
def test_a_class_that_no_worker_can_import_works_too(example):
    class Local(fh.NeighborModel):
        def logits(self, entries, memory):
            assert not self.crashes or os.getpid() == caller or os._exit(1)
            return super().logits(entries, memory) + 1

    caller, model, options = os.getpid(), Local(), {"folds": 2, "max_epochs": 2, "trainer": {"accelerator": "cpu"}}
    model.crashes = False
    alone, shared = (fh.crossvalidate(model, example, jobs=jobs, **options) for jobs in (1, 2))
    assert alone.columns() == shared.columns()
    model.crashes = True
    with pytest.raises(fh.TrainingError, match="a fold's process failed"):
        fh.crossvalidate(model, example, jobs=2, **options)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="signals a group of processes")
@pytest.mark.parametrize("ending", ["Ctrl-C", "kill"])
def test_no_worker_outlives_the_command_and_it_resumes(cli, example_file, ending):
    words = ("crossvalidate", str(example_file), *WORDS[:3], "model=beta", "-o")
    endless = ("parts", "--jobs", "2", "trainer.patience=100000")
    process = subprocess.Popen(
        [sys.executable, "-m", "fhmodels", *words, *endless], stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    try:
        wait_until(lambda: Path("parts/fold-2/last.ckpt").exists() or process.poll() is not None)
        workers = psutil.Process(process.pid).children(recursive=True)
        if ending == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        said = process.communicate(timeout=300)[1]
    finally:
        process.kill()
    assert workers
    wait_until(lambda: all(map(has_ended, workers)))
    if ending == "Ctrl-C":
        assert (process.returncode, "continue with --resume" in said, "Traceback" in said) == (130, True, False)
        assert "leaked" not in said
    assert cli(*words, "parts", "--resume", "trainer.max_epochs=2").status == 0
    assert len(Path("parts/scores.tsv").read_text().splitlines()) == 26
