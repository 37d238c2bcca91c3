"""Training the models of tied trees, whose shapes and lengths are fitted side by side."""

import os
import shutil
from dataclasses import replace

import pytest
import torch

import fhmodels as fh
from fhmodels.training.data import TrainingData
from fhmodels.training.runs.curve import learning_curve
from fhmodels.training.settings import Settings
from run_support import CPU, metrics, same_results
from support import FIXTURES, SHORT_TRAINING

pytestmark = SHORT_TRAINING


@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_each_factor_beats_the_null_and_keeps_its_own_best_epoch(example, precision):
    model = fh.PhylogramModel()
    result = fh.fit(model, example, max_epochs=20, averaging=0, trainer={"accelerator": "cpu", "precision": precision})
    assert result.validation_loss < result.null_losses["branching"]
    assert result.validation_length_loss < result.null_length_losses["branching"]
    assert result.validation_length_loss == min(row["validation_length_loss"] for row in result.metrics)
    held_out = example[[name in result.validation_ids for name in example.ids]]
    with torch.no_grad():
        nats = -float(model.length_log_prob(held_out.tied()).sum())
    assert nats / held_out.num_leaves.sum() == pytest.approx(result.validation_length_loss, abs=1e-4)

    shapes, lengths = ({line.get_label(): line for line in axes.lines} for axes in learning_curve(result).axes)
    assert shapes["saved model"].get_xydata().tolist() == [[result.best_epoch, result.validation_loss]]
    assert result.null_losses["memoryless"] < result.null_losses["branching"]
    for name, colour in (("memoryless", "black"), ("branching", "0.55")):
        line = shapes[f"{name} null, validation"]
        assert (line.get_ydata()[0], line.get_color()) == (result.null_losses[name], colour)
    assert lengths["branching null, validation"].get_ydata()[0] == result.null_length_losses["branching"]


def test_a_run_reports_and_logs_both_factors_and_resumes_exactly(cli, example_file):
    train = ("train", example_file, "model=phylogram", "trainer.max_epochs=3", "data.batch_leaves=200", CPU, "-o")
    outcome = cli(*train, "whole", "logger=csv")
    header, own, *nulls = (line.split()[:3] for line in outcome.out.splitlines())
    assert (header, own[0]) == (["model", "shapes", "lengths"], "phylogram")
    assert [null[0] for null in nulls] == ["branching", "memoryless"]
    for column, printed in zip(("validation_loss", "validation_length_loss"), own[1:], strict=True):
        assert float(printed) == pytest.approx(min(metrics("whole", column)), abs=1e-4)
        assert metrics("whole/logs", column) == pytest.approx(metrics("whole", column), abs=1e-5)
    assert (outcome.err.count("on shapes"), outcome.err.count("on lengths")) == (1, 1)
    cli(*train, "run", "+trainer.max_steps=8")
    assert cli(*train, "run", "--resume").status == 0
    assert same_results("run", "whole")


@pytest.mark.parametrize(("null", "other"), [("branching", "memoryless"), ("memoryless", "branching")])
def test_a_null_is_not_judged(cli, example_file, null, other):
    outcome = cli("train", example_file, f"model={null}", "trainer.patience=1", CPU, "-o", "run")
    assert [line.split()[0] for line in outcome.out.splitlines()] == ["model", null, other]
    assert ("strongest null" in outcome.err, "warning" in outcome.err) == (False, False)
    assert fh.load("run").architecture == null


def test_resuming_compares_the_lengths_too(cli, example):
    trees = example[:6].tied()
    fh.write(trees, "short.nwk")
    fh.write(replace(trees, gaps=10 * trees.gaps), "long.nwk")
    words = ("-o", "run", "--resume", "model=branching", "trainer.max_epochs=1", CPU)
    assert cli("train", "short.nwk", *words).status == 0
    cli("train", "long.nwk", *words).assert_refused("cannot resume with other data")
    assert cli("train", "short.nwk", *words).status == 0


@pytest.mark.parametrize("epochs", [3, 4])
def test_resuming_a_released_run_adds_the_memoryless_null(cli, epochs):
    stored = FIXTURES / "stored" / "1-tied"
    shutil.copytree(stored / "run", "run")
    assert cli("train", stored / "trees.nwk", f"trainer.max_epochs={epochs}", "-o", "run", "--resume").status == 0
    expected = fh.MemorylessNull()
    TrainingData(fh.read(stored / "trees.nwk"), Settings(), "tied").adapt(expected)
    assert torch.equal(fh.MemorylessNull.of(fh.load("run")).constants, expected.constants)
    # A stored run must go on with the losses that it would have had without the break.
    assert metrics("run", "validation_loss")[3:] == pytest.approx([2.992075, 2.939663][: epochs - 2], abs=1e-4)


@pytest.mark.parametrize("model", ["phylogram", "branching", "memoryless"])
def test_isochronous_trees_are_refused(cli, tmp_path, model):
    (tmp_path / "time.nwk").write_text("((a:1,b:1):1,c:2);\n((d:1,e:1):1,f:2);\n")
    cli("train", "time.nwk", "--isochronous", f"model={model}", "-o", "run").assert_refused(model, "isochronous")
    assert os.listdir() == ["time.nwk"]
    assert model in cli("train", "--help").out
