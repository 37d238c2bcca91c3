"""Each model against its own formula."""

import math
from fractions import Fraction

import numpy as np
import pytest
import torch

import fhmodels as fh
import twin
from benchmarks.baseline import dense_log_prob, sample_by_entry
from fhmodels.shapes.ranked.entries import Entries, FreeEntries
from support import (
    BERNOULLI_MODELS,
    REFERENCE,
    all_trees,
    assert_follows,
    awkward_trees,
    generator,
    random_model,
    vectors,
)


@pytest.mark.parametrize(
    ("name", "key"), [("coalescent", "coalescent"), ("top-down", "top_down"), ("beta:10,1", "beta_10_1")]
)
def test_three_leaf_probabilities(name, key):
    expected = [float(Fraction(case[key])) for case in REFERENCE["three_leaves"]]
    assert fh.load(name).double().log_prob(all_trees(3)).exp().tolist() == pytest.approx(expected, rel=1e-12)


def test_the_papers_three_model_example():
    tree = fh.RankedTrees.from_f_matrices([[2], [1, 1], [0, 0, 2], [0, 0, 1, 1]])
    models = (fh.Coalescent(), fh.TopDown(), fh.BetaBernoulli(2, 5))
    assert [model.log_prob(tree).exp().item() for model in models] == pytest.approx([1 / 2, 1 / 2, 2 / 7])


@pytest.mark.parametrize(
    "case", REFERENCE["cherries_internal_total"], ids=lambda case: f"{case['model']}-{case['leaves']}"
)
@torch.no_grad()
def test_mean_statistics(case):
    model = fh.load(case["model"]).double()

    def statistics(trees):
        return torch.stack(list(fh.shape_statistics(trees).values())[:3], 1).double()

    means = statistics(model.sample(5000, case["leaves"], generator=generator())).mean(0).numpy()
    assert (np.abs(means - case["mean"]) < 4 * np.array(case["sd"]) / math.sqrt(5000)).all()
    if case["method"] == "exact":
        trees = all_trees(case["leaves"])
        assert (model.log_prob(trees).exp() @ statistics(trees)).tolist() == pytest.approx(case["mean"], abs=1e-6)


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (fh.Coalescent(), twin.coalescent),
        (fh.TopDown(), twin.top_down),
        (fh.NeighborModel(), twin.top_down),
        (fh.HistoryModel(), twin.top_down),
        (fh.TableModel(5, offset=True), twin.top_down),
        (fh.Uniform(), lambda parents: Fraction(1, fh.count_trees(len(parents) // 2 + 1))),
        (fh.Coalescent(isochronous=True), twin.yule),
        (fh.TopDown(isochronous=True), twin.yule),
        (fh.NeighborModel(isochronous=True), twin.yule),
    ],
)
def test_nulls_and_untrained_models_equal_the_closed_forms(model, formula):
    trees = awkward_trees(model.isochronous)
    expected = [math.log(formula(parents)) for parents in vectors(trees)]
    assert model.double().log_prob(trees).tolist() == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize("name", BERNOULLI_MODELS)
@torch.no_grad()
def test_log_prob_equals_the_entry_by_entry_twin(name, isochronous):
    """The twin replays a tree, and shows the logit source only what precedes each entry."""
    model, trees = random_model(name, isochronous), awkward_trees(isochronous)

    def literal(parents):
        leaves = torch.tensor([len(parents) // 2 + 1])
        f = twin.matrix(parents, "F", isochronous)

        def logit(i, j, left, upper_left, up, d):
            memory = model.empty_memory(leaves, len(parents))
            for rank in range(1, i + (i == j)):
                model.memorise_parents(memory, rank, torch.tensor([parents[rank]]))
                if rank < i:
                    model.memorise_row(memory, rank, torch.tensor([f[rank][rank]]))
            entry = Entries(i == j, *torch.tensor([[0], [i], [j], [left], [up], [d]]), leaves)
            assert int(entry.upper_left) == upper_left
            return float(model.logits(entry, memory))

        return twin.bernoulli_log_prob(parents, logit, isochronous)

    assert model.log_prob(trees).tolist() == pytest.approx(list(map(literal, vectors(trees))), abs=1e-10)


@pytest.mark.parametrize("name", BERNOULLI_MODELS)
@torch.no_grad()
def test_no_logit_depends_on_its_own_or_a_later_entry(name):
    model, trees = random_model(name), all_trees(5)
    flat = trees.f_matrices().flatten(1).tolist()
    free, memory = FreeEntries(trees), model.memory_of(trees)
    by_prefix = {}
    for entries, _ in (free.on_diagonal(), free.off_diagonal()):
        places = (entries.row * 8 + entries.column).tolist()
        for tree, place, logit in zip(
            entries.tree.tolist(), places, model.logits(entries, memory).tolist(), strict=True
        ):
            by_prefix.setdefault(tuple(flat[tree][:place]), []).append(logit)
    assert len(by_prefix) == len(trees) - 1  # Each free choice forks the set of shapes once.
    assert max(max(logits) - min(logits) for logits in by_prefix.values()) < 1e-12


def test_the_strict_network_sees_only_the_four_entries():
    def logits(name):
        same = [torch.tensor([value] * 2) for value in (1, 3, 5)]
        entries = Entries(
            False, torch.arange(2), torch.tensor([6, 20]), torch.tensor([2, 9]), *same, torch.tensor([9, 40])
        )
        return random_model(name).logits(entries, None).tolist()

    assert logits("neighbor-strict")[0] == pytest.approx(logits("neighbor-strict")[1])
    assert logits("neighbor")[0] != pytest.approx(logits("neighbor")[1])


def test_shared_contexts_give_the_dense_baselines_values_and_gradients():
    model, trees = random_model("neighbor"), fh.Coalescent().sample(400, 12, generator=generator())
    results = []
    for values in (model.log_prob(trees), dense_log_prob(model, trees)):
        results.append((values, torch.autograd.grad(values.sum(), list(model.parameters()))))
    torch.testing.assert_close(*results)


@pytest.mark.parametrize("name", ["neighbor", "table"])
def test_the_baseline_sampler_draws_from_the_same_law(name):
    model, shapes = random_model(name), all_trees(4)
    torch.manual_seed(0)
    samples = fh.RankedTrees.from_f_matrices(sample_by_entry(model, 5000, 4))
    assert_follows(
        vectors(samples),
        dict(zip(map(tuple, vectors(shapes)), model.log_prob(shapes).exp().tolist(), strict=True)),
    )


def test_a_table_of_probabilities_gives_the_papers_three_leaf_law():
    p = np.full((4, 4), 0.5)
    p[1, 1], p[2, 0], p[3, 0] = 0.2, 0.3, 0.9
    expected = [0.2, 0.8 * 0.3, 0.8 * 0.7 * 0.9, 0.8 * 0.7 * 0.1]
    assert fh.TableModel.from_probabilities(p).log_prob(all_trees(3)).exp().tolist() == pytest.approx(
        expected, rel=1e-5
    )
    p[1, 1] = 1
    certain = fh.TableModel.from_probabilities(p)
    assert certain.log_prob(all_trees(3)).exp().tolist() == [1, 0, 0, 0]
    assert set(certain.sample(200, 3).to_newick()) == set(all_trees(3)[0].to_newick())
    p[2, 1] = 1.5
    with pytest.raises(fh.InputError, match=r"\[2, 1\] is 1.5"):
        fh.TableModel.from_probabilities(p)


def test_positions_beyond_the_table_use_the_shared_logit():
    model, parents = random_model("table"), vectors(awkward_trees())[3]

    def logit(i, j, *_):
        return (model.shared + (model.deviations[i, j] if i < 6 else 0)).item()

    assert model.log_prob(fh.RankedTrees.from_parents(parents)).item() == pytest.approx(
        twin.bernoulli_log_prob(parents, logit)
    )


def test_beta_drawn_tables_average_to_the_marginal_model():
    marginal = fh.BetaBernoulli(2, 3)
    laws = torch.stack([marginal.draw_table(3, seed=seed).log_prob(all_trees(3)).exp() for seed in range(400)])
    assert laws[:, 0].std() > 0.15
    torch.testing.assert_close(laws.mean(0), marginal.log_prob(all_trees(3)).exp(), atol=0.03, rtol=0)


@torch.no_grad()
def test_float32_is_accurate_for_a_tree_of_5000_leaves():
    tree = fh.Coalescent().sample(1, 5000, generator=generator())
    exact = fh.TopDown().double().log_prob(tree).item()
    assert fh.TableModel(2, offset=True).log_prob(tree).item() == pytest.approx(exact, rel=1e-6)
    assert fh.TopDown().log_prob(tree).item() == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("isochronous", [False, True])
def test_uniform_samples_of_larger_trees_match_importance_weights(isochronous):
    uniform, proposal = fh.Uniform(isochronous=isochronous), fh.Coalescent(isochronous=isochronous)
    proposed = proposal.sample(40_000, 15, generator=generator())
    weights = (uniform.log_prob(proposed) - proposal.log_prob(proposed)).softmax(0)
    direct = fh.shape_statistics(uniform.sample(20_000, 15, generator=generator()))
    for name, values in fh.shape_statistics(proposed).items():
        assert float(direct[name].float().mean()) == pytest.approx(float(weights @ values.float()), rel=0.01)
