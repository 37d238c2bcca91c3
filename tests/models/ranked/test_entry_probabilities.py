"""The dense statement of the Bernoulli process, against the literal twin and the fast path."""

import pytest
import torch

import fhmodels as fh
import twin
from support import BERNOULLI_MODELS, MODELS, all_trees, awkward_trees, random_model, vectors
from tied_support import random_tied_model

KINDS = pytest.mark.parametrize("isochronous", [False, True])


def small_shapes(isochronous):
    return fh.RankedTrees.cat(all_trees(leaves, isochronous) for leaves in range(1, 6))


def masked_sum(f, entries):
    return (torch.where(f == entries.lower, entries.probability, 1 - entries.probability).log() * entries.free).sum(
        (1, 2)
    )


@KINDS
def test_the_mask_and_the_bounds_equal_the_literal_twins(isochronous):
    trees = small_shapes(isochronous)
    f = trees.f_matrices()
    free, lower, upper, probability = random_model("beta", isochronous).entry_probabilities(f)
    for tree, parents in enumerate(vectors(trees)):
        expected = {(i, j): is_lower for i, j, *_, is_lower in twin.free_entries(parents, isochronous)}
        assert {(i, j): bool(f[tree, i, j] == lower[tree, i, j]) for i, j in free[tree].nonzero().tolist()} == expected
    assert (upper - lower == free * (1 + torch.eye(f.shape[1]))).all()
    assert (((f == lower) | (f == upper)) & (free | (probability == 1))).all()


@KINDS
@pytest.mark.parametrize("name", BERNOULLI_MODELS)
def test_the_masked_sum_is_log_prob_with_the_same_gradient(name, isochronous):
    model = random_model(name, isochronous)
    trees = fh.RankedTrees.cat([small_shapes(isochronous), awkward_trees(isochronous)])
    f, weights = trees.f_matrices(), list(model.parameters())
    dense, fast = masked_sum(f, model.entry_probabilities(trees)), model.log_prob(trees)
    torch.testing.assert_close(dense, fast)
    torch.testing.assert_close(
        *(torch.autograd.grad(values.sum(), weights, allow_unused=True) for values in (dense, fast))
    )
    assert model.entry_probabilities(trees[:0]).free.shape == (0, 0, 0)
    assert model.entry_probabilities(trees[0]).free.shape == (1, 0, 0)


@KINDS
@pytest.mark.parametrize("name", MODELS)
def test_log_prob_takes_f_matrices(name, isochronous):
    model, trees = random_model(name, isochronous), awkward_trees(isochronous)
    assert torch.equal(model(trees.f_matrices()), model.log_prob(trees))
    with pytest.raises(fh.InputError, match="breaks a constraint"):
        model.log_prob(trees.f_matrices() * 2)


def test_too_many_entries_are_refused():
    with pytest.raises(fh.InputError, match="past the limit"):
        fh.NeighborModel().entry_probabilities(fh.Coalescent().sample(2, 2600, seed=0))


@pytest.mark.parametrize("name", ["neighbor", "history", "phylogram"])
def test_hooks_on_the_layers_fire_and_change_no_result(name, example):
    model = random_tied_model() if name == "phylogram" else random_model(name)
    before, called = fh.score(model, example[:3]).columns(), set()
    layers = [layer for layer in model.modules() if isinstance(layer, torch.nn.Linear)]
    for layer in layers:
        layer.register_forward_hook(lambda own, _, output: called.add((own, output.shape[1])))
    assert fh.score(model, example[:3]).log_likelihood == pytest.approx(before["log_likelihood"])
    assert called == {(layer, layer.out_features) for layer in layers} != set()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("name", BERNOULLI_MODELS)
def test_cuda_gives_the_same_entries(name):
    model, f = random_model(name), awkward_trees().f_matrices()
    expected, found = model.entry_probabilities(f), model.cuda().entry_probabilities(f)
    assert all(values.is_cuda for values in found)
    torch.testing.assert_close(found, expected, check_device=False)
    torch.testing.assert_close(masked_sum(f.cuda(), found), model.log_prob(f))
