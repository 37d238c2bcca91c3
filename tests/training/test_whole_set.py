"""Small sets: the fit by L-BFGS, the choice of the starting model, and what is said about the result."""

import copy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import fhmodels as fh
from fhmodels.devices import limited_threads
from fhmodels.evaluation.labels import find_subjects
from fhmodels.evaluation.scoring.leads import Lead
from fhmodels.training import choosing, whole_set
from fhmodels.training.choosing import choose_start, default_candidates
from fhmodels.training.settings import Settings
from run_support import CPU, metrics, same_results
from support import FIXTURES, SHORT_TRAINING

pytestmark = SHORT_TRAINING

ON_CPU = {"trainer": {"accelerator": "cpu"}}


@pytest.fixture
def briefly(monkeypatch):
    monkeypatch.setattr(whole_set, "_ITERATIONS", 2)


def stored(run):
    return yaml.safe_load(Path(run, "config.yaml").read_text())


def chosen(candidates, trees):
    return choose_start(candidates, fh.PhylogramModel(), trees, find_subjects(trees), 0, trees)


def test_each_figure_is_from_weights_that_have_not_seen_the_tree_or_its_mouse(example, briefly, monkeypatch):
    trees = example[np.unique(example.num_leaves, return_index=True)[1][:8]]  # Their sizes tell them apart.
    mouse_of = dict(zip(trees.num_leaves.tolist(), "aabbccdd", strict=True))
    seen, climb = {}, whole_set.Posterior.climb

    def watched(posterior, batches, leaves):
        seen.setdefault(posterior._model, set()).update(size for batch in batches for size in batch.num_leaves.tolist())
        climb(posterior, batches, leaves)

    monkeypatch.setattr(whole_set.Posterior, "climb", watched)
    result = fh.fit(fh.PhylogramModel(), trees, blocks=list("aabbccdd"), **ON_CPU)
    *copies, last = seen
    assert (seen[last], result.validation_ids, result.num_units) == (set(mouse_of), trees.ids, 4)
    nats = 0
    for model in copies:
        is_new = ~np.isin(trees.num_leaves, list(seen[model]))
        assert len({mouse_of[size] for size in trees.num_leaves[is_new]}) == is_new.sum() / 2 == 1
        nats -= model.length_log_prob(trees[is_new].tied()).sum().item()
    assert result.validation_length_loss == pytest.approx(nats / trees.num_leaves.sum(), abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "is_suited"),
    [
        ({"seed": 3, "trainer": {"accelerator": "cpu", "devices": 1}}, True),
        ({"learning_rate": 0.01}, False),
        ({"max_epochs": 5}, False),
        ({"method": "adamw"}, False),
        ({"trainer": {"devices": 2}}, False),
        ({"trainer": {"max_steps": 9}}, False),
    ],
)
def test_a_user_who_sets_the_optimiser_keeps_minibatches(example, settings, is_suited):
    assert whole_set.suits_whole_set(fh.PhylogramModel(), example, Settings(**settings)) == is_suited
    assert len(default_candidates(fh.PhylogramModel(), example, Settings(**settings))) == (4 if is_suited else 1)


def test_large_sets_and_other_models_keep_minibatches(example):
    untied = fh.Phylograms.cat([fh.Coalescent().sample(2, 600, seed=0)])
    huge = fh.Phylograms.cat([fh.Coalescent().sample(2, 800, seed=0)])
    assert whole_set.suits_whole_set(fh.NeighborModel(), untied, Settings())
    for model, trees in ((fh.PhylogramModel(), untied), (fh.NeighborModel(), huge), (fh.TableModel(9), example)):
        assert not whole_set.suits_whole_set(model, trees, Settings())
    with pytest.raises(fh.InputError, match="lbfgs is for phylogram and neighbor"):
        fh.fit(fh.TableModel(9), example, method="lbfgs")


@pytest.mark.parametrize("isochronous", [False, True])
def test_neighbor_is_fitted_whole_and_comes_near_the_model_that_made_the_trees(isochronous):
    truth = fh.BetaBernoulli(3, 1, isochronous=isochronous)
    trees, new = truth.sample(400, 8, seed=0), truth.sample(2000, 8, seed=1)
    model = fh.NeighborModel(isochronous=isochronous)
    untrained = (truth.log_prob(new) - model.log_prob(new)).mean()
    result = fh.fit(model, trees, **ON_CPU)
    assert (result.epochs_on_all_trees, sum(model.trained_on.leaf_counts.values())) == (2, 400)
    assert 0 < (truth.log_prob(new) - model.log_prob(new)).mean() < untrained / 10


@pytest.mark.parametrize(("gains", "expected"), [([9, -1, -1, -1], "none"), ([1, 1, 2, 1], "pretrained:g001")])
def test_a_start_that_leads_on_one_tree_alone_is_not_taken(example, monkeypatch, gains, expected):
    of_folds = iter(gains)
    monkeypatch.setattr(
        choosing, "_held_out_nats", lambda name, *_: np.array([0 if name == "none" else -next(of_folds)])
    )
    start = chosen(["none", "pretrained:g001"], example[:4])
    assert (start.source, "clearly better" in start.reason) == (expected, expected == "none")


@pytest.mark.parametrize("name", ["pretrained:g001", "pretrained:np-klh"])
def test_the_model_that_made_the_trees_is_chosen(name, monkeypatch):
    monkeypatch.setattr(whole_set, "_ITERATIONS", 5)
    trees = fh.Phylograms.cat([fh.load(name).sample(16, 12, seed=0)])
    start = chosen(["none", "pretrained:g001", "pretrained:np-klh"], trees)
    assert (start.source, bool(start.model.lengths.is_adapted)) == (name, False)


@pytest.mark.parametrize("rules", [{}, {"ancestors": ""}])
def test_a_pretrained_model_is_no_candidate_for_its_own_trees(real_data, rules, briefly):
    trees = fh.read(sorted((real_data / "gcreplay" / "train").iterdir())[:2], **rules)
    start = chosen(["pretrained:gcreplay", "none"], trees)
    assert (start.source, "pretrained:gcreplay had seen these trees" in start.reason) == ("none", True)


def test_python_chooses_in_one_call_and_leaves_out_a_model_that_has_seen_the_trees(example, briefly, tmp_path):
    trees = example[example.num_leaves >= 22][:6]
    first, result = fh.train(trees, starts=["none"], **ON_CPU)
    first.save(tmp_path / "first")
    assert (result.start, result.start_losses) == ("", {})
    second, result = fh.train(trees, starts=[str(tmp_path / "first"), "pretrained:gcreplay"], **ON_CPU)
    assert result.start.startswith("Started from pretrained:gcreplay")
    assert ("first had seen these trees" in result.start, "cite DeWitt" in result.start) == (True, True)
    assert (list(result.start_losses), second.trained_on.leaf_counts) == (["shape"], first.trained_on.leaf_counts)


@pytest.mark.slow
def test_the_command_repeats_and_resumes_exactly(cli, example, briefly, monkeypatch):
    fh.write(example[:3], "trees.nwk")
    train = ("train", "trees.nwk", CPU, "--resume", "-o")
    whole = cli(*train, "whole")
    assert [whole.err.count(words) for words in ("Started from", "strongest null,", "More trees are")] == [1, 1, 1]
    assert (stored("whole")["optimizer"]["method"], len(stored("whole")["run"]["candidates"])) == ("lbfgs", 4)
    assert np.count_nonzero(metrics("whole", "validation_loss")) == 3

    step = whole_set.WholeSetModule.training_step

    def interrupted(module, *given):
        step(module, *given)
        module.trainer.should_stop = True

    with monkeypatch.context() as patch:
        patch.setattr(whole_set.WholeSetModule, "training_step", interrupted)
        assert "stopped at epoch 1" in cli(*train, "parts").err
    assert cli(*train, "parts").out == whole.out == cli(*train, "parts").out
    assert same_results("whole", "parts")
    cli(*train, "parts", "--from", "none").assert_refused("cannot resume with --from none")


@pytest.mark.slow
def test_each_fold_chooses_its_start(cli, example, briefly):
    fh.write(example[:4], "trees.nwk")
    words = ("crossvalidate", "trees.nwk", "-o", "folds", "--folds", 2, "--jobs", 1, CPU)
    outcome = cli(*words, "--from", "pretrained:np-klh", "--from", "pretrained:gcreplay")
    assert "Started from pretrained:gcreplay in 2 of 2 folds; please cite DeWitt" in outcome.err
    assert [len(stored(f"folds/fold-{number}")["run"]["candidates"]) for number in (1, 2)] == [2, 2]
    assert (outcome.out.count("strongest null"), cli(*words, "--resume").out[:400]) == (1, outcome.out[:400])


def test_trees_that_were_fitted_from_a_few_do_not_die_early(example):
    model = fh.PhylogramModel()
    model.adapt(trees := example[:5].tied())
    control = copy.deepcopy(model)
    control.network.bias.data[4] = 0
    heaps = []
    for each in (model, control):
        whole_set.Posterior(each, "shape", is_trained=False).climb([trees], int(trees.num_leaves.sum()))
        heaps.append(int((each.sample(1000, 40, seed=0).abundances.amax(1) > 20).sum()))
    assert 2 * heaps[0] < heaps[1]
    assert torch.isfinite(model.log_prob(trees)).all()


def test_the_verdict_says_how_sure_it_is_and_whether_more_trees_help():
    result = fh.FitResult(2.0, {"memoryless": 2.1, "branching": 3}, 2, [], ["a"] * 20, epochs_on_all_trees=1)
    result = replace(result, leads={"shape": Lead(0.1, 0.05, 0.15)}, num_units=20, overfit=0.1)
    assert "memoryless, by 0.100 nats per leaf on shapes (95% interval 0.050 to 0.150)" in result.verdict
    for changes, words in [
        ({}, "are clearly better than the null's. More trees are likely to help"),
        ({"leads": {"shape": Lead(0.1, -0.1, 0.3)}}, "not clearly better"),
        ({"num_units": 4}, "on shapes. Too few subjects"),
        ({"overfit": 0.005}, "unlikely to help much: it fits new shapes only 0.005"),
        ({"epochs_on_all_trees": None, "overfit": None}, "optimistic"),
    ]:
        assert words in replace(result, **changes).verdict


def test_a_stored_run_resumes_from_the_start_that_it_chose(cli, briefly):
    folder = FIXTURES / "stored" / "2"
    shutil.copytree(folder / "chosen-start", "run")
    before = metrics("run", "validation_loss")
    outcome = cli("train", folder / "trees.nwk", "-o", "run", "--resume", "trainer.max_epochs=9")
    assert ("Started from pretrained:np-klh" in outcome.err, "learned from all" in outcome.err) == (True, True)
    # The folds' weights had converged, so they give the same loss again.
    assert metrics("run", "validation_loss") == pytest.approx([*before, before[-1], 0, 0], abs=0.005)


def test_a_thread_for_each_factor_gives_the_weights_of_one_thread(example, briefly, monkeypatch):
    weights = []
    for limit in (0, 10**9):
        monkeypatch.setattr(whole_set, "MAX_ONE_THREAD_LEAVES", limit)
        with limited_threads(2):
            fh.fit(model := fh.PhylogramModel(), example[:8], **ON_CPU)
        weights.append(model.state_dict())
    torch.testing.assert_close(*weights, rtol=0, atol=0)
    assert model.network.last.any() and model.lengths.network.last.any()
