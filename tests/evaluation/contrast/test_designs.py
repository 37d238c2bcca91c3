"""Paired subjects, covariates and trends in `contrast`."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fhmodels as fh
from fhmodels.evaluation.contrast import regression
from support import ROOT

FIXTURE = ROOT / "tests/fixtures/clubsandwich"
pytestmark = pytest.mark.filterwarnings("ignore:.*matched by position")


def with_stems(stems):
    """Trees of one shape, whose statistics `stem`, `mean_depth` and `max_depth` alone vary."""
    return fh.read("".join(f"((a{n}:1,b{n}:2):{stem:.6f},naive:0);\n" for n, stem in enumerate(stems)))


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
    "row", list(pd.read_csv(FIXTURE / "expected.tsv", sep="\t").itertuples()), ids=lambda row: row.design
)
def test_estimates_errors_and_degrees_of_freedom_are_those_of_clubsandwich(row, monkeypatch):
    """`make.R`, beside the fixture, simulated the trees' values and fitted them."""
    table, fits, fitted = pd.read_csv(FIXTURE / "study.tsv", sep="\t"), [], regression.fitted
    monkeypatch.setattr(regression, "fitted", lambda *arguments: fits.append(fitted(*arguments)) or fits[-1])
    by, options = {
        "whole": ("drug", {}),
        "partly paired": ("visit", {}),
        "confounded": ("drug", {"adjust": table[["batch"]]}),
        "dose": ("dose", {"trend": True}),
        "affinity": ("affinity", {"trend": True}),
        "arm by visit": ("visit", {"versus": table.drug.tolist()}),
        "trees": ("drug", {"blocks": False}),
    }[row.design]
    found = stem_of(
        fh.contrast(with_stems(table.stem), table[by].tolist(), **{"blocks": table.mouse.tolist(), **options})
    )
    span = np.ptp(table[by]) if "trend" in options else 1
    assert (found.effect, found.df) == pytest.approx((row.estimate, row.df), rel=1e-5)
    assert np.sqrt(fits[0].variances[0]) / span == pytest.approx(row.se, rel=1e-5)


@pytest.mark.parametrize("donors", [3, 5, 6])
def test_donors_that_respond_in_opposite_ways_are_no_evidence_about_new_donors(donors):
    blocks, visits = np.divmod(np.arange(20 * donors) // 10, 2)
    stems = 20 + np.array([4, 3, -2, 5, -1, 1])[blocks] * visits + np.random.default_rng(0).normal(size=len(blocks))
    numbers = fh.contrast(with_stems(stems), visits, blocks=blocks).to_dict()
    assert numbers["p_value"] > 0.1
    high = numbers["statistics"][0]["effects"][0]["interval"][1]
    assert f"still allow a difference as large as {high:+.3g} in " in numbers["verdict"]


@pytest.mark.parametrize("trend", [False, True])
def test_one_paired_subject_does_not_discard_the_others(trend):
    random, mice = np.random.default_rng(0), np.append(np.arange(20), 0).repeat(6)
    labels = np.append(np.arange(20) % 2, 1).repeat(6)
    stems = 10 + 2 * labels + random.normal(size=20)[mice] + random.normal(size=len(mice))
    without, with_it = (
        fh.contrast(with_stems(stems[:n]), labels[:n], blocks=mice[:n], trend=trend) for n in (120, 126)
    )
    assert max(without.p_value, with_it.p_value) < 0.01


def test_a_trend_within_subjects_is_not_that_of_their_baselines():
    random, mice = np.random.default_rng(0), np.arange(20).repeat(8)
    numbers = mice + random.normal(size=160)
    row = stem_of(fh.contrast(with_stems(10 + mice + random.normal(size=160)), numbers, blocks=mice, trend=True))
    assert row.interval_low < 0 < row.interval_high < 0.5


def test_arms_differ_only_if_they_change_differently(study):
    assert contrast(study, "visit").p_value < 0.01
    assert contrast(study, "visit", versus=study.drug).p_value > 0.05
    more = study.assign(stem=study.stem + 6 * study.visit * study.drug)
    result, turned = (
        contrast(more, "visit", versus=study.drug.map({0: "a", 1: "b"}), reference=r) for r in (None, "b")
    )
    assert stem_of(result).interval_low < 6 < stem_of(result).interval_high
    assert stem_of(turned).effect == pytest.approx(-stem_of(result).effect)
    assert re.match("The arms change differently.*from '0' to '1' is higher in .* arm 'b'", result.to_dict()["verdict"])


def test_a_group_is_compared_through_a_third_if_no_batch_has_it_with_the_reference():
    random, groups, batches = np.random.default_rng(0), np.repeat([0, 1, 1, 2], 20), np.repeat([0, 1], 40)
    stems = 10 + 2 * groups + 5 * batches + random.normal(size=80)
    table = fh.contrast(with_stems(stems), groups, adjust=pd.DataFrame({"batch": batches})).to_pandas()
    assert table[table.name == "stem"].effect.tolist() == pytest.approx([2, 4], abs=0.8)


def test_a_visit_with_few_trees_is_no_evidence_although_it_lacks_every_rare_tree():
    """Each donor has one long stem among 16 trees, and by chance it is never that of the one tree at visit 1."""
    blocks, places = np.divmod(np.arange(128), 16)
    row = stem_of(fh.contrast(with_stems(1 + 9 * (places == 0)), places == 15, blocks=blocks))
    assert (row.effect < 0, row.corrected_p_value > 0.3) == (True, True)


def test_a_number_for_each_tree_without_trend_names_the_flag():
    with pytest.raises(fh.InputError, match=r"180 different numbers.*give trend=True"):
        fh.contrast(with_stems(range(1, 181)), np.arange(180) / 10, blocks=np.arange(180) % 6)


def test_a_covariate_explains_a_sham_effect_but_not_a_real_one():
    mice, random = np.arange(120) // 4, np.random.default_rng(0)
    table = pd.DataFrame({"mouse": mice, "day": mice % 2, "drug": (mice < 6) ^ mice % 2})
    table["stem"] = 10 + 6 * table.day + random.normal(size=30)[mice] + random.normal(size=120)
    assert contrast(table, "drug").p_value < 0.05
    assert contrast(table, "drug", adjust=table[["day"]]).p_value > 0.05
    table.stem += 3 * table.drug
    assert contrast(table, "drug", adjust=table[["day"]]).p_value < 0.05


def test_covariates_may_be_named_or_given_as_a_frame(study):
    study = study.assign(id=[f"c{n}" for n in study.index], cage=study.mouse % 3 * 10)
    trees = fh.read(
        study.assign(newick=with_stems(study.stem).tied().to_newick(germline="naive")).to_csv(sep="\t", index=False)
    )
    frame = study.set_index("id")[["day", "cage"]][::-1]
    named, aligned, single = (
        fh.contrast(trees, "drug", adjust=each).to_dict() for each in (["day", "cage"], frame, "day")
    )
    sloped = fh.contrast(trees, "drug", adjust="day", adjust_slope="cage").to_dict()
    assert named["statistics"] == aligned["statistics"] != sloped["statistics"]
    assert "'day' (as 2 categories) and 'cage' (as 3 categories)" in named["design"]
    assert "'cage' (as a number)" in sloped["design"]
    assert single["covariates"] == [{"name": "day", "used_as": "categories"}]


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_a_trend_does_not_depend_on_the_unit_of_its_number(study, unit):
    given, scaled = (
        stem_of(contrast(study.assign(affinity=factor * (study.affinity + 1000)), "affinity", trend=True))
        for factor in (1, unit)
    )
    assert (scaled.effect * unit, scaled.p_value) == pytest.approx((given.effect, given.p_value))


def test_several_groups_get_adjusted_effects_and_no_distance(study):
    result = contrast(study.assign(arm=study.mouse % 3), "arm", adjust=study[["day"]])
    assert re.search("1 vs 0.*2 vs 0", str(result), re.DOTALL)
    assert [group["distance"] for group in result.to_dict()["groups"]] == [None] * 3


@pytest.fixture
def command(cli, study):
    study = study.assign(late=study.day == 20, batch=study.mouse % 3 + 1, age=[*study.dose[:-1], "NA"], site=1)
    study["cage"], study["weight"] = study.mouse // 2 + 1, [f"{20 + dose:.2f}".replace(".", ",") for dose in study.dose]
    study["<i>$\\x$"], study["newick"] = study.affinity, with_stems(study.stem).tied().to_newick(germline="naive")
    study.to_csv("t.tsv", sep="\t", index=False)
    return lambda flags: cli("contrast", "t.tsv", *flags.split())


@pytest.mark.parametrize(
    ("flags", "design", "verdict"),
    [
        ("--by visit", "2 groups, with 12 paired subjects.*the column 'mouse'", "The groups differ"),
        ("--by drug --adjust day", "'day' \\(as 2 cat.*12 subjects", "The groups differ"),
        ("--by drug --adjust weight --adjust batch", "'weight' \\(as a number.*'batch' \\(as 3 cat", "p [=<]"),
        ("--by visit --versus drug", "2 arms in their change", "No difference between the arms' changes"),
        ("--by dose --trend", "trend in 'dose'; it", "No trend .* over the range of 'dose'"),
        ("--by <i>$\\x$ --trend", "trend in .* within subjects", "trees with a higher .* are higher"),
    ],
)
def test_every_output_states_the_design(command, flags, design, verdict):
    first, second, *_ = (" ".join(part.split()) for part in command(f"{flags} -o page --json json").out.split("\n\n"))
    page, numbers = Path("page").read_text("utf-8"), json.loads(Path("json").read_text())
    assert re.search(design, first)
    assert re.search(verdict, second)
    assert (numbers["design"], numbers["verdict"]) == (first, second)
    assert ("<th>Slope" in page, "by subject" in page, "<i>$" in page) == ("--trend" in flags, True, False)


@pytest.mark.parametrize(
    ("flags", "words", "remedied"),
    [
        ("--by day --adjust late", "'late' cannot be separated from the groups", "--by day"),
        ("--by drug --adjust cage", "give --block cage in place of --adjust", "--by drug --block cage"),
        ("--by dose --trend --adjust day --adjust dose", "cannot be separated from 'dose'", "--by dose --trend"),
        ("--by drug --adjust age", "'NA'", "--by drug --adjust age --where age!=NA"),
        ("--by drug --adjust-slope late", "should be a number", "--by drug --adjust late"),
        ("--by late --trend", "has 'False'; write a number", "--by late"),
        ("--by site --trend", "needs numbers that differ", "--by day --trend"),
        ("--by dose --trend --reference 1", "leave out --reference", "--by dose --trend"),
        ("--trend", "name its column with --by", "--trend --by dose"),
        ("--by dose", "give --trend", "--by dose --trend"),
        ("--by day --versus late", "no tree has the combination", "--by visit --versus late"),
        ("--by visit --versus site", "--versus gives 1 arm", "--by visit"),
        ("--by drug --block day --block mouse", "twice", "--by drug --block mouse"),
    ],
)
def test_a_faulty_design_stops_with_a_remedy_that_works(command, flags, words, remedied):
    first = command(flags)
    assert (first.status != 0, words in first.err) == (True, True)
    assert command(remedied).status == 0


def test_a_figure_shows_the_subjects_their_number_and_the_corrected_p(study):
    result = contrast(study, "visit")
    (axes,) = result.figures()["stem"].axes
    *_, lines, dots = axes.collections
    means = study.groupby(["mouse", "visit"]).stem.mean().to_numpy()
    assert np.asarray(dots.get_offsets())[:, 0] == pytest.approx(means)
    assert np.array(lines.get_segments())[..., 0] == pytest.approx(means.reshape(12, 2))
    assert [label.get_text() for label in axes.get_yticklabels()] == [
        f"{v}\nn = 12 subjects\n(42 trees)" for v in (0, 1)
    ]
    assert (axes.get_title(), stem_of(result).corrected_p_value < 0.0001) == ("corrected p < 0.0001", True)


def test_the_figure_of_a_trend_shows_the_subjects_and_the_slope(study):
    result = contrast(study.rename(columns={"dose": "$\\x$"}), "$\\x$", trend=True)
    figure = result.figures()["stem"]
    figure.savefig(io.BytesIO())
    (axes,) = figure.axes
    marks = study.groupby("mouse")[["dose", "stem"]].mean().to_numpy()
    assert np.asarray(axes.collections[-1].get_offsets()) == pytest.approx(marks)
    assert np.polyfit(*axes.lines[0].get_data(), 1)[0] == pytest.approx(stem_of(result).effect)


def test_a_sham_drug_in_gcreplay_is_seldom_significant(real_data):
    trees, random = fh.read(real_data / "gcreplay" / "train", real_data / "gcreplay" / "test"), np.random.default_rng(0)
    table = pd.DataFrame([re.search(r"D(\d+)_M(\d+)", name).groups() for name in trees.ids], columns=["day", "mouse"])
    early, late = table.groupby("day").mouse.unique()
    alarms = 0
    for _ in range(20):
        drug = table.mouse.isin([*random.choice(early, 4, replace=False), *random.choice(late, 5, replace=False)])
        alarms += fh.contrast(trees, drug, blocks=table.mouse, adjust=table[["day"]]).p_value < 0.05
    assert alarms <= 3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(2, 14), st.integers(0, 10**6), st.booleans(), st.sets(st.sampled_from(["blocks", "versus", "adjust"]))
)
def test_any_small_study_is_refused_or_gives_consistent_numbers(count, seed, trend, given_labels):
    random = np.random.default_rng(seed)
    trees = fh.Coalescent().sample(count, random.integers(3, 7, count), seed=seed)
    labels = {
        "blocks": random.integers(5, size=count),
        "versus": random.integers(2, size=count),
        "adjust": pd.DataFrame({"x": random.integers(3, size=count)}),
    }
    try:
        result = fh.contrast(trees, random.integers(3, size=count), trend=trend, **{k: labels[k] for k in given_labels})
    except fh.InputError:
        return
    assert not re.search(r"\b(nan|inf|None)\b", result.to_text(verbose=True))
    for row in json.loads(json.dumps(result.to_dict(), allow_nan=False))["statistics"]:
        for effect in (effect for effect in row["effects"] if effect["interval"]):
            low, high = effect["interval"]
            assert result.p_value <= effect["corrected_p_value"] >= effect["p_value"]
            assert (low < 0 < high) == (effect["p_value"] > 0.05)
