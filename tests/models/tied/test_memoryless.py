"""The memoryless null: its formulas, its fit, and the models that lack it."""

import math

import numpy as np
import pytest
import torch

import fhmodels as fh
import tied_twin
from fhmodels.models.tied import process
from fhmodels.models.together import nulls_for
from fhmodels.training.data import TrainingData
from fhmodels.training.settings import Settings
from support import FIXTURES, MADE_UP_TREES, SHORT_TRAINING, generator
from tied_support import AWKWARD, all_tied, awkward_phylograms, node_lists

pytestmark = [SHORT_TRAINING, MADE_UP_TREES]

CONSTANTS = [0.3, -0.5, -1.5, 0.4, 0.2, 1.1, 1.4, 1.9, -0.9, 0.7]
RELEASED = FIXTURES / "stored" / "1-tied"


def null_with(constants):
    null = fh.MemorylessNull().double()
    null.constants.data = torch.tensor(constants, dtype=torch.float64)
    return null


def fitted(trees):
    null = fh.MemorylessNull().double()
    null.adapt(trees)
    return null


def literal_logit(kind, facts, count, room, children):
    w, hazard = CONSTANTS, math.log(1 + math.exp(CONSTANTS[0] - 1))
    own, later = hazard * facts["waiting"], hazard * facts["later"]
    slack = math.log((facts["num_leaves"] - facts["placed"] - facts["pending"] + 1) / facts["pending"])
    if kind == "tie":
        return math.log(math.exp(own + later) - 1) + w[1]
    if kind == "parent":
        return math.log(math.exp(own) - 1) - math.log(1 - math.exp(-later))
    if kind == "abundance":
        return w[2] + w[3] * (children > 0 and count == 0)
    return [w[4] + w[5] * slack + w[6] * (facts["pending"] == 1), w[7], w[8] + w[9] * slack][min(count, 2)]


def test_it_follows_its_formulas():
    trees = awkward_phylograms().tied()
    expected = [tied_twin.log_prob(nodes, literal_logit) for nodes in node_lists(trees)]
    assert null_with(CONSTANTS).log_prob(trees).tolist() == pytest.approx(expected, abs=1e-10)


def test_the_fit_recovers_the_constants_of_its_own_samples_and_is_at_the_maximum():
    trees = null_with(CONSTANTS).sample(600, 25, generator=generator())
    null = fitted(trees)
    assert null.constants.tolist() == pytest.approx(CONSTANTS, abs=0.25)
    # The prior and the rounding in the tally are left. With thousands of answers, that is nothing.
    assert torch.autograd.grad(null.log_prob(trees).sum(), null.constants)[0].abs().max() < 1


def test_the_fit_owes_nothing_to_chunks_modes_or_the_random_state(example, monkeypatch):
    trees, state = example[:6].tied(), torch.get_rng_state()
    expected = fitted(trees).constants
    assert torch.equal(fitted(trees).constants, expected)
    monkeypatch.setattr(process, "VISITS_AT_ONCE", 100)
    with torch.inference_mode():
        torch.testing.assert_close(fitted([trees[:2], trees[2:]]).constants, expected, atol=1e-2, rtol=0)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("name", ["one leaf", "star", "all leaves at the root", "ladder"])
@torch.no_grad()
def test_what_never_happened_stays_possible(name):
    null = fitted(fh.read(AWKWARD[name] * 200, min_leaves=1).tied())
    log_probs = null.log_prob(all_tied(4))
    assert float(log_probs.exp().sum()) == pytest.approx(1)
    assert log_probs.min() > -100


def test_every_tied_model_carries_it_through_a_file(example, tmp_path):
    model, trees = fh.PhylogramModel().double(), example[:6].tied()
    with pytest.raises(fh.InputError, match="only the branching null"):
        fh.MemorylessNull.of(model)
    model.adapt(trees)
    model.save(tmp_path / "model")
    loaded = fh.load(tmp_path / "model")
    assert [null.architecture for null in nulls_for(loaded)] == ["branching", "memoryless"]
    assert torch.equal(fh.MemorylessNull.of(loaded).log_prob(trees), fitted(trees).log_prob(trees))


@pytest.mark.parametrize("null", [fh.MemorylessNull, fh.BranchingNull])
@pytest.mark.parametrize("model", ["run", fh.Coalescent()])
def test_only_a_tied_model_has_these_nulls(null, model):
    with pytest.raises(fh.InputError, match="give a model of tied trees"):
        null.of(model)


def test_a_released_file_knows_only_the_branching_null_also_when_saved_again(tmp_path):
    for name in ("phylogram", "branching"):
        with pytest.warns(fh.InputWarning, match=f"{name}.safetensors was saved before .* only the branching null"):
            fh.load(RELEASED / f"{name}.safetensors").save(tmp_path / "again")
        model = fh.load(tmp_path / "again")
        assert [null.architecture for null in nulls_for(model)] == ["branching"]
        with pytest.raises(fh.InputError, match="only the branching null"):
            fh.score(model, "(a:1,b:2)naive;", against="memoryless")


@pytest.mark.parametrize(("parts", "most"), [("gcreplay/{}", 2.45), ("np-klh/{}.nwk", 2.32)])
def test_it_fits_real_trees_and_its_samples_are_trees(real_data, parts, most):
    training, test = (fh.read(real_data / parts.format(part), ancestors="") for part in ("train", "test"))
    null = fh.MemorylessNull()
    TrainingData(training, Settings(), "tied").adapt(null)
    assert fh.score(null, test).nats_per_leaf <= most
    samples = null.sample(2000, torch.tensor(np.resize(test.num_leaves, 2000)), generator=generator())
    assert (2 * samples.abundances.amax(1) >= samples.num_leaves).float().mean() < 0.05
