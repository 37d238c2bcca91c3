"""Files that another program has open, and folders that another training uses."""

import errno
import itertools
import os
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from fhmodels.cli import common
from fhmodels.crossvalidation.runs import FoldRuns
from fhmodels.errors import InputError
from fhmodels.training.runs import folder, locking
from fhmodels.training.runs.folder import RunFolder
from run_support import CPU, FILES, contents, same_results
from support import ROOT

QUICK = ("model=beta", "trainer.max_epochs=2", "data.validation_leaves=1", CPU)


@pytest.fixture(autouse=True)
def no_slow_curve(monkeypatch):
    monkeypatch.setattr("fhmodels.training.runs.curve.learning_curve", lambda result: Mock())


@pytest.fixture
def train(cli, example_file):
    return lambda *words, to="run": cli("train", example_file, *QUICK, "-o", to, *words)


def lock_as_windows_does(monkeypatch, name, refusals):
    """`refusals` says for each attempt to replace the file whether it fails."""
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == name and Path(target).exists() and next(refusals):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(folder, "_RETRY_SECONDS", (0, 0, 0))


@pytest.mark.parametrize("name", ["metrics.csv", "last.ckpt", "model.safetensors"])
def test_a_locked_file_does_not_end_training(train, monkeypatch, name):
    with monkeypatch.context() as patch:
        lock_as_windows_does(patch, name, itertools.repeat(True))
        outcome = train()
    assert outcome.err.count(f"{name}: this file is locked") == 1
    status, ending = (1, "holds an earlier model") if name == "model.safetensors" else (0, "Saved the model")
    assert (outcome.status, ending in outcome.err) == (status, True)
    assert train("--resume").status == train(to="whole").status == 0
    assert same_results("run", "whole")


def test_a_short_lock_is_waited_for(train, monkeypatch):
    train(to="whole")
    lock_as_windows_does(monkeypatch, "model.safetensors", itertools.cycle([True, True, False]))
    outcome = train()
    assert (outcome.status, "locked" in outcome.err, same_results("run", "whole")) == (0, False, True)


def test_a_new_folder_takes_one_training(train, example_file, monkeypatch):
    options = (f"trees={example_file}", *QUICK, "hydra.run.dir=run", "hydra/job_logging=none")
    monkeypatch.setattr(sys, "argv", ["train.py", "hydra/hydra_logging=none", *options])
    with RunFolder("run") as other:
        other.claim()
        train().assert_refused("run: another training is using")
        with pytest.raises(SystemExit, match="another training is using"):
            runpy.run_path(str(ROOT / "scripts" / "train.py"), run_name="__main__")
        assert os.listdir("run") == [".lock"]
    assert (train().status, sorted(os.listdir("run"))) == (0, FILES)


@pytest.mark.parametrize("command", ["train", "crossvalidate"])
def test_what_was_trained_while_the_trees_were_read_is_not_replaced(cli, example_file, monkeypatch, command):
    words, read, written = (command, example_file, *QUICK, "-o", "run"), common.read_trees, {}

    def slowly(*given, **named):
        monkeypatch.setattr(common, "read_trees", read)
        assert cli(*words, "seed=1", *["--folds", 2] * (command == "crossvalidate")).status == 0
        written.update(contents("run"))
        return read(*given, **named)

    monkeypatch.setattr(common, "read_trees", slowly)
    outcome = cli(*words)
    assert (outcome.status, "another training wrote" in outcome.err) == (1, True)
    assert contents("run") == written


def test_a_crossvalidation_keeps_others_out_between_its_folds(cli, example_file, monkeypatch):
    words, train, others = ("crossvalidate", example_file, *QUICK, "--folds", 2, "-o", "folds"), FoldRuns.train, []

    def interrupted(runs, number, *given):
        if number == 2:
            monkeypatch.setattr(FoldRuns, "train", train)
            others.append(cli(*words, "--overwrite"))
        return train(runs, number, *given)

    monkeypatch.setattr(FoldRuns, "train", interrupted)
    assert cli(*words).status == 0
    assert (others[0].status, "another training is using" in others[0].err) == (1, True)
    assert list(Path("folds").rglob(".lock")) == []


def test_a_disk_without_locks_trains_with_a_warning(train, monkeypatch):
    def unsupported(lock):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(locking.InterProcessLock, "trylock", unsupported)
    outcome = train()
    assert (outcome.status, outcome.err.count("this disk has no locks")) == (0, 1)


def test_a_lock_on_a_file_that_its_holder_has_removed_is_none(train, monkeypatch):
    monkeypatch.setattr(locking.InterProcessLock, "trylock", lambda lock: Path("run/.lock").unlink())
    train().assert_refused("another training is using")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
def test_the_lock_is_of_the_kind_that_holds_between_nodes(tmp_path):
    attempt = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"

    def is_free():
        return not subprocess.run([sys.executable, "-c", attempt, tmp_path / ".lock"], capture_output=True).returncode

    with locking.locked(tmp_path / ".lock"):
        with pytest.raises(InputError), locking.locked(tmp_path / ".lock"):
            pass
        assert not is_free()
    assert is_free()
