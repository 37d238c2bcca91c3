"""`contrast`: its level, its power, its intervals and its words."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fhmodels as fh
from fhmodels.evaluation.contrast.adjustment import SizeAdjustment
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.group_tests import effects, permutation_p_values
from fhmodels.evaluation.statistics import StatisticSet
from support import generator


def prepared(values, sizes, groups, blocks=None):
    design = Design([""] * len(groups), groups, blocks)
    return SizeAdjustment(np.reshape(values, (len(groups), -1)), np.asarray(sizes), design), design


def two_kinds(count, size=20):
    models = (fh.Coalescent(), fh.TopDown())
    return fh.RankedTrees.cat(model.sample(count, size, generator=generator()) for model in models)


@pytest.fixture(scope="module")
def pool():
    """(sizes from 4, trees, statistics) of one model."""
    trees = fh.BranchingNull(lengths="whole").sample(36 * 100, np.arange(4, 40).repeat(100), generator=generator())
    return StatisticSet("tied").of_batch(trees).reshape(36, 100, -1)


@pytest.mark.parametrize("case", ["sizes", "whole blocks", "within blocks", "unequal blocks", "ignored blocks"])
def test_the_level_holds(pool, case):
    random, groups, rejected = np.random.default_rng(0), np.arange(72) // 36, 0
    blocks = np.arange(72) % 6 if case == "within blocks" else np.arange(72) // 6
    if case == "unequal blocks":
        blocks = np.repeat(range(12), [11] * 6 + [1] * 6)
        groups = blocks // 6
    for seed in range(200):
        sizes = random.integers(4, 26, 72) + 14 * groups * (case != "unequal blocks")
        values = pool[sizes - 4, random.integers(100, size=72)]
        if case not in ("sizes", "unequal blocks"):
            values = values + random.normal(size=(12, 20))[blocks] * 2 * values.std(0)
        test = prepared(values, sizes, groups, None if case in ("sizes", "ignored blocks") else blocks)
        rejected += permutation_p_values(*test, 99, seed, False)[1].min() <= 0.05
    # At a level of 5%, 200 runs give more than 19 rejections once in 370 times.
    assert rejected > 100 if case == "ignored blocks" else rejected <= 19


def test_coalescent_and_top_down_trees_differ():
    result = fh.contrast(two_kinds(60, [10, 20, 30] * 20), ["a"] * 60 + ["b"] * 60, permutations=999)
    numbers = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert result.p_value == numbers["statistics"][0]["corrected_p_value"] < 0.01
    assert all(row["p_value"] <= row["corrected_p_value"] for row in numbers["statistics"])
    assert re.search(
        "if the trees are independent.*group 'b' is higher in .*steps.*lower in .*length", numbers["verdict"]
    )
    assert {"nodes", "polytomies"} <= set(numbers["untested"])


def test_an_exact_p_value_is_scipys():
    values, groups = np.random.default_rng(1).normal(size=12) + np.repeat([0, 1], 6), np.repeat([0, 1], 6)
    expected = stats.permutation_test(
        (values[:6], values[6:]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    assert permutation_p_values(*prepared(values, [9] * 12, groups), 999, 0, False)[0] == pytest.approx(expected.pvalue)


def test_intervals_are_students_for_block_means_and_for_pairs():
    values, groups = np.random.default_rng(0).normal(size=24), np.repeat([0, 1], 12)
    blocks, means = np.arange(24) // 3, values.reshape(8, 3).mean(1)
    cases = [
        (blocks, stats.ttest_ind(means[4:], means[:4])),
        (np.arange(24) % 12, stats.ttest_rel(values[12:], values[:12])),
    ]
    for own_blocks, expected in cases:
        (found,) = effects(*prepared(values, [9] * 24, groups, own_blocks))
        assert found.estimates + found.margins * [-1, 1] == pytest.approx(tuple(expected.confidence_interval()))


def test_every_block_weighs_the_same():
    (found,) = effects(*prepared([1.0, 1, 1, 3, 5, 9], [9] * 6, ["a", "a", "a", "a", "b", "b"], [1, 1, 1, 2, 3, 4]))
    assert found.estimates == pytest.approx(7 - 2)


def test_an_effect_is_that_at_equal_size():
    random, groups = np.random.default_rng(0), np.repeat([0, 1, 2], 400)
    sizes = random.integers(5, 60, 1200) + 15 * groups
    values = 30 * np.sqrt(sizes) + np.array([0, -2, 0])[groups] + random.normal(size=1200)
    found = effects(*prepared(values, sizes, groups))
    assert [own.estimates[0] for own in found] == pytest.approx([-2, 0], abs=0.25)


@pytest.mark.parametrize("count", [20, 10_000])
@pytest.mark.parametrize("blocks", ["aabbccddeeff", "abcabcabcabc"])
def test_relabellings_keep_to_the_blocks(blocks, count):
    design = Design([""] * 12, list("xxxxyyyyzzzz"), list(blocks))
    rows = np.concatenate(list(design.relabellings(count, 0)))[:, design.units]
    assert (rows[0] == design.groups).all()
    members = np.array(list(blocks))[:, None] == np.unique(list(blocks))
    if design.scheme == "whole blocks":
        assert (design.num_relabellings, design.smallest_p_value) == (90, 6 / 90)
        assert (rows[:, ::2] == rows[:, 1::2]).all()
    else:
        assert design.num_relabellings == 12**3
        assert all((np.sort(rows[:, own]) == np.sort(rows[0, own])).all() for own in members.T)
    assert len(rows) == 21 if count == 20 else len(rows) == len(np.unique(rows, axis=0)) == design.num_relabellings


@pytest.mark.parametrize(("mice", "p_value", "words"), [(3, 2 / 20, "too few blocks"), (4, 2 / 70, "groups differ")])
def test_few_blocks_bound_the_p_value(mice, p_value, words):
    trees = np.arange(16 * mice)
    numbers = fh.contrast(two_kinds(8 * mice), trees // (8 * mice), blocks=trees // 8).to_dict()
    assert numbers["p_value"] == numbers["smallest_p_value"] == pytest.approx(p_value)
    assert words in numbers["verdict"]
    assert any("any p below 0.05" in text for text in numbers["warnings"]) == (mice == 3)


def test_what_cannot_be_compared_is_said(tmp_path):
    groups = [5] * 20 + [15] * 20
    apart = fh.contrast(fh.Coalescent().sample(40, [*range(5, 25), *range(30, 50)], generator=generator()), groups)
    alike = fh.contrast(fh.Coalescent().sample(40, 2), groups)
    same = fh.contrast(fh.Coalescent().sample(40, 9, generator=generator()), groups, blocks=[0] * 25 + [1] * 15)
    assert (apart.p_value, alike.p_value) == (1, 1)
    assert "sizes do not overlap enough" in str(apart)
    assert apart.to_dict()["statistics"][0]["effects"] == [
        {"group": "15", "effect": None, "interval": None, "sd": None}
    ]
    assert "nothing to test" in str(alike)
    assert "does not show that they are alike" in same.to_dict()["verdict"]
    assert "1 of the 2 blocks" in same.to_dict()["warnings"][0]
    for result in (apart, alike):
        result.save_html(tmp_path / "page")
        assert not re.search(r">[+-]?(nan|inf|None)", (tmp_path / "page").read_text("utf-8"))


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ("abab", "no column 'abab'"),
        ([1, 2], "2 labels for 4"),
        ([1] * 4, "1 group"),
        ([1, 2, None, np.nan], "'3', '4'"),
    ],
)
def test_faulty_labels(groups, words):
    with pytest.raises(fh.InputError, match=words):
        fh.contrast(two_kinds(2), groups)


def test_the_command_joins_a_table_or_reads_the_ids(cli):
    label = "<b>$x_1$ & \\frac{"
    names = [f"D{day}_M{day}{tree % 4}_{tree}" for day in (5, 15) for tree in range(12)]
    Path("t").write_text("clone\tnewick\n" + "".join(map("{}\t{}\n".format, names, two_kinds(12).to_newick())))
    rows = [f"{name};{label if name[1] == '1' else 5};{name.split('_')[1]}\n" for name in names]
    Path("m").write_text("ID;Day;Mouse\n" + "".join(reversed(rows)))
    joined = cli("contrast", "t", "--metadata", "m", "--by", "day", "--block", "mouse", "-o", "page", "--json", "json")
    matched = cli("contrast", "t", "--by-pattern", r"D(\d+)", "--block-pattern", r"M\d+", "--json", "-")
    numbers = json.loads(Path("json").read_text())
    assert numbers["p_value"] == json.loads(matched.out)["p_value"] == pytest.approx(2 / 70)
    assert [(group["name"], group["trees"], group["blocks"]) for group in numbers["groups"]] == [
        ("5", 12, 4),
        (label, 12, 4),
    ]
    assert "independent" not in joined.err
    assert "taken as independent" in cli("contrast", "t", "--by-pattern", r"D(\d+)", "--permutations", 99).err
    page = Path("page").read_text("utf-8")
    assert label not in page
    assert "&lt;b&gt;$x_1$ &amp; \\frac{" in page
    assert set(re.findall(r'(?:src|href)="([^:"]*)', page)) == {"data"}


def test_day_20_is_deeper_in_gcreplay(real_data):
    trees = fh.read(real_data / "gcreplay" / "train", real_data / "gcreplay" / "test")
    days, mice = zip(*(re.search(r"D(\d+)_M(\d+)", name).groups() for name in trees.ids), strict=True)
    depth = fh.contrast(trees, days, blocks=mice).to_dict()["statistics"][0]
    assert (depth["name"], depth["means"]) == ("mean_depth", pytest.approx({"15": 6.1, "20": 7.6}, abs=0.05))
    assert depth["effects"][0]["interval"][0] > 0
    assert depth["corrected_p_value"] < 0.01
