"""Training that starts from a trained model."""

import copy
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
import torch

import fhmodels as fh
from fhmodels.training.module import CentredPrior
from run_support import CPU, same_results
from support import FIXTURES, SHORT_TRAINING, TRAINING_TREES, generator

pytestmark = [SHORT_TRAINING, TRAINING_TREES]

QUICK = {"max_epochs": 1, "trainer": {"accelerator": "cpu"}}
STORED = FIXTURES / "stored" / "1"


def weights(model):
    return torch.cat([weight.detach().flatten() for weight in model.parameters()])


def test_the_prior_is_a_normal_around_the_start_except_for_what_is_reset():
    model = fh.load("pretrained:gcreplay")
    prior, partial = CentredPrior(model, []), CentredPrior(model, ["length"])
    assert prior.penalty().item() == 0
    model.network.bias.data[0] += 0.5
    model.lengths.network.linear.data[0, 0] += 0.2
    assert prior.penalty().item() == pytest.approx(100 / 2 * (0.5**2 + 0.2**2))
    assert partial.penalty().item() == pytest.approx(100 / 2 * 0.5**2 + model.lengths.penalty().item())


def test_a_tight_prior_holds_a_ranked_network_at_its_start_and_not_at_zero(example, monkeypatch):
    start = fh.load(FIXTURES / "stored" / "1-started" / "run")

    def moved(precision):
        monkeypatch.setattr(fh.NeighborModel, "start_precision", precision)
        model = copy.deepcopy(start)
        fh.fit(model, example, **QUICK | {"max_epochs": 15})
        return (weights(model) - weights(start)).norm()

    assert 5 * moved(1e6) < moved(1e-3)


def in_other_lengths(trees, scale, stem=1):
    batch = trees.tied()
    return replace(batch, gaps=scale * batch.gaps, stems=scale * stem * (batch.stems + 1))


@pytest.mark.parametrize(
    ("name", "scale", "stem", "cause"),
    [
        ("gcreplay", 1, 1, None),
        ("np-klh", 0.004, 1, None),
        ("gcreplay", 0.004, 1, "whole counts"),
        ("np-klh", 1, 1, "whole counts"),
        ("np-klh", 0.37, 1, "another unit"),
        ("gcreplay", 1, 0, "germline"),
    ],
)
def test_lengths_are_reset_only_if_their_kind_or_unit_differs(example, name, scale, stem, cause):
    model, trees = fh.load(f"pretrained:{name}"), in_other_lengths(example[:10], scale, stem)
    start, scratch = copy.deepcopy(model), fh.PhylogramModel()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fh.InputWarning)
        result = fh.fit(model, trees, learning_rate=1e-9, **QUICK)
    said = [str(item.message) for item in caught if "from scratch" in str(item.message)]
    assert ([cause in text for text in said], list(result.start_losses)) == (
        ([True], ["shape"]) if cause else ([], ["shape", "length"])
    )
    assert result.start_losses["shape"] == pytest.approx(result.metrics[0]["validation_loss"])
    # The nulls are those of the new trees, which a start must not make weaker.
    from_scratch = fh.fit(scratch, trees, learning_rate=1e-9, **QUICK)
    assert (result.null_losses, result.null_length_losses) == (
        from_scratch.null_losses,
        from_scratch.null_length_losses,
    )
    assert from_scratch.start_losses == {}
    torch.testing.assert_close(weights(model.lengths), weights((scratch if cause else start).lengths))


def test_a_second_fit_remembers_both_sets_and_samples_the_sizes_of_the_new_one(example, tmp_path):
    first, second = example[example.num_leaves >= 22], example[example.num_leaves < 22]
    model = fh.BetaBernoulli()
    for trees in (first, second, second):
        fh.fit(model, trees, **QUICK)
    model.save(tmp_path / "model")
    model = fh.load(tmp_path / "model")
    assert sorted(model.trained_on.fingerprints) == sorted(example.nodes.fingerprints)
    assert set(model.sample(200, generator=generator()).num_leaves.tolist()) == set(second.num_leaves.tolist())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fh.score(model, first, draws=1)
    assert [str(item.message).split(" trees match")[0] for item in caught] == [f"{len(first)} of these {len(first)}"]


@pytest.mark.parametrize("source", [STORED / "table.safetensors", "pretrained:np-klh"], ids=["table", "phylogram"])
def test_a_run_resumes_exactly_after_its_start_has_gone(cli, example_file, source):
    fh.load(source).save("first")
    words = ("train", example_file, CPU, "--from", "first")
    whole = cli(*words, "-o", "whole", "trainer.max_epochs=3")
    assert ("\nstart " in whole.out, "Started from first." in whole.err) == (True, True)
    assert cli(*words, "-o", "parts", "trainer.max_epochs=1").status == 0
    Path("first").unlink()
    assert cli(*words, "-o", "parts", "--resume", "trainer.max_epochs=2").status == 0
    assert cli("train", example_file, "-o", "parts", "--resume", "trainer.max_epochs=3").status == 0
    assert same_results("whole", "parts")
    cli("train", example_file, "-o", "parts", "--resume", "--from", "pretrained:gcreplay").assert_refused(
        "started from first"
    )


def test_the_start_settles_the_architecture_but_not_the_reading_rules(cli, example_file):
    words = ("train", example_file, "-o", "run", CPU, "trainer.max_epochs=1")
    for override in ("model=history", "model.hidden=8"):
        cli(*words, "--from", "pretrained:gcreplay", override).assert_refused("keeps the architecture")
    assert cli(*words, "--from", "pretrained:gcreplay", "model=phylogram").status == 0
    assert not fh.load("run").trained_on.rules["abundances"]
    said = cli(*words, "--from", "run", "--overwrite").err
    assert ("match training trees of the starting model" in said, "leads" in said) == (True, False)
    assert cli(*words, "--overwrite").status == 0
    assert not Path("run", "started_from.safetensors").exists()
