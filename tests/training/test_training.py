"""Training from Python."""

import math
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import torch

import fhmodels as fh
from fhmodels.models.registry import architectures
from fhmodels.training.data import TrainingData
from fhmodels.training.grafting import Grafter
from fhmodels.training.runs import configuration
from fhmodels.training.settings import TRAINER_DEFAULTS, Settings
from reading_support import shapes_of
from support import MADE_UP_TREES, SHORT_TRAINING, TRAINING_TREES, all_trees, awkward_trees, generator

pytestmark = [SHORT_TRAINING, MADE_UP_TREES]

CPU = {"accelerator": "cpu"}


def weights(model):
    return torch.cat([weight.detach().flatten() for weight in model.parameters()])


def test_a_table_recovers_a_known_table():
    truth = fh.BetaBernoulli(3, 3).draw_table(4, seed=1)
    model = fh.TableModel(4)
    fh.fit(model, truth.sample(20_000, 4, generator=generator()), max_epochs=15, batch_leaves=2000, trainer=CPU)

    def distance(other):
        return (other.log_prob(all_trees(4)).exp() - truth.log_prob(all_trees(4)).exp()).abs().sum().item() / 2

    assert distance(model) < 0.02 < 0.2 < distance(fh.TableModel(4))


@pytest.mark.parametrize("isochronous", [False, True])
def test_beta_recovers_its_one_parameter(isochronous):
    trees = fh.BetaBernoulli(3, 7, isochronous=isochronous).sample(500, 12, generator=generator())
    model = fh.BetaBernoulli(5, 5, isochronous=isochronous)
    fh.fit(model, trees, max_epochs=15, trainer=CPU)
    assert (model.alpha, model.beta) == pytest.approx((3, 7), abs=0.15)


@pytest.mark.parametrize("build", [fh.NeighborModel, fh.HistoryModel])
@pytest.mark.parametrize("precision", ["32-true", "bf16-mixed"])
def test_networks_beat_the_nulls(example, build, precision):
    model = build()
    result = fh.fit(model, example, max_epochs=15, trainer=CPU | {"precision": precision})
    assert result.validation_loss < min(result.null_losses.values())
    assert model.log_prob(example.rank()).dtype == weights(model).dtype == torch.float32
    assert set(model.sample(400, seed=0).num_leaves.tolist()) == set(example.num_leaves.tolist())


def test_the_seed_decides_the_weights(example):
    models = [fh.NeighborModel() for _ in range(3)]
    for model, seed in zip(models, (0, 0, 1), strict=True):
        fh.fit(model, example, seed=seed, max_epochs=3, trainer=CPU)
    assert torch.equal(weights(models[0]), weights(models[1]))
    assert not torch.equal(weights(models[0]), weights(models[2]))


@TRAINING_TREES
def test_it_stops_early_and_keeps_the_best_weights(example):
    model = fh.NeighborModel()
    result = fh.fit(model, example, patience=3, learning_rate=0.05, averaging=0, trainer=CPU)
    losses = [row["validation_loss"] for row in result.metrics]
    assert result.best_epoch == np.argmin(losses) < len(losses) - 1 < 100
    held_out = example[[name in result.validation_ids for name in example.ids]]
    assert fh.score(model, held_out).nats_per_leaf == pytest.approx(min(losses), rel=1e-5)


def test_a_loss_that_is_not_finite_keeps_the_last_good_weights(example):
    model = fh.NeighborModel()
    with pytest.raises(fh.TrainingError, match="learning rate"):
        fh.fit(model, example, learning_rate=1e30, trainer=CPU)
    assert torch.equal(weights(model), weights(fh.NeighborModel()))


@pytest.mark.parametrize("num_processes", [1, 3])
def test_an_epoch_holds_each_training_tree_once_with_fresh_ties(example_file, num_processes):
    trees = fh.read(example_file, fh.TopDown().sample(1, 900).to_newick())
    data = TrainingData(trees, Settings(batch_leaves=100))
    assert sorted(data.training.ids + data.validation.ids) == sorted(trees.ids)
    assert all(map(len, data.batch_indices(1)))
    for epoch in (1, 2):
        parts = (slice(process, None, num_processes) for process in range(num_processes))
        first, length = (epoch - 1) * data.num_batches, data.num_batches
        shares = [islice(data.batches(fh.BetaBernoulli(), first, length, part, None), length) for part in parts]
        seen = [text for share in shares for batch in share for text in batch.to_newick()]
        assert sorted(seen) == sorted(data.training.rank(0, epoch).to_newick())


def test_grafted_trees_are_new_but_made_of_the_sets_own_branches(example):
    def branches(shape):
        degrees = np.bincount(shape.parents[1:], minlength=len(shape.parents))
        return set(zip(shape.levels[shape.parents[1:]], shape.levels[1:], degrees[1:], strict=True))

    known = set().union(*map(branches, shapes_of(example.nodes)))
    grafted = shapes_of(Grafter(example.nodes, 0.2).graft(np.arange(len(example)), 0, np.ones(len(example), int)))
    assert all(branches(shape) <= known for shape in grafted)
    assert np.isin([shape.fingerprint for shape in grafted], example.nodes.fingerprints).mean() < 0.3
    assert (
        Grafter(example.nodes, 0).graft(np.array([3]), 0, np.array([1])).fingerprints[0]
        == example.nodes.fingerprints[3]
    )


def test_only_history_on_tied_trees_warms_up_and_it_ends_on_the_trees_themselves(example):
    def phases(model, trees, **options):
        return "".join(
            str(row["grafted"]) for row in fh.fit(model, trees, patience=1, trainer=CPU, **options).metrics[1:]
        )

    assert re.fullmatch("1{3}0+", phases(fh.HistoryModel(), example))
    assert phases(fh.HistoryModel(), example, grafting=0, max_epochs=1) == "0"
    assert phases(fh.HistoryModel(), example.rank(), max_epochs=1) == "0"
    assert phases(fh.NeighborModel(), example, max_epochs=1) == "0"


def test_trees_without_any_free_entry_train():
    result = fh.fit(fh.HistoryModel(), fh.read("(a:1,b:2);" * 3), max_epochs=2, trainer=CPU)
    assert result.validation_loss == 0


@pytest.mark.parametrize(
    ("model", "trees", "options", "message"),
    [
        (fh.Coalescent(), awkward_trees(), {}, "nothing to train"),
        (fh.NeighborModel(), awkward_trees(True), {}, "cannot be mixed"),
        (fh.NeighborModel(), awkward_trees()[3], {}, "only tree"),
        (fh.NeighborModel(), "clones.nwk", {}, "clones.nwk: no such file"),
        (fh.NeighborModel(), awkward_trees(), {"validation_share": 1}, "between 0 and 1"),
        (fh.NeighborModel(), awkward_trees(), {"learning_rate": math.nan}, "above 0"),
        (fh.NeighborModel(), awkward_trees(), {"trainer": {"accelerator": "abacus"}}, "abacus"),
    ],
)
def test_refusals(model, trees, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.fit(model, trees, **options)


def test_the_configs_defaults_are_those_of_python(example):
    settings = configuration.build_settings(configuration.compose([]))
    assert replace(settings, trainer={}) == Settings()
    assert TRAINER_DEFAULTS.items() <= settings.trainer.items()
    for name in configuration.options_of("model"):
        model = configuration.build_model(configuration.compose([f"model={name}"]), example)
        arguments = [example.num_leaves.max()] if name == "table" else []
        assert model.settings() == architectures()[name](*arguments).settings()


def test_the_hardware_configs(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS_PER_NODE", "4")
    monkeypatch.setenv("SLURM_NNODES", "2")
    trainers = [configuration.compose([f"trainer={name}"])["trainer"] for name in ("gpu", "ddp", "slurm")]
    found = [(trainer["accelerator"], trainer["devices"], trainer["num_nodes"]) for trainer in trainers]
    assert found == [("gpu", 1, 1), ("gpu", -1, 1), ("gpu", 4, 2)]


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
@pytest.mark.parametrize("build", [fh.NeighborModel, fh.HistoryModel])
def test_training_on_cuda(example, build):
    result = fh.fit(build(), example, max_epochs=15, trainer={"accelerator": "cuda"})
    assert result.validation_loss < min(result.null_losses.values())
