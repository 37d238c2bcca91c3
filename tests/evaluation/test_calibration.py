"""A quick, seeded part of scripts/calibrate.py."""

import numpy as np
import pytest
from scipy import stats

import calibrate
from fhmodels.evaluation.scoring.outliers import OutlierTest, chance_of_as_many


@pytest.fixture(scope="module")
def pool():
    return calibrate.Pool(100)


@pytest.mark.parametrize(
    ("design", "power"), [("paired", 0.45), ("confounded", 0.55), ("dose", 0.75), ("affinity", 0.55)]
)
def test_the_designs_keep_their_level_and_have_power(pool, design, power, monkeypatch):
    monkeypatch.setattr(calibrate, "_PERMUTATIONS", 199)
    monkeypatch.setattr(calibrate, "_HUGE", 1000)
    rates = calibrate.rates(design, pool, calibrate.CHECKS[design].sizes[0], 60)
    # At a level of 5%, 60 studies give more than 8 false alarms once in 350 times.
    assert rates["false alarm"] <= 8 / 60
    assert rates["coverage"] >= 0.92
    assert rates["power"] >= power


def test_batches_of_two_mice_keep_the_level(pool, monkeypatch):
    """Sign flips without the t test fail here."""
    monkeypatch.setattr(calibrate, "_HUGE", 100)
    assert calibrate.rates("batches", pool, 8, 60)["false alarm"] <= 8 / 60


@pytest.mark.slow
def test_the_interval_of_a_distance_covers_with_many_mice():
    assert calibrate.rates("distances", calibrate.Pool(1000), 40, 500)["coverage"] >= 0.92


def test_the_interval_of_a_lead_covers_at_ten_trees(pool):
    assert 0.93 <= calibrate.rates("lead", pool, 10, 2000)["coverage"] <= 0.97


@pytest.mark.parametrize("sizes", [1, 5])
def test_the_chance_of_a_count_of_outliers_is_that_of_shared_samples(sizes):
    """Uniform numbers stand for the statistics: a tree is an outlier if it lies below the tenth of 1,000 samples."""
    random, leaves = np.random.default_rng(0), np.arange(2000) % sizes
    limits = np.partition(random.random((4000, sizes, 1000)), 9)[..., 9]
    simulated = (random.binomial(2000 // sizes, limits).sum(1) >= 29).mean()
    found = [OutlierTest(0.01 if tree < 29 else 0.5, 0, "", 1001) for tree in range(2000)]
    assert chance_of_as_many(found, leaves, 0.01) == pytest.approx(simulated, abs=0.015)
    assert simulated > 1.5 * stats.binom.sf(28, 2000, 0.01)
