"""The distance between two sets: against a literal twin, its coverage, and what it must notice."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import fhmodels as fh
from fhmodels.evaluation.contrast import energy
from fhmodels.evaluation.contrast.energy import IS_LENGTH, Sample, matched, separation
from fhmodels.evaluation.statistics import TIED, StatisticSet
from fhmodels.phylograms.collection import as_phylograms
from support import generator

EACH = 100


@pytest.fixture(scope="module")
def pools():
    """(sizes from 2, trees, statistics) by model. Size alone fixes several statistics of ranked shapes."""
    sizes = np.arange(2, 41).repeat(EACH)
    models = {"coalescent": fh.Coalescent(), "top-down": fh.TopDown(), "branching": fh.BranchingNull(lengths="whole")}
    samples = {name: model.sample(len(sizes), sizes, generator=generator()) for name, model in models.items()}
    return {
        name: StatisticSet("tied").of_trees(as_phylograms(trees)).reshape(39, EACH, -1)
        for name, trees in samples.items()
    }


def drawn(pool, random, sizes, first_unit=0, effects=None):
    sizes, units = np.sort(sizes), np.arange(len(sizes))
    values = pool[sizes - 2, random.integers(EACH, size=len(sizes))]
    if effects is not None:
        units = random.permutation(units) % len(effects)
        values = values + effects[units] * pool[sizes - 2].std(1)
    return Sample(sizes, values, first_unit + units, np.ones(len(sizes)))


def literal(classes, columns, without=None):
    def mean(one, another):
        pairs = itertools.product(zip(*one[1:], strict=True), zip(*another[1:], strict=True))
        terms = [
            (np.linalg.norm((x - y)[columns]), v * w) for (x, a, v), (y, b, w) in pairs if without != a != b != without
        ]
        return np.average([term for term, _ in terms], weights=[weight for _, weight in terms])

    weights = [1 / sum(1 / own.weights[own.units != without].sum() for own in pair) for pair in classes]
    energies = [2 * mean(x, y) - mean(x, x) - mean(y, y) for x, y in classes]
    return np.dot(weights, energies) / np.dot(weights, [mean(x, x) for x, _ in classes])


def test_the_distance_and_its_jackknife_are_the_literal_ones(monkeypatch):
    monkeypatch.setattr(energy, "_PAIRS_AT_ONCE", 20)
    random, sizes = np.random.default_rng(0), np.repeat([10, 11, 30], [4, 4, 7])
    sets = [
        Sample(sizes, random.gamma(3, size=(15, 20)) + 2 * side, np.arange(15) % 5 + 3 * side, random.uniform(1, 2, 15))
        for side in (0, 1)
    ]
    found, classes = separation(*sets), list(matched(*sets))
    assert len(classes) == 2
    for own, columns in ((found.distance, slice(None)), (found.without_lengths, ~IS_LENGTH)):
        value = literal(classes, columns)
        variance = 7 * np.var([literal(classes, columns, unit) for unit in range(8)])
        scales = stats.lognorm(np.sqrt(2 / 15)).interval(0.95)
        below, above = (np.hypot(stats.t.ppf(0.975, 4) * np.sqrt(variance), value * (end - 1)) for end in scales)
        assert [own.value, *own.interval] == pytest.approx([value, max(0, value - below), value + above])


@pytest.mark.parametrize("model", ["coalescent", "branching"])
@pytest.mark.parametrize("case", ["sizes", "one size", "counts", "tiny", "whole blocks", "shared blocks"])
def test_the_interval_covers_zero_for_one_distribution(pools, model, case):
    random, covered = np.random.default_rng(0), 0
    for _ in range(30):
        sizes = {
            "sizes": (random.integers(4, 30, 80), random.integers(15, 41, 80)),
            "one size": (random.integers(10, 41, 80), np.full(80, 25)),
            "counts": (random.integers(20, 41, 15), random.integers(20, 41, 150)),
            "tiny": (np.minimum(1 + random.zipf(2, 100), 40), random.integers(2, 9, 50)),
        }.get(case, random.integers(20, 41, (2, 60)))
        effects = random.normal(size=(2, 6, 20)) if "blocks" in case else [None, None]
        is_shared = case == "shared blocks"
        first = drawn(pools[model], random, sizes[0], 0, effects[0])
        second = drawn(pools[model], random, sizes[1], 0 if is_shared else 1000, effects[int(not is_shared)])
        covered += separation(first, second).distance.interval[0] == 0
    assert covered >= 27


def test_the_interval_excludes_zero_for_another_distribution_or_for_ignored_blocks(pools):
    random = np.random.default_rng(0)
    for _ in range(10):
        sizes = random.integers(20, 41, 60)
        first, second = drawn(pools["coalescent"], random, sizes), drawn(pools["top-down"], random, sizes, 1000)
        assert separation(first, second).distance.is_above_zero
        blocked = [drawn(pools["coalescent"], random, sizes, 0, 2 * random.normal(size=(3, 20))) for _ in range(2)]
        ignored = [own._replace(units=np.arange(60) + 60 * side) for side, own in enumerate(blocked)]
        assert separation(*ignored).distance.is_above_zero


@pytest.mark.parametrize("name", ["max_abundance", "balance", "stem", "mean_depth"])
def test_a_shift_counts_without_limit_even_where_the_reference_never_varies(pools, name):
    random, column = np.random.default_rng(0), np.array(list(TIED)) == name
    first = drawn(pools["coalescent"], random, np.full(100, 20))
    second = first._replace(units=first.units + 100)
    near, far = (separation(first, second._replace(values=second.values + by * column)) for by in (100, 1000))
    assert [key for key, shift in near.shifts.items() if abs(shift) > 1e-6] == [name]
    assert far.distance.value > 9 * near.distance.value > 9
    assert (far.without_lengths.value == 0) == (name in ("stem", "mean_depth"))
    if name == "mean_depth":
        assert near.shifts[name] == pytest.approx(100 / first.values[:, column].std(ddof=1))


def test_a_statistic_that_size_fixes_is_never_off(pools):
    random = np.random.default_rng(0)
    sizes = (random.integers(10, 41, 300), np.full(300, 20))
    sets = [drawn(pools["coalescent"], random, own, 1000 * side) for side, own in enumerate(sizes)]
    for own in sets:
        own.values[:, list(TIED).index("largest_clade")] = 1 / own.sizes  # as in stars
    shifts = separation(*sets).shifts
    assert max(map(abs, shifts.values())) < 0.5
    assert [shifts["nodes"], shifts["largest_clade"]] == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("sizes", [([10, 11], [12, 13]), ([20, 40], [25, 32])])
def test_sets_without_like_sizes_have_no_distance(pools, sizes):
    random = np.random.default_rng(0)
    assert separation(*(drawn(pools["coalescent"], random, own * 10) for own in sizes)) is None


def test_gcreplay_ranks_its_test_part_then_the_example_then_stars_and_tripled_lengths(real_data):
    train, test = (fh.read(real_data / "gcreplay" / part) for part in ("train", "test"))
    tied, random = test.tied(), np.random.default_rng(0)
    stars = [",".join(f"t{leaf}:{1 + random.poisson(5)}" for leaf in range(size)) for size in test.num_leaves]
    sets = {
        "train": train,
        "test": test,
        "example": fh.read(fh.example_path()),
        "stars": fh.read("".join(f"({star},naive:0);" for star in stars)),
        "tripled": fh.read(
            "".join(replace(tied, gaps=3 * tied.gaps, stems=3 * tied.stems).to_newick(germline="naive"))
        ),
    }
    labels = [name for name, trees in sets.items() for _ in trees.ids]
    numbers = fh.contrast(fh.Phylograms.cat(sets.values()), labels, reference="train").to_dict()
    found = {group["name"]: group["distance_interval"] for group in numbers["groups"]}
    assert found["test"][0] == 0
    assert found["test"][1] < found["example"][0] < found["example"][1] < min(found["stars"] + found["tripled"])
