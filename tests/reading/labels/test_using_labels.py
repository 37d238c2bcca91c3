"""Labels as part of a set of trees, in Python and in the commands."""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import fhmodels as fh

IDS = [f"gc{number}" for number in range(16)]
TABLE = pd.DataFrame({"uid": IDS, "Day": [15] * 8 + [20] * 8, "mouse": [f"m{number // 2}" for number in range(16)]})
NEWICK = [f"((a{n}:1,b{n}:{n + 1}):1,c{n}:{2 + n % 3},(d{n}:1,e{n}:2):1)naive;" for n in range(16)]
QUICK = ("model=branching", "trainer.max_epochs=1", "trainer.accelerator=cpu")


@pytest.fixture
def trees(cli):
    Path("trees").mkdir()
    for name, text in zip(IDS, NEWICK, strict=True):
        Path("trees", f"{name}.nwk").write_text(text)
    TABLE.to_csv("centres.csv", index=False)
    return fh.read([f"trees/{name}.nwk" for name in IDS], metadata="centres.csv")


def p_value(trees, *arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*position")
        return fh.contrast(trees, *arguments, **options).p_value


def test_labels_follow_their_trees(trees):
    late = pickle.loads(pickle.dumps(trees[trees.metadata["day"] == "20"]))[::-1]
    assert late.metadata["mouse"].tolist() == TABLE.mouse[:7:-1].tolist()
    both = fh.Phylograms.cat([late["gc9.nwk"], fh.read(NEWICK[0]), trees[0]])
    assert both.metadata.to_pandas().Day.tolist() == ["20", "", "15"]
    assert ("day" in both.metadata, "cage" in both.metadata, both.metadata.get("cage")) == (True, False, None)


def test_every_form_of_labels_in_any_order_gives_the_same_test(trees, cli):
    shuffled = TABLE.sample(frac=1, random_state=0)
    indexed = shuffled.set_index("uid")
    flags = ("--metadata", "centres.csv", "--by", "day", "--block", "mouse", "--json", "-")
    expected = json.loads(cli("contrast", "trees", *flags).out)["p_value"]
    assert expected < 0.05 < p_value(trees, shuffled.Day.tolist())
    assert p_value(trees, "day", blocks="mouse") == expected
    assert p_value(trees, indexed.Day, blocks=indexed.mouse.to_dict()) == expected
    assert p_value(trees, TABLE.Day.tolist(), blocks=TABLE.mouse.to_numpy()) == expected
    for table in (shuffled, indexed, indexed.rename_axis(None)):
        assert p_value(fh.read("trees", metadata=table), "day", blocks="mouse") == expected


def test_a_series_that_names_no_tree_goes_by_position_with_a_warning(trees):
    reversed_days = TABLE.Day[::-1]
    for named in (trees, fh.read(dict(enumerate(NEWICK)))):  # Row numbers do not name numbered trees either.
        with pytest.warns(fh.InputWarning, match="index of groups.*by position"):
            found = fh.contrast(named, reversed_days)
        assert found.to_dict() == fh.contrast(named, reversed_days.tolist()).to_dict()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (TABLE.set_index("uid").Day[1:], "groups has no value for 'gc0.nwk'"),
        (TABLE.set_index("uid").Day.where(lambda day: day < 20), "groups is blank for 'gc8.nwk'"),
        ({"other": 1}, "groups has no value for"),
        ("cage", "centres.csv: there is no column 'cage'; choose among 'uid', 'Day', 'mouse'"),
    ],
)
def test_labels_that_miss_a_tree_are_refused(trees, labels, message):
    with pytest.raises(fh.InputError, match=message):
        fh.contrast(trees, labels)


@pytest.mark.parametrize("model", ["pretrained:gcreplay", "coalescent"])
@pytest.mark.filterwarnings("ignore:.*is extrapolating")
def test_real_trees_join_sampled_ones(trees, model):
    sampled = fh.load(model).sample(12, 5, seed=0)
    both = fh.Phylograms.cat([trees, sampled])
    assert both[16:].rank() == fh.Phylograms.cat([sampled]).rank()
    assert both.metadata["mouse"].tolist() == [*TABLE.mouse, *[""] * 12]


def test_results_as_data_frames(trees):
    scores = fh.score("coalescent", trees[::-1])
    frame = scores.to_pandas()
    assert list(frame) == [*scores.columns(), "uid", "Day", "mouse"]
    assert (frame.id == frame.uid + ".nwk").all()
    assert np.array_equal(frame.log_likelihood, scores.log_likelihood)

    contrast = fh.contrast(trees, "day")
    first, row = contrast.to_dict()["statistics"][0], contrast.to_pandas().iloc[0]
    assert (row["name"], row.group, row.corrected_p_value) == (first["name"], "20", first["corrected_p_value"])
    assert [row.interval_low, row.interval_high] == list(first["effects"][0]["interval"])

    comparison = fh.compare(trees[:4], draws=1)
    assert comparison.to_pandas()[["name", "nats_per_leaf"]].to_dict("records") == [
        {name: model[name] for name in ("name", "nats_per_leaf")} for model in comparison.to_dict()["models"]
    ]


@pytest.mark.filterwarnings("ignore:training stopped at epoch")
def test_cross_validation_keeps_a_mouse_in_one_fold(trees):
    frame = fh.crossvalidate(fh.BranchingNull(), trees, folds=2, blocks="mouse", max_epochs=1).to_pandas()
    assert frame.groupby("mouse").fold.nunique().tolist() == [1] * 8


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [(["day=15"], range(8)), (["mouse=m0, m7"], [0, 1, 14, 15]), (["day=20", "mouse!=m4,m5,m6"], [14, 15])],
)
@pytest.mark.parametrize("command", [["stats"], ["score", "coalescent"]])
def test_where_selects_and_keep_appends(trees, cli, command, conditions, kept):
    where = [word for condition in conditions for word in ("--where", condition)]
    outcome = cli(*command, "trees", "--metadata", "centres.csv", *where, "--keep", "uid", "--keep", "Day")
    assert f"--where kept {len(kept)} of 16 trees" in outcome.err
    assert list(outcome.rows[0])[-2:] == ["uid", "Day"]
    assert {row["id"]: (row["uid"], row["Day"]) for row in outcome.rows} == {
        f"gc{number}.nwk": (f"gc{number}", str(TABLE.Day[number])) for number in kept
    }


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--where", "day=d15"], ["centres.csv", "no label 'd15'", "'15', '20'"]),
        (["--where", "day=15", "--where", "day=20"], ["no tree meets", "day=15,20"]),
        (["--where", "day=15,2O"], ["no label '2O'"]),
        (["--where", "mouse!=M1"], ["no label 'M1'"]),
        (["--where", "day>15"], ["no condition"]),
        (["--keep", "cage"], ["no column 'cage'"]),
        (["--keep", "day", "-o", "centres.csv"], ["also an input"]),
    ],
)
def test_faulty_selections(trees, cli, flags, words):
    outcome = cli("stats", "trees", "--metadata", "centres.csv", *flags)
    assert outcome.status and all(word in outcome.err.splitlines()[-1] for word in words)


def test_where_takes_every_spelling_or_stops(trees, cli):
    TABLE.assign(strain=["WT", "wt", "ko", "NA"] * 4).to_csv("centres.csv", index=False)
    command = ("stats", "trees", "--metadata", "centres.csv", "--where")
    assert [cli(*command, condition).status for condition in ("strain=WT", "strain!=wt")] == [1, 1]
    assert [len(cli(*command, condition).rows) for condition in ("strain=WT,wt", "strain!=NA")] == [8, 12]
    assert "no one known label for 4 trees, which --where keeps" in cli(*command, "strain!=ko").err


def test_a_run_records_its_selection_and_resumes_with_no_other(trees, cli):
    command = ("train", "trees", "-o", "run", "--metadata", "centres.csv", *QUICK)
    assert cli(*command, "--where", "day=15").status == 0
    run = yaml.safe_load(Path("run/config.yaml").read_text())["run"]
    assert (run["trees"]["count"], run["selection"]["where"]) == (8, ["day=15"])
    assert "cannot resume with other data" in cli(*command, "--where", "day=20", "--resume").err
    assert cli(*command, "--where", "day=15", "--resume").status == 0


def test_plot_takes_any_name_of_a_tree(trees, cli):
    assert "Drew 2 of 16" in cli("plot", "trees", "-o", "t.svg", "--id", "gc3", "--id", "trees/gc12.nwk").err


def test_the_real_centres_by_day_and_mouse(real_data, cli):
    folders, path = [real_data / "gcreplay" / part for part in ("train", "test")], real_data / "gcreplay/centres.csv"
    flags = ("--metadata", path, "--by", "imm_duration", "--block", "mouse", "--json", "-")
    expected = json.loads(cli("contrast", *folders, *flags).out)["p_value"]
    table = pd.read_csv(path).sample(frac=1, random_state=1)
    series = table.set_index("uid")
    assert p_value(fh.read(folders), series.imm_duration, blocks=series.mouse) == expected
    for given in (table, path):
        assert p_value(fh.read(folders, metadata=given), "imm_duration", blocks="mouse") == expected
