"""Resuming a run folder that may be someone else's."""

import os
import shutil
import sys
from pathlib import Path

import pytest
import torch
import yaml

from fhmodels.training.runs.folder import RunFolder
from fhmodels.training.runs.running import plan_run
from run_support import contents, metrics
from support import FIXTURES

STORED = FIXTURES / "stored" / "1"


@pytest.fixture
def resume(cli):
    shutil.copytree(STORED / "run", "run")
    return lambda *words: cli("train", STORED / "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=4", *words)


def stored_config():
    return yaml.safe_load(Path("run/config.yaml").read_text())


def store(*overrides, **groups):
    config = stored_config()
    config["run"]["overrides"] += overrides
    config |= {name: config.get(name, {}) | group for name, group in groups.items()}
    Path("run/config.yaml").write_text(yaml.safe_dump(config))


def planned(*overrides):
    return plan_run(RunFolder("run"), overrides, resume=True)


def test_a_trainer_key_that_writes_elsewhere_must_be_given_again(resume):
    keys = {"default_root_dir": "outside", "enable_checkpointing": True}
    store(*(f"+trainer.{key}={value}" for key, value in keys.items()), trainer=keys)
    resume().assert_refused("trainer.default_root_dir='outside'", "trainer.enable_checkpointing", "~trainer.")
    resume("+trainer.enable_checkpointing=true").assert_refused("trainer.default_root_dir")
    assert os.listdir() == ["run"]
    assert resume("+trainer.enable_checkpointing=true", "trainer.default_root_dir=mine").status == 0
    assert sorted(os.listdir()) == ["mine", "run"]
    assert resume("~trainer.enable_checkpointing", "~trainer.default_root_dir").status == resume().status == 0


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ({"trainer": {"strategy": "deepspeed"}}, "trainer.strategy='deepspeed'"),
        ({"trainer": {"logger": True}}, "trainer.logger"),
        ({"trainer": {"profiler": "pytorch"}}, "trainer.profiler"),
        ({"trainer": {"devices": 100_000}}, "past the limit"),
        ({"trainer": {"max_time": [1]}}, "refuses"),
        ({"logger": {"name": "csv", "save_dir": "outside"}}, "logger=none"),
        ({"logger": {"_target_": "os.mkdir", "path": "outside"}}, "logger=none"),
        ({"model": {"name": ["history"]}}, "unknown"),
        ({"model": {"hidden": "${oc.env:HOME}"}}, "'${oc.env:HOME}'"),
        ({"run": {"overrides": [3]}}, "damaged"),
        ({"run": {"trees": {}}}, "damaged"),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_stored_settings_that_are_refused(resume, groups, words):
    store(**groups)
    before = contents(".")
    resume().assert_refused(words)
    assert contents(".") == before


def test_stored_overrides_import_nothing_and_read_no_variable(resume, monkeypatch):
    Path("planted.py").write_text("")
    monkeypatch.syspath_prepend(".")
    monkeypatch.setenv("PRIVATE", "271828")
    store("hydra.searchpath=[pkg://planted]", "trainer.patience='${oc.decode:${oc.env:PRIVATE}}'")
    assert resume().status == 0
    assert ("planted" in sys.modules, "271828" in Path("run/config.yaml").read_text()) == (False, False)


def test_links_in_the_folder_lead_no_write_out_of_it(resume):
    Path("outside").mkdir()
    for name in ("metrics.csv", "split.tsv", "learning_curve.png", "model.safetensors", "last.ckpt", "config.yaml"):
        Path("run", name).rename(Path("outside", name))
        Path("run", name).symlink_to(Path("..", "outside", name))
    Path("run/logs").symlink_to("../outside")
    before = contents("outside")
    assert resume().status == 0
    assert contents("outside") == before
    resume("logger=csv").assert_refused("run/logs")
    assert metrics("run", "epoch")[-1] == 4


@pytest.mark.parametrize(
    "damage",
    [
        lambda checkpoint: checkpoint["optimizer"][0].update(exp_avg=torch.zeros(1)),
        lambda checkpoint: checkpoint["tracker"].update(best_epoch=9),
        lambda checkpoint: checkpoint["tracker"]["best_weights"].popitem(),
        lambda checkpoint: checkpoint["tracker"]["metrics"][0].update(train_loss="=1+1"),
        lambda checkpoint: checkpoint.update(steps_done=-1),
    ],
)
def test_a_checkpoint_that_does_not_fit_is_damaged(resume, damage):
    checkpoint = torch.load("run/last.ckpt")
    damage(checkpoint)
    torch.save(checkpoint, "run/last.ckpt")
    resume().assert_refused("last.ckpt", "damaged")


def test_a_config_without_end_is_damaged(resume):
    Path("run/config.yaml").write_text(Path("run/config.yaml").read_text().replace("model:", "model: &a\n  b: *a", 1))
    resume().assert_refused("config.yaml", "damaged")


def test_the_counts_of_a_slurm_run_come_from_the_job_that_resumes_it(resume, monkeypatch):
    store("trainer=slurm", "+trainer.max_time=00:01:00:00", trainer={"devices": 4, "max_time": "00:01:00:00"})
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "2")
    monkeypatch.setenv("SLURM_NNODES", "3")
    for overrides in ([], ["trainer=slurm"]):
        trainer = planned(*overrides)["trainer"]
        assert [trainer[key] for key in ("devices", "num_nodes", "accelerator", "max_epochs")] == [2, 3, "cpu", 3]
        assert trainer["max_time"] == "00:01:00:00"
    assert planned("trainer=default")["trainer"]["devices"] == 1


def test_a_run_keeps_its_own_settings_where_todays_defaults_differ(resume):
    assert resume("model=history", "model.state=3", "data.grafting=null", "logger=csv").status == 0
    config = stored_config()
    assert (config["model"]["hidden"], config["data"]["validation_leaves"]) == (4, 10_000)
    assert metrics("run/logs", "validation_loss") == pytest.approx(metrics("run", "validation_loss"), abs=1e-5)
