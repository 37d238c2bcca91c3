"""Choosing a device. GPUs that cannot be used are simulated."""

from pathlib import Path
from unittest.mock import Mock

import pytest
import pytorch_lightning as pl
import torch

import fhmodels as fh
from run_support import CPU
from support import SHORT_TRAINING, TRAINING_TREES

pytestmark = SHORT_TRAINING

CAUSE = "CUDA error: no kernel image is available for execution on the device"
TRAIN = ("train", "trees.nwk", "-o", "run", "model=beta", "trainer.max_epochs=1", "data.validation_leaves=1")
COMMANDS = [
    ("score", "uniform", "trees.nwk"),
    ("sample", "uniform", "--count", 2, "--leaves", 5, "--seed", 0),
    ("distance", "trees.nwk"),
    ("mean", "trees.nwk"),
]


@pytest.fixture(autouse=True)
def trees(cli, monkeypatch):
    monkeypatch.setattr("fhmodels.training.runs.curve.learning_curve", lambda result: Mock())  # It is slow.
    Path("trees.nwk").write_text("\n".join(fh.Uniform().sample(8, 5, seed=0).to_newick()))
    return fh.read("trees.nwk")


@pytest.fixture
def old_card(monkeypatch):
    """Gives the devices that were tried."""
    ones, tried = torch.ones, []

    def failing(*size, device=None, **options):
        if str(device).startswith("cuda"):
            tried.append(str(device))
            raise RuntimeError(f"{CAUSE}\nCUDA kernel errors might be asynchronously reported")
        return ones(*size, device=device, **options)

    monkeypatch.setattr(torch, "ones", failing)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: False)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", list)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    return tried


@pytest.mark.parametrize("words", COMMANDS, ids=lambda words: words[0])
def test_auto_leaves_a_gpu_that_fails_and_says_why(cli, old_card, words):
    automatic, cpu = cli(*words), cli(*words, "--device", "cpu")
    assert (automatic.status, automatic.out, automatic.err.count(f"({CAUSE})"), CAUSE in cpu.err) == (0, cpu.out, 1, 0)
    cli(*words, "--device", "cuda").assert_refused(f"({CAUSE})", "--device cpu")


def test_training_leaves_a_gpu_that_fails_unless_it_was_asked_for(cli, old_card):
    for asked in ("trainer=gpu", "trainer.devices=[1]", "trainer.devices=2"):
        cli(*TRAIN, asked).assert_refused(f"({CAUSE})", CPU)
    assert (old_card, Path("run").exists()) == (["cuda:0", "cuda:1", "cuda:0"], False)
    outcome = cli(*TRAIN)
    assert (outcome.status, outcome.err.count(f"({CAUSE})")) == (0, 1)


def test_sample_names_the_device_that_repeats_it(cli):
    outcome = cli("sample", "uniform", "--count", 2, "--leaves", 5, "--device", "cpu")
    assert "Get the same trees again with --device cpu --seed " in outcome.err


def test_a_macs_gpu_is_refused(cli, trees, monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    monkeypatch.setattr(pl.accelerators.MPSAccelerator, "is_available", staticmethod(lambda: True))
    for words in COMMANDS:
        cli(*words, "--device", "mps").assert_refused("Mac", "--device cpu")
    for asked in ("trainer=gpu", "trainer=ddp", "trainer.accelerator=mps"):
        cli(*TRAIN, asked).assert_refused("Mac", CPU)


@pytest.mark.parametrize("stored", [{}, {"devices: 1": "devices: -1"}], ids=["gpu", "all gpus"])
def test_resuming_without_the_gpu_names_a_remedy_that_works(cli, old_card, monkeypatch, stored):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    cli(*TRAIN, CPU)
    config = Path("run/config.yaml")
    for old, new in ({"accelerator: cpu": "accelerator: gpu"} | stored).items():
        config.write_text(config.read_text().replace(old, new))
    resume = ("train", "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=2")
    cli(*resume).assert_refused(CPU)
    assert cli(*resume, CPU).status == 0


@pytest.mark.parametrize(
    "use",
    [
        lambda model, trees: fh.compare(trees, {"history": model}, draws=1).to_dict(),
        lambda model, trees: fh.crossvalidate(model, trees, folds=2, max_epochs=1, trainer={"accelerator": "cpu"}),
    ],
    ids=["compare", "crossvalidate"],
)
@TRAINING_TREES
def test_no_copy_of_an_lstm_runs_before_it_is_flattened(trees, monkeypatch, use):
    flat, ran, forward = [], [], torch.nn.LSTM.forward
    monkeypatch.setattr(torch.nn.LSTM, "flatten_parameters", lambda lstm: flat.append(lstm))
    monkeypatch.setattr(
        torch.nn.LSTM, "forward", lambda lstm, *given: ran.append(lstm in flat) or forward(lstm, *given)
    )
    model = fh.HistoryModel()
    fh.fit(model, trees, max_epochs=3, learning_rate=0.01, averaging=0, trainer={"accelerator": "cpu"})
    monkeypatch.setattr("fhmodels.evaluation.comparison.result.nulls_for", lambda model: [fh.Coalescent()])
    model.trained_on = None  # Or cross-validation would refuse these trees.
    use(model, trees)
    assert set(ran) == {True}
