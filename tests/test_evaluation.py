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
from support import generator, random_model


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
    trees = random_model(truth).sample(400, 15, generator=generator(5))
    numbers = json.loads(json.dumps(fh.compare(trees, models).to_dict(), allow_nan=False))
    best = numbers["models"][0]
    assert (best["name"], len(numbers["models"])) == (truth, 5)
    assert max(map(abs, best["shifts"].values())) < 0.2
    assert best["is_null"] or best["interval"][0] < best["difference"] < best["interval"][1] < 0


def test_the_bootstrap_interval_has_the_width_of_the_normal_one():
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


def test_compare_warns_only_about_training_trees(example):
    model = fh.BetaBernoulli()
    fh.fit(model, example[:12], max_epochs=1)
    assert fh.compare(example[12:], model).to_dict()["warnings"] == []
    with pytest.warns(fh.InputWarning, match="5 of these 18 trees match training trees of beta"):
        fh.compare(example[7:], model)
