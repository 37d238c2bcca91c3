"""What Lightning's users expect: loggers, callbacks, devices and progress."""

import sys
from pathlib import Path

import pytest
import pytorch_lightning as pl
import torch
from ipykernel.iostream import OutStream
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fhmodels as fh
from fhmodels.evaluation.labels import find_subjects
from fhmodels.output import progress_bar
from fhmodels.training import fitting
from fhmodels.training.data import TrainingData
from fhmodels.training.settings import Settings
from fhmodels.training.splitting import split_by
from run_support import CPU, SHORT, metrics
from support import SHORT_TRAINING

pytestmark = SHORT_TRAINING


def fit(trees, model=None, max_epochs=3, **trainer):
    return fh.fit(model or fh.BetaBernoulli(), trees, max_epochs=max_epochs, trainer={"accelerator": "cpu"} | trainer)


def scalars(folder, name):
    events = EventAccumulator(str(folder)).Reload().Scalars(name)
    return [event.step for event in events], pytest.approx([event.value for event in events], abs=1e-5)


def test_loggers_and_callbacks_get_the_losses(example, tmp_path):
    class Watch(pl.Callback):
        def on_train_epoch_end(self, trainer, module):
            seen.append(float(trainer.callback_metrics["train_loss"]))

    seen = []
    loggers = [pl.loggers.CSVLogger(tmp_path, "csv"), pl.loggers.TensorBoardLogger(tmp_path, "board")]
    best = pl.callbacks.ModelCheckpoint(tmp_path, monitor="validation_loss")
    stop = pl.callbacks.EarlyStopping("validation_loss", min_delta=100, patience=2)
    result = fit(example, max_epochs=50, logger=loggers, callbacks=[Watch(), best, stop])
    train, validation = ([row[name] for row in result.metrics] for name in ("train_loss", "validation_loss"))
    assert seen == pytest.approx(train[1:])
    assert float(best.best_model_score) == pytest.approx(min(validation[1:]))
    assert metrics(loggers[0].log_dir, "validation_loss") == pytest.approx(validation)
    assert scalars(loggers[1].log_dir, "train_loss") == ([1, 2, 3], train[1:])


def test_tensorboard_finds_each_epoch_of_a_resumed_run_once(cli, example_file):
    train = ("train", example_file, "-o", "run")
    cli(*train, *SHORT, "logger=tensorboard", "+trainer.max_steps=7")
    for _ in range(2):
        assert cli(*train, "--resume", "trainer.max_steps=-1").status == 0
        assert scalars("run/logs", "validation_loss") == ([0, 1, 2, 3], metrics("run", "validation_loss"))
        assert scalars("run/logs", "train_loss") == ([1, 2, 3], metrics("run", "train_loss")[1:])
    cli(*train, *SHORT, "--overwrite")
    assert list(Path("run/logs").iterdir()) == []
    Path("run/logs/metrics.csv").write_text("mine")
    cli(*train, *SHORT, "--overwrite")
    assert Path("run/logs/metrics.csv").read_text() == "mine"


def test_a_missing_tensorboard_is_named(cli, example_file, monkeypatch):
    for name in ("tensorboard", "tensorboardX"):
        monkeypatch.setitem(sys.modules, name, None)
    cli("train", example_file, "-o", "run", "logger=tensorboard").assert_refused("pip install tensorboard")


def test_several_devices_in_a_notebook_are_refused(example, monkeypatch):
    monkeypatch.setattr(pl.Trainer, "fit", lambda *_: None)  # What a fork would leave this process with.
    with pytest.raises(fh.InputError, match="forks or spawns"):
        fit(example, devices=2, strategy=pl.strategies.DDPStrategy(start_method="fork"))
    monkeypatch.setattr(sys, "ps1", "In : ", raising=False)
    with pytest.raises(fh.InputError, match="notebook"):
        fit(example, devices=2)


def test_auto_never_means_a_macs_gpu(example, monkeypatch):
    monkeypatch.setattr(pl.accelerators.MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr("lightning_fabric.accelerators.MPSAccelerator.is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    training = fitting.Training(fh.BetaBernoulli(), example, Settings(), split_by(find_subjects(example), Settings()))
    assert training.trainer.strategy.root_device.type == "cpu"


def test_cudnn_stays_out_of_tf32_while_training(example, monkeypatch):
    class Watch(pl.Callback):
        def on_before_optimizer_step(self, *_):
            seen.add(torch.backends.cudnn.allow_tf32)

    seen = set()
    monkeypatch.setattr(torch.backends.cudnn, "allow_tf32", True)
    fit(example, callbacks=Watch())
    assert (seen, torch.backends.cudnn.allow_tf32) == ({False}, True)


@pytest.mark.parametrize("algorithm", ["norm", "value"])
@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_gradients_are_clipped(example, algorithm, precision):
    class Watch(pl.Callback):
        def on_train_batch_end(self, trainer, module, *_):
            largest.append(max(weight.grad.abs().max().item() for weight in module.model.parameters()))

    largest = []
    fit(example, callbacks=Watch(), gradient_clip_val=1e-4, gradient_clip_algorithm=algorithm, precision=precision)
    assert 1e-5 < max(largest) < 1.001e-4


def test_an_accelerator_takes_larger_steps_on_a_large_set_and_a_resumed_run_keeps_its_own(cli, monkeypatch):
    Path("trees.nwk").write_text("\n".join(fh.Coalescent().sample(1, 100).to_newick() * 100))
    trees = fh.read("trees.nwk")
    for part, expected in [(trees[:30], [512, 512]), (trees, [512, 850])]:
        assert [TrainingData(part, Settings(), accelerated=it).batch_leaves for it in (False, True)] == expected
    cli("train", "trees.nwk", "-o", "run", CPU, "model=beta", "+trainer.max_steps=1")
    monkeypatch.setattr("fhmodels.training.hardware.is_accelerated", lambda trainer: True)
    assert cli("train", "trees.nwk", "-o", "run", "--resume", "data.validation_share=0.15").status == 0
    assert "batch_leaves: 512" in Path("run/config.yaml").read_text()


def test_progress_shows_in_a_notebook_but_not_in_a_file(monkeypatch, capsys):
    assert progress_bar("Work", 1).disable
    notebook = OutStream.__new__(OutStream)
    vars(notebook).update(_isatty=False, write=len, flush=lambda: None, close=lambda: None)
    monkeypatch.setattr(sys, "stderr", notebook)
    with progress_bar("Work", 1) as shown, progress_bar("Work", 1, show=False) as hidden:
        assert (shown.disable, hidden.disable) == (False, True)
