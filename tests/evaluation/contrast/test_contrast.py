"""`contrast`: its level, its power, its intervals and its words."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fhmodels as fh
from calibrate import subjects_from
from fhmodels.evaluation.contrast.design import Design
from fhmodels.evaluation.contrast.regression import effects_of, holm
from fhmodels.evaluation.labels import find_subjects
from fhmodels.evaluation.statistics import StatisticSet
from support import generator


def effects(values, sizes, groups, blocks=None):
    design = Design(list(map(str, groups)), subjects_from(blocks, len(groups)))
    return [effects_of(term, np.reshape(values, (len(groups), -1)), np.asarray(sizes), design) for term in design.terms]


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
    for _ in range(200):
        sizes = random.integers(4, 26, 72) + 14 * groups * (case != "unequal blocks")
        values = pool[sizes - 4, random.integers(100, size=72)]
        if case not in ("sizes", "unequal blocks"):
            values = values + random.normal(size=(12, 20))[blocks] * 2 * values.std(0)
        (found,) = effects(values, sizes, groups, None if case in ("sizes", "ignored blocks") else blocks)
        rejected += np.nanmin(holm(found.p_values)) <= 0.05
    # At a level of 5%, 200 runs give more than 19 rejections once in 370 times.
    assert rejected > 100 if case == "ignored blocks" else rejected <= 19


def test_coalescent_and_top_down_trees_differ():
    result = fh.contrast(two_kinds(60, [10, 20, 30] * 20), ["a"] * 60 + ["b"] * 60)
    numbers = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert result.p_value == numbers["statistics"][0]["corrected_p_value"] < 0.01
    assert all(row["p_value"] <= row["corrected_p_value"] for row in numbers["statistics"])
    assert re.search(
        "if the trees are independent.*group 'b' is higher in .*steps.*lower in .*length", numbers["verdict"]
    )
    assert {"nodes", "polytomies"} <= set(numbers["untested"])


def test_holms_correction_is_that_of_r():
    """`p.adjust(c(0.01, 0.04, NA, 0.03, 0.005, 0.6), "holm")` gave these values."""
    corrected = holm(np.array([[0.01, 0.04, np.nan], [0.03, 0.005, 0.6]]))
    assert corrected.ravel() == pytest.approx([0.04, 0.09, np.nan, 0.09, 0.025, 0.6], nan_ok=True)


def test_balanced_subjects_give_students_test_of_their_means_with_one_more_degree_of_freedom():
    random, groups = np.random.default_rng(0), np.repeat([0, 1], 12)
    values = random.normal(size=24) + 3 * random.normal(size=8).repeat(3)
    means = values.reshape(8, 3).mean(1)
    expected = stats.ttest_ind(means[4:], means[:4])
    (found,) = effects(values, [9] * 24, groups, np.arange(24) // 3)
    assert found.p_values == pytest.approx(2 * stats.t.sf(abs(expected.statistic), 7), rel=1e-4)
    assert found.margins == pytest.approx(stats.t.ppf(0.975, 7) * found.estimates / expected.statistic, rel=1e-4)


def test_no_p_value_is_below_that_of_independent_trees():
    """The few trees of one group are alike by chance, so that their own variance says too little."""
    values, groups = (
        np.append(np.random.default_rng(0).exponential(size=200), [0.1, 0.11, 0.12] * 2),
        [0] * 200 + [1] * 6,
    )
    (found,) = effects(values, [9] * 206, groups)
    assert found.p_values == pytest.approx(stats.ttest_ind(values[:200], values[200:]).pvalue, rel=1e-4)


def test_a_wild_third_group_changes_nothing_for_the_other_two():
    random, groups = np.random.default_rng(0), np.arange(90) // 30
    values, sizes = random.normal(groups, np.where(groups == 2, 1000, 1)), random.integers(5, 50, 90)
    assert effects(values, sizes, groups)[0].p_values == pytest.approx(
        effects(values[:60], sizes[:60], groups[:60])[0].p_values
    )


def test_an_effect_is_that_at_equal_size():
    random, groups = np.random.default_rng(0), np.repeat([0, 1, 2], 400)
    sizes = random.integers(5, 60, 1200) + 15 * groups
    values = 30 * np.sqrt(sizes) + np.array([0, -2, 0])[groups] + random.normal(size=1200)
    found = effects(values, sizes, groups)
    assert [own.estimates[0] for own in found] == pytest.approx([-2, 0], abs=0.25)


@pytest.mark.parametrize(
    ("mice", "words"),
    [([0, 1, 2, 3, 4, 5], "The groups differ"), ([0, 0, 0, 1, 2, 3], "No verdict .* rests on one subject")],
)
def test_three_mice_a_group_can_show_a_difference_but_one_cannot(mice, words):
    result = fh.contrast(two_kinds(24), np.arange(48) // 24, blocks=np.repeat(mice, 8))
    assert re.match(words, result.to_dict()["verdict"])
    assert (result.p_value < 0.05) == ("differ" in words)


def test_what_cannot_be_compared_is_said(tmp_path):
    groups = [5] * 20 + [15] * 20
    apart = fh.contrast(fh.Coalescent().sample(40, [*range(5, 25), *range(30, 50)], generator=generator()), groups)
    alike = fh.contrast(fh.Coalescent().sample(40, 2), groups)
    same = fh.contrast(fh.Coalescent().sample(40, 9, generator=generator()), groups)
    assert (apart.p_value, alike.p_value) == (1, 1)
    assert "cannot be separated from tree size" in apart.to_dict()["verdict"]
    assert set(apart.to_dict()["statistics"][0]["effects"][0].values()) == {"15", None}
    assert not (apart.to_pandas().corrected_p_value < 1).any()
    assert alike.to_pandas().empty
    assert "nothing to test" in str(alike)
    assert "does not show that there is none" in same.to_dict()["verdict"]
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
    joined = cli("contrast", "t", "--metadata", "m", "--by", "day", "-o", "page", "--json", "json")
    matched = cli("contrast", "t", "--by-pattern", r"D(\d+)", "--block-pattern", r"M\d+", "--json", "-")
    numbers = json.loads(Path("json").read_text())
    assert numbers["p_value"] == json.loads(matched.out)["p_value"] < 0.01
    assert [(group["name"], group["trees"], group["blocks"]) for group in numbers["groups"]] == [
        ("5", 12, 4),
        (label, 12, 4),
    ]
    assert "8 subjects of the column 'Mouse'" in " ".join(joined.out.split())
    assert "taken as independent" in cli("contrast", "t", "--by-pattern", r"D(\d+)").out.replace("\n", " ")
    page = Path("page").read_text("utf-8")
    assert label not in page
    assert "&lt;b&gt;$x_1$ &amp; \\frac{" in page
    assert set(re.findall(r'(?:src|href)="([^:"]*)', page)) == {"data"}


def test_day_20_is_deeper_in_gcreplay(real_data):
    folder = real_data / "gcreplay"
    numbers = fh.contrast(
        fh.read(folder / "train", folder / "test", metadata=folder / "centres.csv"), "imm_duration"
    ).to_dict()
    (depth,) = (row for row in numbers["statistics"] if row["name"] == "mean_depth")
    assert [group["subjects"] for group in numbers["groups"]] == [19, 6]
    assert depth["means"]["d20"] - depth["means"]["d15"] == pytest.approx(1.4, abs=0.2)
    assert depth["effects"][0]["interval"][0] > 0
    assert depth["corrected_p_value"] < 0.01


def test_random_arms_of_g001s_donors_seldom_differ(real_data):
    trees, random = fh.read(real_data / "g001" / "train.tsv", real_data / "g001" / "test.tsv"), np.random.default_rng(0)
    subjects, values = find_subjects(trees), StatisticSet("tied").of_trees(trees)[:, 0]
    alarms = 0
    for _ in range(100):
        arms = (random.permutation(len(subjects.names)) % 2)[subjects.codes]
        alarms += np.nanmin(holm(effects(values, trees.num_leaves, arms, subjects.codes)[0].p_values)) < 0.05
    assert alarms <= 7


def test_giving_each_family_twice_is_no_more_evidence(cli):
    trees = fh.load("pretrained:gcreplay").sample(24, 30, seed=0).to_newick(germline="naive")
    for copies in (1, 2):
        for name, part in (("a", trees[:12]), ("b", trees[12:])):
            named = [re.sub(r"([(,])(?!naive)(\w)", rf"\1{name}{index}_\2", tree) for index, tree in enumerate(part)]
            Path(f"{name}{copies}.nwk").write_text("\n".join(named * copies))
    once, twice = (json.loads(cli("contrast", f"a{n}.nwk", f"b{n}.nwk", "--json", "-").out) for n in (1, 2))
    assert [row["p_value"] for row in twice["statistics"]] == [row["p_value"] for row in once["statistics"]]
    assert twice["p_value"] > 0.05
