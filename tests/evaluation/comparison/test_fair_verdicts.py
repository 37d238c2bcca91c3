"""Spreads, sizes and nulls in a comparison: each verdict on a case where it must say yes, and one where it must not."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fhmodels as fh
from fhmodels.evaluation.comparison import assessment, realism
from fhmodels.evaluation.comparison.assessment import Likelihood
from fhmodels.evaluation.comparison.realism import Auc, Classifier, Shift, Spread
from fhmodels.evaluation.comparison.verdicts import verdicts
from fhmodels.evaluation.statistics import size_classes, spanning_sizes
from fhmodels.models.record import TrainingRecord
from support import generator


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(realism, "_FOREST_SIZE", 8)
    monkeypatch.setattr(assessment, "_SAMPLED_TREES", 300)
    monkeypatch.setattr(assessment.Assessment, "_outliers", lambda *_: ([], 1.0))


def noise(count, seed=0):
    """Real and sampled statistics of one law, whose mean and spread grow with size."""
    random = np.random.default_rng(seed)
    sizes = random.choice([3, 6, 7, 15, 30], count)
    values = sizes[:, None, None] * (20 + random.normal(size=(count, 7, 4)))
    return values[:, :1], values[:, 1:], sizes


def test_a_spread_is_measured_within_size_and_apart_from_a_shift():
    real, sampled, sizes = noise(600)
    means = 20 * sizes[:, None]
    sampled[..., 0] = means + 3 * (sampled[..., 0] - means)
    sampled[..., 1] += means / 10
    real[..., 2], real[0, 0, 3] = 100, 1e9
    wide, shifted, fixed, outlying = realism.within_size_spreads(real, sampled, sizes, np.arange(len(sizes)))
    assert (wide.ratio, shifted.ratio, fixed.ratio) == pytest.approx((3, 1, np.inf), rel=0.12)
    assert [own.is_clear for own in (wide, shifted, fixed, outlying)] == [True, False, True, False]


@pytest.mark.parametrize("count", [12, 150])
def test_spreads_of_one_law_are_seldom_called_different(count):
    alarms = 0
    for seed in range(100):
        real, sampled, sizes = noise(count, seed)
        values = np.concatenate([real, sampled], 1) / sizes[:, None, None] - 20
        values[..., 0], values[..., 1] = values[..., 0] > 1.5, np.exp(2 * values[..., 1])  # rare, and heavy-tailed
        alarms += any(
            own and own.is_clear
            for own in realism.within_size_spreads(values[:, :1], values[:, 1:], sizes, np.arange(len(sizes)))
        )
    assert alarms <= 7


def test_the_classifier_says_what_it_saw_and_at_which_sizes(monkeypatch):
    monkeypatch.setattr(realism, "_MAX_CLASSIFIED_TREES", 100)
    real, sampled, sizes = noise(400)
    assert realism.classify(real, sampled, sizes, np.arange(400), 0).saw == []
    sampled[sizes == 30, :, 2] += 120
    found = realism.classify(real, sampled, sizes, np.arange(400), 0)
    assert (found.saw, [own.is_clear for own in found.by_size]) == ([2], [False, False, False, True])


def test_real_trees_of_one_height_show_that_samples_vary_too_much():
    model = fh.MemorylessNull(lengths="continuous").double()
    own = model.sample(60, 10, generator=generator())
    heights = own.gaps.sum(1, keepdim=True)
    level = replace(own, gaps=own.gaps / heights.clamp(min=1e-9) * heights.mean())[heights[:, 0] > 0]
    off, fine = (fh.compare(trees, {"m": model}).to_dict() for trees in (level, own))
    assert off["models"][0]["spreads"]["max_depth"]["clear"]
    said = off["verdicts"]
    assert "vary too much in greatest depth" in said["spreads"]
    assert "It relied most on greatest depth" in said["classifier"]
    said = fine["verdicts"]
    assert "spreads" not in said
    assert "relied" not in said["classifier"]


def test_no_sentence_clears_samples_that_another_finds_fault_with(example):
    comparison = fh.compare(example[:3], draws=1)
    family = comparison._families["ranked"]
    lost, won = Auc(0.5, (0.45, 0.55), False), Auc(0.98, (0.95, 1), True)
    fine = replace(
        family.fits[0],
        within_size={"height": Shift(0.1, (0, 0.2), False)},
        spreads={"height": Spread(1.1, True, 0.5)},
        classifier=Classifier(lost, [lost], []),
    )

    def said(**changes):
        return " ".join(verdicts(replace(family, fits=[replace(fine, **changes)]), comparison._assessment).values())

    clean = {"could not tell", "in each of 1 statistic."}
    assert all(words in said() for words in clean)
    for changes, reason in [
        ({"spreads": {"height": Spread(0.2, True, 0.5)}}, "vary too little in height (0.20 times"),
        ({"spreads": {"height": Spread(float("inf"), True, 0.03)}}, "real trees do not, but 3% of sampled trees do"),
        ({"within_size": {"height": Shift(2, (1, 3), True)}}, "trees differ in height"),
        ({"classifier": Classifier(won, [won], [0])}, "relied most on cherries"),
        ({"classifier": Classifier(lost, [won], [])}, "at some sizes"),
    ]:
        assert reason in said(**changes)
        assert not any(words in said(**changes) for words in clean)


def test_a_model_that_fails_only_on_large_trees_is_told_so(tmp_path):
    model = fh.BetaBernoulli(1, 10).double()
    small, large = model.sample(150, 4, generator=generator()), model.sample(20, 25, generator=generator())
    mixed = fh.RankedTrees.cat([small, fh.TopDown().sample(20, 25, generator=generator())])
    assert "sizes" not in fh.compare(fh.RankedTrees.cat([small, large]), model).to_dict()["verdicts"]
    comparison = fh.compare(mixed, model)
    numbers = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert "At 25 leaves, the model 'beta' fits worse than the null" in numbers["verdicts"]["sizes"]
    assert "real trees at 25 leaves (AUC" in numbers["verdicts"]["sizes"]
    first, second = next(row for row in numbers["models"] if row["name"] == "beta")["by_size"]
    assert [(own["leaves"], own["trees"]) for own in (first, second)] == [([4, 4], 150), ([25, 25], 20)]
    assert first["nats_per_leaf"] == pytest.approx(fh.score(model, small).nats_per_leaf)
    assert first["classifier"]["auc"] < 0.6 < 0.9 < second["classifier"]["auc"]
    comparison.save_html(tmp_path / "page")
    assert f"{second['nats_per_leaf']:.3f}" in (tmp_path / "page").read_text("utf-8")
    assert f"{second['nats_per_leaf']:.4f}" in comparison.to_text(verbose=True)


def test_examples_span_the_sizes_and_classes_hold_ten_trees():
    for seed in range(50):
        random = np.random.default_rng(seed)
        leaves, count = 1 + random.zipf(1.8, random.integers(1, 200)), int(random.integers(2, 9))
        chosen, classes = spanning_sizes(leaves, count), size_classes(leaves)
        assert len(set(chosen)) == min(count, len(leaves))
        assert (leaves[chosen[0]], leaves[chosen[-1]]) == (leaves.min(), leaves.max())
        assert np.bincount(classes).min() >= min(10, len(leaves))
        assert (np.diff(classes[np.argsort(leaves)]) >= 0).all()
    leaves = np.r_[np.full(2000, 2), np.arange(3, 278)]
    assert leaves[spanning_sizes(leaves, 4)].tolist() == [2, 10, 54, 277]


def test_nulls_and_warnings_name_their_models(example):
    trees, models = example[:3], {"a": fh.PhylogramModel(), "b": fh.PhylogramModel()}
    for model, part in zip(models.values(), (example[3:6], example[6:9]), strict=True):
        model.adapt(part.tied())
    models["b"].trained_on = TrainingRecord({2: 1}, trees.rules, np.zeros(1, dtype=np.int64))
    with pytest.warns(fh.InputWarning, match="range of 2 to 2; the model 'b' is extrapolating") as caught:
        family = fh.compare(trees, models | {"twin": models["a"]}, draws=1)._families["tied"]
    assert sum("the model 'b'" in str(each.message) for each in caught) == 1
    assert {fit.name for fit in family.fits if fit.is_null} == {
        f"{null} of {owners}" for null in ("branching", "memoryless") for owners in ("a and twin", "b")
    }


@pytest.mark.filterwarnings("ignore:.*(before the memoryless null|the training range|match training trees)")
@pytest.mark.parametrize(("folder", "is_weak"), [("1-tied", True), ("1-memoryless", False)])
def test_a_lead_over_the_weak_null_alone_is_no_boast(example, folder, is_weak):
    model = fh.load(Path(__file__).parents[2] / "fixtures/stored" / folder / "phylogram.safetensors")
    comparison = fh.compare(example[:10], {"old": model}, draws=1)
    family = comparison._families["tied"]
    ahead = replace(family.judged, has_seen_trees=False, likelihood=Likelihood(2, -1, (-2, -0.5), False))
    family = replace(family, fits=[ahead, *(fit for fit in family.fits if fit.is_null)])
    said = verdicts(family, comparison._assessment)["likelihood"]
    assert ("that null is often weak" in said, "It beats" in said) == (is_weak, not is_weak)


@pytest.mark.filterwarnings("ignore:.*outside the training range")
def test_a_model_that_cannot_score_the_lengths_stops_the_comparison():
    trees = fh.load("pretrained:np-klh").sample(4, 8, generator=generator())
    with pytest.raises(fh.InputError, match="whole"):
        fh.compare(trees, ["pretrained:np-klh", "pretrained:gcreplay"])
