"""The rule for a training that starts from a model, and what training says about its result."""

import copy
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from sklearn.metrics import roc_auc_score

import fhmodels as fh
from fhmodels.training.module import LikelihoodModule
from run_support import CPU, metrics, same_results
from support import FIXTURES, TRAINING_TREES

ON_CPU = {"trainer": {"accelerator": "cpu"}}


def fit_and_listen(model, trees, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fh.InputWarning)
        result = fh.fit(model, trees, **ON_CPU | options)
    return result, " ".join(str(item.message) for item in caught)


def test_the_loss_is_from_held_out_trees_and_the_model_from_all(example, monkeypatch):
    trees, trained_on, step = example[:8], [], LikelihoodModule.training_step

    def watched(module, batch, index):
        trained_on.append(sorted(batch.trees.num_leaves.tolist()))
        return step(module, batch, index)

    monkeypatch.setattr(LikelihoodModule, "training_step", watched)
    model, halfway = fh.load("pretrained:gcreplay"), fh.load("pretrained:gcreplay")
    result, said = fit_and_listen(model, trees, fine_tuning_epochs=4)
    is_held_out = np.isin(trees.ids, result.validation_ids)
    assert trained_on == [sorted(trees.num_leaves[~is_held_out])] * 4 + [sorted(trees.num_leaves)] * 2
    assert (result.best_epoch, result.epochs_on_all_trees, "stopped" in said) == (4, 2, False)
    assert [math.isnan(row["validation_loss"]) for row in result.metrics] == [False] * 5 + [True] * 2

    _, said = fit_and_listen(halfway, trees, fine_tuning_epochs=4, max_epochs=4)
    assert "stopped at epoch 4, before it learned from the validation trees" in said
    before, after = (fh.score(one, trees[is_held_out]) for one in (halfway, model))
    assert result.validation_length_loss == pytest.approx(before.length_nats_per_leaf, abs=1e-5)
    assert after.nats_per_leaf < before.nats_per_leaf == pytest.approx(result.validation_loss, abs=0.02)

    null = fh.MemorylessNull()
    null.adapt(trees.tied())
    torch.testing.assert_close(fh.MemorylessNull.of(model).constants, null.constants, atol=1e-2, rtol=0)


def test_the_last_weights_are_kept_even_if_they_are_worse_and_it_says_so(example):
    result, said = fit_and_listen(fh.load("pretrained:gcreplay"), example, fine_tuning_epochs=2, learning_rate=1)
    assert (result.unchanged_factors, "worse than its starting model on the shapes" in said) == ((), True)


def test_one_validation_tree_cannot_show_that_fine_tuning_did_harm(example):
    result, said = fit_and_listen(fh.load("pretrained:gcreplay"), example[:8], fine_tuning_epochs=2, learning_rate=1)
    assert result.validation_loss > result.start_losses["shape"]
    assert "worse than its starting model" not in said


def test_unchanged_weights_are_named(cli, example_file):
    words = ("--from", "pretrained:gcreplay", "trainer.patience=1", "optimizer.learning_rate=1", CPU)
    outcome = cli("train", example_file, "-o", "run", *words)
    assert torch.equal(fh.load("run").network.linear, fh.load("pretrained:gcreplay").network.linear)
    assert "never improved on the starting model's shapes, so their weights are unchanged" in outcome.err


def test_fit_gives_the_warnings_of_the_command(example):
    model = fh.BetaBernoulli()
    first, second = (fit_and_listen(model, example, max_epochs=1)[1] for _ in range(2))
    assert ("beta does not beat the strongest null" in first, "give a larger max_epochs" in first) == (True, True)
    assert ["25 of these trees match training trees of the starting" in said for said in (first, second)] == [0, 1]
    assert "--" not in first + second


def test_a_run_resumes_exactly_in_either_phase(cli, example):
    fh.write(example[:8], "trees.nwk")
    train = ("train", "trees.nwk", "--from", "pretrained:gcreplay", "optimizer.fine_tuning_epochs=4", CPU, "--resume")
    whole = cli(*train, "data.batch_leaves=150", "-o", "whole")
    assert ("On 1 tree, each held out once," in whole.err, "has learned from all the trees" in whole.err) == (
        True,
        True,
    )
    assert "optimistic" not in whole.err
    for steps in (5, 3, 1, -1):
        parts = cli(*train, "data.batch_leaves=150", "-o", "parts", f"++trainer.max_steps={steps}")
        assert ("stopped" in parts.err) == (steps > 0)
    assert (same_results("whole", "parts"), parts.out) == (True, whole.out)


@pytest.mark.parametrize(("version", "epochs", "held_out"), [("1-started", 0, 6), ("1-fine-tuned", 4, 5)])
def test_a_stored_run_resumes_under_its_rule(cli, version, epochs, held_out):
    stored = FIXTURES / "stored" / version
    shutil.copytree(stored / "run", "run")
    resume = ("train", stored / "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=5")
    cli(*resume, "optimizer.fine_tuning_epochs=3").assert_refused("cannot resume")
    assert cli(*resume).status == 0
    assert yaml.safe_load(Path("run/config.yaml").read_text())["optimizer"]["fine_tuning_epochs"] == epochs
    assert np.count_nonzero(metrics("run", "validation_loss")) == held_out


@pytest.mark.slow
@TRAINING_TREES
@pytest.mark.filterwarnings("ignore:.*(leaf counts|worse than its starting model)")
def test_models_of_two_days_tell_them_apart(real_data):
    folder, start = real_data / "gcreplay", fh.load("pretrained:gcreplay")
    training, test = (fh.read(folder / part, abundance_table=folder / "cells.tsv") for part in ("train", "test"))
    models, depths = [], []
    for day in ("D15", "D20"):
        trees, model = training[[day in name for name in training.ids]], copy.deepcopy(start)
        fh.fit(model, trees, **ON_CPU)
        models.append(model)
        depths.append([fh.tree_statistics(one)["mean_depth"].mean() for one in (trees, model.sample(2000, seed=0))])
    real_gap, sampled_gap = np.diff(depths, axis=0)[0]
    assert sampled_gap >= 0.7 * real_gap > 0
    assert (
        roc_auc_score(["D20" in name for name in test.ids], fh.score(models[1], test, against=models[0]).log_ratio)
        >= 0.8
    )
