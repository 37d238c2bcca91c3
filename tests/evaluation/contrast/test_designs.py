"""Paired subjects, covariates and trends in `contrast`."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fhmodels as fh


def with_stems(stems):
    """Trees of one shape, whose statistics `stem`, `mean_depth` and `max_depth` alone vary."""
    return fh.read("".join(f"((a:1,b:2):{stem:.6f},naive:0);\n" for stem in stems))


def stem_of(result):
    return result.to_pandas().set_index("name").loc["stem"]


@pytest.fixture(scope="module")
def study():
    """12 simulated mice of 7 trees, with a baseline for each mouse and a response for each mouse and visit."""
    random, mice = np.random.RandomState(0), np.arange(12).repeat(7)
    table = pd.DataFrame({"mouse": mice, "visit": np.arange(len(mice)) % 2, "day": 15 + 5 * (mice >= 6)})
    table["drug"] = np.isin(mice, [0, 1, 8, 9, 10, 11]).astype(int)
    table["dose"], table["affinity"] = random.rand(12).round(2)[mice], random.randn(len(mice)).round(2)
    noise = random.randn(12)[mice] + random.randn(12)[mice] * table.visit + random.randn(len(mice))
    table["stem"] = (table.day + 3 * table.visit + 4 * table.drug + 2 * table.affinity + noise).round(3)
    return table


def contrast(study, by, **options):
    return fh.contrast(with_stems(study.stem), study[by], blocks=study.mouse, **options)


@pytest.mark.parametrize(
    ("by", "adjust", "expected"),
    [
        ("visit", [], (4.22305, 3.36349, 5.08261)),
        ("drug", ["day"], (5.34052, 3.40530, 7.27574)),
        ("dose", [], (4.51189, -10.98131, 20.00510)),
        ("dose", ["day", "drug"], (-0.73222, -8.65993, 7.19550)),
        ("affinity", [], (2.16907, 1.33911, 2.99903)),
    ],
)
def test_effects_and_intervals_are_those_of_r(study, by, adjust, expected):
    """The values are from `conf_int(lm(...), vcov = "CR2", cluster = mouse)` in R's clubSandwich 0.5.8.

    It got the means of each mouse and visit for `visit`, the trees for `affinity`, and else the means of each mouse.
    `visit` and `affinity` had `factor(mouse)` in their formulas.
    """
    row = stem_of(contrast(study, by, adjust=study[adjust], trend=by in ("dose", "affinity")))
    assert (row.effect, row.interval_low, row.interval_high) == pytest.approx(expected, abs=1e-5)


def test_a_paired_p_value_is_scipys_where_the_subjects_respond_differently(study):
    study = study.assign(stem=study.stem + (study.mouse % 4 * 3 - 7) * study.visit).drop([0, 1, 2, 3, 20, 30])
    study = study.reset_index(drop=True)
    differences = study.pivot_table("stem", "mouse", "visit").diff(axis=1)[1].to_numpy()
    flipped = stats.permutation_test((differences,), np.mean, permutation_type="samples")
    row = stem_of(contrast(study, "visit"))
    assert 0.01 < row.p_value == pytest.approx(flipped.pvalue)
    assert (row.interval_low, row.interval_high) == pytest.approx(
        stats.ttest_1samp(differences, 0).confidence_interval()
    )


@pytest.mark.parametrize("donors", [5, 6])
def test_donors_that_respond_in_opposite_ways_are_no_evidence_about_new_donors(donors):
    blocks, visits = np.divmod(np.arange(20 * donors) // 10, 2)
    stems = 20 + np.array([4, 3, -2, 5, -1, 1])[blocks] * visits + np.random.default_rng(0).normal(size=len(blocks))
    numbers = fh.contrast(with_stems(stems), visits, blocks=blocks, permutations=999).to_dict()
    assert numbers["within_blocks_p_value"] < 0.01
    if donors == 5:
        assert numbers["p_value"] == numbers["within_blocks_p_value"]
        assert re.match(r"The groups differ \(.*\), but this holds only for these 5 blocks", numbers["verdict"])
    else:
        assert (numbers["permuted"], numbers["relabellings"], numbers["p_value"] > 0.1) == ("paired blocks", 64, True)
        high = numbers["statistics"][0]["effects"][0]["interval"][1]
        assert f"still allow a difference as large as {high:+.3g} in " in numbers["verdict"]


def test_the_test_within_blocks_keeps_its_released_p_value(study):
    numbers = contrast(study.assign(third=study.index % 3 == 0), "third").to_dict()
    assert numbers["within_blocks_p_value"] == pytest.approx(0.5427)


def test_a_visit_with_few_trees_is_no_evidence_although_it_lacks_every_rare_tree():
    """Each donor has one long stem among 16 trees, and by chance it is never that of the one tree at visit 1."""
    blocks, places = np.divmod(np.arange(128), 16)
    row = stem_of(fh.contrast(with_stems(1 + 9 * (places == 0)), places == 15, blocks=blocks, permutations=199))
    assert (row.effect < 0, row.corrected_p_value > 0.3) == (True, True)


def test_a_number_for_each_tree_without_trend_names_the_flag():
    with pytest.warns(fh.InputWarning, match="180 different numbers.*give trend=True"):
        fh.contrast(with_stems(range(1, 181)), np.arange(180) / 10, blocks=np.arange(180) % 6, permutations=99)


def test_a_covariate_explains_a_sham_effect_but_not_a_real_one():
    mice, random = np.arange(120) // 4, np.random.default_rng(0)
    table = pd.DataFrame({"mouse": mice, "day": mice % 2, "drug": (mice < 6) ^ mice % 2})
    table["stem"] = 10 + 6 * table.day + random.normal(size=30)[mice] + random.normal(size=120)
    assert contrast(table, "drug", permutations=999).p_value < 0.05
    assert contrast(table, "drug", adjust=table[["day"]], permutations=999).p_value > 0.05
    table.stem += 3 * table.drug
    assert contrast(table, "drug", adjust=table[["day"]], permutations=999).p_value < 0.05


def test_covariates_may_be_named_or_given_as_a_frame(study):
    study = study.assign(id=[f"c{n}" for n in study.index], cage=study.mouse % 3 * 10)
    trees = fh.read(
        study.assign(newick=with_stems(study.stem).tied().to_newick(germline="naive")).to_csv(sep="\t", index=False)
    )
    frame = study.set_index("id")[["day", "cage"]][::-1]
    named, aligned, categorical, single = (
        fh.contrast(trees, "drug", blocks="mouse", adjust=adjust, permutations=99).to_dict()
        for adjust in (["day", "cage"], frame, frame.astype("category"), "day")
    )
    assert named["statistics"] == aligned["statistics"] != categorical["statistics"]
    assert "'day' (as 2 categories) and 'cage' (as a number)" in named["design"]
    assert [covariate["used_as"] for covariate in categorical["covariates"]] == ["categories"] * 2
    assert single["covariates"] == [{"name": "day", "used_as": "categories"}]


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_a_trend_does_not_depend_on_the_unit_of_its_number(study, unit):
    given, scaled = (
        stem_of(contrast(study.assign(affinity=factor * (study.affinity + 1000)), "affinity", trend=True))
        for factor in (1, unit)
    )
    assert (scaled.effect * unit, scaled.p_value) == pytest.approx((given.effect, given.p_value))


def test_several_groups_get_adjusted_effects_and_no_distance(study):
    result = contrast(study.assign(arm=study.mouse % 3), "arm", adjust=study[["day"]], permutations=99)
    assert re.search("1 vs 0.*2 vs 0", str(result), re.DOTALL)
    assert [group["distance"] for group in result.to_dict()["groups"]] == [None] * 3


@pytest.fixture
def command(cli, study):
    study = study.assign(late=study.day == 20, batch=study.mouse % 3 + 1, age=[*study.dose[:-1], "NA"], site=1)
    study["<i>$\\x$"], study["newick"] = study.affinity, with_stems(study.stem).tied().to_newick(germline="naive")
    study.to_csv("t.tsv", sep="\t", index=False)
    return lambda flags: cli("contrast", "t.tsv", "--permutations", 199, *flags.split())


@pytest.mark.parametrize(
    ("flags", "design", "verdict"),
    [
        ("--by visit --block mouse", "paired comparison of 2 groups within 12 blocks", "The groups differ"),
        ("--by drug --block mouse --adjust day", "across 12 blocks.*'day' \\(as 2 cat", "The groups differ"),
        ("--by dose --trend --block mouse", "trend in 'dose' across 12 blocks", "No trend .* over the range of 'dose'"),
        ("--by <i>$\\x$ --trend --block mouse", "trend in .* within 12 blocks", "trees with a higher .* are higher"),
    ],
)
def test_every_output_states_the_design(command, flags, design, verdict):
    first, second, *_ = (" ".join(part.split()) for part in command(f"{flags} -o page --json json").out.split("\n\n"))
    page, numbers = Path("page").read_text("utf-8"), json.loads(Path("json").read_text())
    assert re.search(design, first)
    assert re.search(verdict, second)
    assert (numbers["design"], numbers["verdict"]) == (first, second)
    assert ("<th>Slope" in page, "flipping the signs" in page, "<i>$" in page) == ("--trend" in flags, True, False)


@pytest.mark.parametrize(
    ("flags", "status", "words", "remedied"),
    [
        ("--by day --adjust late", 1, "'late' cannot be separated from the groups", "--by day"),
        ("--by dose --trend --adjust day --adjust dose", 1, "cannot be separated from 'dose'", "--by dose --trend"),
        ("--by drug --adjust age", 1, "mixes numbers with 'NA'", "--by drug --adjust age --where age!=NA"),
        ("--by late --trend", 1, "has 'False'; write a number", "--by late"),
        ("--by site --trend", 1, "needs numbers that differ", "--by day --trend"),
        ("--by dose --trend --reference 1", 1, "leave out --reference", "--by dose --trend"),
        ("--trend", 1, "name its column with --by", "--trend --by dose"),
        ("--by dose", 0, "give --trend", "--by dose --trend"),
        ("--by visit --adjust day", 0, "'day' changes nothing", "--by visit"),
        ("--by drug --adjust batch", 0, "'batch' is used as a number", "--by drug --adjust day"),
    ],
)
def test_doubtful_designs_are_named(command, flags, status, words, remedied):
    first, second = (command(f"{each} --block mouse") for each in (flags, remedied))
    assert (first.status, words in first.err, "collect more" in first.err) == (status, True, False)
    assert (second.status, words in second.err) == (0, False)


def test_figures_join_the_means_of_a_subject_and_show_a_slope(study):
    (line,) = contrast(study, "visit").figures()["stem"].axes[0].lines
    means = study.groupby(["mouse", "visit"]).stem.mean().to_numpy().reshape(12, 2)
    assert np.append(line.get_xdata(), np.nan).reshape(12, 3)[:, :2] == pytest.approx(means)
    result = contrast(study.rename(columns={"dose": "$\\x$"}), "$\\x$", trend=True)
    figure = result.figures()["stem"]
    figure.savefig(io.BytesIO())
    (axes,) = figure.axes
    marks = study.groupby("mouse")[["dose", "stem"]].mean().to_numpy()
    assert np.asarray(axes.collections[1].get_offsets()) == pytest.approx(marks)
    assert np.polyfit(*axes.lines[0].get_data(), 1)[0] == pytest.approx(stem_of(result).effect)


def test_a_sham_drug_in_gcreplay_is_seldom_significant_and_day_keeps_its_p_value(real_data):
    trees, random = fh.read(real_data / "gcreplay" / "train", real_data / "gcreplay" / "test"), np.random.default_rng(0)
    table = pd.DataFrame([re.search(r"D(\d+)_M(\d+)", name).groups() for name in trees.ids], columns=["day", "mouse"])
    assert fh.contrast(trees, table.day, blocks=table.mouse).p_value == pytest.approx(0.00043647376)
    early, late = table.groupby("day").mouse.unique()
    alarms = 0
    for _ in range(20):
        drug = table.mouse.isin([*random.choice(early, 4, replace=False), *random.choice(late, 5, replace=False)])
        alarms += fh.contrast(trees, drug, blocks=table.mouse, adjust=table[["day"]], permutations=199).p_value < 0.05
    assert alarms <= 3


def test_a_block_column_that_one_file_lacks_is_not_blamed_on_metadata(command, cli):
    Path("sampled.nwk").write_text("\n".join(with_stems(range(1, 9)).tied().to_newick(germline="naive")))
    outcome = cli("contrast", "t.tsv", "sampled.nwk", "--block", "mouse", "--permutations", 99)
    assert "the column 'mouse' labels no tree of 'sampled.nwk'" in outcome.err
    assert "--metadata" not in outcome.err


def test_a_second_block_is_sent_to_adjust_which_may_be_repeated(command):
    twice = command("--by drug --block day --block mouse")
    assert re.search("warning: --block was given twice.*'mouse' is used.*--adjust", twice.err)
    repeated = command("--by drug --block mouse --adjust day --adjust dose")
    assert "warning" not in repeated.err
    assert "'day' (as 2 categories) and 'dose' (as a number)" in " ".join(repeated.out.split())
