"""What must hold for every model, of both kinds, with random weights."""

import pytest
import torch

import fhmodels as fh
from fhmodels.models import base
from fhmodels.models.ranked import process as bernoulli
from fhmodels.models.registry import architectures
from support import MODELS, Float64Guard, all_trees, assert_follows, awkward_trees, generator, random_model, vectors
from tied_support import TIED_MODELS


@pytest.fixture(params=[(name, kind) for name in MODELS for kind in (False, True)], ids=str)
def model(request):
    return random_model(*request.param)


def test_every_architecture_is_under_contract():
    assert {build().architecture for build in (MODELS | TIED_MODELS).values()} == architectures().keys()


@torch.no_grad()
def test_probabilities_sum_to_one_alone_and_in_padded_batches(model):
    parts = [all_trees(n, model.isochronous) for n in range(1, 10 if model.isochronous else 7)]
    alone = [model.log_prob(part) for part in parts]
    assert [float(values.exp().sum()) for values in alone] == pytest.approx([1] * len(parts), abs=1e-10)
    order = torch.randperm(sum(map(len, parts)), generator=generator())
    torch.testing.assert_close(model.log_prob(fh.RankedTrees.cat(parts)[order]), torch.cat(alone)[order])


@torch.no_grad()
def test_samples_follow_log_prob_in_mixed_batches(model):
    sizes = [7, 1, 5, 2] if model.isochronous else [5, 1, 4, 2]
    samples = model.sample(60_000, torch.tensor(sizes).repeat(15_000), generator=generator())
    assert fh.RankedTrees.from_parents(samples.parents, isochronous=model.isochronous) == samples
    for index in (0, 2):
        shapes = all_trees(sizes[index], model.isochronous)
        distribution = dict(zip(map(tuple, vectors(shapes)), model.log_prob(shapes).exp().tolist(), strict=True))
        assert_follows(vectors(samples[index::4]), distribution)


def test_the_generator_alone_decides_the_samples(model):
    first, again, other = (model.sample(20, 12, generator=generator(seed)) for seed in (0, 0, 1))
    assert first == again != other


def test_chunking_changes_neither_values_nor_gradients(model, monkeypatch):
    def evaluate():
        values = model.log_prob(awkward_trees(model.isochronous))
        weights = list(model.parameters())
        return values, weights and torch.autograd.grad(values.sum(), weights, materialize_grads=True)

    whole = evaluate()
    monkeypatch.setattr(bernoulli, "ENTRIES_AT_ONCE", 7)
    monkeypatch.setattr(base, "NODES_AT_ONCE", 100)
    torch.testing.assert_close(evaluate(), whole)


def test_sampling_in_several_groups_keeps_the_order(model, monkeypatch):
    monkeypatch.setattr(base, "SAMPLED_NODES_AT_ONCE", 50)
    sizes = [3, 30, 1, 8, 2, 8]
    parents = model.sample(6, sizes).parents
    assert fh.RankedTrees.from_parents(parents, isochronous=model.isochronous).num_leaves.tolist() == sizes


def test_no_tensor_is_made_off_the_models_device_or_in_float64(model):
    model = model.float()
    trees = model.sample(300, 30, generator=generator())
    expected = model.log_prob(trees)
    random = generator()
    with torch.device("meta"), Float64Guard():
        values = model.log_prob(trees)
        samples = model.sample(300, 30, generator=random)
        if values.requires_grad:
            values.sum().backward()
    assert samples == trees
    assert values.dtype == torch.float32
    assert torch.equal(values, expected)


def test_log_probs_stay_float32_under_bf16(model):
    model, trees = model.float(), awkward_trees(model.isochronous)
    with torch.autocast("cpu", torch.bfloat16):
        values = model.log_prob(trees)
        assert len(model.sample(3, 9)) == 3
    torch.testing.assert_close(values, model.log_prob(trees), rtol=0.03, atol=0.05)


def test_saving_and_loading(model, tmp_path):
    trees = awkward_trees(model.isochronous)
    model.save(tmp_path / "model")
    loaded = fh.load(tmp_path / "model").double()
    assert type(loaded) is type(model)
    assert torch.equal(loaded.log_prob(trees), model.log_prob(trees))


def test_empty_batches_and_wrong_arguments(model):
    assert model.log_prob(model.sample(0, 5)).shape == (0,)
    assert model.log_prob(model.sample(2, 1)).tolist() == [0, 0]
    with pytest.raises(fh.InputError, match="cannot be mixed"):
        model.log_prob(all_trees(4, not model.isochronous))
    for count, num_leaves in ((2, 0), (2, 2.5), (2, [3, 4, 5]), (-1, 3), (2, None)):
        with pytest.raises(fh.InputError):
            model.sample(count, num_leaves)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
def test_cuda_agrees_with_the_cpu(model):
    trees = fh.TopDown(isochronous=model.isochronous).sample(500, 30)
    expected = model.log_prob(trees)
    model = model.cuda()
    torch.testing.assert_close(model.log_prob(trees).cpu(), expected)
    samples = model.sample(500, 30, generator=torch.Generator("cuda").manual_seed(0))
    assert samples.device.type == "cuda"
    assert fh.RankedTrees.from_parents(samples.parents, isochronous=model.isochronous) == samples
