"""The length factor of tied trees."""

from dataclasses import replace
from pathlib import Path

import dendropy
import numpy as np
import pytest
import torch
from scipy.integrate import trapezoid
from scipy.stats import kstest, lognorm

import fhmodels as fh
from fhmodels.models.tied.lengths import Past
from fhmodels.models.tied.mixtures import Mixture
from fhmodels.models.tied.random_numbers import GeneratorNumbers
from fhmodels.phylograms.collection import as_phylograms
from support import MADE_UP_TREES, SHORT_TRAINING, assert_follows, generator
from tied_support import TIED_MODELS, random_tied_model

pytestmark = [SHORT_TRAINING, MADE_UP_TREES]

PARTS = [(0.5, -1.0, 0.4, 0.0), (0.3, 1.2, 0.05, 2.0), (0.2, 0.5, 0.3, 2.0)]  # weight, mean, scale, offset


def mixture(floor, count, dtype=torch.float64):
    weights, *others = torch.tensor(PARTS, dtype=dtype).T[:, :, None].expand(-1, -1, count)
    return Mixture(weights.log(), *others, torch.tensor(floor, dtype=dtype))


def share_above(length):
    return sum(weight * lognorm.sf(length + offset, scale, 0, np.exp(mean)) for weight, mean, scale, offset in PARTS)


def test_a_mixture_agrees_with_scipy():
    lengths = np.array([0.21, 0.5, 1.3, 4.0])
    density = sum(w * lognorm.pdf(lengths + offset, s, 0, np.exp(mean)) for w, mean, s, offset in PARTS)
    assert mixture(0.2, 4).log_prob(torch.tensor(lengths), whole=False).exp().tolist() == pytest.approx(
        density / share_above(0.2)
    )
    whole = np.arange(1.0, 30)
    mass = (share_above(whole - 0.5) - share_above(whole + 0.5)) / share_above(0.5)
    assert mixture(0.5, 29).log_prob(torch.tensor(whole), whole=True).tolist() == pytest.approx(np.log(mass), rel=1e-6)
    drawn = mixture(0.2, 20_000, torch.float32).sample(torch.rand(2, 20_000, generator=generator()))
    assert kstest(drawn.numpy(), lambda length: 1 - share_above(length) / share_above(0.2)).pvalue > 1e-3


def with_gaps(text, gaps):
    """The first column is the stem."""
    trees = fh.read(text).tied()[[0] * len(gaps)]
    by_node = gaps.gather(1, trees.levels) * (trees.gaps > 0)
    return replace(trees, gaps=by_node, stems=gaps[:, 0])


@pytest.mark.parametrize("name", TIED_MODELS)
@torch.no_grad()
def test_whole_lengths_sum_to_one_and_samples_follow_them(name):
    model, text = random_tied_model(name, lengths="whole"), "((a:1,b:0):1,c:2);"
    model.adapt(fh.read("((a:1,b:1):1,c:2,naive:1);((a:2,b:0):1,c:1,naive:0);").tied())
    steps = torch.arange(21.0, dtype=torch.float64)
    gaps = torch.cartesian_prod(steps, steps[1:], steps[1:])
    trees = with_gaps(text, gaps)
    distribution = model.length_log_prob(trees).exp()
    assert 0.98 < float(distribution.sum()) < 1 + 1e-9
    random = generator()
    drawn = model.lengths.sample(
        trees, GeneratorNumbers(lambda count: torch.rand(count, generator=random, dtype=torch.float64))
    )
    found = torch.stack([drawn.stems, drawn.gaps[:, 1], drawn.gaps[:, 2]], 1)
    found[found.amax(1) > 20] = 0  # These share what is left of the mass.
    distribution = dict(zip(map(tuple, gaps.tolist()), distribution.tolist(), strict=True)) | {
        (0, 0, 0): max(0, 1 - float(distribution.sum()))
    }
    assert_follows(found.tolist(), distribution)


@pytest.mark.parametrize("name", TIED_MODELS)
@torch.no_grad()
def test_continuous_lengths_integrate_to_one_above_the_tolerance(name):
    model, text = random_tied_model(name), "(a:1,b:2);"
    model.adapt(fh.read("((a:0.1,b:0.3):0.02,c:0.7);").tied(), tolerance=0.01)
    logs = torch.linspace(np.log(0.01), 8, 450, dtype=torch.float64)
    gaps = torch.nn.functional.pad(torch.cartesian_prod(logs, logs).exp(), (1, 0))
    density = model.length_log_prob(with_gaps("((a:0,b:1):1,c:0);", gaps)).exp() * gaps[:, 1] * gaps[:, 2]
    assert trapezoid(trapezoid(density.view(450, 450), logs), logs) == pytest.approx(1, abs=5e-3)
    assert model.length_log_prob(with_gaps(text, torch.tensor([[0, 0.005, 1]]))).item() == -np.inf


@torch.no_grad()
def test_sampling_and_scoring_see_the_same_past(monkeypatch):
    model, seen = random_tied_model(), []
    distribution = model.lengths.distribution
    monkeypatch.setattr(
        model.lengths,
        "distribution",
        lambda *given: seen.append(torch.vstack([given[0], *given[1]])) or distribution(*given),
    )
    trees = fh.read(fh.TopDown().sample(1, 9, generator=generator()).to_newick(), "(a:1,b:1,(c:1,d:2):1);", rooted=True)
    for shape in trees.tied():
        seen.clear()
        tree = model.lengths.sample(
            shape, GeneratorNumbers(lambda count: torch.rand(count, generator=generator(len(seen))).double())
        )
        model.length_log_prob(tree)
        torch.testing.assert_close(torch.hstack(seen[:-1]), seen[-1])
    first, second, third = tree.stems.item(), *tree.gaps[0, [1, 4]].tolist()
    past = Past(*seen[-1][-len(Past._fields) :, 3].tolist())
    assert past[:5] == pytest.approx((third, third, first + second + third, third, min(first or np.inf, second, third)))


def test_lengths_owe_nothing_to_the_order_of_siblings(example):
    model = random_tied_model()
    torch.testing.assert_close(*(model.length_log_prob(example.tied(seed)) for seed in (0, 1)))


@pytest.mark.parametrize("lengths", ["whole", "continuous"])
def test_gradients_stay_finite_for_wild_lengths(example, lengths):
    model = fh.PhylogramModel(lengths=lengths)
    model.adapt(example.tied())
    model.length_log_prob(fh.read("((a:1,b:1e9):1,(c:1,d:3):1e6,naive:1e7);").tied()).backward()
    assert all(weight.grad.isfinite().all() for weight in model.lengths.parameters())


@pytest.mark.parametrize(("scale", "germline"), [(1, "naive"), (1 / 354, "naive"), (1 / 354, None)])
def test_from_training_to_samples_that_read_back(cli, example, scale, germline):
    trees = example.tied()
    trees = replace(trees, gaps=trees.gaps * scale, stems=trees.stems * scale)
    Path("trees").write_text("\n".join("[&R]" + text for text in trees.to_newick(germline=germline)))
    assert cli("train", "trees", "-o", "run", "model=phylogram", "trainer.max_epochs=8").status == 0
    text = cli("sample", "run", "--count", 200, "--seed", 1, "--device", "cpu").out
    assert len(dendropy.TreeList.get(data=text, schema="newick")) == 200
    assert text.count("naive") == (200 if germline else 0)
    assert ("." in text) == (scale != 1)

    drawn, read = fh.load("run").sample(200, generator=generator(1)), fh.read(text)
    assert (read.nodes.fingerprints == as_phylograms(drawn).nodes.fingerprints).all()
    for name in ("depths", "stems"):
        torch.testing.assert_close(getattr(read.tied(), name).float(), getattr(drawn, name), rtol=1e-4, atol=0)
    assert 0.5 < drawn.branch_lengths.sum(1).median() / trees.branch_lengths.sum(1).median() < 2
    assert np.isfinite(fh.score(fh.load("run"), read).length_log_likelihood).all()


def test_a_new_model_starts_from_the_share_of_spare_leaves():
    plain = fh.read(fh.Coalescent().sample(60, 30, generator=generator()).to_newick()).tied()
    model = fh.PhylogramModel()
    model.adapt(plain)
    trees = model.sample(200, 30, generator=generator())
    assert (trees.abundances * (trees.num_children > 1)).sum() < 5


def test_a_model_of_whole_lengths_refuses_fractions(example):
    model, clones = fh.PhylogramModel(), fh.read("clone\tnewick\nfine\t(a:1,b:2);\nodd\t(a:1,b:2.5);\n")
    model.adapt(example.tied())
    with pytest.raises(fh.InputError, match=r"odd: .*fractional.*continuous"):
        fh.score(model, clones)
    for whole in (model, fh.PhylogramModel(lengths="whole")):
        with pytest.raises(fh.InputError, match=r"fractional.*continuous"):
            fh.fit(whole, clones)
    with pytest.raises(fh.InputError, match="auto, whole or continuous"):
        fh.PhylogramModel(lengths="integer")
