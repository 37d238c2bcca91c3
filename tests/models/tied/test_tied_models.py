"""What must hold for every model of tied trees, with random weights."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings

import fhmodels as fh
import tied_twin
from fhmodels.evaluation.scoring.overlap import seen_in_training
from fhmodels.models import base
from fhmodels.models.tied import process as tied
from fhmodels.shapes.tied import growth
from support import MADE_UP_TREES, SHORT_TRAINING, Float64Guard, assert_follows, generator
from tied_support import AWKWARD, TIED_MODELS, all_tied, awkward_phylograms, newick_trees, node_lists, random_tied_model

pytestmark = [SHORT_TRAINING, MADE_UP_TREES]


@pytest.fixture(params=TIED_MODELS)
def model(request):
    return random_tied_model(request.param)


def literal_log_prob(model, nodes):
    def logit(kind, facts, *run):
        situation = fh.Situations(torch.tensor([[facts[name]] for name in fh.Situations.names], dtype=torch.float64))
        choice = fh.Choices(kind, situation, torch.tensor([0]), *torch.tensor(run, dtype=torch.float64)[:, None])
        return float(model.logits(choice, model.memory_of(situation)))

    return tied_twin.log_prob(nodes, logit)


@torch.no_grad()
def test_probabilities_sum_to_one_alone_and_in_padded_batches(model):
    parts = [all_tied(leaves) for leaves in range(1, 6)]
    alone = [model.log_prob(part) for part in parts]
    assert [float(values.exp().sum()) for values in alone] == pytest.approx([1] * 5, abs=1e-10)
    order = torch.randperm(sum(map(len, parts)), generator=generator())
    torch.testing.assert_close(model.log_prob(fh.TiedTrees.cat(parts)[order]), torch.cat(alone)[order])


@torch.no_grad()
def test_log_prob_equals_the_twin_on_awkward_trees(model, example):
    trees = fh.TiedTrees.cat([awkward_phylograms().tied(), example[:1].tied()])
    expected = [literal_log_prob(model, nodes) for nodes in node_lists(trees)]
    assert model.log_prob(trees).tolist() == pytest.approx(expected, abs=1e-10)


@settings(max_examples=25)
@given(newick_trees())
@torch.no_grad()
def test_log_prob_equals_the_twin_on_random_trees(text):
    model, tree = random_tied_model(), fh.read(text).tied()
    assert float(model.log_prob(tree)) == pytest.approx(literal_log_prob(model, *node_lists(tree)), abs=1e-10)


@pytest.mark.parametrize("blocks", ["usual", "of one question"])
@torch.no_grad()
def test_samples_follow_log_prob_in_mixed_batches(model, blocks, monkeypatch):
    if blocks != "usual":
        monkeypatch.setattr(growth, "_FIRST_BLOCKS", dict.fromkeys(growth._FIRST_BLOCKS, 1))
        monkeypatch.setattr(growth, "_WIDEN_ABOVE", 1)
    sizes = [5, 1, 4, 2]
    samples = model.sample(40_000, torch.tensor(sizes).repeat(10_000), generator=generator())
    for index in (0, 2, 3):
        trees = all_tied(sizes[index])
        distribution = dict(zip(node_lists(trees), model.log_prob(trees).exp().tolist(), strict=True))
        assert_follows(node_lists(samples[index::4]), distribution)


class Replay(fh.TiedModel):
    """Is certain of one tree's answers where it is shown the twin's facts, and of the wrong ones elsewhere."""

    def __init__(self, nodes):
        super().__init__()
        self.answers = {
            (kind, *(round(facts[name], 6) for name in fh.Situations.names), *run): is_yes
            for kind, facts, *run, is_yes in tied_twin.free_choices(nodes)
        }
        self.seen = set()

    def logits(self, choices, memory):
        facts = choices.situations.table[:, choices.situation]
        rows = torch.cat([facts, torch.stack([choices.count, choices.room, choices.children])]).T.tolist()
        keys = [(choices.kind, *(round(value, 6) for value in row)) for row in rows]
        self.seen.update(keys)
        return torch.tensor([99.0 if self.answers.get(key) else -99.0 for key in keys])


def test_the_sampler_is_shown_the_facts_of_the_twin_in_large_trees(example):
    for tree in fh.TiedTrees.cat([awkward_phylograms().tied(), example[:2].tied()]):
        model = Replay(*node_lists(tree)).double()
        assert node_lists(model.sample(1, tree.num_leaves)) == node_lists(tree)
        assert model.answers.keys() <= model.seen


@torch.no_grad()
def test_a_score_is_the_probability_of_the_shape(model):
    clones = fh.read(AWKWARD["cousins on one level"], AWKWARD["star"], AWKWARD["sampled ancestors"])
    exact = [
        np.logaddexp.reduce([literal_log_prob(model, order) for order in tied_twin.orders(nodes)])
        for nodes in node_lists(clones.tied())
    ]
    scores = fh.score(model, clones, draws=500)
    assert abs(scores.log_likelihood[0] - exact[0]) < 4 * scores.std_error[0] + 1e-9 < 0.2
    assert (scores.log_likelihood[1:].tolist(), scores.std_error[1:].tolist()) == (pytest.approx(exact[1:]), [0, 0])
    assert scores.length_log_likelihood.tolist() == pytest.approx(model.length_log_prob(clones.tied(5)).tolist())


def test_the_standard_error_is_the_spread_between_seeds(example):
    scores = [fh.score(random_tied_model(), example[:3], draws=32, seed=seed) for seed in range(30)]
    spread = np.std([own.log_likelihood for own in scores], axis=0, ddof=1)
    assert np.mean([own.std_error for own in scores], axis=0) == pytest.approx(spread, rel=0.5)


def test_the_branching_null_by_hand_and_at_its_maximum(example):
    null = fh.BranchingNull().double()
    null.constants.data = torch.tensor([0.2, 0.5, 0.7, 0.1], dtype=torch.float64).logit()
    # Two children and no third; no leaf on the root; the first is a tip of one leaf; a tie; the second takes the rest.
    expected = 0.7**2 * 0.3 * 0.9 * 0.3 * 0.9 * 0.2 * 0.3
    tree = all_tied(3)[node_lists(all_tied(3)).index(((-1, 0, 0), (0, 1, 1), (0, 1, 2)))]
    assert null.log_prob(tree).exp().item() == pytest.approx(expected)

    null.adapt(example.tied())
    # What is left of the gradient is the half count that keeps every answer possible.
    assert torch.autograd.grad(null.log_prob(example.tied()).sum(), null.constants)[0].abs().max() < 0.55
    model = fh.PhylogramModel().double()
    model.adapt(example.tied())
    for factor in ("log_prob", "length_log_prob"):
        assert torch.equal(*(getattr(own, factor)(example.tied()) for own in (null, fh.BranchingNull.of(model))))


@torch.no_grad()
def test_samples_are_whole_when_a_small_tree_finishes_last(model):
    for seed in range(15):
        trees = model.sample(4, 12, generator=generator(seed))
        assert fh.read(trees.to_newick(germline="naive")).num_leaves.tolist() == trees.num_leaves.tolist() == [12] * 4


def test_the_generator_alone_decides_the_samples(model):
    first, again, other = (model.sample(20, 12, generator=generator(seed)) for seed in (0, 0, 1))
    assert first == again != other


def test_chunking_changes_neither_values_nor_gradients(model, monkeypatch):
    def evaluate():
        trees = awkward_phylograms().tied()
        values = torch.stack([model.log_prob(trees), model.length_log_prob(trees)])
        return values, torch.autograd.grad(values.sum(), list(model.parameters()))

    whole = evaluate()
    monkeypatch.setattr(tied, "VISITS_AT_ONCE", 7)
    monkeypatch.setattr(base, "NODES_AT_ONCE", 60)
    torch.testing.assert_close(evaluate(), whole)


def test_sampling_in_several_groups_keeps_the_order(model, monkeypatch):
    monkeypatch.setattr(base, "SAMPLED_NODES_AT_ONCE", 50)
    assert model.sample(6, [3, 30, 1, 8, 2, 8]).num_leaves.tolist() == [3, 30, 1, 8, 2, 8]


def test_no_tensor_is_made_off_the_models_device_or_in_float64(model):
    model = model.float()
    trees, random = model.sample(100, 30, generator=generator()), generator()
    expected = model.log_prob(trees) + model.length_log_prob(trees)
    with torch.device("meta"), Float64Guard():
        values = model.log_prob(trees) + model.length_log_prob(trees)
        samples = model.sample(100, 30, generator=random)
        values.sum().backward()
    assert (samples, values.dtype) == (trees, torch.float32)
    assert torch.equal(values, expected)


def test_log_probs_stay_float32_under_bf16(model):
    model, trees = model.float(), awkward_phylograms().tied()
    with torch.autocast("cpu", torch.bfloat16):
        values = torch.stack([model.log_prob(trees), model.length_log_prob(trees)])
        assert len(model.sample(3, 9)) == 3
    expected = torch.stack([model.log_prob(trees), model.length_log_prob(trees)])
    torch.testing.assert_close(values, expected, rtol=0.03, atol=0.1)


def test_saving_and_loading(model, example, tmp_path):
    model.adapt(example.tied())
    model.save(tmp_path / "model")
    loaded = fh.load(tmp_path / "model")
    assert (type(loaded), loaded.dtype) == (type(model), torch.float64)
    assert loaded.sample(9, 9, generator=generator()) == model.sample(9, 9, generator=generator())
    assert torch.equal(loaded.length_log_prob(example.tied()), model.length_log_prob(example.tied()))


def test_empty_batches_and_wrong_arguments(model, example):
    assert model.log_prob(model.sample(0, 5)).shape == model.length_log_prob(model.sample(0, 5)).shape == (0,)
    assert model.log_prob(model.sample(2, 1)).tolist() == [0, 0]
    for trees in (example, example.rank()):
        with pytest.raises(TypeError, match=r"\.tied\(\)"):
            model.log_prob(trees)
    with pytest.raises(TypeError, match=r"\.rank\(\)"):
        fh.NeighborModel().log_prob(example.tied())
    with pytest.raises(fh.InputError, match="no isochronous form"):
        type(model)(isochronous=True)
    with pytest.raises(fh.InputError, match="no isochronous form"):
        fh.score(model, fh.read("(a:1,b:1);", isochronous=True))
    with pytest.raises(fh.InputError, match="cannot be compared"):
        fh.score(model, example, against=fh.Uniform())


@torch.no_grad()
def test_float32_is_accurate_for_a_large_tree_without_ties():
    tree = fh.read(fh.Coalescent().sample(1, 600, generator=generator()).to_newick()).tied()
    model = random_tied_model()
    exact = float(model.log_prob(tree))
    assert math.isfinite(exact)
    assert float(model.float().log_prob(tree)) == pytest.approx(exact, rel=1e-5)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_agrees_with_the_cpu(model, example):
    trees = example.tied()
    expected = model.log_prob(trees) + model.length_log_prob(trees)
    model = model.cuda()
    torch.testing.assert_close((model.log_prob(trees) + model.length_log_prob(trees)).cpu(), expected)
    assert model.sample(500, 30, generator=torch.Generator("cuda").manual_seed(0)).num_leaves.unique().tolist() == [30]


def test_clones_of_identical_sequences_are_not_taken_for_training_trees(example):
    clone = "(" + "a:0," * 29 + "b:1,naive:1);"
    model = fh.BranchingNull()
    fh.fit(model, fh.Phylograms.cat([fh.read(clone), example[:5]]), max_epochs=1)
    new = fh.Phylograms.cat([fh.read(clone), example[5:10]])
    assert (seen_in_training(model, new), seen_in_training(model, example[3:10])) == (0, 2)
