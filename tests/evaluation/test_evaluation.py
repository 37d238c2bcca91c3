"""Scores and comparisons."""

import json
import math
import re

import numpy as np
import pytest
import torch
from scipy.stats import kstest

import fhmodels as fh
import twin
from fhmodels.evaluation.comparison import realism
from support import MADE_UP_TREES, SHORT_TRAINING, generator, random_model
from tied_support import random_tied_model


@pytest.fixture(autouse=True)
def small_forests(monkeypatch):
    monkeypatch.setattr(realism, "_FOREST_SIZE", 5)


@torch.no_grad()
def test_a_score_is_the_mean_over_draws_with_its_standard_error(example):
    model, null = random_model("neighbor"), fh.Coalescent().double()
    own, other = (np.array([m.log_prob(example.rank(3, draw)).numpy() for draw in range(5)]) for m in (model, null))
    scores = fh.score(model, example, draws=5, seed=3, against=null)
    assert scores.log_likelihood == pytest.approx(own.mean(0))
    assert scores.std_error == pytest.approx(own.std(0, ddof=1) / math.sqrt(5))
    assert scores.log_ratio == pytest.approx((own - other).mean(0))
    assert scores.log_ratio_std_error == pytest.approx((own - other).std(0, ddof=1) / math.sqrt(5))
    assert scores.nats_per_leaf == pytest.approx(-own.mean(0).sum() / example.num_leaves.sum())


def test_the_tie_example_scores_its_exact_expectation():
    law = twin.resolution_law((0, (1, (1,), (1,), (1,)), (1,)))
    exact = sum(chance * math.log(twin.coalescent(parents)) for parents, chance in law.items())
    scores = fh.score(fh.Coalescent(), fh.read("(((a:0,b:0):0,c:0):1,d:1);", "((a:1,b:2):2,c:1);"), draws=4000)
    assert abs(scores.log_likelihood[0] - exact) < 4 * scores.std_error[0] < 0.1
    assert scores.std_error[1] == 0


@pytest.mark.parametrize("name", ["coalescent", "history"])
def test_percentiles_of_a_models_own_trees_are_uniform(name):
    model = random_model(name)
    sizes = torch.arange(12, 22).repeat(40)
    own = fh.score(model, model.sample(400, sizes, generator=generator(5)), percentile=True).percentile
    foreign = fh.score(
        model, fh.BetaBernoulli(1, 10).sample(400, sizes, generator=generator()), percentile=True
    ).percentile
    assert kstest(own / 100, "uniform").pvalue > 1e-3
    assert np.median(foreign) < 25


def test_equally_likely_trees_share_the_middle_percentile(example):
    assert set(fh.score(fh.Uniform(), example[:3], percentile=True).percentile) == {50}


@pytest.mark.parametrize("truth", ["coalescent", "top-down", "uniform", "neighbor", "history"])
def test_compare_ranks_the_true_model_first(truth):
    models = {name: random_model(name) for name in ("neighbor", "history")}
    for weight in models["neighbor"].parameters():  # With small weights, a narrow network is nearly top-down.
        weight.data *= 2
    trees = models.get(truth, random_model(truth)).sample(400, 15, generator=generator(5))
    numbers = json.loads(json.dumps(fh.compare(trees, models).to_dict(), allow_nan=False))
    best = numbers["models"][0]
    assert (best["name"], len(numbers["models"])) == (truth, 5)
    assert max(map(abs, best["shifts"].values())) < 0.2
    assert best["is_null"] or best["interval"][0] < best["difference"] < best["interval"][1] < 0


def test_the_leads_interval_has_the_width_of_the_normal_one():
    trees = fh.Coalescent().sample(500, 12, generator=generator())
    gaps = (fh.Coalescent().log_prob(trees) - fh.TopDown().log_prob(trees)) / 12
    (row,) = (row for row in fh.compare(trees).to_dict()["models"] if row["name"] == "top-down")
    assert row["difference"] == pytest.approx(float(gaps.mean()), abs=1e-5)
    assert np.diff(row["interval"])[0] == pytest.approx(2 * 1.96 * float(gaps.std()) / math.sqrt(500), rel=0.1)


def test_the_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    name = "<b>$x_1$ & \\frac{"
    texts = fh.TopDown().sample(2, 6, generator=generator()).to_newick()
    fh.compare(fh.read(f"clone\tnewick\n{name}\t{texts[0]}\nb\t{texts[1]}\n"), {name: fh.BetaBernoulli()}).save_html(
        tmp_path / "page"
    )
    page = (tmp_path / "page").read_text("utf-8")
    assert "&lt;b&gt;$x_1$ &amp; \\frac{" in page
    assert name not in page
    assert set(re.findall(r'(?:src|href)="([^:"]*)', page)) == {"data"}


@pytest.mark.parametrize("isochronous", [False, True])
def test_the_report_of_a_single_two_leaf_tree(tmp_path, isochronous):
    comparison = fh.compare(fh.read("(a:1,b:1);", isochronous=isochronous), "beta:1,2")
    comparison.save_html(tmp_path / "page")
    assert [row["nats_per_leaf"] for row in comparison.to_dict()["models"]] == pytest.approx([0] * 4, abs=1e-9)
    assert not re.search(r">[+-]?(nan|inf)", (tmp_path / "page").read_text("utf-8"))


@SHORT_TRAINING
def test_score_and_compare_warn_only_about_training_trees():
    trees = fh.read("\n".join(fh.Coalescent().sample(25, 20, generator=generator()).to_newick()))
    model = fh.BetaBernoulli()
    fh.fit(model, trees[:12], max_epochs=1)
    assert fh.compare(trees[12:], model).to_dict()["warnings"] == []
    fh.score(model, trees[12:])
    with pytest.warns(fh.InputWarning, match="5 of these 18 trees match training trees of beta"):
        fh.compare(trees[7:], model)
    with pytest.warns(fh.InputWarning, match="5 of these 18 trees match training trees of the beta model"):
        fh.score(model, trees[7:])
    with pytest.warns(fh.InputWarning, match="of the beta model it is set against"):
        fh.score(fh.Uniform(), trees[7:], against=model)


def test_the_two_families_are_never_in_one_table(tmp_path):
    tied = fh.PhylogramModel(lengths="whole").double()
    trees = tied.sample(12, 6, generator=generator())
    alone, both = fh.compare(trees, tied), fh.compare(trees, [tied, "beta:1,2"])
    numbers = json.loads(json.dumps(both.to_dict(), allow_nan=False))
    assert {row["name"] for row in numbers["models"]} == {"beta:1,2", "coalescent", "top-down", "uniform"}
    rows = {row["name"]: row for row in numbers["tied"]["models"]}
    scores = fh.score(tied, trees, against=fh.BranchingNull.of(tied))
    assert (set(rows), numbers["tied"]["best_null"]) == ({"phylogram", "branching"}, "branching")
    assert rows["phylogram"]["nats_per_leaf"] == pytest.approx(scores.nats_per_leaf)
    assert rows["phylogram"]["difference"] == pytest.approx(-scores.log_ratio.sum() / 72, abs=1e-9)
    assert rows["phylogram"]["length_nats_per_leaf"] == pytest.approx(-scores.length_log_likelihood.sum() / 72)
    assert "coalescent" not in str(alone)
    assert (alone.to_dict()["tied"], alone.to_dict()["models"]) == (numbers["tied"], numbers["tied"]["models"])
    both.save_html(tmp_path / "page")
    assert (tmp_path / "page").read_text("utf-8").count("<th>Nats per leaf</th>") == 2


@MADE_UP_TREES
def test_every_verb_takes_tied_trees():
    trees = fh.read("((a:1,b:1,c:0):1,d:2);((a:1,b:2):1,(c:1,d:4):1);((a:1,b:2):1,(c:0,d:0):3);")
    tied = trees.tied()
    assert torch.equal(fh.distances(tied, device="cpu"), fh.distances(trees))
    assert fh.mean_tree(tied, device="cpu").variance == fh.mean_tree(trees).variance
    assert fh.score(fh.TopDown(), tied).log_likelihood == pytest.approx(fh.score(fh.TopDown(), trees).log_likelihood)
    with pytest.warns(fh.InputWarning, match="broken at random"):
        drawn = fh.shape_statistics(tied, seed=3)
    assert all(torch.equal(values, drawn[name]) for name, values in fh.shape_statistics(trees.rank(3)).items())


@pytest.mark.parametrize("name", ["neighbor", "history", "phylogram"])
def test_chunks_scored_side_by_side_give_the_same_scores_and_restore_the_threads(example, name, monkeypatch):
    model = random_tied_model() if name == "phylogram" else random_model(name)
    alone, threads = fh.score(model, example, draws=3), torch.get_num_threads()
    monkeypatch.setattr("fhmodels.evaluation.scoring.scores.NODES_AT_ONCE", 600)
    torch.set_num_threads(2)
    try:
        shared = fh.score(model, example, draws=3)
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(threads)
    assert shared.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-10)
