"""Each node's surprise: its sum, its calibration, and whether it points at the right sequence."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure

import fhmodels as fh
from support import BERNOULLI_MODELS, random_model

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the training range")


def sums(nodes, column="surprise"):
    return nodes.to_pandas().groupby("id", sort=False)[column].sum().to_numpy()


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize("name", BERNOULLI_MODELS)
def test_a_ranked_models_surprises_add_up_to_the_first_draws_score(name, isochronous, example):
    model = random_model(name, isochronous)
    trees = fh.Coalescent(isochronous=True).sample(4, [1, 2, 9, 5], seed=0) if isochronous else example[:6]
    nodes, scores = (
        verb(model, trees, against="top-down", seed=3, **more)
        for verb, more in ((fh.explain, {}), (fh.score, {"draws": 1}))
    )
    assert sums(nodes) == pytest.approx(-scores.log_likelihood)
    assert sums(nodes, "log_ratio") == pytest.approx(scores.log_ratio)


def test_a_nodes_surprise_is_that_of_its_row():
    model, trees = random_model("history"), fh.read("((a:1,b:3.5):1,(c:1,d:4):3);")
    f = trees.rank().f_matrices()
    _, lower, _, probability = model.entry_probabilities(f)
    rows = -torch.where(f == lower, probability, 1 - probability).log()[0].detach()
    nodes = fh.explain(model, trees).to_pandas().sort_values("depth")
    assert nodes.name.tolist() == ["", "", "a", "", "c", "b", "d"]
    assert nodes.surprise.tolist() == pytest.approx([*rows.sum(1).tolist(), 0])
    assert nodes.children_surprise.tolist() == pytest.approx([*rows.diagonal().tolist(), 0])


@pytest.mark.parametrize(("name", "unit"), [("gcreplay", 1), ("g001", 1 / 256)])
def test_a_tied_models_surprises_add_up_with_the_lengths(name, unit):
    model = fh.load(f"pretrained:{name}").double()
    untied = fh.read(
        re.sub(
            r":(\d)", lambda match: f":{int(match[1]) * unit}", "((a:1,b:4):1,(c:1,d:5):3,naive:2); (a:1,b:2,naive:0);"
        )
    )
    for trees in (untied, fh.Phylograms.cat([model.sample(5, 12, seed=0)])):
        nodes, scores = (
            verb(model, trees, against="memoryless", **more)
            for verb, more in ((fh.explain, {}), (fh.score, {"draws": 1}))
        )
        orders = 0 if trees is untied else trees.tied().log_orderings.numpy()
        assert sums(nodes) == pytest.approx(orders - scores.log_likelihood - scores.length_log_likelihood)
        assert sums(nodes, "length_surprise") == pytest.approx(-scores.length_log_likelihood)
        assert sums(nodes, "log_ratio") == pytest.approx(scores.log_ratio + scores.length_log_ratio)
        assert fh.explain(model, trees[1]).excess == pytest.approx(nodes.excess[np.array(nodes.ids) == trees.ids[1]])


@pytest.mark.parametrize("name", ["gcreplay", "g001", "neighbor"])
def test_the_excess_averages_zero_on_the_models_own_trees_and_not_on_others(name):
    def z_score(source):
        totals = sums(fh.explain(model, source.sample(1500, 8, seed=0)), "excess")
        return totals.mean() / totals.std() * len(totals) ** 0.5

    model = random_model(name) if name == "neighbor" else fh.load(f"pretrained:{name}")
    assert abs(z_score(model)) < 3
    assert abs(z_score(fh.Coalescent() if name == "neighbor" else fh.BranchingNull.of(model))) > 6


def test_a_lengthened_tip_of_a_real_tree_has_the_largest_excess(real_data):
    found, random = 0, np.random.default_rng(0)
    for path in sorted((real_data / "gcreplay" / "test").iterdir()):
        tips = list(re.finditer(r"[(,]([^(),:]+):([\d.]+)", text := path.read_text()))
        tip = tips[random.integers(len(tips))]
        longer = f"{text[: tip.start(2)]}{float(tip[2]) + 20}{text[tip.end(2) :]}"
        nodes = fh.explain("pretrained:gcreplay", fh.read(longer, merge_identical=True))
        found += nodes.name[nodes.excess.argmax()] == tip[1]
    assert found >= 19


def test_the_commands_print_and_draw_the_odd_sequence(cli):
    Path("trees.tsv").write_text(
        "id\tday\tnewick\nx\t5\t((a:1,'=$odd$':25):1,c:1,naive:1);\ny\t7\t(a:1,b:1,naive:1);\n"
    )
    outcome = cli("score", "pretrained:gcreplay", "trees.tsv", "--by-node", "--keep", "day")
    top = max(outcome.rows, key=lambda row: float(row["excess"]))
    assert (top["id"], top["name"], top["day"], outcome.rows[-1]["day"]) == ("x", "'=$odd$", "5", "7")
    assert "least expected node is '=$odd$' of 'x'" in outcome.err
    assert cli("plot", "trees.tsv", "--model", "pretrained:gcreplay", "--names", "-o", "trees.svg").status == 0
    texts = re.findall(r">([^<>]+)</text>", Path("trees.svg").read_text("utf-8"))
    assert {"a", "b", "c", "=$odd$", f"=$odd$: {float(top['excess']):+.1f}"} < set(texts)
    cli("score", "coalescent", "trees.tsv", "--by-node").assert_refused("scores whole trees", "top-down")
    cli("score", "top-down", "trees.tsv", "--by-node", "--unusual").assert_refused("--unusual")
    assert (
        "error: text: this tree has fractional"
        in cli("score", "pretrained:gcreplay", "(a:0.5,b:1,naive:1);", "--by-node").err
    )


def test_the_f_matrix_is_shaded_by_the_probability_of_each_free_entry():
    model, tree = random_model("neighbor"), fh.read("((a:1,b:1):1,(c:1,d:4):1);")
    ax = fh.plot_f_matrix(tree, ax=Figure().subplots(), model=model)
    assert np.ma.log(ax.images[-1].get_array()).sum() == pytest.approx(model.log_prob(tree.rank()).item())
    ax.figure.savefig(io.BytesIO())
    with pytest.raises(fh.InputError, match="does not fill an F-matrix"):
        fh.plot_f_matrix(tree, model="pretrained:g001")


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("name", ["history", "gcreplay"])
def test_cuda_explains_alike(name, example):
    model = random_model(name) if name == "history" else fh.load("pretrained:gcreplay").double()
    expected = fh.explain(model, example[:3]).excess
    assert fh.explain(model.cuda(), example[:3]).excess == pytest.approx(expected)
