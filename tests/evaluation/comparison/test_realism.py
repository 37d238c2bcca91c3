"""The verdicts on fit: each must be able to say no, and none may say more than the numbers show."""

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.evaluation.comparison import realism
from support import generator, ladder


@pytest.fixture(autouse=True)
def small_forests(monkeypatch):
    monkeypatch.setattr(realism, "_FOREST_SIZE", 12)


def made_up(count, shift, seed=0, draws=1):
    """Statistics whose mean and spread grow with size. The first of the samples' is `shift` SD too high."""
    random = np.random.default_rng(seed)
    sizes = random.integers(5, 60, count)
    real, sampled = (sizes[:, None, None] * (20 + random.normal(size=(count, copies, 3))) for copies in (1, 8))
    sampled[..., 0] += shift * sizes[:, None]
    return real.repeat(draws, 1), sampled, sizes


def test_a_shift_is_measured_within_size():
    real, sampled, sizes = made_up(400, 2)
    assert (sampled[..., 0].mean() - real[..., 0].mean()) / real[..., 0].std() < 0.25
    off, *others = realism.within_size_shifts(real, sampled, sizes, np.arange(len(sizes)))
    assert off.shift == pytest.approx(2, abs=0.2)
    assert off.is_clear
    assert all(abs(other.shift) < 0.2 for other in others)  # four standard errors


def test_samples_that_never_vary_are_not_excused():
    real, sampled, sizes = made_up(30, 0)
    real[..., 0], sampled[..., 0], real[..., 1], sampled[..., 1] = 2, 1, 7, 7
    off, same, _ = realism.within_size_shifts(real, sampled, sizes, np.arange(len(sizes)))
    assert (off.is_far, off.is_clear, same) == (True, True, None)


def test_the_auc_is_that_of_the_best_rule():
    found = realism.classify(*made_up(300, 2), np.arange(300), 0).overall
    assert found.auc == pytest.approx(0.921, abs=0.05)  # Phi(2 / sqrt 2)


def test_neither_draws_nor_copies_of_a_tree_leak_into_the_classifier():
    real, sampled, sizes = made_up(240, 0, draws=4)
    originals = np.arange(240) // 4 * 4
    sampled *= (sizes[originals] / sizes)[:, None, None]
    arguments = real[originals], sampled, sizes[originals]
    low, high = realism.classify(*arguments, originals, 0).overall.interval
    assert low < 0.5 < high
    assert realism.classify(*arguments, np.arange(240), 0).overall.auc > 0.9


def test_a_wrong_model_is_told_so():
    trees = fh.TopDown().sample(40, [12, 25] * 20, generator=generator())
    said = fh.compare(trees, {"wrong": fh.BetaBernoulli(1, 10)}).to_dict()["verdicts"]
    assert "'wrong' does not beat it" in said["likelihood"]
    assert "easily tells trees sampled by the model 'wrong'" in said["classifier"]
    assert "trees differ in" in said["statistics"]
    assert "without ties or branch lengths" in said["limits"]
    assert said["odd"].startswith("No tree is an outlier under top-down")


@pytest.mark.parametrize(("count", "words"), [(5, "needs 10"), (12, "too few to settle"), (300, "could not tell")])
def test_the_true_model_is_believed_only_on_enough_trees(count, words):
    model = fh.BetaBernoulli(1, 10)
    said = fh.compare(model.sample(count, 10, generator=generator()), model).to_dict()["verdicts"]
    assert words in said["classifier"]
    assert ("too few trees" in said["likelihood"]) == (count < 10)
    assert ("few trees" in said["statistics"]) == (count < 300)


def test_the_report_draws_an_odd_tree_and_gives_its_reason(tmp_path):
    trees = fh.RankedTrees.cat([fh.Coalescent().sample(8, 30, generator=generator()), ladder(30)])
    comparison = fh.compare(trees[[*range(8), *range(8), *range(9)]])
    odd = comparison.to_dict()["odd"]
    assert (odd["count"], odd["trees"][0]["id"]) == (1, "25")
    assert "Chance alone could give as many" in str(comparison)
    comparison.save_html(tmp_path / "page")
    page = (tmp_path / "page").read_text("utf-8")
    assert page.count('alt="An outlier"') == 1
    assert odd["trees"][0]["reason"][1:] in page
