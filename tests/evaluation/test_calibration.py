"""A quick, seeded part of scripts/calibrate.py."""

import numpy as np
import pytest
from scipy import stats

import calibrate
from fhmodels.evaluation.scoring.outliers import OutlierTest, chance_of_as_many

pytestmark = pytest.mark.filterwarnings("ignore:.*is extrapolating")


@pytest.fixture(scope="module")
def pool():
    return calibrate.Pool(100)


@pytest.mark.parametrize(
    ("design", "power"),
    [("3 against 3", 0.55), ("5 paired", 0.65), ("1 + 10 + 10", 0.7), ("arm by visit", 0.75), ("affinity", 0.45)],
)
def test_the_designs_keep_their_level_and_have_power(pool, design, power):
    rates = calibrate.rates(design, pool, 0, 40)
    # At a level of 5%, 120 studies give more than 13 false alarms once in 350 times.
    assert sum(rates[f"false alarm {kind}"] for kind in "ABC") * 40 <= 13
    assert rates["coverage"] >= 0.92
    assert rates["power"] >= power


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
