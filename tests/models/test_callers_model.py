"""What scoring, sampling and a refused training leave of a user's model, and what they refuse."""

import copy
import importlib
import pickle
import pkgutil

import pytest
import torch

import fhmodels as fh
from fhmodels.errors import TreeError
from fhmodels.models import base as base_module
from fhmodels.models.ranked import process as ranked
from fhmodels.models.tied import process as tied
from support import SHORT_TRAINING

pytestmark = SHORT_TRAINING

CUDA = pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU"))


def with_noise(base):
    class Noisy(base):
        def __init__(self):
            super().__init__()
            self.noise = torch.nn.Sequential(torch.nn.BatchNorm1d(1), torch.nn.Dropout(0.5))
            self.frozen = torch.nn.Dropout().eval()

        def logits(self, questions, memory):
            logits = super().logits(questions, memory).nan_to_num(0, 9, -9)
            return self.noise(logits[:, None] + 1)[:, 0]

    return Noisy()


@pytest.mark.parametrize("base", [fh.NeighborModel, fh.PhylogramModel])
def test_scoring_and_sampling_use_evaluation_mode_and_restore_the_modes(example, base):
    model, trees = with_noise(base), example[:2]
    twin, modes = copy.deepcopy(model).eval(), [part.training for part in model.modules()]
    assert fh.score(model, trees, percentile=True).columns() == fh.score(twin, trees, percentile=True).columns()
    assert model.sample(20, 9, seed=0).to_newick() == twin.sample(20, 9, seed=0).to_newick()
    assert [part.training for part in model.modules()] == modes
    assert model.noise[0].num_batches_tracked == 0


def test_scoring_and_sampling_switch_modes_through_a_subclasses_train(example):
    class Warm(fh.NeighborModel):
        temperature = 2.0

        def train(self, mode=True):
            self.temperature = 2.0 if mode else 1.0
            return super().train(mode)

        def logits(self, entries, memory):
            return super().logits(entries, memory) / self.temperature

    model = Warm()
    assert fh.score(model, example[:2]).columns() == fh.score(fh.NeighborModel(), example[:2]).columns()
    assert model.temperature == 2
    assert model.sample(5, 9, seed=0) == fh.NeighborModel().sample(5, 9, seed=0)
    assert model.temperature == 2


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(base_module, "NODES_AT_ONCE", 200)
    monkeypatch.setattr(ranked, "ENTRIES_AT_ONCE", 300)
    monkeypatch.setattr(tied, "VISITS_AT_ONCE", 100)
    monkeypatch.setattr("fhmodels.devices.chunk_scale", lambda *_, **__: 1)


def random_in_training(base):
    class Random(base):
        def __init__(self):
            super().__init__()
            self.shift = torch.nn.Parameter(torch.tensor(0.5))

        def logits(self, questions, memory):
            logits = super().logits(questions, memory)
            if self.training and torch.rand(()) < 0.5:  # stochastic depth
                logits = logits + self.shift.tanh()
            return logits + torch.nn.functional.dropout(self.shift.expand(len(logits)), 0.5, self.training)

    return Random()


@pytest.mark.parametrize("device", ["cpu", CUDA])
@pytest.mark.parametrize("base", [fh.NeighborModel, fh.PhylogramModel])
def test_the_gradient_is_that_of_the_same_random_numbers_in_several_chunks(example, small_chunks, base, device):
    model = random_in_training(base).double().to(device)
    trees = example[:4].tied() if model.view == "tied" else example[:4].rank()

    def log_prob(shift):
        torch.manual_seed(0)
        model.shift.data.fill_(shift)
        return model.log_prob(trees).sum()

    slope = (log_prob(0.5 + 1e-6) - log_prob(0.5 - 1e-6)).item() / 2e-6
    assert torch.autograd.grad(log_prob(0.5), model.shift)[0].item() == pytest.approx(slope, rel=1e-5)


def test_stochastic_depth_trains_in_several_chunks(example, small_chunks):
    torch.manual_seed(0)
    result = fh.fit(random_in_training(fh.NeighborModel), example[:6], max_epochs=2, trainer={"accelerator": "cpu"})
    assert len(result.metrics) == 3


@pytest.mark.parametrize("isochronous", [False, True])
@pytest.mark.parametrize("on_diagonal", [False, True])
def test_nan_at_a_free_entry_stops_sampling_but_not_at_another(isochronous, on_diagonal):
    class Broken(fh.BernoulliModel):
        def logits(self, entries, memory):
            is_past = entries.row > (entries.num_leaves - 2 if isochronous else 2 * entries.num_leaves - 3)
            return torch.where(is_past | ((entries.row == row) & (entries.on_diagonal == on_diagonal)), torch.nan, 0.0)

    model, sizes, row = Broken(isochronous=isochronous), [3, 9] * 20, -1
    assert model.log_prob(model.sample(40, sizes, seed=0)).isfinite().all()
    row = 3
    if not (isochronous and on_diagonal):  # Such trees have no free entry there.
        with pytest.raises(fh.InputError, match="logit NaN"):
            model.sample(40, sizes, seed=0)


def test_a_tied_model_with_nan_logits_does_not_sample():
    class Broken(fh.TiedModel):
        def logits(self, choices, memory):
            return torch.full((len(choices.situation),), torch.nan)

    with pytest.raises(fh.InputError, match="logit NaN"):
        Broken(lengths="whole").sample(5, 9, seed=0)


def test_a_refused_fit_leaves_the_model_as_it_was():
    model = fh.load("pretrained:gcreplay")
    trees = fh.load("pretrained:g001").sample(20, 9, seed=0)
    weights, before = list(model.parameters()), model.sample(5, 30, seed=0).to_newick()
    with pytest.raises(fh.InputError, match="grafting"):
        fh.fit(model, trees, grafting=0.5)
    assert model.sample(5, 30, seed=0).to_newick() == before
    assert all(new is old for new, old in zip(model.parameters(), weights, strict=True))
    torch.testing.assert_close(model.state_dict(), fh.load("pretrained:gcreplay").state_dict(), rtol=0, atol=0)


def test_every_error_survives_the_trip_from_a_worker():
    names = [module.name for module in pkgutil.walk_packages(fh.__path__, "fhmodels.") if "__main__" not in module.name]
    members = {
        item for name in names for item in vars(importlib.import_module(name)).values() if isinstance(item, type)
    }
    kinds = {kind for kind in members if issubclass(kind, BaseException) and kind.__module__.startswith("fhmodels")}
    assert TreeError in kinds
    for kind in kinds:
        error = kind(3, "a cause") if kind is TreeError else kind("a cause")
        arrived = pickle.loads(pickle.dumps(error))
        assert (type(arrived), str(arrived), vars(arrived)) == (kind, str(error), vars(error))


def test_sampling_warns_only_far_outside_the_training_sizes():
    model = fh.load("pretrained:gcreplay")
    smallest, largest = min(model.trained_on.leaf_counts), max(model.trained_on.leaf_counts)
    model.sample(2, [smallest - 1, largest + 1], seed=0)
    for size in (smallest // 2, 2 * largest):
        with pytest.warns(fh.InputWarning, match=f"far outside the training range of {smallest} to {largest}"):
            model.sample(1, size, seed=0)
