"""Batches that carry the work that no weight affects."""

from dataclasses import replace

import pytest
import torch

import fhmodels as fh
from benchmarks import counting
from fhmodels.models.tied import process
from tied_support import TIED_MODELS, awkward_phylograms, random_tied_model


def values_and_gradients(model, trees):
    values = torch.stack([model.log_factor(factor, trees) for factor in model.factors])
    return values, torch.autograd.grad(values.sum(), list(model.parameters()))


@pytest.mark.parametrize("visits", [process._PREPARED_VISITS, 10])
@pytest.mark.parametrize("lengths", ["whole", "continuous"])
@pytest.mark.parametrize("name", TIED_MODELS)
def test_they_score_as_plain_batches_do(example, name, lengths, visits, monkeypatch):
    monkeypatch.setattr(process, "_PREPARED_VISITS", visits)
    model = random_tied_model(name, lengths=lengths)
    trees = fh.TiedTrees.cat([awkward_phylograms().tied(), example[:3].tied()])
    empty, *batches = model.prepared_batches(trees, [(0, 0), (0, 1), (1, 5), (5, len(trees))])
    assert model.log_prob(empty).shape == (0,)
    for batch, plain in zip(batches, (trees[:1], trees[1:5], trees[5:]), strict=True):
        assert len(batch.prepared) == 1 + (visits > 10)
        torch.testing.assert_close(values_and_gradients(model, batch), values_and_gradients(model, plain))


def test_nothing_stale_reaches_a_model(example):
    class Destructive(fh.PhylogramModel):
        def memory_of(self, situations):
            memory = super().memory_of(situations)
            situations.table.add_(1)
            return memory

    model, other, trees = Destructive(), fh.PhylogramModel(lengths="whole"), example[:2].tied()
    (batch,) = model.prepared_batches(trees, [(0, 2)])
    with torch.no_grad():
        assert model.log_prob(batch).tolist() == model.log_prob(batch).tolist()
    other.lengths.has_stem.fill_(False)
    torch.testing.assert_close(other.length_log_prob(batch), other.length_log_prob(trees))
    assert replace(batch, gaps=2 * batch.gaps).prepared == batch[:1].prepared == {}


@pytest.mark.parametrize("name", ["gcreplay", "g001"])
def test_a_step_seldom_reads_from_the_device(example, name):
    assert counting.count_step(fh.load(f"pretrained:{name}"), example[:10]).reads <= 5
